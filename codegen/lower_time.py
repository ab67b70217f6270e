"""The parts of a model that change with time, from which the runtime finds their time scales."""

from collections.abc import Iterable, Iterator
from dataclasses import replace

import sympy as sp

from fpgen.symbolic.display import text
from fpgen.symbolic.marks import feature_marks
from fpgen.symbolic.symbols import t

from .plan import Function, Plan


def lower_time(plan: Plan, expressions: Iterable[sp.Expr]) -> None:
    """Adds the largest subexpressions of time alone, and those whose zeros mark their features."""
    known = {t, *plan.values}
    found = {part for x in expressions for part in _parts(x, known)}
    parts = sorted(found, key=sp.default_sort_key)
    if not parts:
        return
    marks = [x for x in feature_marks(parts, [t]) if x != t]
    plan.fields += [
        Function("time_parts", "What changes with time.", {t: "t"}, parts),
        Function("time_marks", "Zero at a kink, a jump or a pulse.", {t: "t"}, [t, *marks]),
    ]
    plan.manifest = replace(plan.manifest, time_parts=[text(part) for part in parts])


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
