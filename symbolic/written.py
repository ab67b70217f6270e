"""A model's formulas as they were typed, for display alone."""

from typing import Any

import sympy as sp

from .display import History
from .roles import uses
from .symbols import t


def as_written(item: sp.Basic) -> sp.Basic:
    """With a `History` for each function of time, and without the conditions on parameters."""
    histories = {
        term: History(sp.Symbol(use.name), use.order, t - use.delay)
        for term, use in uses(item).items()
    }
    ranges: dict[Any, Any] = {
        x: sp.S.One for x in item.atoms(sp.Piecewise) if len(x.args) == 1 and x.args[0].expr == 1
    }
    return item.xreplace(histories | ranges)
