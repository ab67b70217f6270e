"""The averaged answer beside a simulation of the original system."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from fpgen.runtime.results.base import Result, record
from fpgen.runtime.results.curves import Reliability, Simulation
from fpgen.runtime.results.drawing import LABELS, SIGMAS_95, Axes, styled
from fpgen.runtime.results.printing import cell, error_text, measured
from fpgen.runtime.support import Array, SolveError, check_choice

PLAIN = "plain"  # the estimator that counts simulated paths


@record
class Check(Result):
    """`gap` is the `averaged` reliability less the `simulated` one, and `error` its standard error.

    A positive gap is on the unsafe side. `verdict` is the finding in words, and `status` in one:
    "agrees", "conservative", "unsafe", "inconclusive" or "simulated only". With the last,
    `averaged` is None and `gap` is nan. `estimators` names what gave each simulated value.
    `measures` holds each assumption's value, limit, message and whether it holds.
    `curve` is the averaged answer at many more times, for the plot.
    """

    kind = "check"
    title = "Check"
    _shapes = "times estimators gap error averaged simulated: t"

    times: Array
    averaged: Reliability | None
    curve: Reliability | None
    simulated: Simulation
    estimators: tuple[str, ...]
    gap: Array
    error: Array
    status: str
    verdict: str
    measures: Mapping[str, Mapping[str, Any]]

    def _heading(self) -> list[str]:
        run = self.simulated
        held = [f"  {x['message']}" for x in self.measures.values() if x["holds"]]
        how = f"{self.method}; {run.paths} paths, dt {run.dt:.3g}, seed {run.seed}"
        return [f"{self.title} ({how})", self.verdict, *held]

    def _columns(self) -> dict[str, Any]:
        unknown = np.full(len(self.times), np.nan)
        curves = {
            f"{side} {what}": getattr(getattr(self, side), what, unknown)
            for what in ("reliability", "failure")
            for side in ("averaged", "simulated")
        }
        rest = {"gap": self.gap, "error": self.error, "estimator": self.estimators}
        return {"time": self.times} | curves | rest

    def _cells(self, limit: int | None = None) -> list[list[str]]:
        """The columns that matter here, to no more digits than a simulation can bear out."""
        rare = bool(set(self.estimators) != {PLAIN} or self.simulated.failure.max() < 0.01)
        what, letter = ("failure", "1 - R") if rare else ("reliability", "R")
        columns = {"time": [*map(cell, self.times)]}
        if self.averaged is not None:
            testable = np.minimum(self.simulated.error, self.averaged.failure / 10)
            errors = np.maximum(self.averaged.error, testable)
            columns[f"averaged {letter}"] = [*map(measured, getattr(self.averaged, what), errors)]
        values = getattr(self.simulated, what)
        columns[f"simulated {letter}"] = [*map(measured, values, self.simulated.error)]
        if self.averaged is not None:
            columns["gap in R"] = [
                "+" * bool(gap > 0) + measured(gap, error)
                for gap, error in zip(self.gap, self.error, strict=True)
            ]
        columns["error"] = [*map(error_text, self.error)]
        if rare:
            columns["estimator"] = [*self.estimators]
        return [list(columns), *map(list, zip(*columns.values(), strict=True))]

    def _draw(self, ax: Axes, what: str | None = None, **style: Any) -> None:
        """Both curves, or `what="gap"`. Bars span 95 %."""
        if what is None:
            what = "failure" if 0 < self.simulated.failure.max() < 0.05 else "reliability"
        if check_choice("plot", what, [*LABELS, "gap"]) == "gap":
            if self.averaged is None:
                raise SolveError("There is no averaged answer, so there is no gap to plot.")
            marks = styled(style, marker="o", linestyle="", markersize=3.5, capsize=2)
            ax.errorbar(self.times, self.gap, SIGMAS_95 * self.error, **marks)
            ax.axhline(0, color="0.15", linewidth=0.8)
            ax.set(xlabel="Time $t$", ylabel="Gap: averaged $R$ less simulated $R$")
            return
        name = style.pop("label", None)
        lead = f"{name}, " if name else ""
        points = styled(style) | {"linestyle": "", "marker": "o"}
        self.simulated._draw(ax, what, label=f"{lead}simulated", **points)
        if self.curve is not None:
            self.curve._draw(ax, what, label=f"{lead}averaged", **styled(style, linestyle="--"))
        if (
            ax.get_yscale() == "log"
            and (seen := self.simulated.failure[self.simulated.failure > 0]).size
        ):
            ax.set_ylim(
                bottom=max(ax.get_ylim()[0], seen.min() / 100), top=2 * min(ax.dataLim.y1, 1)
            )
