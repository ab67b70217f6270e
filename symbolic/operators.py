"""Refuses derivatives, integrals and substitutions that SymPy would read as something else.

A model's variables are plain symbols, which SymPy holds constant in time. So it takes their rates
to be zero, and their past values to be the present ones.
"""

from collections.abc import Collection
from typing import NamedTuple

import sympy as sp
from sympy.core.function import AppliedUndef

from fpgen.runtime.support import ModelError

_RATE_REMEDY = (
    "Write the rate as a formula in the state, such as -M^-1 (K q + C v) for an absolute "
    "acceleration. Or give the equations to fp.Model.from_equations, in functions such as "
    "x = sp.Function('x')(t), where x.diff(t, 2) is an acceleration."
)


class Names(NamedTuple):
    """What the names in a formula stand for."""

    times: Collection[str]
    parameters: Collection[str]
    variables: Collection[str]


def require_known_operators(item: sp.Basic, what: str, names: Names) -> None:
    """Raises for the first term of `item` that would be misread."""
    constant = {*names.times, *names.parameters}
    moving = {x for x in item.free_symbols if x.name not in constant}
    for term in sp.preorder_traversal(item):
        fault = ""
        if isinstance(term, sp.Derivative):
            fault = _fault_of_derivative(term, names, moving)
        elif any(x.name in names.times for x in _bound_symbols(term)) and term.args[0].has(*moving):
            fault = (
                "which needs the state at other times. Write an integral of the motion as an "
                "internal state, with a first-order equation of its own. Only a noise may be "
                "delayed."
            )
        if fault:
            raise ModelError(f"{what} holds {term}, {fault}")


def _fault_of_derivative(term: sp.Derivative, names: Names, moving: set[sp.Symbol]) -> str:
    known = {*names.times, *names.parameters, *names.variables}
    known |= {x.name for x in term.expr.free_symbols}
    states = sorted(x.name for x in term.expr.free_symbols & moving)
    for variable, order in term.variable_count:
        if not (order.is_Number and order >= 0 and (order % 1).is_zero):
            return (
                f"a derivative of order {order}. Only whole orders, given as numbers, are "
                "supported. Approximate a fractional damper by internal states."
            )
        if not variable.is_Symbol:
            continue
        if variable.name in names.times and states:
            return (
                f"but {states[0]} is a plain symbol, so SymPy would take its rate to be zero. "
                f"{_RATE_REMEDY} If {states[0]} is a constant, add it to parameters."
            )
        of_motion = isinstance(term.expr, AppliedUndef) or term.expr in moving
        if of_motion and variable.name in names.parameters:
            return f"but the motion cannot be differentiated by the parameter {variable}."
        if (states or term.expr.has(AppliedUndef)) and variable.name not in known:
            return f"but {variable} is not the time, so SymPy would take it to be zero."
    return ""


def _bound_symbols(term: sp.Basic) -> list[sp.Symbol]:
    """The variables of an integral, a sum, a limit or a substitution."""
    if isinstance(term, sp.Limit):
        return [term.args[1]]
    return [x for x in getattr(term, "variables", ()) if x.is_Symbol]
