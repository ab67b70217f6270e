"""Averages of terms that tie several groups together, such as friction between two masses."""

from collections.abc import Sequence

import numpy as np

from fpgen.runtime.arrays import Array
from fpgen.runtime.quadrature.adaptive import Estimate
from fpgen.runtime.quadrature.surfaces import REPLICATES, Integrands, pooled, scrambled
from fpgen.runtime.quadrature.wells import Well

_PHASES = 64
_SOBOL_POINTS = 512
_POINTS_AT_ONCE = 32


class Joint:
    """Called with one row of heights per point, it averages over the groups' phases.

    Two orbits get the trapezoidal rule on their torus, and anything larger Sobol points.
    """

    def __init__(self, wells: Sequence[Well], integrands: Integrands) -> None:
        self._wells, self._integrands = wells, integrands
        counts = [well.phases for well in wells]
        self._torus = sum(counts) == 2
        if self._torus:  # offset, so that no node lies where the two velocities are equal
            self._phases = [(np.arange(_PHASES)[:, None] + x) / _PHASES for x in (0.5, 0.25)]
        else:
            cube = scrambled(sum(counts), _SOBOL_POINTS).reshape(-1, sum(counts))
            self._phases = np.split(cube, np.cumsum(counts)[:-1], axis=1)

    def __call__(self, heights: Array) -> Estimate:
        step = _POINTS_AT_ONCE * (16 if self._torus else 1)
        blocks = [self._block(heights[k : k + step]) for k in range(0, len(heights), step)]
        return np.concatenate(blocks, axis=1)

    def _block(self, heights: Array) -> Estimate:
        states, weights = [], []
        for well, column, phases in zip(self._wells, heights.T, self._phases, strict=True):
            distinct, rows = np.unique(column, return_inverse=True)
            own, times = well.sample(distinct, phases)
            states.append(own[rows])
            weights.append((times / times.mean(axis=1, keepdims=True))[rows])
        if self._torus:
            rows = zip(*states, *weights, strict=True)
            return np.stack([self._on_torus(*row) for row in rows], axis=1)
        values = self._integrands(np.concatenate([*states, 0 * states[0][..., :1]], axis=-1))
        shape = (len(heights), REPLICATES, _SOBOL_POINTS, -1)
        values, shares = values.reshape(shape), np.prod(weights, axis=0).reshape(shape)
        sums = [(x * shares).sum(axis=2) / shares.sum(axis=2) for x in (values, np.abs(values))]
        return pooled(np.stack([sums[0], 0 * sums[0], sums[1]]).swapaxes(1, 2))

    def _on_torus(self, first: Array, second: Array, across: Array, down: Array) -> Estimate:
        points = np.zeros((_PHASES, _PHASES, 5))
        points[..., :2], points[..., 2:4] = first[:, None], second
        values = self._integrands(points).reshape(_PHASES, -1)
        # The whole rule, then its even nodes alone, whose difference bounds the error.
        rules = [np.stack([x, x * (np.arange(_PHASES) % 2)]) for x in (across, down)]
        rows, columns = (x / x.sum(axis=1, keepdims=True) for x in rules)
        means = columns @ (rows @ values).reshape(2, _PHASES, -1)
        sizes = columns[0] @ (rows[0] @ np.abs(values)).reshape(_PHASES, -1)
        return np.stack([means[0, 0], np.abs(means - means[0, 0]).max(axis=(0, 1)), sizes])
