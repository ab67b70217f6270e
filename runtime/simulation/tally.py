"""Summaries of passage times, whose size does not grow with the number of paths."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ..support import Array

_BINS = 4096
_TICKS = 2**32  # times are summed as whole ticks, so the order of the chunks cannot matter


def first_seen(passage: Array, sorted_times: Array) -> NDArray[np.intp]:
    """The place of the first time by which each path has failed."""
    # The slack keeps a failure at step k from missing the time k dt by round-off.
    return np.searchsorted(sorted_times * (1 + 1e-12), passage)


@dataclass(frozen=True)
class Tally:
    """Counts that add up over chunks."""

    failed: NDArray[np.int64]  # by each of the sorted times
    histogram: NDArray[np.int64]  # of the passage times over the horizon
    broken: int
    ticks: int
    by_barrier: NDArray[np.int64]  # a column for each

    @classmethod
    def of(
        cls, ended: Array, broken: int, sorted_times: Array, crossed: Array, barriers: int
    ) -> "Tally":
        """Counts the times at which one chunk's paths ended, and the barriers that they `crossed`.

        A broken path counts as a failure.
        """
        horizon = sorted_times[-1] or 1.0
        bins = np.minimum((ended[ended > 0] / horizon * _BINS).astype(int), _BINS - 1)
        shape = len(sorted_times), max(barriers, 1)
        cells = first_seen(ended, sorted_times) * shape[1] + crossed
        split = np.bincount(cells, minlength=shape[0] * shape[1]).reshape(shape).cumsum(axis=0)
        return cls(
            split.sum(axis=1),
            np.bincount(bins, minlength=_BINS),
            broken,
            int(np.rint(ended / horizon * _TICKS).astype(np.int64).sum()),
            split[:, :barriers],
        )

    def __add__(self, other: "Tally") -> "Tally":
        return Tally(
            self.failed + other.failed,
            self.histogram + other.histogram,
            self.broken + other.broken,
            self.ticks + other.ticks,
            self.by_barrier + other.by_barrier,
        )

    @property
    def at_once(self) -> int:
        """The paths that started outside."""
        return int(self.failed[-1] - self.histogram.sum())

    def share_before(self, part: float) -> float:
        """Of the failures, those within this first part of the horizon."""
        return float(
            (self.at_once + self.histogram[: int(part * _BINS)].sum()) / max(self.failed[-1], 1)
        )

    def mean(self, paths: int, horizon: float) -> float | None:
        """The mean passage time, if every path has failed."""
        finished = self.failed[-1] == paths and not self.broken
        return self.ticks / _TICKS * horizon / paths if finished else None

    def density(self, times: Array, paths: int, dt: float) -> Array:
        """A local straight-line fit to the histogram, which has no first-order bias at its ends."""
        width = (times.max() or 1.0) / _BINS
        centres = (np.arange(_BINS) + 0.5) * width
        heights = self.histogram / (paths * width)
        # Beyond a few times to a bin, further fits tell nothing new.
        fitted = times if len(times) <= 4 * _BINS else np.linspace(0, times.max(), 4 * _BINS)
        estimates = []
        for time in fitted:
            window = max(2 * time * paths**-0.2, 3 * width, 2 * dt)
            offsets = (centres - time) / window
            weights = np.maximum(1 - offsets**2, 0)
            s0, s1, s2 = (np.sum(weights * offsets**power) for power in range(3))
            estimates.append((weights * (s2 - s1 * offsets)) @ heights / (s0 * s2 - s1**2))
        return np.maximum(estimates if fitted is times else np.interp(times, fitted, estimates), 0)
