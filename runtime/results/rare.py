"""The probability of a rare failure."""

from collections.abc import Mapping
from typing import Any, ClassVar

from ..support import Array, SolveError, check_choice
from .base import Result, record
from .drawing import SIGMAS_95, Axes, curve, label, styled
from .printing import error_text, rounded


@record
class FailureProbability(Result):
    """The chance that the original system fails by `horizon`.

    `error` is the standard error, `cov` its ratio to `probability`, and `interval` a 95 % interval.
    `step_error` is the measured size of the step's bias; None in a result saved without it.
    If no failure was seen, `cov` is inf, and `interval[1]` and `reliability_index` are bounds.
    `stopped_by` is "cov", "samples" or "budget". An `approximate` result has an error of the model
    that none of these figures shows. `history` has a row of samples, estimate and standard error
    as the sampling went on. `by_barrier` is the part of `probability` at each of the `barriers`.

    For a linear system, `design_point` is the most likely history that fails it (Ren 4): a column
    for each of the `loads`, at `design_times`, which end at the failure.
    """

    kind = "failure-probability"
    title = "Failure probability"
    _shapes = (
        "interval: 2; history: rows 3; barriers by_barrier: b; design_times: t; loads: n; "
        "design_point: t n"
    )
    _digits: ClassVar[Mapping[str, int]] = {"cov": 2, "index": 3}

    horizon: float
    probability: float
    error: float
    cov: float
    interval: Array
    reliability_index: float
    approximate: bool
    samples: int
    effective_samples: float
    stopped_by: str
    dt: float
    seed: int
    equivalent_frequency: float | None
    history: Array
    step_error: float | None = None
    barriers: tuple[str, ...] | None = None
    by_barrier: Array | None = None
    loads: tuple[str, ...] | None = None
    design_times: Array | None = None
    design_point: Array | None = None

    def _summary(self) -> dict[str, Any]:
        figures = {"samples": self.samples, "dt": rounded(self.dt, 4), "seed": self.seed}
        if self.step_error is not None:
            figures["step error"] = error_text(self.step_error)
        if self.equivalent_frequency is not None:
            figures["equivalent frequency"] = rounded(self.equivalent_frequency, 4)
        return figures

    def _errors(self, columns: Mapping[str, Any]) -> dict[str, Any]:
        error = self.error if self.probability else self.interval[1]
        return {name: [error] for name in ("probability", "low", "high")}

    def _columns(self) -> dict[str, Any]:
        return {
            "horizon": [self.horizon],
            "probability": [self.probability],
            "cov": [self.cov],
            "low": self.interval[:1],
            "high": self.interval[1:],
            "index": [self.reliability_index],
        }

    def _draw_design_point(self, ax: Axes, style: Any) -> None:
        if self.design_point is None or self.design_times is None or self.loads is None:
            raise SolveError("Only a rare failure of a linear system has a design point.")
        for name, values in zip(self.loads, self.design_point.T, strict=True):
            curve(ax, self.design_times, values, style, label=label(name))
        ax.set(xlabel="Time $t$", ylabel="Load at the design point")

    def _draw(self, ax: Axes, what: str = "history", **style: Any) -> None:
        if check_choice("plot", what, ("history", "design_point")) == "design_point":
            self._draw_design_point(ax, style)
            return
        samples, estimates, errors = self.history.T
        ax.errorbar(samples, estimates, SIGMAS_95 * errors, **styled(style, fmt="o-", markersize=3))
        ax.axhspan(*self.interval, alpha=0.15)
        ax.set(xlabel="Samples", ylabel=f"Failure probability by $t$ = {self.horizon:.4g}")
