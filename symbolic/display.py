"""Equations as text and as LaTeX."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import sympy as sp
from sympy.printing.latex import LatexPrinter, latex_escape
from sympy.printing.str import StrPrinter

_DIGITS = 7


@dataclass(frozen=True)
class Section:
    """A titled list of `(label, expression)` rows, with remarks in plain words."""

    title: str
    rows: Sequence[tuple[str | sp.Expr, Any]] = ()
    remarks: Sequence[str] = ()


class History(sp.Function):  # type: ignore[misc]
    """`History(x, n, time)` shows the n-th derivative of the function x at that time."""

    is_real = True


class Words(sp.Symbol):  # type: ignore[misc]
    """Plain text in the place of a formula."""


def _by_derivative(terms: list[sp.Expr]) -> list[sp.Expr]:
    """Inertia, then damping, then stiffness, each from the linear term up."""

    def place(term: sp.Expr) -> tuple[int, int]:
        orders = [int(x.args[1]) for x in term.atoms(History)]
        return (-max(orders), len(orders) + len(term.atoms(sp.Pow))) if orders else (1, 0)

    return sorted(terms, key=place)


class _Text(StrPrinter):  # type: ignore[misc]
    def _as_ordered_terms(self, expr: sp.Expr, order: Any = None) -> list[sp.Expr]:
        return _by_derivative(super()._as_ordered_terms(expr, order))

    def _print_History(self, history: History) -> str:
        name, order, time = history.args
        return f"{name}" + "'" * order + ("" if time.is_Symbol else f"({self._print(time)})")

    def _print_Dummy(self, symbol: sp.Dummy) -> str:
        return str(symbol.name)

    def _print_Graded(self, value: sp.Expr) -> str:
        return f"by_grade({self.stringify(value.args[1:], ', ')})"

    def _print_MatrixBase(self, matrix: sp.MatrixBase) -> str:
        return str(self._print(list(matrix) if matrix.cols == 1 else matrix.tolist()))


class _Latex(LatexPrinter):  # type: ignore[misc]
    def _as_ordered_terms(self, expr: sp.Expr, order: Any = None) -> list[sp.Expr]:
        return _by_derivative(super()._as_ordered_terms(expr, order))

    def _print_Words(self, words: Words) -> str:
        return rf"\text{{{latex_escape(words.name)}}}"

    def _print_History(self, history: History, exp: str | None = None) -> str:
        name, order, time = history.args
        shown = self._print(name)
        if order:
            primes = r"\prime" * order
            shown = f"{{{{{shown}}}^{{{primes}}}}}"
        if not time.is_Symbol:
            shown += rf"\left({self._print(time)}\right)"
        return f"{{{shown}}}^{{{exp}}}" if exp else shown

    def _print_Graded(self, value: sp.Expr, exp: str | None = None) -> str:
        listed = r" \mid ".join(self._print(item) for item in value.args[1:])
        return rf"\left[{listed}\right]" + (f"^{{{exp}}}" if exp else "")


def text(expression: Any) -> str:
    """One expression on one line."""
    return str(_Text().doprint(expression))


def latex(expression: Any) -> str:
    """One expression as LaTeX, without delimiters."""
    return str(_Latex().doprint(expression))


def latex_label(label: str | sp.Expr) -> str:
    """A short label such as `b_12` as a symbol, and any other as words."""
    if not isinstance(label, str):
        return latex(label)
    if re.fullmatch(r"[A-Za-z](_\w+)?", label):
        return latex(sp.Symbol(label))
    return rf"\text{{{latex_escape(label)}}}"


def _readable(section: Section) -> list[tuple[Any, Any]]:
    """Its rows, with decimals for the long fractions that rounded floats became."""

    def shortened(item: Any) -> Any:
        if not isinstance(item, sp.Basic | sp.MatrixBase):
            return item
        long = {x: sp.Float(x, _DIGITS) for x in item.atoms(sp.Rational) if x.q > 10**_DIGITS}
        return item.xreplace(long)

    return [(shortened(label), shortened(value)) for label, value in section.rows]


class Displayed:
    """Gives text, LaTeX and notebook output to a class that lists its equations."""

    def _sections(self) -> list[Section]:
        raise NotImplementedError

    def __str__(self) -> str:
        blocks = []
        for section in self._sections():
            rows = [f"  {text(label)} = {text(value)}" for label, value in _readable(section)]
            blocks.append("\n".join([section.title, *rows, *(f"  {r}" for r in section.remarks)]))
        return "\n\n".join(blocks)

    def __repr__(self) -> str:
        return str(self)

    def latex(self) -> str:
        """The equations as one LaTeX `aligned` environment."""
        lines = []
        for section in self._sections():
            lines.append(rf"&\textbf{{{latex_escape(section.title)}}}")
            lines += [
                f"{latex_label(label)} &= {latex(value)}" for label, value in _readable(section)
            ]
            lines += [rf"&\text{{{latex_escape(remark)}}}" for remark in section.remarks]
        return "\\begin{aligned}\n" + " \\\\\n".join(lines) + "\n\\end{aligned}"

    def _repr_latex_(self) -> str:
        return f"$${self.latex()}$$"


class Joined(Displayed):
    """Several displays as one."""

    def __init__(self, *parts: Displayed) -> None:
        self._parts = parts

    def _sections(self) -> list[Section]:
        return [section for part in self._parts for section in part._sections()]
