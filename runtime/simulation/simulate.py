"""Reliability by direct simulation."""

from typing import Any

import numpy as np

from ..loads.filters import fitted_for, note_filters
from ..mechanics.barriers import INSCRIBED
from ..mechanics.discontinuities import warn_of_discontinuities
from ..module.system import System
from ..numerics.binomial import binomial_interval, standard_error
from ..results.curves import Simulation
from ..support import Notes, SolveError, flag, read_seed, read_times, whole
from .ends import warn_of_exits
from .run import Run
from .setup import set_up

_KEPT_PATHS = 10**7
_MOST_KEPT_PATHS = 10**8


def simulate(
    system: System,
    times: Any,
    paths: Any,
    threads: Any = None,
    keep_times: bool | None = None,
    executor: Any = None,
    **options: Any,
) -> Simulation:
    """Counts the paths that fail by each time. `options` are those of `set_up`."""
    times, paths = read_times(times), whole(paths, "paths")
    horizon, sorted_times = float(times.max()), np.unique(times)
    keep = paths <= _KEPT_PATHS if keep_times is None else flag(keep_times, "keep_times")
    if keep and paths > _MOST_KEPT_PATHS:
        raise SolveError(f"keep_times=True takes up to {_MOST_KEPT_PATHS:.0e} paths. Leave it out.")
    if options.get("simulated", "original") == "original":
        system = fitted_for(system, horizon, paths**-0.5)
    options["seed"] = read_seed(options.get("seed"))
    run = Run(set_up(system, horizon, **options), sorted_times, paths, keep)
    while refinement := run.count(options.get("dt") is None, threads, executor):
        setup = set_up(system, horizon, refinement=run.setup.refinement * refinement, **options)
        run = Run(setup, sorted_times, paths, keep)
    setup, total, rows = run.setup, run.tally, np.searchsorted(sorted_times, times)

    failed = total.failed[rows]
    failure_interval = binomial_interval(failed, paths)
    notes = Notes()
    if setup.settings["system"] == "averaged":
        warn_of_discontinuities(system, notes, averaged=True)
        if system.has_state and system.original.state_barriers:
            notes.add(INSCRIBED)
    else:
        share, error = total.failed[-1] / paths, run.error[-1]
        note_filters(system, notes, horizon, share, error)
        warn_of_discontinuities(system, notes)
    warn_of_exits(system, notes)
    if horizon:
        limits = setup.limits
        limits.warn_of_loads(setup.job.dt, notes)
        if options.get("dt") is not None:
            limits.warn_of_motion(setup.job.dt, notes)
    run.warn_of_bias(notes)
    if total.broken:
        notes.warn(
            f"{total.broken} of {paths} paths turned to NaN or overflowed, and count as failures. "
            "Check that the model is defined all over the safe region, or lower dt."
        )
    if not total.failed[-1]:
        notes.add(
            f"No path failed: the failure probability is below {failure_interval.max():.2g} "
            "with 95 % confidence."
        )
    return Simulation(
        parameters=system.parameters,
        method=setup.scheme,
        settings=setup.settings,
        notes=tuple(notes),
        times=times,
        reliability=(paths - failed) / paths,
        failure=failed / paths,
        density=total.density(times, paths, setup.job.dt),
        error=standard_error(failed, paths),
        step_error=run.step_error[rows],
        interval=1 - failure_interval[:, ::-1],
        failure_interval=failure_interval,
        paths=paths,
        broken=total.broken,
        dt=setup.job.dt,
        seed=setup.seed,
        mean=total.mean(paths, horizon),
        passage_times=np.concatenate(run.passage_times) if keep else None,
    )
