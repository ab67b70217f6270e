"""Measures the bias of a time step, by running some paths again with another on the same noise.

For a scheme of weak order k, the bias at the step h is `(F(2h) - F(h)) / (2^k - 1)` (Talay and
Tubaro 1990). On one noise most pairs of paths end alike, so the difference has little scatter.
That holds only where the order does, so a few paths also run with half the step.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, TypeVar

import numpy as np

from ..module.manifest import Scheme
from ..support import Array
from .job import Job, Paths

_SHORT = 4  # steps, within which a time is resolved to first order only
_LIFE_CHANGE = 0.1  # of the mean life of a path
_SURE, _FEWEST_CHECKED = 3.0, 8  # standard errors and pairs, from which the shorter step counts
T = TypeVar("T")


@dataclass(frozen=True)
class Differences:
    """Sums over pairs of paths, of the coarse step's values less the fine one's.

    The paths' lives guard against two steps that agree only because every path fails at both.
    """

    count: int = 0
    total: Array | float = 0.0
    squares: Array | float = 0.0
    factors: Array | float = 0.0  # from a difference to a bias
    life: float = 0.0
    life_change: float = 0.0
    life_squares: float = 0.0  # of the changes

    def __add__(self, other: "Differences") -> "Differences":
        """Counts stay whole numbers, so that their order cannot matter."""
        sums: dict[str, Any] = {name: mine + vars(other)[name] for name, mine in vars(self).items()}
        sums["factors"] = np.maximum(self.factors, other.factors)
        return Differences(**sums)

    @property
    def noise(self) -> Array:
        """The standard error of the mean difference."""
        count = max(self.count, 2)
        spread = np.maximum(self.squares - np.square(self.total) / count, 0)
        return self.factors * np.sqrt(spread / count / (count - 1))

    @property
    def size(self) -> Array:
        """That of the bias: the mean difference, shrunk as far as it may be its own noise."""
        mean = self.factors * np.abs(self.total) / max(self.count, 1)
        return mean * (mean / (np.hypot(mean, 2 * self.noise) + 1e-300)) ** 2

    @property
    def lives_differ(self) -> bool:
        return abs(self.life_change) - 3 * self.life_squares**0.5 > _LIFE_CHANGE * self.life


class StepBias(NamedTuple):
    """What the `main` pair of steps shows, and the pair that is its `check`."""

    main: Differences = Differences()
    check: Differences = Differences()

    def __add__(self, other: "StepBias") -> "StepBias":  # type: ignore[override]
        return StepBias(self.main + other.main, self.check + other.check)

    def size(self, sure: float = 0.0) -> Array:
        """That of the bias, where it is over `sure` times its noise. The check has few paths, so it
        counts only where it is beyond doubt."""
        main, check = self
        checked = (check.size > _SURE * check.noise) & (check.count >= _FEWEST_CHECKED)
        return np.maximum(main.size * (main.size > sure * main.noise), check.size * checked)

    def excess(self, error: Array | float, sure: bool = False) -> float:
        """The largest bias over its error. If `sure`, only what noise cannot explain counts."""
        lives_differ = self.main.lives_differ or self.check.lives_differ
        return max(
            float(np.max(self.size(2 * sure) / np.maximum(error, 1e-300))), 8.0 * lives_differ
        )


@dataclass(frozen=True)
class StepPair:
    """Two jobs on one noise. One has the step that is measured, and the other twice or half it."""

    fine: Job
    coarse: Job
    order: int
    halved: bool  # whether the step that is measured is the coarse one
    share: float  # of the paths, those that are run at both steps

    def both(self, own: T, run: Callable[[Job], T]) -> tuple[T, T]:
        """What the fine and the coarse job give. `own` is what the measured one has given."""
        return run(self.fine) if self.halved else own, run(self.coarse)

    def factors(self, times: Array) -> Array:
        """From the coarse value less the fine one at each time, to the bias."""
        gain = np.where(times < _SHORT * self.fine.dt, 2, 2**self.order)
        return (gain if self.halved else 1) / (gain - 1)

    def differences(self, count: int, total: Array, squares: Array, times: Array) -> Differences:
        """From the sums of coarse less fine values at these times, and of their squares."""
        return Differences(count, total, squares, self.factors(times))

    def of_draws(self, changes: Array) -> Differences:
        """From each draw's coarse value less its fine one, at the horizon."""
        horizon = np.array(self.fine.horizon)
        return self.differences(len(changes), changes.sum(), (changes**2).sum(), horizon)

    def lives(self, fine: Paths, coarse: Paths) -> Differences:
        own, other = (np.minimum(x.passage, self.fine.horizon) for x in (fine, coarse))
        changes = other - own
        return Differences(
            life=own.sum(), life_change=changes.sum(), life_squares=changes @ changes
        )


def step_pairs(job: Job, watched: bool) -> tuple[StepPair, ...]:
    """The step against its double and against its half; together they add a fifth to the cost. Only
    against its half, if the double would miss the times at which barriers are `watched`.

    A module of an earlier release cannot merge steps. Its two runs are then independent.
    """
    first_order = job.scheme is Scheme.EULER or job.equations.info.discontinuous
    order, merged = 1 if first_order else 2, job.system.manifest.merges_steps
    halved = StepPair(job.with_step(0.5), job.with_step(1, merged), order, True, 1 / 12)
    if watched and job.watch_stride % 2:
        return (halved,)
    return StepPair(job, job.with_step(2, merged), order, False, 1 / 4), replace(
        halved, share=1 / 40
    )


def refinement(excess: float) -> int:
    """By how much to divide a step whose bias is `excess` times the statistical error."""
    return 2 if excess <= 2 else 4
