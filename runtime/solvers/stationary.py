"""The stationary law of the slow variables, whatever `safe` says."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from ..module.system import System
from ..numerics.rules import subdivided
from ..pde.adaptivity.densities import DEFAULT_TOL, MOST_ASTRAY, Densities, solve_densities
from ..pde.fokker_planck import stationary_masses
from ..pde.geometry.charts import Chart, Condition
from ..pde.geometry.choice import domain_chart
from ..pde.geometry.first_mesh import first_mesh
from ..process.attractors import attractors, typical_point
from ..process.distributions import Law
from ..process.other_wells import other_wells
from ..results.densities import Stationary
from ..support import Array, SolveError, cached
from .forward import density_fields
from .request import Options, PdeRequest

_CELLS = {1: 8192, 2: 384, 3: 64}  # per axis, to draw from


def stationary(system: System, points: Any, options: Options) -> tuple[Stationary, Law]:
    """The stationary solution of the Fokker-Planck equation, and the same as a law to draw from."""
    request = PdeRequest(system, options, tolerances=DEFAULT_TOL)
    points = None if points is None else request.points(points)
    fine, coarse, error = _solve(system, request, points if request.size == 1 else None)
    request.check_tolerance(error[0], "the integrated error of the stationary density")
    fields = density_fields(fine, coarse, error, points)
    fields["density"], fields["error"] = fields["density"][0], fields["error"][0]
    return Stationary(**fields, **request.record()), _StationaryLaw(fine, float(error[0]), None)


def _solve(
    system: System, request: PdeRequest, reach: Array | None
) -> tuple[Densities, Densities, Array]:
    """The density keeps its relative accuracy out to the points `reach`."""
    request.require_densities()
    elsewhere = _in_other_wells(system, max(request.tol, MOST_ASTRAY))
    process = request.process
    inside = typical_point(process)
    chart = domain_chart(process, inside)
    _require_recurrence(chart)
    cover = chart.safe.to_chart(
        np.vstack([inside, attractors(process, inside), *([] if reach is None else [reach])])
    )
    low, high = chart.limits.T
    opened = chart.opened
    cover = cover[~(((cover == low) & opened[:, 0]) | ((cover == high) & opened[:, 1])).any(axis=1)]

    mesh = first_mesh(chart, cover, outgoing=True)
    fine, coarse, error = solve_densities(
        request.problem(chart), mesh, stationary_masses, request.tol, steady=True
    )
    if not error[0] < max(0.03, request.tol):
        raise SolveError(
            "No stationary density was found: the mass does not settle within any range, or it "
            "gathers on a point or a line."
        )
    fine.solver_error = fine.solver_error + elsewhere
    return fine, coarse, error + elsewhere


def _in_other_wells(system: System, most: float) -> float:
    """The share of the law that lies outside the well of rest. Refuses more than `most`.

    However seldom paths get to another well, they may stay there for longer still.
    """
    wells = other_wells(system) if system.has_state else []
    for well in (well for well in wells if well.odds > most):
        coordinates = zip(system.original.state[system.layout.q], well.bottom, strict=False)
        place = ", ".join(f"{name} = {value:.4g}" for name, value in coordinates)
        raise SolveError(
            f"In the long run paths also stay in a second well, at {place} with H = "
            f"{well.energy:.4g}, and one energy cannot describe the motion in unequal wells. "
            "Use simulate, which needs no averaging."
        )
    return max((well.odds for well in wells), default=0.0)


def _require_recurrence(chart: Chart) -> None:
    for name, pair in zip(chart.safe.process.variables, chart.faces, strict=True):
        for face in pair:
            end = face.end
            if end is None or not (chart.size == 1 or face.condition is Condition.ABSORBING):
                continue
            if end.kind == "exit":
                reason = "are caught at"
            elif end.kind != "natural" or (end.finite_speed and not end.attracting):
                continue
            else:
                reason = "tend to" if end.attracting else "spend ever longer spells near"
            raise SolveError(
                f"There is no stationary density: paths {reason} {name} = {end.position:g}."
            )


@cached
def stationary_law(system: System, grade: int | None, coupled: bool) -> Law:
    """The stationary law as a start; given the grade, if there is one."""
    options = Options(switching="coupled" if coupled else "weighted", grade=grade)
    tolerances = {size: tol / 10 for size, tol in DEFAULT_TOL.items()}
    request = PdeRequest(system, options, tolerances=tolerances)
    fine, _, error = _solve(system, request, _barriers(request))
    return _StationaryLaw(fine, float(error[0]), grade)


def _barriers(request: PdeRequest) -> Array | None:
    """In one variable, where the mass beyond them is part of even the least failure probability."""
    try:
        chart = request.chart(typical_point(request.process)[None]) if request.size == 1 else None
    except SolveError:
        return None
    if chart is None:
        return None
    ends = chart.safe.to_variables(chart.limits.T)
    return ends[[face.condition is Condition.FAILURE for face in chart.faces[0]]]


class _StationaryLaw(Law):
    label = "stationary"

    def __init__(self, densities: Densities, error: float, grade: int | None) -> None:
        self._densities, self._safe, self.error = densities, densities.grid.chart.safe, error
        masses = densities.masses[0]
        if grade is not None:
            masses = masses[grade, None] / masses[grade].sum()
        self._nodal = masses / densities.volumes
        self._grades = len(masses)

    def density(self, points: Array) -> Array:
        return self._densities.at(self._safe.to_chart(points), self._nodal)

    def extremes(self) -> Array:
        ends = np.array([line.breaks[[0, -1]] for line in self._densities.grid.lines])
        return self._safe.to_variables(ends.T)

    def rule(self, edges: Sequence[Array], degree: int) -> tuple[Array, Array]:
        lines = self._densities.grid.lines
        breaks = [
            np.union1d(line.breaks, np.clip(coordinate.inverse(own), *line.breaks[[0, -1]]))
            for line, coordinate, own in zip(lines, self._safe.coordinates, edges, strict=True)
        ]
        coordinates, points, weights = self._densities.rule(
            breaks, (degree + lines[0].degree) // 2 + 2
        )
        return points, self._densities.at(coordinates, self._nodal) * weights

    def __getstate__(self) -> dict[str, Any]:
        """Workers only draw from it, and the grid is large."""
        return {"_cells": self._cells, "_safe": self._safe, "_grades": self._grades}

    @cached_property
    def _cells(self) -> tuple[list[Array], Array]:
        """The breaks of small cells on each axis, and the running sum of their masses."""
        lines = self._densities.grid.lines
        breaks = [subdivided(x.breaks, max(_CELLS[len(lines)] // len(x.widths), 2)) for x in lines]
        coordinates, _, weights = self._densities.rule(breaks, 1)
        masses = np.maximum(self._densities.at(coordinates, self._nodal), 0) * weights
        return breaks, np.cumsum(masses) / masses.sum()

    def draw(self, random: np.random.Generator, count: int) -> tuple[Array, Array | None]:
        """Evenly within small cells, each with its share of the mass."""
        breaks, cumulative = self._cells
        chosen = np.searchsorted(cumulative[:-1], random.random(count), side="right")
        grades, *cells = np.unravel_index(chosen, (self._grades, *(len(x) - 1 for x in breaks)))
        u = [
            x[k] + random.random(count) * np.diff(x)[k] for x, k in zip(breaks, cells, strict=True)
        ]
        return self._safe.to_variables(np.column_stack(u)), grades if self._grades > 1 else None
