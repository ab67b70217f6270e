"""Turns a function's expressions into statements, with the constant parts hoisted out."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache

import sympy as sp

from fpgen.symbolic.display import text
from fpgen.symbolic.products import Product

from .plan import Function
from .printer import Printer, without_branches


@dataclass(frozen=True)
class Body:
    """A function as code: the inputs that it reads, its temporaries and its outputs."""

    name: str
    purpose: str
    width: int
    inputs: list[tuple[str, int, str]]  # identifier, column, the user's name
    products: list[tuple[str, int, int]]  # name, rows, the column at which its vector starts
    temporaries: list[tuple[str, str]]
    size: int
    outputs: list[tuple[int, str]]  # column and code; the other columns are zero


class Hoister:
    """Collects what depends on the parameters alone, to be computed once per call."""

    def __init__(self, values: Sequence[sp.Symbol]) -> None:
        self._values = {symbol: f"values[{index}]" for index, symbol in enumerate(values)}
        self._slots: dict[sp.Expr, sp.Symbol] = {}
        self._hoist, self._is_constant = cache(self._hoist_once), cache(self._check_constant)
        self.names: dict[sp.Symbol, str] = {}

    def statements(self) -> list[tuple[str, str]]:
        """The code of each constant, and the formula that it stands for."""
        printer = Printer(self._values)
        return [(printer(expression), text(expression)) for expression in self._slots]

    def __call__(self, expression: sp.Expr) -> sp.Expr:
        return expression if expression.is_Number else self._hoist(expression)

    def _hoist_once(self, expression: sp.Expr) -> sp.Expr:
        if self._is_constant(expression):
            return self._slot(expression)
        if expression.is_Add:
            return self._sum(expression)
        if expression.is_Mul:
            constant, varying = self._split(expression)
            return sp.Mul(self(constant), *map(self, sp.Mul.make_args(varying)))
        return expression.func(*map(self, expression.args)) if expression.args else expression

    def _sum(self, expression: sp.Expr) -> sp.Expr:
        like_terms: dict[sp.Expr, list[sp.Expr]] = {}
        for term in expression.args:
            constant, varying = self._split(term)
            like_terms.setdefault(varying, []).append(constant)
        return sp.Add(
            *(
                sp.Mul(self(sp.Add(*constants)), *map(self, sp.Mul.make_args(varying)))
                for varying, constants in like_terms.items()
            )
        )

    def _split(self, term: sp.Expr) -> tuple[sp.Expr, sp.Expr]:
        constant, varying = sp.sift(sp.Mul.make_args(term), self._is_constant, binary=True)
        return sp.Mul(*constant), sp.Mul(*varying)

    def _check_constant(self, expression: sp.Expr) -> bool:
        if expression.is_Symbol:
            return expression in self._values
        return all(map(self._is_constant, expression.args))

    def _slot(self, expression: sp.Expr) -> sp.Symbol:
        if expression not in self._slots:
            index = len(self._slots)
            self._slots[expression] = sp.Dummy("k", dummy_index=index)
            self.names[self._slots[expression]] = f"c.k[{index}]"
        return self._slots[expression]


def to_body(
    function: Function, hoist: Hoister, products: Sequence[Product], in_lanes: bool
) -> Body:
    """Hoists constants, shares common subexpressions and prints the rest."""
    filled = {column: x for column, x in enumerate(function.outputs) if x != 0}
    hoisted = [hoist(without_branches(sp.sympify(output))) for output in filled.values()]
    shared, outputs = sp.cse(
        hoisted, symbols=(sp.Dummy("e", dummy_index=i) for i in range(10**9)), order="none"
    )
    temporaries = {symbol: f"e{index}" for index, (symbol, _) in enumerate(shared)}
    entries = {x: f"{p.name}_of[{i}]" for p in products for i, x in enumerate(p.entries)}
    varying = {**function.inputs, **entries, **temporaries}
    printer = Printer(hoist.names | varying, varying if in_lanes else ())
    used = set().union(*(expression.free_symbols for expression in hoisted))
    return Body(
        name=function.name,
        purpose=function.purpose,
        width=len(function.inputs),
        inputs=[
            (identifier, column, symbol.name)
            for column, (symbol, identifier) in enumerate(function.inputs.items())
            if symbol in used
        ],
        products=[
            (product.name, len(product.entries), list(function.inputs).index(product.vector[0]))
            for product in products
            if not used.isdisjoint(product.entries)
        ],
        temporaries=[(temporaries[x], printer(value, in_lanes)) for x, value in shared],
        size=len(function.outputs),
        outputs=[(k, printer(x, in_lanes)) for k, x in zip(filled, outputs, strict=True)],
    )
