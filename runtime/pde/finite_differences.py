"""The finite-difference schemes of Zhu, Deng and Huang, on the generated stencils.

Crank-Nicolson is `(1 - dt L / 2) R_next = (1 + dt L / 2) R`, and Peaceman-Rachford splits it by
axis. Errors are by Richardson's extrapolation.
"""

from collections.abc import Callable
from itertools import pairwise

import numpy as np
import scipy
from scipy.linalg import lapack

from ..support import Array
from .adaptivity.values import Approximation
from .collocation.grid import Problem
from .stencil_grid import StencilGrid

TimeStep = Callable[[Array], Array]
_DAMPED_STEPS = 2


def survival(
    problem: Problem, starts: Array, times: Array, scheme: str, cells: int
) -> Approximation:
    """As the default solver's `survival`. The time step shrinks with the cells."""
    stepper = _peaceman_rachford if scheme == "peaceman-rachford" else _crank_nicolson

    def solve(cells: int) -> Array:
        grid = StencilGrid(problem, cells)
        fields = _march(grid, stepper, times, cells)
        return np.array([grid.sample(x, starts) for x in (fields, (grid.matrix @ fields.T).T)])

    both = solve(cells)
    error, drift = _error(both, solve, cells)
    # The leading error can pass through zero at some time; its rate of change then shows its size.
    error = np.maximum(error, drift * times[:, None] / 4)
    return Approximation(
        np.array([1 - both[0], -both[1], both[0]]), np.array([error, drift, error])
    )


def moments(problem: Problem, starts: Array, order: int, cells: int) -> Approximation:
    """E[T^n] from n = 0, on five points: three in one variable, nine with cross-diffusion."""

    def solve(cells: int) -> Array:
        grid = StencilGrid(problem, cells)
        factors, fields = scipy.sparse.linalg.splu(grid.matrix), [np.ones(grid.matrix.shape[0])]
        for n in range(1, order + 1):
            fields.append(factors.solve(-n * fields[-1]))
        return np.vstack([np.ones(len(starts)), grid.sample(np.array(fields[1:]), starts)])

    values = solve(cells)
    return Approximation(values, _error(values, solve, cells))


def _error(values: Array, solve: Callable[[int], Array], cells: int) -> Array:
    """Three times the second-order error that a coarser grid implies. Two are tried, because one
    can agree by chance."""
    grids = (cells // 2, 2 * cells // 3)
    return np.max([3 * np.abs(values - solve(n)) / ((cells / n) ** 2 - 1) for n in grids], axis=0)


def _march(
    grid: StencilGrid,
    stepper: Callable[[StencilGrid, float], tuple[TimeStep, TimeStep]],
    times: Array,
    cells: int,
) -> Array:
    """Steps grow with the time, from one short enough to follow the jump at the barrier."""
    first = times[0] / 2 ** np.ceil(2 * np.log2(cells))
    doublings = first * 2.0 ** np.arange(np.ceil(np.log2(times[-1] / first)))
    field, fields = np.ones(grid.matrix.shape[0]), []
    for begin, end in pairwise(np.unique([0, *doublings, *times])):
        fineness = np.sqrt(min(end / times[0], 1)) * (end - begin) / end
        count = max(int(np.ceil(cells * fineness)), 1)
        step, damped_half_step = stepper(grid, (end - begin) / count)
        for number in range(count):
            # Rannacher's start: the trapezoidal rule alone would never damp the stiffest modes.
            damp = begin + (end - begin) * number / count < _DAMPED_STEPS * first
            field = damped_half_step(damped_half_step(field)) if damp else step(field)
        if end in times:
            fields.append(field)
    return np.array(fields)


def _crank_nicolson(grid: StencilGrid, dt: float) -> tuple[TimeStep, TimeStep]:
    solve = scipy.sparse.linalg.splu(
        scipy.sparse.eye(grid.matrix.shape[0], format="csc") - dt / 2 * grid.matrix
    ).solve
    return lambda field: 2 * solve(field) - field, solve


def _peaceman_rachford(grid: StencilGrid, dt: float) -> tuple[TimeStep, TimeStep]:
    """Implicit along each axis in turn. Terms that belong to neither axis are taken at the
    middle of the step, which a first pass predicts."""
    if len(grid.parts) == 1:
        return _crank_nicolson(grid, dt)
    first, second = (_line_solver(grid, axis, dt / 2) for axis in range(2))

    def sweep(field: Array, initial: Array | float) -> Array:
        half = first(field + dt / 2 * (grid.parts[1] @ field + initial))
        return second(half + dt / 2 * (grid.parts[0] @ half + initial))

    def step(field: Array) -> Array:
        if not grid.coupling.nnz:
            return sweep(field, 0.0)
        predicted = sweep(field, grid.coupling @ field)
        return sweep(field, grid.coupling @ (field + predicted) / 2)

    return step, lambda field: second(first(field + dt / 2 * (grid.coupling @ field)))


def _line_solver(grid: StencilGrid, axis: int, dt: float) -> TimeStep:
    order = grid.lines(axis)
    matrix = scipy.sparse.eye(len(order)) - dt * grid.parts[axis][order][:, order]
    factors = lapack.dgttrf(*(matrix.diagonal(k) for k in (-1, 0, 1)))[:5]

    def solve(right: Array) -> Array:
        result = np.empty_like(right)
        result[order] = lapack.dgttrs(*factors, right[order])[0]
        return result

    return solve
