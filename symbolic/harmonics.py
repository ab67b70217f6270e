"""Fourier series in several phases, of polynomials in oscillating variables.

A carrier is `Re(U exp(i h . theta))` for a complex amplitude U and whole numbers h, its harmonic.
A power of `abs` or `sign` of one oscillation has its describing function (Gelb and Vander Velde
1968). Other smooth terms are replaced by their Taylor polynomials.
"""

from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import sympy as sp

from fpgen.runtime.support import DerivationError

from .algebra import additive_terms
from .display import text
from .terms import Terms

Harmonic = tuple[int, ...]
Series = dict[Harmonic, sp.Expr]
_ANALYTIC = (sp.sin, sp.cos, sp.tan, sp.exp, sp.log, sp.sinh, sp.cosh)
TINY = sp.Float("1e-200")  # keeps a describing function finite at zero amplitude


class Carrier(NamedTuple):
    amplitude: sp.Expr
    harmonic: Harmonic

    def series(self) -> Series:
        opposite = tuple(-n for n in self.harmonic)
        return {self.harmonic: self.amplitude / 2, opposite: sp.conjugate(self.amplitude) / 2}


def taylor(expression: sp.Expr, variables: Sequence[sp.Symbol], degree: int) -> sp.Expr:
    """With each analytic term that is no polynomial expanded about zero."""
    size, found = sp.Dummy(), []
    for term in additive_terms(expression, variables):
        functions = [x for x in term.atoms(sp.Function, sp.Max, sp.Min) if x.has(*variables)]
        zero = dict.fromkeys(variables, sp.S.Zero)
        roots = [x.base for x in term.atoms(sp.Pow) if not (x.exp.is_Integer and x.exp > 0)]
        analytic = all(isinstance(x, _ANALYTIC) for x in functions)
        if term.is_polynomial(*variables) or not analytic or 0 in [x.xreplace(zero) for x in roots]:
            found.append(term)
            continue
        slope = term.xreplace({x: size * x for x in variables})
        for order in range(degree + 1):
            found.append(slope.xreplace({size: sp.S.Zero}) / sp.factorial(order))
            slope = slope.diff(size)
    return sp.Add(*found)


class PhaseAverager:
    """Means over the phases. `is_slow` says which harmonics a resonance keeps."""

    def __init__(self, carriers: Mapping[sp.Symbol, Carrier], is_slow: Callable[[Harmonic], bool]):
        self._carriers, self._is_slow, self._terms = carriers, is_slow, Terms(carriers)
        self._constant = (0,) * len(next(iter(carriers.values())).harmonic)

    def __call__(self, expression: sp.Expr) -> sp.Expr:
        return sp.Add(*(x * self._mean(factor) for factor, x in self._terms(expression).items()))

    def harmonics(self, expression: sp.Expr) -> set[Harmonic]:
        """Those of the polynomial terms, and of the first harmonics of the others."""
        return {h for factor in self._terms(expression) for h in self._series(factor, False)}

    def oscillations(self, linear: sp.Expr) -> list[Carrier] | None:
        """A linear form as a sum over distinct frequencies; None if it is not one."""
        found: list[Carrier] = []
        for factor, coefficient in self._terms(linear).items():
            if factor not in self._carriers:
                return None
            amplitude, harmonic = self._carriers[factor]
            same = [k for k, x in enumerate(found) if self._is_slow(_sum(harmonic, x.harmonic, -1))]
            amplitude = real(coefficient) * amplitude
            if same:
                found[same[0]] = Carrier(
                    found[same[0]].amplitude + amplitude, found[same[0]].harmonic
                )
            else:
                found.append(Carrier(amplitude, harmonic))
        return found

    def ripple_at_peak(
        self, rate: sp.Expr, weight: sp.Expr, frequencies: Sequence[sp.Expr], swing: Carrier
    ) -> sp.Expr:
        """`weight` times the integral of the fast part of `rate`, at the moment when `swing` peaks.

        Harmonics that are no multiple of the swing's vary from peak to peak, and are left out.
        """
        fast = {h: x for h, x in self._whole_series(rate).items() if not self._is_slow(h)}
        speeds = {h: sp.Add(*(n * w for n, w in zip(h, frequencies, strict=True))) for h in fast}
        integral = {h: -sp.I * real(1 / speeds[h]) * x for h, x in fast.items() if speeds[h] != 0}
        inverse, found = real((squared_size(swing.amplitude) + TINY) ** -sp.S.Half), []
        for harmonic, value in _product(integral, self._whole_series(weight)).items():
            for m in range(sum(map(abs, harmonic)) + 1):
                if self._is_slow(_sum(harmonic, swing.harmonic, -m)):
                    turn = (inverse * sp.conjugate(swing.amplitude)) ** m
                    found.append((2 if m else 1) * value * turn)
        return parts(sp.Add(*found))[0]

    def _whole_series(self, expression: sp.Expr) -> Series:
        found: Series = {}
        for factor, coefficient in self._terms(expression).items():
            for harmonic, value in self._series(factor, True).items():
                found[harmonic] = found.get(harmonic, 0) + real(coefficient) * value
        return found

    def _mean(self, monomial: sp.Expr) -> sp.Expr:
        slow = [
            x for harmonic, x in self._series(monomial, True).items() if self._is_slow(harmonic)
        ]
        return parts(sp.Add(*slow))[0]

    def _series(self, monomial: sp.Expr, exact: bool) -> Series:
        series: Series = {self._constant: sp.S.One}
        kinked: dict[sp.Expr, list[sp.Expr]] = {}  # the powers of abs and of sign, by argument
        for base, power in monomial.as_powers_dict().items() if monomial != 1 else ():
            if base in self._carriers and power.is_Integer and power > 0:
                for _ in range(power):
                    series = _product(series, self._carriers[base].series())
            elif isinstance(base, sp.Abs | sp.sign) and not power.has(*self._carriers):
                kinked.setdefault(base.args[0], [sp.S.Zero] * 2)[isinstance(base, sp.sign)] += power
            else:
                raise self._refusal(base**power)
        for inner, (power, signs) in kinked.items():
            found = self.oscillations(inner)
            if found is None or (exact and (len(found) != 1 or len(kinked) > 1)):
                raise self._refusal(monomial)
            highest = max(sum(map(abs, harmonic)) for harmonic in series)
            each = [_describing(x, power, int(signs) % 2, highest) for x in found]
            series = _product(series, {h: x for own in each for h, x in own.items()})
        return series

    @staticmethod
    def _refusal(term: sp.Expr) -> DerivationError:
        return DerivationError(
            f"The term {text(term)} has no closed-form average over the phases. Resonant averaging "
            "takes smooth terms, and powers of abs and sign of one oscillation."
        )


class real(sp.Function):  # type: ignore[misc]
    """Marks a coefficient as real, which SymPy cannot tell of a root or a quotient."""

    is_real = True

    @classmethod
    def eval(cls, value: sp.Expr) -> sp.Expr | None:
        return value if value.is_Rational or value.is_Symbol else None


def parts(number: sp.Expr) -> tuple[sp.Expr, sp.Expr]:
    """The real and the imaginary part of a polynomial in I with real coefficients."""
    marks = {x: sp.Dummy(real=True) for x in number.atoms(real, sp.sin, sp.cos)}
    expanded = sp.expand(number.xreplace(marks))
    back = {name: x.replace(real, lambda value: value) for x, name in marks.items()}
    return expanded.xreplace({sp.I: 0}).xreplace(back), expanded.coeff(sp.I).xreplace(back)


def squared_size(amplitude: sp.Expr) -> sp.Expr:
    return sp.Add(*(part**2 for part in parts(amplitude)))


def _describing(carrier: Carrier, power: sp.Expr, odd: int, highest: int) -> Series:
    """The harmonics of `abs(x)^power sign(x)^odd`, up to the highest that can be met."""
    series, square = {}, squared_size(carrier.amplitude) + TINY
    for m in range(odd, highest + 1, 2):
        size = sp.gamma(power + 1) / 2**power / sp.gamma(1 + (power + m) / 2)
        size = real(size / sp.gamma(1 + (power - m) / 2) * square ** ((power - m) / 2))
        series[tuple(m * n for n in carrier.harmonic)] = size * carrier.amplitude**m
        series[tuple(-m * n for n in carrier.harmonic)] = (
            size * sp.conjugate(carrier.amplitude) ** m
        )
    return series


def _sum(first: Harmonic, second: Harmonic, sign: int = 1) -> Harmonic:
    return tuple(a + sign * b for a, b in zip(first, second, strict=True))


def _product(left: Series, right: Series) -> Series:
    found: Series = {}
    for first, a in left.items():
        for second, b in right.items():
            harmonic = _sum(first, second)
            found[harmonic] = found.get(harmonic, 0) + a * b
    return found
