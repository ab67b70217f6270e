"""The backward operator by collocation at the Gauss points of a mesh of elements.

The equation holds at the inner nodes. The other nodes carry the boundary conditions, and equal
slopes between elements. Gauss points make the transposed operator a forward one: its unknowns are
the masses at the inner nodes, and it conserves their sum.
"""

from collections.abc import Iterator, Sequence
from copy import copy
from dataclasses import dataclass
from functools import cached_property, reduce
from itertools import combinations_with_replacement
from typing import Any, NamedTuple

import numpy as np

from ...averaging.averages import relative_error
from ...numerics.elements import Line
from ...numerics.rules import gauss_rule, tensor
from ...support.arrays import Array
from ..geometry.charts import Chart
from ..geometry.mesh import Mesh

_KEPT_STENCILS = 700
_DENSE_SAMPLER = 200_000
Stencil = tuple[Array, Array]  # columns and weights, a row for each node


class Entries(NamedTuple):
    """A sparse matrix. Entries at one place add up."""

    rows: Array
    columns: Array
    values: Array


def product(stencils: Sequence[Stencil], counts: Sequence[int]) -> Stencil:
    """Row by row, the tensor product of one stencil per axis."""
    columns, weights = stencils[0]
    for (more, factors), count in zip(stencils[1:], counts[1:], strict=True):
        columns = (columns[:, :, None] * count + more[:, None]).reshape(len(more), -1)
        weights = (weights[:, :, None] * factors[:, None]).reshape(len(more), -1)
    return columns, weights


def as_matrix(stencil: Stencil, width: int) -> Any:
    """A stencil as a matrix: dense if that is small."""
    columns, weights = stencil
    rows = np.arange(len(columns)).repeat(columns.shape[1])
    if len(columns) * width <= _DENSE_SAMPLER:
        flat = np.bincount(rows * width + columns.ravel(), weights.ravel(), len(columns) * width)
        return flat.reshape(-1, width)
    from scipy import sparse

    return sparse.csr_array((weights.ravel(), (rows, columns.ravel())), (len(columns), width))


@dataclass(frozen=True)
class Problem:
    """One equation per entry of `grades`, coupled by `rates`; None is the weighted equation."""

    chart: Chart
    grades: tuple[int | None, ...]
    rates: Array
    start_weights: Array


class Grid:
    """The unknowns are the values at all nodes, grade after grade."""

    def __init__(self, problem: Problem, mesh: Mesh) -> None:
        self.problem, self.mesh, self.chart = problem, mesh, problem.chart
        self._safe = problem.chart.safe
        self.lines = [
            Line(breaks, degree, faces[0].condition == "periodic")
            for breaks, degree, faces in zip(mesh.breaks, mesh.degrees, mesh.faces, strict=True)
        ]
        self.shape = tuple(line.count for line in self.lines)
        self.nodes, self.grades = int(np.prod(self.shape)), len(problem.grades)
        self.count = self.nodes * self.grades
        self._indices = np.indices(self.shape).reshape(len(self.shape), -1)
        on_break = self._indices % (np.array(mesh.degrees)[:, None] + 1) == 0
        self._inner = np.flatnonzero(~on_break.any(axis=0))
        self.inner = self._in_all_grades(self._inner)
        self.coordinates = self._coordinates(self._inner)
        self._stencils: dict[tuple[int, int, int], Stencil] = {}
        self._inner_stencils: dict[tuple[int, ...], Stencil] = {}
        self._frames: dict[tuple[int, ...], Array] = {}
        self.faces: dict[tuple[int, int], Array] = {}  # the nodes of those that absorb
        quiet = _quiet_grades(problem)
        kinds = {x: _joined(list(self._edge_rows(on_break, x))) for x in sorted({*quiet})[::-1]}
        self._conditions = [kinds[x] for x in quiet]
        for (axis, side), nodes in self.faces.items():
            if mesh.faces[axis][side].condition == "fail":
                self.faces[axis, side] = nodes[~np.array(quiet)[nodes // self.nodes]]

    def _in_all_grades(self, nodes: Array) -> Array:
        return (nodes + self.nodes * np.arange(self.grades)[:, None]).ravel()

    def _coordinates(self, nodes: Array) -> Array:
        pairs = zip(self.lines, self._indices[:, nodes], strict=True)
        return np.column_stack([line.nodes[index] for line, index in pairs])

    def _line_stencil(self, axis: int, order: int, side: int) -> Stencil:
        key = (axis, order, side)
        if key not in self._stencils:
            self._stencils[key] = self.lines[axis].derivative(order, side)
        return self._stencils[key]

    def _derivative(self, nodes: Array, axes: tuple[int, ...], side: int = 1) -> Stencil:
        if nodes is self._inner and self.nodes < _KEPT_STENCILS:
            if axes not in self._inner_stencils:
                self._inner_stencils[axes] = self._derivative(nodes.copy(), axes)
            return self._inner_stencils[axes]
        stencils = []
        for axis, index in enumerate(self._indices[:, nodes]):
            if axis in axes:
                columns, weights = self._line_stencil(axis, axes.count(axis), side)
                stencils.append((columns[index], weights[index]))
            else:
                stencils.append((index[:, None], np.ones((len(nodes), 1))))
        return product(stencils, self.shape)

    def _frame(self, axes: tuple[int, ...] = (), side: int = 1) -> Array:
        """The chart's base and span on the grid of the other coordinates, or a derivative."""
        key = (side, *axes)
        if key not in self._frames:
            if axes:
                others = np.arange(self.nodes // self.shape[0])
                columns, weights = self._derivative(others, axes, side)
                values = self._frame()
                found = np.einsum("km,kmij->kij", weights, values[columns] - values[:, None])
            else:
                found = self.chart.frame(tensor([line.nodes for line in self.lines[1:]]))
            self._frames[key] = found
        return self._frames[key]

    def _map(self, nodes: Array, axes: tuple[int, ...] = (), side: int = 1) -> Array:
        """u at the nodes of a ruled chart, or its derivative along `axes`."""
        first, others = np.divmod(nodes, self.nodes // self.shape[0])
        base, span = self._frame(tuple(a for a in axes if a), side)[others].transpose(1, 0, 2)
        return span if 0 in axes else base + self.lines[0].nodes[first, None] * span

    def _jacobian(self, nodes: Array, side: int = 1) -> Array:
        return np.stack([self._map(nodes, (a,), side) for a in range(len(self.shape))], axis=-1)

    def _slope(self, nodes: Array, axis: int, side: int, sign: float) -> Iterator[Entries]:
        """The derivative across a break, along its normal in u."""
        if self.chart.is_box or axis == 0:
            yield _entries(nodes, self._derivative(nodes, (axis,), side), np.full(len(nodes), sign))
            return
        scales = np.abs(self._map(self._inner) - self._map(self._inner[:1])).max(axis=0)
        inverse = np.linalg.inv(
            self._jacobian(nodes, side) / scales[:, None] + self._at_pole(nodes)
        )
        metric = (inverse @ inverse[:, axis, :, None])[..., 0]
        for other, weights in enumerate((metric / np.sqrt(metric[:, axis, None])).T):
            yield _entries(nodes, self._derivative(nodes, (other,), side), sign * weights)

    def _at_pole(self, nodes: Array) -> Array:
        """Stands in for the first angle's column of the Jacobian, where three axes leave none."""
        column = np.zeros((len(nodes), *[len(self.shape)] * 2))
        if len(self.shape) == 3:
            lost = (
                np.abs(self._map(nodes, (1,))).max(axis=1) < 1e-9 * np.abs(self._map(nodes)).max()
            )
            angle = self._coordinates(nodes[lost])[:, 1]
            column[lost, 0, 1], column[lost, 1, 1] = -np.sin(angle), np.cos(angle)
        return column

    def _no_condition(self, nodes: Array, axis: int, side: int) -> Entries:
        """Lowers the degree of the last element by one, which leaves its end free."""
        columns, weights = self.lines[axis].highest_term(side)
        stride = int(np.prod(self.shape[axis + 1 :]))
        offsets = (columns - side * (self.shape[axis] - 1)) * stride
        return _entries(nodes, (nodes[:, None] + offsets, weights[None]), np.ones(len(nodes)))

    def _edge_rows(self, on_break: Array, quiet: bool) -> Iterator[Entries]:
        """A node on several breaks takes the first condition that claims it."""
        free = np.ones(self.nodes, dtype=bool)

        def claim(where: Array) -> Array:
            nodes = np.flatnonzero(where & free)
            free[nodes] = False
            return nodes

        order = [0, *range(len(self.shape) - 1, 0, -1)]
        sides = [(axis, side, self.mesh.faces[axis][side]) for axis in order for side in (0, 1)]
        for condition in ("fail", "trap"):
            for axis, side, _ in (x for x in sides if x[2].condition == condition):
                nodes = claim(self._indices[axis] == side * (self.shape[axis] - 1))
                self.faces[axis, side] = self._in_all_grades(nodes)
                if quiet and condition == "fail":
                    yield self._no_condition(nodes, axis, side)
                else:
                    yield Entries(nodes, nodes, np.ones(len(nodes)))
        for axis, side, face in sides:
            if face.condition in ("wall", "free"):
                nodes = claim(self._indices[axis] == side * (self.shape[axis] - 1))
                if face.condition == "wall" and face.open:  # far out, follow the barrier
                    stencil = self._derivative(nodes, (axis,), 1 - side)
                    yield _entries(nodes, stencil, np.ones(len(nodes)))
                elif face.condition == "wall":
                    yield from self._slope(nodes, axis, 1 - side, 1.0)
                else:
                    yield self._no_condition(nodes, axis, side)
            if side == 1 and len(nodes := claim(on_break[axis])):
                yield from self._slope(nodes, axis, 0, 1.0)
                yield from self._slope(nodes, axis, 1, -1.0)

    @cached_property
    def points(self) -> Array:
        """u at the inner nodes."""
        return self.coordinates if self.chart.is_box else self._map(self._inner)

    @cached_property
    def weights(self) -> Array:
        """Gauss's weights at the inner nodes, in the chart's coordinates."""
        rules = [gauss_rule(line.breaks, line.degree)[1] for line in self.lines]
        return np.asarray(reduce(np.multiply.outer, rules).ravel())

    def coefficients(self, grade: int | None, time: float = 0.0) -> tuple[Array, Array]:
        """The drift and the diffusion of the chart's coordinates at the inner nodes."""
        drift, diffusion = self._safe.checked_coefficients(self.points, grade, time)
        if self.chart.is_box:
            return drift, diffusion
        inverse = np.linalg.inv(self._jacobian(self._inner))
        diffusion = inverse @ diffusion @ inverse.transpose(0, 2, 1)
        for a, b in combinations_with_replacement(range(len(self.shape)), 2):
            if b:
                weight = diffusion[:, a, b, None] * (0.5 if a == b else 1.0)
                drift = drift - weight * self._map(self._inner, (a, b))
        return (inverse @ drift[..., None])[..., 0], diffusion

    def entries(self, time: float = 0.0) -> Entries:
        """Minus the operator in the rows of the inner nodes, and the conditions in the others."""
        inner, parts = self._inner, []
        for number, grade in enumerate(self.problem.grades):
            drift, diffusion = self.coefficients(grade, time)
            own = [self._conditions[number]]
            for a, b in combinations_with_replacement(range(len(self.shape)), 2):
                weight = diffusion[:, a, b]
                if a == b:
                    columns, second = self._derivative(inner, (a, a))
                    first = self._derivative(inner, (a,))[1]
                    weights = second * (weight[:, None] / 2) + first * drift[:, a, None]
                    own.append(_entries(inner, (columns, weights), -np.ones(len(inner))))
                elif (weight**2 > 1e-22 * diffusion[:, a, a] * diffusion[:, b, b]).any():
                    own.append(_entries(inner, self._derivative(inner, (a, b)), -weight))
            offset = number * self.nodes
            parts += [
                Entries(x.rows + offset, x.columns + offset, x.values) if offset else x for x in own
            ]
        for origin, target in np.argwhere(self.problem.rates):
            rates = np.full(len(inner), -self.problem.rates[origin, target])
            parts.append(Entries(inner + origin * self.nodes, inner + target * self.nodes, rates))
        return _joined(parts)

    @cached_property
    def steady_entries(self) -> Entries:
        """`entries` of a model that does not change with time."""
        return self.entries()

    def indicator(self, *conditions: str) -> Array:
        """1 at the nodes of the faces with these conditions, else 0."""
        result = np.zeros(self.count)
        for (axis, side), nodes in self.faces.items():
            result[nodes] = self.mesh.faces[axis][side].condition in conditions
        return result

    def locate(self, u: Array) -> Array:
        """The chart's coordinates of many points, by the grid's own picture of the barrier."""

        def frames(others: Array) -> Array:
            pairs = zip(self.lines[1:], others.T, strict=True)
            stencil = product([line.interpolation(x) for line, x in pairs], self.shape[1:])
            known = self._frame()
            found = as_matrix(stencil, len(known)) @ known.reshape(len(known), -1)
            return np.asarray(found.reshape(-1, *known.shape[1:]).transpose(1, 0, 2))

        return self.chart.locate(u, frames)

    def shifted(self) -> "Grid | None":
        """This grid with coefficients that are off by their quadrature's error, if that counts."""
        safe = self.chart.safe
        if not safe.system.facts.get("named"):
            return None
        if relative_error(safe.system, safe.to_variables(self.points)) < 1e-10:
            return None
        grid = Grid(self.problem, self.mesh)
        grid._safe = copy(safe)
        grid._safe.system = safe.system.shifted()
        return grid

    def interpolation(self, coordinates: Array, inner: bool = False) -> Stencil:
        """The stencil of the values in one grade at points, from all nodes or the inner ones."""
        pairs = zip(self.lines, coordinates.T, strict=True)
        counts = [len(line.inner) for line in self.lines] if inner else self.shape
        return product([line.interpolation(x, inner) for line, x in pairs], counts)

    def sampler(self, coordinates: Array) -> Any:
        """The matrix that takes the unknowns to the solution at points, averaged over grades."""
        columns, weights = self.interpolation(coordinates)
        shares = self.problem.start_weights
        columns = np.hstack([columns + grade * self.nodes for grade in range(self.grades)])
        return as_matrix((columns, np.hstack([share * weights for share in shares])), self.count)

    def by_element(self, values: Array) -> Array:
        """Values at the inner nodes, indexed by grade, then by element and node on each axis."""
        sizes = [n for line in self.lines for n in (len(line.widths), line.degree)]
        return values.reshape(-1, *sizes)


def _quiet_grades(problem: Problem) -> list[bool]:
    """The grades without noise, in which the energy only falls, so that no path fails."""
    chart = problem.chart
    if len(problem.grades) == 1 or chart.safe.system.facts["slow"]["time_dependent"]:
        return [False] * len(problem.grades)
    if "quiet" not in chart.kept:
        outward = not any(pair[0].condition == "fail" for pair in chart.faces)
        point = chart.inner_point()
        point[0] = chart.limits[0, 1] if np.isfinite(chart.limits[0, 1]) else point[0]
        each = [chart.safe.coefficients(chart.points(point[None]), u) for u in problem.grades]
        chart.kept["quiet"] = [bool(outward and not b.any() and (a <= 0).all()) for a, b in each]
    return list(chart.kept["quiet"])


def grid_for(problem: Problem, mesh: Mesh) -> Grid:
    """A new grid. That of a whole chart in one element shares its geometry with earlier ones."""
    if mesh.open_faces() or any(len(breaks) > 2 for breaks in mesh.breaks):
        return Grid(problem, mesh)
    key = ("grid", mesh.degrees, len(problem.grades))
    if key not in problem.chart.kept:
        problem.chart.kept[key] = Grid(problem, mesh)
    grid: Grid = copy(problem.chart.kept[key])
    grid.problem, grid.mesh = problem, mesh
    return grid


def _entries(nodes: Array, stencil: Stencil, factors: Array) -> Entries:
    columns, weights = stencil
    values = weights * factors[:, None]
    return Entries(nodes.repeat(columns.shape[1]), columns.ravel(), values.ravel())


def _joined(parts: Sequence[Entries]) -> Entries:
    return Entries(*map(np.concatenate, zip(*parts, strict=True)))
