"""The generator on polynomials in the amplitudes times harmonics of the phase.

Noise seldom acts on both modes alike, and collocation is unstable where it misses a direction. A
Galerkin method under the stationary density is stable, since the generator is dissipative in that
norm, and it spends its accuracy where paths go. A Gaussian weight stands in for that density.
"""

from collections.abc import Callable
from functools import partial
from itertools import pairwise

import numpy as np
from numpy.polynomial import legendre
from scipy.linalg import block_diag

from ...support import Array
from ..collocation.grid import Problem
from ..geometry.ruled import RuledChart
from .quadrature import Quadrature
from .weight import stationary_weight

# Nodes beyond the degrees: for the coefficients, and per root of the weight's action on each axis.
_EXTRA_NODES, _NODES_PER_ROOT = 8, np.array([2.0, 2.0, 4.5])
_DEPENDENT = 1e-12  # the share of its norm below which a combination of functions is dropped
_STEP = 1e-6
VALUE = -1  # in place of the axis of a derivative


class Space:
    """Its functions vanish on the barrier, and are orthonormal under the weight.

    `generator` acts on their coefficients, grade after grade, and `one` holds those of 1.
    """

    def __init__(self, problem: Problem, degrees: tuple[int, ...], reach: float) -> None:
        """An open face is cut off at `reach` times the weight's own cut."""
        chart, weight = problem.chart, stationary_weight(problem.chart)
        assert isinstance(chart, RuledChart)
        self._problem = problem
        self._breaks = np.array([0, weight.cut * reach])
        if not chart.opened.any():
            self._breaks = np.array([0, *chart.corners(0, weight.cut), weight.cut])
        pieces = len(self._breaks) - 1
        radial, across, harmonics = degrees[0], -(-degrees[1] * 2 // (pieces + 1)), degrees[2]
        self._bases: list[Callable[[Array], Array]] = [
            partial(_radial, radial),
            partial(_piecewise, self._breaks, across),
            partial(_harmonics, harmonics),
        ]
        extra = _EXTRA_NODES + (_NODES_PER_ROOT * reach * np.sqrt(weight.actions)).astype(int)
        counts = extra + np.array([radial, across, 2 * harmonics])
        self._rule = rule = Quadrature(chart, self._breaks, tuple(counts))
        self._tables = [_tabulated(*pair) for pair in zip(self._bases, rule.rules, strict=True)]
        self._kept = self._continuous(chart.pole is not None)
        self._masses = rule.masses(weight.exponents)
        self._pull = np.einsum("i,kia->ka", weight.exponents, rule.quadratic_slopes)
        self._orthonormal = orthonormalised(self._form(1.0, VALUE, VALUE))

        blocks = [self._orthonormal.T @ self._weak(x) @ self._orthonormal for x in problem.grades]
        self.generator = block_diag(*blocks) + np.kron(problem.rates, np.eye(len(blocks[0])))
        means = np.einsum(
            "pqr,pi,qj,rk->ijk",
            self._shaped(self._masses),
            *(x[0] for x in self._tables),
            optimize=True,
        )
        self.one = np.tile(means.ravel()[self._kept] @ self._orthonormal, len(blocks))

    @staticmethod
    def most_functions(degrees: tuple[int, ...]) -> int:
        return degrees[0] * degrees[1] * (2 * degrees[2] + 1)

    def _continuous(self, pole: bool) -> Array:
        """Which products of the three bases have one value wherever an amplitude is zero."""
        radial, across, harmonic = np.indices([x[0].shape[1] for x in self._tables]).reshape(3, -1)
        at_walls = across < (2 if pole else 1)
        at_origin = (radial == 0) & ((harmonic > 0) | pole & (across > 0))
        return ~(at_origin | at_walls & (harmonic > 0))

    def _shaped(self, values: Array) -> Array:
        return values.reshape([len(x.weights) for x in self._rule.rules])

    def _form(self, factor: Array | float, test: int, trial: int) -> Array:
        """The weighted integrals of a factor times two functions, each with one derivative."""
        pairs = [
            np.einsum("qi,qj->qij", table[test == axis], table[trial == axis])
            for axis, table in enumerate(self._tables)
        ]
        whole = np.einsum(
            "pqr,pil,qjm,rkn->ijklmn", self._shaped(factor * self._masses), *pairs, optimize=True
        )
        return whole.reshape(len(self._kept), -1)[np.ix_(self._kept, self._kept)]

    def _weak(self, grade: int | None) -> Array:
        current, spread = self._rule.coefficients(grade)
        current = current + np.einsum("kab,kb->ka", spread, self._pull)
        total = sum(self._form(current[:, a], VALUE, a) for a in range(3))
        for a in range(3):
            for b in range(a + 1):
                part = self._form(spread[:, a, b], a, b)
                total -= part if a == b else part + part.T
        return np.asarray(total)

    def sampler(self, coordinates: Array) -> Array:
        """The matrix from the coefficients to the values at points; NaN beyond the cut."""
        factors = [basis(x) for basis, x in zip(self._bases, coordinates.T, strict=True)]
        rows = np.einsum("ni,nj,nk->nijk", *factors).reshape(len(coordinates), -1)[:, self._kept]
        rows[coordinates[:, 1] > self._breaks[-1] * (1 + 1e-12)] = np.nan
        return np.kron(self._problem.start_weights, rows @ self._orthonormal)


def _radial(count: int, x: Array) -> Array:
    """Only the first is not zero at the origin."""
    return np.column_stack(
        [1 - x**2, (x * (1 - x))[:, None] * legendre.legvander(2 * x - 1, count - 2)]
    )


def _piecewise(breaks: Array, degree: int, x: Array) -> Array:
    """A constant, then a line from 0 to 1, then functions that vanish at both ends."""
    columns = [np.ones(len(x)), x / breaks[-1]]
    columns += [np.interp(x, breaks, unit) for unit in np.eye(len(breaks))[1:-1]]
    for low, high in pairwise(breaks):
        local = np.clip((x - low) / (high - low), 0, 1)
        columns += list(local * (1 - local) * legendre.legvander(2 * local - 1, degree - 2).T)
    return np.column_stack(columns)


def _harmonics(count: int, phase: Array) -> Array:
    angles = np.outer(phase, np.arange(1, count + 1))
    return np.column_stack([np.ones(len(phase)), np.cos(angles), np.sin(angles)])


def _tabulated(basis: Callable[[Array], Array], rule: tuple[Array, Array]) -> tuple[Array, Array]:
    """The functions and their slopes at the nodes."""
    nodes, step = rule[0], _STEP * np.ptp(rule[0])
    return basis(nodes), (basis(nodes + step) - basis(nodes - step)) / (2 * step)


def orthonormalised(gram: Array) -> Array:
    scales = 1 / np.sqrt(gram.diagonal())
    values, vectors = np.linalg.eigh(gram * scales * scales[:, None])
    kept = values > _DEPENDENT * values[-1]
    return scales[:, None] * vectors[:, kept] / np.sqrt(values[kept])
