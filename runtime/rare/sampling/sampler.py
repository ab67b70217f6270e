"""Draws blocks of samples until the error is small enough.

The blocks have fixed sizes and seeds and are added in order, so the workers cannot change a result.
"""

from collections.abc import Callable, Iterator
from contextlib import closing
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from scipy.special import stdtrit

from ...numerics.binomial import binomial_interval
from ...simulation.step_bias import StepBias
from ...support import Array, progress
from ...support.parallel import StopFlag, ordered_map
from .request import RareRequest

_KEPT = 256  # of the largest values
_HEAVY_TAIL = 0.5
_HEAVIEST_TAIL = 0.7
_HEAVY_TAIL_FACTOR = 10  # on the effective samples that are needed
_HISTORY_GROWTH = 1.05


class Block(NamedTuple):
    """The draws from `first` to `first + count`."""

    first: int
    count: int  # type: ignore[assignment]


@dataclass(frozen=True)
class Sums:
    """Independent draws, each an unbiased estimate, in a size that does not grow with them."""

    draws: int = 0
    hits: int = 0
    total: float = 0.0
    squares: float = 0.0
    largest: Array = field(default_factory=lambda: np.empty(0))
    broken: int = 0  # paths that stopped being finite
    rival: float = 0.0  # the total of a second estimator on the same draws
    by_way: Array | float = 0.0  # the total for each way to fail
    early: float = 0.0  # the part of those totals that fails early
    step: StepBias = field(default_factory=StepBias)  # from draws at two steps

    @classmethod
    def of(cls, values: Array, broken: int = 0, **others: Any) -> "Sums":
        """The sums of one block."""
        hits = np.sort(values[values > 0])
        total, squares = float(hits.sum()), float((hits**2).sum())
        return cls(len(values), len(hits), total, squares, hits[-_KEPT:], broken, **others)

    def __add__(self, other: "Sums") -> "Sums":
        return Sums(
            self.draws + other.draws,
            self.hits + other.hits,
            self.total + other.total,
            self.squares + other.squares,
            np.sort(np.concatenate([self.largest, other.largest]))[-_KEPT:],
            self.broken + other.broken,
            self.rival + other.rival,
            self.by_way + other.by_way,
            self.early + other.early,
            self.step + other.step,
        )

    @property
    def mean(self) -> float:
        """The estimate."""
        return self.total / self.draws

    @property
    def effective(self) -> float:
        """How many equal hits would give the same error (Kish)."""
        return self.total**2 / self.squares if self.squares else 0.0

    @property
    def cov(self) -> float:
        """The coefficient of variation of the mean."""
        if not self.effective or self.draws < 2:
            return np.inf
        return float(np.sqrt(max(self.draws / self.effective - 1, 0) / (self.draws - 1)))

    @property
    def tail_shape(self) -> float:
        """Hill's estimate of the Pareto shape of the largest values; from 1/2 up, no variance."""
        count = min(len(self.largest), int(2 * np.sqrt(self.hits)), self.hits // 5)
        if count < 5:
            return 0.0
        return float(np.log(self.largest[1 - count :] / self.largest[-count]).mean())


@dataclass(frozen=True)
class Sampler:
    """A method, ready to draw. Sizes count draws, and each draw costs `samples_per_draw`."""

    method: str
    work: Callable[[Block, StopFlag], Sums]
    dt: float
    least: int  # draws before the error is trusted
    budget: int
    block_sizes: tuple[int, int]  # the first and the largest
    scale: float = 1.0  # the unit of the values
    samples_per_draw: int = 1
    least_effective: float = 0.0
    unbounded: bool = False  # whether the values can have a heavy tail
    grid_bias: float = 0.0  # relative; 0 if the generated simulator takes the steps
    approximate: bool = False
    settings: dict[str, Any] = field(default_factory=dict)
    design_point: Callable[[], tuple[Array, Array]] | None = None  # gives times, and loads at them

    def trusts(self, sums: Sums) -> bool:
        """Whether there are enough draws for their scatter to be a fair measure of the error."""
        heavy = self.unbounded and sums.tail_shape > _HEAVY_TAIL
        needed = self.least_effective * (_HEAVY_TAIL_FACTOR if heavy else 1)
        return sums.draws >= self.least and sums.effective >= needed


@dataclass(frozen=True)
class SampledEstimate:
    """Where sampling ended."""

    sampler: Sampler
    sums: Sums
    stopped_by: str
    history: list[tuple[float, float, float]]

    @property
    def probability(self) -> float:
        """The mean of the draws."""
        return self.sampler.scale * self.sums.mean

    @property
    def samples(self) -> int:
        return self.sums.draws * self.sampler.samples_per_draw

    @property
    def error(self) -> float:
        """The standard error. With no failure, or no survivor, it is that of a single one."""
        cov = self.sums.cov
        return self.probability * cov if 0 < cov < np.inf else self.sampler.scale / self.samples

    @property
    def step_error(self) -> float:
        """The measured size of the bias of the step."""
        return self.sampler.grid_bias * self.probability + self.sums.step.size().item()

    @property
    def degenerate(self) -> bool:
        """Whether a few large weights carry the estimate, so that its error cannot be trusted."""
        sums = self.sums
        if self.sampler.method == "monte-carlo":
            return False
        few = sums.effective < min(self.sampler.least_effective / 2, sums.draws / 10)
        return few or (self.sampler.unbounded and sums.tail_shape > _HEAVIEST_TAIL)

    @property
    def interval(self) -> Array:
        """Exact for a count. Weighted means are skewed, so theirs is symmetric in the logarithm."""
        sums = self.sums
        if self.sampler.method == "monte-carlo":
            return binomial_interval(np.array(sums.hits), sums.draws)
        half_width = stdtrit(max(min(sums.draws - 1, sums.effective), 1), 0.975) * sums.cov
        half_width = max(half_width, self.sampler.grid_bias)  # draws that all agree have no scatter
        ends = self.probability * np.exp([-half_width, half_width])
        return np.minimum(ends, max(self.probability, 1))


def _blocks(sizes: tuple[int, int], most: int) -> Iterator[Block]:
    done = 0
    while done < most:
        count = min(max(sizes[0], min(done // 8, sizes[1])), most - done)
        yield Block(done, count)
        done += count


def draw(request: RareRequest, sampler: Sampler, draws: int) -> Sums:
    """A fixed number of draws, for a pilot run."""
    blocks = _blocks(sampler.block_sizes, draws)
    return sum(ordered_map(sampler.work, blocks, request.threads, request.executor), Sums())


def sample(request: RareRequest, sampler: Sampler) -> SampledEstimate:
    """Draws until `cov` is reached, the samples are used up, or the step proves too long."""
    each, cov = sampler.samples_per_draw, request.cov
    most = max(sampler.budget, sampler.least)
    most = most if request.samples is None else request.samples // each
    stopped_by = "budget" if request.samples is None else "samples"
    sums = Sums()
    history: list[tuple[float, float, float]] = []

    def report() -> None:
        needed = min(most, sums.draws * (sums.cov / cov) ** 2) if cov and sums.hits else most
        progress.report(f"Sampling ({sampler.method})", sums.draws, max(needed, sampler.least))
        request.forecast.during(sums.draws, needed)

    def snapshot() -> tuple[float, float, float]:
        mean = sampler.scale * sums.mean
        return sums.draws * each, mean, mean * sums.cov if np.isfinite(sums.cov) else mean

    blocks = _blocks(sampler.block_sizes, most)
    results: Any = ordered_map(sampler.work, blocks, request.threads, request.executor, report)
    with closing(results):
        for block in results:
            if sums.draws * each > (_HISTORY_GROWTH * history[-1][0] if history else 0):
                history.append(snapshot())
            sums += block
            if cov and sums.cov <= cov and (sampler.trusts(sums) or sums.draws == most):
                stopped_by = "cov"
                break
            target = 2 * max(cov or 0, request.accuracy) * sums.mean
            if request.may_refine and sums.step.excess(target, sure=True) > 1:
                stopped_by = "step"
                break
    return SampledEstimate(sampler, sums, stopped_by, [*history, snapshot()])
