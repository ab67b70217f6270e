"""The resolvent: solves `(s - L) x = f` and its adjoint, with metastable wells deflated.

The deflation is a low-rank update by Woodbury's formula (Hager 1989).
"""

from collections.abc import Callable
from functools import cached_property
from types import SimpleNamespace
from typing import Any

import numpy as np
import scipy
from scipy.linalg import lapack

from ...numerics.linear import mean_visits
from ...numerics.stencils import Entries
from ...support import Array
from ...support.keeper import Kept
from ..geometry.charts import Condition
from .grid import Grid

_SMALL = 200
_MOST_DENSE = 6000
_QUICK = 1200  # unknowns that are factorised too fast to need interrupting
_LOST_MASS = {1: 1e-11, 2: 3e-8, 3: 3e-8}
_LONG = 100
_MOST_WELLS = 32
_DEEP = 1e6  # the returns to a node from which on round-off counts


class Resolvent:
    """Right-hand sides hold f at the inner nodes, and the boundary values at absorbing ones.

    If paths leave a well at a rate near round-off, elimination loses that rate. Then paths are also
    stopped at the node that they visit most in each such well, which gives a harmless matrix, and
    restarted there by Woodbury's formula. That takes the chances of leaving, or of reaching another
    well, between two such visits, which are solved for as such and never found by subtraction.
    """

    def __init__(self, grid: Grid, shift: float) -> None:
        # Whether to take a step of iterative refinement, for the relative accuracy of tiny entries.
        self.iterative = any(len(line.widths) > 1 for line in grid.lines)
        leaving = shift * grid.mass + grid.failing + grid.indicator(Condition.ABSORBING)
        self._restart: tuple[Array, Array, Array] | None = None
        self.cycle = np.zeros(grid.count)  # the time at each node between two visits
        if leaving.any():
            self._factors = Factors(grid, shift * grid.mass)
            if self._conserves(grid, leaving):
                return
        stop = self._stop_in_wells(grid, shift, leaving)
        pins = np.flatnonzero(stop)
        each = [stop * (np.arange(grid.count) == pin) for pin in pins]
        forth, back = (np.array([self._solve(x, way) for x in each]) for way in (False, True))
        with np.errstate(all="ignore"):
            visits, shares = mean_visits(forth[:, pins].T, self._solve(leaving, False)[pins])
            back = back / stop[pins, None]
            self.cycle = stop[pins[-1]] * shares @ back * grid.mass
            self._restart = pins, visits.T @ forth, stop[pins, None] * visits @ back

    def _conserves(self, grid: Grid, leaving: Array) -> bool:
        """Whether the chance of ending somehow comes out as 1."""
        periodic = any(face.far_means for face in grid.chart.faces[0])
        # Round-off grows as the square of a long mesh's length, with no well to blame.
        allowed = _LOST_MASS[len(grid.lines)] * (
            len(grid.lines[0].widths) ** 2 / _LONG if periodic else 1
        )
        return bool(np.abs(self._solve(leaving, False) - 1).max() < allowed)

    def _stop_in_wells(self, grid: Grid, shift: float, leaving: Array) -> Array:
        """The rate at which paths are stopped at each node. Factorises the matrix with it."""
        rows, columns, values = grid.steady_entries
        own = rows == columns
        rate = np.abs(np.bincount(rows[own], values[own], grid.count)) * grid.mass
        least = max(shift, 1e-7 * rate[rate > 0].min() if rate.any() else 1.0)
        stop = np.zeros(grid.count)
        for _ in range(_MOST_WELLS):
            gentle, times = Factors(grid, least * grid.mass + stop), grid.mass
            for _ in range(3):
                times = gentle.solve(times / np.abs(times).max(), True) * grid.mass
            pin = int(np.argmax(np.abs(times) * np.sqrt(rate)))
            if stop.any() and (stop[pin] or not abs(times[pin]) * rate[pin] > _DEEP):
                break
            stop[pin] = rate[pin] or 1.0
            self._factors = Factors(grid, shift * grid.mass + stop)
            if self._conserves(grid, leaving + stop):
                break
        return stop

    def _solve(self, right: Array, transposed: bool) -> Array:
        result = self._factors.solve(right, transposed)
        if not self.iterative:
            return result
        with np.errstate(all="ignore"):
            residual = right - self._factors.times(result, transposed)
            return result + self._factors.solve(residual, transposed)

    def solve(self, right: Array, transposed: bool = False) -> Array:
        """The solution at all nodes. For the transpose, `right` is a row of a sampler, and the
        result holds the discounted time at each inner node and the chance of each exit."""
        result = self._solve(right, transposed)
        if self._restart is not None:
            pins, forth, back = self._restart
            with np.errstate(all="ignore"):
                result = result + result[pins] @ (back if transposed else forth)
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
        places = (np.append(rows, np.arange(count)), np.append(columns, np.arange(count)))
        self._entries = np.append(values, diagonal), places
        if self._dense:
            flat = np.bincount(places[1] * count + places[0], self._entries[0], count * count)
            matrix = flat.reshape(count, count).T
            self._lu = _interruptibly(count, lambda: lapack.dgetrf(matrix, overwrite_a=True)[:2])
            return
        options = {
            "permc_spec": "MMD_AT_PLUS_A",
            "diag_pivot_thresh": 1e-3,
            "options": {"SymmetricMode": True},
        }
        try:
            self._lu = _interruptibly(
                count, lambda: scipy.sparse.linalg.splu(self._matrix, **options)
            )
        except RuntimeError:  # singular
            self._lu = None

    @cached_property
    def _matrix(self) -> Any:
        shape = (len(self._scales),) * 2
        return (scipy.sparse.coo_array if self._dense else scipy.sparse.csc_array)(
            self._entries, shape
        )

    def solve(self, right: Array, transposed: bool) -> Array:
        right = right if transposed else self._scales * right
        if self._dense:
            result = lapack.dgetrs(*self._lu.value, right, transposed)[0]
        elif self._lu is None:
            result = right * np.nan
        else:
            result = self._lu.value.solve(right, "NT"[transposed])
        return np.asarray((self._scales * result.T).T if transposed else result)

    def times(self, vector: Array, transposed: bool) -> Array:
        if transposed:
            return np.asarray((vector / self._scales) @ self._matrix)
        return np.asarray(self._matrix @ vector / self._scales)


def _interruptibly(count: int, factorise: Callable[[], Any]) -> Any:
    """An object whose `value` is the factors."""
    return SimpleNamespace(value=factorise()) if count <= _QUICK else Kept(factorise)
