"""Adaptive Gauss-Legendre quadrature of many vector integrals at once.

A panel's error is its change when it is halved, and it is halved until that is under `tol` times
the size of the whole integral (Davis and Rabinowitz 1984, chapter 6).
"""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from ..support import Array
from .rules import gauss

Indices = NDArray[np.intp]
# An estimate stacks, on its first axis: the values, their errors, and the sizes of what was summed.
Estimate = Array
Integrand = Callable[[Indices, Array], Estimate]

_NODES, _WEIGHTS = gauss(12)
_PANELS_AT_ONCE = 2048
_MOST_GROWTH = 24  # beyond this many panels per piece, the integrand is noise


def integrate(
    integrand: Integrand, owners: Indices, tol: float, depth: int, count: int = 1
) -> Estimate:
    """For each owner, the sum of the integrals over [0, 1] of its pieces.

    `integrand(pieces, t)` has a row of nodes t for each piece, and returns the shape
    `(3, *t.shape, columns)`. Each piece starts as `count` panels. With `depth` 0 their error is
    not estimated.
    """

    def panels(pieces: Indices, lows: Array, widths: Array) -> Estimate:
        """`lows` has a row for each piece, and a column for each of the `widths`."""
        t = (lows[..., None] + widths[:, None] * _NODES).reshape(-1, len(_NODES))
        pieces = np.repeat(pieces, len(widths))
        parts = [
            np.einsum("epgm,g->epm", integrand(pieces[k], t[k]), _WEIGHTS)
            for k in (slice(j, j + _PANELS_AT_ONCE) for j in range(0, len(pieces), _PANELS_AT_ONCE))
        ]
        return widths[:, None] * np.concatenate(parts, axis=1).reshape(3, *lows.shape, -1)

    def summed(pieces: Indices, parts: Estimate) -> Estimate:
        sums = np.zeros((3, owners.max() + 1, parts.shape[-1]))
        np.add.at(sums.swapaxes(0, 1), owners[pieces], parts.swapaxes(0, 1))
        return sums

    pieces, places = np.divmod(np.arange(len(owners) * count), count)
    lows, width = places / count, 1 / count
    if depth == 0:
        return summed(pieces, panels(pieces, lows[:, None], np.array([width]))[:, :, 0])
    # The first panels come in one call with their halves, which costs little more.
    first = panels(pieces, lows[:, None] + [0, 0, width / 2], width / np.array([1, 2, 2]))
    coarse, halves = first[:, :, 0], first[:, :, 1:]
    total = np.zeros((3, owners.max() + 1, first.shape[-1]))
    for level in range(1, depth + 1):
        width /= 2
        starts = lows[:, None] + np.array([0, width])
        if level > 1:
            halves = panels(pieces, starts, np.full(2, width))
        fine = halves.sum(axis=2)
        change = np.abs(fine[0] - coarse[0])
        sizes = (total + summed(pieces, fine))[2, owners[pieces]]
        rough = (change > tol * sizes + fine[1]).any(axis=1)
        rough &= level < depth and rough.sum() <= _MOST_GROWTH * len(owners)
        fine[1] += change
        total += summed(pieces[~rough], fine[:, ~rough])
        if not rough.any():
            break
        pieces, lows = np.repeat(pieces[rough], 2), starts[rough].ravel()
        coarse = halves[:, rough].reshape(3, len(pieces), -1)
    return total


def normalised(integrals: Estimate) -> Estimate:
    """The later columns divided by the first."""
    volume = integrals[0, :, :1]
    means = integrals[..., 1:] / volume
    means[1] += means[2] * integrals[1, :, :1] / volume
    return means
