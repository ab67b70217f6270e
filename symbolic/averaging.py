"""Averages over the energy surfaces of the groups (Zhu 10, Sun 21-23).

What has no closed form becomes a named quantity, which the runtime computes.
"""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache

import sympy as sp
from sympy.core.function import AppliedUndef

from fpgen.runtime.support import DerivationError

from .algebra import additive_terms, connected_sets, inverse
from .display import text
from .groups import Group
from .limits import Budget
from .rules.ellipsoid import ellipsoid_mean
from .rules.powers import Power, PowerSum
from .rules.radial import SQUARE, Radial, disc_mean
from .symbols import GRADE, Requirement, t
from .terms import Terms

KINETIC = sp.Dummy("K", positive=True, dummy_index=0)
MOST_NAMED = 400


@dataclass(frozen=True)
class NumericAverage:
    """A function of the energies of some `groups`, such as `A_1(H)`, that the runtime computes.

    `kind` names the runtime's method. That method evaluates `expression`, which is in the
    variables of the groups and, for a single group, in its kinetic energy KINETIC.
    """

    value: sp.Expr
    kind: str
    groups: tuple[int, ...]
    expression: sp.Expr
    meaning: str
    noise: int | None = None  # the coloured noise whose spectrum the method needs
    weights: tuple[sp.Expr, ...] = ()  # if they are all zero, the equations do not need it


class Averager:
    """The groups move independently, so a product averages factor by factor."""

    def __init__(
        self, groups: Sequence[Group], variables: Sequence[sp.Symbol], floors: Sequence[sp.Expr]
    ) -> None:
        self._groups, self._variables = groups, variables
        self._group_of = {x: index for index, group in enumerate(groups) for x in group.state}
        self._surfaces = [
            _Surface(self, index, group, x - floor)
            for index, (group, x, floor) in enumerate(zip(groups, variables, floors, strict=True))
        ]
        self._centres = {x: centre for s in self._surfaces for x, centre in s.centres.items()}
        whole = [s.group.coordinates for s in self._surfaces if not s.rule and not s.radial]
        self._terms, self._budget = Terms(self._group_of, whole), Budget()
        known_rest = {x: value for s in self._surfaces for x, value in s.known_rest.items()}
        self.floors = tuple(floor.xreplace(known_rest) for floor in floors)
        self._named: dict[tuple[str, tuple[int, ...], sp.Expr, int | None], NumericAverage] = {}
        self._weights: dict[sp.Expr, dict[sp.Expr, None]] = {}
        self._letters: Counter[str] = Counter()
        self._joint_mean = cache(self._uncached_joint_mean)

    def __call__(self, integrand: sp.Expr) -> sp.Expr:
        """The mean of a function of the state, as a function of the energies."""
        centred = integrand.xreplace({x: x + centre for x, centre in self._centres.items()})
        terms = [(value, self._mean(x)) for x, value in self._terms(centred).items()]
        for value, mean in terms:
            for item in mean.atoms(AppliedUndef):
                fixed = value.as_independent(t, GRADE, as_Add=False)[0]
                self._weights.setdefault(item, {})[fixed] = None
        return sp.Add(*(value * mean for value, mean in terms))

    @property
    def named(self) -> tuple[NumericAverage, ...]:
        """The quantities that were named so far."""
        return tuple(
            replace(x, weights=(*self._weights.get(x.value, ()),)) for x in self._named.values()
        )

    @property
    def conditions(self) -> tuple[Requirement, ...]:
        """What the parameters must satisfy for the closed forms to hold."""
        return tuple(x for surface in self._surfaces for x in surface.conditions)

    def name(
        self,
        kind: str,
        groups: Sequence[int],
        expression: sp.Expr,
        meaning: str,
        letter: str = "A",
        noise: int | None = None,
    ) -> sp.Expr:
        """A function of the energies of these groups, as a `NumericAverage`."""
        key = (kind, tuple(groups), expression, noise)
        if key not in self._named:
            if len(self._named) == MOST_NAMED:
                raise DerivationError(f"More than {MOST_NAMED} terms would need quadrature.")
            self._letters[letter] += 1
            alone = letter != "A" and len(self._groups) == 1 and self._letters[letter] == 1
            function = sp.Function(
                letter if alone else f"{letter}_{self._letters[letter]}", real=True
            )
            value = function(*(self._variables[index] for index in groups))
            self._named[key] = NumericAverage(value, *key[:3], meaning, noise)
        return self._named[key].value

    def by_quadrature(self, kind: str, groups: Sequence[int], factor: sp.Expr) -> sp.Expr:
        """The named average of a factor in the centred variables."""
        if factor.has(t):
            raise DerivationError(
                f"The term {text(factor)} is no product of a function of time and one of the "
                "state, so it cannot be averaged."
            )
        factor = factor.xreplace({x: x - centre for x, centre in self._centres.items()})
        kinetic = ", where K is the kinetic energy" if factor.has(KINETIC) else ""
        return self.name(kind, groups, factor, f"the average of {text(factor)}{kinetic}")

    def _mean(self, monomial: sp.Expr) -> sp.Expr:
        self._budget.check()
        factors = [
            (factor, {self._group_of[x] for x in factor.free_symbols if x in self._group_of})
            for factor in sp.Mul.make_args(monomial)
        ]
        present = sorted(set().union(*(owners for _, owners in factors)))
        links = [[present.index(r) for r in owners] for _, owners in factors]
        mean = sp.Mul(*(factor for factor, owners in factors if not owners))
        for part in connected_sets(len(present), links):
            linked = tuple(present[index] for index in part)
            own = sp.Mul(*(factor for factor, owners in factors if owners.intersection(linked)))
            mean *= self._joint_mean(linked, own)
        return mean

    def _uncached_joint_mean(self, groups: tuple[int, ...], factor: sp.Expr) -> sp.Expr:
        if len(groups) == 1:
            return self._surfaces[groups[0]].mean(factor)
        return self.by_quadrature("joint", groups, factor)


class _Surface:
    """One group's averages: over the momenta first, then over the coordinates."""

    def __init__(self, averager: Averager, index: int, group: Group, energy: sp.Expr) -> None:
        self._averager, self._index, self.group = averager, index, group
        self.rule = group.rule
        self.radial: Radial | None = None
        self._mass = None if group.mobility is None else inverse(group.mobility)
        self.conditions = list(group.rule.conditions if group.rule else ())
        if modes := group.modes:
            message = f"the squared frequency of the mode H{index + 1} must be positive"
            if modes.separating:
                message = "the test that H separates for these values must give 1"
            eigenvalue = modes.eigenvalues[modes.variables.index(group.coordinates[0])]
            self.conditions = [Requirement(eigenvalue, message)]
        if not self.rule and self._mass is not None and not self._mass.has(*group.coordinates):
            self._match_potential()
        # The runtime refuses a radial potential whose rest is not its centre.
        self.known_rest = {x.symbol: sp.S.Zero for x in group.constants if self.radial}
        self._energy = energy.xreplace(self.known_rest)
        rule = self.rule.powers if self.rule else ()
        self.centres = {x.variable: x.centre for x in rule if x.centre != 0}

    def _match_potential(self) -> None:
        group = self.group
        half = sp.Rational(len(group.coordinates), 2)
        rule = PowerSum.match(additive_terms(group.potential, group.state), group.coordinates)
        if rule is None and half >= 1:
            self.radial = Radial.match(group.potential, group.coordinates)
            powers = self.radial.powers if self.radial else None
            if self.radial and powers and len(powers) == 1:
                ((exponent, coefficient),) = powers.items()
                rule = PowerSum((Power(SQUARE, sp.S.Zero, coefficient, exponent, half),))
                self.conditions += _definite(self.radial.matrix, "the potential")
        if rule is not None:
            self.conditions += rule.conditions
            self.rule = PowerSum(
                (*rule.powers, Power(KINETIC, sp.S.Zero, sp.S.One, sp.S.One, half))
            )
        self.conditions += _definite(group.mobility, "the kinetic energy")

    def mean(self, factor: sp.Expr) -> sp.Expr:
        """The mean of a product of factors in this group's variables."""
        group = self.group
        if group.rule and (mean := group.rule.average(factor, self._energy)) is not None:
            return mean
        in_q, in_p = factor.as_independent(*group.momenta, as_Add=False)
        found = None
        if self._mass is not None and not in_p.has(*group.coordinates):
            found = ellipsoid_mean(in_p, group.momenta, 2 * self._mass)
        if found is None or found[0].has(t):
            return self._averager.by_quadrature("surface", [self._index], factor)
        constant, inertia = found[0].as_independent(*group.coordinates, as_Add=False)
        if found[0] == 0:
            return sp.S.Zero
        return constant * self._mean_over_coordinates(in_q * inertia, found[1] / 2)

    def _mean_over_coordinates(self, factor: sp.Expr, order: sp.Expr) -> sp.Expr:
        """The mean of `factor(q) K^order`."""
        group, radial, constant, kind = self.group, self.radial, sp.S.One, "surface"
        found = ellipsoid_mean(factor, group.coordinates, radial.covariance) if radial else None
        mean = None
        if radial and found:
            constant, half = found[0], found[1] / 2
            if constant == 0:
                return sp.S.Zero
            factor, kind = radial.form**half, "radial"
            if self.rule:
                mean = self.rule.average(SQUARE**half * KINETIC**order, self._energy)
            elif len(group.coordinates) == 2 and order.is_Integer and (powers := radial.powers):
                mean = disc_mean(powers, half, int(order), self._energy, self._root(radial))
        elif self.rule and not group.rule and not radial:
            mean = self.rule.average(factor * KINETIC**order, self._energy)
        if mean is None:
            mean = self._averager.by_quadrature(kind, [self._index], factor * KINETIC**order)
        return constant * mean

    def _root(self, radial: Radial) -> sp.Expr:
        root = sp.Symbol("R", positive=True)
        equation = f"{text(radial.profile.xreplace({SQUARE: root**2}))} = {text(self._energy)}"
        meaning = f"the positive root R of {equation}; R**2 is the largest {text(radial.form)}"
        return self._averager.name("turning", [self._index], sp.sqrt(radial.form), meaning, "R")


def _definite(matrix: sp.MatrixBase, what: str) -> list[Requirement]:
    """Sylvester's criterion, block by block."""
    minors = [
        matrix.extract(block[:size], block[:size]).det(method="berkowitz")
        for block in connected_sets(matrix.rows, matrix.todok())
        for size in range(1, len(block) + 1)
    ]
    return [Requirement(x, f"the minor {text(x)} of {what} must be positive") for x in minors]
