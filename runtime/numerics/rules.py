"""Quadrature rules: `integral f = sum weights f(points)`.

Gauss-Legendre rules and their tensor products (Davis and Rabinowitz 1984), and scrambled Sobol
points (Owen 1997).
"""

from collections.abc import Iterable, Sequence
from functools import cache, lru_cache, reduce
from typing import NamedTuple

import numpy as np
import scipy
from numpy.polynomial import legendre

from ..support import Array

REPLICATES = 8


class Rule(NamedTuple):
    """With several variables, the points are rows."""

    points: Array
    weights: Array


def tensor(axes: Sequence[Array]) -> Array:
    """All combinations of one value from each axis, in rows."""
    if len(axes) == 1:
        return axes[0][:, None]
    return np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, len(axes))


@lru_cache(maxsize=64)
def gauss(count: int) -> Rule:
    """The nodes and weights of Gauss and Legendre on [0, 1]."""
    nodes, weights = legendre.leggauss(count)
    return Rule((nodes + 1) / 2, weights / 2)


def gauss_rule(breaks: Array, degree: int) -> Rule:
    """Nodes and weights over all the elements between `breaks`."""
    nodes, weights = gauss(degree)
    widths = np.diff(breaks)[:, None]
    return Rule((breaks[:-1, None] + widths * nodes).ravel(), (widths * weights).ravel())


def tensor_rule(rules: Iterable[Rule]) -> Rule:
    """The product of one rule for each axis."""
    points, weights = zip(*rules, strict=True)
    return Rule(tensor(points), reduce(np.multiply.outer, weights).ravel())


def subdivided(breaks: Array, parts: int) -> Array:
    """The breaks with each element cut into equal parts."""
    inner = breaks[:-1, None] + np.diff(breaks)[:, None] * np.arange(parts) / parts
    return np.append(inner, breaks[-1])


def equidistributed(monitors: Sequence[Array], count: int) -> Array:
    """The first cell of each of up to `count` runs that hold equal shares of these quantities."""
    shares = np.sum([x / (x.sum() + 1e-300) for x in monitors], axis=0)
    runs = ((np.cumsum(shares) - shares / 2) * count / shares.sum()).astype(int)
    return np.flatnonzero(np.diff(runs, prepend=-1))


def sobol(dimensions: int, count: int, seed: int | np.random.Generator) -> Array:
    """Scrambled points in rows, strictly inside the unit cube."""
    from scipy.stats import qmc  # slow to import, and rarely needed

    return qmc.Sobol(dimensions, seed=seed).random(count) + 2.0**-32


@cache
def sobol_replicates(dimensions: int, count: int) -> Array:
    """Independent sets of Sobol points, whose scatter measures the error of their mean."""
    return np.array([sobol(dimensions, count, seed) for seed in range(REPLICATES)])


def on_sphere(cube: Array, size: int) -> Array:
    """Unit vectors from points in the unit cube; a circle takes one coordinate."""
    if size == 2:
        return np.stack([np.cos(2 * np.pi * cube[..., 0]), np.sin(2 * np.pi * cube[..., 0])], -1)
    normals = scipy.special.ndtri(np.clip(cube, 1e-12, 1 - 1e-12))
    return normals / np.linalg.norm(normals, axis=-1, keepdims=True)
