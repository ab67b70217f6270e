"""The probability of a rare failure."""

from typing import Any

from ..support import Array
from .base import Result, record
from .drawing import SIGMAS_95, Axes, styled


@record
class FailureProbability(Result):
    """The chance that the original system fails by `horizon`.

    `error` is the standard error, `cov` its ratio to `probability`, and `interval` a 95 % interval.
    `step_error` is the measured size of the step's bias; None in a result saved without it.
    If no failure was seen, `cov` is inf, and `interval[1]` and `reliability_index` are bounds.
    `stopped_by` is "cov", "samples" or "budget". An `approximate` result has an error of the model
    that none of these figures shows. `history` has a row of samples, estimate and standard error
    as the sampling went on.
    """

    kind = "failure-probability"
    title = "Failure probability"
    _shapes = "interval: 2; history: rows 3"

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

    def _summary(self) -> dict[str, Any]:
        figures = {"samples": self.samples, "dt": self.dt, "seed": self.seed}
        if self.step_error is not None:
            figures["step error"] = self.step_error
        if self.equivalent_frequency is not None:
            figures["equivalent frequency"] = self.equivalent_frequency
        return figures

    def _columns(self) -> dict[str, Any]:
        return {
            "horizon": [self.horizon],
            "probability": [self.probability],
            "cov": [self.cov],
            "low": self.interval[:1],
            "high": self.interval[1:],
            "index": [self.reliability_index],
        }

    def _draw(self, ax: Axes, **style: Any) -> None:
        samples, estimates, errors = self.history.T
        ax.errorbar(samples, estimates, SIGMAS_95 * errors, **styled(style, fmt="o-", markersize=3))
        ax.axhspan(*self.interval, alpha=0.15)
        ax.set(xlabel="Samples", ylabel=f"Probability of failure by $t = {self.horizon:g}$")
