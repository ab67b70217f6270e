"""A diffusion in other variables, by Ito's rule."""

from collections.abc import Mapping, Sequence
from itertools import product as grid
from typing import Any, Protocol

import numpy as np
import sympy as sp
from sympy.core.function import AppliedUndef

from fpgen.runtime.support import DerivationError, ModelError, suggest

from .algebra import derivative, gradient, product
from .display import text
from .expressions import Scope, name_of
from .ito_rule import ito_rule
from .symbols import t

Ends = tuple[sp.Expr, sp.Expr]

_PAIRS = ((sp.exp, sp.log), (sp.sinh, sp.asinh), (sp.tanh, sp.atanh), (sp.tan, sp.atan))
_INVERSE = {
    f: g for pair in (*_PAIRS, (sp.sin, sp.asin), (sp.cos, sp.acos)) for f, g in (pair, pair[::-1])
}


class Given(Protocol):
    """The diffusion in its old variables."""

    variables: tuple[sp.Symbol, ...]
    drift: sp.ImmutableMatrix
    diffusion: sp.ImmutableMatrix
    safe: sp.Basic
    domain: dict[sp.Symbol, Ends]
    parameters: dict[sp.Symbol, float]
    _found: Mapping[sp.Symbol, float]


def changed_arguments(old: Given, new: Any, inverse: Any, safe: Any, domain: Any) -> dict[str, Any]:
    """The arguments of the `Diffusion` that the `new` variables follow."""
    if not isinstance(new, Mapping) or len(new) != len(old.variables):
        names = ", ".join(x.name for x in old.variables)
        raise ModelError(f"Give a dict with one new variable for each of {names}: {{y: formula}}.")
    _require_explicit(old, carry_safe=safe is None)
    before, after = Scope(old.parameters), Scope(old.parameters)
    xs = before.declare(old.variables, "variables", energies=True)
    typed = [sp.Symbol(key) if isinstance(key, str) else key for key in new]
    ys = after.declare(typed, "The new variables", energies=True)
    forward = [
        before.expression(f, f"The formula of {y}", xs)
        for y, f in zip(ys, new.values(), strict=True)
    ]
    ends = [(_end(low, before), _end(high, before)) for low, high in old.domain.values()]

    # An unchanged variable may keep its name, so the new ones are stand-ins until the end.
    stand_ins = [sp.Dummy(y.name, real=True) for y in ys]
    if inverse is None:
        backward = _invert(forward, xs, stand_ins)
    else:
        renamed = dict(zip(ys, stand_ins, strict=True))
        backward = [x.xreplace(renamed) for x in _read_inverse(inverse, xs, ys, after)]
    _check_round_trip(forward, backward, xs, stand_ins, ends, before.values)
    if domain is None:
        images = [_image(f, xs, ends, before.values) for f in forward]
        domain = dict(zip(typed, images, strict=True))
        signed = {
            y: sp.Dummy(y.name, positive=True)
            for y, (low, _) in zip(stand_ins, images, strict=True)
            if low.is_extended_nonnegative
        }
        backward = [x.xreplace(signed) for x in backward]
        stand_ins = [signed.get(y, y) for y in stand_ins]

    def carried(item: Any) -> Any:
        read = before.read(item, "The diffusion", (*xs, t))
        return read.xreplace(dict(zip(xs, backward, strict=True)))

    # Ito's rule for the old variables as functions of the new, solved for the new coefficients.
    slopes = sp.Matrix([gradient(x, stand_ins).T for x in backward])
    undo = slopes.adjugate() / slopes.det(method="berkowitz")
    diffusion = product(product(undo, old.diffusion.applyfunc(carried)), undo.T)
    bend, _ = ito_rule(backward, stand_ins, sp.zeros(len(xs), 1), diffusion)
    drift = product(undo, old.drift.applyfunc(carried) - bend)
    named = dict(zip(stand_ins, ys, strict=True))
    if safe is None and old.safe is not sp.true:
        safe = carried(old.safe).xreplace(named)
    return {
        "variables": typed,
        "drift": drift.applyfunc(_tidy).xreplace(named),
        "diffusion": diffusion.applyfunc(_tidy).xreplace(named),
        "safe": safe,
        "domain": domain,
        "parameters": old.parameters,
    }


def _tidy(expression: sp.Expr) -> sp.Expr:
    expanded = sp.expand(expression, power_base=False, log=False)
    if sp.count_ops(expanded) > 300:
        return expanded
    cancelled = sp.factor_terms(sp.cancel(expanded))
    return cancelled if 2 * sp.count_ops(cancelled) < sp.count_ops(expanded) else expanded


def _require_explicit(old: Given, carry_safe: bool) -> None:
    known = {*old.variables, *old.parameters, t} - {*old._found}
    floors = sp.Tuple(*(low for low, _ in old.domain.values()))
    everything = sp.Tuple(old.drift, old.diffusion, floors)
    for unknown in sorted(
        everything.free_symbols - known | everything.atoms(AppliedUndef), key=str
    ):
        raise DerivationError(
            f"The coefficients hold {text(unknown)}, which is only known numerically, so they "
            "have no formula in other variables. Solve in the energies, and convert the start."
        )
    if carry_safe and old.safe.free_symbols - known:
        raise ModelError(
            f"safe is {old.safe}, which bounds the state. Give safe= in the new variables."
        )


def _end(end: sp.Expr, scope: Scope) -> sp.Expr:
    return end if end.is_infinite else scope.expression(end, "The domain")


def _read_inverse(
    inverse: Any, xs: Sequence[sp.Symbol], ys: Sequence[sp.Symbol], scope: Scope
) -> list[sp.Expr]:
    if not isinstance(inverse, Mapping):
        raise ModelError("inverse must be a dict from each old variable to its formula.")
    given = {name_of(key, "The keys of inverse"): value for key, value in inverse.items()}
    for x in xs:
        if x.name not in given:
            raise ModelError(f"inverse has no formula for {x.name}. {suggest(x.name, given)}")
    return [scope.expression(given[x.name], f"The inverse for {x.name}", ys) for x in xs]


def _invert(
    forward: Sequence[sp.Expr], xs: Sequence[sp.Symbol], ys: Sequence[sp.Symbol]
) -> list[sp.Expr]:
    """By rules, since a general solver may not return: a linear map, or one variable at a time."""
    slopes = sp.Matrix([gradient(f, xs).T for f in forward])
    if not slopes.has(*xs, sp.Function) and (determinant := slopes.det(method="berkowitz")) != 0:
        offsets = sp.Matrix(forward).xreplace(dict.fromkeys(xs, sp.S.Zero))
        return list(slopes.adjugate() * (sp.Matrix(ys) - offsets) / determinant)
    found: dict[sp.Symbol, sp.Expr] = {}
    for _ in xs:
        for f, y in zip(forward, ys, strict=True):
            unknown = f.free_symbols & {*xs} - found.keys()
            if len(unknown) == 1 and (x := isolate(f, y, *unknown)) is not None:
                found[unknown.pop()] = x.xreplace(found)
    if len(found) < len(xs):
        raise ModelError(f"No rule inverts {text(list(forward))}. Give inverse={{x: formula}}.")
    return [found[x] for x in xs]


def isolate(side: sp.Expr, value: sp.Expr, x: sp.Symbol) -> sp.Expr | None:
    """Solves `side = value` where x occurs once, on the principal branch."""
    while side != x:
        if side.is_Add or side.is_Mul:
            rest, inner = side.as_independent(x, as_Add=side.is_Add)
            if inner == side:
                return None
            side, value = inner, value - rest if side.is_Add else value / rest
        elif side.is_Pow and not side.exp.has(x):
            side, value = side.base, value ** (1 / side.exp)
        elif side.is_Pow and not side.base.has(x):
            side, value = side.exp, sp.log(value) / sp.log(side.base)
        elif side.func in _INVERSE:
            side, value = side.args[0], _INVERSE[side.func](value)
        else:
            return None
    return value


def inner_points(low: float, high: float, count: int = 9) -> list[float]:
    """Points spread through an interval whose ends may be infinite."""
    shares = (np.arange(count) + 0.4) / count
    if np.isfinite(low) and np.isfinite(high):
        return list(low + shares * (high - low))
    if np.isinf(low) and np.isinf(high):
        return list(np.tan(np.pi * (shares - 0.5)))
    end, outward = (low, 1) if np.isfinite(low) else (high, -1)
    return list(end + outward * (abs(end) or 1) * shares / (1 - shares))


def _points(ends: Ends, values: Mapping[sp.Symbol, float], count: int) -> list[sp.Expr]:
    low, high = (float(end.xreplace(values)) for end in ends)
    return [sp.Float(x, 40) for x in inner_points(low, high, count)]


def _check_round_trip(
    forward: Sequence[sp.Expr],
    backward: Sequence[sp.Expr],
    xs: Sequence[sp.Symbol],
    ys: Sequence[sp.Symbol],
    ends: Sequence[Ends],
    values: Mapping[sp.Symbol, float],
) -> None:
    numbers = {symbol: sp.Float(value, 40) for symbol, value in values.items()}
    count = max(2, round(16 ** (1 / len(xs))))
    for point in grid(*(_points(pair, numbers, count) for pair in ends)):
        there = [f.xreplace(numbers | dict(zip(xs, point, strict=True))).evalf(40) for f in forward]
        back = [g.xreplace(numbers | dict(zip(ys, there, strict=True))).evalf(40) for g in backward]
        real = all(value.is_real for value in (*there, *back))
        if not real or any(abs(b - x) > 1e-9 * abs(x) for b, x in zip(back, point, strict=True)):
            at = ", ".join(f"{x.name} = {float(v):.3g}" for x, v in zip(xs, point, strict=True))
            raise ModelError(
                f"{text(list(forward))} is not real, or is not undone by {text(list(backward))}, "
                f"at {at}. It must be one-to-one on the whole domain; inverse= picks a branch."
            )


def _image(
    formula: sp.Expr,
    xs: Sequence[sp.Symbol],
    ends: Sequence[Ends],
    values: Mapping[sp.Symbol, float],
) -> Ends:
    """The range of a new variable, where that is independent of the others."""
    used = [(x, pair) for x, pair in zip(xs, ends, strict=True) if formula.has(x)]
    linear = not gradient(formula, xs).has(*xs)
    if linear and all(pair == (-sp.oo, sp.oo) for _, pair in used):
        return (-sp.oo, sp.oo)
    numbers = {symbol: sp.Float(value) for symbol, value in values.items()}
    if len(used) == 1:
        x, pair = used[0]
        slopes = [
            derivative(formula, x).xreplace(numbers | {x: p}) for p in _points(pair, numbers, 9)
        ]
        images = [
            _limit(formula, x, end, side, numbers) for end, side in zip(pair, (1, -1), strict=True)
        ]
        if None not in images:
            return (
                (images[0], images[1]) if sum(map(sp.sign, slopes)) > 0 else (images[1], images[0])
            )
    raise ModelError(
        f"The range of {text(formula)} is not known. Give domain= in the new variables."
    )


def _limit(
    formula: sp.Expr, x: sp.Symbol, end: sp.Expr, side: int, numbers: Mapping[sp.Symbol, sp.Expr]
) -> sp.Expr | None:
    """The value at an end, approached from `side`. An infinite one takes its sign from nearby."""
    value = formula.xreplace({x: end})
    undecided = any(power.base == 0 for power in value.atoms(sp.Pow))
    if not undecided and not value.has(sp.oo, -sp.oo, sp.zoo, sp.nan, sp.AccumBounds):
        return value
    value = formula.xreplace(numbers).xreplace({x: end.xreplace(numbers)})
    if value.has(sp.zoo):
        near = end.xreplace(numbers).evalf(80) + side * sp.Float("1e-60", 80)
        value = sp.oo * sp.sign(formula.xreplace(numbers).xreplace({x: near}))
    return value if value in (sp.oo, -sp.oo, 0) else None
