"""Polynomials through the Chebyshev points of [0, 1]."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from fpgen.runtime.arrays import Array


@dataclass(frozen=True)
class Chebyshev:
    """The nodes, their barycentric weights, and the matrices of the first two derivatives."""

    nodes: Array
    weights: Array
    derivatives: tuple[Array, Array, Array]  # of order 0, 1 and 2

    def interpolation(self, points: Array) -> Array:
        """The matrix that takes values at the nodes to values at `points`."""
        gaps = points[:, None] - self.nodes
        terms = self.weights / np.where(gaps == 0, 1e-200, gaps)
        return np.asarray(terms / terms.sum(axis=1, keepdims=True))


@lru_cache(maxsize=64)
def chebyshev(degree: int) -> Chebyshev:
    """The grid of `degree + 1` nodes, in rising order."""
    half_angles = np.arange(degree + 1) * (np.pi / 2 / degree)
    weights = (-1.0) ** np.arange(degree + 1)
    weights[[0, -1]] /= 2
    # Differences of nodes as products of sines, which do not cancel.
    gaps = np.sin(half_angles[:, None] + half_angles) * np.sin(half_angles[:, None] - half_angles)
    np.fill_diagonal(gaps, np.inf)
    first = weights / weights[:, None] / gaps
    np.fill_diagonal(first, -first.sum(axis=1))
    second = 2 * first * (first.diagonal()[:, None] - 1 / gaps)
    np.fill_diagonal(second, 0)
    np.fill_diagonal(second, -second.sum(axis=1))
    return Chebyshev(np.sin(half_angles) ** 2, weights, (np.eye(degree + 1), first, second))
