"""The value of a parameter that meets a target."""

from typing import Any

import numpy as np

from fpgen.runtime.results.base import Result, record
from fpgen.runtime.results.drawing import BARRIER_STYLE, QUANTITIES, Axes, label, styled
from fpgen.runtime.support import Array


@record
class Design(Result):
    """`parameter` must be `value` for `quantity` to equal `target`; `error` is that of `value`.

    Values on the `safe_side`, "above" or "below", do better than the target. `parameters` holds
    the whole design. The search found `answers` at the values `tried`.
    """

    kind = "design"
    title = "Design"
    _shapes = "tried answers: n"
    _measured = ("value",)

    parameter: str
    value: float
    error: float
    quantity: str
    target: float
    horizon: float | None
    safe_side: str
    tried: Array
    answers: Array

    def _columns(self) -> dict[str, Any]:
        row = {
            "parameter": self.parameter,
            "value": self.value,
            "error": self.error,
            "safe side": self.safe_side,
            self.quantity: self.target,
        } | ({} if self.horizon is None else {"horizon": self.horizon})
        return {name: [item] for name, item in row.items()}

    def _draw(self, ax: Axes, **style: Any) -> None:
        near = np.abs(np.log10(np.maximum(self.answers / self.target, 1e-300))) < 6
        ax.plot(self.tried[near], self.answers[near], **styled(style, marker="."))
        ax.axhline(self.target, **BARRIER_STYLE)
        name = label(self.parameter)
        found = f"{name} = {self.value:.3g}"
        ax.errorbar(self.value, self.target, xerr=self.error, fmt="o", color="C3", label=found)
        ax.set(xlabel=name, ylabel=QUANTITIES[self.quantity], yscale="log")
        if self.tried[near].min() > 0 and self.tried[near].max() > 20 * self.tried[near].min():
            ax.set_xscale("log")
