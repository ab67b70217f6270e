"""The averaged equations in action variables (Zhu 12, 13).

The action is the area of an orbit over 2 pi, and `dH/dI` is the orbit's frequency. For
`H = a |q|^j + b |p|^k` that area is `4 G(1 + 1/j) G(1 + 1/k) / G(1 + 1/j + 1/k)` times
`(H/a)^(1/j) (H/b)^(1/k)`, where G is the Gamma function.
"""

from copy import copy

import sympy as sp
from sympy.core.function import AppliedUndef

from fpgen.runtime.support import DerivationError

from .averaged import Averaged
from .diffusion import Diffusion
from .display import text
from .groups import Group


def in_actions(averaged: Averaged) -> Diffusion:
    """Where an action has no closed form, `H_r(I_r)` and `omega_r(I_r)` are labelled functions."""
    original, slow = averaged.derivation.original, averaged.derivation.slow
    assert original is not None
    assert slow is not None
    if slow.of_state:
        raise DerivationError("Actions follow from energies, which this averaging does not use.")
    labels = [""] if len(original.groups) == 1 else range(1, len(original.groups) + 1)
    actions = [sp.Symbol(f"I{label}", positive=True) for label in labels]
    typed = averaged._scope.as_typed
    energies, frequencies = {}, []
    for label, group, action, x in zip(
        labels, original.groups, actions, averaged.variables, strict=True
    ):
        if (energy := _energy(group, action)) is None:
            energy, frequency = (sp.Function(f"{name}{label}")(action) for name in ("H", "omega"))
        else:
            energy = energy.xreplace(averaged.numbers).xreplace(typed)
            frequency = energy.diff(action)
        energies[x] = averaged.domain[x][0] + energy
        frequencies.append(frequency)

    def tidy(expression: sp.Expr) -> sp.Expr:
        return sp.powsimp(sp.expand_power_base(sp.expand_mul(expression), force=True))

    drift, diffusion = (
        x.subs(energies, simultaneous=True) for x in (averaged.drift, averaged.diffusion)
    )
    drift = [
        tidy(drift[r] / w - diffusion[r, r] * w.diff(actions[r]) / (2 * w**3))
        for r, w in enumerate(frequencies)
    ]
    inverse = sp.diag(*(1 / w for w in frequencies))
    diffusion = (inverse * diffusion * inverse).applyfunc(tidy)
    safe, domain = averaged.safe.xreplace(energies), dict.fromkeys(actions, (sp.S.Zero, sp.oo))
    whole = sp.Tuple(*drift, *diffusion, safe)
    if (
        not whole.has(AppliedUndef)
        and None not in slow.margins
        and not averaged.found_symbols(whole)
    ):
        safe = None if safe is sp.true else safe
        parameters = {x: averaged.parameters[x] for x in averaged.parameters if not x.is_Dummy}
        return Diffusion(actions, drift, diffusion, safe, domain, parameters)
    labelled = copy(averaged)  # it builds as the model that it came from
    labelled.variables, labelled.safe, labelled.domain = tuple(actions), safe, domain
    labelled.drift, labelled.diffusion = sp.ImmutableMatrix(drift), sp.ImmutableMatrix(diffusion)
    labelled.remarks = (
        "H(I) is the energy above rest at the action I, and omega(I) is dH/dI",
    ) * whole.has(AppliedUndef)
    return labelled


def _energy(group: Group, action: sp.Symbol) -> sp.Expr | None:
    """Above rest, if it is a sum of powers."""
    if len(group.coordinates) > 1:
        raise DerivationError(
            f"The masses {text(list(group.coordinates))} share one energy, and have no actions. "
            "Try averaging='integrable' or 'modal'."
        )
    if group.rule is None:
        return None
    shares = [1 / power.exponent for power in group.rule.powers]
    size = 2 / sp.pi * sp.Mul(*(sp.gamma(1 + x) for x in shares)) / sp.gamma(1 + sum(shares))
    scales = [
        x.coefficient ** (share / sum(shares))
        for x, share in zip(group.rule.powers, shares, strict=True)
    ]
    return sp.Mul(*scales) * (action / size) ** (1 / sum(shares))
