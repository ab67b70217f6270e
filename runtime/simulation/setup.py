"""Checks the arguments that every simulating method shares, and prepares the job."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.linalg import expm

from ..loads.switching import grade_weights, read_grade
from ..module.manifest import Scheme
from ..module.methods import AVERAGED_SIMULATOR, SIMULATE
from ..module.system import System
from ..process.slow import require_averaged
from ..process.starts import Start, read_slow_start
from ..support import Array, SolveError, check_choice, positive, read_seed
from .initial import InitialStates
from .job import Job
from .step import MOST_STEPS, StepLimits
from .step_bias import StepPair

# The schemes by name, of the original and of the averaged system. The first is the default.
_SCHEMES = {
    False: {"splitting": Scheme.SPLITTING, "euler-maruyama": Scheme.EULER},
    True: {"weak-trapezoidal": Scheme.TRAPEZOIDAL},
}
_EULER_REFINEMENT = 32  # Euler-Maruyama is of first order and pumps energy in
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
    limits: StepLimits
    refinement: int  # the first guess at the step, over the step

    @property
    def centre(self) -> Array:
        """Rest; or the start, in slow variables."""
        return self.begin.point if self.job.equations.averaged else self.job.system.rest

    @cached_property
    def pair(self) -> StepPair:
        """The jobs that measure the bias of this one's step."""
        return StepPair.of(self.job, self.settings["watch"] is not None)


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
    refinement: int = 1,
) -> Setup:
    """Checks the arguments and fills in the defaults."""
    check_choice("system", simulated, ("original", "averaged"))
    averaged = simulated == "averaged" or not system.has_state
    whole = system
    if averaged:
        require_averaged(system := system.averaged(True))
        AVERAGED_SIMULATOR.require(system)
    else:
        SIMULATE.require(system)
    schemes = _SCHEMES[averaged]
    scheme = check_choice("scheme", next(iter(schemes)) if scheme is None else scheme, schemes)
    begin, seed = read_slow_start(whole, system, start), read_seed(seed)
    grade = read_grade(system, grade)
    if begin.steady and grade is not None:
        raise SolveError('start="steady" draws the grade too. Leave out grade=.')
    euler = schemes[scheme] is Scheme.EULER
    chosen, limits = dt is None, StepLimits(system, averaged, begin, horizon or 1.0)
    if chosen:
        dt = limits.choose() / refinement / (_EULER_REFINEMENT if euler else 1)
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
        stride += chosen and stride % 2  # so that the step can be doubled
        if not chosen and abs(stride * dt - watch) > 1e-9 * watch:
            raise SolveError(f"watch={watch:g} must be a whole multiple of dt={dt:g}.")
        dt = watch / stride if chosen else dt
    if horizon / dt > MOST_STEPS:
        raise SolveError(f"dt={dt:g} would need {horizon / dt:.1e} steps to reach {horizon:g}.")
    # A step holds the grade of its midpoint.
    grades = grade_weights(system, grade) @ expm(system.rates * dt / 2)
    job = Job.of(system, schemes[scheme], dt, horizon, seed, stride)
    settings = {"system": simulated, **begin.settings, "watch": watch, "grade": grade}
    initial = InitialStates(system, averaged, begin, grades, seed, dt)
    return Setup(job, initial, scheme, seed, settings, begin, limits, refinement)
