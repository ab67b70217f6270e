"""Figures of the passage time's law, and the ends of a diffusion."""

from typing import Any

import numpy as np

from ..support import Array
from .base import Result, record
from .drawing import Axes, curve


@record
class Moments(Result):
    """`values` holds E[T], E[T^2], ...; `error` bounds the absolute numerical error of each."""

    kind = "moments"
    title = "Moments of the passage time"
    _shapes = "values cumulants error: order"

    values: Array
    cumulants: Array
    mean: float
    std: float
    error: Array

    def _summary(self) -> dict[str, Any]:
        return {"mean": self.mean, "standard deviation": self.std}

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
        curve(ax, orders, self.values ** (1 / orders), style, marker="o")
        ax.set(xlabel="Order $n$", ylabel="$E[T^n]^{1/n}$", xticks=orders)


@record
class ExitProbability(Result):
    """The chance of ever failing. Where the barriers are the ends of one variable, `by_barrier`
    holds that of failing at each of `barriers`, the lower one first."""

    kind = "exit probability"
    title = "Probability of ever failing"
    _shapes = "barriers by_barrier: n"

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
        ax.bar([x.replace("$", r"\$") for x in columns["barrier"]], columns["probability"], **style)
        ax.set(xlabel="Barrier", ylabel=self.title)


@record
class DecayRate(Result):
    """After a long time the reliability approaches its limit as `exp(-value t)`."""

    kind = "decay rate"
    title = "Decay rate of the reliability"

    value: float
    error: float

    def _columns(self) -> dict[str, Any]:
        return {"value": [self.value], "error": [self.error]}

    def _draw(self, ax: Axes, **style: Any) -> None:
        times = np.linspace(0, 5 / (self.value or 1), 50)
        ax.semilogy(times, np.exp(-self.value * times), **style)
        ax.set(xlabel="Time $t$", ylabel=r"$e^{-\lambda t}$")


@record
class Quantiles(Result):
    """The `times` by which failure has these `probabilities`; inf if it never does."""

    kind = "quantiles"
    title = "Quantiles of the passage time"
    _shapes = "probabilities times error: n"

    probabilities: Array
    times: Array
    error: Array

    def _columns(self) -> dict[str, Any]:
        return {"probability": self.probabilities, "time": self.times, "error": self.error}

    def _draw(self, ax: Axes, **style: Any) -> None:
        curve(ax, self.probabilities, self.times, style, marker="o")
        ax.set(xlabel="Failure probability", ylabel="Time $t$")


@record
class Transform(Result):
    """`values` holds E[exp(-s T)] for each of `s`."""

    kind = "laplace transform"
    title = "Laplace transform of the passage time"
    _shapes = "s values error: n"

    s: Array
    values: Array
    error: Array

    def _columns(self) -> dict[str, Any]:
        return {"s": self.s, "value": self.values, "error": self.error}

    def _draw(self, ax: Axes, **style: Any) -> None:
        curve(ax, self.s, self.values, style, marker="o")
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
        ax.plot([0, 1], [0, 0], "|-", **style)
        labels = [
            f"{x:g}\n{kind}" for x, kind in zip(self.ends, (self.low, self.high), strict=True)
        ]
        ax.set_xticks([0, 1], labels)
        ax.set(xlabel=self.variable.replace("$", r"\$"), yticks=[])
