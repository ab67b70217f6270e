"""The nodes of a mesh, with their derivatives, boundary conditions and map from the chart.

Each element has its Gauss points, which are the inner nodes, and nodes on its edges. Those carry
the boundary conditions, and equal slopes between elements.
"""

import math
from collections.abc import Iterator
from functools import cached_property
from itertools import combinations_with_replacement

import numpy as np

from ...numerics.elements import Line
from ...numerics.rules import gauss_rule, tensor, tensor_rule
from ...numerics.stencils import (
    Entries,
    Stencil,
    as_matrix,
    joined,
    stencil_entries,
    tensor_stencil,
)
from ...support import Array, cached
from ..geometry.charts import Chart, Condition
from ..geometry.mesh import Mesh
from ..geometry.ruled import RuledChart

_KEPT_STENCILS = 700  # nodes, up to which the stencils at the inner ones are kept


class Nodes:
    """All that a grid has from its mesh alone, for one grade."""

    def __init__(self, mesh: Mesh) -> None:
        self._faces, self.chart = mesh.faces, mesh.chart
        self.lines = [
            Line(breaks, degree, faces[0].condition is Condition.PERIODIC)
            for breaks, degree, faces in zip(mesh.breaks, mesh.degrees, mesh.faces, strict=True)
        ]
        self.shape = tuple(line.count for line in self.lines)
        self.count = math.prod(self.shape)
        self.indices = np.indices(self.shape).reshape(len(self.shape), -1)
        self._on_break = self.indices % (np.array(mesh.degrees)[:, None] + 1) == 0
        self.inner = np.flatnonzero(~self._on_break.any(axis=0))
        self.coordinates = self.coordinates_of(self.inner)
        self.on_faces: dict[tuple[int, int], Array] = {}  # of those with a Dirichlet condition
        self.conditions(False)

    @cached
    def conditions(self, quiet: bool) -> Entries:
        """The rows of the nodes on edges. In a `quiet` grade no path reaches a barrier."""
        return joined(list(self._edge_rows(quiet)))

    def inner_derivative(self, axes: tuple[int, ...]) -> Stencil:
        """The derivative along each of `axes` in turn, at the inner nodes."""
        small = self.count < _KEPT_STENCILS
        return self._kept_derivative(axes) if small else self._derivative(self.inner, axes)

    @cached
    def _kept_derivative(self, axes: tuple[int, ...]) -> Stencil:
        return self._derivative(self.inner, axes)

    def pulled_back(self, drift: Array, diffusion: Array) -> tuple[Array, Array]:
        """The coefficients of the chart's coordinates from those of u, by Ito's rule."""
        if self.chart.is_box:
            return drift, diffusion
        inverse = np.linalg.inv(self._jacobian(self.inner))
        diffusion = inverse @ diffusion @ inverse.transpose(0, 2, 1)
        for a, b in combinations_with_replacement(range(len(self.shape)), 2):
            if b:
                weight = diffusion[:, a, b, None] * (0.5 if a == b else 1.0)
                drift = drift - weight * self._map(self.inner, (a, b))
        return (inverse @ drift[..., None])[..., 0], diffusion

    @cached_property
    def points(self) -> Array:
        """u at the inner nodes."""
        return self.coordinates if self.chart.is_box else self._map(self.inner)

    @cached_property
    def weights(self) -> Array:
        """Gauss's weights at the inner nodes, in the chart's coordinates."""
        return tensor_rule(gauss_rule(line.breaks, line.degree) for line in self.lines).weights

    def locate(self, u: Array) -> Array:
        """The chart's coordinates of many points, by the grid's own picture of the barrier."""

        def frames(others: Array) -> Array:
            pairs = zip(self.lines[1:], others.T, strict=True)
            stencil = tensor_stencil([line.interpolation(x) for line, x in pairs], self.shape[1:])
            known = self._frame((), 1)
            found = as_matrix(stencil, len(known)) @ known.reshape(len(known), -1)
            return np.asarray(found.reshape(-1, *known.shape[1:]).transpose(1, 0, 2))

        return self.chart.locate(u, frames)

    def interpolation(self, coordinates: Array, inner: bool = False) -> Stencil:
        """The stencil of the values in one grade at points, from all nodes or the inner ones."""
        pairs = zip(self.lines, coordinates.T, strict=True)
        counts = [len(line.inner) for line in self.lines] if inner else self.shape
        return tensor_stencil([line.interpolation(x, inner) for line, x in pairs], counts)

    def by_element(self, values: Array) -> Array:
        """Values at the inner nodes, indexed by grade, then by element and node on each axis."""
        sizes = [n for line in self.lines for n in (len(line.widths), line.degree)]
        return values.reshape(-1, *sizes)

    def _derivative(self, nodes: Array, axes: tuple[int, ...], side: int = 1) -> Stencil:
        stencils = []
        for axis, index in enumerate(self.indices[:, nodes]):
            if axis in axes:
                columns, weights = self.lines[axis].derivative(axes.count(axis), side)
                stencils.append((columns[index], weights[index]))
            else:
                stencils.append((index[:, None], np.ones((len(nodes), 1))))
        return tensor_stencil(stencils, self.shape)

    def coordinates_of(self, nodes: Array) -> Array:
        pairs = zip(self.lines, self.indices[:, nodes], strict=True)
        return np.column_stack([line.nodes[index] for line, index in pairs])

    @cached
    def _frame(self, axes: tuple[int, ...], side: int) -> Array:
        """The chart's base and span on the grid of the other coordinates, or a derivative."""
        assert isinstance(self.chart, RuledChart)
        if not axes and not side:
            return self._frame((), 1)
        if not axes:
            return self.chart.frame(tensor([line.nodes for line in self.lines[1:]]))
        columns, weights = self._derivative(np.arange(self.count // self.shape[0]), axes, side)
        values = self._frame((), 1)
        return np.einsum("km,kmij->kij", weights, values[columns] - values[:, None])

    def _map(self, nodes: Array, axes: tuple[int, ...] = (), side: int = 1) -> Array:
        """u at the nodes of a ruled chart, or its derivative along `axes`."""
        across = tuple(a for a in axes if a)
        first, others = np.divmod(nodes, self.count // self.shape[0])
        base, span = self._frame(across, side)[others].transpose(1, 0, 2)
        return span if 0 in axes else base + self.lines[0].nodes[first, None] * span

    def _jacobian(self, nodes: Array, side: int = 1) -> Array:
        return np.stack([self._map(nodes, (a,), side) for a in range(len(self.shape))], axis=-1)

    def _slope(self, nodes: Array, axis: int, side: int, sign: float) -> Iterator[Entries]:
        """The derivative across a break, along its normal in u."""
        if self.chart.is_box or axis == 0:
            yield stencil_entries(
                nodes, self._derivative(nodes, (axis,), side), np.full(len(nodes), sign)
            )
            return
        scales = np.abs(self._map(self.inner) - self._map(self.inner[:1])).max(axis=0)
        inverse = np.linalg.inv(
            self._jacobian(nodes, side) / scales[:, None] + self._at_pole(nodes)
        )
        metric = (inverse @ inverse[:, axis, :, None])[..., 0]
        for other, weights in enumerate((metric / np.sqrt(metric[:, axis, None])).T):
            yield stencil_entries(nodes, self._derivative(nodes, (other,), side), sign * weights)

    def _at_pole(self, nodes: Array) -> Array:
        """Stands in for the first angle's column of the Jacobian, where three axes leave none."""
        column = np.zeros((len(nodes), *[len(self.shape)] * 2))
        if len(self.shape) == 3:
            lost = (
                np.abs(self._map(nodes, (1,))).max(axis=1) < 1e-9 * np.abs(self._map(nodes)).max()
            )
            angle = self.coordinates_of(nodes[lost])[:, 1]
            column[lost, 0, 1], column[lost, 1, 1] = -np.sin(angle), np.cos(angle)
        return column

    def _no_condition(self, nodes: Array, axis: int, side: int) -> Entries:
        """Lowers the degree of the last element by one, which leaves its end free."""
        columns, weights = self.lines[axis].highest_term(side)
        stride = int(np.prod(self.shape[axis + 1 :]))
        offsets = (columns - side * (self.shape[axis] - 1)) * stride
        return stencil_entries(
            nodes, (nodes[:, None] + offsets, weights[None]), np.ones(len(nodes))
        )

    def _edge_rows(self, quiet: bool) -> Iterator[Entries]:
        """A node on several breaks takes the first condition that claims it."""
        free = np.ones(self.count, dtype=bool)

        def claim(where: Array) -> Array:
            nodes = np.flatnonzero(where & free)
            free[nodes] = False
            return nodes

        order = [0, *range(len(self.shape) - 1, 0, -1)]
        sides = [(axis, side, self._faces[axis][side]) for axis in order for side in (0, 1)]
        for condition in (Condition.FAILURE, Condition.ABSORBING):
            for axis, side, _ in (x for x in sides if x[2].condition == condition):
                nodes = claim(self.indices[axis] == side * (self.shape[axis] - 1))
                self.on_faces[axis, side] = nodes
                if quiet and condition is Condition.FAILURE:
                    yield self._no_condition(nodes, axis, side)
                else:
                    yield Entries(nodes, nodes, np.ones(len(nodes)))
        for axis, side, face in sides:
            if face.condition in (Condition.REFLECTING, Condition.NONE):
                nodes = claim(self.indices[axis] == side * (self.shape[axis] - 1))
                if (
                    face.condition is Condition.REFLECTING and face.open
                ):  # far out, follow the barrier
                    stencil = self._derivative(nodes, (axis,), 1 - side)
                    yield stencil_entries(nodes, stencil, np.ones(len(nodes)))
                elif face.condition is Condition.REFLECTING:
                    yield from self._slope(nodes, axis, 1 - side, 1.0)
                else:
                    yield self._no_condition(nodes, axis, side)
            if side == 1 and len(nodes := claim(self._on_break[axis])):
                yield from self._slope(nodes, axis, 0, 1.0)
                yield from self._slope(nodes, axis, 1, -1.0)


def nodes_of(mesh: Mesh) -> Nodes:
    """Those of a whole chart in one element, the commonest mesh, are kept with the chart."""
    if mesh.chart.opened.any() or any(len(breaks) > 2 for breaks in mesh.breaks):
        return Nodes(mesh)
    return _one_element(mesh.chart.original or mesh.chart, mesh.degrees)


@cached
def _one_element(chart: Chart, degrees: tuple[int, ...]) -> Nodes:
    return Nodes(
        Mesh(chart, chart.faces, tuple(chart.limits), chart.inner_point(), 0.0, False, degrees)
    )
