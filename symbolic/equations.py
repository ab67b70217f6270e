"""Reads equations of motion as a paper prints them."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import sympy as sp
from sympy.core.function import AppliedUndef, UndefinedFunction

from fpgen.runtime.support import ModelError

from .display import text
from .expressions import Scope, as_list, name_of, named
from .roles import Roles, Use, uses, with_primes
from .symbols import H, energies, t
from .written import as_written


class Reading(NamedTuple):
    """A derivative of the noise with this number, `delay` ago."""

    noise: int
    order: int
    delay: sp.Expr


class TypedEquations:
    """Residuals `left - right` in plain symbols for x, x', x'', z, z' and the noises' readings.

    There is one of the `residuals` per coordinate, and one of the `first_order` per internal state.
    """

    def __init__(
        self, equations: Any, coordinates: Any, noises: Any, parameters: Mapping[Any, Any] | None
    ) -> None:
        self._sides = [_sides(x, number) for number, x in enumerate(_scalars(equations), start=1)]
        typed = [left - right for left, right in self._sides]
        self.scope = scope = Scope(parameters, final=False)
        self._time = _time_name(typed)
        for number, residual in enumerate(typed, start=1):
            scope.check_operators(residual, f"Equation {number}", self._time)
        timed = [self._in_time(residual) for residual in typed]
        roles = Roles(
            timed,
            None if coordinates is None else _names(coordinates, "coordinates"),
            None if noises is None else _names(noises, "noises"),
        )

        def declared(names: list[str], primes: int, what: str) -> tuple[sp.Symbol, ...]:
            return scope.declare([x + "'" * primes for x in names], what) if names else ()

        self.coordinates, self.velocities, self.accelerations = (
            declared(roles.coordinates, primes, "coordinates") for primes in range(3)
        )
        self.internal, self.internal_rates = (
            declared(roles.internal, primes, "internal states") for primes in range(2)
        )
        self.noises = scope.declare(roles.noises, "noises")
        self.readings = {x: Reading(k, 0, sp.S.Zero) for k, x in enumerate(self.noises)}
        self.numbers = [index + 1 for index in (*roles.second_order, *roles.first_order)]
        both = [self.formula(timed[n - 1], f"equation {n}", False) for n in self.numbers]
        self.residuals, self.first_order = (
            both[: len(roles.coordinates)],
            both[len(roles.coordinates) :],
        )

    def formula(self, item: Any, what: str, of_energies: bool = True) -> Any:
        """In the plain symbols. The model rejects what is no formula."""
        if not isinstance(item, sp.Basic):
            return item
        self.scope.check_operators(item, what, self._time)
        plain = self._plain(self._in_time(item), what)
        allowed = (*self.scope.symbols.values(), t)
        allowed += (H, *energies(len(self.coordinates))) if of_energies else ()
        return self.scope.read(plain, what, allowed)

    def written(self, safe: Any, outputs: Any) -> tuple[tuple[Any, Any], ...]:
        """Rows that show the equations, the limits and the outputs as they were typed."""

        def shown(item: Any) -> Any:
            return as_written(self._in_time(item)) if isinstance(item, sp.Basic) else item

        limits = [("safe", x) for x in ([] if safe is None else as_list(safe))]
        rows = [*self._sides, *limits, *named(outputs)]
        return tuple((shown(label), shown(value)) for label, value in rows)

    def _in_time(self, item: sp.Basic) -> sp.Basic:
        """With real functions of `fp.t`, and the derivatives of products carried out."""
        item = with_primes(item)
        item = item.xreplace({x: t for x in item.free_symbols if x.name == self._time})
        real = {x: sp.Function(x.name, real=True)(*x.args) for x in item.atoms(AppliedUndef)}
        return with_primes(
            item.xreplace(real).replace(lambda x: x.is_Derivative, lambda x: x.doit())
        )

    def _plain(self, item: sp.Basic, what: str) -> sp.Basic:
        plain, noises = {}, [x.name for x in self.noises]
        for term, use in sorted(uses(item).items(), key=str):
            name = use.name + "'" * use.order
            if use.name in noises:
                plain[term] = self._reading(noises.index(use.name), use, what)
            elif use.delay != 0 or (use.order and name not in self.scope.symbols):
                raise ModelError(
                    f"{what[0].upper()}{what[1:]} holds {term}. A coordinate may be differentiated "
                    "at most twice and an internal state once, and only a noise may be delayed."
                )
            elif name in self.scope.symbols:
                plain[term] = self.scope.symbols[name]
        return item.xreplace(plain)

    def _reading(self, noise: int, use: Use, what: str) -> sp.Symbol:
        delay = self.scope.expression(use.delay, f"The delay of {use.name} in {what}")
        if delay.is_negative:
            raise ModelError(
                f"{use.name} is read ahead of time in {what}. Take its earliest reading as "
                f"{use.name}(t), and delay the others."
            )
        name = use.name + "'" * use.order + (f"({text(t - delay)})" if delay != 0 else "")
        if name not in self.scope.symbols:
            self.readings[self.scope.declare([name], "noises")[0]] = Reading(
                noise, use.order, delay
            )
        return self.scope.symbols[name]


def _scalars(equations: Any) -> list[Any]:
    """An equation between vectors counts as one equation per row."""
    found: list[Any] = []
    for item in as_list(equations):
        if isinstance(item, sp.Eq) and isinstance(item.lhs - item.rhs, sp.MatrixBase):
            item = item.lhs - item.rhs
        found += list(item) if isinstance(item, sp.MatrixBase) else [item]
    return found


def _sides(item: Any, number: int) -> tuple[sp.Expr, sp.Expr]:
    left, right = item.args if isinstance(item, sp.Eq) else (item, sp.S.Zero)
    if isinstance(left, sp.Expr) and not left.is_Matrix:
        return left, right
    hint = " Python's == compares at once: use sp.Eq." if isinstance(item, bool) else ""
    raise ModelError(
        f"Equation {number} must be sp.Eq(left, right), or an expression that equals zero, "
        f"not {item!r}.{hint}"
    )


def _time_name(residuals: Sequence[sp.Expr]) -> str:
    calls = sorted({call for x in residuals for call in x.atoms(AppliedUndef)}, key=str)
    for call in calls:
        if len(call.args) != 1:
            raise ModelError(f"{call} must be a function of time alone.")
    plain = [call.args[0] for call in calls if call.args[0].is_Symbol]
    names = sorted({str(x.name) for x in plain if not x.is_Dummy})
    if len(names) > 1:
        raise ModelError(f"The functions {calls} must all depend on one time, not on {names}.")
    return names[0] if names else "t"


def _names(items: Any, what: str) -> list[str]:
    return [
        str(item.name) if isinstance(item, UndefinedFunction) else name_of(item, what)
        for item in as_list(items)
    ]
