"""Answers at many parameter values."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from fpgen.runtime.results.base import Result, look_up, record
from fpgen.runtime.results.drawing import (
    QUANTITIES,
    SIGMAS_95,
    Axes,
    label,
    short_numbers,
    spans_decades,
    styled,
)
from fpgen.runtime.support import Array, SolveError, check_choice

_MOST_LINES = 8


@record
class Sweep(Result):
    """A tidy table: `values` has a row for each point and time, under `columns`.

    The swept parameters, `names`, come first. A row that failed holds nan, and its entry of
    `reasons` says why; `remarks` holds each row's notes. `result["failure"]` is one column.
    """

    kind = "sweep"
    title = "Sweep"
    _shapes = "values: rows columns; columns: columns; reasons remarks: rows"

    names: tuple[str, ...]
    columns: tuple[str, ...]
    values: Array
    reasons: tuple[str, ...]
    remarks: tuple[str, ...]

    def __getitem__(self, column: Any) -> Array:
        by_name = dict(zip(self.columns, self.values.T, strict=True))
        return look_up("column", column, by_name)

    @property
    def error(self) -> Array:
        """The numerical error, or the standard error, of each row."""
        return self["error"]

    def _columns(self) -> dict[str, Any]:
        words = {"reason": self.reasons, "remarks": self.remarks}
        return dict(zip(self.columns, self.values.T, strict=True)) | words

    def _errors(self, columns: Mapping[str, Any]) -> dict[str, Any]:
        """`error` is that of the first quantity. The others are shown to the same share."""
        quantities = [name for name in self.columns[len(self.names) :] if name in QUANTITIES]
        if not quantities:
            return {}
        with np.errstate(all="ignore"):
            share = self.error / self[quantities[0]]
            errors = {name: share * self[name] for name in quantities}
        return errors | {x: self.error for x in quantities if x in ("reliability", "failure")}

    def _cells(self, *arguments: Any, **options: Any) -> list[list[str]]:
        """Sentences would swamp a table on screen, and the notes repeat them."""
        return [row[:-2] for row in super()._cells(*arguments, **options)]

    def _draw(self, ax: Axes, what: str | None = None, x: Any = None, **style: Any) -> None:
        """Lines along `x`, one for each setting of the rest; a map if two parameters need many."""
        quantities = [name for name in self.columns if name in QUANTITIES]
        what = check_choice("plot", quantities[0] if what is None else what, quantities)
        inputs = self.columns[: self.columns.index(quantities[0])]
        counts = {name: len(np.unique(self[name])) for name in inputs}
        varied = [name for name in inputs if counts[name] > 1] or [inputs[0]]
        along = max(varied, key=counts.__getitem__) if x is None else str(getattr(x, "name", x))
        check_choice("x", along, inputs)
        others = [name for name in varied if name != along]
        table = np.column_stack([self[name] for name in others] or [np.zeros(len(self.values))])
        settings, line_of = np.unique(table, axis=0, return_inverse=True)
        values = self[what]
        if not np.isfinite(values).any():
            raise SolveError("No point of this sweep has an answer to plot.")
        logarithmic = what != "reliability" and spans_decades(values)
        ax.set(xlabel=_name(along), ylabel=QUANTITIES[what])
        if _evenly_in_ratio(np.unique(self[along])):
            ax.set_xscale("log")
        is_grid = len(settings) * counts[along] == len(values)
        if len(others) == 1 and len(settings) > _MOST_LINES and is_grid:
            self._draw_map(ax, along, others[0], what, logarithmic, style)
            return
        if not is_grid and len(settings) > _MOST_LINES:
            line_of, others = np.zeros_like(line_of), []
            style.setdefault("linestyle", "")
        texts = [short_numbers(column) for column in settings.T]
        for line in np.unique(line_of.ravel()[np.isfinite(values)]):
            rows = np.flatnonzero(line_of.ravel() == line)
            rows = rows[np.argsort(self[along][rows])]
            parts = [f"{_name(n)} = {x[line]}" for n, x in zip(others, texts, strict=False)]
            title = ", ".join(parts) if len(settings) <= 2 * _MOST_LINES else None
            bars = SIGMAS_95 * self.error[rows] if "seed" in self.settings else None
            marks = styled(style, marker="o", markersize=3, capsize=2, label=title)
            ax.errorbar(self[along][rows], values[rows], bars, **marks)
        if logarithmic:
            ax.set_yscale("log", nonpositive="mask")

    def _draw_map(
        self, ax: Axes, x: str, y: str, what: str, logarithmic: bool, style: dict[str, Any]
    ) -> None:
        xs, ys = np.unique(self[x]), np.unique(self[y])
        grid = np.full((len(ys), len(xs)), np.nan)
        grid[np.searchsorted(ys, self[y]), np.searchsorted(xs, self[x])] = self[what]
        style.setdefault("norm", "log" if logarithmic else None)
        cells = ax.pcolormesh(xs, ys, grid, shading="gouraud", rasterized=True, **style)
        ax.figure.colorbar(cells, ax=ax, label=QUANTITIES[what])
        ax.set(ylabel=_name(y), yscale="log" if _evenly_in_ratio(ys) else "linear")


def _name(column: str) -> str:
    return "$t$" if column == "time" else label(column)


def _evenly_in_ratio(values: Array) -> bool:
    if len(values) < 3 or values[0] <= 0 or values[-1] < 10 * values[0]:
        return False
    steps, ratios = np.diff(values), np.diff(np.log(values))
    return bool(ratios.std() / ratios.mean() < steps.std() / steps.mean())
