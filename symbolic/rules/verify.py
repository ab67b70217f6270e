"""Quadratures that check a closed form, with trial numbers for its symbols, before it is trusted.

The mean of a homogeneous function over an energy surface is a multiple of its mean under the
weight `exp(-H)`, which separates into integrals along lines.
"""

from collections.abc import Iterable, Mapping
from functools import reduce
from typing import Any

import numpy as np
import sympy as sp

_STEPS = np.arange(-4.5, 3.5, 1 / 32)
# A double-exponential rule on (0, inf), for any power at zero.
HALF_LINE = np.exp(np.pi / 2 * np.sinh(_STEPS))
HALF_LINE_WEIGHTS = HALF_LINE * np.pi / 2 * np.cosh(_STEPS) / 32
LINE = np.concatenate([-HALF_LINE, HALF_LINE])
LINE_WEIGHTS = np.tile(HALF_LINE_WEIGHTS, 2)

_OPERATIONS: dict[Any, Any] = {sp.Add: np.add, sp.Mul: np.multiply, sp.Pow: np.power}


def trial_values(symbols: Iterable[sp.Symbol]) -> dict[sp.Symbol, sp.Float]:
    """Numbers between 2 and 3, with no relation among them."""
    ordered = sorted(symbols, key=sp.default_sort_key)
    return {x: sp.Float(2 + (k + 1) * 0.6180339887 % 1) for k, x in enumerate(ordered)}


def evaluate(expression: sp.Expr, arrays: Mapping[sp.Symbol, Any]) -> Any:
    """An expression of sums, products, powers, `abs` and `sign`, on arrays."""
    if expression.is_number:
        return float(expression)
    if expression.is_Symbol:
        return arrays[expression]
    args = [evaluate(arg, arrays) for arg in expression.args]
    if expression.func in _OPERATIONS:
        return reduce(_OPERATIONS[expression.func], args)
    return np.abs(*args) if isinstance(expression, sp.Abs) else np.sign(*args)


def agrees(closed: sp.Expr, values: Any, weights: Any) -> bool:
    """Whether `closed` is the weighted mean of `values`."""
    terms = np.where(weights > 0, values, 0) * weights / np.sum(weights)
    return bool(abs(complex(closed) - terms.sum()) <= 1e-7 * np.abs(terms).sum())
