"""Answers for starts all over the safe region."""

from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np

from ..support import Array, SolveError, check_choice, numbers, shown, whole
from .base import Result, record
from .drawing import LABELS, Axes, curve, label, short_numbers, styled

_MOST_LINES = 8


@record
class ReliabilityMap(Result):
    """As `Reliability`, with a row for each of `times` and a column for each row of `points`."""

    kind = "reliability map"
    title = "Reliability by start"
    _shapes = "variables: n; points: k n; times: t; reliability failure density error: t k"
    _measured = ("reliability", "failure")
    _digits: ClassVar[Mapping[str, int]] = {"density": 4}

    variables: tuple[str, ...]
    points: Array
    times: Array
    reliability: Array
    failure: Array
    density: Array
    error: Array

    def _columns(self) -> dict[str, Any]:
        names = ("reliability", "failure", "density", "error")
        return _long_table(self, "time", self.times, {name: getattr(self, name) for name in names})

    def _draw(
        self, ax: Axes, what: str = "reliability", time: float | None = None, **style: Any
    ) -> None:
        values = getattr(self, check_choice("plot", what, LABELS))
        rows, varied = rows_at(self.times, time), _varied(self.points)
        if len(varied) == 1 and len(rows) > _MOST_LINES:
            times, starts = np.meshgrid(self.times, self.points[:, varied[0]], indexing="ij")
            _draw_contours(ax, times.ravel(), starts.ravel(), values.ravel(), LABELS[what], style)
            ax.set(xlabel="Time $t$", ylabel=_start_labels(self)[varied[0]])
            return
        layers = layers_by_time(self.times, values, rows)
        draw_layers(ax, _start_labels(self), self.points, layers, LABELS[what], style)


@record
class MomentsMap(Result):
    """`values[n - 1]` holds E[T^n] for each row of `points`."""

    kind = "moments map"
    title = "Moments of the passage time by start"
    _shapes = "variables: n; points: k n; values error: order k"
    _measured = ("moment",)

    variables: tuple[str, ...]
    points: Array
    values: Array
    error: Array

    def _columns(self) -> dict[str, Any]:
        orders = np.arange(1, len(self.values) + 1)
        return _long_table(self, "order", orders, {"moment": self.values, "error": self.error})

    def _draw(self, ax: Axes, order: int = 1, **style: Any) -> None:
        order = whole(order, "order", 1, len(self.values))
        values = self.values[order - 1]
        quantity = "Mean passage time" if order == 1 else f"$E[T^{{{order}}}]$"
        draw_layers(ax, _start_labels(self), self.points, {"": values}, quantity, style)


def _long_table(
    result: ReliabilityMap | MomentsMap, name: str, rows: Any, layers: dict[str, Array]
) -> dict[str, Any]:
    starts = np.tile(result.points, (len(rows), 1)).T
    return (
        {name: np.repeat(rows, len(result.points))}
        | {f"start {x}": column for x, column in zip(result.variables, starts, strict=True)}
        | {label: layer.ravel() for label, layer in layers.items()}
    )


def rows_at(times: Array, time: float | None) -> Array:
    """The rows of one time, or all of them."""
    if time is None:
        return np.arange(len(times))
    wanted = numbers(time, "time").reshape(-1, 1)
    rows = np.flatnonzero(np.isclose(times, wanted, atol=0).any(axis=0))
    if not rows.size:
        raise SolveError(f"time={shown(time)} is not one of {shown(times.tolist())}.")
    return rows


def layers_by_time(times: Array, values: Array, rows: Array) -> dict[str, Array]:
    """These rows of `values` by their titles. Of too many for a legend, some evenly spread."""
    picked = np.unique(np.linspace(0, len(rows) - 1, _MOST_LINES).round().astype(int))
    titles = short_numbers(times[rows[picked]])
    return {f"$t$ = {title}": values[row] for title, row in zip(titles, rows[picked], strict=True)}


def _varied(points: Array) -> list[int]:
    """The variables that differ between the starts."""
    return [int(axis) for axis in np.flatnonzero(np.ptp(points, axis=0))] or [0]


def _start_labels(result: ReliabilityMap | MomentsMap) -> list[str]:
    return [f"{label(name)} at the start" for name in result.variables]


def draw_layers(
    ax: Axes,
    names: list[str],
    points: Array,
    layers: dict[str, Array],
    quantity: str,
    style: dict[str, Any],
) -> None:
    """Each layer as a curve over one variable, or the last one as contours over two."""
    varied = _varied(points)
    points = points[:, varied]
    spans = np.ptp(points, axis=0)
    if len(varied) == 1 or np.linalg.matrix_rank((points - points[0]) / spans, tol=1e-9) == 1:
        for title, values in layers.items():
            curve(ax, points[:, 0], values, style, label=title)
        ax.set(xlabel=names[varied[0]], ylabel=quantity)
    elif len(varied) == 2:
        title, values = list(layers.items())[-1]
        _draw_contours(ax, points[:, 0], points[:, 1], values, quantity, style)
        ax.set(xlabel=names[varied[0]], ylabel=names[varied[1]])
        ax.set_title(title, fontsize="medium")
    else:
        raise SolveError("A map can be drawn over one or two slow variables only.")


def _draw_contours(
    ax: Axes, x: Array, y: Array, values: Array, quantity: str, style: dict[str, Any]
) -> None:
    from matplotlib.tri import Triangulation

    # Triangles are chosen on the unit square, so that the axes' units cannot skew them.
    mesh = Triangulation(x, y, Triangulation(x / np.ptp(x), y / np.ptp(y)).triangles)
    # A plateau at the very top level, such as R = 1, would be left blank.
    values = values + 1e-9 * (np.mean(values) - values)
    filled = ax.tricontourf(mesh, values, **styled(style, levels=10))
    ax.tricontour(mesh, values, levels=list(filled.levels)[1:-1], colors="white", linewidths=0.4)
    ax.figure.colorbar(filled, ax=ax, label=quantity)
