"""Checks the arguments that every simulating method shares, and prepares the job."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.linalg import expm

from ..loads.filters import fitted_for
from ..loads.switching import grade_weights, read_grade
from ..module.manifest import Scheme
from ..module.methods import AVERAGED_SIMULATOR, SIMULATE
from ..module.system import System
from ..process.slow import require_averaged
from ..process.starts import Start, read_slow_start
from ..support import Array, Notes, SolveError, check_choice, positive, read_seed
from .forces_met import MOST_KICK, ForcesMet, visited
from .initial import InitialStates
from .job import Job
from .step import MOST_STEPS, StepLimits
from .step_bias import StepPair, step_pairs

# The schemes by name, of the original and of the averaged system. The first is the default.
_SCHEMES = {
    False: {"splitting": Scheme.SPLITTING, "euler-maruyama": Scheme.EULER},
    True: {"weak-trapezoidal": Scheme.TRAPEZOIDAL},
}
_EULER_REFINEMENT = 32  # Euler-Maruyama is of first order and pumps energy in
_STEEP_DEGREE = 8  # a lower polynomial stiffens so gently that the first guess and two steps see it
_MOST_STRIDE = 2e9
_MOST_OVERSHOOT = 1e6  # of a step over the horizon
# Steps of a path. To follow a stiff or narrow force the first guess is refined up to so many, or
# else by `_LEAST_FOLLOWING`. Beyond that, a hundred thousand paths would take an hour.
_MOST_FOLLOWING, _LEAST_FOLLOWING = 2**20, 16
_OUT_OF_REACH = 16  # times that refinement: the step then stays as it is, and warns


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
    refinement: int  # the default step, over the step

    @property
    def centre(self) -> Array:
        """Rest; or the start, in slow variables."""
        return self.begin.point if self.job.equations.averaged else self.job.system.rest

    @cached_property
    def pairs(self) -> tuple[StepPair, ...]:
        """The jobs that measure the bias of this one's step."""
        return step_pairs(self.job, self.settings["watch"] is not None)

    @cached_property
    def forces_met(self) -> ForcesMet | None:
        """None where there is no force that a step could pass over."""
        job, degrees = self.job, self.job.system.degrees()
        if job.equations.averaged or not job.horizon or (degrees and degrees.drift < _STEEP_DEGREE):
            return None
        return ForcesMet(job.system, visited(replace(job, seed=0), self.initial.with_seed(0)))

    def warn_of_forces(self, notes: Notes, dt: float) -> None:
        """Warns if steps of `dt` pass over a force that paths meet."""
        if self.forces_met and self.forces_met.kick(dt) > 2 * MOST_KICK:
            notes.warn(
                f"dt={dt:.3g} passes over a stiff or narrow force, such as a stop, and the "
                "error leaves out the bias from that. Soften or widen the force, or use "
                f"dt={self.forces_met.longest_step(dt):.2g}."
            )


def set_up(system: System, horizon: float, *, refinement: int = 1, **options: Any) -> Setup:
    """Checks the arguments and fills in the defaults. The default step follows the forces that its
    own paths meet, and is then divided by the `refinement`."""
    setup = guess = _set_up(system, horizon, 1, **options)
    if options.get("dt") is not None:
        return setup
    most, factor = max(_MOST_FOLLOWING / max(guess.job.steps, 1), _LEAST_FOLLOWING), 1
    # Paths at too long a step may gain energy, so those at the shorter one are asked again.
    for _ in range(2):
        longest = setup.forces_met.longest_step(guess.job.dt) if setup.forces_met else np.inf
        needed = max(int(np.ceil(guess.job.dt / longest)), 1)
        if needed > _OUT_OF_REACH * most or (needed := min(needed, int(most))) == factor:
            break
        setup = _set_up(system, horizon, factor := needed, **options)
    if refinement > 1:
        setup = _set_up(system, horizon, factor * refinement, **options)
    return setup if setup.refinement == refinement else replace(setup, refinement=refinement)


def _set_up(
    system: System,
    horizon: float,
    refinement: int,
    *,
    start: Any = None,
    dt: Any = None,
    seed: Any = None,
    simulated: str = "original",
    scheme: str | None = None,
    watch: Any = None,
    grade: Any = None,
) -> Setup:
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
    system = system if averaged else fitted_for(system, horizon or 1.0, bool(begin.steady))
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
