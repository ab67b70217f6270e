"""Finds rest: the local minimum of the energy nearest the origin."""

from typing import TYPE_CHECKING

import numpy as np

from fpgen.errors import ModelError
from fpgen.runtime.arrays import Array

if TYPE_CHECKING:
    from fpgen.runtime.system import System

_DISTANCES = np.concatenate([[0.0], 2.0 ** np.arange(-70, 70, 0.125)])
_SWEEPS = 2000


def find_rest(system: "System") -> Array:
    """Descends along each axis in turn, by the sign of the slope, so units do not matter."""
    state = np.zeros(len(system.facts["original"]["state"]))
    for _ in range(_SWEEPS):
        before = state.copy()
        for axis in range(len(state)):
            state[axis] = _nearest_minimum(system, state, axis)
        if np.abs(state - before).max() <= 1e-14 * np.abs(state).max():
            return state
    raise ModelError("The search for the state of rest did not settle. Shift q so that it is 0.")


def _nearest_minimum(system: "System", state: Array, axis: int) -> float:
    def slopes(values: Array) -> Array:
        states = np.tile(state, (len(values), 1))
        states[:, axis] = values
        return system.at("energy_gradient", states)[:, axis]

    line = np.unique(state[axis] + np.concatenate([-_DISTANCES, _DISTANCES]))
    slope = slopes(line)
    if not slope.any():
        return float(state[axis])
    sloping = np.flatnonzero(slope)
    turns = np.flatnonzero((slope[sloping[:-1]] < 0) & (slope[sloping[1:]] > 0))
    if not turns.size:
        name = system.facts["original"]["state"][axis]
        raise ModelError(f"The Hamiltonian has no minimum in {name}, so there is no state of rest.")
    lows, highs = line[sloping[turns]], line[sloping[turns + 1]]
    distances = np.maximum(lows - state[axis], state[axis] - highs)
    best = np.flatnonzero(distances <= distances.min() + 1e-9 * abs(distances.min()))[-1]
    low, high = lows[best], highs[best]
    if low < state[axis] < high and slopes(state[axis : axis + 1])[0] == 0:
        return float(state[axis])
    for _ in range(14):
        line = np.linspace(low, high, 17)
        rising = max(int(np.argmax(slopes(line) >= 0)), 1)
        low, high = line[rising - 1], line[rising]
    return float(high)
