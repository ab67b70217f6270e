"""Piecewise Chebyshev series `f(s) = sum c_k T_k(s)`, on panels that are halved until the last
terms are negligible (Pachon, Platte and Trefethen 2010)."""

from collections.abc import Callable, Iterator

import numpy as np
from numpy.polynomial import chebyshev

from ..support import Array


class Chebyshev:
    """Series that interpolate at `count` points: of the second kind if `with_ends`."""

    def __init__(self, count: int, with_ends: bool = False) -> None:
        self.nodes = (chebyshev.chebpts2 if with_ends else chebyshev.chebpts1)(count)
        self._to_series = np.linalg.inv(chebyshev.chebvander(self.nodes, count - 1))

    def series(self, values: Array, axis: int = 0) -> Array:
        """The coefficients, in place of the values at the nodes along one axis."""
        return np.moveaxis(np.tensordot(self._to_series, values, (1, axis)), 0, axis)


def terms(s: Array, count: int) -> Array:
    """The first `count` polynomials (last axis) at places in [-1, 1]."""
    return chebyshev.chebvander(s, count - 1)


def tail(series: Array) -> Array:
    """The size of the last two terms, since either can vanish by symmetry: the error estimate."""
    return np.abs(series[-2:]).sum(axis=0)


def panels(
    resolved: Callable[[int, int], bool], most: int, x: Array | None = None, root: int = 0
) -> Iterator[tuple[int, int]]:
    """The level and the number of each panel of `[root, root + 1)`, in order.

    Panel n of level k starts at `n / 2^k`. It is halved unless it is `resolved`, at `most` that
    many times. Given points `x`, panels that hold none are passed over.
    """
    stack = [(0, root)]
    while stack:
        level, number = stack.pop()
        if x is not None and not (np.floor(x * 2**level) == number).any():
            continue
        if level == most or resolved(level, number):
            yield level, number
        else:
            stack += [(level + 1, 2 * number + 1), (level + 1, 2 * number)]
