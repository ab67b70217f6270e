"""Solves `sum_j coupling[i, j] x_j + K_i^T x_i = right[i]` for the stages x of an implicit step.

K holds minus the backward operator, and the coupling acts at the inner nodes alone. Arrays are
indexed by stage, unknown and start. A singular matrix gives NaN.
"""

from collections.abc import Sequence

import numpy as np
from scipy.linalg import lapack

from fpgen.runtime.arrays import Array
from fpgen.runtime.pde.grid import Entries, Grid
from fpgen.runtime.pde.resolvent import Factors

_MOST_SWEEPS = 60
_SETTLED = 1e-9


def solve_stages(grid: Grid, matrices: Sequence[Entries], coupling: Array, right: Array) -> Array:
    """All stages at once in one variable, where the band is narrow; else one after another."""
    return (_together if grid.chart.size == 1 else _in_sweeps)(grid, matrices, coupling, right)


def _together(grid: Grid, matrices: Sequence[Entries], coupling: Array, right: Array) -> Array:
    stages = len(matrices)
    places = np.arange(grid.count).reshape(grid.nodes, -1).T.ravel()
    index = places * stages + np.arange(stages)[:, None]
    inner = index[:, grid.inner]
    joining = (inner.repeat(stages, axis=0), np.tile(inner, (stages, 1)))
    parts = [(*(x.ravel() for x in joining), coupling.repeat(inner.shape[1]))]
    parts += [(k[x.columns], k[x.rows], x.values) for k, x in zip(index, matrices, strict=True)]
    rows, columns, values = map(np.concatenate, zip(*parts, strict=True))
    width = int(np.abs(rows - columns).max())
    scales = 1 / np.maximum(np.bincount(columns, np.abs(values), index.size), 1e-300)
    flat = columns * (3 * width + 1) + 2 * width + rows - columns
    band = np.bincount(flat, values * scales[columns], index.size * (3 * width + 1))
    ordered = np.empty((index.size, right.shape[-1]))
    ordered[index] = right
    *_, found, info = lapack.dgbsv(width, width, band.reshape(index.size, -1).T, ordered, True)
    return np.asarray(found * scales[:, None] * (np.nan if info else 1))[index]


def _in_sweeps(grid: Grid, matrices: Sequence[Entries], coupling: Array, right: Array) -> Array:
    """Iterates with the lower factor of the coupling, which converges for stiff terms too."""
    lower, inner = coupling.copy(), np.zeros(grid.count)
    for k in range(len(lower)):
        lower[:, k + 1 :] -= np.outer(lower[:, k], lower[k, k + 1 :] / lower[k, k])
    inner[grid.inner] = 1.0
    factors = [Factors(grid, x * inner, k) for x, k in zip(lower.diagonal(), matrices, strict=True)]
    found, exits = np.zeros_like(right), grid.indicator("fail")
    for _ in range(_MOST_SWEEPS if len(lower) > 1 else 1):
        earlier = found.copy()
        lagged = np.tensordot(coupling - lower, earlier, axes=1)
        for i, own in enumerate(factors):
            known = lagged[i] + np.tensordot(lower[i, :i], found[:i], axes=1)
            found[i] = own.solve(right[i] - inner[:, None] * known, transposed=True)
        # The flux may be tiny, and must settle on its own scale.
        change, size = np.abs(found - earlier), np.abs(found)
        if not any((x @ change).max() > _SETTLED * (x @ size).max() for x in (inner, exits)):
            break
    return found
