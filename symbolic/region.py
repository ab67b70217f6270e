"""The safe region, as margins that are all positive inside it."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import sympy as sp

from fpgen.runtime.support import ModelError

from .expressions import Scope, as_list
from .symbols import t


def read_safe(safe: Any, scope: Scope, allowed: Iterable[sp.Symbol]) -> sp.Basic:
    """The condition `safe`. None means that nothing is a failure."""
    if safe is None:
        return sp.true
    allowed = tuple(allowed)
    parts = [scope.read(part, "safe", allowed) for part in as_list(safe)]
    for part in parts:
        for clause in sp.And.make_args(part):
            if not isinstance(clause, sp.Lt | sp.Le | sp.Gt | sp.Ge):
                raise ModelError(
                    "safe must be an inequality such as fp.H < 1, or several joined with &, "
                    f"but it holds {clause}.{_hint(clause)}"
                )
            if not clause.free_symbols - scope.values.keys():
                raise ModelError(f"The condition {clause} in safe bounds no variable.")
    return sp.And(*parts)


class Barrier(NamedTuple):
    """The surface `response = limit`. The safe side is above it if it is a `lower` one."""

    response: sp.Expr
    limit: sp.Expr
    lower: bool

    @classmethod
    def of(cls, margin: sp.Expr, parameters: Iterable[sp.Symbol]) -> "Barrier":
        limit, varying = margin.as_independent(*margin.free_symbols - {*parameters, t}, as_Add=True)
        if varying.could_extract_minus_sign():
            return cls(-varying, limit, False)
        return cls(varying, -limit, True)


def _hint(clause: sp.Basic) -> str:
    if isinstance(clause, sp.Or):
        return " A union (|) is not supported: safe says what must all hold, not what fails."
    if clause in (sp.true, sp.false):
        return (
            " SymPy decided it at once: check the signs and the assumptions of its symbols. It "
            "also takes the rate of a plain symbol, such as v1.diff(fp.t), to be zero."
        )
    return ""


def margins(safe: sp.Basic) -> tuple[sp.Expr, ...]:
    """One expression per barrier. `abs(x) < b` gives two, so that each is smooth."""
    if safe is sp.true:
        return ()
    clauses = sorted(sp.And.make_args(safe), key=sp.default_sort_key)
    return tuple(part for clause in clauses for part in _smooth_parts(clause.gts - clause.lts))


def _smooth_parts(margin: sp.Expr) -> list[sp.Expr]:
    terms = sp.Add.make_args(margin)
    for term in terms if len(terms) <= 4 else ():
        factor, core = term.as_coeff_Mul()
        if isinstance(core, sp.Abs) and factor < 0:
            branches = (core.args[0], -core.args[0])
        elif isinstance(core, sp.Max if factor < 0 else sp.Min):
            branches = core.args
        else:
            continue
        rest = margin - term
        return [part for branch in branches for part in _smooth_parts(rest + factor * branch)]
    return [margin]
