"""Splits the Hamiltonian into groups that share no variable. Each group's energy is slow."""

from dataclasses import dataclass, replace

import sympy as sp

from .algebra import additive_terms, connected_sets, gradient, hessian
from .modes import Modes, normal_modes
from .rules.powers import PowerSum
from .symbols import Constant
from .wong_zakai import ItoSystem

AVERAGING = ("auto", "integrable", "nonintegrable", "modal", "resonant")


@dataclass(frozen=True)
class Group:
    """Degrees of freedom that exchange energy among themselves, and slowly with the others.

    A normal mode is a group with variables of its own, which `modes` relates to the state.
    """

    coordinates: tuple[sp.Symbol, ...]
    momenta: tuple[sp.Symbol, ...]
    energy: sp.Expr  # in these variables; zero at rest
    rest: tuple[sp.Expr, ...]  # of the coordinates, then the momenta
    rule: PowerSum | None
    constants: tuple[Constant, ...]
    # Where the energy is `potential + p^T mobility p / 2`, the inverse of the mass matrix.
    mobility: sp.ImmutableMatrix | None
    potential: sp.Expr  # not zero at rest; the whole energy if there is no mobility
    modes: Modes | None = None

    @property
    def state(self) -> tuple[sp.Symbol, ...]:
        """The coordinates, then the momenta."""
        return (*self.coordinates, *self.momenta)

    @property
    def moves(self) -> tuple[sp.Symbol, ...]:
        """The model's own variables that move with this group."""
        return self.state if self.modes is None else self.modes.state

    @property
    def energy_in_state(self) -> sp.Expr:
        """The energy in the model's own variables."""
        return self.energy if self.modes is None else self.energy.xreplace(self.modes.to_state)

    @property
    def rest_in_state(self) -> dict[sp.Symbol, sp.Expr]:
        """The value at rest of each of `moves`."""
        if self.modes is None:
            return dict(zip(self.state, self.rest, strict=True))
        still = dict.fromkeys(self.modes.variables, sp.S.Zero)
        return {x: value.xreplace(still) for x, value in self.modes.to_modal.items()}


def find_groups(system: ItoSystem, averaging: str = "auto") -> tuple[Group, ...]:
    """The groups, ordered by their first coordinate, and normal modes by rising frequency.

    With "integrable", coupled masses are taken to separate after a linear change of coordinates.
    """
    size = len(system.coordinates)
    mass_of = {symbol: index % size for index, symbol in enumerate(system.state)}
    terms = [
        (term, {mass_of[symbol] for symbol in term.free_symbols if symbol in mass_of})
        for term in additive_terms(system.hamiltonian, system.state)
    ]
    links = [range(size)] if averaging == "nonintegrable" else [masses for _, masses in terms]
    groups: list[Group] = []
    slot = 0
    for members in connected_sets(size, links):
        own = [(term, masses) for term, masses in terms if masses.intersection(members)]
        group = _group(system, members, [term for term, _ in own])
        if len(members) == 1 or averaging == "nonintegrable":
            groups.append(group)
        elif (linear := is_quadratic(group.energy, group.state)) or averaging == "integrable":
            groups += (_modes if linear else _separated)(group, len(groups) + 1, slot)
            slot += len(members) + 2 * len(group.state) ** 2
        else:
            groups.append(group)
    return tuple(groups)


def _group(system: ItoSystem, members: list[int], terms: list[sp.Expr]) -> Group:
    coordinates = tuple(system.coordinates[index] for index in members)
    momenta = tuple(system.momenta[index] for index in members)
    state, total = (*coordinates, *momenta), sp.Add(*terms)
    still = dict.fromkeys(momenta, sp.S.Zero)
    mechanical = is_quadratic(total, momenta) and not any(gradient(total, momenta).xreplace(still))
    mobility = hessian(total, momenta) if mechanical else None
    rule = PowerSum.match(terms, state)
    if rule is not None:
        potential = rule.energy.xreplace(still) if mechanical else rule.energy
        return Group(coordinates, momenta, rule.energy, rule.rest, rule, (), mobility, potential)
    potential = total.xreplace(still) if mechanical else total
    constants = {
        symbol: Constant(
            sp.Dummy(f"{symbol.name}_rest", real=True, dummy_index=index),
            "rest",
            index,
            f"{symbol.name} at rest",
        )
        for index, symbol in enumerate(system.state)
        if symbol in (coordinates if mechanical else state)
    }
    centred = PowerSum.match(additive_terms(potential, state), coordinates) if mechanical else None
    if centred is not None:
        constants, rest = {}, (*centred.rest, *still.values())
    else:
        rest = tuple(constants[x].symbol if x in constants else sp.S.Zero for x in state)
    energy = total - total.xreplace(dict(zip(state, rest, strict=True)))
    needed = tuple(constants.values())
    return Group(coordinates, momenta, energy, rest, None, needed, mobility, potential)


def is_quadratic(expression: sp.Expr, variables: tuple[sp.Symbol, ...]) -> bool:
    """Whether the expression is a polynomial of degree two at most in these variables."""
    return bool(expression.is_polynomial(*variables)) and not any(
        gradient(slope, variables).has(*variables) for slope in gradient(expression, variables)
    )


def _modes(whole: Group, first: int, slot: int) -> list[Group]:
    gyroscopic = gradient(whole.energy, whole.momenta).has(*whole.coordinates)
    centred = not any(
        gradient(whole.energy, whole.state).xreplace(dict.fromkeys(whole.state, sp.S.Zero))
    )
    rest = (sp.S.Zero,) * len(whole.state) if centred else whole.rest
    modes = normal_modes(whole.state, rest, gyroscopic, first, slot)
    constants = (*(() if centred else whole.constants), *modes.constants)
    size, groups = len(whole.coordinates), []
    for r, eigenvalue in enumerate(modes.eigenvalues):
        x, y = modes.variables[r], modes.variables[size + r]
        potential, still = eigenvalue * x**2 / 2, (sp.S.Zero,) * 2
        rule, unit = PowerSum.match([potential, y**2 / 2], (x, y)), sp.ImmutableMatrix([1])
        energy = potential + y**2 / 2
        groups.append(Group((x,), (y,), energy, still, rule, constants, unit, potential, modes))
    return groups


def _separated(whole: Group, first: int, slot: int) -> list[Group]:
    """If the potential is a sum over directions that the masses make orthogonal, it is the sum of
    its values along each of them."""
    if whole.mobility is None or whole.mobility.has(*whole.coordinates):
        return [whole]
    modes = replace(normal_modes(whole.state, whole.rest, False, first, slot), separating=True)
    size, groups, unit = len(whole.coordinates), [], sp.ImmutableMatrix([1])
    constants, still = (*whole.constants, *modes.constants), (sp.S.Zero,) * 2
    for x, y in zip(modes.variables[:size], modes.variables[size:], strict=True):
        others = {other: sp.S.Zero for other in modes.variables if other != x}
        potential = whole.potential.xreplace(modes.to_modal).xreplace(others)
        energy = potential - potential.xreplace({x: sp.S.Zero}) + y**2 / 2
        groups.append(Group((x,), (y,), energy, still, None, constants, unit, potential, modes))
    return groups
