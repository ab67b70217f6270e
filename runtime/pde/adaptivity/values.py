"""Refines a backward problem until its values at the starts have settled."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ...support.arrays import Array
from ..collocation.grid import Grid, Problem
from ..geometry.mesh import Mesh
from .hp import HpRefinement, along, per_element, tails

_ROUND_OFF = 2e-13
_SAFETY = 2.0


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


Solve = Callable[[Grid, Array], Solution]  # given the rows that are still wanted


def solve_adaptively(
    problem: Problem,
    mesh: Mesh,
    rows: int,
    solve: Solve,
    allowed: Callable[[Array], Array],
    copies: int = 1,
) -> Approximation:
    """The error is twice the change from a grid of lower degree, plus what the open faces cut off.

    Two grids can agree at one point by chance, so the starts come in `copies` that lie near each
    other, and the worst of them counts.
    """
    wanted, stalls = np.ones(rows, dtype=bool), np.zeros(rows, dtype=int)
    ladder = HpRefinement(problem, mesh, lambda grid: solve(grid, wanted))
    own = np.s_[..., : ladder.fine.values.shape[-1] // copies]
    values, errors = np.full((2, *ladder.fine.values[own].shape), np.nan)
    finest = ladder.grid
    while True:
        fine, short = ladder.fine, []
        with np.errstate(all="ignore"):
            limits = np.fmax(allowed(fine.values), 1e-300)
            error = _SAFETY * np.abs(fine.values - ladder.coarse.values)
            error[0] += fine.error
            last = int(np.flatnonzero(wanted)[-1])
            if ladder.grid.mesh.open_faces():
                cut_off = _Roughness(ladder.grid, fine, last, limits).cut_off()
                short = [face for face, share in cut_off.items() if not share < 0.2]
                sizes = np.fmin(np.abs(fine.values[0] / fine.values[0, last]), 1)
                error[0] += sum(cut_off.values()) * limits[0, last] * sizes
            error[np.isnan(error)] = np.inf
            # Nearby errors count as they are, or relative to their limits, whichever is less.
            absolute, relative = (
                x.reshape(*x.shape[:2], copies, -1).max(axis=2) for x in (error, error / limits)
            )
            error = np.fmin(absolute, relative * limits[own])
            shares = np.where(np.isinf(limits[own]), 0, error / limits[own])
        excess = np.nan_to_num(shares, nan=np.inf, posinf=np.inf).max(axis=(0, 2))
        closer = ~(error[0].max(axis=1) > errors[0].max(axis=1))
        better = wanted & ((excess <= 1) | closer & np.isfinite(excess))
        values[:, better], errors[:, better] = fine.values[own][:, better], error[:, better]
        finest = ladder.grid if better.any() else finest
        # A finer grid cannot help where the algebra's own error is all that is left.
        stuck = (2 * fine.error[own] >= error[0]) & (fine.error[own] < 1e-9)
        stalls += (stuck | (shares[0] <= 1)).all(axis=1)
        wanted &= (excess > 1) & (stalls < 3)
        if not wanted.any():
            break
        left = np.flatnonzero(wanted)
        looks = {int(left[0]), int(left[-1]), int(left[excess[left].argmax()])}
        with np.errstate(all="ignore"):
            each = [_Roughness(ladder.grid, fine, row, limits).scores() for row in looks]
        scores = [np.max(axis, axis=0) for axis in zip(*each, strict=True)]
        if not ladder.refine(float(excess[left].max()), scores, short):
            break
    if (perturbed := finest.perturbed()) is not None:
        wanted[:] = True
        moved = solve(perturbed, wanted).values - solve(finest, wanted).values
        errors += np.nan_to_num(np.abs(moved[own]))
    return Approximation(values, errors + _ROUND_OFF * np.abs(values))


class _Roughness:
    """What each element adds to the error at the starts, over what is allowed: the flaws of the
    solution there, times how often paths cross it."""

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
        # A flaw counts in full for the paths that cross, but need not be small beside the solution.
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
            flaws = change.max(axis=tuple(range(0, blocks.ndim, 2))) * self._crossings[axis]
            found[axis, side] = float(2 * flaws.take(-side, axis).sum() / self._limit)
        return found
