"""Definite integrals in one variable: a closed form where quadrature confirms it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
import sympy as sp
from scipy import special

from .algebra import additive_terms, derivative
from .primitives import closed_part, value_at

_STEPS = np.arange(-4.5, 4.51, 1 / 16)
_ODDS = np.exp(np.pi * np.sinh(_STEPS))  # u / (1 - u) at the nodes of the tanh-sinh rule
_WEIGHTS = np.pi * np.cosh(_STEPS) / 16  # of log(u / (1 - u))
_MOST_DEGREES = (8, 3)  # of a numerator and its denominator, once powers of x are set aside
_SPECIAL = {"lowergamma": lambda order, z: special.gammainc(order, z) * special.gamma(order)}


@dataclass(frozen=True)
class RealLine:
    """The variable, the parameter values in use, and `probes` where the formulas must hold."""

    x: sp.Symbol
    values: Mapping[sp.Symbol, float]
    probes: Sequence[float]
    kinks: Sequence[float] = ()  # where quadrature must be split

    def __call__(self, expression: sp.Expr, at: Any = None) -> Any:
        """Numbers at the probes, or `at` other points."""
        points = np.asarray(self.probes if at is None else at, dtype=float)
        with np.errstate(all="ignore"):
            return self._evaluate(sp.S(expression), {self.x: points}) + np.zeros_like(points)

    def _evaluate(self, expression: sp.Expr, given: dict[sp.Symbol, Any]) -> Any:
        inner, walk = {}, sp.preorder_traversal(expression)
        for part in walk:
            if isinstance(part, sp.Integral):
                inner[part] = sp.Dummy()
                walk.skip()
        known = {symbol: np.float64(value) for symbol, value in self.values.items()} | given
        known |= {name: self._quadrature(integral, given) for integral, name in inner.items()}
        function = sp.lambdify(
            list(known), expression.xreplace(inner), [_SPECIAL, "scipy", "numpy"], dummify=True
        )
        return np.asarray(function(*known.values()), dtype=float)

    def _quadrature(self, integral: sp.Integral, given: dict[sp.Symbol, Any]) -> Any:
        *inner, (variable, *ends) = integral.limits
        integrand = sp.Integral(integral.function, *inner) if inner else integral.function
        low, high = (self._evaluate(end, given)[..., None] for end in ends)
        wider = {x: value[..., None] for x, value in given.items() if x in integrand.free_symbols}
        sign, low, high = np.sign(high - low)[..., 0], np.minimum(low, high), np.maximum(low, high)
        cuts = sorted(self.kinks) or [np.median(self.probes)] * (ends == [-sp.oo, sp.oo])
        total, width = 0.0, np.ptp(self.probes)
        for start, stop in pairwise([low, *(np.clip(cut, low, high) for cut in cuts), high]):
            if np.isinf(start).all() or np.isinf(stop).all():
                nodes = start + width * _ODDS if np.isinf(stop).all() else stop - width * _ODDS
                weights = width * _ODDS * _WEIGHTS
            else:
                span = stop - start
                nodes = np.where(
                    _ODDS < 1, start + span / (1 + 1 / _ODDS), stop - span / (1 + _ODDS)
                )
                weights = span * _WEIGHTS / (2 + _ODDS + 1 / _ODDS)
            terms = weights * self._evaluate(integrand, wider | {variable: nodes})
            # Nodes that crowd against an end may overflow there, and weigh nothing.
            total += np.where(np.isfinite(terms) | (abs(_STEPS) < 0.5), terms, 0).sum(axis=-1)
        return sign * total

    def integral(self, integrand: sp.Expr, low: sp.Expr, high: sp.Expr, name: str) -> sp.Expr:
        """The integral between ends that may hold x. If explicit, its variable is `name`."""
        taken = {symbol.name for symbol in (*self.values, *integrand.atoms(sp.Symbol), self.x)}
        while name in taken:
            name += "_"
        along = sp.Symbol(name, real=True)
        constant, core = merge_powers(sp.factor_terms(integrand)).as_independent(
            self.x, as_Add=False
        )
        explicit = constant * sp.Integral(core.subs(self.x, along), (along, low, high))
        found = None if core.has(sp.Integral) else self.primitive(core)
        if found is None:
            return explicit
        closed = constant * (self._at_end(found, high) - self._at_end(found, low))
        if closed.has(sp.zoo, sp.nan, sp.oo, -sp.oo):
            return explicit
        expected = self(explicit)
        agrees = np.isfinite(expected).all() and np.allclose(
            self(closed), expected, rtol=1e-6, atol=1e-12 * abs(expected).max()
        )
        return merge_powers(sp.factor_terms(closed)) if agrees else explicit

    def primitive(self, integrand: sp.Expr) -> sp.Expr | None:
        """An antiderivative on the interval of the probes, if the rules give one."""
        found, left = closed_part(_partial_fractions(integrand, self.x), self.x)
        for term in additive_terms(left, [self.x]) if left != 0 else ():
            bell = self._exponential(term)
            if bell is None:
                return None
            found += bell
        return found.replace(sp.Abs, self._unfolded)

    def _unfolded(self, inside: sp.Expr) -> sp.Expr:
        signs = set(np.sign(self(inside))) if inside.has(self.x) else set()
        return inside if signs == {1} else -inside if signs == {-1} else sp.Abs(inside)

    def _exponential(self, term: sp.Expr) -> sp.Expr | None:
        """The antiderivatives of `exp(quadratic)` and of `x^k exp(-r x^n)`."""
        x = self.x
        factors = sp.Mul.make_args(term)
        exponent = sp.Add(*(f.args[0] for f in factors if isinstance(f, sp.exp)))
        rest = sp.powsimp(sp.Mul(*(f for f in factors if not isinstance(f, sp.exp))))
        constant, power = rest.as_coeff_exponent(x)
        if constant.has(x) or not exponent.has(x):
            return None
        bend = sp.expand(derivative(derivative(exponent, x), x) / 2)
        if power == 0 and not bend.has(x) and bend != 0:
            centre = -derivative(exponent, x).xreplace({x: sp.S.Zero}) / (2 * bend)
            size, function = (-bend, sp.erf) if self(bend)[0] < 0 else (bend, sp.erfi)
            height = constant * sp.exp(sp.expand(exponent.xreplace({x: centre})))
            return (
                height * sp.sqrt(sp.pi) / sp.sqrt(size) / 2 * function(sp.sqrt(size) * (x - centre))
            )
        rate, order = sp.collect(sp.expand(-exponent), x).as_coeff_exponent(x)
        if rate.has(x) or order == 0:
            return None
        shape = (power + 1) / order
        return constant * sp.lowergamma(shape, rate * x**order) / (order * rate**shape)

    def _at_end(self, primitive: sp.Expr, end: sp.Expr) -> sp.Expr:
        """At infinity this is a guess: what does not level off is taken to vanish."""
        if not end.is_infinite:
            return value_at(primitive, {self.x: end})
        far = np.median(self.probes) + float(sp.sign(end)) * 1e6 * np.ptp(self.probes)
        levels = {
            part: sp.gamma(part.args[0])
            if isinstance(part, sp.lowergamma)
            else part.func(sp.oo * np.sign(self(part.args[0], far)).item())
            for part in primitive.atoms(sp.erf, sp.atan, sp.lowergamma)
            if part.has(self.x)
        }
        terms = additive_terms(primitive.xreplace(levels), [self.x])
        return sp.Add(*(term for term in terms if not term.has(self.x)))


def merge_powers(product: sp.Expr) -> sp.Expr:
    """Joins the factors of one base, and multiplies out their exponents so that terms cancel."""
    exponents: dict[sp.Expr, sp.Expr] = {}
    for factor in sp.Mul.make_args(product):
        base, exponent = (factor, 1) if factor.is_number else factor.as_base_exp()
        exponents[base] = exponents.get(base, sp.S.Zero) + exponent
    return sp.Mul(*(b ** (n if n.has(sp.Integral) else sp.expand(n)) for b, n in exponents.items()))


def _partial_fractions(expression: sp.Expr, x: sp.Symbol) -> sp.Expr:
    """For small rational functions. Each coefficient counts as one symbol, to bound the work."""
    if not expression.is_rational_function(x) or expression.is_polynomial(x):
        return expression
    top, bottom = (sp.Poly(part, x) for part in expression.as_numer_denom())
    degrees = [part.terms_gcd()[1].degree() for part in (top, bottom)]
    if degrees[1] == 0 or any(n > most for n, most in zip(degrees, _MOST_DEGREES, strict=True)):
        return expression
    lumps: dict[sp.Expr, sp.Expr] = {}

    def lumped(polynomial: sp.Poly) -> sp.Expr:
        terms = polynomial.terms()
        return sp.Add(
            *((c if c.is_Rational else lumps.setdefault(c, sp.Dummy())) * x**n for (n,), c in terms)
        )

    small = sp.count_ops(expression) < 40
    parts = sp.apart(expression if small else lumped(top) / lumped(bottom), x)
    return parts.xreplace({symbol: value for value, symbol in lumps.items()})
