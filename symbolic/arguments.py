"""Arguments of ready-made spectra and envelopes, which may be numbers or symbols."""

from typing import Any

import sympy as sp

from fpgen.runtime.support import ModelError

from .expressions import exact


def positive_argument(name: str, value: Any) -> sp.Expr:
    """An exact expression that is positive, or may be once its symbols have values."""
    try:
        expression = sp.sympify(value, strict=True)
    except (sp.SympifyError, TypeError):
        expression = None
    valid = isinstance(expression, sp.Expr) and not expression.is_Matrix
    if not valid or (expression.is_number and not expression.is_positive):
        raise ModelError(f"{name} must be a positive number or a symbol, not {value!r}.")
    return expression.xreplace({x: exact(float(x)) for x in expression.atoms(sp.Float)})


def defined_if(*conditions: sp.Basic) -> sp.Expr:
    """A factor that is 1 where the conditions on symbols hold, and undefined elsewhere.

    A model takes it out again, and refuses parameter values that break them.
    """
    return sp.Mul(*(sp.Piecewise((1, x)) for x in conditions if x.free_symbols))
