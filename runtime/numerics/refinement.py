"""What every refinement keeps: for each row of an answer, the best attempt so far."""

from typing import Any

import numpy as np

from ..support import Array

_NEIGHBOUR_SHARES = np.array([0, 0.03, 0.1])


class BestSoFar:
    """`excess` is the best attempt's error over what is allowed, so up to 1 a row has converged."""

    def __init__(self, rows: int = 1) -> None:
        self.excess, self._error = np.full((2, rows), np.inf)

    def offer(self, excess: Any, error: Any = None, rows: Any = slice(None)) -> Array:
        """Which of these rows improve, and must be kept.

        Attempts that have not converged are ranked by their absolute `error`, if that is given:
        one whose value is far too large would else look good.
        """
        excess, known = np.atleast_1d(excess), self.excess[rows]
        error = excess if error is None else error
        closer = (known > 1) & (error <= self._error[rows])
        better = np.where(excess <= 1, excess < known, closer)
        self.excess[rows] = np.where(better, excess, known)
        self._error[rows] = np.where(better, error, self._error[rows])
        return better


def with_neighbours(points: Array, towards: Array | float) -> Array:
    """The points (first axis), then twice again a little way `towards` others.

    Two grids can agree at one point by chance, but hardly at three.
    """
    return np.concatenate([points + share * (towards - points) for share in _NEIGHBOUR_SHARES])


def worst_neighbour(errors: Array, count: int) -> Array:
    """The largest error at each of `count` points (last axis) and its neighbours, if it has any."""
    return errors.reshape(*errors.shape[:-1], -1, count).max(axis=-2)
