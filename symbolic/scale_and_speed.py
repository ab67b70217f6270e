"""The scale and speed densities of a diffusion in one variable, and what they say of its ends."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import sympy as sp

from fpgen.runtime.numerics.roots import first_change
from fpgen.runtime.support import DerivationError

from .algebra import additive_terms, derivative
from .definite import RealLine, merge_powers
from .primitives import kink_places

_SIZES = 2.0 ** np.arange(-100, 100, 0.125)
_DIGITS = 120
_MOST_KINKS = 2


@dataclass(frozen=True)
class SymbolicEnd:
    """Whether the integrals of the scale and of the speed converge at an end."""

    attracts: bool
    finite_mass: bool


class ScaleAndSpeed:
    """`scale = exp(-integral of 2a/b)` and `speed = 2 / (b scale)`, between `low` and `high`."""

    def __init__(
        self,
        x: sp.Symbol,
        drift: sp.Expr,
        diffusion: sp.Expr,
        ends: tuple[sp.Expr, sp.Expr],
        values: Mapping[sp.Symbol, float],
    ) -> None:
        self.drift, self.diffusion, (self.low, self.high) = drift, diffusion, ends
        self._pull = 2 * drift / diffusion
        bare = RealLine(x, values, [0.0])
        kinks = [float(bare(place, 0.0)) for place in kink_places(self._pull, x)[:_MOST_KINKS]]
        self.line = line = RealLine(x, values, self._probes(bare), kinks)
        exponent = line.primitive(self._pull)
        if exponent is None or not self.balances([derivative(exponent, x), -self._pull]):
            exponent = line.integral(self._pull, self._anchor(), x, "w")
        self.scale = _exponential(-exponent, x)
        self.speed = merge_powers(
            2 * _exponential(exponent, x) / sp.factor_terms(diffusion, clear=True)
        )

    def _probes(self, line: RealLine) -> list[float]:
        """Points where the process spends its time, found in any units."""
        low, high = (float(line(end, 0.0)) for end in (self.low, self.high))
        origins = [0.0, *(end for end in (low, high) if np.isfinite(end))]
        grid = np.unique(np.add.outer(origins, [*-_SIZES, 0, *_SIZES]))
        if np.isfinite(high - low):
            grid = np.union1d(np.linspace(low, high, 1001), 0)
        grid = grid[(grid > low) & (grid < high)]
        spread = line(self.diffusion, grid)
        noisy = np.flatnonzero(spread > 0)  # it may underflow towards an end
        if not noisy.size or (spread < 0).any() or (np.diff(noisy) > 1).any():
            raise DerivationError("the diffusion is not positive all over the interval")
        shares = np.array([0.11, 0.29, 0.53, 0.71, 0.93])
        if np.isfinite(high - low):
            return list(low + shares * (high - low))
        # The stationary density, on a grid that is refined once around its peak.
        pull = line(self._pull, grid)
        turns = np.flatnonzero((pull[:-1] > 0) & (pull[1:] <= 0))
        centre = origins[-1]
        if turns.size:
            bracket = grid[turns[0]], grid[turns[0] + 1]
            _, (centre,) = first_change(lambda x: line(self._pull, x[0]) <= 0, *bracket, 1e-7)
        outward = 1.0 if np.isinf(high) else -1.0
        strength = abs(_SIZES * line(self._pull, centre + outward * _SIZES))
        grown = np.flatnonzero((strength[1:] > 1) & (strength[:-1] <= 1))
        width = _SIZES[grown[0]] if grown.size else abs(centre) or 1.0
        start, stop = max(low, centre - 2 * width), min(high, centre + 2 * width)
        return list(start + shares * (stop - start))

    def _anchor(self) -> sp.Expr:
        """A plain point from which 2a/b can be integrated."""
        for point in (self.low, self.high, sp.S.Zero):
            inside = self.line(self.low, 0.0) <= self.line(point, 0.0) <= self.line(self.high, 0.0)
            if (
                inside
                and not point.is_infinite
                and np.isfinite(self.line(self._pull, self.line(point, 0.0)))
            ):
                return point
        return sp.Rational(f"{np.median(self.line.probes):.6g}")

    def balances(self, terms: list[sp.Expr]) -> bool:
        """Whether these terms sum to zero at the probes."""
        table = np.array([self.line(term) for term in terms])
        return bool(
            np.isfinite(table).all()
            and (abs(table.sum(axis=0)) <= 1e-7 * abs(table).sum(axis=0)).all()
        )

    def end(self, side: int) -> SymbolicEnd:
        """The low (-1) or the high (1) end, from the powers that the densities follow there."""
        x, end = self.line.x, self.high if side > 0 else self.low
        numbers = {symbol: sp.Float(value, _DIGITS) for symbol, value in self.line.values.items()}
        width, verdicts = sp.Float(np.ptp(self.line.probes), _DIGITS), set()
        for closeness in (sp.Float(f"1e{n}", _DIGITS) for n in range(30, 36)):
            offset = side * width * closeness if end.is_infinite else -side * width / closeness
            at = numbers | {x: offset + (0 if end.is_infinite else end.xreplace(numbers))}
            growth = derivative(self.diffusion, x) / self.diffusion
            pull, growth = ((offset * f).xreplace(at).evalf(30) for f in (self._pull, growth))
            if not (pull.is_real and growth.is_real):
                raise DerivationError(f"the coefficients are not real up to {x} = {end}")
            powers = (1 - pull, 1 + pull - growth)  # of the two integrals, in the offset
            verdicts.add(
                SymbolicEnd(*(bool((-n if end.is_infinite else n) > 1e-12) for n in powers))
            )
        if len(verdicts) > 1:
            raise DerivationError(f"the coefficients settle to no power law at {x} = {end}")
        return verdicts.pop()


def _exponential(exponent: sp.Expr, x: sp.Symbol) -> sp.Expr:
    """`exp(exponent)`, with logarithms turned into powers and constant factors dropped."""
    like_terms: dict[sp.Expr, sp.Expr] = {}
    for term in additive_terms(exponent, [x]):
        factor, core = term.as_independent(x, as_Add=False)
        like_terms[core] = like_terms.get(core, 0) + factor
    powers, others = sp.S.One, sp.S.Zero
    for core, factor in like_terms.items():
        factor = sp.factor_terms(sp.cancel(factor)) if sp.count_ops(factor) < 200 else factor
        if isinstance(core, sp.log):
            powers *= core.args[0] ** factor
        elif core.has(x):
            others += factor * core
    bend = derivative(derivative(others, x), x)
    if bend != 0 and others.is_polynomial(x) and not bend.has(x):
        # A Gaussian is scaled at its centre, which may lie many widths from zero.
        others += derivative(others, x).xreplace({x: sp.S.Zero}) ** 2 / (2 * bend)
    return powers * sp.exp(others)
