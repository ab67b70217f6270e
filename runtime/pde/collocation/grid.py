"""The generator `L = a . grad + (b : grad grad) / 2`, by collocation at Gauss points.

The equation holds at the inner nodes (de Boor and Swartz 1973). Gauss points make the transposed
matrix the Fokker-Planck operator: its unknowns are masses, and it conserves their sum.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations_with_replacement
from typing import Any

import numpy as np

from ...numerics.stencils import Entries, as_matrix, joined, stencil_entries
from ...process.attribution import Attribution
from ...process.safe_set import SafeSet
from ...support import Array, cached
from ..geometry.charts import Chart, Condition
from ..geometry.mesh import Mesh
from .nodes import nodes_of


@dataclass(frozen=True)
class Problem:
    """One equation per entry of `grades`, coupled by `rates`; None is the weighted equation."""

    chart: Chart
    grades: tuple[int | None, ...]
    rates: Array
    start_weights: Array
    attribution: Attribution | None = None  # if failure is to be split among the barriers


class Grid:
    """The unknowns are the values at all nodes, grade after grade."""

    def __init__(self, problem: Problem, mesh: Mesh, safe: SafeSet | None = None) -> None:
        """`safe` may give other coefficients than the chart's own."""
        self.problem, self.mesh, self.chart = problem, mesh, problem.chart
        self._safe, self.nodes = safe or problem.chart.safe, nodes_of(mesh)
        self.lines, self.grades = self.nodes.lines, len(problem.grades)
        self.count = self.nodes.count * self.grades
        self._offsets = self.nodes.count * np.arange(self.grades)[:, None]
        self.inner = (self.nodes.inner + self._offsets).ravel()
        self._quiet = np.array(_quiet_grades(self.chart, problem.grades))
        self.mass = np.zeros(self.count)  # 1 where the equation holds
        self.mass[self.inner] = 1.0

    def on_face(self, axis: int, side: int) -> Array:
        """The unknowns that hold the value of a face with a Dirichlet condition."""
        failing = self.mesh.faces[axis][side].condition is Condition.FAILURE
        return (self.nodes.on_faces[axis, side] + self._offsets[~(self._quiet & failing)]).ravel()

    def coefficients(self, grade: int | None, time: float = 0.0) -> tuple[Array, Array]:
        """The drift and the diffusion of the chart's coordinates at the inner nodes."""
        return self.nodes.pulled_back(
            *self._safe.checked_coefficients(self.nodes.points, grade, time)
        )

    def killing(self, time: float) -> Array:
        """The rate at which paths fail at each unknown, apart from the faces."""
        rates, process = np.zeros(self.count), self._safe.process
        if process.kills:
            points = self._safe.to_variables(self.nodes.points)
            rates[self.inner] = np.hstack(
                [process.killing(points, time, x) for x in self.problem.grades]
            )
        return rates

    def entries(self, coefficients: Sequence[tuple[Array, Array]], killing: Array) -> Entries:
        """Minus the operator in the rows of the inner nodes, and the conditions in the others."""
        nodes, inner, parts = self.nodes, self.nodes.inner, []
        for number, (drift, diffusion) in enumerate(coefficients):
            own = [nodes.conditions(bool(self._quiet[number]))]
            for a, b in combinations_with_replacement(range(len(self.lines)), 2):
                weight = diffusion[:, a, b]
                if a == b:
                    columns, second = nodes.inner_derivative((a, a))
                    first = nodes.inner_derivative((a,))[1]
                    weights = second * (weight[:, None] / 2) + first * drift[:, a, None]
                    own.append(stencil_entries(inner, (columns, weights), -np.ones(len(inner))))
                elif (weight**2 > 1e-22 * diffusion[:, a, a] * diffusion[:, b, b]).any():
                    own.append(stencil_entries(inner, nodes.inner_derivative((a, b)), -weight))
            offset = number * self.nodes.count
            parts += [
                Entries(x.rows + offset, x.columns + offset, x.values) if offset else x for x in own
            ]
        for origin, target in np.argwhere(self.problem.rates):
            rates = np.full(len(inner), -self.problem.rates[origin, target])
            parts.append(
                Entries(inner + origin * self.nodes.count, inner + target * self.nodes.count, rates)
            )
        if killing.any():
            parts.append(Entries(self.inner, self.inner, killing[self.inner]))
        return joined(parts)

    @cached_property
    def steady_entries(self) -> Entries:
        """`entries` of a model that does not change with time."""
        coefficients = [self.coefficients(grade) for grade in self.problem.grades]
        return self.entries(coefficients, self._steady_killing)

    @cached_property
    def _steady_killing(self) -> Array:
        return self.killing(0.0)

    @cached_property
    def failing(self) -> Array:
        """The right-hand side whose solution is the chance of failure."""
        return self.indicator(Condition.FAILURE) + self._steady_killing

    def barrier_shares(self, time: float = 0.0) -> Array:
        """How failure at each unknown divides among the barriers (rows)."""
        attribution, chart, nodes = self.problem.attribution, self.chart, self.nodes
        assert attribution is not None
        shares = np.zeros((self.grades, nodes.count, attribution.count))
        failing = [
            x
            for (a, side), x in nodes.on_faces.items()
            if self.mesh.faces[a][side].condition is Condition.FAILURE
        ]
        faces = np.concatenate([np.empty(0, int), *failing])
        points = chart.safe.to_variables(
            chart.points(np.vstack([nodes.coordinates_of(faces), self.mesh.through]))
        )
        for own, grade in zip(shares, self.problem.grades, strict=True):
            if faces.size:
                own[faces] = attribution.on_faces(points[:-1], points[-1], time, grade)
            if chart.safe.process.kills:
                own[nodes.inner] = attribution.of_killing(
                    chart.safe.to_variables(nodes.points), time, grade
                )
        return shares.reshape(self.count, -1).T

    def indicator(self, *conditions: Condition) -> Array:
        """1 at the nodes of the faces with these conditions, else 0."""
        result = np.zeros(self.count)
        for axis, side in self.nodes.on_faces:
            result[self.on_face(axis, side)] = self.mesh.faces[axis][side].condition in conditions
        return result

    def perturbed(self) -> "Grid | None":
        """This grid with coefficients that are off by their own error, if that counts."""
        safe = self.chart.safe
        process = safe.process.perturbed(safe.to_variables(self.nodes.points))
        if process is None:
            return None
        return Grid(self.problem, self.mesh, SafeSet(process, safe.coordinates))

    def sampler(self, coordinates: Array) -> Any:
        """The matrix that takes the unknowns to the solution at points, averaged over grades."""
        columns, weights = self.nodes.interpolation(coordinates)
        shares = self.problem.start_weights
        columns = np.hstack([columns + grade * self.nodes.count for grade in range(self.grades)])
        return as_matrix((columns, np.hstack([share * weights for share in shares])), self.count)


@cached
def _quiet_grades(chart: Chart, grades: tuple[int | None, ...]) -> list[bool]:
    """The grades without noise, in which the energy only falls, so that no path fails."""
    if len(grades) == 1 or chart.safe.process.time_dependent:
        return [False] * len(grades)
    outward = not any(pair[0].condition is Condition.FAILURE for pair in chart.faces)
    point = chart.inner_point()
    point[0] = chart.limits[0, 1] if np.isfinite(chart.limits[0, 1]) else point[0]
    each = [chart.safe.coefficients(chart.points(point[None]), grade) for grade in grades]
    return [bool(outward and not b.any() and (a <= 0).all()) for a, b in each]
