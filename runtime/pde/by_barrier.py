"""Splits a solved failure probability among the barriers, on the grid that it was found on.

Each barrier's part solves the same equation, with the boundary value 1 on that barrier alone.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..support import Array
from .adaptivity.values import in_proportion
from .collocation.grid import Grid

_SAME = 1e-5
_COARSER = 0.75
# From a grid and sources in rows: the quantities, with the sources on their last axis.
Solve = Callable[[Grid, Array], Array]


def split(grid: Grid, totals: Array, solve: Solve) -> tuple[Array, float]:
    """The parts of `totals`, and the error in those of the first, as a lower degree changes
    them."""
    shares, sizes = grid.barrier_shares(), np.abs(grid.failing)
    counted = shares[:, sizes > 1e-12 * sizes.max()]
    if not counted.size or np.ptp(counted, axis=1).max() < _SAME:
        return totals[..., None] * (counted.mean(axis=1) if counted.size else 0 * shares[:, 0]), 0.0
    grids = [_coarser(grid)] if len(grid.lines) == 3 else [grid]  # a factorisation takes seconds
    grids.append(_coarser(grids[0]))
    fine, rough = (in_proportion(totals, _parts(own, solve)) for own in grids)
    return fine, float(np.abs(fine - rough)[0].max())


def _coarser(grid: Grid) -> Grid:
    degrees = tuple(max(round(_COARSER * degree), 3) for degree in grid.mesh.degrees)
    return Grid(grid.problem, replace(grid.mesh, degrees=degrees))


def _parts(grid: Grid, solve: Solve) -> Array:
    sources, rows = np.unique(np.round(grid.barrier_shares(), 9), axis=0, return_inverse=True)
    return solve(grid, sources * grid.failing)[..., rows.ravel()]
