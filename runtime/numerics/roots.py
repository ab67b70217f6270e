"""Where rays first leave a set, found without knowing its scale."""

from collections.abc import Callable

import numpy as np

from ..support.arrays import Array

_OCTAVES = 2.0 ** np.arange(-100, 101)
_FINE = 2.0 ** np.arange(-24, 0.01, 0.125)
_MOST_NUMBERS = 2**21  # in one call of `margin`, so that a large structure fits in memory
_SECTIONS = np.linspace(0, 1, 17)


def first_exit(margin: Callable[[Array], Array], origin: Array, directions: Array) -> Array:
    """The least r at which `margin(origin + r direction)` is not positive; inf if there is none.

    `margin` maps points (last axis) to one number each. `origin` is one point, or one per ray.
    """
    batch = max(_MOST_NUMBERS // (len(_OCTAVES) * directions.shape[-1]), 1)
    if len(directions) > batch:
        origins = np.broadcast_to(origin, directions.shape)
        parts = [slice(first, first + batch) for first in range(0, len(directions), batch)]
        return np.concatenate([first_exit(margin, origins[x], directions[x]) for x in parts])
    rays = np.arange(len(directions))

    def bracket(radii: Array) -> tuple[Array, Array, Array]:
        with np.errstate(all="ignore"):
            outside = ~(margin(origin[..., None, :] + radii[..., None] * directions[:, None]) > 0)
        first = outside.argmax(axis=1)
        low = np.where(first > 0, radii[rays, first - 1], 0)
        return low, radii[rays, first], outside[rays, first]

    # The coarse ladder finds the scale; the fine one looks below it for an earlier exit.
    _, high, found = bracket(np.tile(_OCTAVES, (len(rays), 1)))
    low, high, _ = bracket(high[:, None] * _FINE)
    for _ in range(13):
        radii = low[:, None] + (high - low)[:, None] * _SECTIONS[1:]
        radii[:, -1] = high
        inner, high, _ = bracket(radii)
        low = np.maximum(low, inner)
    return np.where(found, high, np.inf)


def both_ways(size: int) -> Array:
    """The unit vectors along each axis, then their opposites."""
    return np.vstack([np.eye(size), -np.eye(size)])
