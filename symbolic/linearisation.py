"""The normal modes of the system linearised at rest. The rest of H is then a small force.

That force is Hamiltonian, so away from a resonance it does no work on average.
"""

from dataclasses import replace

import sympy as sp

from fpgen.runtime.support import DerivationError

from .algebra import gradient, hessian
from .default_values import default_constants
from .groups import Group, find_groups
from .model import Model
from .symbols import Constant
from .wong_zakai import ItoSystem


def modal_groups(model: Model, ito: ItoSystem) -> tuple[Group, ...]:
    """One group for each mode, with its energy in the quadratic part of H."""
    natural = find_groups(ito)
    found = default_constants(model, ito, natural)
    rest: dict[sp.Symbol, sp.Expr] = {}
    sought: dict[sp.Symbol, tuple[Constant, ...]] = {}
    for group in natural:
        own, origin = group.rest_in_state, dict.fromkeys(group.moves, sp.S.Zero)
        constants = [c for c in group.constants if c.provider == "rest"]
        level = not gradient(ito.hamiltonian, group.moves).xreplace(origin).values()
        if constants and level and all(abs(found.get(c.symbol, 1)) < 1e-14 for c in constants):
            own, constants = origin, []
        rest |= own
        sought |= dict.fromkeys(group.moves, tuple(constants))
    offsets = sp.Matrix([x - rest[x] for x in ito.state])
    curvature = hessian(ito.hamiltonian, ito.state).xreplace(rest).todok()
    quadratic = sp.Add(*(x * offsets[i] * offsets[j] / 2 for (i, j), x in curvature.items()))
    for coordinate in (x for x in ito.coordinates if not quadratic.has(x)):
        raise DerivationError(
            f"Linearised at rest, {coordinate} has no stiffness, so it has no mode. "
            "Use averaging='auto'."
        )
    linear = find_groups(replace(ito, hamiltonian=quadratic))
    return tuple(
        replace(group, constants=tuple(dict.fromkeys((*sought[group.moves[0]], *group.constants))))
        for group in linear
    )
