"""Figures of the passage time's law, and the ends of a diffusion."""

from typing import Any

import numpy as np

from ..support import Array
from .base import Result, record
from .drawing import Axes, include_zero, label, sampled, spans_decades, styled
from .printing import measured


@record
class Moments(Result):
    """`values` holds E[T], E[T^2], ...; `error` bounds the absolute numerical error of each."""

    kind = "moments"
    title = "Moments of the passage time"
    _shapes = "values cumulants error: order"
    _measured = ("moment", "cumulant")

    values: Array
    cumulants: Array
    mean: float
    std: float
    error: Array

    def _summary(self) -> dict[str, Any]:
        with np.errstate(all="ignore"):
            share = np.max(self.error / self.values)
            # The variance is a difference of moments, and has their absolute error.
            spread = share * (self.std + 3 * self.mean * (self.mean / np.float64(self.std))) / 2
        return {
            "mean": measured(self.mean, self.error[0]),
            "standard deviation": measured(self.std, spread),
        }

    def _columns(self) -> dict[str, Any]:
        orders = range(1, len(self.values) + 1)
        return {
            "order": orders,
            "moment": self.values,
            "cumulant": self.cumulants,
            "error": self.error,
        }

    def _draw(self, ax: Axes, **style: Any) -> None:
        orders = np.arange(1, len(self.values) + 1)
        ax.plot(orders, self.values ** (1 / orders), **styled(style, marker="o", linestyle=""))
        ax.set(xlabel="Order $n$", ylabel="Passage time, $E[T^n]^{1/n}$", xticks=orders)
        include_zero(ax)


@record
class ExitProbability(Result):
    """The chance of ever failing. Where the barriers are the ends of one variable, `by_barrier`
    holds that of failing at each of `barriers`, the lower one first."""

    kind = "exit probability"
    title = "Probability of ever failing"
    _shapes = "barriers by_barrier: n"
    _measured = ("probability",)

    value: float
    error: float
    barriers: tuple[str, ...]
    by_barrier: Array

    def _columns(self) -> dict[str, Any]:
        values = [*self.by_barrier, self.value]
        names = [*self.barriers, "any"]
        return {"barrier": names, "probability": values, "error": [self.error] * len(names)}

    def _draw(self, ax: Axes, **style: Any) -> None:
        columns = self._columns()
        names = [label(name) for name in columns["barrier"]]
        bars = ax.barh(names, columns["probability"], **styled(style, height=0.6))
        ax.bar_label(bars, fmt="%.3g", padding=3)
        ax.set(xlabel=self.title, ylabel="Limit", xmargin=0.15)
        ax.yaxis.set_inverted(True)


@record
class DecayRate(Result):
    """After a long time the reliability approaches its limit as `exp(-value t)`."""

    kind = "decay rate"
    title = "Decay rate of the reliability"
    _measured = ("value",)

    value: float
    error: float

    def _columns(self) -> dict[str, Any]:
        return {"value": [self.value], "error": [self.error]}

    def _draw(self, ax: Axes, **style: Any) -> None:
        times = np.linspace(0, 5 / (self.value or 1), 50)
        ax.semilogy(times, np.exp(-self.value * times), **style)
        ax.set(xlabel="Time $t$", ylabel=rf"$e^{{-\lambda t}}$, with $\lambda$ = {self.value:.3g}")


@record
class Quantiles(Result):
    """The `times` by which failure has these `probabilities`; inf if it never does."""

    kind = "quantiles"
    title = "Quantiles of the passage time"
    _shapes = "probabilities times error: n"
    _measured = ("time",)

    probabilities: Array
    times: Array
    error: Array

    def _columns(self) -> dict[str, Any]:
        return {"probability": self.probabilities, "time": self.times, "error": self.error}

    def _draw(self, ax: Axes, **style: Any) -> None:
        sampled(ax, self.probabilities, self.times, style)
        ax.set(xlabel="Failure probability", ylabel="Time $t$", xscale="log")
        if spans_decades(self.times):
            ax.set_yscale("log", nonpositive="mask")


@record
class Transform(Result):
    """`values` holds E[exp(-s T)] for each of `s`."""

    kind = "laplace transform"
    title = "Laplace transform of the passage time"
    _shapes = "s values error: n"
    _measured = ("value",)

    s: Array
    values: Array
    error: Array

    def _columns(self) -> dict[str, Any]:
        return {"s": self.s, "value": self.values, "error": self.error}

    def _draw(self, ax: Axes, **style: Any) -> None:
        sampled(ax, self.s, self.values, style)
        if self.s.all() and spans_decades(self.s):
            ax.set_xscale("log")
        ax.set(xlabel="$s$", ylabel="$E[e^{-sT}]$")


@record
class Boundaries(Result):
    """Feller's class of the `low` and the `high` end: "entrance", "exit", "regular" or "natural".

    `attracting` says for each of `ends` whether paths may tend to it. If the motion near one is
    linear, as under purely parametric noise, `lyapunov_exponent` is the growth rate of the
    amplitude there and `stable` says whether it is negative; otherwise both are None.
    """

    kind = "boundaries"
    title = "Ends of the domain"
    _shapes = "ends attracting: 2"

    variable: str
    ends: Array
    low: str
    high: str
    attracting: tuple[bool, ...]
    lyapunov_exponent: float | None
    stable: bool | None

    def _summary(self) -> dict[str, Any]:
        if self.stable is None:
            return {}
        verdict = "stochastically stable" if self.stable else "not stochastically stable"
        return {"Lyapunov exponent": self.lyapunov_exponent, "verdict": verdict}

    def _columns(self) -> dict[str, Any]:
        return {"end": self.ends, "class": [self.low, self.high], "attracting": self.attracting}

    def _draw(self, ax: Axes, **style: Any) -> None:
        ax.plot([0, 1], [0, 0], **styled(style, marker="|", markersize=16))
        for place, kind in enumerate((self.low, self.high)):
            pull = "attracting" if self.attracting[place] else "not attracting"
            ax.annotate(
                f"{kind},\n{pull}", (place, 0), (0, 14), textcoords="offset points", ha="center"
            )
        ax.set_xticks([0, 1], [f"{x:.4g}".replace("inf", r"$\infty$") for x in self.ends])
        ax.set(xlabel=label(self.variable), yticks=[], xmargin=0.25)
