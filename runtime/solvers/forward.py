"""The density of the survivors (Roozen 5.35), and their wear (8.3-8.5)."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from ..module.methods import FORWARD
from ..module.system import System
from ..numerics.kinks import find_kinks
from ..numerics.level_times import first_times
from ..numerics.rules import subdivided
from ..pde import transient
from ..pde.adaptivity.densities import DEFAULT_TOL, Densities, solve_densities
from ..pde.adaptivity.values import SAFETY
from ..pde.collocation.grid import Problem
from ..pde.collocation.initial import Distributed, InitialCondition, Points, roaming_time
from ..pde.fokker_planck import evolve
from ..pde.geometry.charts import Condition
from ..pde.geometry.choice import domain_chart, unexcited
from ..pde.geometry.mesh import Mesh
from ..process.safe_set import plain_set
from ..process.starts import Start
from ..results.densities import Forward, Wear
from ..support import Array, SolveError, positive, read_times
from .request import Options, PdeRequest

Penalty = Callable[[Array, float], Array]  # from points in rows, and the time
_MOST_TIMES = {1: 2000, 2: 250, 3: 250}  # each keeps a whole density
_BLOW_UP_ACTION = 12  # minus the logarithm of a probability that no longer counts


def forward(system: System, times: Any, start: Any, points: Any, options: Options) -> Forward:
    """The density of the paths that are still safe, at each time."""
    times = _read(times, system)
    request = PdeRequest(system, options, tolerances=DEFAULT_TOL, horizon=float(times.max()))
    FORWARD.require(request.system)
    points = None if points is None else request.points(points)
    begin = request.start(start)
    problem, initial = _pose(request, begin)
    later, rows = np.unique(times[times > 0], return_inverse=True)
    mesh = _mesh(problem, initial, later)
    solve = partial(evolve, initial, later, request.tol, False)
    if request.frame:
        mesh = transient.graded(mesh, 2)
        solve = partial(transient.densities, request.frame, initial, later, request.tol)
    fine, coarse, error = solve_densities(problem, mesh, solve, request.tol)
    if not error.max() < 0.5:
        raise SolveError("The forward equation did not converge. Use simulate.")
    request.check_tolerance(error.max(), "the integrated error of the survivors' density")
    fields = density_fields(fine, coarse, error, points)
    fields["mass"] = np.clip(fine.masses.sum(axis=(1, 2)), 0, 1)
    for name in ("density", "error", "mass"):
        whole = np.zeros((len(times), *fields[name].shape[1:]))
        whole[times > 0] = fields[name][rows]
        fields[name] = whole
    fields["mass"][times == 0] = 1 - initial.outside(problem)[0]
    if begin.law is not None:
        at = fields["points"].reshape(-1, request.size)
        inside = problem.chart.safe.least_margin(problem.chart.safe.to_chart(at)) > 0
        fields["density"][times == 0] = begin.law.density(at).sum(axis=0) * inside
    elif (times == 0).any():
        request.notes.add("At t = 0 all the mass lies at the start; the density is given as 0.")
    if any(
        face.condition is Condition.ABSORBING and not face.open
        for pair in problem.chart.faces
        for face in pair
    ):
        request.notes.add(
            "Paths that are caught at an exit end survive, but are not in the density."
        )
    return Forward(times=times, **fields, **request.record())


def _read(times: Any, system: System) -> Array:
    times, most = read_times(times), _MOST_TIMES.get(len(system.averaged().variables), 250)
    if len(times) > most or not times.any():
        raise SolveError(f"times needs at least one positive time, and at most {most}.")
    return times


def _pose(request: PdeRequest, begin: Start) -> tuple[Problem, InitialCondition]:
    request.require_densities()
    initial: InitialCondition
    if not request.timed and unexcited(request.process, begin.point[None]).any():
        raise SolveError(
            "No noise moves one of the energies from rest, so the survivors have no density."
        )
    if plain_set(request.process).barrier_count:
        posed = request.pose(begin, neighbours=False)
        if posed is None or posed.failed.any():
            raise SolveError("The start lies outside the safe region, so there are no survivors.")
        problem, initial = posed.problem, posed.initial
    else:
        problem = request.problem(
            chart := domain_chart(request.charted(begin.point[None]), begin.point)
        )
        place = chart.safe.to_chart(begin.point[None])
        initial = Points(place[~chart.holds_for_good(place)], False)
        initial = initial if begin.law is None else Distributed(chart, begin.law)
    if not len(initial.cover):
        raise SolveError("Paths never leave this start, so they have no density.")
    return problem, initial


def _mesh(problem: Problem, initial: InitialCondition, times: Array) -> Mesh:
    mesh = initial.mesh(problem.chart, 10 / times[-1], outgoing=True)
    _refuse_blow_up(problem, initial, mesh, times[-1])
    return mesh.with_layers(times[0], initial.cover[0] if isinstance(initial, Points) else None)


def _refuse_blow_up(
    problem: Problem, initial: InitialCondition, mesh: Mesh, horizon: float
) -> None:
    """A density whose paths reach infinity has a tail that no grid can hold."""
    for side, face in enumerate(problem.chart.faces[0] if problem.chart.size == 1 else ()):
        if not (np.isinf(face.position) and face.end and face.end.kind in ("exit", "regular")):
            continue
        way, start = 2 * side - 1, np.median(initial.cover)
        edges = subdivided(
            np.union1d(start, mesh.breaks[0][way * (mesh.breaks[0] - start) > 0]), 32
        )
        drift, diffusion = problem.chart.along(mesh.through, 0, (edges[1:] + edges[:-1]) / 2)
        # The cost of getting there within the horizon, by Freidlin and Wentzell's action.
        rates = np.geomspace(1e-3, 1e6, 200)[:, None] / horizon
        root = np.sqrt(drift**2 + 2 * diffusion * rates)
        with np.errstate(all="ignore"):  # each form cancels on the other side
            slopes = np.where(
                way * drift > 0, 2 * rates / (root + way * drift), (root - way * drift) / diffusion
            )
        if (slopes @ np.diff(edges) - rates[:, 0] * horizon).max() < _BLOW_UP_ACTION:
            raise SolveError(
                f"Paths can reach infinity by t = {horizon:g}, so the density has a tail that "
                "cannot be resolved. Put a barrier far out with safe=."
            )


def wear(
    system: System, penalty: Penalty, times: Any, start: Any, limit: Any, options: Options
) -> Wear:
    """`W(t) = int P(x, t) S(x, t) dx`, where S is the time that survivors have spent at x."""
    request = PdeRequest(system, options, tolerances=DEFAULT_TOL)
    if times is None and limit is None:
        raise SolveError("Give times, a limit, or both.")
    times = np.empty(0) if times is None else _read(times, system)
    problem, initial = _pose(request, request.start(start))

    def curve(times: Array) -> tuple[Array, Array]:
        return _wear_at(problem, initial, penalty, times, request.tol)

    values, error = np.zeros((2, len(times)))
    if len(times):
        later, rows = np.unique(times[times > 0], return_inverse=True)
        found, errors = curve(later)
        values[times > 0], error[times > 0] = found[rows], errors[rows]
        request.check_tolerance(
            errors.max() / (np.abs(found).max() or 1.0), "the relative error of the wear"
        )
    time = time_error = None
    if limit is not None:
        limit = positive(limit, "limit")
        guess = times.max() if len(times) else roaming_time(problem, initial)
        time, time_error = (float(x[0]) for x in first_times(curve, np.array([limit]), guess))
        if np.isinf(time):
            request.notes.add("The expected wear never reaches the limit.")
    return Wear(
        times=times,
        wear=values,
        error=error,
        limit=limit,
        time=time,
        time_error=time_error,
        **request.record(),
    )


def _wear_at(
    problem: Problem, initial: InitialCondition, penalty: Penalty, times: Array, tol: float
) -> tuple[Array, Array]:
    def integrals(densities: Densities) -> tuple[Array, Array]:
        """The wear per unit time, and the same with the penalty's absolute value."""
        points = problem.chart.safe.to_variables(densities.grid.nodes.points)
        terms = densities.masses.sum(axis=1) * np.array([penalty(points, time) for time in times])
        return terms.sum(axis=1), np.abs(terms).sum(axis=1) + 1e-300

    def change(fine: Densities, coarse: Densities) -> Array:
        (value, size), (rough, _) = integrals(fine), integrals(coarse)
        return np.asarray(SAFETY * np.abs(value - rough) / np.maximum(size, 1e-9 * size.max()))

    mesh = _mesh(problem, initial, times)
    for axis in range(problem.chart.size if problem.chart.is_box else 0):

        def along(places: Array, axis: int = axis, through: Array = mesh.through) -> Array:
            u = np.where(np.arange(len(through)) == axis, places[:, None], through)
            return penalty(problem.chart.safe.to_variables(u), times[-1])[:, None]

        mesh = mesh.with_breaks(axis, find_kinks(along, *mesh.breaks[axis][[0, -1]]))
    solve = partial(evolve, initial, times, tol, True)
    fine, _, error = solve_densities(problem, mesh, solve, tol, change)
    if not error.max() < 0.5:
        raise SolveError("The expected wear did not converge. Is the penalty finite?")
    value, size = integrals(fine)
    return value * times, (error + 1e-12) * np.maximum(size, 1e-9 * size.max()) * times


def density_fields(
    fine: Densities, coarse: Densities, error: Array, points: Array | None
) -> dict[str, Any]:
    """The fields of a record of densities, at the user's points or at points that hold the mass."""
    chart, weights = fine.grid.chart, None
    if points is None:
        coordinates, points, weights = fine.rule()
    else:
        coordinates = fine.grid.nodes.locate(chart.safe.to_chart(points))
    raw = fine.at(coordinates)
    # A difference can vanish at a point by chance, so the one over the nearby nodes counts too.
    # Next to a wall on which the density is infinite, both grids are off in much the same way.
    # The factor there is empirical: test_the_error_covers_a_density_that_is_infinite_on_a_wall.
    gaps = np.abs(fine.total - coarse.at(fine.grid.nodes.coordinates)) * np.where(
        fine.slivers, 16, SAFETY
    )
    errors = np.maximum(np.abs(raw - coarse.at(coordinates)), fine.nearby(coordinates, gaps))
    typical = (fine.total**2 @ fine.volumes / (np.abs(fine.total) @ fine.volumes + 1e-300))[:, None]
    solver_error = np.minimum(fine.solver_error, error)[:, None]
    errors += (np.abs(raw) + typical) * solver_error + 1e-12 * np.abs(raw) - np.minimum(raw, 0)
    return {
        "variables": chart.safe.process.variables,
        "points": points[:, 0] if chart.size == 1 else points,
        "weights": weights,
        "density": np.maximum(raw, 0),
        "error": errors,
    }
