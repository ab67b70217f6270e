"""The law of the passage time beyond its curve and its moments."""

from dataclasses import replace
from typing import Any

import numpy as np

from ..module.system import System
from ..numerics.level_times import first_times
from ..pde import steady
from ..pde.collocation.initial import Points, roaming_time
from ..pde.geometry.charts import Condition
from ..pde.survival import Tolerance
from ..process.attractors import bottleneck, scattered_points
from ..results.passage import DecayRate, ExitProbability, Quantiles, Transform
from ..support import Array, SolveError, numbers, read_times
from .backward import curves
from .request import Options, PdeRequest, PosedProblem

_MOST_VALUES = 1000
_SPLIT_TOL = 1e-5


def exit_probability(system: System, start: Any, options: Options) -> ExitProbability:
    """The chance of ever failing (Roozen 5.2), and that of doing so at each barrier."""
    request = PdeRequest(system, options)
    posed = request.pose(request.start(start))
    names, faces = _barriers(posed)
    values, error = _exits(request, posed, faces if len(faces) == 2 else [])
    if len(faces) == 1:
        values, error = values.repeat(2), error.repeat(2)
    if not names and posed is not None and posed.live[0] and values[0]:
        names, values, error = _at_curved_barriers(request, posed, values[0], error[0])
    return ExitProbability(
        value=float(values[0]),
        error=float(error.max()),
        barriers=names,
        by_barrier=values[1:],
        **request.record(),
    )


def _at_curved_barriers(
    request: PdeRequest, posed: PosedProblem, total: float, error: float
) -> tuple[tuple[str, ...], Array, Array]:
    """The names, the total followed by its parts, and the error."""
    barriers, attribution = request.barriers, request.attribution()
    if attribution is None:
        alone = len(barriers.names) == 1
        return barriers.names * alone, np.full(1 + alone, total), np.array([error])
    # Where two barriers meet the boundary value jumps, and more digits would cost many elements.
    allowed = np.full(1, max(request.tol, _SPLIT_TOL))
    problem = replace(posed.problem, attribution=attribution)
    parts, own_error = steady.split_exits(problem, posed.initial, total, lambda x: allowed + 0 * x)
    request.note_split(own_error)
    return barriers.names, np.append(total, barriers.listed(parts)), np.array([error])


def _barriers(posed: PosedProblem | None) -> tuple[tuple[str, ...], list[tuple[int, int]]]:
    """The names and the places of the barriers, if they are the ends of one coordinate."""
    if posed is None:
        return (), []
    chart = posed.problem.chart
    faces = [
        (a, s)
        for a, x in enumerate(chart.faces)
        for s in (0, 1)
        if x[s].condition is Condition.FAILURE
    ]
    if len({axis for axis, _ in faces}) != 1:
        return (), []
    if not chart.is_box:
        return (("near", "far"), faces) if len(faces) == 2 else ((), [])
    axis = faces[0][0]
    places = chart.safe.coordinates[axis].value(chart.limits[axis, [side for _, side in faces]])
    return tuple(f"{chart.safe.process.variables[axis]} = {x:.12g}" for x in places), faces


def _exits(
    request: PdeRequest, posed: PosedProblem | None, faces: list[tuple[int, int]]
) -> tuple[Array, Array]:
    """The total, then the chance on each of `faces`, and their errors."""
    values, error = np.zeros((2, len(faces) + 1))
    if posed is None or posed.failed[0]:
        request.notes.add("The start lies outside the safe region.")
        values[0] = 1
        return values, error
    chart = posed.problem.chart
    if not posed.live[0] or not chart.has(Condition.FAILURE):
        values[0], error[0] = posed.initial.outside(posed.problem)
        return values, error
    steady.require_known_fate(chart)
    if faces or chart.has(Condition.ABSORBING):
        allowed = Tolerance(request.tol, request.size)
        found = steady.exits(posed.problem, posed.initial, faces, allowed)
        values, error = _probabilities(
            request, found.values[:, 0], found.error[:, 0], "exit probability"
        )
    if not chart.has(Condition.ABSORBING):
        values[0], error[0] = 1, 0
    return values, error


def _probabilities(request: PdeRequest, raw: Array, error: Array, name: str) -> tuple[Array, Array]:
    if not error.max() < 0.5:
        raise SolveError("The backward equation did not converge. Use simulate.")
    values = np.clip(raw, 0, 1)
    error = error + np.abs(values - raw)
    request.check_tolerance(error.max(), f"the error of the {name}")
    return values, error


def transform(system: System, s: Any, start: Any, options: Options) -> Transform:
    """E[exp(-s T)] (Roozen 5.32, 6.12). Paths that never fail count as zero."""
    request, s = PdeRequest(system, options), read_times(s, "s")
    if len(s) > _MOST_VALUES:
        raise SolveError(f"Ask for at most {_MOST_VALUES} values of s at once.")
    posed = request.pose(request.start(start))
    values, error = np.zeros((2, len(s)))
    solved = (s > 0) & (posed is not None and posed.live[0])
    if not solved.all():
        values[~solved], error[~solved] = (x[0] for x in _exits(request, posed, []))
    if posed is not None and solved.any():
        allowed = Tolerance(request.tol, request.size)
        found = request.steady.transform(posed.problem, posed.initial, s[solved], allowed)
        values[solved], error[solved] = _probabilities(
            request, found.values[:, 0], found.error[:, 0], "Laplace transform"
        )
    return Transform(s=s, values=values, error=error, **request.record())


def quantiles(system: System, probabilities: Any, start: Any, options: Options) -> Quantiles:
    """The times by which failure has these probabilities."""
    request, levels = (
        PdeRequest(system, options),
        np.atleast_1d(numbers(probabilities, "probabilities")),
    )
    if (
        levels.ndim != 1
        or not 0 < len(levels) <= _MOST_VALUES
        or not 0 < levels.min() <= levels.max() < 1
    ):
        raise SolveError(f"Give 1 to {_MOST_VALUES} probabilities, each above 0 and below 1.")
    posed = request.pose(request.start(start))
    times, error = np.zeros((2, len(levels)))
    if posed is not None and not posed.failed[0]:
        at_once = posed.initial.outside(posed.problem)[0]
        try:
            ever = _exits(request, posed, [])[0][0]
        except SolveError:
            ever = 1.0  # the curve itself shows where it ends
        times[levels >= ever] = np.inf
        sought = (levels > at_once) & (levels < ever)

        def curve(times: Array) -> tuple[Array, Array]:
            found = curves(request, posed, times, 1)
            return found["failure"][:, 0], found["error"][:, 0]

        if sought.any():
            guess = roaming_time(posed.problem, posed.initial)
            times[sought], error[sought] = first_times(curve, levels[sought], guess)
        if np.isinf(times).any():
            request.notes.add("A time is infinite where failure never becomes that likely.")
    return Quantiles(probabilities=levels, times=times, error=error, **request.record())


def decay_rate(system: System, start: Any, options: Options) -> DecayRate:
    """The rate at which the reliability approaches its limit after a long time."""
    request = PdeRequest(system, options)
    if start is None and not (request.peaks or request.system.view):
        near = scattered_points(request.process)
    else:
        near = request.start(start).point[None]
    chart = request.chart(near)
    if chart is None:
        raise SolveError("No safe point was found. Give a start inside the safe region.")
    if not chart.has(Condition.FAILURE):
        request.notes.add("No path ever fails.")
        return DecayRate(value=0.0, error=0.0, **request.record())
    steady.require_known_fate(chart)
    problem = request.problem(chart)
    ends = [x.end for x in chart.faces[0] if x.open and x.end is not None and chart.size == 1]
    edge = min((end.spectrum_edge for end in ends), default=np.inf)
    if len(problem.grades) > 1 and np.isfinite(edge):
        raise SolveError("With a natural end, the decay rate needs switching='weighted'.")
    if edge == 0:
        request.notes.add("The reliability decays more slowly than any exponential.")
        return DecayRate(value=0.0, error=0.0, **request.record())
    cover = chart.inner_point()[None]
    if (
        chart.size == 1
        and chart.opened.any()
        and not request.system.has_state
        and not any(x.far_means for x in chart.faces[0])
    ):
        slowest = bottleneck(request.process, *chart.safe.to_variables(chart.limits.T)[:, 0])
        cover = np.vstack([cover, chart.safe.to_chart(slowest)])
    found = request.steady.decay_rate(problem, Points(cover, False), edge, request.tol)
    value, error = found.values.item(), found.error.item()
    if not error < 0.5 * value:
        raise SolveError(
            "The decay rate did not converge: the decay may not be exponential, or the drift may "
            "be too strong beside the noise. Use the hazard of reliability at a late time."
        )
    if value == edge:
        error = max(error, 1e-8 * value)
        request.notes.add("Paths linger near a natural end, so a power of t multiplies the decay.")
    request.check_tolerance(error / value, "the relative error of the decay rate")
    return DecayRate(value=value, error=error, **request.record())
