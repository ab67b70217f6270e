"""Moments of the passage time."""

from typing import TYPE_CHECKING, Any

import numpy as np

from ..support.arrays import Array
from .base import Result, record

if TYPE_CHECKING:
    from matplotlib.axes import Axes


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

    def _draw(self, ax: "Axes", **style: Any) -> None:
        orders = np.arange(1, len(self.values) + 1)
        style.setdefault("marker", "o")
        ax.plot(orders, self.values ** (1 / orders), **style)
        ax.set(xlabel="Order $n$", ylabel="$E[T^n]^{1/n}$", xticks=orders)
