"""Writes formulas as functions of their largest linear parts, such as the `q2 - q1` of a spring."""

from collections.abc import Collection

import sympy as sp

Form = tuple[tuple[sp.Symbol, sp.Expr], ...]  # variables and their coefficients


class LinearForms:
    """Collects the `forms` that it meets, each with a symbol to stand for it."""

    def __init__(self, variables: Collection[sp.Symbol]) -> None:
        self._variables = {*variables}
        self.forms: dict[Form, sp.Symbol] = {}

    def __call__(self, item: sp.Basic) -> sp.Basic:
        """The same formula in those symbols."""
        if not item.free_symbols & self._variables:
            return item
        if isinstance(item, sp.Rel):
            return item.func(self(item.lhs - item.rhs), 0)
        terms = sp.Add.make_args(item) if isinstance(item, sp.Expr) else (item,)
        linear, others = sp.sift(terms, self._is_linear, binary=True)
        rest = [term.func(*map(self, term.args)) for term in others]
        return sp.Add(self._named(sp.Add(*linear)), *rest) if linear else _sum(rest)

    def _is_linear(self, item: sp.Basic) -> bool:
        if item.is_Symbol or not item.free_symbols & self._variables:
            return True
        varying = [x for x in item.args if x.free_symbols & self._variables]
        plain = item.is_Add or (item.is_Mul and len(varying) == 1)
        return plain and all(map(self._is_linear, varying))

    def _named(self, formula: sp.Expr) -> sp.Expr:
        slopes: dict[sp.Symbol, sp.Expr] = {}
        for term in sp.Add.make_args(formula):
            for x in term.free_symbols & self._variables:
                slopes[x] = slopes.get(x, sp.S.Zero) + term.diff(x)
        offset = formula.xreplace(dict.fromkeys(slopes, sp.S.Zero))
        if not slopes:
            return offset
        ordered = sorted(slopes, key=str)
        sign = -1 if slopes[ordered[0]].could_extract_minus_sign() else 1
        form = tuple((x, sign * slopes[x]) for x in ordered)
        symbol = sp.Dummy("form", real=True, dummy_index=len(self.forms))
        return sign * self.forms.setdefault(form, symbol) + offset


def _sum(terms: list[sp.Basic]) -> sp.Basic:
    """A lone term need not be an expression: it may be a condition, or a case of a Piecewise."""
    return terms[0] if len(terms) == 1 else sp.Add(*terms)
