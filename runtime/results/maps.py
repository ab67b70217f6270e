"""Answers for starts all over the safe region."""

from typing import TYPE_CHECKING, Any

import numpy as np

from fpgen.errors import SolveError, check_choice
from fpgen.runtime.arrays import Array, whole
from fpgen.runtime.results.base import Result, record
from fpgen.runtime.results.curves import LABELS

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@record
class ReliabilityMap(Result):
    """As `Reliability`, with a row for each of `times` and a column for each row of `points`."""

    kind = "reliability map"
    title = "Reliability by start"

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
        self, ax: "Axes", what: str = "reliability", time: float | None = None, **style: Any
    ) -> None:
        values = getattr(self, check_choice("plot", what, LABELS))
        rows = np.flatnonzero((time is None) | np.isclose(self.times, time or 0))
        if not rows.size:
            raise SolveError(f"time={time} is not one of {self.times.tolist()}.")
        layers = {f"$t = {self.times[row]:g}$": values[row] for row in rows}
        _draw_map(ax, self, layers, LABELS[what], style)


@record
class MomentsMap(Result):
    """`values[n - 1]` holds E[T^n] for each row of `points`."""

    kind = "moments map"
    title = "Moments of the passage time by start"

    variables: tuple[str, ...]
    points: Array
    values: Array
    error: Array

    def _columns(self) -> dict[str, Any]:
        orders = np.arange(1, len(self.values) + 1)
        return _long_table(self, "order", orders, {"moment": self.values, "error": self.error})

    def _draw(self, ax: "Axes", order: int = 1, **style: Any) -> None:
        values = self.values[whole(order, "order", 1, len(self.values)) - 1]
        label = "Mean passage time" if order == 1 else f"$E[T^{{{order}}}]$"
        _draw_map(ax, self, {"": values}, label, style)


def _long_table(
    result: ReliabilityMap | MomentsMap, name: str, rows: Any, layers: dict[str, Array]
) -> dict[str, Any]:
    starts = np.tile(result.points, (len(rows), 1)).T
    return (
        {name: np.repeat(rows, len(result.points))}
        | {f"start {x}": column for x, column in zip(result.variables, starts, strict=True)}
        | {label: layer.ravel() for label, layer in layers.items()}
    )


def _draw_map(
    ax: "Axes",
    result: ReliabilityMap | MomentsMap,
    layers: dict[str, Array],
    label: str,
    style: dict[str, Any],
) -> None:
    names = [f"Start {name}".replace("$", r"\$") for name in result.variables]
    if len(names) == 1:
        order = np.argsort(result.points[:, 0])
        for title, values in layers.items():
            ax.plot(result.points[order, 0], values[order], label=title, **style)
        ax.set(xlabel=names[0], ylabel=label)
        if any(layers):
            ax.legend(frameon=False)
    elif len(names) == 2:
        title, values = list(layers.items())[-1]
        style.setdefault("levels", 12)
        filled = ax.tricontourf(result.points[:, 0], result.points[:, 1], values, **style)
        ax.figure.colorbar(filled, ax=ax, label=label)
        ax.set(xlabel=names[0], ylabel=names[1], title=title)
    else:
        raise SolveError("A map can be drawn over one or two slow variables only.")
