"""Reads second-order equations of motion as a paper prints them."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

import sympy as sp
from sympy.core.function import AppliedUndef, UndefinedFunction

from fpgen.runtime.support import ModelError

from .expressions import Scope, as_list, name_of
from .symbols import H, energies, t


class TypedEquations:
    """Residuals `left - right`, one per coordinate, in plain symbols for x, x', x'' and W."""

    def __init__(
        self, equations: Any, coordinates: Any, noises: Any, parameters: Mapping[Any, Any] | None
    ) -> None:
        typed = [
            _residual(item, number) for number, item in enumerate(_scalars(equations), start=1)
        ]
        self._time = _time_name(typed)
        timed = [self._in_time(residual) for residual in typed]
        accelerated = [_accelerated(residual, number) for number, residual in enumerate(timed, 1)]
        found = sorted({name for names in accelerated for name in names}, key=_natural)
        # Where each equation accelerates its own coordinate, that pairs them in any order.
        own = [names[0] for names in accelerated if len(names) == 1]
        paired = len(set(own)) == len(timed) == len(found)
        names = (
            (own if paired else found)
            if coordinates is None
            else _names(coordinates, "coordinates")
        )
        if sorted(names) != sorted(found) or len(names) != len(timed) or not names:
            raise ModelError(
                f"There must be one equation per coordinate, but {len(timed)} equation(s) hold "
                f"the second derivatives of {found}"
                + ("." if names == found else f", not of {names}.")
            )
        others = {call.name for x in timed for call in x.atoms(AppliedUndef)} - {*names}
        noise_names = sorted(others, key=_natural) if noises is None else _names(noises, "noises")
        for name in sorted(others - {*noise_names}):
            raise ModelError(
                f"{name}({self._time}) is neither a coordinate nor among the noises {noise_names}. "
                "Write a known force as a formula in time."
            )
        if not noise_names:
            raise ModelError(
                "The equations hold no noise. Write it as a function of time, such as "
                "W = sp.Function('W')(t), or name its symbol in noises=."
            )

        self.scope = scope = Scope(parameters, final=False)
        self.coordinates = scope.declare(names, "coordinates")
        self.velocities = scope.declare([f"{name}'" for name in names], "coordinates")
        self.accelerations = scope.declare([f"{name}''" for name in names], "coordinates")
        self.noises = scope.declare(noise_names, "noises")
        allowed = (*self.coordinates, *self.velocities, *self.accelerations, *self.noises, t)
        order = [own.index(name) for name in names] if paired else range(len(names))
        self.numbers = [index + 1 for index in order]
        self.residuals = [
            scope.expression(
                self._plain(timed[i], f"Equation {i + 1}"), f"equation {i + 1}", allowed
            )
            for i in order
        ]

    def condition(self, item: Any) -> Any:
        """A part of `safe`, in the plain symbols. The model rejects what is no condition."""
        if not isinstance(item, sp.Basic):
            return item
        allowed = (*self.coordinates, *self.velocities, t, H, *energies(len(self.coordinates)))
        return self.scope.read(self._plain(self._in_time(item), "safe"), "safe", allowed)

    def _in_time(self, item: sp.Basic) -> sp.Basic:
        """With real functions of `fp.t`, and the derivatives of products carried out."""
        item = item.xreplace({x: t for x in item.free_symbols if x.name == self._time})
        real = {x: sp.Function(x.name, real=True)(*x.args) for x in item.atoms(AppliedUndef)}
        return item.xreplace(real).replace(lambda x: x.is_Derivative, lambda x: x.doit())

    def _plain(self, item: sp.Basic, what: str) -> sp.Basic:
        plain = {}
        for slope in sorted(item.atoms(sp.Derivative), key=str):
            name = getattr(slope.expr, "name", "") + "'" * slope.derivative_count
            if name not in self.scope.symbols or set(slope.variables) != {t}:
                raise ModelError(
                    f"{what} holds {slope}. Only the coordinates may be differentiated, in time "
                    "and at most twice."
                )
            plain[slope] = self.scope.symbols[name]
        return item.xreplace(plain)


def _scalars(equations: Any) -> list[Any]:
    """An equation between vectors counts as one equation per row."""
    found: list[Any] = []
    for item in as_list(equations):
        side = item.lhs - item.rhs if isinstance(item, sp.Eq) else item
        found += list(side) if isinstance(side, sp.MatrixBase) else [side]
    return found


def _residual(item: Any, number: int) -> sp.Expr:
    if isinstance(item, sp.Expr) and not item.is_Matrix:
        return item
    hint = " Python's == compares at once: use sp.Eq." if isinstance(item, bool) else ""
    raise ModelError(
        f"Equation {number} must be sp.Eq(left, right), or an expression that equals zero, "
        f"not {item!r}.{hint}"
    )


def _time_name(residuals: Sequence[sp.Expr]) -> str:
    calls = sorted({call for x in residuals for call in x.atoms(AppliedUndef)}, key=str)
    for call in calls:
        if len(call.args) != 1 or not call.args[0].is_Symbol:
            raise ModelError(f"{call} must be a function of time alone, with no delay or scale.")
    names = sorted({str(call.args[0].name) for call in calls})
    if len(names) > 1:
        raise ModelError(f"The functions {calls} must all depend on one time, not on {names}.")
    return names[0] if names else "t"


def _accelerated(residual: sp.Expr, number: int) -> list[str]:
    slopes = [x for x in residual.atoms(sp.Derivative) if isinstance(x.expr, AppliedUndef)]
    names = sorted({str(x.expr.name) for x in slopes if x.derivative_count == 2})
    if not names:
        raise ModelError(
            f"Equation {number} has no second derivative such as x.diff(t, 2), where "
            "x = sp.Function('x')(t). For first-order equations use fp.Diffusion."
        )
    return names


def _names(items: Any, what: str) -> list[str]:
    return [
        str(item.name) if isinstance(item, UndefinedFunction) else name_of(item, what)
        for item in as_list(items)
    ]


def _natural(name: str) -> list[Any]:
    """A key that puts W2 before W10."""
    return [int(x) if i % 2 else x for i, x in enumerate(re.split(r"([0-9]+)", name))]
