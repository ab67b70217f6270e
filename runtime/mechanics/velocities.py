"""A start that gives velocities in place of momenta."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from ..module.system import System
from ..numerics.linear import jacobian
from ..support import Array, SolveError, numbers

_NEWTON_STEPS = 50


def split_velocities(
    system: System, given: Mapping[str, Any]
) -> tuple[dict[str, Any], dict[int, float]]:
    """The other entries of `start`, and the velocities by mass: keys `x.diff(t)` or "x'"."""
    names = system.original.state
    coordinates, others, velocities = names[system.layout.q], {}, {}
    for key, value in given.items():
        match = re.fullmatch(r"(.+)'|Derivative\((.+)\(\w+\), \w+\)", key)
        if key in names or not match or (match[1] or match[2]) not in coordinates:
            others[key] = value
            continue
        mass, number = (
            coordinates.index(match[1] or match[2]),
            numbers(value, f"The start of {key}"),
        )
        if number.size != 1 or names[len(coordinates) + mass] in given:
            raise SolveError(f"start must give {key} as one number, and without its momentum.")
        velocities[mass] = number.item()
    if velocities:
        unnamed = [i for i, name in enumerate(names[system.layout.p]) if name not in given]
        velocities = dict.fromkeys(unnamed, 0.0) | velocities
    return others, velocities


def with_velocities(system: System, state: Array, velocities: Mapping[int, float]) -> Array:
    """The state with the momenta that make `dH/dp` equal to these velocities."""
    target, state = np.array(list(velocities.values())), state.copy()
    if not velocities:
        return state
    axes = np.array(list(velocities)) + system.layout.masses
    units = np.eye(len(state))[axes]

    def speeds(changes: Array) -> Array:
        return system.energy_gradient(state + changes @ units)[..., axes]

    # The first secant is long, so that it is exact for a quadratic kinetic energy in any units.
    here, steps = np.zeros(len(axes)), np.ones(len(axes))
    for _ in range(_NEWTON_STEPS):
        gap = target - speeds(here)
        if np.abs(gap).max() <= 1e-12 * np.abs(target).max():
            return state
        try:
            state[axes] += np.linalg.solve(jacobian(speeds, here, steps), gap)
        except np.linalg.LinAlgError:
            break
        steps = np.where(state[axes] != 0, 1e-6 * np.abs(state[axes]), steps)
    raise SolveError(f"No momenta give the velocities {target.tolist()}. Give start the momenta.")
