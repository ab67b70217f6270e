"""Bracketing without a known scale: scans over all sizes, multisection, and regula falsi.

Multisection cuts a bracket into n parts at once, which suits vector kernels and needs only a
predicate. After k rounds the bracket has shrunk by `n^-k`. See Press et al. (2007), chapter 9.
"""

import math
from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np

from ..support import EPS, Array

_MOST_NUMBERS = 2**21  # in one call of `margin`, so that a large structure fits in memory
_FEW_NUMBERS = 32  # with so few, a call of `margin` costs little more for many places on each ray
_SECANT_ROUNDS = 12  # at the Illinois method's order of 1.44, enough for all digits


@cache
def log_grid(per_octave: float, octaves: int = 100) -> Array:
    """Numbers from `2^-octaves` to `2^octaves`, which cover any choice of units."""
    return 2.0 ** np.arange(-octaves, octaves + 0.5 / per_octave, 1 / per_octave)


# The octaves, the finer scan below the one that is found, and the tolerance.
_FULL_SEARCH = log_grid(1), 2.0 ** np.arange(-24, 0.01, 0.125), EPS
_SHORT_SEARCH = log_grid(1, 16), 2.0 ** np.arange(-6, 0.01, 0.125), 2.0**-20


def first_change(
    changed: Callable[[Array], Array], near: Any, far: Any, rtol: float = EPS, sections: int = 16
) -> tuple[Array, Array]:
    """Narrows brackets, to `rtol` of their width, round the first place where `changed` holds.

    It holds at `far` and not at `near`, and gets a row of places for each bracket.
    """
    near, far = np.atleast_1d(near, far)
    rows, shares = np.arange(len(near)), np.arange(sections + 1) / sections
    hits = np.ones((len(near), sections), dtype=bool)
    for _ in range(math.ceil(-math.log2(rtol) / math.log2(sections)) if len(near) else 0):
        places = near[:, None] + (far - near)[:, None] * shares
        places[:, -1] = far
        hits[:, :-1] = changed(places[:, 1:-1])
        first = hits.argmax(axis=1)
        near, far = places[rows, first], places[rows, first + 1]
    return near, far


def zero_between(function: Callable[[Array], Array], a: Array, b: Array) -> Array:
    """A zero in each bracket by the Illinois method, for smooth functions that are costly."""
    if not len(a):
        return b
    at_a, at_b = function(a), function(b)
    for _ in range(_SECANT_ROUNDS):
        c = b - at_b * (b - a) / (at_b - at_a)
        c = np.where(np.isfinite(c), c, b)
        at_c = function(c)
        crossed = (at_c > 0) != (at_b > 0)
        a, at_a = np.where(crossed, b, a), np.where(crossed, at_b, at_a / 2)
        b, at_b = c, at_c
    return b


def first_exit(
    margin: Callable[[Array], Array], origin: Array, directions: Array, scaled: bool = False
) -> Array:
    """The least r at which `margin(origin + r direction)` is not positive; inf if there is none.

    `margin` maps points (last axis) to one number each. `origin` is one point, or one per ray.
    If the directions are `scaled` so that r is near 1, a short search gives it to seven digits.
    """
    octaves, below, rtol = _SHORT_SEARCH if scaled else _FULL_SEARCH
    batch = max(_MOST_NUMBERS // (len(octaves) * directions.shape[-1]), 1)
    if len(directions) > batch:
        origins = np.broadcast_to(origin, directions.shape)
        parts = [slice(first, first + batch) for first in range(0, len(directions), batch)]
        return np.concatenate(
            [first_exit(margin, origins[x], directions[x], scaled) for x in parts]
        )

    def outside(radii: Array) -> Array:
        return ~(
            margin(origin[..., None, :] + radii[..., None] * directions[:, None]) > 0
        )  # or NaN

    # The octaves find the scale; a finer scan below it looks for an earlier exit.
    with np.errstate(all="ignore"):
        beyond = outside(np.tile(octaves, (len(directions), 1)))
        scales = octaves[beyond.argmax(axis=1)]
        finer = outside(scales[:, None] * below)
        finer[:, -1] = True  # a margin of zero may round either way in another batch
        first = finer.argmax(axis=1)
        near = np.where(first > 0, scales * below[first - 1], 0)
        sections = 128 if directions.size <= _FEW_NUMBERS else 16
        _, radii = first_change(outside, near, scales * below[first], rtol, sections)
    return np.where(beyond.any(axis=1), radii, np.inf)


def both_ways(size: int) -> Array:
    """The unit vectors along each axis, then their opposites."""
    return np.vstack([np.eye(size), -np.eye(size)])


def sign_changes(marks: Callable[[Array], Array], edges: Array) -> Array:
    """The sorted places at which any of the `marks` (last axis) changes sign between two edges."""
    above = marks(edges) > 0
    cells, columns = np.nonzero(above[1:] != above[:-1])

    def changed(places: Array) -> Array:
        values = marks(places)[np.arange(len(cells)), :, columns]
        return (values > 0) != above[cells, columns, None]

    return np.sort(first_change(changed, edges[cells], edges[cells + 1], EPS / 256)[1])
