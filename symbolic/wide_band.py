"""What coloured noise adds to the averaged equations.

A noise of density S changes the energy of group r at the rate `G_r W`. With the Fourier
coefficients `g_rn` of `G_r` over the phases, `b_rs = 2 pi sum_n g_rn conj(g_sn) S(n . omega)`.
The drift gains `sum_s d(T b_rs)/dH_s / (2 T)`, where T is the product of the periods.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cache
from itertools import combinations_with_replacement, product

import sympy as sp

from fpgen.runtime.support import DerivationError

from .algebra import derivative
from .averaging import Averager
from .display import text
from .groups import Group
from .limits import Budget
from .rules.powers import Power
from .spectrum import Spectrum
from .symbols import Constant, t
from .terms import Terms
from .wong_zakai import ItoSystem

# Harmonics by their orders in each phase. Each is a list of (coefficient, complex number, the
# powers of the linear modes' variables), which stands for a sum.
Orders = tuple[int, ...]
Series = dict[Orders, list[tuple[sp.Expr, sp.Expr, tuple[int, ...]]]]


@dataclass(frozen=True)
class SpectralLine:
    """The energy of `group` gains the diffusion `weight S(frequency)` from this noise."""

    noise: int
    group: int
    orders: Orders
    weight: sp.Expr
    frequency: sp.Expr


class WideBand:
    """The terms of all coloured noises, less those of their white parts."""

    def __init__(
        self,
        ito: ItoSystem,
        groups: Sequence[Group],
        variables: Sequence[sp.Symbol],
        mean: Averager,
    ) -> None:
        self._ito, self._groups, self._variables, self._mean = ito, groups, variables, mean
        self._modes = {r: g.rule.powers for r, g in enumerate(groups) if g.rule and _is_linear(g)}
        self._powers = [power for powers in self._modes.values() for power in powers]
        self._budget = Budget()
        self.drift, self.diffusion = sp.zeros(len(groups), 1), sp.zeros(len(groups))
        self.lines: list[SpectralLine] = []
        self.readings: dict[tuple[int, sp.Expr], Constant] = {}  # of tables, at a frequency
        for noise, spectrum in enumerate(ito.spectra):
            series = {}
            for r, rate in self._energy_rates(spectrum):
                if (found := self._series(rate)) is not None:
                    series[r] = found
                else:
                    self._add_orbit(noise, r, rate)
            for r, s in combinations_with_replacement(series, 2):
                self._add_lines(noise, r, s, series[r], series[s])

    def _energy_rates(self, spectrum: Spectrum) -> Iterator[tuple[int, sp.Expr]]:
        ito, name = self._ito, f"the coloured noise {spectrum.column + 1}"
        gains = ito.gains[:, spectrum.column]
        if gains.has(*ito.momenta):
            raise DerivationError(
                f"Wide-band averaging takes gains in the coordinates, but the gain {text(gains)} "
                f"of {name} depends on a momentum."
            )
        to_modal = {x: y for g in self._groups if g.modes for x, y in g.modes.to_modal.items()}
        for r, group in enumerate(self._groups):
            rate = sp.Add(
                *(
                    derivative(group.energy, x)
                    * derivative(group.modes.to_state[x] if group.modes else x, p)
                    * gain.xreplace(to_modal)
                    for p, gain in zip(ito.momenta, gains, strict=True)
                    for x in group.state
                    if gain != 0
                )
            )
            if rate == 0:
                continue
            if len(group.coordinates) > 1:
                raise DerivationError(
                    f"Wide-band averaging takes single masses and normal modes, but {name} drives "
                    f"the coupled masses {text(list(group.coordinates))}, which share one energy."
                )
            if group.modes and group.modes.gyroscopic and gains.has(*ito.coordinates):
                raise DerivationError(
                    f"Wide-band averaging of gyroscopic modes takes additive noise only, but "
                    f"{name} has the gain {text(gains)}."
                )
            yield r, rate

    def _series(self, rate: sp.Expr) -> Series | None:
        """The Fourier series of a polynomial in linear modes; None for anything else."""
        variables = [power.variable for power in self._powers]
        others = [x for group in self._groups for x in group.state if x not in variables]
        if rate.has(*others) or not rate.is_polynomial(*variables):
            return None
        centred = rate.xreplace({x.variable: x.variable + x.centre for x in self._powers})
        series: Series = {}
        for monomial, coefficient in Terms(variables)(centred).items():
            exponents = {} if monomial == 1 else monomial.as_powers_dict()
            if not exponents.keys() <= {*variables}:
                raise DerivationError("A coloured noise's gain has too many terms to average.")
            powers = tuple(int(exponents.get(x, 0)) for x in variables)
            each = [
                _harmonics(*pair).items() for pair in zip(powers[::2], powers[1::2], strict=True)
            ]
            for parts in product(*each):
                self._budget.check()
                orders, number = tuple(n for n, _ in parts), sp.Mul(*(x for _, x in parts))
                # The series is real, so the harmonic -n adds as much as n.
                if orders > (0,) * len(orders):
                    series.setdefault(orders, []).append((coefficient, number, powers))
        return series

    def _add_lines(self, noise: int, r: int, s: int, first: Series, second: Series) -> None:
        for orders in sorted(first.keys() & second.keys()):
            self._budget.check()
            terms = (
                a * b * sp.re(x * y.conjugate()) * self._amplitude(powers, more)
                for (a, x, powers), (b, y, more) in product(first[orders], second[orders])
            )
            weight = 4 * sp.pi * sp.Add(*terms)
            if weight == 0:
                continue
            parts = [n * _frequency(x) for n, x in zip(orders, self._modes.values(), strict=True)]
            frequency = sp.Abs(sp.Add(*parts)) if min(orders) < 0 else sp.Add(*parts)
            term = weight * self._ito.spectra[noise].reading(noise, frequency, self.readings)
            for i, j in {(r, s), (s, r)}:
                self.diffusion[i, j] += term
                self.drift[i] += derivative(term, self._variables[j]) / 2
            if r == s:
                by_group = dict(zip(self._modes, orders, strict=True))
                every = tuple(by_group.get(k, 0) for k in range(len(self._groups)))
                self.lines.append(SpectralLine(noise, r, every, weight, frequency))

    def _amplitude(self, powers: Sequence[int], more: Sequence[int]) -> sp.Expr:
        """The product of the amplitudes `sqrt(energy / coefficient)` to both sets of powers."""
        halves = [sp.Rational(a + b, 2) for a, b in zip(powers, more, strict=True)]
        scales = (x.coefficient**-half for x, half in zip(self._powers, halves, strict=True))
        energies = (
            (self._variables[r] - self._mean.floors[r]) ** (a + b)
            for r, a, b in zip(self._modes, halves[::2], halves[1::2], strict=True)
        )
        return sp.Mul(*scales, *energies)

    def _add_orbit(self, noise: int, r: int, rate: sp.Expr) -> None:
        """The runtime sums the Fourier series of one mass's orbit."""
        group, spectrum = self._groups[r], self._ito.spectra[noise]
        name = f"the coloured noise {spectrum.column + 1}"
        if rate.has(*(x for other in self._groups if other is not group for x in other.state)):
            raise DerivationError(
                f"Wide-band averaging takes a gain that links masses only if they are linear and "
                f"it is a polynomial, but {name} has the gain "
                f"{text(self._ito.gains[:, spectrum.column])}."
            )
        size, shape = sp.factor_terms(rate).as_independent(*group.state, as_Add=False)
        if shape.has(t) or group.mobility is None:
            raise DerivationError(
                f"Wide-band averaging of a nonlinear orbit needs a kinetic energy quadratic "
                f"in p, and a gain that is a function of time times one of q. With {name} the "
                f"energy changes as {text(rate)}."
            )
        series = f"the Fourier series of {text(shape)} round the orbit, under {name}"
        diffusion, drift = (
            self._mean.name(f"orbit_{what}", [r], shape, f"the {what} from {series}", letter, noise)
            for what, letter in (("diffusion", "B"), ("drift", "C"))
        )
        self.diffusion[r, r] += size**2 * diffusion
        self.drift[r] += size**2 * drift


def _is_linear(group: Group) -> bool:
    powers = group.rule.powers if group.rule else ()
    return [power.exponent for power in powers] == [2, 2]


def _frequency(powers: Sequence[Power]) -> sp.Expr:
    return sp.sqrt(4 * powers[0].coefficient * powers[1].coefficient)


@cache
def _harmonics(cosines: int, sines: int) -> dict[int, sp.Expr]:
    """The Fourier coefficients of `cos(x)^cosines (-sin(x))^sines`."""
    z, degree = sp.Dummy(), cosines + sines
    polynomial = sp.Poly((z + 1) ** cosines * (z - 1) ** sines, z)
    return {2 * k - degree: x * sp.I**sines / 2**degree for (k,), x in polynomial.terms()}
