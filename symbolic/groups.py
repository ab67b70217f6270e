"""Splits the Hamiltonian into groups that share no variable. Each group's energy is slow."""

from dataclasses import dataclass

import sympy as sp

from fpgen.errors import DerivationError
from fpgen.symbolic.algebra import additive_terms, connected_sets
from fpgen.symbolic.rules.powers import PowerSum
from fpgen.symbolic.symbols import Constant
from fpgen.symbolic.wong_zakai import ItoSystem

AVERAGING = ("auto", "integrable", "nonintegrable")


@dataclass(frozen=True)
class Group:
    """Degrees of freedom that exchange energy among themselves, and slowly with the others."""

    coordinates: tuple[sp.Symbol, ...]
    momenta: tuple[sp.Symbol, ...]
    energy: sp.Expr  # in the state; zero at rest
    rest: tuple[sp.Expr, ...]  # of the coordinates, then the momenta
    rule: PowerSum | None
    constants: tuple[Constant, ...]

    @property
    def state(self) -> tuple[sp.Symbol, ...]:
        """The coordinates, then the momenta."""
        return (*self.coordinates, *self.momenta)


def find_groups(system: ItoSystem, averaging: str = "auto") -> tuple[Group, ...]:
    """The groups, ordered by their first coordinate."""
    size = len(system.coordinates)
    mass_of = {symbol: index % size for index, symbol in enumerate(system.state)}
    terms = [
        (term, {mass_of[symbol] for symbol in term.free_symbols if symbol in mass_of})
        for term in additive_terms(system.hamiltonian, system.state)
    ]
    links = [range(size)] if averaging == "nonintegrable" else [masses for _, masses in terms]
    groups = []
    for members in connected_sets(size, links):
        own = [(term, masses) for term, masses in terms if masses.intersection(members)]
        if averaging == "integrable" and len(members) > 1:
            coupling = next(term for term, masses in own if len(masses) > 1)
            raise DerivationError(
                f"averaging='integrable' needs one energy per degree of freedom, but the term "
                f"{coupling} couples several. Use averaging='auto'."
            )
        groups.append(_group(system, members, [term for term, _ in own]))
    return tuple(groups)


def _group(system: ItoSystem, members: list[int], terms: list[sp.Expr]) -> Group:
    coordinates = tuple(system.coordinates[index] for index in members)
    momenta = tuple(system.momenta[index] for index in members)
    state = (*coordinates, *momenta)
    rule = PowerSum.match(terms, state)
    if rule is not None:
        return Group(coordinates, momenta, rule.energy, rule.rest, rule, ())
    constants = tuple(
        Constant(
            sp.Dummy(f"{symbol.name}_rest", real=True, dummy_index=index),
            "rest",
            index,
            f"{symbol.name} at rest",
        )
        for index, symbol in enumerate(system.state)
        if symbol in state
    )
    rest = tuple(constant.symbol for constant in constants)
    total = sp.Add(*terms)
    energy = total - total.xreplace(dict(zip(state, rest, strict=True)))
    return Group(coordinates, momenta, energy, rest, None, constants)
