"""Goal-oriented hp refinement of a backward problem, for its values at the starts.

An element's indicator is the solution's highest terms there, weighted by the adjoint solution:
how often paths from the starts cross it (Becker and Rannacher 2001).
"""

from collections import deque
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ...numerics.refinement import BestSoFar, worst_neighbour
from ...support import Array
from ..collocation.grid import Grid, Problem
from ..geometry.mesh import Mesh
from .hp import Indicators, along, per_element, refine, tails

ROUND_OFF = 2e-13  # relative: a thousand roundings, in matrices of degree up to 27
SAFETY = 2.0  # times the change between two grids, which holds if the finer is 1.5 times better
SHORT = 0.2  # the share of the tolerance from which an open face counts as cut off too soon
_LOST = 1e3  # times the tolerance, from which an answer has not converged
_WITNESSES = 3


@dataclass(frozen=True)
class Solution:
    """One grid's answer. `values` is indexed by quantity, row (a time, say) and start; the first
    quantity is the one that is sought, and `error` is what the algebra adds to its error."""

    values: Array
    error: Array
    field: Callable[[int], Array]  # the first quantity in one row, at all nodes
    # For one row and a weight per start: the time that paths spend at each node, and its inverse.
    occupation: Callable[[int, Array], tuple[Array, float]]


@dataclass(frozen=True)
class Approximation:
    """Values indexed as in `Solution`, and their absolute errors."""

    values: Array
    error: Array
    grid: Grid | None = None  # the best one
    # For the first start: each barrier's part (last axis) of the first two quantities; its error.
    split: tuple[Array, float] | None = None


def in_proportion(totals: Array, parts: Array) -> Array:
    """Parts that add up to the totals. Those that round-off made negative are zero."""
    parts = np.maximum(np.nan_to_num(parts), 0)
    return totals[..., None] * parts / (parts.sum(axis=-1, keepdims=True) + 1e-300)


Solve = Callable[[Grid, Array], Solution]  # given the rows that are still wanted


def solve_adaptively(
    problem: Problem,
    mesh: Mesh,
    rows: int,
    solve: Solve,
    allowed: Callable[[Array], Array],
    starts: int = 1,
    witnesses: int | None = _WITNESSES,
) -> Approximation:
    """The error is twice the change from a grid of lower degree, plus what the open faces cut off.

    The values at the `starts` may be followed by those at their neighbours, whose errors count too.
    Far from the tolerance, so does the spread over the last rounds, or with None over all of them.
    """
    wanted, stalls = np.ones(rows, dtype=bool), np.zeros(rows, dtype=int)
    best, own = BestSoFar(rows), np.s_[..., :starts]
    finest: Grid | None = None
    values = errors = np.empty(0)
    latest: deque[Array] = deque(maxlen=witnesses)

    def assess(grid: Grid, fine: Solution, coarse: Solution) -> Indicators | None:
        nonlocal finest, values, errors
        limits = np.fmax(allowed(fine.values), 1e-300)
        error, short = _error(grid, fine, coarse, limits, int(np.flatnonzero(wanted)[-1]))
        # A neighbour's error counts as it is, or relative to its limit, whichever is less.
        relative = worst_neighbour(error / limits, starts)
        error = np.fmin(worst_neighbour(error, starts), relative * limits[own])
        shares = np.where(np.isinf(limits[own]), 0, error / limits[own])
        excess = np.nan_to_num(shares, nan=np.inf, posinf=np.inf).max(axis=(0, 2))
        rows = np.flatnonzero(wanted & np.isfinite(excess))
        better = rows[best.offer(excess[rows], error[0, rows].max(axis=1), rows)]
        if finest is None:
            values, errors = np.full((2, *error.shape), np.nan)
        values[:, better], errors[:, better] = fine.values[own][:, better], error[:, better]
        latest.append(fine.values[own])
        finest = grid if better.size or finest is None else finest
        # A finer grid cannot help where the algebra's own error is all that is left.
        stuck = (2 * fine.error[own] >= error[0]) & (fine.error[own] < 1e-9)
        stalls[:] += (stuck | (shares[0] <= 1)).all(axis=1)
        wanted[:] &= (excess > 1) & (stalls < 3)
        if not (left := np.flatnonzero(wanted)).size:
            return None
        worst_rows = {int(left[0]), int(left[-1]), int(left[excess[left].argmax()])}
        scores = [_Roughness(grid, fine, row, limits).scores() for row in worst_rows]
        return Indicators(float(excess[left].max()), scores, short)

    refine(problem, mesh, lambda grid: solve(grid, wanted), assess)
    # Two degrees on a mesh that misses something can agree, so other meshes must agree as well.
    lost = (best.excess > _LOST)[:, None]
    errors = np.where(
        lost, np.fmax(errors, np.fmax.reduce(np.abs(np.array(latest) - values))), errors
    )
    if finest and (perturbed := finest.perturbed()):
        wanted[:] = True
        moved = solve(perturbed, wanted).values - solve(finest, wanted).values
        errors += np.nan_to_num(np.abs(moved[own]))
    return Approximation(values, errors + ROUND_OFF * np.abs(values), finest)


def _error(
    grid: Grid, fine: Solution, coarse: Solution, limits: Array, last: int
) -> tuple[Array, list[tuple[int, int]]]:
    """The error of each value, and the open faces that cut too much off in the `last` row."""
    error, short = SAFETY * np.abs(fine.values - coarse.values), []
    error[0] += fine.error
    if grid.mesh.open_faces():
        cut_off = _Roughness(grid, fine, last, limits).cut_off()
        short = [face for face, share in cut_off.items() if not share < SHORT]
        sizes = np.fmin(np.abs(fine.values[0] / fine.values[0, last]), 1)
        error[0] += sum(cut_off.values()) * limits[0, last] * sizes
    return np.where(np.isnan(error), np.inf, error), short


class _Roughness:
    """The adjoint-weighted indicator of each element, over the error that is allowed."""

    def __init__(self, grid: Grid, solution: Solution, row: int, limits: Array) -> None:
        self._grid, self._field = grid, solution.field(row)[grid.inner]
        self._limit = limits[0, row].min()
        self._relative = np.fmin.reduce(limits[0, row] / np.abs(solution.values[0, row]))
        time, rate = solution.occupation(row, self._limit / limits[0, row])
        time = np.abs(time[grid.inner]).reshape(grid.grades, -1).sum(axis=0)
        drift, diffusion = grid.coefficients(None)
        self._crossings = []
        for axis, line in enumerate(grid.lines):
            widths = line.widths_at(grid.nodes.coordinates[:, axis])
            rates = (diffusion[:, axis, axis] / widths + np.abs(drift[:, axis])) / widths + rate
            self._crossings.append(per_element(grid, time * rates, np.sum))

    def scores(self) -> list[Array]:
        # An error counts in full for paths that cross, but need not be small beside the solution.
        local = per_element(self._grid, np.abs(self._field), np.min)
        local = np.maximum(local, self._limit / self._relative)
        pairs = zip(tails(self._grid, self._field), self._crossings, strict=True)
        return [
            along(tail * np.fmin(np.fmin(x, 1) / self._limit, 1 / local / self._relative), axis)
            for axis, (tail, x) in enumerate(pairs)
        ]

    def cut_off(self) -> dict[tuple[int, int], float]:
        """For each open face: the variation across the last elements, which the cut has bent."""
        blocks, found = self._grid.nodes.by_element(self._field), {}
        for axis, side in self._grid.mesh.open_faces():
            within = 2 + 2 * axis
            change = np.ptp(blocks, within, keepdims=True)
            change = np.maximum(change - 1e-13 * np.abs(blocks).max(within, keepdims=True), 0)
            errors = change.max(axis=tuple(range(0, blocks.ndim, 2))) * self._crossings[axis]
            found[axis, side] = float(SAFETY * errors.take(-side, axis).sum() / self._limit)
        return found
