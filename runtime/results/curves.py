"""Reliability over time, from the backward equation or from simulation."""

from typing import TYPE_CHECKING, Any

import numpy as np

from fpgen.errors import check_choice
from fpgen.runtime.arrays import Array
from fpgen.runtime.results.base import Result, record

if TYPE_CHECKING:
    from matplotlib.axes import Axes

LABELS = {
    "reliability": "Reliability $R(t)$",
    "failure": "Failure probability $1 - R(t)$",
    "density": "Density of the passage time",
}


@record
class Reliability(Result):
    """The chance of staying safe until each of `times`; `error` bounds its numerical error."""

    kind = "reliability"
    title = "Reliability"

    times: Array
    reliability: Array
    failure: Array
    density: Array
    error: Array

    def _columns(self) -> dict[str, Any]:
        names = ("reliability", "failure", "density", "error")
        return {"time": self.times} | {name: getattr(self, name) for name in names}

    def _draw(self, ax: "Axes", what: str = "reliability", **style: Any) -> None:
        order = np.argsort(self.times)
        values = getattr(self, check_choice("plot", what, LABELS))
        self._trace(ax, what, self.times[order], values[order], self.error[order], style)
        ax.set(xlabel="Time $t$", ylabel=LABELS[what])
        if what == "failure" and self.failure.any():
            ax.set_yscale("log", nonpositive="mask")

    def _trace(
        self, ax: "Axes", what: str, times: Array, values: Array, error: Array, style: Any
    ) -> None:
        ax.plot(times, values, **{"marker": "o" if len(times) < 12 else ""} | style)


@record
class Simulation(Reliability):
    """Reliability from `paths` simulated paths.

    `error` is the standard error. `interval` and `failure_interval` hold exact 95 % intervals,
    one row per time. `passage_times` is inf for a survivor, and nan for one of the `broken` paths
    that stopped being finite; those count as failures. `mean` is None unless every path failed.
    """

    kind = "simulation"
    title = "Simulated reliability"

    interval: Array
    failure_interval: Array
    paths: int
    broken: int
    dt: float
    seed: int
    mean: float | None
    passage_times: Array | None

    def _summary(self) -> dict[str, Any]:
        return {"paths": self.paths, "dt": self.dt, "seed": self.seed}

    def _trace(
        self, ax: "Axes", what: str, times: Array, values: Array, error: Array, style: Any
    ) -> None:
        bars = None if what == "density" else 1.96 * error
        ax.errorbar(times, values, bars, **{"fmt": "o", "markersize": 3, "capsize": 2} | style)
