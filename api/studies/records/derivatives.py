"""How an answer changes with each parameter."""

from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np

from fpgen.runtime.results.base import Result, look_up, record
from fpgen.runtime.results.drawing import QUANTITIES, Axes, label, styled
from fpgen.runtime.support import Array


@record
class Derivatives(Result):
    """`derivative` of `quantity`, with a row for each of `names` and a column for each time.

    `value` is the quantity itself, and `error` is that of `derivative`. `elasticity` is the
    relative change of the quantity per relative change of the parameter, and has no unit.
    `result["c"]` is the row of one parameter.
    """

    kind = "derivatives"
    title = "Derivatives"
    _shapes = "names: n; times value: t; derivative elasticity error: n t"
    _measured = ("derivative",)
    _digits: ClassVar[Mapping[str, int]] = dict.fromkeys(("elasticity", *QUANTITIES), 4)

    names: tuple[str, ...]
    quantity: str
    times: Array | None
    value: Array
    derivative: Array
    elasticity: Array
    error: Array

    def __getitem__(self, parameter: Any) -> Array:
        rows = dict(zip(self.names, self.derivative, strict=True))
        return look_up("parameter", parameter, rows)

    def _columns(self) -> dict[str, Any]:
        count = len(self.names)
        return (
            {"parameter": [name for name in self.names for _ in self.value]}
            | ({} if self.times is None else {"time": np.tile(self.times, count)})
            | {self.quantity: np.tile(self.value, count)}
            | {name: getattr(self, name).ravel() for name in ("derivative", "error", "elasticity")}
        )

    def _draw(self, ax: Axes, **style: Any) -> None:
        """The elasticities at the latest time, the largest on top."""
        column = 0 if self.times is None else self.times.argmax()
        sizes = np.nan_to_num(self.elasticity[:, column])
        order = np.argsort(np.abs(sizes))
        ax.barh(range(len(order)), sizes[order], **styled(style, height=0.6))
        ax.set_yticks(range(len(order)), [label(self.names[row]) for row in order])
        ax.axvline(0, color="0.15", linewidth=0.8)
        when = "" if self.times is None else f" at $t$ = {self.times[column]:.4g}"
        ax.set_xlabel(f"{QUANTITIES[self.quantity]}{when}\n% change per % change of the parameter")
