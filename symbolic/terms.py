"""Multiplies an expression out in some variables, within a bound on the number of terms."""

from collections.abc import Collection, Iterable
from functools import reduce

import sympy as sp

from .limits import Budget

Sum = dict[sp.Expr, sp.Expr]

_MOST_PRODUCTS = 4000


class _TooLong(Exception):
    pass


class Terms:
    """Maps an expression to `{factor: coefficient}`, with no variable in a coefficient.

    Coefficients and denominators are never multiplied out. Nor is a product that would grow too
    long, or a power of a sum in `whole` variables alone, whose terms could cancel.
    """

    def __init__(self, variables: Iterable[sp.Symbol], whole: Iterable[Collection[sp.Symbol]] = ()):
        self._variables, self._whole = frozenset(variables), [set(part) for part in whole]
        self._known: dict[sp.Expr, Sum] = {}
        self._budget = Budget()

    def __call__(self, expression: sp.Expr) -> Sum:
        if expression not in self._known:
            self._budget.check()
            try:
                found = self._expand(expression)
            except _TooLong:
                constant, varying = self.split(expression)
                found = {varying: constant}
            self._known[expression] = found
        return self._known[expression]

    def split(self, expression: sp.Expr) -> tuple[sp.Expr, sp.Expr]:
        """The factors without a variable, and those with one."""
        factors = sp.Mul.make_args(expression)
        fixed, varying = sp.sift(
            factors, lambda x: self._variables.isdisjoint(x.free_symbols), binary=True
        )
        return sp.Mul(*fixed), sp.Mul(*varying)

    def _expand(self, expression: sp.Expr) -> Sum:
        own = expression.free_symbols & self._variables
        if not own:
            return {sp.S.One: expression} if expression != 0 else {}
        if expression.is_Add:
            return _collected(item for term in expression.args for item in self(term).items())
        if expression.is_Mul:
            return reduce(self._product, map(self, expression.args))
        if isinstance(expression, sp.Abs | sp.sign):
            constant, varying = self._single(expression.args[0])
            return {expression.func(varying): expression.func(constant)}
        if expression.is_Pow and self._variables.isdisjoint(expression.exp.free_symbols):
            base, exponent = expression.args
            constant, varying = self._single(base)
            if not varying.is_Add and (exponent.is_Integer or varying.is_nonnegative):
                return {varying**exponent: constant**exponent}
            kept = any(own <= part for part in self._whole)
            if exponent.is_Integer and 0 < exponent <= 64 and not kept:
                return reduce(self._product, [self(base)] * int(exponent))
        return {expression: sp.S.One}

    def _single(self, expression: sp.Expr) -> tuple[sp.Expr, sp.Expr]:
        """The coefficient and the factor of an expression of one term; else 1 and itself."""
        found = self(expression)
        if len(found) != 1:
            return sp.S.One, expression
        ((factor, coefficient),) = found.items()
        return coefficient, factor

    def _product(self, left: Sum, right: Sum) -> Sum:
        if len(left) * len(right) > _MOST_PRODUCTS:
            raise _TooLong
        self._budget.check()
        return _collected((x * y, a * b) for x, a in left.items() for y, b in right.items())


def _collected(items: Iterable[tuple[sp.Expr, sp.Expr]]) -> Sum:
    parts: dict[sp.Expr, list[sp.Expr]] = {}
    for factor, coefficient in items:
        parts.setdefault(factor, []).append(coefficient)
    sums = {factor: sp.Add(*coefficients) for factor, coefficients in parts.items()}
    return {factor: total for factor, total in sums.items() if total != 0}
