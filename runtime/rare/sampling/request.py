"""What was asked, and the time step that the answer needs."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from ...loads.timeline import Timeline, scan_time
from ...module.system import System
from ...process.starts import Start, read_start
from ...simulation.duration import Forecast
from ...simulation.setup import Setup, set_up
from ...simulation.step import StepLimits
from ...support import Notes, SolveError
from .start_tails import StartTails, WidenedLaw

# A first guess at the relative bias of the default step, per unit of -log(probability). The
# scheme's error in the energy counts the more, the rarer the barrier's energy is.
_BIAS_PER_RARITY = 1e-3
_BIAS_SHARE = 0.25  # of the standard error
_MOST_STEPS = 1e8  # a pilot run alone would then take an hour
_MOST_REFINEMENT = 8
_MOST_MEASURED_REFINEMENT = 64
_LOOSEST = 0.05
_DECAYS_TO_TAILS, _MOST_STEPS_TO_TAILS = (
    5,
    2**16,
)  # any lead is unbiased; these keep the scatter low
_FEWEST_PATHS = 1000  # that any method with a simulator ends with
_LOOSE = 0.1  # the cov from which pilots and least counts shrink


@dataclass(frozen=True)
class RareRequest:
    """The checked arguments of `failure_probability`, and the notes of its answer."""

    system: System
    horizon: float
    cov: float | None
    samples: int | None
    seed: int
    start: Any = None
    dt: float | None = None
    watch: float | None = None
    grade: int | None = None
    threads: Any = None
    executor: Any = None
    refinement: int = 1  # of the default step, after its bias has been measured
    notes: Notes = field(default_factory=Notes)
    forecast: Forecast = field(default_factory=Forecast)

    @property
    def accuracy(self) -> float:
        """The least coefficient of variation that sampling is likely to end with."""
        return min(max(self.cov or 0, self.samples**-0.5 if self.samples else 0), _LOOSEST)

    def shortened(self, draws: int, fewest: int) -> int:
        """So many draws, or down to the `fewest` if the target is loose."""
        return int(np.clip(draws * (_LOOSE / (self.cov or _LOOSE)) ** 2, fewest, draws))

    @property
    def may_refine(self) -> bool:
        """Whether a step that proves too long can be replaced."""
        return self.dt is None and self.refinement < _MOST_MEASURED_REFINEMENT

    @property
    def timeline(self) -> Timeline:
        """Where the model changes with time."""
        return scan_time(self.system, self.horizon)

    @cached_property
    def step_limits(self) -> StepLimits:
        return self._default.limits

    def steps(self, least: float) -> int:
        """At least this many steps to the horizon, or to each interval `watch` if that is given."""
        count = int(np.ceil(least * (1 - 1e-12)))
        return count if self.watch else self.timeline.step_count(count)

    @cached_property
    def begin(self) -> Start:
        """The start, as read."""
        return read_start(self.system, self.start)

    def with_tails(self, setup: Setup) -> tuple[Setup, StartTails]:
        """For weighted paths: the setup and the tails that draw rare starts often."""
        if (steady := self.begin.steady) and steady.gaussian:
            # Splitting reaches the tails of an exact steady start on the way to time zero.
            lead = min(_DECAYS_TO_TAILS * steady.decay, _MOST_STEPS_TO_TAILS * setup.job.dt)
            setup = self._set_up(setup.job.dt, self.watch, replace(steady, lead=lead))
            return setup, StartTails(None, (), self.seed)
        law = None if self.begin.law is None else WidenedLaw(self.system, self.begin.law)
        if law is not None and not law.volume > 0:
            self.notes.warn(
                "The start mixes numbers and distributions, so the tails of those are not sought "
                "out. If failure needs a rare start, the probability is larger than it seems."
            )
            law = None
        setup = setup if law is None else self._set_up(setup.job.dt, self.watch, law)
        return setup, StartTails.of(self.system, law, self.seed)

    def warn_if_long(self, setup: Setup) -> None:
        """Before any path is simulated."""
        paths = self.samples or _FEWEST_PATHS
        paths = min(paths, _FEWEST_PATHS) if self.cov else paths
        self.forecast.before(setup, paths, self.threads, self.executor)

    def _set_up(self, dt: float | None, watch: float | None, start: Any = None) -> Setup:
        start = start or self.begin.law or self.start
        return set_up(
            self.system,
            self.horizon,
            start=start,
            dt=dt,
            seed=self.seed,
            watch=watch,
            grade=self.grade,
            refinement=self.refinement,
        )

    @cached_property
    def _default(self) -> Setup:
        return self._set_up(None, None)

    @property
    def default_step(self) -> float:
        """The step that `simulate` would take."""
        return self._default.job.dt

    @cached_property
    def pilot(self) -> Setup:
        """The simulation before anything is known of the probability."""
        if self.dt is None and self.watch is None:
            return self._default
        return self._set_up(self.dt, self.watch)

    def setup(self, probability: float, least_cov: float = 0.0) -> Setup:
        """The simulation whose bias, near this probability, should be well under the error."""
        dt = self.pilot.job.dt
        accuracy = min(max(self.accuracy, least_cov), _LOOSEST)
        rarity = 1 - np.log(np.clip(probability, 1e-300, 1))
        bias = _BIAS_PER_RARITY * rarity * (dt / self.default_step / self.refinement) ** 2
        excess = bias / (_BIAS_SHARE * accuracy)
        if self.dt is not None or excess <= 1:
            return self.pilot
        whole = self.watch or self.horizon
        steps = self.steps(whole / dt * min(np.sqrt(excess), _MOST_REFINEMENT))
        steps += bool(self.watch) and steps % 2  # so that the step can be doubled
        return self._set_up(float(whole / steps), self.watch)


def path_cost(setup: Setup) -> float:
    """The work of one path, in steps of one oscillator. Refuses paths that are too long."""
    job = setup.job
    if (steps := (job.horizon - setup.initial.time) / job.dt) > _MOST_STEPS:
        raise SolveError(
            f"A path needs {steps:.1e} steps of {job.dt:g} to reach {job.horizon:g}; the limit is "
            f"{_MOST_STEPS:.0e}. Under steady loads a rare failure comes at a constant rate: take "
            "that from two shorter horizons, or use reliability."
        )
    return float(np.ceil(steps) * job.step_cost)
