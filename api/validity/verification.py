"""Tests an averaged answer against a short, seeded run of the original system.

Every answer implies a failure probability at some time. That passes if the run's 95 % interval
shows it to be at least half of the truth and, for a best estimate, at most twice.
"""

from dataclasses import dataclass, replace
from enum import Enum
from typing import Any, NamedTuple

import numpy as np

from fpgen.runtime.loads.switching import read_grade
from fpgen.runtime.mechanics.barriers import typical_energy
from fpgen.runtime.mechanics.energy_surface import surface_sample
from fpgen.runtime.module.system import System
from fpgen.runtime.rare.sampling.request import RareRequest, path_cost
from fpgen.runtime.simulation.setup import set_up
from fpgen.runtime.simulation.simulate import simulate
from fpgen.runtime.solvers import backward
from fpgen.runtime.solvers.request import Options
from fpgen.runtime.support import Array, FpgenError, SolveError
from fpgen.runtime.support.notes import withheld

from .time_scales import TimeScales

FACTOR = 2.0
_SEED = 0
_BUDGET = 6e8  # steps of one oscillator in one run: about two seconds of one core
_FAILURES = (50, 500)  # that the first and the second run of plain paths expect
_PLAIN_PATHS = (400, 50_000)  # of the first run; with more, weighted paths are quicker
_RARE_RUNS = ((0.2, 12_000), (0.05, 100_000))  # cov, and samples
_FEWEST_RARE_SAMPLES = 6000
_STAND_IN_STEPS = 3200  # about fifty periods
_RELAXATIONS = 6  # by when the rate of failure has settled
_TYPICAL_FAILURE = 0.2  # of the highest, at the time that stands in for a moment or a rate
_FEW_TIMES = 5
_EARLY_SHARE = 0.01


class Outcome(Enum):
    """From the best to the worst."""

    PASSED = 0
    UNDECIDED = 1
    TOO_HIGH = 2
    TOO_LOW = 3


class Probability(NamedTuple):
    """A failure probability, and the range that holds it."""

    value: float
    low: float
    high: float


@dataclass(frozen=True)
class Claim:
    """What an averaged answer says: its `failures` by time. One that gives none names the time
    `until` which it runs, or else a typical `passage_time`. A `stationary` one says instead that
    its start is a law which the paths keep."""

    start: Any
    options: Options
    failures: dict[float, Probability] | None = None
    until: float | None = None
    passage_time: float = np.inf
    watch: float | None = None
    stationary: bool = False

    @classmethod
    def of_curve(
        cls, start: Any, options: Options, times: Array, failure: Array, error: Array
    ) -> "Claim":
        return cls(start, options, _by_time(times, failure, error))


@dataclass(frozen=True)
class Trial:
    """The two probabilities at one time. If the run gave none to trust, `doubt` says why."""

    time: float
    averaged: Probability
    original: Probability | None
    best_estimate: bool
    stands_in: bool = False
    doubt: str = ""

    @property
    def outcome(self) -> Outcome:
        ours, theirs = self.averaged, self.original
        if theirs is None:
            return Outcome.UNDECIDED
        if theirs.low > FACTOR * ours.high:
            return Outcome.TOO_LOW
        if self.best_estimate and ours.low > FACTOR * theirs.high:
            return Outcome.TOO_HIGH
        # An answer that is smaller than its error claims no more than a bound.
        claimed = ours.value if ours.low > 0 else ours.high
        low_enough = not self.best_estimate or ours.low <= 0 or claimed <= FACTOR * theirs.low
        passed = theirs.high <= FACTOR * claimed and low_enough and not self.doubt
        return Outcome.PASSED if passed else Outcome.UNDECIDED


def verify(system: System, claim: Claim) -> list[Trial]:
    """The trials of the last time and perhaps an early one. Raises if there is no time to try."""
    with withheld():
        return _Verifier(system, claim).trials()


class _Verifier:
    def __init__(self, system: System, claim: Claim) -> None:
        self._system, self._claim = system, claim
        self._run: dict[str, Any] = {
            "start": claim.start,
            "seed": _SEED,
            "grade": read_grade(system, claim.options.grade),
            "watch": claim.watch,
        }
        self._best_estimate = claim.options.barrier == "peaks"

    def trials(self) -> list[Trial]:
        asked = self._claim.failures
        failures = self._typical_failure() if asked is None else asked
        found: list[Trial] = []
        for time in (max(failures), _early_time(failures)):
            if not found or (found[0].outcome is Outcome.PASSED and time < found[0].time):
                trial = Trial(time, failures[time], None, self._best_estimate, asked is None)
                found.append(self._decided(self._affordable(trial)))
        return found

    def _solved(self, times: Array) -> dict[float, Probability]:
        options = replace(self._claim.options, tol=1e-2, scheme=None, cells=None)
        curve = backward.reliability(self._system, times, self._claim.start, options)
        return _by_time(times, curve.failure, curve.error)

    def _typical_failure(self) -> dict[float, Probability]:
        """A time by which failure is common, and yet far from certain."""
        if self._claim.until is not None:
            return self._solved(np.array([self._claim.until]))
        typical, longest = self._claim.passage_time, self._stand_in_horizon()
        if not typical < 100 * longest:
            return self._solved(np.array([longest]))
        found = self._solved(np.array([_rounded(x) for x in typical * np.geomspace(0.125, 2, 9)]))
        least = _TYPICAL_FAILURE * max(x.value for x in found.values())
        time = min(time for time, x in found.items() if x.value >= least)
        return {time: found[time]}

    def _stand_in_horizon(self) -> float:
        """Many periods, and if that is affordable, long enough for the start to be forgotten."""
        system = self._system
        with np.errstate(all="ignore"):
            if system.manifest.views:
                rates = surface_sample(system, typical_energy(system)).rates()
                widths, frequencies = np.abs(rates.real.mean(axis=0)), np.abs(rates.imag)
            else:
                motion = TimeScales(system, 0.0)
                widths, frequencies = motion.line_widths, motion.frequency
            settling = _RELAXATIONS / (2 * widths.min())
            period = 2 * np.pi / np.nan_to_num(frequencies, nan=0.0).max()
        if not 0 < period < np.inf:
            raise SolveError("the motion has no period to choose a shorter horizon by")
        setup = set_up(self._system, 100 * period, **self._run)
        longest = setup.job.horizon * _BUDGET / _FEWEST_RARE_SAMPLES / path_cost(setup)
        return _rounded(min(max(_STAND_IN_STEPS * setup.job.dt, settling), 0.9 * longest))

    def _affordable_paths(self, time: float) -> int:
        try:
            return int(_BUDGET / path_cost(set_up(self._system, time, **self._run)))
        except SolveError:  # even one path is too long
            return 0

    def _plain_paths(self, trial: Trial) -> int | None:
        """How many the first run needs, if plain paths can decide."""
        needed = max(_FAILURES[0] / max(trial.averaged.high, 1e-300), _PLAIN_PATHS[0])
        most = min(_PLAIN_PATHS[1], self._affordable_paths(trial.time))
        return int(needed) if needed <= most else None

    def _affordable(self, trial: Trial) -> Trial:
        """The trial at a shorter horizon, if it is costly and the loads are steady."""
        if (
            self._system.averaged().manifest.time_parts
            or self._claim.watch
            or self._plain_paths(trial)
        ):
            return trial
        try:
            horizon = self._stand_in_horizon()
            if trial.time < 1.5 * horizon:
                return trial
            averaged = self._solved(np.array([horizon]))[horizon]
        except SolveError:
            return trial
        return replace(trial, time=horizon, averaged=averaged, stands_in=True)

    def _decided(self, trial: Trial) -> Trial:
        """A first run, and a longer one if that cannot decide."""
        most, paths = self._affordable_paths(trial.time), self._plain_paths(trial)
        if paths is None and (most < _FEWEST_RARE_SAMPLES or trial.averaged.high <= 0):
            paths = min(most, _PLAIN_PATHS[0])  # they can still show a gross gap
        if paths is not None and paths < _FAILURES[0]:
            return replace(trial, doubt="its paths are too long")
        try:
            for failures, (cov, samples) in zip(_FAILURES, _RARE_RUNS, strict=True):
                if paths is None:
                    trial = self._weighted(trial, cov, min(samples, most))
                else:
                    trial = self._counted(trial, min(paths * failures // _FAILURES[0], most))
                out_of_reach = paths is None and trial.original and not trial.original.value
                if trial.outcome is not Outcome.UNDECIDED or out_of_reach:
                    break
        except FpgenError as refusal:
            return replace(trial, doubt=str(refusal))
        return trial

    def _counted(self, trial: Trial, paths: int) -> Trial:
        run = simulate(self._system, trial.time, paths, keep_times=False, **self._run)
        assert run.step_error is not None
        original = _widened(run.failure[0], run.failure_interval[0], run.step_error[0])
        return replace(trial, original=original, doubt="some paths broke down" * bool(run.broken))

    def _weighted(self, trial: Trial, cov: float, samples: int) -> Trial:
        from fpgen.runtime.rare.estimate import refined  # slow SciPy imports

        _, found = refined(RareRequest(self._system, trial.time, cov, samples, **self._run))
        doubt = "some paths broke down" * bool(found.sums.broken)
        doubt = "a few paths carry its estimate" if found.degenerate else doubt
        original = _widened(found.probability, found.interval, found.step_error)
        return replace(trial, original=original, doubt=doubt)


def _widened(value: float, interval: Array, bias: float) -> Probability:
    return Probability(value, max(interval[0] - bias, 0), interval[1] + bias)


def _by_time(times: Array, failure: Array, error: Array) -> dict[float, Probability]:
    rows = np.column_stack([times, failure, failure - error, failure + error]).tolist()
    return {time: Probability(*bounds) for time, *bounds in rows if time > 0}


def _early_time(failures: dict[float, Probability]) -> float:
    """The first of a few times. The foot of a whole curve is too low to matter, and is left out."""
    last = max(failures)
    least = 0 if len(failures) <= _FEW_TIMES else _EARLY_SHARE * failures[last].value
    return min((time for time, x in failures.items() if x.low > least), default=last)


def _rounded(time: float) -> float:
    return float(f"{time:.2g}")
