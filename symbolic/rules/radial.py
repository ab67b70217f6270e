"""Averages for a potential that depends on one quadratic form of the coordinates (Sun 43-46)."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import sympy as sp

from ..algebra import hessian, inverse
from ..terms import Terms
from . import verify

SQUARE = sp.Dummy("s", positive=True, dummy_index=0)


@dataclass(frozen=True)
class Radial:
    """A potential that is `profile(SQUARE)`, where SQUARE stands for `form = q^T A q`."""

    form: sp.Expr
    matrix: sp.ImmutableMatrix
    covariance: sp.ImmutableMatrix  # the inverse of A
    profile: sp.Expr  # zero at q = 0

    @classmethod
    def match(cls, potential: sp.Expr, coordinates: Sequence[sp.Symbol]) -> "Radial | None":
        """The rule for this potential, if it applies."""
        origin = dict.fromkeys(coordinates, sp.S.Zero)
        for form in _candidates(potential, coordinates):
            matrix = hessian(form, coordinates) / 2
            if any(entry == 0 for entry in matrix.diagonal()):
                continue
            profile = potential.xreplace({form: SQUARE})
            profile = profile.xreplace(origin | {coordinates[0]: sp.sqrt(SQUARE / matrix[0, 0])})
            lowest = profile.xreplace({SQUARE: sp.S.Zero})
            if _same(profile.xreplace({SQUARE: form}), potential) and not lowest.has(
                sp.nan, sp.zoo
            ):
                covariance = inverse(matrix)
                if covariance is not None:
                    return cls(form, matrix, covariance, profile - lowest)
        return None

    @property
    def powers(self) -> dict[sp.Expr, sp.Expr] | None:
        """The coefficient of each power of SQUARE in the profile, if it is a sum of powers."""
        found = {}
        for monomial, coefficient in Terms([SQUARE])(self.profile).items():
            base, exponent = monomial.as_base_exp()
            if base != SQUARE or exponent.has(SQUARE):
                return None
            found[exponent] = coefficient
        return found


def disc_mean(
    powers: dict[sp.Expr, sp.Expr], order: sp.Expr, count: int, energy: sp.Expr, root: sp.Expr
) -> sp.Expr | None:
    """With two masses, the mean of `SQUARE^order (H - U)^count`: SQUARE is uniform up to root^2."""

    def mean(powers: dict[sp.Expr, sp.Expr], order: sp.Expr, h: sp.Expr, r: sp.Expr) -> sp.Expr:
        kinetic = h - sp.Add(*(value * SQUARE**exponent for exponent, value in powers.items()))
        total = sp.S.Zero
        for monomial, coefficient in Terms([SQUARE])(kinetic**count).items():
            exponent = order + sum(x.as_base_exp()[1] for x in sp.Mul.make_args(monomial) if x != 1)
            total += coefficient * r ** (2 * exponent) / (exponent + 1)
        return total

    trial = verify.trial_values(sp.Tuple(order, *powers).free_symbols)
    numbers = {x.xreplace(trial): sp.Float(0.7) for x in powers}
    squares = 1.21 * verify.HALF_LINE / (1 + verify.HALF_LINE)
    kinetic = 9 - sum(0.7 * squares ** float(exponent) for exponent in numbers)
    values = squares ** float(order.xreplace(trial)) * np.asarray(kinetic) ** count
    closed = mean(numbers, order.xreplace(trial), sp.Float(9), sp.Float(1.1))
    if not verify.agrees(closed, values, verify.HALF_LINE_WEIGHTS / (1 + verify.HALF_LINE) ** 2):
        return None
    return mean(powers, order, energy, root)


def _candidates(potential: sp.Expr, coordinates: Sequence[sp.Symbol]) -> Iterator[sp.Expr]:
    """The quadratic forms that the user wrote inside a function or a power; then U's own."""
    terms, variables = Terms(coordinates), set(coordinates)

    def quadratic(monomial: sp.Expr) -> bool:
        return bool(monomial.is_polynomial(*variables)) and sp.total_degree(monomial) == 2

    for inner in sorted(potential.atoms(sp.Add) - {potential}, key=sp.default_sort_key):
        own = inner.as_independent(*coordinates, as_Add=True)[1]
        if variables <= own.free_symbols and all(map(quadratic, terms(own))):
            yield own
    own = sp.Add(*(value * x for x, value in terms(potential).items() if quadratic(x)))
    if own.is_Add:
        yield sp.Add(*sp.Add.make_args(sp.factor_terms(own).as_independent(*coordinates)[1]))


def _same(first: sp.Expr, second: sp.Expr) -> bool:
    """Whether two expressions agree at unrelated points over many scales, to thirty digits."""
    symbols = sorted(first.free_symbols | second.free_symbols, key=sp.default_sort_key)
    if first == second:
        return True
    if (first - second).has(sp.Max, sp.Min, sp.Piecewise, sp.Heaviside):
        return False  # these may differ where no point falls
    random = np.random.default_rng(0)
    for _ in range(6):
        point = {x: sp.Float(random.choice([-1, 1]) * random.lognormal(), 50) for x in symbols}
        a, b = first.xreplace(point).evalf(50), second.xreplace(point).evalf(50)
        if not (a.is_finite and b.is_finite and abs(a - b) <= 1e-30 * abs(b)):
            return False
    return True
