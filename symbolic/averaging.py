"""Averages over the energy surfaces of the groups (Zhu 10, Sun 21-23)."""

from collections.abc import Sequence
from functools import cache

import sympy as sp

from fpgen.errors import DerivationError
from fpgen.symbolic.groups import Group


class Averager:
    """The groups move independently, so a product averages factor by factor."""

    def __init__(self, groups: Sequence[Group], energies: Sequence[sp.Expr]) -> None:
        self._groups, self._energies = groups, energies
        self._group_of = {x: index for index, group in enumerate(groups) for x in group.state}
        self._from_rest = {
            x: x + rest
            for group in groups
            for x, rest in zip(group.state, group.rest, strict=True)
            if rest != 0
        }
        self._group_mean = cache(self._uncached_group_mean)

    def __call__(self, integrand: sp.Expr) -> sp.Expr:
        """The mean of a function of the state, as a function of the energies."""
        expanded = sp.expand(
            integrand.xreplace(self._from_rest), power_base=False, power_exp=False, log=False
        )
        return sp.Add(*(self._term_mean(term) for term in sp.Add.make_args(expanded)))

    def _term_mean(self, term: sp.Expr) -> sp.Expr:
        factors: dict[frozenset[int], sp.Expr] = {}
        for factor in sp.Mul.make_args(term):
            owners = frozenset(
                self._group_of[x] for x in factor.free_symbols if x in self._group_of
            )
            factors[owners] = factors.get(owners, sp.S.One) * factor
        return sp.Mul(*(self._group_mean(owners, factor) for owners, factor in factors.items()))

    def _uncached_group_mean(self, owners: frozenset[int], factor: sp.Expr) -> sp.Expr:
        if not owners:
            return factor
        index = min(owners)
        rule = self._groups[index].rule
        mean = rule.average(factor, self._energies[index]) if rule and len(owners) == 1 else None
        if mean is None:
            raise DerivationError(f"No rule gives the average of {factor}.")
        return mean
