"""Reliability by direct simulation."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.linalg import expm

from ..loads.filters import note_filters
from ..loads.switching import grade_weights, read_grade
from ..mechanics.barriers import INSCRIBED
from ..mechanics.discontinuities import warn_of_discontinuities
from ..module.manifest import Scheme
from ..module.system import System
from ..numerics.binomial import binomial_interval, standard_error
from ..process.slow import require_averaged
from ..process.starts import Start, read_start
from ..results.curves import Simulation
from ..support import (
    Array,
    Notes,
    SolveError,
    check_choice,
    flag,
    positive,
    read_seed,
    read_times,
    whole,
)
from ..support.parallel import StopFlag, map_chunks
from .initial import InitialStates
from .job import Job
from .step import MOST_STEPS, StepLimits
from .tally import Tally

# The schemes by name, of the original and of the averaged system. The first is the default.
_SCHEMES = {
    False: {"splitting": Scheme.SPLITTING, "euler-maruyama": Scheme.EULER},
    True: {"weak-trapezoidal": Scheme.TRAPEZOIDAL},
}
_EULER_REFINEMENT = 32  # Euler-Maruyama is of first order and pumps energy in
_KEPT_PATHS = 10**7
_MOST_KEPT_PATHS = 10**8
_MOST_STRIDE = 2e9
_MOST_OVERSHOOT = 1e6  # of a step over the horizon


@dataclass(frozen=True)
class Setup:
    """A job and its starts, from the arguments that every simulating method shares."""

    job: Job
    initial: InitialStates
    scheme: str
    seed: int
    settings: dict[str, Any]
    begin: Start


def set_up(
    system: System,
    horizon: float,
    *,
    start: Any = None,
    dt: Any = None,
    seed: Any = None,
    simulated: str = "original",
    scheme: str | None = None,
    watch: Any = None,
    grade: Any = None,
) -> Setup:
    """Checks the arguments and fills in the defaults."""
    check_choice("system", simulated, ("original", "averaged"))
    averaged = simulated == "averaged" or not system.has_state
    if averaged:
        require_averaged(system)
    schemes = _SCHEMES[averaged]
    scheme = check_choice("scheme", next(iter(schemes)) if scheme is None else scheme, schemes)
    begin, seed = read_start(system, start), read_seed(seed)
    grade = read_grade(system, grade)
    euler = schemes[scheme] is Scheme.EULER
    chosen = dt is None
    if chosen:
        dt = StepLimits(system, averaged, begin, horizon or 1.0).choose()
        dt /= _EULER_REFINEMENT if euler else 1
    dt, stride = positive(dt, "dt"), int(euler)
    if horizon and dt > _MOST_OVERSHOOT * horizon:
        raise SolveError(f"dt={dt:g} is far longer than the {horizon:g} to be simulated. Lower it.")
    if watch is not None:
        watch = positive(watch, "watch")
        if 0 < horizon < watch * (1 - 1e-9):
            raise SolveError(
                f"With watch={watch:g}, the barriers are never looked at by t = {horizon:g}."
            )
        if watch / dt > _MOST_STRIDE:
            raise SolveError(f"watch={watch:g} is over {_MOST_STRIDE:.0e} steps of {dt:g}.")
        stride = max(int(np.ceil(watch / dt - 1e-9)), 1)
        if not chosen and abs(stride * dt - watch) > 1e-9 * watch:
            raise SolveError(f"watch={watch:g} must be a whole multiple of dt={dt:g}.")
        dt = watch / stride if chosen else dt
    if horizon / dt > MOST_STEPS:
        raise SolveError(f"dt={dt:g} would need {horizon / dt:.1e} steps to reach {horizon:g}.")
    # A step holds the grade of its midpoint.
    grades = grade_weights(system, grade) @ expm(system.rates * dt / 2)
    job = Job.of(system, schemes[scheme], dt, horizon, seed, stride)
    settings = {"system": simulated, **begin.settings, "watch": watch, "grade": grade}
    initial = InitialStates(system, averaged, begin, grades, seed)
    return Setup(job, initial, scheme, seed, settings, begin)


@dataclass(frozen=True)
class _Counter:
    setup: Setup
    sorted_times: Array
    keep: bool

    def __call__(self, first: int, count: int, stop: StopFlag) -> tuple[Tally, Array]:
        job = self.setup.job
        paths = job.run(self.setup.initial(first, count), first, count, stop)
        ended = paths.passage[paths.ended_by(job.horizon)]
        tally = Tally.of(ended, int(paths.broken.sum()), self.sorted_times)
        return tally, paths.passage_times(job.horizon) if self.keep else np.empty(0)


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
    setup = set_up(system, horizon, **options)
    keep = paths <= _KEPT_PATHS if keep_times is None else flag(keep_times, "keep_times")
    if keep and paths > _MOST_KEPT_PATHS:
        raise SolveError(f"keep_times=True takes up to {_MOST_KEPT_PATHS:.0e} paths. Leave it out.")
    total, kept = Tally.of(np.empty(0), 0, sorted_times), []
    counter = _Counter(setup, sorted_times, keep)
    for tally, passage in map_chunks(counter, paths, threads, executor=executor):
        total += tally
        if keep:
            kept.append(passage)

    failed = total.failed[np.searchsorted(sorted_times, times)]
    failure_interval = binomial_interval(failed, paths)
    notes = Notes()
    if setup.settings["system"] == "averaged":
        warn_of_discontinuities(system, notes, averaged=True)
        if system.has_state and system.original.state_barriers:
            notes.add(INSCRIBED)
    else:
        note_filters(system, notes)
        warn_of_discontinuities(system, notes)
    if horizon:
        limits = StepLimits(system, setup.job.equations.averaged, setup.begin, horizon)
        limits.warn_of_loads(setup.job.dt, notes)
        if options.get("dt") is not None:
            limits.warn_of_motion(setup.job.dt, notes)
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
        interval=1 - failure_interval[:, ::-1],
        failure_interval=failure_interval,
        paths=paths,
        broken=total.broken,
        dt=setup.job.dt,
        seed=setup.seed,
        mean=total.mean(paths, horizon),
        passage_times=np.concatenate(kept) if keep else None,
    )
