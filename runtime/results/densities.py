"""Densities of the slow variables, and the wear that follows from them."""

from typing import Any

import numpy as np

from ..support import Array, SolveError, positive
from .base import Result, record
from .drawing import BARRIER_STYLE, Axes, label, sampled
from .maps import draw_layers, layers_by_time, rows_at
from .printing import error_text, measured

_LEFT_OUT = 1e-2  # the share of a density that a plot may leave out at each end
_TALLEST = 1.5  # times the greatest density between those ends


@record
class Stationary(Result):
    """The stationary `density` at `points`, which are rows if there are several variables.

    Unless the points were given, `weights` integrate over them: `density @ weights` is 1.
    """

    kind = "stationary density"
    title = "Stationary density"
    _shapes = "variables: n; points: k n?; weights density error: k"
    _measured = ("density",)

    variables: tuple[str, ...]
    points: Array
    weights: Array | None
    density: Array
    error: Array

    def interval(self, probability: float = 0.95) -> Array:
        """The interval with this probability and equal density at both ends (Roozen 5.49)."""
        return _intervals(self, self.density[None], probability)[0]

    def _columns(self) -> dict[str, Any]:
        places = dict(zip(self.variables, _rows(self).T, strict=True))
        return places | {"density": self.density, "error": self.error}

    def _draw(self, ax: Axes, **style: Any) -> None:
        _draw_densities(ax, self, {"": self.density}, style)


@record
class Forward(Result):
    """The `density` of the paths that are still safe, with a row for each of `times` and a column
    for each of `points`. Its integral `mass` is the reliability.

    Unless the points were given, `weights` integrate over them: `density @ weights` is `mass`.
    """

    kind = "forward density"
    title = "Density of the survivors"
    _shapes = "variables: n; times mass: t; points: k n?; weights: k; density error: t k"
    _measured = ("density",)

    variables: tuple[str, ...]
    times: Array
    points: Array
    weights: Array | None
    density: Array
    error: Array
    mass: Array

    def interval(self, probability: float = 0.95) -> Array:
        """For each time, the interval that holds this share of the survivors and has equal density
        at both ends, unless one is an end of the region (Roozen 5.49)."""
        return _intervals(self, self.density, probability)

    def _columns(self) -> dict[str, Any]:
        places = np.tile(_rows(self), (len(self.times), 1)).T
        return (
            {"time": self.times.repeat(len(self.points))}
            | dict(zip(self.variables, places, strict=True))
            | {"density": self.density.ravel(), "error": self.error.ravel()}
        )

    def _draw(self, ax: Axes, time: float | None = None, **style: Any) -> None:
        layers = layers_by_time(self.times, self.density, rows_at(self.times, time))
        _draw_densities(ax, self, layers, style)


@record
class Wear(Result):
    """The expected `wear` at `times`. It reaches `limit`, if one was given, at `time`."""

    kind = "wear"
    title = "Expected wear"
    _shapes = "times wear error: t"
    _measured = ("wear",)

    times: Array
    wear: Array
    error: Array
    limit: float | None
    time: float | None
    time_error: float | None

    def _summary(self) -> dict[str, Any]:
        if self.limit is None:
            return {}
        if self.time is None or self.time_error is None:
            return {"limit": self.limit, "reached at": self.time}
        time, within = measured(self.time, self.time_error), error_text(self.time_error)
        return {"limit": self.limit, "reached at": time, "within": within}

    def _columns(self) -> dict[str, Any]:
        return {"time": self.times, "wear": self.wear, "error": self.error}

    def _draw(self, ax: Axes, **style: Any) -> None:
        sampled(ax, self.times, self.wear, style)
        if self.limit is not None and self.time is not None:
            ax.axhline(self.limit, **BARRIER_STYLE)
            ax.plot([self.time], [self.limit], "ko")
        ax.set(xlabel="Time $t$", ylabel=self.title)


def _rows(result: Stationary | Forward) -> Array:
    return result.points.reshape(len(result.points), -1)


def _draw_densities(
    ax: Axes, result: Stationary | Forward, layers: dict[str, Array], style: dict[str, Any]
) -> None:
    """The solver's own points reach far into the tails, so those are left out."""
    points = _rows(result)
    kept, core = np.ones((2, len(points)), bool)
    if result.weights is not None:
        masses = np.abs([*layers.values()]) * result.weights
        for column in points.T:
            order = np.argsort(column)
            sums = np.cumsum(masses[:, order], axis=1)
            rising = (sums > _LEFT_OUT * sums[:, -1:]).any(axis=0)
            unfinished = (sums < (1 - _LEFT_OUT) * sums[:, -1:]).any(axis=0)
            if rising.any() and unfinished.any():
                low, high = column[order][rising][0], column[order][unfinished][-1]
                room = (high - low) / (3 * len(result.variables) ** 2)
                kept &= np.abs(column - np.clip(column, low, high)) <= (room or np.inf)
                core &= (low <= column) & (column <= high)
    if core.any():  # a density may be infinite at an end, and must not flatten the rest
        heights = np.max([*layers.values()], axis=0)
        kept &= ~(heights > _TALLEST * heights[core].max())
    layers = {title: values[kept] for title, values in layers.items()}
    draw_layers(ax, [*map(label, result.variables)], points[kept], layers, result.title, style)


def _intervals(result: Stationary | Forward, densities: Array, probability: Any) -> Array:
    if not (share := positive(probability, "probability")) < 1:
        raise SolveError(f"probability must lie between 0 and 1, not {probability!r}.")
    if len(result.variables) != 1 or result.weights is None:
        raise SolveError("Intervals need one slow variable, and the solver's own points.")
    points, distinct = np.unique(result.points, return_index=True)
    return np.array([_interval(points, row[distinct], share) for row in densities])


def _interval(points: Array, density: Array, share: float) -> tuple[float, float]:
    """Lowers a level until its outermost crossings enclose the share."""
    from scipy.interpolate import CubicSpline
    from scipy.optimize import brentq

    if not density.any():
        return np.nan, np.nan
    spline = CubicSpline(points, density)
    mass, span = spline.antiderivative(), points[-1] - points[0]

    def crossing(level: float, inside: int, outside: int) -> float:
        if not 0 <= outside < len(points):
            return float(points[inside])
        bracket = sorted(points[[inside, outside]])
        if (spline(bracket[0]) - level) * (spline(bracket[1]) - level) >= 0:
            return float(points[inside])
        return float(brentq(lambda x: spline(x) - level, *bracket, xtol=1e-15 * span))

    def ends(logarithm: float) -> tuple[float, float]:
        level = min(np.exp(logarithm), density.max())
        first, last = np.flatnonzero(density >= level)[[0, -1]]
        return crossing(level, first, first - 1), crossing(level, last, last + 1)

    def excess(logarithm: float) -> float:
        return float(np.diff(mass(ends(logarithm)))[0] - share * mass(points[-1]))

    top = np.log(density.max())
    if excess(top) >= 0 or excess(top - 700) <= 0:
        return ends(top if excess(top) >= 0 else top - 700)
    return ends(brentq(excess, top - 700, top, xtol=1e-12, maxiter=300))
