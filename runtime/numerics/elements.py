"""Spectral elements along one axis: piecewise polynomials through their ends and Gauss points.

They are in barycentric form, `p(x) = sum w_j f_j / (x - x_j) / sum w_j / (x - x_j)` (Berrut and
Trefethen 2004).
"""

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from numpy.polynomial import legendre

from ..support import Array, cached
from .rules import gauss


class Polynomials:
    """The polynomials through `nodes`, in barycentric form."""

    def __init__(self, nodes: Array) -> None:
        self.nodes = nodes
        self._gaps = nodes[:, None] - nodes + np.eye(len(nodes))
        self.weights = 1 / (4 * self._gaps).prod(axis=1)

    def at(self, points: Array) -> Array:
        """The matrix that takes values at the nodes to values at `points`."""
        gaps = points[:, None] - self.nodes
        terms = self.weights / np.where(gaps == 0, 1e-200, gaps)
        return np.asarray(terms / terms.sum(axis=1, keepdims=True))

    @cached_property
    def derivatives(self) -> tuple[Array, Array, Array]:
        """The matrices of the derivatives of order 0, 1 and 2."""
        unit = np.eye(len(self.nodes))
        first = (1 - unit) * self.weights / self.weights[:, None] / self._gaps
        first -= np.diag(first.sum(axis=1))
        second = (1 - unit) * 2 * first * (first.diagonal()[:, None] - 1 / self._gaps)
        return unit, first, second - np.diag(second.sum(axis=1))


@dataclass(frozen=True)
class Element:
    """Solutions live on the `whole` set of nodes; densities on the `inner` ones alone."""

    whole: Polynomials
    inner: Polynomials
    tail: Array  # from values at the inner nodes to their last two Legendre coefficients


@lru_cache(maxsize=64)
def element(degree: int) -> Element:
    """The unit element with `degree` inner nodes."""
    nodes, weights = gauss(degree)
    orders = np.arange(degree - 2, degree)
    values = legendre.legvander(2 * nodes - 1, degree - 1)[:, orders]
    tail = (2 * orders[:, None] + 1) * (values * weights[:, None]).T
    return Element(Polynomials(np.concatenate([[0], nodes, [1]])), Polynomials(nodes), tail)


class Line:
    """The nodes of one axis. Neighbouring elements share the node between them."""

    def __init__(self, breaks: Array, degree: int, periodic: bool) -> None:
        self.breaks, self.degree, self.periodic = breaks, degree, periodic
        self.widths, self.element = breaks[1:] - breaks[:-1], element(degree)
        self._step = step = degree + 1
        self.count = len(self.widths) * step + (not periodic)
        self._members = (
            step * np.arange(len(self.widths))[:, None] + np.arange(step + 1)
        ) % self.count
        nodes = breaks[:-1, None] + self.widths[:, None] * self.element.whole.nodes[:-1]
        self.nodes = np.append(nodes, breaks[-1])[: self.count]
        self.inner = self._members[:, 1:-1].ravel()

    @cached
    def derivative(self, order: int, side: int) -> tuple[Array, Array]:
        """For each node, the columns and the weights of a derivative. On a break, `side` picks
        the element before (0) or after (1) it, where there is a choice."""
        numbers = np.arange(self.count)
        if self.periodic and side == 0:
            numbers[0] = self.count
        owner = np.minimum(np.maximum(numbers - 1 + side, 0) // self._step, len(self.widths) - 1)
        weights = self.element.whole.derivatives[order][numbers - owner * self._step]
        return self._members[owner], weights / self.widths[owner, None] ** order

    def widths_at(self, points: Array) -> Array:
        """The width of the element that holds each point."""
        return self.widths[np.searchsorted(self.breaks[1:-1], points)]

    def highest_term(self, side: int) -> tuple[Array, Array]:
        """The columns and weights of the leading coefficient in the first or the last element."""
        return self._members[-side], self.element.whole.weights

    def interpolation(self, points: Array, inner: bool = False) -> tuple[Array, Array]:
        """For each point, the columns and the weights of its value: among all nodes, or among the
        inner ones. Points beyond the mesh take the value at its end."""
        owner = np.searchsorted(self.breaks[1:-1], points)
        local = np.clip((points - self.breaks[owner]) / self.widths[owner], 0, 1)
        if inner:
            columns = owner[:, None] * self.degree + np.arange(self.degree)
            return columns, self.element.inner.at(local)
        return self._members[owner], self.element.whole.at(local)
