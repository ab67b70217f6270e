"""Compares the moments of two groups of paths, over windows of time that grow geometrically."""

import numpy as np

from ..support import Array

_BACK = 3  # windows, against which a trend is measured
_CALM, _SURE = 0.05, 3.0  # a gap is closed within this share of a variance and so many errors
_CLOSING = 0.8  # a gap that has not fallen to this share over those windows is not closing


class Windows:
    """Each path's first and second moments, averaged over each window. The first group is the one
    from rest. A variance counts as at least that variable's entry in `floors`."""

    def __init__(self, floors: Array) -> None:
        self._floors = floors
        self.times: list[float] = []  # their middles
        self.moments: list[Array] = []  # by group, path, power and variable

    def add(self, time: float, values: Array) -> None:
        """`values` are by look, group, path and variable."""
        self.times.append(time)
        self.moments.append(np.stack([values.mean(axis=0), (values**2).mean(axis=0)], axis=2))

    def compare(self, first: Array, second: Array) -> tuple[Array, Array]:
        """The size of the mean difference and its error, for the moments about the last window's
        mean and in its deviations."""
        mean, square = self.moments[-1][0].mean(axis=0)
        variance = np.maximum(square - mean**2, 1e-12 * square + self._floors + 1e-300)
        count = min(len(first), len(second))
        changes = first[:count] - second[:count]
        changes[:, 1] -= 2 * mean * changes[:, 0]
        with np.errstate(over="ignore"):
            changes = np.clip(changes / np.array([np.sqrt(variance), variance]), -1e100, 1e100)
        return np.abs(changes.mean(axis=0)).ravel(), changes.std(axis=0).ravel() / np.sqrt(count)

    def gap(self, window: int) -> tuple[Array, Array]:
        return self.compare(*self.moments[window])

    def trend(self, window: int, since: int) -> tuple[Array, Array]:
        return self.compare(self.moments[window][0], self.moments[since][0])

    def is_level(self) -> bool:
        enough = len(self.times) > _BACK + 1
        return enough and all(_is_calm(*self.trend(k, k - _BACK)) for k in (-1, -2))

    def have_met(self) -> bool:
        return len(self.times) > 1 and all(_is_calm(*self.gap(k)) for k in (-1, -2))

    def stay_apart(self) -> bool:
        now, before = (self.gap(k)[0].max() for k in (-1, max(len(self.times) - 1 - _BACK, 0)))
        return now > _CLOSING * before and not self.have_met()

    def near(self) -> float:
        """From when on the paths from rest are as they are at the end."""
        apart = [k for k in range(len(self.times)) if not _is_calm(*self.trend(-1, k))]
        return self.times[max(apart, default=-1) + 1]

    def decay(self) -> float:
        """The time in which the last gap to close fell by a factor of e."""
        gaps, errors = np.swapaxes([self.gap(k) for k in range(len(self.times))], 0, 1)
        excess = gaps - _CALM - _SURE * errors
        if not (apart := np.flatnonzero(excess.max(axis=1) > 0)).size:
            return self.times[0]
        closed, moment = apart[-1] + 1, excess[apart[-1]].argmax()
        left = max(gaps[closed, moment], errors[closed, moment], _CALM / 5)
        wide = max(np.flatnonzero(gaps[:closed, moment] > 5 * left), default=0)
        fall = np.log(max(gaps[wide, moment] / left, np.e))
        return float((self.times[closed] - self.times[wide]) / fall)


def _is_calm(changes: Array, errors: Array) -> bool:
    return bool((changes <= _CALM + _SURE * errors).all())
