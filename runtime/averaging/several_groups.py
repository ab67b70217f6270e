"""Averages over the invariant torus of several groups (Zhu 10), as for friction between two masses.

The weight is the product of each group's own. Each method is called with one row of heights per
point, and a column for each group.
"""

from collections.abc import Callable, Sequence

import numpy as np
from numpy.polynomial import legendre

from ..mechanics.well import Well
from ..numerics.adaptive import Estimate, normalised
from ..numerics.roots import zero_between
from ..numerics.rules import REPLICATES, gauss, sobol_replicates
from ..support import Array
from .one_group import Integrands, pooled

_SOBOL_POINTS = 512
_POINTS_AT_ONCE = 32
_KNOTS = 512  # of the cubic that follows the inner orbit
_CUBIC_ERROR = 2e-9  # four times its bound on a sine, 3/128 (2 pi / _KNOTS)^4
_KINK_SAMPLES = 16  # for kinks along it
_ORDER = 12
_NODES, _WEIGHTS = gauss(_ORDER)
_TO_SERIES = np.linalg.inv(legendre.legvander(2 * _NODES - 1, _ORDER - 1))
# Kinks touch an orbit where q or p is extreme, and Gauss's nodes crowd there.
_QUARTERS = ((np.arange(4)[:, None] + _NODES) / 4).ravel()
_TO_CUBIC = np.linalg.inv(np.vander(np.arange(-1.0, 3), increasing=True))


def _in_blocks(method: Callable[[Array], Estimate], heights: Array) -> Estimate:
    firsts = range(0, len(heights), _POINTS_AT_ONCE)
    return np.concatenate([method(heights[k : k + _POINTS_AT_ONCE]) for k in firsts], axis=1)


def _samples(well: Well, heights: Array, phases: Array) -> Array:
    """The states by point and phase, each followed by its weight."""
    distinct, rows = np.unique(heights, return_inverse=True)
    states, weights = well.sample(distinct, phases)
    weights = weights / weights.mean(axis=1, keepdims=True)
    return np.concatenate([states, weights[..., None]], axis=-1)[rows]


class Sampled:
    """Any groups, by Sobol points."""

    def __init__(self, wells: Sequence[Well], integrands: Integrands) -> None:
        self._wells, self._integrands = wells, integrands
        counts = [well.phases for well in wells]
        cube = sobol_replicates(sum(counts), _SOBOL_POINTS).reshape(-1, sum(counts))
        self._phases = np.split(cube, np.cumsum(counts)[:-1], axis=1)

    def __call__(self, heights: Array) -> Estimate:
        return _in_blocks(self._block, heights)

    def _block(self, heights: Array) -> Estimate:
        parts = list(map(_samples, self._wells, heights.T, self._phases))
        points = np.concatenate([*(x[..., :-1] for x in parts), 0 * parts[0][..., :1]], axis=-1)
        shape = (len(heights), REPLICATES, _SOBOL_POINTS, -1)
        values = self._integrands(points).reshape(shape)
        shares = np.prod([x[..., -1] for x in parts], axis=0).reshape(shape)
        sums = [(x * shares).sum(axis=2) / shares.sum(axis=2) for x in (values, np.abs(values))]
        return pooled(np.stack([sums[0], 0 * sums[0], sums[1]]).swapaxes(1, 2))


class Torus:
    """Two orbits, by Gauss's rule. The inner integral is split where the `kinks` change sign.

    The inner orbit is the one that sweeps over the kinks, so that the outer integrand is smooth.
    """

    def __init__(self, wells: Sequence[Well], integrands: Integrands, kinks: Integrands) -> None:
        self._wells, self._integrands, self._kinks = wells, integrands, kinks

    def __call__(self, heights: Array) -> Estimate:
        phases = np.append(np.arange(_KNOTS) / _KNOTS, _QUARTERS)[:, None]
        blocks = []
        for chunk in np.array_split(heights, 1 + len(heights) // 512):
            both = np.stack(
                [_samples(w, h, phases) for w, h in zip(self._wells, chunk.T, strict=True)], 1
            )
            blocks.append(_in_blocks(self._block, both))
        return np.concatenate(blocks, axis=1)

    def _block(self, both: Array) -> Estimate:
        coarse = both[:, :, : _KNOTS : _KNOTS // _KINK_SAMPLES]
        above = self._kinks(_joined(coarse[:, 0, :, None], coarse[:, 1, None])) > 0
        first, second = ((above.any(k) & ~above.all(k)).sum(axis=(1, 2)) for k in (1, 2))
        inner = (second >= first).astype(int)
        parts = [
            self._nested(both[inner == k, 1 - k, _KNOTS:], both[inner == k, k, :_KNOTS], k)
            for k in np.unique(inner)
        ]
        return np.concatenate(parts, axis=1)[:, np.argsort(np.argsort(inner, kind="stable"))]

    def _nested(self, outer: Array, knots: Array, inner: int) -> Estimate:
        """A row is one node of one point's outer orbit."""
        count, outer = len(outer), outer.reshape(-1, 3)
        cubics = np.einsum("ks,s...->k...", _TO_CUBIC, [np.roll(knots, 1 - s, 1) for s in range(4)])
        cubics = cubics.reshape(4, -1, 3)

        def at(rows: Array, phases: Array) -> tuple[Array, Array]:
            knot, share = np.divmod(phases * _KNOTS, 1)
            places = rows[:, None] // len(_QUARTERS) * _KNOTS + knot.astype(int) % _KNOTS
            state = cubics[3].take(places, axis=0)
            for coefficients in cubics[2::-1]:
                state *= share[..., None]
                state += coefficients.take(places, axis=0)
            pair = (outer[rows, None], state)
            return _joined(*(pair if inner else pair[::-1])), state[..., 2] * pair[0][..., 2]

        rows, lows, highs = self._pieces(lambda *x: self._kinks(at(*x)[0]), len(outer))
        points, weights = at(rows, lows[:, None] + (highs - lows)[:, None] * _NODES)
        values = np.concatenate([weights[..., None], self._integrands(points)], axis=-1)
        values[..., 1:] *= weights[..., None]
        pieces = _gauss(values) * (highs - lows)[:, None]
        by_row = np.add.reduceat(pieces, np.searchsorted(rows, np.arange(len(outer))), axis=1)
        by_quarter = by_row.reshape(3, count, 4, _ORDER, -1)
        total = (_WEIGHTS @ by_quarter).sum(axis=2)
        total[1] += _gauss(by_quarter[0])[1].sum(axis=1) + _CUBIC_ERROR * total[2]
        return normalised(total)

    @staticmethod
    def _pieces(kinks: Callable[[Array, Array], Array], count: int) -> tuple[Array, Array, Array]:
        """The row, the start and the end of each stretch of phase without a kink, row by row."""
        every = np.arange(count)
        seen = kinks(every, np.tile(np.arange(_KINK_SAMPLES) / _KINK_SAMPLES, (count, 1)))
        after = np.roll(seen, -1, axis=1)
        rows, cell, column = np.nonzero((seen > 0) != (after > 0))

        def kink(phases: Array) -> Array:
            return kinks(rows, phases[:, None])[np.arange(len(rows)), 0, column]

        zeros = zero_between(kink, cell / _KINK_SAMPLES, (cell + 1) / _KINK_SAMPLES)
        rows = np.append(np.repeat(every, 4), rows)
        lows = np.append(np.tile(np.arange(4) / 4, count), zeros)
        order = np.lexsort((lows, rows))
        rows, lows = rows[order], lows[order]
        return rows, lows, np.where(np.diff(rows, append=-1) == 0, np.roll(lows, -1), 1)


def _joined(first: Array, second: Array) -> Array:
    """The integrands' inputs, from the states of the two groups."""
    points = np.zeros((*np.broadcast_shapes(first.shape, second.shape)[:-1], 5))
    points[..., :2], points[..., 2:4] = first[..., :2], second[..., :2]
    return points


def _gauss(values: Array) -> Estimate:
    """The mean over the last axis but one.

    The rule errs at twice the highest degree that it sees, to which the series is extrapolated.
    """
    series = np.abs(_TO_SERIES @ values)
    middle, last = (series[..., k - 2 : k, :].max(axis=-2) for k in (_ORDER // 2, _ORDER))
    errors = last * np.where(middle > last, last / middle, 1)
    return np.stack([_WEIGHTS @ values, errors, _WEIGHTS @ np.abs(values)])
