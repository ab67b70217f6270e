"""Reliability and moments: picks the solver and writes up the answer."""

from collections.abc import Callable
from dataclasses import replace
from math import comb
from typing import Any

import numpy as np

from ..mechanics.barriers import INSCRIBED
from ..module.system import System
from ..pde import steady, transient
from ..pde.adaptivity.values import Approximation, in_proportion
from ..pde.collocation.initial import Points
from ..pde.galerkin import backward as galerkin
from ..pde.galerkin.polytope import polytope_of
from ..pde.geometry.charts import Chart, Condition
from ..pde.interval import charted_interval, energy_interval, quick_curve
from ..pde.survival import Tolerance, survival
from ..process.starts import Start
from ..results.curves import Reliability
from ..results.maps import MomentsMap, ReliabilityMap
from ..results.passage import Moments
from ..support import Array, MissedTolerance, SolveError, read_times, whole
from .request import SPECTRAL, Options, PdeRequest, PosedProblem

_TIME_SCHEMES = (SPECTRAL, "crank-nicolson", "peaceman-rachford")
_MOMENT_SCHEMES = (*_TIME_SCHEMES, "five-point")
_SHORTEST = 1e-140  # the square of its inverse must not overflow
# At the edges of a polytope two degrees of collocation can agree on a wrong value. This is twice
# the
# largest relative error that their difference has missed, against Galerkin's method.
_EDGE_ERROR = 0.05
_MOST_QUICK = 10**5
_FOOT = 1e-10  # of a curve's height; below it, a missed relative accuracy is only a note
_MOST_VALUES = 2 * 10**7


def reliability(system: System, times: Any, start: Any, options: Options) -> Reliability:
    """Solves the backward Kolmogorov equation (Zhu 15-19) for one start."""
    times = read_times(times)
    request = PdeRequest(system, options, _TIME_SCHEMES, horizon=float(times.max()))
    begin = request.start(start)
    columns: dict[str, Any] | None = _quick(request, begin, times)
    if columns is None:
        posed = request.pose(begin)
        if posed is not None:
            posed = replace(
                posed, problem=replace(posed.problem, attribution=request.attribution())
            )
        columns = curves(request, posed, times, 1)
        columns = {name: x if name == "split" else x[:, 0] for name, x in columns.items()}
    parts = columns.pop("split", None)
    if len(request.barriers.names) == 1:
        parts = np.array([columns["failure"], columns["density"]])[..., None]
    if parts is not None:
        by_barrier, density = request.barriers.listed(parts)
        columns |= {
            "barriers": request.barriers.names,
            "by_barrier": by_barrier,
            "density_by_barrier": density,
        }
    return Reliability(times=times, **columns, **request.record())


def _quick(request: PdeRequest, begin: Start, times: Array) -> dict[str, Array] | None:
    several = request.size > 1 or (request.coupled and request.system.grades > 1)
    if several or request.timed or request.cells or begin.law or len(times) > _MOST_QUICK:
        return None
    smooth = not (request.peaks or request.system.manifest.noises)
    interval = energy_interval(request.process) if smooth else None
    if interval is None and (chart := request.chart(begin.point[None])):
        interval = charted_interval(chart)
    if interval is None:
        return None
    attribution, safe = request.attribution(), interval.safe
    columns = quick_curve(interval, begin.point, times, Tolerance(request.tol, 1))
    if columns and safe.state_barriers:
        request.notes.add(INSCRIBED)
    if attribution and columns:
        barrier = safe.to_variables(np.array([[interval.barrier]]))
        shares = attribution.on_faces(barrier, begin.point)[0]
        columns["split"] = np.array([columns["failure"], columns["density"]])[..., None] * shares
    return columns


def reliability_map(system: System, times: Any, points: Any, options: Options) -> ReliabilityMap:
    """As `reliability`, for many starts."""
    times = read_times(times)
    request = PdeRequest(system, options, _TIME_SCHEMES, horizon=float(times.max()))
    points = request.starts(points)
    found: dict[str, Any] = curves(request, request.pose(points), times, len(points))
    return ReliabilityMap(
        variables=request.system.variables, points=points, times=times, **found, **request.record()
    )


def curves(
    request: PdeRequest, posed: PosedProblem | None, times: Array, count: int
) -> dict[str, Array]:
    """The columns of a reliability result, with a row per time and a column per start.

    If the problem has an attribution, "split" holds the parts of the first start's failure
    probability and of its density, by time and barrier.
    """
    if len(times) * count > _MOST_VALUES:
        raise SolveError(f"Ask for at most {_MOST_VALUES} pairs of a time and a start at once.")
    raised = (times > 0) & (times < _SHORTEST)
    distinct, rows = np.unique(np.where(raised, _SHORTEST, times), return_inverse=True)
    table = np.zeros((4, len(distinct), count))
    table[1] = 1 if posed is None else posed.failed
    table[0], split = 1 - table[1], None
    if posed is not None and posed.live.any():
        later = int(distinct[0] == 0)
        if later:
            failed, error = posed.initial.outside(posed.problem)
            table[:, 0, posed.live] = np.array([[1 - failed], [failed], [0], [error]])
        if later < len(distinct):
            table[:, later:, posed.live], split = _solved_curves(request, posed, distinct[later:])
        if raised.any():  # the curve never falls, so it is flat before then if it has not risen
            _, failure, _, bound = table[:, later, posed.live]
            if (failure - posed.initial.outside(posed.problem)[0] > bound).any():
                raise SolveError(f"Paths fail before t = {_SHORTEST:g}. Use a finer unit of time.")
    columns = dict(zip(("reliability", "failure", "density", "error"), table[:, rows], strict=True))
    if split is not None:
        split = split[:, np.maximum(rows - later, 0)]  # at time zero, as at the next
        columns["split"] = in_proportion(table[1:3, rows, 0], split)
    return columns


def _solved_curves(
    request: PdeRequest, posed: PosedProblem, times: Array
) -> tuple[Array, Array | None]:
    allowed = Tolerance(request.tol, request.size)
    if request.timed:
        allowed = transient.TransientTolerance(request.tol, request.size)
        found = transient.survival(posed.problem, posed.initial, times, allowed)
    elif request.cells is None:
        found = _by_either(
            posed,
            lambda solver: solver(posed.problem, posed.initial, times, allowed),
            galerkin.survival,
            survival,
        )
    else:
        from ..pde import finite_differences  # imports much of SciPy

        starts = _variables(posed)
        found = finite_differences.survival(
            posed.problem, starts, times, request.scheme, request.cells
        )
    (raw, density, remainder), error = found.values, found.error[0]
    if not np.isfinite(raw).all() or not error.max() < 0.5:
        raise SolveError("The backward equation did not converge. Use simulate.")
    # The true curve lies in [0, 1] and never falls; any move towards that counts as error.
    noise = (np.abs(raw) <= error) & (request.cells is None)
    failure = np.maximum.accumulate(np.where(noise, 0, np.clip(raw, 0, 1)), axis=0)
    error = error + np.abs(failure - raw)
    safe = 1 - failure
    # Where few survive, their share has been found as such.
    few = (safe < 1e-3) & (np.abs(remainder - safe) <= np.maximum(error, 1e-12))
    if few.any() and not posed.problem.chart.has(Condition.ABSORBING):
        safe = np.minimum.accumulate(np.where(few, np.maximum(remainder, 0), safe), axis=0)
        error, failure = error + np.abs(1 - safe - failure) * few, np.where(few, 1 - safe, failure)
        failure = np.maximum.accumulate(failure, axis=0)
    request.check_tolerance(error.max(), "the error of the failure probability")
    if request.cells is None and error.max() <= request.tol:
        foot = failure + error < _FOOT * failure.max(axis=0)
        for part, tell in ((~foot, request.notes.warn), (foot, request.notes.add)):
            if (excess := part * error / allowed(raw)).max() > 3:
                worst = np.unravel_index(np.argmax(excess), error.shape)
                subject = f"The failure probability at t = {times[worst[0]]:g}"
                tell(MissedTolerance(f"{subject} is known only to within {error[worst]:.1e}."))
    table = np.array([safe, failure, np.where(noise, 0, np.maximum(density, 0)), error])
    if found.split is None:
        return table, None
    request.note_split(found.split[1])
    return table, found.split[0]


def _by_either(
    posed: PosedProblem, ask: Callable[[Any], Approximation], by_galerkin: Any, by_collocation: Any
) -> Approximation:
    """Galerkin's method suits a polytope, unless failure is too rare for its absolute accuracy."""
    chart = posed.problem.chart
    if chart.safe.process.has_phase:
        return ask(by_galerkin)
    if polytope_of(chart) is None:
        return ask(by_collocation)
    if isinstance(posed.initial, Points):
        found = ask(by_galerkin)
        sought = np.s_[0] if found.values.ndim == 3 else np.s_[:]
        sizes = np.abs(found.values[sought]).max(axis=0)
        if (found.error[sought].max(axis=0) < _EDGE_ERROR * sizes).all():
            return found
    found = ask(by_collocation)
    sizes = np.abs(found.values)
    if found.values.ndim == 3:  # the failure probability and the reliability share one error
        sizes[0] = sizes[2] = np.minimum(sizes[0], sizes[2])
    else:
        sizes[0] = 0  # the moment of order 0 is known
    return replace(found, error=np.maximum(found.error, _EDGE_ERROR * sizes))


def _variables(posed: PosedProblem) -> Array:
    chart = posed.problem.chart
    return chart.safe.to_variables(chart.points(posed.initial.cover))


def moments(system: System, order: Any, start: Any, conditional: bool, options: Options) -> Moments:
    """Solves the generalised Pontryagin equations (Zhu 21-23) for one start."""
    request, order = PdeRequest(system, options, _MOMENT_SCHEMES), whole(order, "order", 1, 100)
    posed = request.pose(request.start(start))
    found = _moments(request, posed, max(order, 2), 1, bool(conditional), order)
    values, error = found.values[:, 0], found.error[:, 0]
    cumulants = to_cumulants(values)
    return Moments(
        values=values[:order],
        cumulants=cumulants[:order],
        mean=float(values[0]),
        std=float(np.sqrt(max(cumulants[1], 0))),
        error=error[:order],
        **request.record(conditional=bool(conditional)),
    )


def moments_map(
    system: System, order: Any, points: Any, conditional: bool, options: Options
) -> MomentsMap:
    """As `moments`, for many starts."""
    request, order = PdeRequest(system, options, _MOMENT_SCHEMES), whole(order, "order", 1, 100)
    points = request.starts(points)
    found = _moments(request, request.pose(points), order, len(points), bool(conditional), order)
    return MomentsMap(
        variables=request.system.variables,
        points=points,
        values=found.values,
        error=found.error,
        **request.record(conditional=bool(conditional)),
    )


def _moments(
    request: PdeRequest,
    posed: PosedProblem | None,
    order: int,
    count: int,
    conditional: bool,
    asked: int,
) -> Approximation:
    """A row per order and a column per start."""
    values, error = np.zeros((2, order, count))
    if posed is None:
        return Approximation(values, error)
    chart = posed.problem.chart
    live = posed.live & chart.has(Condition.FAILURE)
    if (never := ~live & ~posed.failed).any():
        if conditional and count == 1:
            raise SolveError("No path from this start ever fails, so there is nothing to average.")
        values[:, never] = np.nan if conditional else np.inf
        request.notes.add("Where no path ever fails, the mean time is infinite.")
    if not live.any():
        return Approximation(values, error)
    steady.require_known_fate(chart)
    values[:, live] = np.inf
    finite = min(order, _finite_orders(chart))
    if request.cells is None:
        found = _by_either(
            posed,
            lambda solver: solver(posed.problem, posed.initial, finite, request.tol),
            galerkin.moments,
            steady.moments,
        )
    else:
        from ..pde import finite_differences

        request.scheme = "five-point"
        starts = _variables(posed)
        found = finite_differences.moments(posed.problem, starts, finite, request.cells)
    chance, chance_error = found.values[0], found.error[0]
    escapes = chart.has(Condition.ABSORBING) and (
        request.size == 1 or (1 - chance > 10 * chance_error + 1e-9).any()
    )
    if escapes and not conditional:
        request.notes.add(
            f"Failure is not certain (its probability is {chance.min():.6g}), so the mean time is "
            "infinite. conditional=True gives the moments of the paths that do fail."
        )
        return Approximation(values, error)
    if finite < order:
        request.notes.add(
            f"Paths stay away so long that the moments from order {finite + 1} on are infinite."
        )
    with np.errstate(all="ignore"):
        relative = found.error[1:] / found.values[1:] + chance_error / chance * chart.has(
            Condition.ABSORBING
        )
        sound = (found.values[1:] > 0) & (relative < 0.5)
        if not sound[:asked].all():
            raise SolveError(
                "The equations for the moments did not converge: they may be infinite, or too "
                "large for floating point. Lower the order, or use reliability."
            )
        # An order beyond the one asked for serves the standard deviation alone.
        values[:finite, live] = np.where(sound, found.values[1:] / chance, np.nan)
        error[:finite, live] = relative * values[:finite, live]
    request.check_tolerance(
        relative[sound].max(initial=0), "the relative error of the passage time's moments"
    )
    return Approximation(values, error)


def _finite_orders(chart: Chart) -> int:
    """How many moments are finite, as far as the ends of one variable tell."""
    ends = [face.end for face in chart.faces[0] if face.open and chart.size == 1]
    limit = min((end.moment_limit for end in ends if end is not None), default=np.inf)
    return int(np.clip(np.ceil(limit - 1e-6) - 1, 0, 1000))


def to_cumulants(raw: Array) -> Array:
    """Cumulants from the moments about zero. An infinite moment gives an infinite cumulant."""
    cumulants = raw.copy()
    for n in np.flatnonzero(np.isfinite(raw)).tolist():
        cumulants[n] -= sum(comb(n, k) * cumulants[k] * raw[n - 1 - k] for k in range(n))
    return cumulants
