"""Envelopes of loads that build and fade: expressions in `fp.t` whose peak is 1.

Multiply a column of `excitation` by one. Arguments are numbers, or symbols of the model.
"""

import math
from typing import Any

import sympy as sp

from fpgen.runtime.support import ModelError
from fpgen.symbolic.arguments import defined_if, positive_argument
from fpgen.symbolic.expressions import exact
from fpgen.symbolic.symbols import t

__all__ = ["exponential", "gamma", "jennings", "trapezoid"]


def jennings(*, rise: Any, fade: Any, decay: Any) -> sp.Expr:
    """`(t/rise)^2` until `rise`, 1 until `fade`, then `exp(-decay (t - fade))`."""
    rise, fade = positive_argument("rise", rise), positive_argument("fade", fade)
    _check_order(rise, fade, "fade must not come before rise")
    decay = positive_argument("decay", decay)
    fading = sp.exp(-decay * sp.Max(t - fade, 0)) * defined_if(rise > 0, fade >= rise, decay >= 0)
    return sp.Min(t / rise, 1) ** 2 * fading


def trapezoid(*, rise: Any, fade: Any, end: Any) -> sp.Expr:
    """Straight up until `rise`, 1 until `fade`, straight down until `end`, then 0."""
    rise, fade = positive_argument("rise", rise), positive_argument("fade", fade)
    end = positive_argument("end", end)
    _check_order(rise, fade, "fade must not come before rise")
    _check_order(fade, end, "end must come after fade", strictly=True)
    falling = sp.Max(1 - sp.Max(t - fade, 0) / (end - fade), 0)
    return sp.Min(t / rise, 1) * falling * defined_if(rise > 0, fade >= rise, end > fade)


def exponential(*, decay: Any, growth: Any) -> sp.Expr:
    """`exp(-decay t) - exp(-growth t)`, scaled to a peak of 1 (Shinozuka and Sato)."""
    decay, growth = positive_argument("decay", decay), positive_argument("growth", growth)
    _check_order(decay, growth, "growth must exceed decay", strictly=True)
    exponent = -decay * sp.log(growth / decay) / (growth - decay)
    # SymPy would turn the exponential into an exact root, whose order can be huge.
    height = exact(math.exp(exponent)) if exponent.is_number else sp.exp(exponent)
    peak = (1 - decay / growth) * height
    return (sp.exp(-decay * t) - sp.exp(-growth * t)) / peak * defined_if(decay > 0, growth > 0)


def gamma(*, peak: Any, shape: Any = 1) -> sp.Expr:
    """`(t/peak)^shape exp(shape (1 - t/peak))`, which is largest at the time `peak`."""
    peak, shape = positive_argument("peak", peak), positive_argument("shape", shape)
    return (t / peak * sp.exp(1 - t / peak)) ** shape * defined_if(peak > 0, shape >= 0)


def _check_order(low: sp.Expr, high: sp.Expr, rule: str, strictly: bool = False) -> None:
    gap = high - low
    if gap.is_negative or (strictly and gap.is_zero):
        raise ModelError(f"In this envelope {rule}, but they are {high} and {low}.")


def __dir__() -> list[str]:
    return list(__all__)
