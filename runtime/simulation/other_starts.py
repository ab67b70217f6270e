"""Starts that are far from rest, against which a lead-in is tested."""

import numpy as np

from ..mechanics.energy_surface import excess_energy, free_flow, surface_sample
from ..module.layout import TIME
from ..module.system import System
from ..process.other_wells import humps, periods
from ..support import Array
from .amplitude import slowest_period
from .job import Job

_KICK = 1.5  # the mean energy of a kick, over a high one of the motion
_SHUT_OFF = 4.0  # high energies, some 25 times the mean: no path crosses such a saddle
_STAGGER = 4  # periods, over which the kicks are spread so that their phases differ
_LEVELS = _KICK * 2.0 ** np.arange(20)  # high energies at which the damping's sign is looked at


def disturbed(job: Job, at_rest: Array, looks: Array, first: int) -> Array:
    """The rows `at_rest`, shortly after a kick in one of the shapes that the `looks` have. Every
    other one has been set in another well instead, if there is any within reach."""
    system, layout, rest = job.system, job.system.layout, job.system.rest
    late = looks[len(looks) // 2 :, :, layout.p].reshape(-1, layout.masses) - rest[layout.p]
    kicks = np.pad(np.resize(late, (len(at_rest), layout.masses)), ((0, 0), (layout.masses, 0)))
    kinetic = excess_energy(system, rest + kicks).mean()
    factor = np.sqrt(_KICK * system.focus.energy / kinetic) if kinetic > 0 else 0.0
    rows = at_rest.copy()
    rows[:, layout.state] = rest + factor * kicks
    if wells := [x for x, hump in _low_wells(system) if hump <= _SHUT_OFF]:
        rows[::2, layout.state] = np.resize(wells, (len(rows[::2]), layout.size))
    most = _STAGGER * slowest_period(system) / job.dt
    rows[:, TIME] = -job.dt * np.ceil(np.random.default_rng(0).uniform(1, most + 1, len(rows)))
    rows = job.advanced(rows, first, 0.0)
    rows[:, TIME] = 0
    return rows


def within_one_period(system: System, rows: Array) -> Array:
    """Moved back by whole periods of the potential. Its wells are then one, as a pendulum's are."""
    rows, state = rows.copy(), system.layout.state
    for shift in periods(system):
        turns = np.rint((rows[:, state] - system.rest) @ shift / (shift @ shift))
        rows[:, state] -= turns[:, None] * shift
    return rows


def has_motion_out_of_reach(system: System) -> bool:
    """Whether there is a well beyond a high saddle, or a lasting motion beyond a damped range."""
    return any(hump > _SHUT_OFF for _, hump in _low_wells(system)) or _has_far_cycle(system)


def _low_wells(system: System) -> list[tuple[Array, float]]:
    """Those that are low enough to hold paths, with their saddles in high energies."""
    energy = system.focus.energy
    return [(x, hump / energy) for x, hump in humps(system) if excess_energy(system, x) < energy]


def _has_far_cycle(system: System) -> bool:
    """The mean power of the other forces turns from negative to positive and back with the
    energy."""
    if system.layout.internal:  # whose forces a state alone does not tell
        return False
    signs = []
    with np.errstate(all="ignore"):
        for level in _LEVELS:
            states = surface_sample(system, level * system.focus.energy).states
            turned = states.copy()  # so that a force which does no mean work cancels
            turned[:, system.layout.p] = (2 * system.rest - states)[:, system.layout.p]
            states = np.vstack([states, turned])
            forces = system.flow(states) - free_flow(system, states)
            powers = (system.energy_gradient(states) * forces).sum(axis=1)
            if abs(powers.sum()) > 1e-6 * np.abs(powers).sum():
                signs.append(np.sign(powers.sum()))
    turns = np.diff(signs)
    gaining = np.flatnonzero(turns > 0)
    return bool(gaining.size and (turns[gaining[0] :] < 0).any())
