"""The one gate where SymPy ends. Whatever it cannot print, it rejects by name."""

from collections.abc import Collection, Mapping

import sympy as sp
from sympy.codegen.cfunctions import expm1, log1p

from fpgen.runtime.support import BuildError
from fpgen.symbolic.display import text
from fpgen.symbolic.primitives import Work
from fpgen.symbolic.symbols import Graded

IfLess = sp.Function("if_less")  # if_less(a, b, yes, no)
Lookup = sp.Function("lookup")  # lookup(row, h1, h2, h3), in the table of numeric averages
Magnitude = sp.Function("abs")  # which SymPy leaves alone
Larger = sp.Function("max")  # likewise
Root = sp.Function("root")  # a square root that takes round-off below zero for zero
Ratio = sp.Function("ratio")  # a quotient that is zero where its divisor is

_SAME_NAME = (
    *(sp.sin, sp.cos, sp.tan, sp.asin, sp.acos, sp.atan, sp.atan2, sp.exp, sp.log, expm1, log1p),
    *(sp.sinh, sp.cosh, sp.tanh, sp.asinh, sp.acosh, sp.atanh, sp.erf, sp.erfc, sp.sign, sp.floor),
    *(IfLess, Magnitude, Larger, Root, Ratio),
)
_FUNCTIONS = {function: function.__name__ for function in _SAME_NAME} | {
    sp.Abs: "abs",
    sp.Max: "max",
    sp.Min: "min",
    sp.gamma: "tgamma",
    sp.ceiling: "ceil",
}
_PARTIAL = (sp.log, log1p, sp.asin, sp.acos, sp.acosh, sp.atanh)  # real on part of the line
_RECIPROCALS = {
    sp.cot: sp.tan,
    sp.sec: sp.cos,
    sp.csc: sp.sin,
    sp.coth: sp.tanh,
    sp.sech: sp.cosh,
    sp.csch: sp.sinh,
}


def without_branches(expression: sp.Expr) -> sp.Expr:
    """Rewrites every case distinction as `IfLess`, which lanes can evaluate."""
    if not expression.args:
        return expression
    if isinstance(expression, Work):
        return without_branches(expression.as_gauss_sum())
    if isinstance(expression, sp.Piecewise):
        result = sp.nan
        for value, condition in reversed(expression.args):
            result = _choose(condition, without_branches(value), result, sp.nan)
        return result
    args = [without_branches(arg) for arg in expression.args]
    if isinstance(expression, Graded):
        grade, result = args[0], args[-1]
        for index in reversed(range(1, len(args) - 1)):
            result = IfLess(grade, index - sp.S.Half, args[index], result)
        return result
    if isinstance(expression, sp.Heaviside):
        step = IfLess(args[0], 0, 0, IfLess(0, args[0], 1, args[1]))
        return _if_real(expression.args[0], step, sp.nan)
    if expression.func in _RECIPROCALS:
        return sp.Pow(_RECIPROCALS[expression.func](*args), -1, evaluate=False)
    if isinstance(expression, sp.re | sp.conjugate):
        return args[0]  # a kernel is real: what is not becomes NaN on the way
    if isinstance(expression, sp.im | sp.arg) and expression.args[0].is_real is None:
        return sp.S.Zero if isinstance(expression, sp.im) else IfLess(args[0], 0, sp.pi, 0)
    return expression if args == list(expression.args) else expression.func(*args)


def _choose(condition: sp.Basic, yes: sp.Expr, no: sp.Expr, unknown: sp.Expr) -> sp.Expr:
    """A comparison with NaN is `unknown`, unless the other parts of the condition decide."""
    if condition in (sp.true, sp.false):
        return yes if condition else no
    if isinstance(condition, sp.And | sp.Or):
        first, rest = condition.args[0], condition.func(*condition.args[1:])
        inner, both = _choose(rest, yes, no, unknown), isinstance(condition, sp.And)
        if _may_be_nan(first):
            unknown = _choose(rest, *((unknown, no) if both else (yes, unknown)), unknown)
        return _choose(first, *((inner, no) if both else (yes, inner)), unknown)
    if isinstance(condition, sp.Not):
        return _choose(condition.args[0], no, yes, unknown)
    if isinstance(condition, sp.ITE):
        either = (_choose(part, yes, no, unknown) for part in condition.args[1:])
        return _choose(condition.args[0], next(either), next(either), unknown)
    if isinstance(condition, sp.Eq | sp.Ne):
        gap = sp.Abs(without_branches(condition.lhs - condition.rhs), evaluate=False)
        chosen = IfLess(0, gap, *((no, yes) if isinstance(condition, sp.Eq) else (yes, no)))
    elif isinstance(condition, sp.Lt | sp.Gt | sp.Le | sp.Ge):
        low, high = without_branches(condition.lts), without_branches(condition.gts)
        strict = isinstance(condition, sp.Lt | sp.Gt)
        chosen = IfLess(low, high, yes, no) if strict else IfLess(high, low, no, yes)
    else:
        raise BuildError(f"The condition {text(condition)} cannot be compiled. Use inequalities.")
    return _if_real(condition.lhs - condition.rhs, chosen, unknown)


def _may_be_nan(expression: sp.Basic) -> bool:
    roots = (x for x in expression.atoms(sp.Pow) if not x.exp.is_integer)
    return expression.has(*_PARTIAL) or any(not x.base.is_nonnegative for x in roots)


def _if_real(tested: sp.Expr, value: sp.Expr, otherwise: sp.Expr) -> sp.Expr:
    if not _may_be_nan(tested):
        return value
    return IfLess(-1, Magnitude(without_branches(tested)), value, otherwise)


class Printer:
    """Prints expressions whose symbols are all in `names`. Those in `lanes` are vectors."""

    def __init__(self, names: Mapping[sp.Symbol, str], lanes: Collection[sp.Symbol] = ()) -> None:
        self._names, self._lanes = names, lanes

    def __call__(self, expression: sp.Expr, as_vector: bool = False) -> str:
        code = self._print(expression)
        return f"splat({code})" if as_vector and not self.varies(expression) else code

    def varies(self, expression: sp.Expr) -> bool:
        """Whether the expression differs from lane to lane."""
        return any(symbol in self._lanes for symbol in expression.free_symbols)

    def _print(self, expression: sp.Expr) -> str:
        if expression.is_Symbol:
            if expression not in self._names:
                raise BuildError(f"The symbol {expression.name!r} has no value in this kernel.")
            return self._names[expression]
        if expression.is_Number or expression.is_NumberSymbol:
            return _literal(expression)
        if expression.is_Add:
            terms = " + ".join(self._print(term) for term in expression.args)
            return terms.replace(" + -", " - ")
        if expression.is_Mul:
            return self._product(expression)
        if expression.is_Pow:
            return self._power(*expression.args)
        if expression.func == Lookup:
            row, *energies = expression.args
            return f"v_lookup(c.tables[TABLE_NAMED], {row}, {', '.join(map(self, energies))})"
        if expression.func in _FUNCTIONS:
            name, args = _FUNCTIONS[expression.func], expression.args
            if isinstance(expression, sp.Max | sp.Min) and len(args) > 2:
                args = (args[0], expression.func(*args[1:], evaluate=False))
            return self._call(name, *args)
        raise BuildError(
            f"{type(expression).__name__} cannot be compiled, in the term {text(expression)}. "
            "Write it with elementary functions, abs, sign, Min, Max or Piecewise."
        )

    def _call(self, name: str, *args: sp.Expr) -> str:
        vector = any(self.varies(arg) for arg in args)
        return f"{'v' if vector else 's'}_{name}({', '.join(self(x, vector) for x in args)})"

    def _factor(self, expression: sp.Expr) -> str:
        code = self._print(expression)
        return f"({code})" if expression.is_Add or code.startswith("-") else code

    def _product(self, expression: sp.Expr) -> str:
        factors = list(expression.args)
        below = [x for x in factors if x.is_Pow and x.exp.is_Number and x.exp < 0]
        if below:
            top = sp.Mul(*(x for x in factors if x not in below), evaluate=False)
            bottom = sp.Mul(*(_raised(x.base, -x.exp) for x in below), evaluate=False)
            return self._call("div", top, bottom)
        if factors[0] == -1:
            return "-" + "*".join(map(self._factor, factors[1:]))
        first = self._print(factors[0]) if factors[0].is_Number else self._factor(factors[0])
        return "*".join([first, *map(self._factor, factors[1:])])

    def _power(self, base: sp.Expr, exponent: sp.Expr) -> str:
        if exponent.is_Number and exponent < 0:
            return self._call("div", sp.S.One, _raised(base, -exponent))
        if not exponent.is_Rational or exponent.q not in (1, 2, 4) or exponent.p > 64:
            return self._call("pow", base, exponent)
        if exponent == 2 and base.is_Symbol:
            return f"{self._print(base)}*{self._print(base)}"
        prefix, code = "v" if self.varies(base) else "s", self._print(base)
        for _ in range(exponent.q // 2):
            code = f"{prefix}_sqrt({code})"
        return code if exponent.p == 1 else f"{prefix}_powi({code}, {exponent.p})"


def is_printable(expression: sp.Expr) -> bool:
    """Whether it can be compiled. The derivative of a formula that can, may not."""
    try:
        Printer(dict.fromkeys(expression.free_symbols, ""))(without_branches(expression))
    except BuildError:
        return False
    return True


def _raised(base: sp.Expr, exponent: sp.Expr) -> sp.Expr:
    return base if exponent == 1 else sp.Pow(base, exponent, evaluate=False)


def _literal(number: sp.Expr) -> str:
    code = repr(float(number))
    return code.replace("inf", "INFINITY").replace("nan", "NAN")
