"""Small linear algebra that several layers share."""

from collections.abc import Callable

import numpy as np
from scipy.linalg import expm

from ..support import Array
from .roots import both_ways


def jacobian(function: Callable[[Array], Array], points: Array, steps: Array | float) -> Array:
    """`(f(x + h) - f(x - h)) / 2h` at points (last axis), with a column for each variable."""
    size = points.shape[-1]
    values = function(points[..., None, :] + steps * both_ways(size))
    return np.swapaxes(values[..., :size, :] - values[..., size:, :], -1, -2) / (2 * steps)


def van_loan(drift: Array, drive: Array) -> tuple[Array, Array]:
    """The transition and the covariance of `dx = drift x dt + drive dB` over a unit of time.

    They come from one exponential (Van Loan 1978) over a short time, then doubled, which is stable.
    """
    size = len(drift)
    halvings = int(np.ceil(np.log2(max(2 * np.abs(drift).sum(axis=0).max(), 1))))
    both = expm(np.block([[-drift, drive @ drive.T], [0 * drift, drift.T]]) / 2**halvings)
    transition = both[size:, size:].T
    covariance = transition @ both[:size, size:]
    for _ in range(halvings):
        covariance = covariance + transition @ covariance @ transition.T
        transition = transition @ transition
    return transition, covariance


def mean_visits(moves: Array, leaving: Array) -> tuple[Array, Array]:
    """A Markov chain's mean visits by start; and its stationary law, unscaled, if it never leaves.

    This is the elimination of Grassmann, Taksar and Heyman (1985), which never subtracts.
    """
    count = len(moves)
    table, pivots = np.column_stack([moves, leaving, np.eye(count)]), np.empty(count)
    for k in range(count):
        pivots[k] = table[k, k + 1 : count + 1].sum()
        table[k + 1 :] += np.outer(table[k + 1 :, k] / pivots[k], table[k])
    visits = table[:, count + 1 :]
    shares = visits[-1].copy()
    for k in reversed(range(count)):
        visits[k] = (visits[k] + table[k, k + 1 : count] @ visits[k + 1 :]) / pivots[k]
    return visits, shares
