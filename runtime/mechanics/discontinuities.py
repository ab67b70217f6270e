"""Finds discontinuities where the equations need a derivative, which the kernels take as zero."""

import numpy as np

from ..module.manifest import Switched
from ..module.system import System
from ..numerics.roots import first_change
from ..support import Array, Notes, SolveError, cached
from .barriers import typical_energy
from .energy_surface import state_scales

_CHORDS = 1024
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


def warn_of_discontinuities(system: System, notes: Notes, averaged: bool = False) -> None:
    """Warns of each kind of jump that a safe path can meet. One in H cannot be averaged."""
    for name, message in _discontinuities(system):
        if averaged and name is Switched.HAMILTONIAN:
            raise SolveError(message)
        if not (averaged and name is Switched.MARGINS):
            notes.warn(message)


@cached
def _discontinuities(system: System) -> list[tuple[Switched, str]]:
    switches = system.original.switches if system.has_state else {}
    if not switches:
        return []
    with np.errstate(all="ignore"):
        rest, scales = system.rest, state_scales(system, typical_energy(system))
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
    rest, start, chords = system.rest, ends[0, rows], (ends[1] - ends[0])[rows]

    def changed(shares: Array) -> Array:
        values = switches(start[:, None] + shares[..., None] * chords[:, None])
        return (values[np.arange(len(rows)), :, columns] > 0) != sides[0, rows, columns, None]

    near, far = first_change(changed, np.zeros(len(rows)), np.ones(len(rows)), 1e-15, 2)
    both = start + np.array([near - 1e-13, far + 1e-13])[..., None] * chords
    safe = np.asarray((system.margins(both) > 0).all(axis=-1))
    if name is Switched.MARGINS:
        return columns[safe[0] != safe[1]]
    before, after = field(both)
    span = np.ptp(np.nan_to_num(field((ends + 3 * rest) / 4)), axis=(0, 1))
    jumps = np.abs(after - before) > 1e-3 * span + 1e-12 * np.abs(before)
    return columns[jumps.any(axis=1) & safe.all(axis=0)]
