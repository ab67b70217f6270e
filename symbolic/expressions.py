"""Turns what a user typed into exact, real SymPy expressions with one symbol per name."""

import sys
from collections.abc import Iterable, Mapping
from fractions import Fraction
from typing import Any

import sympy as sp
from sympy.core.function import AppliedUndef
from sympy.logic.boolalg import Boolean

from fpgen.runtime.support import ModelError, suggest
from fpgen.runtime.support.checks import check_count, out_of_range, parameter_value

from .operators import Names, require_known_operators
from .symbols import reserved

_NOT_REAL = (sp.I, sp.nan, sp.zoo, sp.oo, -sp.oo)


def exact(number: float) -> sp.Rational:
    """The simplest rational that rounds to this float."""
    if not abs(number) <= sys.float_info.max:
        raise ModelError("A number in the model is too large for double precision.")
    simple = Fraction(number).limit_denominator(1000)
    return sp.Rational(simple if float(simple) == number else Fraction(repr(number)))


def name_of(item: Any, what: str) -> str:
    """The name of a symbol, of a function of time such as `q(t)`, or a name itself."""
    if isinstance(item, str):
        return item
    if isinstance(item, sp.Symbol) or (isinstance(item, AppliedUndef) and len(item.args) == 1):
        return str(item.name)
    raise ModelError(f"{what} must be SymPy symbols, but one is {item!r}.")


def as_list(items: Any) -> list[Any]:
    """The entries of a list, array or matrix; anything else as a list of one."""
    check_count(items, "An array of the model", ModelError)
    if isinstance(items, sp.MatrixBase):
        return list(items) if 1 in items.shape else list(items.tolist())
    if hasattr(items, "tolist"):
        items = items.tolist()
    return list(items) if isinstance(items, list | tuple) else [items]


def named(formulas: Any, what: str = "outputs") -> list[tuple[str, Any]]:
    """The entries of a dict whose keys are names or symbols; none for None."""
    if formulas is not None and not isinstance(formulas, Mapping):
        raise ModelError(f"{what} must be a dict from names to formulas, not {formulas!r}.")
    return [(name_of(key, f"The keys of {what}"), x) for key, x in (formulas or {}).items()]


def rows_of(items: Any) -> list[list[Any]] | None:
    """The rows of a matrix or nested list; None for a flat list or a single value."""
    check_count(items, "An array of the model", ModelError)
    entries = items.tolist() if hasattr(items, "tolist") else items
    if not isinstance(entries, list | tuple):
        return None
    nested = any(isinstance(row, list | tuple) or getattr(row, "shape", ()) for row in entries)
    return [as_list(row) for row in entries] if nested else None


class Scope:
    """The names of one model. Reads each expression and checks the symbols in it."""

    def __init__(self, parameters: Mapping[Any, Any] | None, final: bool = True) -> None:
        """A scope that is not `final` hands its expressions on to another, ranges and all."""
        self._final = final
        self.ranges: set[sp.Basic] = set()  # conditions on the parameters, from `defined_if`
        if parameters is not None and not isinstance(parameters, Mapping):
            raise ModelError("parameters must be a dict from symbols to their values.")
        self.symbols: dict[str, sp.Symbol] = {}
        self.as_typed: dict[sp.Symbol, sp.Symbol] = {}
        self.values: dict[sp.Symbol, float] = {}
        self._declared: set[str] = set()
        self._time: str | None = None  # the argument of variables that are typed as q(tau)
        for key, value in (parameters or {}).items():
            name = name_of(key, "The keys of parameters")
            if reserved(name) is not None:
                raise ModelError(
                    f"The parameter name {name!r} is reserved for time or an energy. Rename it."
                )
            self.values[self._declare(key, name)] = parameter_value(name, value)
        self.values = dict(sorted(self.values.items(), key=lambda item: str(item[0].name)))

    @property
    def variables(self) -> list[sp.Symbol]:
        """The declared symbols that are no parameters."""
        return [symbol for symbol in self.symbols.values() if symbol not in self.values]

    def declare(self, items: Any, what: str, energies: bool = False) -> tuple[sp.Symbol, ...]:
        """Declares state variables. They may be named like energies only if `energies` is set."""
        symbols = []
        for item in as_list(items):
            name = name_of(item, what)
            if name == "t" or (reserved(name) is not None and not energies):
                raise ModelError(f"The name {name!r} in {what} is reserved. Rename it.")
            symbols.append(self._declare(item, name))
        if not symbols:
            raise ModelError(f"{what} is empty: give at least one symbol.")
        return tuple(symbols)

    def _declare(self, item: Any, name: str) -> sp.Symbol:
        if name in self._declared:
            raise ModelError(f"{name!r} is declared twice among the variables and parameters.")
        self._declared.add(name)
        self.symbols[name] = self._symbol(name)
        if isinstance(item, sp.Symbol):
            self.as_typed[self.symbols[name]] = item
        elif isinstance(item, AppliedUndef) and item.args[0].is_Symbol:
            self._time = self._time or item.args[0].name
        return self.symbols[name]

    def _symbol(self, name: str) -> sp.Symbol:
        special = reserved(name)
        return sp.Symbol(name, real=True) if special is None else special

    def read(self, item: Any, what: str, allowed: Iterable[sp.Symbol] = ()) -> sp.Basic:
        """An expression or condition in the parameters and the `allowed` symbols."""
        if hasattr(item, "item") and getattr(item, "size", 0) == 1:
            item = item.item()
        try:
            raw = sp.sympify(item, strict=True)
        except (sp.SympifyError, TypeError):
            raw = None
        if isinstance(raw, sp.Poly):
            raw = raw.as_expr()
        if not isinstance(raw, sp.Expr | Boolean) or raw.is_Matrix or isinstance(raw, sp.Lambda):
            hint = ""
            if isinstance(item, str):
                hint = " Text is never parsed: write the formula with symbols."
            elif callable(item):
                hint = " Apply the function to its symbols, as in sp.sin(q)."
            raise ModelError(f"{what} must be a SymPy expression or a number, not {item!r}.{hint}")
        self._check_real(raw, what)
        self._check_calls(raw, what)
        unified = self._unify(raw)
        self.check_operators(unified, what, self._time)
        expression = unified.replace(lambda x: x.is_Derivative, lambda x: x.doit())
        self._check_real(expression, what)
        permitted = {*allowed, *self.values}
        for symbol in sorted(expression.free_symbols - permitted, key=str):
            if symbol.name in self._declared or reserved(symbol.name) is not None:
                raise ModelError(f"{what} may not depend on {symbol.name!r}.")
            hint = suggest(symbol.name, self._declared)
            raise ModelError(
                f"The symbol {symbol.name!r} in {what} has no value: add it to parameters."
                + (f" {hint}" if hint.endswith("?") else "")
            )
        return self._without_ranges(expression) if self._final else expression

    def check_operators(self, item: sp.Basic, what: str, time: str | None) -> None:
        """Refuses what SymPy would misread. Time is called `t`, and perhaps also `time`."""
        parameters = {x.name for x in self.values}
        names = Names({"t", time or "t"}, parameters, self._declared - parameters)
        require_known_operators(item, what, names)

    def _check_calls(self, raw: sp.Basic, what: str) -> None:
        """A variable may be typed as a function of time, if that is the present time."""
        for slope in sorted(raw.atoms(sp.Derivative), key=str):
            if isinstance(slope.expr, AppliedUndef):
                raise ModelError(
                    f"{what} holds {slope}. Write it with the momenta, or give the equations of "
                    "motion to fp.Model.from_equations."
                )
        for call in sorted(raw.atoms(AppliedUndef), key=str):
            if call.name not in self._declared:
                raise ModelError(f"{what} holds the undefined function {call}.")
            plain = len(call.args) == 1 and call.args[0].is_Symbol
            if (
                plain
                and call.args[0] in raw.free_symbols
                and str(call.args[0]) not in self._declared
            ):
                self._time = self._time or call.args[0].name
            if not plain or call.args[0].name not in ("t", self._time):
                raise ModelError(f"{what} holds {call}, but only the present {call.name} is known.")

    def _without_ranges(self, expression: sp.Basic) -> sp.Basic:
        for factor in expression.atoms(sp.Piecewise):
            (value, condition), *others = factor.args
            if value == 1 and not others and condition.free_symbols <= self.values.keys():
                if not condition.xreplace({x: sp.Float(y) for x, y in self.values.items()}):
                    values = {x.name: self.values[x] for x in condition.free_symbols}
                    raise out_of_range(str(condition), values)
                self.ranges.add(condition)
                expression = expression.xreplace({factor: sp.S.One})
        return expression

    def expression(self, item: Any, what: str, allowed: Iterable[sp.Symbol] = ()) -> sp.Expr:
        """As `read`, for a value that is a number and not a condition."""
        expression = self.read(item, what, allowed)
        if not isinstance(expression, sp.Expr):
            raise ModelError(f"{what} must be a value, but {item} is a condition.")
        return expression

    def vector(
        self, items: Any, what: str, size: int, allowed: Iterable[sp.Symbol] = ()
    ) -> sp.ImmutableMatrix:
        """A column of `size` expressions."""
        entries, allowed = as_list(items), tuple(allowed)
        if len(entries) != size:
            raise ModelError(f"{what} has the wrong shape: {len(entries)} entries, not {size}.")
        return sp.ImmutableMatrix([self.expression(entry, what, allowed) for entry in entries])

    def matrix(
        self, items: Any, what: str, shape: tuple[int, int], allowed: Iterable[sp.Symbol] = ()
    ) -> sp.ImmutableMatrix:
        """A matrix. A flat list is its diagonal, or its only row or column."""
        rows, allowed = rows_of(items), tuple(allowed)
        if rows is None and shape[0] == shape[1]:
            return sp.ImmutableMatrix(sp.diag(*self.vector(items, what, shape[0], allowed)))
        if rows is None and 1 in shape:
            return self.vector(items, what, max(shape), allowed).reshape(*shape)
        if rows is None or len(rows) != shape[0] or any(len(row) != shape[1] for row in rows):
            found = "a flat list" if rows is None else f"rows of length {[len(r) for r in rows]}"
            raise ModelError(
                f"{what} has the wrong shape: it must be {shape[0]} x {shape[1]}, but is {found}."
            )
        return sp.ImmutableMatrix([[self.expression(x, what, allowed) for x in r] for r in rows])

    def _unify(self, raw: sp.Basic) -> sp.Basic:
        replacements = {call: self.symbols[call.name] for call in raw.atoms(AppliedUndef)}
        for symbol in raw.free_symbols:
            replacements[symbol] = self.symbols.get(symbol.name, self._symbol(symbol.name))
        for number in raw.atoms(sp.Float):
            replacements[number] = exact(float(number))
        return raw.xreplace(replacements)

    @staticmethod
    def _check_real(expression: sp.Basic, what: str) -> None:
        if any(abs(x.p) // x.q > sys.float_info.max for x in expression.atoms(sp.Rational)):
            raise ModelError(f"{what} holds a number that is too large for double precision.")
        for constant in _NOT_REAL:
            if expression.has(constant):
                raise ModelError(
                    f"{what} must be real and finite, but {expression} holds {constant}."
                )
