"""Densities on a grid, and their hp refinement in the L1 norm.

The transposed collocation matrix gives masses at the Gauss points, so a density is a mass over its
node's volume. The error is the integral of the absolute change from a grid of lower degree.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property

import numpy as np

from ...numerics.refinement import BestSoFar
from ...numerics.rules import gauss_rule, subdivided
from ...numerics.stencils import as_matrix
from ...support import Array
from ..collocation.grid import Grid, Problem
from ..geometry.charts import Condition
from ..geometry.mesh import Mesh
from .hp import Indicators, along, per_element, refine, tails
from .values import SHORT

DEFAULT_TOL = {1: 1e-6, 2: 1e-5, 3: 1e-3}
_SHOWN = {1: 600, 2: 60, 3: 20}  # points per axis
_SLIVER = {1: 1e-5, 2: 1e-2, 3: 0.1}
_WORST_ROWS = 8
# Mass that leaves the well of rest counts as error. More than this, or than tol, is refused: it is
# the loosest default tolerance, so a density that lacks less is still of use.
MOST_ASTRAY = 1e-3


class Densities:
    """From rows of masses at the nodes. `solver_error` is each row's algebraic error."""

    def __init__(self, grid: Grid, masses: Array, solver_error: Array) -> None:
        self.grid, self.solver_error = grid, solver_error
        self.masses = masses[:, grid.inner].reshape(len(masses), grid.grades, -1)
        chart = grid.chart
        self.volumes = (
            grid.nodes.weights
            * chart.volume(grid.nodes.coordinates)
            * chart.safe.volume(grid.nodes.points)
        )

    @cached_property
    def total(self) -> Array:
        """The density of the slow variables at the inner nodes, whatever the grade."""
        return np.asarray(self.masses.sum(axis=1) / self.volumes)

    def at(
        self,
        coordinates: Array,
        nodal: Array | None = None,
        weigh: Callable[[Array], Array] = np.asarray,
    ) -> Array:
        """The density at points of the chart, or other `nodal` rows there; zero off the mesh."""
        grid = self.grid
        low, high = np.array([line.breaks[[0, -1]] for line in grid.lines]).T
        slack = 1e-12 * np.maximum(np.abs(low), np.abs(high)) * np.isin(low, grid.chart.limits)
        inside = ((coordinates >= low - slack) & (coordinates <= high + slack)).all(axis=1)
        nodal = self.total if nodal is None else nodal
        found = np.zeros((len(nodal), len(coordinates)))
        for rows in np.array_split(np.flatnonzero(inside), 1 + len(coordinates) // 4096):
            if len(rows):
                columns, weights = grid.nodes.interpolation(coordinates[rows], True)
                matrix = as_matrix((columns, weigh(weights)), len(self.volumes))
                found[:, rows] = (matrix @ nodal.T).T
        return found

    def nearby(self, coordinates: Array, nodal: Array) -> Array:
        """Averages of `nodal` rows over the nodes near each point."""
        return self.at(coordinates, nodal, np.square)

    def rule(
        self, breaks: list[Array] | None = None, degree: int = 0
    ) -> tuple[Array, Array, Array]:
        """A finer rule of Gauss: its points in the chart and in the variables, and its weights."""
        chart, rules = self.grid.chart, []
        for axis, line in enumerate(self.grid.lines):
            own = line.breaks if breaks is None else breaks[axis]
            count = degree or max(line.degree + 2, -(-_SHOWN[chart.size] // len(line.widths)))
            pieces = 1 + count // 100
            rules.append(gauss_rule(subdivided(own, pieces), count // pieces))
        return chart.rule(rules)

    def distance(self, other: "Densities") -> Array:
        """Per row, the integral of the absolute difference from the densities on another grid."""
        gaps = (self.total - other.at(self.grid.nodes.coordinates)) * self.volumes
        return np.asarray(np.abs(gaps) @ ~self.slivers)

    @cached_property
    def slivers(self) -> Array:
        """The nodes of the thin elements by a wall. A density may be infinite on the wall, so there
        only the mass can be right; it is, if all the other elements are."""
        grid, found = self.grid, np.zeros(len(self.volumes), dtype=bool)
        for line, pair, column in zip(
            grid.lines, grid.chart.faces, grid.nodes.coordinates.T, strict=True
        ):
            for side, face in enumerate(pair):
                thin = line.widths[-side] < _SLIVER[grid.chart.size] * line.widths.sum()
                if (
                    thin
                    and face.condition in (Condition.REFLECTING, Condition.ABSORBING)
                    and not face.open
                ):
                    found |= np.abs(column - face.position) < line.widths[-side]
        return found


Change = Callable[[Densities, Densities], Array]


def solve_densities(
    problem: Problem,
    mesh: Mesh,
    solve: Callable[[Grid], Densities],
    tol: float,
    change: Change = Densities.distance,
    steady: bool = False,
) -> tuple[Densities, Densities, Array]:
    """The best pair of fine and coarse densities, and each row's error, as `change` measures it.

    Open faces reflect, so that the mass next to them shows whether they are far enough.
    `steady` says that the density is a stationary one.
    """
    faces = tuple(
        tuple(replace(face, condition=Condition.REFLECTING) if face.open else face for face in pair)
        for pair in mesh.faces
    )
    best = BestSoFar()
    kept: list[tuple[Densities, Densities, Array]] = []

    def assess(grid: Grid, fine: Densities, coarse: Densities) -> Indicators | None:
        masses = np.abs(fine.masses.sum(axis=1))
        movable = [x for x in mesh.open_faces() if not grid.mesh.ends_at_separatrix(*x)]
        last = {face: _in_last_elements(grid, masses, *face) for face in movable}
        error = change(fine, coarse) + fine.solver_error + sum(last.values())
        error = np.nan_to_num(error, nan=np.inf)
        if best.offer(error.max() / tol):
            kept[:] = [(fine, coarse, error)]
        if error.max() <= tol:
            return None
        volumes = per_element(grid, fine.volumes * ~fine.slivers, np.sum)
        scores = [
            [along(terms * volumes / tol, axis) for axis, terms in enumerate(tails(grid, row))]
            for row in fine.total[np.argsort(-error)[:_WORST_ROWS]]
        ]
        short = [face for face, mass in last.items() if not mass.max() < SHORT * tol]
        return Indicators(float(error.max() / tol), scores, short)

    refine(problem, replace(_graded(mesh), faces=faces), solve, assess)  # type: ignore[arg-type]
    fine, coarse, error = kept[0]
    for axis, side in mesh.open_faces():
        if fine.grid.mesh.ends_at_separatrix(axis, side):
            astray = _on_brink(fine, axis) if steady else change(fine, solve(_leaky(fine, axis)))
            if astray.max() > max(tol, MOST_ASTRAY):
                raise mesh.beyond_separatrix(axis)
            fine.solver_error, error = fine.solver_error + astray, error + astray
    if (perturbed := fine.grid.perturbed()) is not None:
        fine.solver_error = fine.solver_error + (moved := change(fine, solve(perturbed)))
        error = error + moved
    return fine, coarse, error


def _on_brink(densities: Densities, axis: int) -> Array:
    """The mass just under a separatrix, which stands for the stationary mass beyond it."""
    grid = densities.grid
    near = grid.nodes.coordinates[:, axis] > grid.mesh.brink(axis)[0]
    return np.asarray(np.abs(densities.masses.sum(axis=1)) @ near)


def _leaky(densities: Densities, axis: int) -> Grid:
    """The same grid, on which the paths that reach a separatrix are lost."""
    mesh = densities.grid.mesh
    low, high = mesh.faces[axis]
    pair = (low, replace(high, condition=Condition.ABSORBING))
    faces = (*mesh.faces[:axis], pair, *mesh.faces[axis + 1 :])
    return Grid(densities.grid.problem, replace(mesh, faces=faces))


def _graded(mesh: Mesh) -> Mesh:
    """With elements that shrink towards each wall at which the density is not smooth.

    There the density of the coordinate goes as the distance to the power `2 drift distance /
    diffusion`. That of an energy has one power less.
    """
    chart, rough = mesh.chart, []
    for axis, pair in enumerate(mesh.faces):
        for side, face in enumerate(pair):
            if face.condition is Condition.REFLECTING and not face.open and face is not chart.pole:
                gap = 1e-4 * np.array([mesh.end_element(axis, side)[1]])
                drift, diffusion = chart.along(mesh.through, axis, face.position + gap)
                with np.errstate(all="ignore"):
                    power = (2 * drift * gap / diffusion)[0]
                if power < 2 and abs(power - np.round(power)) > 0.02:
                    rough.append((axis, side))
    if rough and chart.pole is not None and not chart.pole.open:
        rough.append((0, 0))
    for axis, side in rough if chart.size < 3 else ():
        end, width = mesh.end_element(axis, side)
        sliver = _SLIVER[chart.size] * np.ptp(mesh.breaks[axis])
        count = np.ceil(np.log(abs(width) / sliver) / np.log(5))
        mesh = mesh.graded(axis, end, width / 5**count, width / 2, 5)
    return mesh


def _in_last_elements(grid: Grid, masses: Array, axis: int, side: int) -> Array:
    blocks = grid.nodes.by_element(masses).take(-side, 1 + 2 * axis)
    return np.asarray(blocks.reshape(len(masses), -1).sum(axis=1))
