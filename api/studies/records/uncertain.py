"""A failure probability that is averaged over uncertain parameters."""

from typing import Any

from fpgen.runtime.results.base import Result, record
from fpgen.runtime.results.drawing import SIGMAS_95, Axes, label, styled
from fpgen.runtime.support import Array, check_choice


@record
class Uncertain(Result):
    """`error` is the standard error of the sampling, with the solver's own error.

    For each of the `names`, `shares` is its part of the scatter of the reliability index where the
    failures come from, and `critical` its typical value there. Both are for the last time.
    """

    kind = "uncertain"
    title = "Failure probability with uncertain parameters"
    _shapes = "times failure error: t; names shares critical: n"
    _measured = ("failure",)

    times: Array
    failure: Array
    error: Array
    names: tuple[str, ...]
    shares: Array
    critical: Array
    samples: int
    seed: int

    @property
    def reliability(self) -> Array:
        return 1 - self.failure

    def _summary(self) -> dict[str, Any]:
        each = zip(self.names, self.shares, self.critical, strict=True)
        shares = {
            name: f"{share:.0%} of the scatter; failures come from about {value:.4g}"
            for name, share, value in each
        }
        return {"samples": self.samples, "seed": self.seed} | {
            f"parameter {k}": x for k, x in shares.items()
        }

    def _columns(self) -> dict[str, Any]:
        return {"time": self.times, "failure": self.failure, "error": self.error}

    def _draw(self, ax: Axes, what: str = "failure", **style: Any) -> None:
        if check_choice("plot", what, ("failure", "shares")) == "shares":
            ax.barh([label(name) for name in self.names], self.shares, **styled(style, height=0.6))
            ax.set(xlabel="Share of the scatter")
            return
        ax.errorbar(
            self.times, self.failure, SIGMAS_95 * self.error, **styled(style, fmt="o", capsize=2)
        )
        ax.set(
            xlabel="Time $t$",
            ylabel="Failure probability",
            yscale="log" if self.failure.all() else "linear",
        )
