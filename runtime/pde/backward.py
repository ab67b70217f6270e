"""Reliability and moments: picks the solver and writes up the answer."""

from math import comb
from typing import Any

import numpy as np

from fpgen.errors import SolveError
from fpgen.runtime.arrays import Array, read_times, whole
from fpgen.runtime.notes import MissedTolerance
from fpgen.runtime.pde import steady, transient
from fpgen.runtime.pde.interval import quick_curve
from fpgen.runtime.pde.question import SPECTRAL, Options, Posed, Question
from fpgen.runtime.pde.settle import Estimate
from fpgen.runtime.pde.shapes import Chart
from fpgen.runtime.pde.survival import Tolerance, survival
from fpgen.runtime.results.curves import Reliability
from fpgen.runtime.results.maps import MomentsMap, ReliabilityMap
from fpgen.runtime.results.moments import Moments
from fpgen.runtime.starts import Start
from fpgen.runtime.system import System

_TIME_SCHEMES = (SPECTRAL, "crank-nicolson", "peaceman-rachford")
_MOMENT_SCHEMES = (*_TIME_SCHEMES, "five-point")
_SHORTEST = 1e-140  # the square of its inverse must not overflow
_MOST_QUICK = 10**5
_MOST_VALUES = 2 * 10**7


def reliability(system: System, times: Any, start: Any, options: Options) -> Reliability:
    """Solves the backward Kolmogorov equation (Zhu 15-19) for one start."""
    times = read_times(times)
    question = Question(system, options, _TIME_SCHEMES, horizon=float(times.max()))
    begin = question.start(start)
    columns: dict[str, Any] | None = _quick(question, begin, times)
    if columns is None:
        found = curves(question, question.pose(begin), times, 1)
        columns = {name: x[:, 0] for name, x in found.items()}
    return Reliability(times=times, **columns, **question.record())


def _quick(question: Question, begin: Start, times: Array) -> dict[str, Array] | None:
    several = question.size > 1 or (question.coupled and question.system.grades > 1)
    if several or question.riding or question.cells or begin.law or len(times) > _MOST_QUICK:
        return None
    chart = question.chart(begin.point[None])
    if chart is None:
        return None
    return quick_curve(chart, begin.point, times, None, Tolerance(question.tol, 1))


def reliability_map(system: System, times: Any, points: Any, options: Options) -> ReliabilityMap:
    """As `reliability`, for many starts."""
    times = read_times(times)
    question = Question(system, options, _TIME_SCHEMES, horizon=float(times.max()))
    points = question.starts(points)
    found: dict[str, Any] = curves(question, question.pose(points), times, len(points))
    return ReliabilityMap(
        variables=system.variables, points=points, times=times, **found, **question.record()
    )


def curves(question: Question, posed: Posed | None, times: Array, count: int) -> dict[str, Array]:
    """The columns of a reliability result, with a row per time and a column per start."""
    if len(times) * count > _MOST_VALUES:
        raise SolveError(f"Ask for at most {_MOST_VALUES} pairs of a time and a start at once.")
    raised = (times > 0) & (times < _SHORTEST)
    distinct, rows = np.unique(np.where(raised, _SHORTEST, times), return_inverse=True)
    table = np.zeros((4, len(distinct), count))
    table[1] = 1 if posed is None else posed.failed
    table[0] = 1 - table[1]
    if posed is not None and posed.live.any():
        later = int(distinct[0] == 0)
        if later:
            failed, error = posed.source.outside(posed.problem)
            table[:, 0, posed.live] = np.array([[1 - failed], [failed], [0], [error]])
        if later < len(distinct):
            table[:, later:, posed.live] = _solved_curves(question, posed, distinct[later:])
        if raised.any():  # the curve never falls, so it is flat before then if it has not risen
            _, failure, _, bound = table[:, later, posed.live]
            if (failure - posed.source.outside(posed.problem)[0] > bound).any():
                raise SolveError(f"Paths fail before t = {_SHORTEST:g}. Use a finer unit of time.")
    return dict(zip(("reliability", "failure", "density", "error"), table[:, rows], strict=True))


def _solved_curves(question: Question, posed: Posed, times: Array) -> Array:
    allowed = Tolerance(question.tol, question.size)
    if question.riding:
        allowed = transient.Tolerance(question.tol, question.size)
        found = transient.survival(posed.problem, posed.source, times, allowed)
    elif question.cells is None:
        found = survival(posed.problem, posed.source, times, allowed)
    else:
        from fpgen.runtime.pde import differences  # imports much of SciPy

        starts = _variables(posed)
        found = differences.survival(posed.problem, starts, times, question.scheme, question.cells)
    (raw, density, remainder), error = found.values, found.error[0]
    if not np.isfinite(raw).all() or not error.max() < 0.5:
        raise SolveError("The backward equation did not converge. Use simulate.")
    # The true curve lies in [0, 1] and never falls; any move towards that counts as error.
    noise = (np.abs(raw) <= error) & (question.cells is None)
    failure = np.maximum.accumulate(np.where(noise, 0, np.clip(raw, 0, 1)), axis=0)
    error = error + np.abs(failure - raw)
    safe = 1 - failure
    # Where few survive, their share has been found as such.
    few = (safe < 1e-3) & (np.abs(remainder - safe) <= np.maximum(error, 1e-12))
    if few.any() and not posed.problem.chart.has("trap"):
        safe = np.minimum.accumulate(np.where(few, np.maximum(remainder, 0), safe), axis=0)
        error, failure = error + np.abs(1 - safe - failure) * few, np.where(few, 1 - safe, failure)
        failure = np.maximum.accumulate(failure, axis=0)
    question.check_tolerance(error.max())
    if question.cells is None and error.max() <= question.tol and (error > 3 * allowed(raw)).any():
        worst = np.unravel_index(np.argmax(error / allowed(raw)), error.shape)
        subject = f"The failure probability at t = {times[worst[0]]:g}"
        question.notes.warn(
            MissedTolerance(f"{subject} is known only to within {error[worst]:.1e}.")
        )
    return np.array([safe, failure, np.where(noise, 0, np.maximum(density, 0)), error])


def _variables(posed: Posed) -> Array:
    chart = posed.problem.chart
    return chart.safe.to_variables(chart.points(posed.source.cover))


def moments(system: System, order: Any, start: Any, conditional: bool, options: Options) -> Moments:
    """Solves the generalised Pontryagin equations (Zhu 21-23) for one start."""
    question, order = Question(system, options, _MOMENT_SCHEMES), whole(order, "order", 1, 100)
    posed = question.pose(question.start(start))
    found = _moments(question, posed, max(order, 2), 1, bool(conditional), order)
    values, error = found.values[:, 0], found.error[:, 0]
    cumulants = to_cumulants(values)
    return Moments(
        values=values[:order],
        cumulants=cumulants[:order],
        mean=float(values[0]),
        std=float(np.sqrt(max(cumulants[1], 0))),
        error=error[:order],
        **question.record(conditional=bool(conditional)),
    )


def moments_map(
    system: System, order: Any, points: Any, conditional: bool, options: Options
) -> MomentsMap:
    """As `moments`, for many starts."""
    question, order = Question(system, options, _MOMENT_SCHEMES), whole(order, "order", 1, 100)
    points = question.starts(points)
    found = _moments(question, question.pose(points), order, len(points), bool(conditional), order)
    return MomentsMap(
        variables=system.variables,
        points=points,
        values=found.values,
        error=found.error,
        **question.record(conditional=bool(conditional)),
    )


def _moments(
    question: Question, posed: Posed | None, order: int, count: int, conditional: bool, asked: int
) -> Estimate:
    """A row per order and a column per start."""
    values, error = np.zeros((2, order, count))
    if posed is None:
        return Estimate(values, error)
    chart = posed.problem.chart
    live = posed.live & chart.has("fail")
    if (never := ~live & ~posed.failed).any():
        if conditional and count == 1:
            raise SolveError("No path from this start ever fails, so there is nothing to average.")
        values[:, never] = np.nan if conditional else np.inf
        question.notes.add("Where no path ever fails, the mean time is infinite.")
    if not live.any():
        return Estimate(values, error)
    steady.require_known_fate(chart)
    values[:, live] = np.inf
    finite = min(order, _finite_orders(chart))
    if question.cells is None:
        found = steady.moments(posed.problem, posed.source, finite, question.tol)
    else:
        from fpgen.runtime.pde import differences

        question.scheme = "five-point"
        starts = _variables(posed)
        found = differences.moments(posed.problem, starts, finite, question.cells)
    chance, doubt = found.values[0], found.error[0]
    escapes = chart.has("trap") and (question.size == 1 or (1 - chance > 10 * doubt + 1e-9).any())
    if escapes and not conditional:
        question.notes.add(
            f"Failure is not certain (its probability is {chance.min():.6g}), so the mean time is "
            "infinite. conditional=True gives the moments of the paths that do fail."
        )
        return Estimate(values, error)
    if finite < order:
        question.notes.add(
            f"Paths stay away so long that the moments from order {finite + 1} on are infinite."
        )
    with np.errstate(all="ignore"):
        relative = found.error[1:] / found.values[1:] + doubt / chance * chart.has("trap")
        sound = (found.values[1:] > 0) & (relative < 0.5)
        if not sound[:asked].all():
            raise SolveError(
                "The equations for the moments did not converge: they may be infinite, or too "
                "large for floating point. Lower the order, or use reliability."
            )
        # An order beyond the one asked for serves the standard deviation alone.
        values[:finite, live] = np.where(sound, found.values[1:] / chance, np.nan)
        error[:finite, live] = relative * values[:finite, live]
    question.check_tolerance(relative[sound].max(initial=0))
    return Estimate(values, error)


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
