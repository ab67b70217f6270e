"""Tells which functions of typed equations are coordinates, internal states and noises."""

import re
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import sympy as sp
from sympy.core.function import AppliedUndef

from fpgen.runtime.support import ModelError

from .symbols import t


class Use(NamedTuple):
    """A function of time, differentiated `order` times and read `delay` ago."""

    name: str
    order: int
    delay: sp.Expr


def with_primes(item: sp.Basic) -> sp.Basic:
    """With each derivative at another time, which SymPy holds as `Subs`, as a function u'."""
    calls = {}
    for term in item.atoms(sp.Subs):
        slope = term.expr
        if (
            slope.is_Derivative
            and isinstance(slope.expr, AppliedUndef)
            and slope.expr.args == term.variables
        ):
            name = slope.expr.name + "'" * int(slope.derivative_count)
            calls[term] = sp.Function(name, real=True)(*term.point)
    return item.xreplace(calls)


def uses(item: sp.Basic) -> dict[sp.Expr, Use]:
    """The outermost terms that read an undefined function."""
    if not item.has(AppliedUndef):
        return {}
    if not isinstance(item, AppliedUndef | sp.Derivative | sp.Subs):
        return {term: use for part in item.args for term, use in uses(part).items()}
    call, order = (item.expr, item.derivative_count) if item.is_Derivative else (item, 0)
    if isinstance(call, AppliedUndef) and len(call.args) == 1:
        name, delay = call.name.rstrip("'"), sp.expand(t - call.args[0])
        if not delay.has(t, AppliedUndef):
            return {item: Use(name, int(order) + len(call.name) - len(name), delay)}
    raise ModelError(f"{item} must be a function of time alone, or of time less a constant delay.")


class Roles:
    """The names of each kind, and the places of the equations that belong to the first two."""

    def __init__(
        self, residuals: Sequence[sp.Expr], coordinates: list[str] | None, noises: list[str] | None
    ) -> None:
        each = [[*uses(residual).values()] for residual in residuals]
        delayed = {use.name for own in each for use in own if use.delay != 0}
        delayed -= {use.name for own in each for use in own if (use.order, use.delay) == (2, 0)}
        known = {*(delayed if noises is None else noises)} - {*(coordinates or ())}

        def with_order(own: Iterable[Use], order: int) -> list[str]:
            return _sorted({use.name for use in own if use.order == order} - known)

        accelerated = [with_order(own, 2) for own in each]
        if coordinates is not None and noises is None:
            accelerated = [[x for x in own if x in coordinates] or own for own in accelerated]
        self.second_order = [k for k, own in enumerate(accelerated) if own]
        self.first_order = [k for k, own in enumerate(accelerated) if not own]
        self.coordinates = self._coordinates([x for x in accelerated if x], coordinates)

        rising = [set(with_order(each[k], 1)) - {*self.coordinates} for k in self.first_order]
        for place, own in zip(self.first_order, rising, strict=True):
            if not own:
                raise ModelError(
                    f"Equation {place + 1} has no second derivative such as x.diff(t, 2), where "
                    "x = sp.Function('x')(t), nor the first derivative of an internal state."
                )
        self.internal = _sorted(set().union(*rising))
        if len(self.internal) != len(self.first_order):
            raise ModelError(
                f"There must be one first-order equation per internal state, but "
                f"{len(self.first_order)} hold the derivatives of {self.internal}. If one of those "
                "is a noise, say so with noises=."
            )
        others = {use.name for own in each for use in own} - {*self.coordinates, *self.internal}
        self.noises = _sorted(others) if noises is None else noises
        for name in sorted(others - {*self.noises}):
            raise ModelError(
                f"{name}(t) is neither a coordinate nor among the noises {self.noises}. "
                "Write a known force as a formula in time."
            )
        if not self.noises:
            raise ModelError(
                "The equations hold no noise. Write it as a function of time, such as "
                "W = sp.Function('W')(t), or name its symbol in noises=."
            )

    def _coordinates(self, accelerated: list[list[str]], given: list[str] | None) -> list[str]:
        if not accelerated:
            raise ModelError(
                "Equation 1 has no second derivative such as x.diff(t, 2), where "
                "x = sp.Function('x')(t). For first-order equations alone use fp.Diffusion."
            )
        found = _sorted({name for names in accelerated for name in names})
        # Where each equation accelerates its own coordinate, that pairs them in any order.
        own = [names[0] for names in accelerated if len(names) == 1]
        paired = len(set(own)) == len(accelerated) == len(found)
        names = (own if paired else found) if given is None else given
        if sorted(names) != sorted(found) or len(names) != len(accelerated):
            raise ModelError(
                f"There must be one equation per coordinate, but {len(accelerated)} equation(s) "
                f"hold the second derivatives of {found}"
                + ("." if names == found else f", not of {names}.")
                + " If one of those is a noise, say so with noises=."
                * (len(found) > len(accelerated))
            )
        if paired:
            self.second_order = [self.second_order[own.index(name)] for name in names]
        return names


def _sorted(names: Iterable[str]) -> list[str]:
    """With W2 before W10."""

    def key(name: str) -> list[Any]:
        return [int(x) if i % 2 else x for i, x in enumerate(re.split(r"([0-9]+)", name))]

    return sorted(names, key=key)
