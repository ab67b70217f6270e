"""Antiderivatives by rules. Each is continuous, and no rule is a search that could hang."""

from collections.abc import Callable
from functools import cache

import numpy as np
import sympy as sp
from sympy.simplify.fu import TR8

from .algebra import additive_terms, derivative

_NODES = 40
_MOST_KINKS = 6
_TABLE: dict[type, Callable[[sp.Expr], sp.Expr]] = {
    sp.sin: lambda u: -sp.cos(u),
    sp.cos: sp.sin,
    sp.tan: lambda u: -sp.log(sp.Abs(sp.cos(u))),
    sp.exp: sp.exp,
    sp.log: lambda u: u * sp.log(u) - u,
    sp.sinh: sp.cosh,
    sp.cosh: sp.sinh,
    sp.tanh: lambda u: sp.log(sp.cosh(u)),
    sp.atan: lambda u: u * sp.atan(u) - sp.log(1 + u**2) / 2,
    sp.erf: lambda u: u * sp.erf(u) + sp.exp(-(u**2)) / sp.sqrt(sp.pi),
}


class Work(sp.Integral):  # type: ignore[misc]
    """An integral from 0 that no rule gives. Its derivative is exact; its value is a Gauss sum."""

    def as_gauss_sum(self) -> sp.Expr:
        """The nodes crowd towards 0, where a restoring force has its sharp features."""
        ((variable, low, high),) = self.limits
        span = high - low
        values = (w * self.function.xreplace({variable: low + span * u}) for u, w in _gauss_rule())
        return span * sp.Add(*values)


@cache
def _gauss_rule() -> list[tuple[sp.Float, sp.Float]]:
    nodes, weights = np.polynomial.legendre.leggauss(_NODES)
    roots = (nodes + 1) / 2
    return [(sp.Float(u**2), sp.Float(u * w)) for u, w in zip(roots, weights, strict=True)]


def closed_part(expression: sp.Expr, x: sp.Symbol) -> tuple[sp.Expr, sp.Expr]:
    """An antiderivative of the terms that a rule covers, and the sum of the other terms."""
    found, left = [], []
    for term in additive_terms(expression, [x]):
        result = _by_rule(term, x)
        if result is not None:
            found.append(result)
        elif (spread := _as_sum(term, x)) is not None:
            inner, rest = closed_part(spread, x)
            found.append(inner)
            left.append(rest)
        else:
            left.append(term)
    return sp.Add(*found), sp.Add(*left)


def primitive(expression: sp.Expr, x: sp.Symbol) -> sp.Expr | None:
    """An antiderivative, with `Work` for what no rule covers; None if that is singular at 0."""
    found, left = closed_part(expression, x)
    if left == 0:
        return found
    if not is_finite(left.xreplace({x: sp.S.Zero})):
        return None
    along = sp.Dummy(f"{x.name}_", real=True, dummy_index=0)
    return found + Work(left.xreplace({x: along}), (along, 0, x))


def value_at(expression: sp.Expr, point: dict[sp.Symbol, sp.Expr]) -> sp.Expr:
    """Substitutes, taking a symbolic power of zero to be zero, as it is in any antiderivative."""

    def vanishes(part: sp.Basic) -> bool:
        if isinstance(part, Work):
            return bool(part.limits[0][1] == part.limits[0][2])
        return bool(part.is_Pow and part.base == 0)

    return expression.xreplace(point).replace(vanishes, lambda _: sp.S.Zero)


def is_finite(expression: sp.Basic) -> bool:
    """Whether no infinity, NaN or imaginary unit appears."""
    return not expression.has(sp.nan, sp.zoo, sp.oo, -sp.oo, sp.I)


def _as_sum(term: sp.Expr, x: sp.Symbol) -> sp.Expr | None:
    """The term as a sum of simpler ones, if it is one."""
    constant, core = term.as_independent(x, as_Add=False)
    spread = sp.expand(core, deep=False, power_base=False, power_exp=False, log=False)
    if not spread.is_Add and all(
        f.as_base_exp()[0].func in (sp.sin, sp.cos) for f in sp.Mul.make_args(core)
    ):
        spread = sp.expand_mul(TR8(core))
    return constant * spread if spread.is_Add else None


def _by_rule(term: sp.Expr, x: sp.Symbol) -> sp.Expr | None:
    constant, core = term.as_independent(x, as_Add=False)
    if core == 1 or term == 0:
        return term * x
    inner = sp.Dummy(real=True)
    for part in dict.fromkeys([x, *sp.preorder_traversal(core)]):
        if not isinstance(part, sp.Expr) or not part.has(x) or part == core != x:
            continue
        slope = sp.factor_terms(derivative(part, x))
        if slope == 0 or slope.has(sp.sign, sp.Heaviside, sp.Piecewise):
            continue
        factor, outer = (core / slope).xreplace({part: inner}).as_independent(inner, as_Add=False)
        known = None if factor.has(x) or outer.has(x) else _from_table(outer, inner)
        # A polynomial is expanded instead of being divided by a parameter that may be zero.
        divides = sp.denom(constant * factor).free_symbols - sp.denom(constant).free_symbols
        if known is not None and not (divides and core.is_polynomial(x)):
            return constant * factor * known.xreplace({inner: part})
    across = _across_kink(core, x)
    return None if across is None else constant * across


def _from_table(core: sp.Expr, u: sp.Symbol) -> sp.Expr | None:
    if core.func in _TABLE and core.args[0] == u:
        return _TABLE[core.func](u)
    if core == 1 / u:
        return sp.log(sp.Abs(u))
    # Any product of these is homogeneous, and Euler's theorem integrates it.
    degrees = {
        u: 1,
        sp.Abs(u): 1,
        sp.Max(u, 0): 1,
        sp.Min(u, 0): 1,
        sp.sign(u): 0,
        sp.Heaviside(u): 0,
        1: 0,
    }
    powers = [factor.as_base_exp() for factor in sp.Mul.make_args(core)]
    if any(base not in degrees or exponent.has(u) for base, exponent in powers):
        return None
    order = 1 + sum(degrees[base] * exponent for base, exponent in powers)
    if order == 0:
        return None
    raised = u * core
    for base, _ in powers:
        if isinstance(base, sp.Max | sp.Min):
            raised = base * core
    if raised == u * core and sp.sign(u) in sp.Mul.make_args(core):
        raised = sp.Abs(u) * core / sp.sign(u)
    elif raised == u * core and (size := core / u).as_base_exp()[0] == sp.Abs(u):
        raised = sp.Abs(u) ** (size.as_base_exp()[1] + 2)
    return sp.powsimp(raised, combine="exp") / order


def _across_kink(core: sp.Expr, x: sp.Symbol) -> sp.Expr | None:
    """Integrates each side of a kink whose place is known, and joins the two there."""
    kinks = [part for part in sp.postorder_traversal(core) if part.has(x) and _sides(part)]
    if not kinks or len(set(kinks)) > _MOST_KINKS:
        return None
    switch, *branches = _sides(kinks[0])
    place, pieces = _place(switch, x), []
    if place is None:
        return None
    for branch in branches:
        found, left = closed_part(core.xreplace({kinks[0]: branch}), x)
        pieces.append(found - value_at(found, {x: place}))
        if left != 0 or not is_finite(pieces[-1]):
            return None
    return sp.Piecewise((pieces[0], switch > 0), (pieces[1], True))


def kink_places(expression: sp.Expr, x: sp.Symbol) -> list[sp.Expr]:
    """The values of x at which a case distinction that is linear in x switches."""
    switches = [sides[0] for part in sp.preorder_traversal(expression) if (sides := _sides(part))]
    places = [_place(switch, x) for switch in switches]
    return list(dict.fromkeys(place for place in places if place is not None))


def _place(switch: sp.Expr, x: sp.Symbol) -> sp.Expr | None:
    slope = derivative(switch, x)
    return None if slope.has(x) or slope == 0 else -switch.xreplace({x: sp.S.Zero}) / slope


def _sides(part: sp.Basic) -> tuple[sp.Basic, ...]:
    """A switch, and what the part is where that is positive and negative; empty if it is smooth."""
    if isinstance(part, sp.Abs):
        return part.args[0], part.args[0], -part.args[0]
    if isinstance(part, sp.sign | sp.Heaviside):
        return part.args[0], sp.S.One, -sp.S.One if isinstance(part, sp.sign) else sp.S.Zero
    if isinstance(part, sp.Max | sp.Min):
        first, second, *others = part.args
        switch = first - second if isinstance(part, sp.Max) else second - first
        return switch, part.func(first, *others), part.func(second, *others)
    if isinstance(part, sp.Lt | sp.Le | sp.Gt | sp.Ge):
        return part.gts - part.lts, sp.true, sp.false
    return ()
