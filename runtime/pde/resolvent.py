"""Solves `(s - L) x = f` and its transpose, even when paths almost never leave."""

import threading
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.linalg import lapack

from fpgen.runtime.arrays import Array
from fpgen.runtime.pde.grid import Entries, Grid

_SMALL = 200
_MOST_DENSE = 6000
_QUICK = 1200  # unknowns that are factorised too fast to need interrupting
_LOST_MASS = {1: 1e-10, 2: 3e-8, 3: 3e-8}


class Resolvent:
    """Right-hand sides hold f at the inner nodes, and the boundary values at absorbing ones.

    If paths leave at a rate near round-off, elimination loses that rate. Then paths are also
    stopped at the node that they visit most, which gives a harmless matrix, and restarted there
    by the formula of Sherman and Morrison. Its denominator is the chance that a path leaves
    between two such visits, which is solved for as such and never found by subtraction.
    """

    def __init__(self, grid: Grid, shift: float) -> None:
        # Whether to refine each solution once, which gives tiny entries their relative accuracy.
        self.careful = any(len(line.widths) > 1 for line in grid.lines)
        self.mass = np.zeros(grid.count)
        self.mass[grid.inner] = 1.0
        leaving = shift * self.mass + grid.indicator("fail", "trap")
        self._restart: tuple[int, Array, Array] | None = None
        self.cycle = np.zeros(grid.count)  # the time at each node between two visits
        if leaving.any():
            self._factors = Factors(grid, shift * self.mass)
            # The solution for these is 1.
            if np.abs(self._solve(leaving, False) - 1).max() < _LOST_MASS[len(grid.lines)]:
                return
        rows, columns, values = grid.steady_entries
        own = rows == columns
        pace = np.abs(np.bincount(rows[own], values[own], grid.count)) * self.mass
        slowest = pace[pace > 0].min(initial=np.inf)
        gentle = Factors(grid, max(shift, 1e-7 * slowest if pace.any() else 1.0) * self.mass)
        visits = self.mass
        for _ in range(3):
            visits = gentle.solve(visits / np.abs(visits).max(), True) * self.mass
        pin = int(np.argmax(np.abs(visits) * np.sqrt(pace)))
        stop = np.zeros(grid.count)
        stop[pin] = pace[pin] or 1.0
        self._factors = Factors(grid, shift * self.mass + stop)
        back = self._solve(stop, True)
        self.cycle = back * self.mass
        with np.errstate(all="ignore"):
            chance = self._solve(leaving, False)[pin]
            self._restart = pin, self._solve(stop, False) / chance, back / chance

    def _solve(self, right: Array, transposed: bool) -> Array:
        result = self._factors.solve(right, transposed)
        if not self.careful:
            return result
        with np.errstate(all="ignore"):
            residual = right - self._factors.times(result, transposed)
            return result + self._factors.solve(residual, transposed)

    def solve(self, right: Array, transposed: bool = False) -> Array:
        """The solution at all nodes. For the transpose, `right` is a row of a sampler, and the
        result holds the discounted time at each inner node and the chance of each exit."""
        result = self._solve(right, transposed)
        if self._restart is not None:
            pin, forth, back = self._restart
            with np.errstate(all="ignore"):
                result = result + result[pin] * (back if transposed else forth)
        return result


class Factors:
    """The grid's matrix plus a diagonal, with its rows scaled alike, and its LU factors."""

    def __init__(self, grid: Grid, diagonal: Array, entries: Entries | None = None) -> None:
        rows, columns, values = entries or grid.steady_entries
        count = grid.count
        self._scales = 1 / np.maximum(np.bincount(rows, np.abs(values), count) + diagonal, 1e-300)
        values, diagonal = values * self._scales[rows], diagonal * self._scales
        crowded = len(grid.lines) == 3 or all(len(line.widths) == 1 for line in grid.lines)
        self._dense = count <= _SMALL or (crowded and count <= _MOST_DENSE)
        if self._dense:
            flat = np.bincount(columns * count + rows, values, count * count)
            flat[:: count + 1] += diagonal
            self._matrix = matrix = flat.reshape(count, count).T
            self._lu = _patiently(count, lambda: lapack.dgetrf(matrix)[:2])
            return
        from scipy import sparse
        from scipy.sparse.linalg import splu

        places = (np.append(rows, np.arange(count)), np.append(columns, np.arange(count)))
        self._matrix = sparse.csc_array((np.append(values, diagonal), places), (count, count))
        options = {
            "permc_spec": "MMD_AT_PLUS_A",
            "diag_pivot_thresh": 1e-3,
            "options": {"SymmetricMode": True},
        }
        try:
            self._lu = _patiently(count, lambda: splu(self._matrix, **options))
        except RuntimeError:  # singular
            self._lu = None

    def solve(self, right: Array, transposed: bool) -> Array:
        right = right if transposed else self._scales * right
        if self._dense:
            result = lapack.dgetrs(*self._lu, right, transposed)[0]
        else:
            result = right * np.nan if self._lu is None else self._lu.solve(right, "NT"[transposed])
        return np.asarray((self._scales * result.T).T if transposed else result)

    def times(self, vector: Array, transposed: bool) -> Array:
        if transposed:
            return np.asarray((vector / self._scales) @ self._matrix)
        return np.asarray(self._matrix @ vector / self._scales)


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
