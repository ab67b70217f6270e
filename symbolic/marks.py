"""Finds the short features of a formula from its form, since no grid of points is sure to."""

from collections.abc import Collection, Iterable, Iterator
from itertools import combinations

import sympy as sp

from .algebra import derivative

_STEPS = (sp.Abs, sp.sign, sp.Heaviside, sp.tanh, sp.erf, sp.erfc, sp.atan)
_PULSES = (sp.cosh, sp.sech)


def feature_marks(formulas: Iterable[sp.Expr], variables: Collection[sp.Symbol]) -> list[sp.Expr]:
    """Functions of the variables that change sign at each kink, jump, step and pulse."""
    variables = {*variables}
    found = {mark for formula in formulas for mark in _marks(formula, variables, False)}
    # A factor does not move a zero.
    found = {
        x.as_independent(*x.free_symbols & variables, as_Add=False)[1]
        for x in found
        if x.free_symbols & variables
    }
    return sorted(found, key=sp.default_sort_key)


def _marks(node: sp.Basic, variables: set[sp.Symbol], enclosed: bool) -> Iterator[sp.Expr]:
    """A square has no feature by itself. `enclosed` in a function or a divisor, it is a pulse."""
    own = node.free_symbols & variables
    if not own:
        return
    if node.is_Relational:
        yield node.lhs - node.rhs
    elif isinstance(node, sp.Max | sp.Min):
        yield from (a - b for a, b in combinations(node.args, 2))
    elif isinstance(node, _STEPS + _PULSES):
        yield node.args[0]
    elif isinstance(node, sp.floor | sp.ceiling):
        yield sp.sin(sp.pi * node.args[0])
    elif node.is_Pow and (enclosed or not _is_whole_power(node)):
        yield node.base
    elif node.is_Add and enclosed and len(own) == 1 and node.is_polynomial(*own):
        yield derivative(node, *own)  # a square that has been multiplied out
    encloses = isinstance(node, sp.Function) and not isinstance(node, sp.Piecewise)
    encloses |= node.is_Relational or (node.is_Pow and not _is_whole_power(node))
    for argument in node.args:
        yield from _marks(argument, variables, enclosed or encloses)


def _is_whole_power(power: sp.Pow) -> bool:
    return bool(power.exp.is_Integer and power.exp > 0)
