"""Small linear algebra that several layers share."""

from collections.abc import Callable

import numpy as np

from ..support import Array
from .roots import both_ways
from .rules import gauss

_TERMS = 16  # of the exponential of a matrix whose norm is up to 1/2, for all digits


def jacobian(function: Callable[[Array], Array], points: Array, steps: Array | float) -> Array:
    """`(f(x + h) - f(x - h)) / 2h` at points (last axis), with a column for each variable."""
    size = points.shape[-1]
    values = function(points[..., None, :] + steps * both_ways(size))
    return np.swapaxes(values[..., :size, :] - values[..., size:, :], -1, -2) / (2 * steps)


def exact_step(drift: Array, drive: Array) -> tuple[Array, Array]:
    """The transition of `dx = drift x dt + drive dB` over a unit of time, and a root of the
    covariance.

    Taylor's series gives both for a short time, which is then doubled. The root keeps the digits of
    variances that the covariance itself would lose to round-off.
    """
    halvings = int(np.ceil(np.log2(max(2 * np.abs(drift).sum(axis=0).max(), 1))))
    short, (nodes, weights) = drift / 2.0**halvings, gauss(_TERMS)
    # The transition less the identity, in which a slow mode's decay is not rounded away.
    change, term, terms = np.zeros_like(short), np.eye(len(short)), [drive]
    for order in range(1, _TERMS):
        term = term @ short / order
        change += term
        terms.append(term @ drive)
    pulses = np.stack(terms, axis=-1) @ nodes ** np.arange(_TERMS)[:, None]
    root = (pulses * np.sqrt(weights / 2.0**halvings)).reshape(len(short), -1)
    for _ in range(halvings):
        root = joined_roots(root, root + change @ root)
        change = 2 * change + change @ change
    return np.eye(len(short)) + change, root


def joined_roots(first: Array, second: Array) -> Array:
    """A root of the sum of two covariances, from a root of each. It has no more columns than
    rows."""
    return np.transpose(np.linalg.qr(np.hstack([first, second]).T, mode="r"))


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
