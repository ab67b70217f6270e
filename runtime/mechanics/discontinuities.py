"""Finds jumps where the equations need a derivative, which the kernels take to be zero there."""

import numpy as np

from ..module.system import System
from ..support.arrays import Array
from ..support.errors import SolveError
from ..support.notes import Notes
from .energy_surface import barrier_energy, state_scales

_CHORDS = 1024
_HALVINGS = 50
_MESSAGES = {
    "hamiltonian": (
        "The Hamiltonian jumps at {}, and the impulse that a path gets there is left out. "
        "Make it continuous, for example with a steep tanh."
    ),
    "white_columns": (
        "A noise's gain jumps with the momentum at {}, and the Wong-Zakai term of the jump itself "
        "is left out, so results depend on the method. Make it continuous, for example with a "
        "steep tanh."
    ),
    "original_barriers": (
        "safe jumps at {}, so brief crossings between steps are missed there, which errs on the "
        "unsafe side. Write it with continuous functions."
    ),
}


def warn_of_jumps(system: System, notes: Notes, averaged: bool = False) -> None:
    """Warns of each kind of jump that a safe path can meet. One in H cannot be averaged."""
    for name, message in system.once(_jumps):
        if averaged and name == "hamiltonian":
            raise SolveError(message)
        if not (averaged and name == "original_barriers"):
            notes.warn(message)


def _jumps(system: System) -> list[tuple[str, str]]:
    switches = system.facts.get("original", {}).get("switches", {})
    if not switches:
        return []
    with np.errstate(all="ignore"):
        energy, rest = system.once(barrier_energy), system.constant("rest")
        scales = state_scales(system, energy if np.isfinite(energy) else 1.0)
        ends = rest + scales * np.random.default_rng(0).uniform(-2, 2, (2, _CHORDS, len(rest)))
        found = {name: _jumping(system, name, ends) for name in switches}
    return [
        (name, _MESSAGES[name].format(f"{switches[name][columns[0]]} = 0"))
        for name, columns in found.items()
        if columns.size
    ]


def _jumping(system: System, name: str, ends: Array) -> Array:
    """The switches across which a field jumps, on the chords between these states."""
    sides = system.at(f"{name}_switches", ends) > 0
    rows, columns = np.nonzero(sides[0] != sides[1])
    if not rows.size:
        return columns
    near, far = ends[:, rows]
    for _ in range(_HALVINGS):
        middle = (near + far) / 2
        side = system.at(f"{name}_switches", middle)[np.arange(len(rows)), columns] > 0
        same = (side == sides[0, rows, columns])[:, None]
        near, far = np.where(same, middle, near), np.where(same, far, middle)
    rest, nudge = system.constant("rest"), 1e-13 * (ends[1] - ends[0])[rows]
    both = np.stack([near - nudge, far + nudge])
    safe = np.asarray((system.margins("original", both) > 0).all(axis=-1))
    if name == "original_barriers":
        return columns[safe[0] != safe[1]]
    before, after = system.at(name, both)
    spread = np.ptp(np.nan_to_num(system.at(name, (ends + 3 * rest) / 4)), axis=(0, 1))
    jumps = np.abs(after - before) > 1e-3 * spread + 1e-12 * np.abs(before)
    return columns[jumps.any(axis=1) & safe.all(axis=0)]
