"""Solves `(s - L) x = f` and its transpose, even when paths almost never leave."""

import threading
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.linalg import lapack

from fpgen.runtime.arrays import Array
from fpgen.runtime.pde.grid import Grid

Solver = Callable[[Array, bool], Array]
_SMALL = 200
_MOST_DENSE = 6000
_QUICK = 1200  # unknowns that are factorised too fast to need interrupting
_LOST_MASS = 1e-10


class Resolvent:
    """Right-hand sides hold f at the inner nodes, and the boundary values at absorbing ones.

    If paths leave at a rate near round-off, elimination loses that rate. Then paths are also
    stopped at the node that they visit most, which gives a harmless matrix, and restarted there
    by the formula of Sherman and Morrison. Its denominator is the chance that a path leaves
    between two such visits, which is solved for as such and never found by subtraction.
    """

    def __init__(self, grid: Grid, shift: float) -> None:
        self.grid, self.shift = grid, shift
        self.mass = np.zeros(grid.count)
        self.mass[grid.inner] = 1.0
        leaving = shift * self.mass + grid.indicator("fail", "trap")
        self._restart: tuple[int, Array, Array] | None = None
        self.cycle = np.zeros(grid.count)  # the time at each node between two visits
        if leaving.any():
            self._solve = _factorise(grid, shift * self.mass)
            # The solution for these is 1.
            if np.abs(self._solve(leaving, False) - 1).max() < _LOST_MASS:
                return
        rows, columns, values = grid.steady_entries
        own = rows == columns
        pace = np.abs(np.bincount(rows[own], values[own], grid.count)) * self.mass
        slowest = pace[pace > 0].min(initial=np.inf)
        gentle = _factorise(grid, max(shift, 1e-7 * slowest if pace.any() else 1.0) * self.mass)
        visits = self.mass
        for _ in range(3):
            visits = gentle(visits / np.abs(visits).max(), True) * self.mass
        pin = int(np.argmax(np.abs(visits) * np.sqrt(pace)))
        stop = np.zeros(grid.count)
        stop[pin] = pace[pin] or 1.0
        self._solve = _factorise(grid, shift * self.mass + stop)
        back = self._solve(stop, True)
        self.cycle = back * self.mass
        with np.errstate(all="ignore"):
            chance = self._solve(leaving, False)[pin]
            self._restart = pin, self._solve(stop, False) / chance, back / chance

    def solve(self, right: Array, transposed: bool = False) -> Array:
        """The solution at all nodes. For the transpose, `right` is a row of a sampler, and the
        result holds the discounted time at each inner node and the chance of each exit."""
        result = self._solve(right, transposed)
        if self._restart is not None:
            pin, forth, back = self._restart
            with np.errstate(all="ignore"):
                result = result + result[pin] * (back if transposed else forth)
        return result


def _factorise(grid: Grid, diagonal: Array) -> Solver:
    rows, columns, values = grid.steady_entries
    count = grid.count
    scales = 1 / np.maximum(np.bincount(rows, np.abs(values), count) + diagonal, 1e-300)
    values, diagonal = values * scales[rows], diagonal * scales
    elements = np.prod([len(line.widths) for line in grid.lines])
    crowded = elements == 1 or len(grid.lines) == 3
    if count <= _SMALL or (crowded and count <= _MOST_DENSE):
        matrix = np.bincount(columns * count + rows, values, count * count)
        matrix[:: count + 1] += diagonal
        factors, pivots, _ = _patiently(
            count, lambda: lapack.dgetrf(matrix.reshape(count, count).T, overwrite_a=True)
        )

        def solve(right: Array, transposed: bool) -> Array:
            return np.asarray(lapack.dgetrs(factors, pivots, right, transposed)[0])

    else:
        solve = _sparse(grid, rows, columns, values, diagonal)
    return lambda right, transposed: (
        scales * solve(right, True) if transposed else solve(scales * right, False)
    )


def _sparse(grid: Grid, rows: Array, columns: Array, values: Array, diagonal: Array) -> Solver:
    from scipy import sparse
    from scipy.sparse.linalg import splu

    matrix = sparse.csc_array((values, (rows, columns)), (grid.count,) * 2)
    matrix = (matrix + sparse.diags_array(diagonal)).tocsc()
    options = {"permc_spec": "MMD_AT_PLUS_A", "diag_pivot_thresh": 0.01}
    try:
        factors = _patiently(grid.count, lambda: splu(matrix, **options))
    except RuntimeError:  # singular
        return lambda right, _: np.full_like(right, np.nan)
    return lambda right, transposed: factors.solve(right, "T" if transposed else "N")


def _patiently(count: int, work: Callable[[], Any]) -> Any:
    """Runs a long factorisation in a thread, so that this one can be interrupted."""
    if count <= _QUICK:
        return work()
    outcome: list[Any] = []

    def run() -> None:
        try:
            outcome.append(work())
        except Exception as error:
            outcome.append(error)

    thread = threading.Thread(target=run, daemon=True)
    thread.start()
    while thread.is_alive():
        thread.join(0.05)
    if isinstance(outcome[0], Exception):
        raise outcome[0]
    return outcome[0]
