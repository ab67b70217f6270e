"""The parts of a model that change with time, from which the runtime finds their time scales."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import combinations

import sympy as sp

from fpgen.symbolic.display import text
from fpgen.symbolic.symbols import t

from .plan import Function, Plan


def lower_time(plan: Plan, expressions: Iterable[sp.Expr]) -> None:
    """Adds the largest subexpressions of time alone, and those whose zeros mark their features."""
    known = {t, *plan.values}
    parts = _sorted(part for x in expressions for part in _parts(x, known))
    if not parts:
        return
    marks = _sorted(mark for part in parts for mark in _marks(part) if mark.has(t))
    plan.fields += [
        Function("time_parts", "What changes with time.", {t: "t"}, parts),
        Function("time_marks", "Zero at a kink, a jump or a pulse.", {t: "t"}, [t, *marks]),
    ]
    plan.manifest = replace(plan.manifest, time_parts=[text(part) for part in parts])


def _sorted(expressions: Iterable[sp.Expr]) -> list[sp.Expr]:
    return sorted(set(expressions), key=sp.default_sort_key)


def _parts(item: sp.Basic, known: set[sp.Symbol]) -> Iterator[sp.Expr]:
    if not item.has(t):
        return
    others = item.free_symbols - known
    if not others and isinstance(item, sp.Expr):
        yield item.as_independent(t, as_Add=False)[1]
    elif not others and item.is_Relational:
        yield sp.Piecewise((1, item), (0, True))
    elif item.is_Add or item.is_Mul:
        timed, mixed = item.as_independent(*others, as_Add=item.is_Add)
        yield from _parts(timed, known)
        for argument in item.func.make_args(mixed):
            yield from _parts(argument, known)
    else:
        if isinstance(item, sp.sin | sp.cos):  # a travelling wave
            yield from _parts(item.xreplace(dict.fromkeys(others, sp.S.One)), known)
        for argument in item.args:
            yield from _parts(argument, known)


def _marks(part: sp.Expr) -> Iterator[sp.Expr]:
    for node in sp.preorder_traversal(part):
        if node.is_Relational:
            yield node.lhs - node.rhs
        elif isinstance(node, sp.Max | sp.Min):
            yield from (a - b for a, b in combinations(node.args, 2))
        elif isinstance(node, sp.Abs | sp.sign | sp.Heaviside | sp.tanh | sp.erf | sp.atan):
            yield node.args[0]
        elif isinstance(node, sp.floor | sp.ceiling):
            yield sp.sin(sp.pi * node.args[0])
        elif node.is_Pow and node.base.is_Add:
            yield node.base
