"""hp refinement (Babuska and Suri 1994): the loop that every kind of answer shares.

Each round solves on one mesh with two degrees, whose difference is the error. Where the error is
widespread the degree is raised (p), and where it is local the elements are cut (h).
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple, TypeVar

import numpy as np

from ...support import Array, SolveError, progress
from ..collocation.grid import Grid, Problem
from ..geometry.charts import Condition
from ..geometry.mesh import Mesh

T = TypeVar("T")

_DEGREES = {1: (14, 20, 27), 2: (9, 12, 16, 21, 27), 3: (5, 7, 9, 12, 15)}
_FLAT_DEGREE = 3
_ANGULAR_SHARE = 0.75  # solutions vary less with the angles than with the radius
_LEVEL_AFTER_SPLIT = {1: 1, 2: 2, 3: 2}
# Together these hold a solve under about 1 GB.
MOST_UNKNOWNS = {1: 200_000, 2: 40_000, 3: 6_000}
_MOST_ENTRIES = 6e6
_MOST_ROUNDS = {1: 40, 2: 16, 3: 8}
_PATIENCE = {1: 8, 2: 4, 3: 3}  # rounds that may pass without progress
_MOST_FAILURES = 5  # rounds from the first on that give no number at all


class Indicators(NamedTuple):
    """Where a solution is not yet good enough."""

    excess: float  # its error over what is allowed
    scores: Sequence[Sequence[Array]]  # each element's share in that, for some rows and each axis
    short: Sequence[tuple[int, int]]  # the open faces that are cut off too soon


def refine(
    problem: Problem,
    mesh: Mesh,
    solve: Callable[[Grid], T],
    assess: Callable[[Grid, T, T], Indicators | None],
) -> None:
    """Solves until `assess(fine grid, fine, coarse)` gives None, or no grid promises more."""
    hp = HpRefinement(problem, mesh)
    coarse = solve(hp.grid(hp.level - 1))
    while True:
        grid, before = hp.grid(hp.level), hp.mesh
        fine = solve(grid)
        with np.errstate(all="ignore"):
            indicators = assess(grid, fine, coarse)
        if indicators is None or not hp.advance(indicators):
            return
        coarse = fine if hp.mesh is before else solve(hp.grid(hp.level - 1))


class HpRefinement:
    """Chooses each `mesh`, and the `level` of the higher of its two degrees."""

    def __init__(self, problem: Problem, mesh: Mesh) -> None:
        self._problem = problem
        self._size = problem.chart.size - len(problem.chart.flat)
        self.mesh = mesh
        self.level = 1
        self._history: list[float] = []
        self._blocked: set[tuple[int, int]] = set()
        if not self._affordable(mesh, 1):
            raise SolveError(
                f"This question needs a grid of more than {MOST_UNKNOWNS[self._size]} unknowns, "
                "which is the limit. Use simulate."
            )
        if self._size == 2 and all(len(x) == 2 for x in mesh.breaks) and self._affordable(mesh, 2):
            self.level = 2  # one element is cheap, and seldom good enough below this

    def _degrees(self, level: int) -> tuple[int, ...]:
        degree = _DEGREES[self._size][level]
        closed = (
            self.mesh.faces[-1][0].condition is Condition.REFLECTING and not self.mesh.open_faces()
        )
        share = _ANGULAR_SHARE if closed and not self._problem.chart.is_box else 1.0
        chart = self._problem.chart
        degrees = (degree, *[round(share * degree)] * (chart.size - 1))
        return tuple(_FLAT_DEGREE if a in chart.flat else own for a, own in enumerate(degrees))

    def grid(self, level: int) -> Grid:
        return Grid(self._problem, replace(self.mesh, degrees=self._degrees(level)))

    def _affordable(self, mesh: Mesh, level: int) -> bool:
        if level == len(_DEGREES[self._size]):
            return False
        sizes = np.array(self._degrees(level)) + 1
        elements = np.prod([len(breaks) - 1 for breaks in mesh.breaks])
        unknowns = elements * sizes.prod() * len(self._problem.grades)
        return bool(
            unknowns <= MOST_UNKNOWNS[self._size] and unknowns * sizes[:2].prod() <= _MOST_ENTRIES
        )

    def advance(self, indicators: Indicators) -> bool:
        """Moves on to the next pair of grids; False if none promises to be better."""
        excess, by_row, short = indicators
        # One round may blame a face for what is only a coarse grid.
        blocked = {face for face in short if self.mesh.ends_at_separatrix(*face)}
        for axis, _ in blocked & self._blocked:
            raise self.mesh.beyond_separatrix(axis)
        self._blocked = blocked
        scores = [np.max(axis, axis=0) for axis in zip(*by_row, strict=True)]
        self._history.append(excess)
        progress.report("Refining the grid")
        patience, history = _PATIENCE[self._size], self._history
        stalled = (
            len(history) > patience and not min(history[-patience:]) < min(history[:-patience]) / 2
        )
        hopeless = len(history) >= _MOST_FAILURES and not np.isfinite(history).any()
        if hopeless or len(history) >= _MOST_ROUNDS[self._size] or (stalled and not short):
            return False
        mesh = self.mesh
        for axis, side in short:
            mesh = mesh.extended(axis, side)
        grown = sum(map(len, mesh.breaks)) > sum(map(len, self.mesh.breaks))
        if short and not grown and stalled:
            return False
        marks = self._marks(scores, grown)
        marks = [x[: 0 if a in mesh.chart.flat else None] for a, x in enumerate(marks)]
        widespread = not grown and sum(map(np.sum, marks)) >= 0.3 * sum(map(len, marks))
        far_off = self._size == 1 and excess > 1e4  # more than a higher degree would mend
        choices = [(self.mesh, self.level + 1)] if widespread and not far_off else []
        for axis, marked in enumerate(marks):
            mesh = self._cut(mesh, axis, marked)
        level = min(self.level, _LEVEL_AFTER_SPLIT[self._size])
        choices += [(mesh, level), (self.mesh, self.level + 1), (mesh, 1)]
        for mesh, level in choices:
            if self._affordable(mesh, level):
                self.mesh, self.level = mesh, level
                return True
        return False

    def _marks(self, scores: Sequence[Array], grown: bool) -> list[Array]:
        scores = [np.nan_to_num(score, nan=1e300, posinf=1e300) for score in scores]
        worst = max(score.max() for score in scores)
        if grown:
            return [score > max(100.0, worst / 30) for score in scores]
        # A score above 1 breaks the tolerance alone. Those are marked, as far as they matter
        # beside the worst. If no element looks rough, the error comes from all of them; or, with
        # one variable, from a singular coefficient, which spoils the flux more than the solution.
        least = min(worst / 3, max(1.0, worst / 1e3))
        if worst <= 0.02:
            least = worst / 1e3 if self._size == 1 and worst else -1.0
        return [score > least for score in scores]

    def _cut(self, mesh: Mesh, axis: int, marked: Array) -> Mesh:
        """Halves, except beside a face, where solutions have layers and singular terms."""
        breaks, halved = self.mesh.breaks[axis], np.flatnonzero(marked)
        for side, face in enumerate(self.mesh.faces[axis] if len(marked) > 2 else ()):
            closed = not face.open and face.condition is not Condition.PERIODIC
            own, neighbour = (marked[-1], marked[-2]) if side else marked[:2]
            if closed and own and not neighbour:
                end, width = self.mesh.end_element(axis, side)
                mesh = mesh.graded(axis, end, width / 16, width / 2, 4)
                halved = halved[:-1] if side else halved[1:]
        return mesh.with_breaks(axis, breaks[halved] + np.diff(breaks)[halved] / 2)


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
