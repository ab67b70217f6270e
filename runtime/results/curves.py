"""Reliability over time, from the backward equation or from simulation."""

from typing import Any

import numpy as np

from ..support import Array, check_choice
from .base import Result, record
from .drawing import LABELS, Axes, curve, styled


@record
class Reliability(Result):
    """The chance of staying safe until each of `times`; `error` bounds its numerical error."""

    kind = "reliability"
    title = "Reliability"
    _shapes = "times reliability failure density error: t"

    times: Array
    reliability: Array
    failure: Array
    density: Array
    error: Array

    @property
    def hazard(self) -> Array:
        """The rate of failure among the survivors; NaN where none is left."""
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.where(self.reliability > 0, self.density / self.reliability, np.nan)

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        """To NumPy, the curve is its reliability."""
        return np.array(self.reliability, dtype=dtype)

    def _columns(self) -> dict[str, Any]:
        names = ("reliability", "failure", "density", "error")
        return {"time": self.times} | {name: getattr(self, name) for name in names}

    def _draw(self, ax: Axes, what: str = "reliability", **style: Any) -> None:
        values = getattr(self, check_choice("plot", what, LABELS))
        logarithmic = what == "failure" and bool(self.failure.any())
        self._trace(ax, what, values, logarithmic, style)
        ax.set(xlabel="Time $t$", ylabel=LABELS[what])
        if logarithmic:
            ax.set_yscale("log", nonpositive="mask")

    def _trace(self, ax: Axes, what: str, values: Array, logarithmic: bool, style: Any) -> None:
        if logarithmic and (values > self.error).any():  # a log scale would magnify round-off
            values = np.where(values > self.error, values, np.nan)
        curve(ax, self.times, values, style, marker="o" if len(values) < 12 else "", markersize=3.5)


@record
class Simulation(Reliability):
    """Reliability from `paths` simulated paths.

    `error` is the standard error, and `step_error` the measured size of the step's bias (None in a
    result that was saved without it). `interval` and `failure_interval` hold exact 95 % intervals,
    one row per time. `passage_times` is inf for a survivor, and nan for one of the `broken` paths
    that stopped being finite; those count as failures. `mean` is None unless every path failed.
    """

    kind = "simulation"
    title = "Simulated reliability"
    _shapes = (
        Reliability._shapes
        + "; step_error: t; interval failure_interval: t 2; passage_times: paths"
    )

    interval: Array
    failure_interval: Array
    paths: int
    broken: int
    dt: float
    seed: int
    mean: float | None
    passage_times: Array | None
    step_error: Array | None = None

    def _summary(self) -> dict[str, Any]:
        return {"paths": self.paths, "dt": self.dt, "seed": self.seed}

    def _trace(self, ax: Axes, what: str, values: Array, logarithmic: bool, style: Any) -> None:
        """Bars span the 95 % intervals. On a log scale, a triangle marks a bound on a zero."""
        interval = self.interval if what == "reliability" else self.failure_interval
        bars = None if what == "density" else np.abs(interval.T - values)
        seen = (values > 0) | (not logarithmic)
        marks = styled(style, marker="o", linestyle="", markersize=4, markerfacecolor="none")
        drawn = ax.errorbar(
            self.times[seen],
            values[seen],
            None if bars is None else bars[:, seen],
            **styled(marks, capsize=2, elinewidth=0.8),
        )
        if (bounds := ~seen & (self.times > 0)).any():
            colour = drawn.lines[0].get_color()
            ax.plot(self.times[bounds], interval[bounds, 1], "v", color=colour, markersize=4)
