"""What the splitting kernel needs to steer its paths by the averaged solution."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import sympy as sp

from fpgen.symbolic.algebra import gradient, product
from fpgen.symbolic.derivation import Derivation
from fpgen.symbolic.steps import OriginalSystem

from .plan import Function, Plan, placeholders

_MOST_AXES = 3  # of the guide's table; more energies than this share an axis


def guiding_variables(derivation: Derivation) -> Sequence[sp.Expr]:
    """The energies; or A and B at time zero, for one mass in resonance; or else none."""
    original, slow, phased = derivation.original, derivation.slow, derivation.phased
    if original is None or slow is None:
        return ()
    if not slow.of_state:
        return original.energies
    return phased.of_state if phased and len(phased.of_state) == 2 else ()


def lower_guide(
    plan: Plan,
    system: OriginalSystem,
    variables: Sequence[sp.Expr],
    state: Mapping[sp.Symbol, str],
    columns: Sequence[sp.MatrixBase],
    colored: Sequence[sp.MatrixBase],
) -> dict[str, int]:
    """Adds the lane functions of the guide, and returns its settings.

    `columns` are the gains of the white noises: the additive ones, then each family in turn.
    `colored` are those of the coloured noises, whose filters weigh each energy's pull themselves.
    """
    slopes = placeholders("slope", len(variables))
    pull = sp.zeros(1, len(system.ito.momenta))
    for slope, variable in zip(slopes, variables, strict=True):
        pull += slope * gradient(variable, system.ito.momenta).T
    pulls = [product(pull, column)[0] for column in columns]
    turning = tuple(variables) != tuple(system.energies)
    for gain in colored:
        pulls += _pulls_and_rates(system, variables, list(slopes), gain)
    plan.lane_functions += [
        Function("slow_variables", "The slow variables.", state, variables),
        Function(
            "steering",
            "The slope of log F along each Wiener increment, from its slope along each energy.",
            {**state, **slopes},
            pulls,
        ),
    ]
    plan.tables.append("guide")
    axes = min(len(slopes), _MOST_AXES)
    plan.manifest = replace(plan.manifest, guide_axes=axes)
    return {
        "groups": len(slopes),
        "axes": axes,
        "draws": len(pulls),
        "white": len(columns),
        "turning": turning,
    }


def _pulls_and_rates(
    system: OriginalSystem,
    variables: Sequence[sp.Expr],
    slopes: Sequence[sp.Symbol],
    gain: sp.MatrixBase,
) -> list[sp.Expr]:
    """Each energy's pull on one noise, then the rate of change of each in the free motion."""
    ito = system.ito
    flow = gradient(ito.hamiltonian, ito.momenta).col_join(
        -gradient(ito.hamiltonian, ito.coordinates)
    )
    pulls = [
        slope * product(gradient(energy, ito.momenta).T, gain)[0]
        for slope, energy in zip(slopes, variables, strict=True)
    ]
    return [*pulls, *(product(gradient(pull, ito.state).T, flow)[0] for pull in pulls)]
