"""The spectrum of a coloured noise, always as a two-sided density in rad/s."""

import math
from collections.abc import Mapping
from hashlib import sha256
from typing import NamedTuple

import sympy as sp

from fpgen.runtime.support import ModelError

from .display import text
from .symbols import Constant

# What users write a psd in. The name is not reserved: a model without spectra may use it.
frequency = sp.Symbol("frequency", real=True)
OMEGA = sp.Dummy("omega", positive=True, dummy_index=0)

FITTED_ORDER = 24
_MOST_EXACT_ORDER = 32


class Spectrum(NamedTuple):
    """An expression in `OMEGA`, or a table that is zero outside its range."""

    column: int  # of the excitation
    density: sp.Expr | None = None
    floor: sp.Expr = sp.S.Zero  # the density's limit at high frequency: its white part
    numerator: tuple[sp.Expr, ...] = ()  # in powers of OMEGA^2, highest first, if it is rational
    denominator: tuple[sp.Expr, ...] = ()
    table: tuple[tuple[float, float], ...] = ()
    logarithmic: bool = False
    roll_off: int = 0  # by how many poles its filter must exceed its zeros, for its signals
    spare: int = 0  # the further states that those need

    @property
    def order(self) -> int:
        """The most states that its filter can have."""
        return self.spare + (len(self.denominator) - 1 if self.denominator else FITTED_ORDER)

    def tail_power(self, values: Mapping[sp.Symbol, float]) -> float:
        """The power of the frequency that the density follows far out; -inf if it falls faster."""
        if self.density is None:
            return -math.inf
        numeric = self.density.xreplace({x: sp.Float(value or 1) for x, value in values.items()})
        far, farther = (abs(numeric.xreplace({OMEGA: sp.Float(x)}).evalf()) for x in (1e30, 1e60))
        return float(sp.log(farther / far)) / math.log(1e30) if farther else -math.inf

    def over_a_step(self, kind: str) -> Constant:
        """The intensity, beyond the white part's, that the noise shows over a simulator's step.

        Its kind is "bridge" for the wandering within the step, "increment" for the whole.
        """
        symbol = sp.Dummy(f"{kind}_{self.column + 1}", real=True, dummy_index=self.column)
        return Constant(symbol, f"{kind}_intensity", self.column, f"{kind} intensity of a step")

    def reading(
        self, noise: int, omega: sp.Expr, readings: dict[tuple[int, sp.Expr], Constant]
    ) -> sp.Expr:
        """The density less its white part. A table's is a constant, added to `readings`."""
        if self.density is not None:
            return self.density.xreplace({OMEGA: omega}) - self.floor
        if (noise, omega) not in readings:
            index = len(readings)
            readings[noise, omega] = Constant(
                sp.Dummy(f"S_{index + 1}", nonnegative=True, dummy_index=index),
                "table_readings",
                index,
                f"the two-sided psd of noise {self.column + 1} at {text(omega)} rad/s",
            )
        return readings[noise, omega].symbol

    def shown(self) -> tuple[str, sp.Expr]:
        """A label and a value for the model's display."""
        label = f"psd of noise {self.column + 1} (two-sided, rad/s)"
        if self.density is not None:
            return label, self.density
        ends = (sp.Float(self.table[end][0], 6) for end in (0, -1))
        # The digest tells apart two modules whose code is otherwise the same.
        digest = sha256(repr((self.table, self.logarithmic)).encode()).hexdigest()[:12]
        return label, sp.Function("table")(len(self.table), sp.Interval(*ends), sp.Symbol(digest))


def from_expression(column: int, density: sp.Expr, values: Mapping[sp.Symbol, float]) -> Spectrum:
    """Finds the white part of a density, and whether a filter can give it exactly."""
    for omega in (sp.Integer(10) ** power for power in range(-2, 5)):
        value = density.evalf(subs={**values, OMEGA: omega})
        if value.is_finite and not value.is_nonnegative and abs(value) > 1e-100:
            raise ModelError(
                f"The psd of noise {column + 1}, {text(density)}, is {value:.3} at {omega} rad/s. "
                "It must be real and not negative."
            )
    numerator, denominator = _even_polynomials(density)
    if denominator and len(denominator) - 1 <= _MOST_EXACT_ORDER:
        excess = len(numerator) - len(denominator)
        floor = sp.oo if excess > 0 else sp.S.Zero if excess else numerator[0] / denominator[0]
    else:
        numerator = denominator = ()
        floor = _limit(density, values)
    if floor is sp.oo:
        raise ModelError(
            f"The psd of noise {column + 1}, {text(density)}, neither decays nor levels off at "
            "high frequency. Limit its band, with sympy.Piecewise for example."
        )
    return Spectrum(column, density, floor, numerator, denominator)


def _even_polynomials(density: sp.Expr) -> tuple[tuple[sp.Expr, ...], tuple[sp.Expr, ...]]:
    if density.has(sp.Piecewise) or not density.is_rational_function(OMEGA):
        return (), ()
    top, bottom = (sp.Poly(part, OMEGA) for part in sp.together(density).as_numer_denom())
    if any(power % 2 for part in (top, bottom) for (power,) in part.monoms()):
        return (), ()
    return tuple(top.all_coeffs()[::2]), tuple(bottom.all_coeffs()[::2])


def _limit(density: sp.Expr, values: Mapping[sp.Symbol, float]) -> sp.Expr:
    """The limit at high frequency, or oo if there is none.

    Two far values settle the usual cases, so `sympy.limit` only sees terms that level off.
    """
    generic = {symbol: sp.Float(value or 1) for symbol, value in values.items()}
    positive = {x: sp.Dummy(positive=True) for x, value in generic.items() if value > 0}
    floor = sp.S.Zero
    for term in sp.Add.make_args(density):
        numeric = term.xreplace(generic)
        far, farther = (abs(numeric.xreplace({OMEGA: sp.Float(x)}).evalf()) for x in (1e30, 1e60))
        if not (far.is_finite and farther.is_finite):
            return sp.oo
        if farther <= far / 100:
            continue
        if abs(farther - far) > far / 1000:
            return sp.oo
        level = term.xreplace(positive).replace(sp.Piecewise, _far_branch(positive, generic))
        level = sp.limit(level, OMEGA, sp.oo)
        if level.has(sp.Limit, sp.oo, sp.nan, sp.AccumBounds):
            return sp.oo
        floor += level.xreplace({dummy: x for x, dummy in positive.items()})
    return floor


def _far_branch(
    positive: Mapping[sp.Symbol, sp.Symbol], generic: Mapping[sp.Symbol, sp.Expr]
) -> object:
    far = {**generic, **{dummy: generic[x] for x, dummy in positive.items()}, OMEGA: sp.Float(1e60)}
    return lambda *pieces: next(value for value, holds in pieces if holds.xreplace(far))
