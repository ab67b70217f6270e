"""A spectrum through a transfer function: `S_out = abs(gain)**2 S_in`."""

from collections.abc import Callable
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import sympy as sp
from sympy.core.function import AppliedUndef

from fpgen.runtime.support import Array, ModelError, announce, check_choice, shown

from .spectrum import frequency
from .spectrum_table import MOST_ROWS, in_order, is_table, read_curve

_IN_RAD_PER_S = {"rad/s": 1.0, "Hz": 2 * np.pi, "kHz": 2e3 * np.pi, "rpm": np.pi / 30}
_TOLERANCE = 1e-3  # of the straight lines between the rows that are added
_RESOLVED = 0.25  # a formula that stays this close to its chord has no feature between two rows
_PROBES = np.arange(1, 32) / 32
_MOST_HALVINGS = 24
_MOST_PIECES = 400
_MOST_LOST = 0.01


class DensityRows(tuple[tuple[float, float], ...]):
    """The rows of a tabulated psd. Like a formula, it can be multiplied by a squared gain."""

    logarithmic = False  # whether they are joined on log-log axes

    def __mul__(self, factor: Any) -> Any:
        if is_table(factor) or np.ndim(factor):
            raise ModelError("To multiply a spectrum by a table, use noise.filtered.")
        return _product(_tabulated(self), _formula(_expression(factor)))

    __rmul__ = __mul__


class _Factor(NamedTuple):
    """A function of frequency. A table has `knots`, and is zero outside them."""

    values: Callable[[Array], Array]
    knots: Array | None = None
    formula: sp.Expr | None = None
    straight: bool = False  # whether straight lines between the knots are exact


@np.errstate(over="ignore", invalid="ignore")  # a product that is not finite is refused by name
def filtered_psd(psd: Any, unit: str, gain: Any, against: str | None, column: Any) -> Any:
    """A formula or a table, in the frequency `unit` of `psd`."""
    density = _tabulated(psd) if isinstance(psd, DensityRows) else _formula(_expression(psd))
    if is_table(gain):
        squared = _gain_table(gain, unit, against, column)
        _warn_of_loss(density, squared, unit)
    elif against is not None or column is not None:
        raise ModelError("against= and column= go with a table, but the gain is a formula.")
    else:
        squared = _formula(_squared_size(_expression(gain)))
    return _product(density, squared)


def _expression(given: Any) -> sp.Expr:
    try:
        formula = sp.sympify(given, strict=True)
    except (sp.SympifyError, TypeError):
        formula = None
    if not isinstance(formula, sp.Expr) or formula.is_Matrix or formula.atoms(AppliedUndef):
        raise ModelError(
            f"A gain is a formula in fp.frequency, rows of (frequency, gain) or a file, not "
            f"{shown(given)}."
        )
    return formula.xreplace({x: frequency for x in formula.free_symbols if x.name == "frequency"})


def _squared_size(gain: sp.Expr) -> sp.Expr:
    if not gain.has(sp.I):
        return gain**2
    real = {x: sp.Dummy(real=True) for x in gain.free_symbols}
    top, bottom = (
        sp.Add(*(part**2 for part in x.xreplace(real).as_real_imag()))
        for x in sp.together(gain).as_numer_denom()
    )
    return (top / bottom).xreplace({dummy: x for x, dummy in real.items()})


def _formula(formula: sp.Expr) -> _Factor:
    def values(points: Array) -> Array:
        try:
            with np.errstate(all="ignore"):
                found = sp.lambdify(frequency, formula, ["scipy", "numpy"], dummify=True)(points)
                return np.zeros_like(points) + np.asarray(found, dtype=float)
        except (NameError, TypeError, ValueError, NotImplementedError, ArithmeticError):
            raise ModelError(f"{formula} cannot be evaluated as a real number.") from None

    return _Factor(values, formula=formula)


def _tabulated(rows: DensityRows) -> _Factor:
    knots, densities = np.array(rows).T

    def values(points: Array) -> Array:
        if not rows.logarithmic:
            return np.interp(points, knots, densities)
        return np.exp(np.interp(np.log(points), np.log(knots), np.log(densities)))

    return _Factor(values, knots, straight=not rows.logarithmic)


def _gain_table(table: Any, unit: str, against: str | None, column: Any) -> _Factor:
    """The gain is interpolated on straight lines against its own axis, and then squared."""
    curve, axes = read_curve(table, "gain", column), [*_IN_RAD_PER_S, "period"]
    curve.refuse_decibels("the amplitude ratio itself: 10**(dB/20)")
    axis = check_choice("against", against or curve.axis or unit, axes, ModelError)
    if curve.axis not in (None, axis):
        raise curve.refuse_heading(0, f"but against={against!r}. Change one of them.")
    given, gains = np.array(in_order(curve, "gain")).T
    if axis == "period":
        if not given[0]:
            raise ModelError("A period of zero has no frequency. Drop that row of the gains.")
        turn = 2 * np.pi / _IN_RAD_PER_S[unit]
        return _Factor(lambda x: np.interp(turn / x, given, gains) ** 2, turn / given[::-1])
    knots = given * (_IN_RAD_PER_S[axis] / _IN_RAD_PER_S[unit])
    return _Factor(lambda x: np.interp(x, knots, gains) ** 2, knots)


def _has_symbols(factor: _Factor) -> bool:
    return factor.formula is not None and bool(factor.formula.free_symbols - {frequency})


def _product(density: _Factor, squared: _Factor) -> Any:
    if density.formula is not None and squared.formula is not None:
        return density.formula * squared.formula
    tables = [x.knots for x in (density, squared) if x.knots is not None]
    low, high = max(x[0] for x in tables), min(x[-1] for x in tables)
    if low >= high:
        raise ModelError("The spectrum and the gain have no frequency in common. Check the units.")
    knots = np.unique(np.clip(np.concatenate(tables), low, high))
    knots = knots[np.append(True, np.diff(knots) > 1e-12 * knots[1:])]
    for symbolic, table in ((density, squared), (squared, density)):
        if _has_symbols(symbolic):
            return symbolic.formula * _piecewise(table, knots)

    def product(points: Array) -> Array:
        # A formula such as that of a sea may have only a limit at zero.
        at = np.where(points == 0, 1e-9 * knots[1], points)
        first, second = (
            np.where(np.isfinite(own := x.values(points)), own, x.values(at))
            for x in (density, squared)
        )
        return np.where(first == 0, 0.0, first * np.where(first == 0, 1.0, second))

    # The rows of a table are samples, and are multiplied as such where they resolve the gain.
    coarse = None
    if density.straight and squared.formula is not None:
        misfits, sizes = _misfits(squared.values, knots[:-1], knots[1:])
        coarse = ~(misfits <= _RESOLVED * sizes)
    knots = _refined(product, knots, coarse)
    return DensityRows(zip(knots.tolist(), product(knots).tolist(), strict=True))


def _misfits(function: Callable[[Array], Array], lows: Array, highs: Array) -> tuple[Array, Array]:
    """How far a function strays from its chord in each interval, and its size there."""
    inside = function(lows[:, None] + np.outer(highs - lows, _PROBES))
    with np.errstate(all="ignore"):
        first, last = function(lows), function(highs)
        chords = np.outer(first, 1 - _PROBES) + np.outer(last, _PROBES)
        return np.abs(inside - chords).max(axis=1), np.maximum(first, last)


def _refined(function: Callable[[Array], Array], knots: Array, among: Array | None = None) -> Array:
    """Halves intervals, or those `among` them, until straight lines follow the function."""
    lows, highs = (x if among is None else x[among] for x in (knots[:-1], knots[1:]))
    found, negligible = [knots], 1e-6 * np.max(function(knots))
    for _ in range(_MOST_HALVINGS):
        misfits, sizes = _misfits(function, lows, highs)
        split = misfits > _TOLERANCE * np.maximum(sizes, negligible)
        if not split.any() or sum(map(len, found)) + split.sum() > MOST_ROWS:
            break
        middles = (lows[split] + highs[split]) / 2
        found.append(middles)
        lows, highs = np.append(lows[split], middles), np.append(middles, highs[split])
    return np.unique(np.concatenate(found))


def _piecewise(table: _Factor, knots: Array) -> sp.Expr:
    """The table as a formula, so that the parameters of its cofactor stay run-time values."""
    if len(knots) > _MOST_PIECES:
        raise ModelError(
            f"A formula with parameters can multiply a table of up to {_MOST_PIECES} rows, not "
            f"{len(knots)}. Give them numbers, or put a factor in excitation."
        )
    pieces = [(sp.S.Zero, frequency < knots[0])]
    for low, high in pairwise(knots.tolist()):
        # A parabola is exact for a straight density, and for the square of a straight gain.
        first, middle, last = table.values(np.linspace(low, high, 3)).tolist()
        along = (frequency - low) / (high - low)
        bulge = 4 * middle - 2 * (first + last)
        piece = first + along * (last - first + bulge * (1 - along))
        pieces.append((sp.Max(piece, 0, evaluate=False), frequency <= high))
    return sp.Piecewise(*pieces, (0, True), evaluate=False)


def _warn_of_loss(density: _Factor, squared: _Factor, unit: str) -> None:
    """Warns if the gain's last values, held beyond its table, would add much to the variance."""
    assert squared.knots is not None
    if _has_symbols(density):
        return
    low, high = squared.knots[[0, -1]]
    ends = (
        (1e-4 * squared.knots[1], 1e3 * high) if density.knots is None else density.knots[[0, -1]]
    )
    own = () if density.knots is None else density.knots
    edges = np.union1d(np.geomspace(max(ends[0], 1e-9 * ends[1]), ends[1], 8000), own)
    points = (edges[1:] + edges[:-1]) / 2
    power = np.nan_to_num(density.values(points)) * squared.values(points) * np.diff(edges)
    lost = power[(points < low) | (points > high)].sum()
    if lost > _MOST_LOST * power.sum():
        announce(
            f"The gain is taken as zero outside its table, {low:.3g} to {high:.3g} {unit}. If it "
            f"keeps its last values there, {100 * lost / power.sum():.0f} % of the variance is "
            "lost. Extend the table, or check its unit."
        )
