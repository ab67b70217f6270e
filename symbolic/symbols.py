"""The reserved symbols, and the placeholders whose values the runtime supplies."""

import re
from dataclasses import dataclass
from numbers import Integral

import sympy as sp

from fpgen.runtime.support import ModelError, shown

from .limits import MOST_MASSES

H = sp.Symbol("H", real=True)
t = sp.Symbol("t", real=True)
GRADE = sp.Dummy("grade", real=True)


def energies(count: int) -> tuple[sp.Symbol, ...]:
    """The energies `H1, H2, ...` of the groups, each zero at rest."""
    if not isinstance(count, Integral) or not 1 <= int(count) <= MOST_MASSES:
        raise ModelError(
            f"fp.energies takes the number of energies, 1 to {MOST_MASSES}, not {shown(count)}."
        )
    return tuple(energy(number) for number in range(1, int(count) + 1))


def energy(number: int) -> sp.Symbol:
    """The energy of the group with this number, counted from 1."""
    return sp.Symbol(f"H{number}", nonnegative=True)


def integral_names(count: int) -> tuple[sp.Symbol, ...]:
    """`H1, H2, ...` for first integrals, which may be negative."""
    return tuple(sp.Symbol(f"H{number}", real=True) for number in range(1, count + 1))


def energy_number(name: str) -> int | None:
    """2 for the name `H2`; None for a name that is not a group's energy."""
    match = re.fullmatch(r"H([1-9][0-9]*)", name)
    return int(match[1]) if match else None


def reserved(name: str) -> sp.Symbol | None:
    """The reserved symbol with this name, if there is one."""
    number = energy_number(name)
    return energy(number) if number else {"H": H, "t": t}.get(name)


class Graded(sp.Function):  # type: ignore[misc]
    """`Graded(GRADE, a, b, ...)` is a in grade 0, b in grade 1, and so on."""

    is_real = True

    @classmethod
    def eval(cls, grade: sp.Expr, *values: sp.Expr) -> sp.Expr | None:
        if grade.is_Integer:
            return values[int(grade)]
        return values[0] if len(set(values)) == 1 else None


@dataclass(frozen=True)
class Constant:
    """A number that follows from the parameters by a numerical step, such as the rest position.

    The runtime computes the flat array called `provider` for each set of parameter values, and
    passes its entry `index` to the kernels as `symbol`.
    """

    symbol: sp.Symbol
    provider: str
    index: int
    meaning: str


@dataclass(frozen=True)
class Requirement:
    """`expression` must be positive for the parameter values in use, or else `message` applies."""

    expression: sp.Expr
    message: str


PEAKS = Constant(sp.Dummy("peaks", real=True, dummy_index=0), "peaks", 0, '1 for barrier="peaks"')
