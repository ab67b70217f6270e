"""Reliability over time, from the backward equation or from simulation."""

from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np

from ..support import Array, SolveError, check_choice
from .base import Result, record
from .drawing import LABELS, Axes, curve, include_zero, label, sampled, styled
from .printing import rounded

_MOST_DRAWN = 8  # barriers
_CURVE_TIMES = 241
_FEWEST_DRAWN = 10  # failures, below which a log scale would show their steps
_MOST_BARS = 25


@record
class Reliability(Result):
    """The chance of staying safe until each of `times`; `error` bounds its numerical error.

    `by_barrier` and `density_by_barrier` split `failure` and `density` among the `barriers`, which
    their last axis follows. They are None where the method cannot tell.
    """

    kind = "reliability"
    title = "Reliability"
    _shapes = (
        "times reliability failure density error: t; barriers: b; by_barrier density_by_barrier: "
        "t b"
    )
    _measured = ("reliability", "failure")
    _digits: ClassVar[Mapping[str, int]] = {"density": 4}

    times: Array
    reliability: Array
    failure: Array
    density: Array
    error: Array
    barriers: tuple[str, ...] | None = None
    by_barrier: Array | None = None
    density_by_barrier: Array | None = None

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
        if check_choice("plot", what, (*LABELS, "barriers")) == "barriers":
            self._draw_barriers(ax, style)
            return
        values = getattr(self, what)
        logarithmic = what == "failure" and bool(self.failure.any())
        self._trace(ax, what, values, logarithmic, style)
        ax.set(xlabel="Time $t$", ylabel=LABELS[what])
        if logarithmic:
            ax.set_yscale("log", nonpositive="mask")
        elif what == "density":
            include_zero(ax)

    def _draw_barriers(self, ax: Axes, style: Any) -> None:
        if self.barriers is None or self.by_barrier is None:
            raise SolveError("This result does not tell the barriers apart.")
        for k in np.sort(np.argsort(-self.by_barrier.max(axis=0))[:_MOST_DRAWN]):
            sampled(ax, self.times, self.by_barrier[:, k], style, label=label(self.barriers[k]))
        ax.set(xlabel="Time $t$", ylabel="Failure probability by limit")

    def _trace(self, ax: Axes, what: str, values: Array, logarithmic: bool, style: Any) -> None:
        if logarithmic and (values > self.error).any():  # a log scale would magnify round-off
            values = np.where(values > self.error, values, np.nan)
        sampled(ax, self.times, values, style)


@record
class Simulation(Reliability):
    """Reliability from `paths` simulated paths.

    `error` is the standard error, and `step_error` the measured size of the step's bias (None in a
    result that was saved without it). `interval` and `failure_interval` hold exact 95 % intervals,
    one row per time. `passage_times` is inf for a survivor, and nan for one of the `broken` paths
    that stopped being finite; those count as failures. `mean` is None unless every path failed.
    `peaks` holds how far each path's response went towards each of the `barriers`, or past it.
    """

    kind = "simulation"
    title = "Simulated reliability"
    _shapes = (
        Reliability._shapes
        + "; step_error: t; interval failure_interval: t 2; passage_times: paths"
        + "; peaks: paths b"
    )
    _digits: ClassVar[Mapping[str, int]] = {"density": 2}

    interval: Array
    failure_interval: Array
    paths: int
    broken: int
    dt: float
    seed: int
    mean: float | None
    passage_times: Array | None
    step_error: Array | None = None
    peaks: Array | None = None

    def _summary(self) -> dict[str, Any]:
        return {"paths": self.paths, "dt": rounded(self.dt, 4), "seed": self.seed}

    def _draw(self, ax: Axes, what: str = "reliability", **style: Any) -> None:
        """ "peaks" is the probability of passing each value of a limit, by the last time."""
        if what != "peaks":
            super()._draw(ax, what, **style)
            return
        if self.peaks is None or self.barriers is None:
            raise SolveError("This simulation kept no peaks. Run it with peaks=True.")
        ranks = np.unique(np.geomspace(1, self.paths, 200).astype(int))
        for name, values in list(zip(self.barriers, self.peaks.T, strict=True))[:_MOST_DRAWN]:
            sizes = np.sort(np.abs(values))[::-1][ranks - 1]
            curve(ax, sizes, ranks / self.paths, style, label=label(f"towards {name}"))
        ax.set(xlabel="Size of the limit", ylabel="Probability of exceedance", yscale="log")

    def _trace(self, ax: Axes, what: str, values: Array, logarithmic: bool, style: Any) -> None:
        """Bars span the 95 % intervals. On a log scale, a triangle marks a bound on a zero."""
        if what == "density":
            sampled(ax, self.times, values, style)
            return
        interval = self.interval if what == "reliability" else self.failure_interval
        seen = (values > 0) | (not logarithmic)
        size = 4 if len(values) <= _MOST_BARS else 2
        marks = styled(style, marker="o", linestyle="", markersize=size, markerfacecolor="none")
        drawn = ax.errorbar(
            self.times[seen],
            values[seen],
            np.abs(interval.T - values)[:, seen],
            **styled(marks, capsize=size / 2, elinewidth=0.8),
        )
        colour = drawn.lines[0].get_color()
        if self.passage_times is not None and not marks["linestyle"]:
            times, failed = self._counted(self.passage_times)
            shares = failed / self.paths if what == "failure" else 1 - failed / self.paths
            shown = failed >= _FEWEST_DRAWN * logarithmic
            ax.plot(times[shown], shares[shown], color=colour, linewidth=1.2)
        if (bounds := ~seen & (self.times > 0)).any():
            ax.plot(self.times[bounds], interval[bounds, 1], "v", color=colour, markersize=4)

    def _counted(self, passage_times: Array) -> tuple[Array, Array]:
        """Times from 0 to the last, and how many paths have failed by each."""
        times = np.linspace(0, self.times.max(), _CURVE_TIMES)
        ended = np.sort(np.nan_to_num(passage_times, nan=0.0, posinf=np.inf))
        return times, np.searchsorted(ended, times, side="right")
