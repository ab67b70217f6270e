"""Writes a barrier as planes, where it may be made of them."""

from collections.abc import Collection
from typing import NamedTuple

import sympy as sp

_MOST_FACTORED = 4  # variables, in a square that has been multiplied out


class FlatSides(NamedTuple):
    """Margins that bound the same region as the given one, provided that `sign` is positive."""

    sides: tuple[sp.Expr, ...]
    sign: sp.Expr = sp.S.One


def flat_sides(
    margin: sp.Expr, variables: Collection[sp.Symbol], constants: Collection[sp.Symbol]
) -> FlatSides:
    """Two for a bound on `abs(y)` or on an even power of y; else the margin itself."""
    own = margin.free_symbols & {*variables}
    if not own:
        return FlatSides((margin,))
    limit, varying = margin.as_independent(*own, as_Add=True)
    mixed = any(len(term.free_symbols & own) > 1 for term in sp.Add.make_args(varying))
    if varying.is_Add and mixed and len(own) <= _MOST_FACTORED and varying.is_polynomial(*own):
        varying = sp.factor(varying)
    factor, core = varying.as_independent(*own, as_Add=False)
    base, power = core.as_base_exp()
    symmetric = power.is_Number and power > 0 and (isinstance(base, sp.Abs) or power.is_even)
    if not symmetric or not factor.free_symbols <= {*constants}:
        return FlatSides((margin,))
    inner, level = base.args[0] if isinstance(base, sp.Abs) else base, -limit / factor
    half_width = level if power == 1 else sp.sign(level) * sp.Abs(level) ** (1 / power)
    return FlatSides((half_width - inner, half_width + inner), -factor)
