"""Where to sample uncertain parameters, as standard normals u, so that failure is met often.

The proposal is a defensive mixture (Hesterberg 1995) of the laws themselves, a wide normal, and
kernels on the points that have mattered so far (population Monte Carlo; Cappe et al. 2004).
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import logsumexp, ndtri

from fpgen.runtime.numerics.rules import sobol
from fpgen.runtime.support import Array

FARTHEST = 8.0  # standard deviations, beyond which lies a probability of 6e-16
_KERNELS = 14
_SHRINK = 0.7  # of the points towards the mean of their neighbours; the kernels' width makes it up
_NEIGHBOURS = 3.0  # a distance
_FEWEST_EFFECTIVE = 6


@dataclass(frozen=True)
class Proposal:
    """Equally likely normals, with `centres` in rows and one of the `widths` each."""

    centres: Array
    widths: Array

    @classmethod
    def defensive(cls, size: int) -> "Proposal":
        return cls(np.zeros((2, size)), np.array([1, 1 + 2 / np.sqrt(size)]))

    @classmethod
    def around(cls, points: Array, weights: Array) -> "Proposal":
        """For points of a target density. Weights that too few of them carry are flattened."""
        safe = cls.defensive(points.shape[1])
        if not weights.any():
            return safe
        weights = weights / weights.max()
        for _ in range(8):
            if weights.sum() ** 2 >= _FEWEST_EFFECTIVE * (weights**2).sum():
                break
            weights = weights**0.7
        order = np.argsort(points @ _main_direction(points, weights))
        sums = np.cumsum(weights[order]) / weights.sum()
        chosen = points[order][np.searchsorted(sums, (np.arange(_KERNELS) + 0.5) / _KERNELS)]
        distances = np.linalg.norm(chosen[:, None] - points, axis=2) / np.sqrt(points.shape[1])
        near = weights * (distances < _NEIGHBOURS)
        means = near @ points / near.sum(axis=1, keepdims=True)
        shrink = _SHRINK / np.sqrt(points.shape[1])
        widths = np.full(_KERNELS, np.sqrt(1 - shrink**2 / 2))
        return cls(
            np.vstack([safe.centres, means + shrink * (chosen - means)]),
            np.append(safe.widths, widths),
        )

    def draw(self, count: int, random: np.random.Generator) -> Array:
        """Scrambled Sobol points, shared evenly among the normals. `count` is a power of two."""
        shares = sobol(self.centres.shape[1] + 1, count, random)
        own = (shares[:, 0] * len(self.widths)).astype(int)
        return self.centres[own] + self.widths[own, None] * ndtri(
            np.clip(shares[:, 1:], 1e-12, 1 - 1e-12)
        )

    def ratios(self, points: Array) -> Array:
        """The standard normal density over this one."""
        squares = ((points[:, None] - self.centres) ** 2).sum(axis=2) / self.widths**2
        logs = -squares / 2 - points.shape[1] * np.log(self.widths)
        return np.exp(
            -(points**2).sum(axis=1) / 2 - logsumexp(logs, axis=1) + np.log(len(self.widths))
        )


def _main_direction(points: Array, weights: Array) -> Array:
    return np.linalg.eigh((points.T * weights) @ points)[1][:, -1]
