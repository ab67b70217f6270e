"""Rules."""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np
from numpy.polynomial import legendre
from scipy.special import ndtri

from ..support.arrays import Array


def tensor(axes: Sequence[Array]) -> Array:
    """All combinations of one value from each axis, in rows."""
    if len(axes) == 1:
        return axes[0][:, None]
    return np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, len(axes))


@lru_cache(maxsize=64)
def gauss(count: int) -> tuple[Array, Array]:
    """The nodes and weights of Gauss and Legendre on [0, 1]."""
    nodes, weights = legendre.leggauss(count)
    return (nodes + 1) / 2, weights / 2


def gauss_rule(breaks: Array, degree: int) -> tuple[Array, Array]:
    """Nodes and weights over all the elements between `breaks`."""
    nodes, weights = gauss(degree)
    widths = np.diff(breaks)[:, None]
    return (breaks[:-1, None] + widths * nodes).ravel(), (widths * weights).ravel()


def on_sphere(cube: Array, size: int) -> Array:
    """Unit vectors from points in the unit cube; a circle takes one coordinate."""
    if size == 2:
        return np.stack([np.cos(2 * np.pi * cube[..., 0]), np.sin(2 * np.pi * cube[..., 0])], -1)
    normals = ndtri(np.clip(cube, 1e-12, 1 - 1e-12))
    return normals / np.linalg.norm(normals, axis=-1, keepdims=True)
