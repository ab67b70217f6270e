"""The one linearisation: a linear formula's generated Jacobian, and secants of any other.

A secant over a finite amplitude gives friction's jump a finite rate, and a stiffening spring the
stiffness that the motion feels.
"""

from typing import Literal

import numpy as np

from ..module.outputs import outputs_of
from ..module.system import System
from ..numerics.linear import jacobian
from ..support import Array

Formula = Literal["drift", "outputs", "margins", "sides"]


def slopes(
    system: System, formula: Formula, states: Array, steps: Array, time: float = 0.0
) -> Array:
    """A matrix for each state, with a column for each of its variables.

    A state may stop short of the whole extended state. `steps` are the half-widths of the secants.
    """
    equations, degrees = system.equations(), system.degrees()
    if degrees and formula != "margins" and degrees.is_affine(formula):
        # Any point will do but a kink, such as that of sign(x) abs(x)**n when n is 1.
        aside = states + steps * np.sqrt(np.linspace(0.3, 0.7, len(steps)))
        generated = system.jacobian(formula, equations.layout.rows(aside, time + system.epoch))
        if generated is not None and np.isfinite(generated).all():
            if formula == "outputs":
                generated = outputs_of(system).with_own_slopes(generated)
            return generated[..., : states.shape[-1]]
    fields = {"drift": equations.drift, "margins": equations.margins, "sides": system.sides}
    field = outputs_of(system) if formula == "outputs" else fields[formula]
    return jacobian(lambda x: field(x, time), states, steps)


def noise_gains(system: System, states: Array, time: float | Array = 0.0) -> Array:
    """For each state, a row of gains for each unit white noise and then each coloured one."""
    layout, leading = system.layout, states.shape[:-1]
    driven = layout.moving - layout.masses
    white = system.white_gains(states, time)
    gains = [white.reshape(*leading, white.shape[-1] // driven, driven)]
    if system.manifest.noises:
        colored = system.colored_gains(states, time).reshape(*leading, driven, -1)
        gains.append(colored.swapaxes(-1, -2))
    joined = np.concatenate(gains, axis=-2)
    return np.concatenate([np.zeros((*joined.shape[:-1], layout.masses)), joined], axis=-1)
