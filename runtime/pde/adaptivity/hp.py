"""Finer and finer pairs of grids, each refined where the last one was rough."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Generic, TypeVar

import numpy as np

from ...support import progress
from ...support.arrays import Array
from ...support.errors import SolveError
from ..collocation.grid import Grid, Problem
from ..geometry.charts import Condition
from ..geometry.mesh import Mesh

T = TypeVar("T")

_DEGREES = {1: (14, 20, 27), 2: (9, 12, 16, 21, 27), 3: (5, 7, 9, 12, 15)}
_FLAT_DEGREE = 3
_ANGULAR_SHARE = 0.75  # solutions vary less with the angles than with the radius
_LEVEL_AFTER_SPLIT = {1: 1, 2: 2, 3: 2}
# Together these hold a solve under about 1 GB.
MOST_UNKNOWNS = {1: 40_000, 2: 40_000, 3: 6_000}
_MOST_ENTRIES = 6e6
_MOST_ROUNDS = {1: 40, 2: 16, 3: 8}
_PATIENCE = {1: 8, 2: 4, 3: 3}  # rounds that may pass without progress


class HpRefinement(Generic[T]):
    """`coarse` and `fine` are what `solve` gives on one mesh with two degrees."""

    def __init__(self, problem: Problem, mesh: Mesh, solve: Callable[[Grid], T]) -> None:
        self._problem, self._solve, self._size = (
            problem,
            solve,
            problem.chart.size - len(problem.chart.flat),
        )
        self._mesh, self._level = mesh, 1
        self._history: list[float] = []
        if not self._affordable(mesh, 1):
            raise SolveError(
                f"This request needs a grid of more than {MOST_UNKNOWNS[self._size]} unknowns, "
                "which is the limit. Use simulate."
            )
        if self._size == 2 and all(len(x) == 2 for x in mesh.breaks) and self._affordable(mesh, 2):
            self._level = 2  # one element is cheap, and seldom good enough below this
        self.coarse = solve(self._grid(self._level - 1))
        self.grid = self._grid(self._level)
        self.fine = solve(self.grid)

    def _degrees(self, level: int) -> tuple[int, ...]:
        degree = _DEGREES[self._size][level]
        closed = (
            self._mesh.faces[-1][0].condition is Condition.REFLECTING
            and not self._mesh.open_faces()
        )
        share = _ANGULAR_SHARE if closed and not self._problem.chart.is_box else 1.0
        chart = self._problem.chart
        degrees = (degree, *[round(share * degree)] * (chart.size - 1))
        return tuple(_FLAT_DEGREE if a in chart.flat else own for a, own in enumerate(degrees))

    def _grid(self, level: int) -> Grid:
        return Grid(self._problem, replace(self._mesh, degrees=self._degrees(level)))

    def _affordable(self, mesh: Mesh, level: int) -> bool:
        if level == len(_DEGREES[self._size]):
            return False
        sizes = np.array(self._degrees(level)) + 1
        elements = np.prod([len(breaks) - 1 for breaks in mesh.breaks])
        unknowns = elements * sizes.prod() * len(self._problem.grades)
        return bool(
            unknowns <= MOST_UNKNOWNS[self._size] and unknowns * sizes[:2].prod() <= _MOST_ENTRIES
        )

    def refine(
        self, excess: float, scores: Sequence[Array], short: Sequence[tuple[int, int]] = ()
    ) -> bool:
        """Solves on the next pair; False if there is none that promises to be better.

        `excess` is the error over what is allowed, `scores` estimate each element's share in it
        along each axis, and `short` lists the open faces that are cut off too soon.
        """
        self._history.append(excess)
        progress.report("Refining the grid")
        patience, history = _PATIENCE[self._size], self._history
        stalled = (
            len(history) > patience and not min(history[-patience:]) < min(history[:-patience]) / 2
        )
        if len(history) >= _MOST_ROUNDS[self._size] or (stalled and not short):
            return False
        mesh = self._mesh
        for axis, side in short:
            mesh = mesh.extended(axis, side)
        grown = sum(map(len, mesh.breaks)) > sum(map(len, self._mesh.breaks))
        if short and not grown and stalled:
            return False
        marks = self._marks(scores, grown)
        marks = [x[: 0 if a in mesh.chart.flat else None] for a, x in enumerate(marks)]
        widespread = not grown and sum(map(np.sum, marks)) >= 0.3 * sum(map(len, marks))
        far_off = self._size == 1 and excess > 1e4  # more than a higher degree would mend
        choices = [(self._mesh, self._level + 1)] if widespread and not far_off else []
        for axis, marked in enumerate(marks):
            mesh = mesh.with_breaks(axis, self._cuts(axis, marked))
        level = min(self._level, _LEVEL_AFTER_SPLIT[self._size])
        choices += [(mesh, level), (self._mesh, self._level + 1), (mesh, 1)]
        for mesh, level in choices:
            if self._affordable(mesh, level):
                same = mesh is self._mesh
                self._mesh, self._level = mesh, level
                self.coarse = self.fine if same else self._solve(self._grid(level - 1))
                self.grid = self._grid(level)
                self.fine = self._solve(self.grid)
                return True
        return False

    def _marks(self, scores: Sequence[Array], grown: bool) -> list[Array]:
        scores = [np.nan_to_num(score, nan=1e300, posinf=1e300) for score in scores]
        worst = max(score.max() for score in scores)
        if grown:
            return [score > max(100.0, worst / 30) for score in scores]
        # If no element looks rough, the error comes from all of them.
        least = min(worst / 3, max(1.0, worst / 1e3)) if worst > 0.02 else -1.0
        return [score > least for score in scores]

    def _cuts(self, axis: int, marked: Array) -> list[float]:
        """Halves, except beside a face, where solutions have layers and singular terms."""
        breaks, faces = self._mesh.breaks[axis], self._mesh.faces[axis]
        widths, cuts = np.diff(breaks), []
        for k in np.flatnonzero(marked):
            shares = [0.5]
            for side, neighbour in ((0, 1), (1, -2)):
                closed = not faces[side].open and faces[side].condition is not Condition.PERIODIC
                if (
                    closed
                    and len(widths) > 2
                    and k == side * (len(widths) - 1)
                    and not marked[neighbour]
                ):
                    shares = [abs(side - share) for share in (0.25, 0.0625)]
            cuts += [breaks[k] + share * widths[k] for share in shares]
        return cuts


def per_element(grid: Grid, values: Array, reduce: Callable[..., Array] = np.max) -> Array:
    """Values at the inner nodes, reduced over the grades and the nodes of each element."""
    blocks = grid.nodes.by_element(values)
    return reduce(blocks, axis=tuple(range(0, blocks.ndim, 2)))


def tails(grid: Grid, values: Array) -> list[Array]:
    """Per axis, the size of each element's highest terms along it."""
    blocks, found = grid.nodes.by_element(values), []
    for axis, line in enumerate(grid.lines):
        terms = np.moveaxis(
            np.moveaxis(blocks, 2 + 2 * axis, -1) @ line.element.tail.T, -1, 2 + 2 * axis
        )
        found.append(np.abs(terms).max(axis=tuple(range(0, blocks.ndim, 2))))
    return found


def along(scores: Array, axis: int) -> Array:
    """The highest score in each slice of elements across an axis."""
    return np.moveaxis(scores, axis, 0).reshape(scores.shape[axis], -1).max(axis=1)
