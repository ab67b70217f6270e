"""Initial conditions as linear functionals of a backward solution u.

A start at a point reads `u(x)`, and one with a density p reads `integral u p` (Roozen 5.17).
"""

from abc import ABC, abstractmethod
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ...numerics.refinement import with_neighbours
from ...numerics.roots import first_change
from ...numerics.rules import gauss_rule, tensor
from ...process.distributions import Independent, Law
from ...support import Array
from ..geometry.charts import Chart, Condition
from ..geometry.first_mesh import first_mesh
from ..geometry.mesh import Mesh
from .grid import Grid, Problem

_FEW = 8
_CHUNK = 4096


class InitialCondition(ABC):
    """`cover` holds points of the chart that a mesh must reach."""

    cover: Array
    count = 1  # of starts

    def mesh(self, chart: Chart, shift: float, outgoing: bool = False) -> Mesh:
        """A first mesh for paths that roam for about the time `1 / shift`."""
        return first_mesh(chart, self.cover, shift, outgoing)

    def own_error(self, mean: Any) -> Any:
        """What the start's own error adds to that of a probability."""
        return 0.0

    def outside(self, problem: Problem) -> tuple[float, float]:
        """The mass that has failed at time zero, and its error."""
        return 0.0, 0.0

    @abstractmethod
    def load(self, grid: Grid) -> tuple[Any, Array]:
        """The matrix from the unknowns to a value per start, and the mass that starts outside."""


class Points(InitialCondition):
    """Points inside the chart. A few of them get `neighbours`, whose errors count too."""

    def __init__(self, coordinates: Array, neighbours: bool = True) -> None:
        self.cover = self._all = coordinates
        self.count = len(coordinates)
        self._neighbours = neighbours and self.count <= _FEW

    def mesh(self, chart: Chart, shift: float, outgoing: bool = False) -> Mesh:
        mesh = super().mesh(chart, shift, outgoing)
        if self._neighbours:
            inner = np.empty_like(self.cover)  # a point of each one's element
            for axis, breaks in enumerate(mesh.breaks):
                at = np.searchsorted(breaks[1:-1], self.cover[:, axis])
                inner[:, axis] = 0.6 * breaks[at] + 0.4 * breaks[at + 1]
            self._all = with_neighbours(self.cover, inner)
        return mesh

    def load(self, grid: Grid) -> tuple[Any, Array]:
        return grid.sampler(self._all), np.zeros(len(self._all))


class Distributed(InitialCondition):
    """One start that is drawn from a law."""

    def __init__(self, chart: Chart, law: Law) -> None:
        self._law, safe = law, chart.safe
        corners = safe.to_chart(tensor(list(law.extremes().T)))
        low, high = chart.limits.T.copy()
        opened = chart.opened
        if not opened.any():
            self.cover = np.array([low, high])
            return
        self.cover = np.clip(chart.locate(corners), low, high)
        for axis, side in np.argwhere(opened & np.isfinite(chart.limits)):
            limit, column = chart.limits[axis, side], self.cover[:, axis]
            gap = max(1e-10 * np.abs(column - limit).max(), 1e-8 * abs(limit), 1e-30)
            column[np.abs(column - limit) < gap] = limit + (1 - 2 * side) * gap

    def outside(self, problem: Problem) -> tuple[float, float]:
        mesh = self.mesh(problem.chart, 0.0)
        degrees = (12, 16) if problem.chart.size < 3 else (6, 8)
        grids = (Grid(problem, replace(mesh, degrees=(n,) * problem.chart.size)) for n in degrees)
        rough, mass = (float(self.load(grid)[1][0]) for grid in grids)
        return min(max(mass, 0.0), 1.0), 2 * abs(mass - rough) + self.own_error(mass)

    def own_error(self, mean: Any) -> Any:
        return self._law.error * np.abs(mean) ** (self.cover.shape[1] == 1)

    def load(self, grid: Grid) -> tuple[Any, Array]:
        chart, law, degree = grid.chart, self._law, grid.lines[0].degree
        edges = [np.empty(0)] * chart.size
        if chart.is_box:
            pairs = zip(chart.safe.coordinates, grid.lines, strict=True)
            edges = [coordinate.value(line.breaks) for coordinate, line in pairs]
        row, outside = self._by_rule(grid, *law.rule(edges, degree))
        if not chart.is_box and outside > 1e-9:
            # The law meets a curved barrier, which its own rule cannot follow.
            if chart.size == 2 and isinstance(law, Independent):
                outline = _outline(grid)
                rule = law.nested_rule(partial(_crossings, grid, outline), outline[1], degree)
                row, outside = self._by_rule(grid, *rule)
            elif law.smooth:
                exact, beyond = self._by_density(grid)
                row, outside = (exact, beyond) if abs(beyond - outside) < 0.05 else (row, outside)
        return row[None], np.array([outside])

    def _by_rule(self, grid: Grid, points: Array, weights: Array) -> tuple[Array, float]:
        weights, (coordinates, inside) = self._by_grade(grid, weights), _located(grid, points)
        row = _gathered(grid, coordinates[inside], weights[:, inside])
        return row, float(weights[:, ~inside].sum())

    def _by_density(self, grid: Grid) -> tuple[Array, float]:
        chart, share = grid.chart, 3 if len(grid.lines) == 2 else 2
        rules = (gauss_rule(line.breaks, share * line.degree) for line in grid.lines)
        coordinates, points, weights = chart.rule(rules)
        weights = self._by_grade(grid, self._law.density(points)) * weights
        return _gathered(grid, coordinates, weights), float(1 - weights.sum())

    @staticmethod
    def _by_grade(grid: Grid, weights: Array) -> Array:
        return weights if len(weights) > 1 else grid.problem.start_weights[:, None] * weights


def _gathered(grid: Grid, coordinates: Array, weights: Array) -> Array:
    """The row of the sum of a solution's values at points, with a row of weights per grade."""
    row = np.zeros((grid.grades, grid.nodes.count))
    for first in range(0, len(coordinates), _CHUNK):
        chunk = np.s_[first : first + _CHUNK]
        columns, factors = grid.nodes.interpolation(coordinates[chunk])
        for own, share in zip(row, weights[:, chunk], strict=True):
            own += np.bincount(
                columns.ravel(), (share[:, None] * factors).ravel(), grid.nodes.count
            )
    return row.ravel()


def _located(grid: Grid, points: Array) -> tuple[Array, Array]:
    """The chart's coordinates of slow variables in rows, and whether each point is safe."""
    u = grid.chart.safe.to_chart(points)
    coordinates = grid.nodes.locate(u)
    inside = ~grid.chart.beyond(coordinates) & (grid.chart.safe.margins(u) > 0).all(axis=1)
    return coordinates, inside


def _outline(grid: Grid) -> Array:
    """The least and the greatest value of each variable (row) on the mesh."""
    first, second = grid.lines
    places = np.union1d(second.breaks, np.linspace(second.breaks[0], second.breaks[-1], 129))
    chart = grid.chart
    points = chart.safe.to_variables(chart.points(tensor([first.breaks[[0, -1]], places])))
    return np.column_stack([points.min(axis=0), points.max(axis=0)])


def _crossings(grid: Grid, outline: Array, axis: int, others: Array) -> Array:
    """On the line along an axis at each of `others`, the first and the last barrier."""

    def inside(values: Array) -> Array:
        both = np.broadcast_arrays(values, others[:, None])[:: 1 - 2 * axis]
        return _located(grid, np.stack(both, -1).reshape(-1, 2))[1].reshape(len(others), -1)

    low, high = outline[axis]
    places = np.linspace(low - 1e-3 * (high - low), high + 1e-3 * (high - low), 65)
    safe = inside(places[None])
    changes = np.diff(safe, axis=1)
    steps = np.column_stack([changes.argmax(axis=1), 63 - changes[:, ::-1].argmax(axis=1)])
    before = np.take_along_axis(safe, steps, 1)

    def changed(values: Array) -> Array:
        return (inside(values.reshape(steps.shape)) != before).reshape(-1, 1)

    ends = first_change(changed, places[steps].ravel(), places[steps + 1].ravel(), 2e-8, 2)
    return np.mean(ends, axis=0).reshape(steps.shape)


def roaming_time(problem: Problem, initial: InitialCondition) -> float:
    """About the time in which paths cross the region around the start."""
    mesh = initial.mesh(problem.chart, 0.0)
    breaks, middle = mesh.breaks[0], initial.cover[:, 0].mean()
    barriers = [face.position for face in mesh.faces[0] if face.condition is Condition.FAILURE]
    far = max(barriers or breaks[[0, -1]], key=lambda x: abs(x - middle))
    drift, diffusion = problem.chart.along(mesh.through, 0, np.array([(far + middle) / 2]))
    rate = diffusion[0] / (far - middle) ** 2 + abs(drift[0] / (far - middle))
    return float(0.3 / rate) if 0 < rate < np.inf else 1.0
