"""Reliability by direct simulation."""

from typing import Any

import numpy as np

from ..loads.stand_ins import note_filters, probability_errors
from ..mechanics.barriers import INSCRIBED
from ..mechanics.discontinuities import warn_of_discontinuities
from ..module.barrier_names import barrier_names
from ..module.system import System
from ..numerics.binomial import binomial_interval, standard_error
from ..results.curves import Simulation
from ..support import Notes, SolveError, flag, read_seed, read_times, whole
from ..support.parallel import map_chunks
from .ends import warn_of_exits
from .failures import EARLY, note_sudden_start
from .peaks import Peaks
from .run import Run
from .setup import set_up
from .steady import warn_of_start

_KEPT_PATHS = 10**7
_MOST_KEPT_PATHS = 10**8


def simulate(
    system: System,
    times: Any,
    paths: Any,
    threads: Any = None,
    keep_times: bool | None = None,
    executor: Any = None,
    peaks: bool = False,
    **options: Any,
) -> Simulation:
    """Counts the paths that fail by each time. `options` are those of `set_up`."""
    times, paths = read_times(times), whole(paths, "paths")
    horizon, sorted_times = float(times.max()), np.unique(times)
    keep = paths <= _KEPT_PATHS if keep_times is None else flag(keep_times, "keep_times")
    if keep and paths > _MOST_KEPT_PATHS:
        raise SolveError(f"keep_times=True takes up to {_MOST_KEPT_PATHS:.0e} paths. Leave it out.")
    original = options.get("simulated", "original") == "original"
    if flag(peaks, "peaks"):
        _check_peaks(system, original, paths)
    options["seed"] = read_seed(options.get("seed"))
    run = Run(set_up(system, horizon, **options), sorted_times, paths, keep)
    while refinement := run.count(options.get("dt") is None, threads, executor):
        setup = set_up(system, horizon, refinement=run.setup.refinement * refinement, **options)
        run = Run(setup, sorted_times, paths, keep)
    setup, total, rows = run.setup, run.tally, np.searchsorted(sorted_times, times)

    failed = total.failed[rows]
    failure_interval = binomial_interval(failed, paths)
    notes, stood_in = Notes(system.manifest.notes), np.zeros(len(times))
    if setup.settings["system"] == "averaged":
        warn_of_discontinuities(system, notes, averaged=True)
        if system.has_state and system.original.state_barriers:
            notes.add(INSCRIBED)
    else:
        share = total.failed[-1] / paths
        note_filters(setup.job.system, notes)
        stood_in = probability_errors(
            setup.job.system,
            times,
            bool(setup.begin.steady),
            failed / paths,
            total.by_barrier[-1],
            notes,
        )
        warn_of_start(setup.begin, notes)
        setup.warn_of_forces(notes, setup.job.dt)
        warn_of_discontinuities(system, notes)
        note_sudden_start(
            system, setup.begin, share, total.share_before(EARLY), total.failed[-1], notes
        )
    failure_interval = np.clip(failure_interval + np.outer(stood_in, [-1, 1]), 0, 1)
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
    # The averaged system has other barriers than those that were typed.
    names = barrier_names(system) if original or not system.has_state else None
    extremes = None
    if names and peaks:
        extremes = names.listed(
            np.vstack(list(map_chunks(Peaks(setup), paths, threads, 0, executor)))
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
        error=np.hypot(standard_error(failed, paths), stood_in),
        step_error=run.step_error[rows],
        interval=1 - failure_interval[:, ::-1],
        failure_interval=failure_interval,
        paths=paths,
        broken=total.broken,
        dt=setup.job.dt,
        seed=setup.seed,
        mean=total.mean(paths, horizon),
        passage_times=np.concatenate(run.passage_times) if keep else None,
        barriers=names.names if names else None,
        by_barrier=names.listed(total.by_barrier[rows] / paths) if names else None,
        peaks=extremes,
    )


def _check_peaks(system: System, original: bool, paths: int) -> None:
    system.require_observing("peaks")
    if not system.manifest.barriers or (system.has_state and not original):
        raise SolveError("peaks=True needs limits in safe=, and the original system.")
    if paths * len(system.manifest.barriers) > _MOST_KEPT_PATHS:
        raise SolveError(f"peaks=True keeps up to {_MOST_KEPT_PATHS:.0e} values. Use fewer paths.")
