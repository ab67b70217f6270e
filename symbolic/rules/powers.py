"""Averages for a Hamiltonian that is a sum of powers, `sum c_i |z_i - centre_i|^k_i`.

On the energy surface the shares `c_i |z_i|^k_i / H` follow a Dirichlet law with weights `1/k_i`,
so every monomial averages to Gamma functions.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import sympy as sp

from ..algebra import derivative
from ..symbols import Requirement
from . import verify
from .ellipsoid import rising


@dataclass(frozen=True)
class Power:
    """The term `coefficient * |variable - centre|^exponent`.

    A variable may stand for several, with the volume `|variable|^dimension` below it.
    """

    variable: sp.Symbol
    centre: sp.Expr
    coefficient: sp.Expr
    exponent: sp.Expr
    dimension: sp.Expr = sp.S.One


@dataclass(frozen=True)
class PowerSum:
    """A group with one power per state variable."""

    powers: tuple[Power, ...]

    @classmethod
    def match(cls, terms: Sequence[sp.Expr], state: Sequence[sp.Symbol]) -> "PowerSum | None":
        """The rule for a group with these terms, if it applies."""
        own: dict[sp.Symbol, list[sp.Expr]] = {variable: [] for variable in state}
        for term in terms:
            variables = term.free_symbols & own.keys()
            if len(variables) != 1:
                return None
            own[variables.pop()].append(term)
        powers = [_power(own[variable], variable) for variable in state]
        return cls(tuple(filter(None, powers))) if all(powers) else None

    @property
    def rest(self) -> tuple[sp.Expr, ...]:
        """The state of least energy."""
        return tuple(power.centre for power in self.powers)

    @property
    def energy(self) -> sp.Expr:
        """The energy above rest."""
        return sp.Add(
            *(x.coefficient * sp.Abs(x.variable - x.centre) ** x.exponent for x in self.powers)
        )

    @property
    def conditions(self) -> tuple[Requirement, ...]:
        """What the parameters must satisfy for the energy surface to be closed."""
        return tuple(
            Requirement(value, f"the {name} {value} of {x.variable} in H must be positive")
            for x in self.powers
            for name, value in (("coefficient", x.coefficient), ("exponent", x.exponent))
        )

    def average(self, monomial: sp.Expr, energy: sp.Expr) -> sp.Expr | None:
        """The mean of a product of `z`, `|z|` and `sign(z)`, with z measured from rest."""
        mean = self._average(monomial, energy)
        return mean if mean is None or self._verified(monomial) else None

    def _verified(self, monomial: sp.Expr) -> bool:
        variables = {power.variable for power in self.powers}
        exponents = sp.Tuple(monomial, *(power.exponent for power in self.powers))
        trial = verify.trial_values(exponents.free_symbols - variables)
        monomial = monomial.xreplace(trial)
        powers = [
            Power(x.variable, sp.S.Zero, sp.Float(0.7), x.exponent.xreplace(trial), x.dimension)
            for x in self.powers
        ]
        closed = PowerSum(tuple(powers))._average(monomial, sp.S.One)
        mean = size = 1.0
        weight = order = 0.0
        with np.errstate(all="ignore"):
            for x in powers:
                exponent, dimension = float(x.exponent), float(x.dimension)
                weight += dimension / exponent
                if not monomial.has(x.variable):
                    continue
                factor = monomial.as_independent(x.variable, as_Add=False)[1]
                line = np.abs(verify.LINE) if x.variable.is_nonnegative else verify.LINE
                logs = (dimension - 1) * np.log(np.abs(line)) - 0.7 * np.abs(line) ** exponent
                weights = verify.LINE_WEIGHTS * np.exp(logs)
                values = np.where(weights > 0, verify.evaluate(factor, {x.variable: line}), 0)
                mean *= np.average(values, weights=weights)
                size *= np.average(np.abs(values), weights=weights)
                order += np.log2(abs(verify.evaluate(factor, {x.variable: 2.0}))) / exponent
        if closed is None or not np.isfinite([mean, weight, order]).all():
            return False
        expected = closed * rising(sp.Float(weight), sp.Float(order))
        return bool(abs(complex(expected) - mean) <= 1e-7 * size)

    def _average(self, monomial: sp.Expr, energy: sp.Expr) -> sp.Expr | None:
        degrees = {power.variable: sp.S.Zero for power in self.powers}
        signs = dict.fromkeys(degrees, 0)
        for factor in sp.Mul.make_args(monomial) if monomial != 1 else ():
            base, exponent = factor.as_base_exp()
            variable = base.args[0] if isinstance(base, sp.Abs | sp.sign) else base
            signed = not isinstance(base, sp.Abs) and not base.is_nonnegative
            if variable not in degrees or exponent.has(*degrees):
                return None
            if signed and not exponent.is_Integer:
                return None
            signs[variable] += int(exponent) if signed else 0
            degrees[variable] += 0 if isinstance(base, sp.sign) else exponent
        if any((degree + 1).is_nonpositive for degree in degrees.values()):
            return None
        if any(count % 2 for count in signs.values()):
            return sp.S.Zero
        mean, weight, order = sp.S.One, sp.S.Zero, sp.S.Zero
        for power in self.powers:
            own_weight = power.dimension / power.exponent
            share = degrees[power.variable] / power.exponent
            mean *= rising(own_weight, share) * _scale(power.coefficient, -share)
            weight, order = weight + own_weight, order + share
        return mean * energy**order / rising(weight, order)


def _scale(coefficient: sp.Expr, exponent: sp.Expr) -> sp.Expr:
    number, symbols = coefficient.as_coeff_Mul()
    return number**exponent * symbols**exponent if number > 0 else coefficient**exponent


def _power(terms: Sequence[sp.Expr], variable: sp.Symbol) -> Power | None:
    split = [term.as_independent(variable, as_Add=False) for term in terms]
    if len({core for _, core in split}) == 1:
        base, exponent = split[0][1].as_base_exp()
        inner = base.args[0] if isinstance(base, sp.Abs) else base
        slope = derivative(inner, variable)
        even = isinstance(base, sp.Abs) or exponent.is_even
        linear = inner.is_polynomial(variable) and not slope.has(variable)
        if even and linear and not exponent.has(variable):
            coefficient = sp.Add(*(factor for factor, _ in split)) * sp.Abs(slope) ** exponent
            centre = -inner.xreplace({variable: sp.S.Zero}) / slope
            return Power(variable, centre, coefficient, exponent)
    total = sp.Add(*terms)
    if total.is_polynomial(variable) and sp.degree(total, variable) == 2:
        square, line, _ = sp.Poly(total, variable).all_coeffs()
        return Power(variable, -line / (2 * square), square, sp.Integer(2))
    return None
