"""Finds jumps where the equations need a derivative, which the kernels take to be zero there."""

import numpy as np

from ..module.manifest import Switched
from ..module.system import System
from ..support.arrays import Array
from ..support.cache import cached
from ..support.errors import SolveError
from ..support.notes import Notes
from .barriers import barrier_energy
from .energy_surface import state_scales

_CHORDS = 1024
_HALVINGS = 50
_MESSAGES = {
    Switched.HAMILTONIAN: (
        "The Hamiltonian jumps at {}, and the impulse that a path gets there is left out. "
        "Make it continuous, for example with a steep tanh."
    ),
    Switched.GAINS: (
        "A noise's gain jumps with the momentum at {}, and the Wong-Zakai term of the jump itself "
        "is left out, so results depend on the method. Make it continuous, for example with a "
        "steep tanh."
    ),
    Switched.MARGINS: (
        "safe jumps at {}, so brief crossings between steps are missed there, which errs on the "
        "unsafe side. Write it with continuous functions."
    ),
}


def warn_of_jumps(system: System, notes: Notes, averaged: bool = False) -> None:
    """Warns of each kind of jump that a safe path can meet. One in H cannot be averaged."""
    for name, message in _jumps(system):
        if averaged and name is Switched.HAMILTONIAN:
            raise SolveError(message)
        if not (averaged and name is Switched.MARGINS):
            notes.warn(message)


@cached
def _jumps(system: System) -> list[tuple[Switched, str]]:
    switches = system.original.switches if system.has_state else {}
    if not switches:
        return []
    with np.errstate(all="ignore"):
        energy, rest = barrier_energy(system), system.rest
        scales = state_scales(system, energy if np.isfinite(energy) else 1.0)
        ends = rest + scales * np.random.default_rng(0).uniform(-2, 2, (2, _CHORDS, len(rest)))
        found = {name: _jumping(system, name, ends) for name in switches}
    return [
        (name, _MESSAGES[name].format(f"{switches[name][columns[0]]} = 0"))
        for name, columns in found.items()
        if columns.size
    ]


def _jumping(system: System, name: Switched, ends: Array) -> Array:
    """The switches across which a field jumps, on the chords between these states."""
    field, switches = system.switches(name)
    sides = switches(ends) > 0
    rows, columns = np.nonzero(sides[0] != sides[1])
    if not rows.size:
        return columns
    near, far = ends[:, rows]
    for _ in range(_HALVINGS):
        middle = (near + far) / 2
        side = switches(middle)[np.arange(len(rows)), columns] > 0
        same = (side == sides[0, rows, columns])[:, None]
        near, far = np.where(same, middle, near), np.where(same, far, middle)
    rest, nudge = system.rest, 1e-13 * (ends[1] - ends[0])[rows]
    both = np.stack([near - nudge, far + nudge])
    safe = np.asarray((system.margins(both) > 0).all(axis=-1))
    if name is Switched.MARGINS:
        return columns[safe[0] != safe[1]]
    before, after = field(both)
    spread = np.ptp(np.nan_to_num(field((ends + 3 * rest) / 4)), axis=(0, 1))
    jumps = np.abs(after - before) > 1e-3 * spread + 1e-12 * np.abs(before)
    return columns[jumps.any(axis=1) & safe.all(axis=0)]
