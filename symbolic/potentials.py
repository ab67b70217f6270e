"""The potential of a force that depends on the coordinates alone."""

from collections.abc import Sequence
from itertools import combinations

import numpy as np
import sympy as sp

from .algebra import derivative, gradient
from .primitives import is_finite, primitive, value_at

_PROBES = 400


def vanishes(expression: sp.Expr) -> bool:
    """Whether this is zero for all values. What expanding does not settle is tried numerically."""
    expanded = _expand(expression)
    if expanded == 0 or not expanded.is_Add:
        return bool(expanded == 0)
    symbols = sorted(expanded.free_symbols, key=sp.default_sort_key)
    if expanded.is_polynomial(*symbols):
        return False
    # Both signs and many sizes, so that each side of a gap or a stop is met in any units.
    random, shape = np.random.default_rng(0), (len(symbols), _PROBES)
    values = random.uniform(0.5, 2, shape) * np.where(random.random(shape) < 0.3, -1, 1)
    values *= 10 ** (random.uniform(-1, 1, shape) * np.linspace(0, 3, _PROBES) ** 2)
    try:
        with np.errstate(all="ignore"):
            terms = sp.lambdify(symbols, list(expanded.args), dummify=True)(*values)
            table = np.array(np.broadcast_arrays(*terms, np.zeros(_PROBES)), dtype=float)
    except (NameError, TypeError, ValueError, NotImplementedError):
        return False
    table = table[:, np.isfinite(table).all(axis=0)]
    return bool(table.size) and bool(
        (abs(table.sum(axis=0)) <= 1e-7 * abs(table).sum(axis=0)).all()
    )


def potential_of(slopes: Sequence[sp.Expr], coordinates: Sequence[sp.Symbol]) -> sp.Expr | None:
    """V with this gradient, zero at q = 0 if it is finite there. None if there is no such V."""
    for (i, x), (j, y) in combinations(enumerate(coordinates), 2):
        if not vanishes(derivative(slopes[i], y) - derivative(slopes[j], x)):
            return None
    total = sp.S.Zero
    for i, x in enumerate(coordinates):
        # What the earlier coordinates leave unexplained cannot depend on them.
        left, earlier = slopes[i] - derivative(total, x), coordinates[:i]
        if left.has(*earlier):
            left = _expand(left)
        for anywhere in (sp.S.Zero, sp.S.One):
            along = value_at(left, dict.fromkeys(earlier, anywhere))
            if is_finite(along):
                break
        part = primitive(along, x) if is_finite(along) else None
        if part is None:
            return None
        total += part
    return _from_origin(total, coordinates)


def conservative_split(
    slopes: Sequence[sp.Expr], coordinates: Sequence[sp.Symbol]
) -> tuple[sp.Expr, list[sp.Expr]]:
    """V, and `slopes` less its gradient: the terms that lack their reaction in another equation."""
    whole = potential_of(slopes, coordinates)
    if whole is not None:
        return whole, [sp.S.Zero] * len(slopes)
    left, total = [_expand(slope) for slope in slopes], sp.S.Zero
    for i, x in enumerate(coordinates):
        for term in sp.Add.make_args(left[i]):
            part = primitive(term, x)
            if part is None or term not in sp.Add.make_args(left[i]):
                continue
            needed = [
                term if j == i else _expand(y) for j, y in enumerate(gradient(part, coordinates))
            ]
            pairs = list(zip(needed, left, strict=True))
            if all(
                n == 0 or {*sp.Add.make_args(n)} <= {*sp.Add.make_args(have)} for n, have in pairs
            ):
                left, total = [have - n for n, have in pairs], total + part
    return _from_origin(total, coordinates), left


def _from_origin(potential: sp.Expr, coordinates: Sequence[sp.Symbol]) -> sp.Expr:
    origin = value_at(potential, dict.fromkeys(coordinates, sp.S.Zero))
    return potential - origin if is_finite(origin) else potential


def _expand(expression: sp.Expr) -> sp.Expr:
    return sp.expand(expression, power_base=False, power_exp=False, log=False)
