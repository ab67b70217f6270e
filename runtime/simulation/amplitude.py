"""Measures how large the motion gets, for questions that ignore `safe`."""

from typing import Any

import numpy as np

from ..loads.sensitivities import is_linear
from ..mechanics.barriers import driven_energy, typical_energy
from ..mechanics.energy_surface import excess_energy, rest_energies, surface_sample
from ..module.system import Focus, System
from ..process.starts import read_start
from ..support import Array
from .forces_met import visited
from .setup import Setup, set_up

_HIGH = 0.995  # the quantile of the energies that the step and the filters are made for
_CLOSE = 4.0  # a factor in the energy: it moves the frequency of a cubic spring by 40 %
_ROUNDS = 4
_PERIODS = 256  # for which the way into a steady state is followed
_MOST_TIMES = 6


def focused_on_outputs(system: System, times: Array, start: Any) -> System:
    """The system whose step and filters suit its outputs at a few of these times."""
    times = np.unique(times[times > 0])
    wanted = np.geomspace(times[0], times[-1], _MOST_TIMES) if len(times) > _MOST_TIMES else times
    if steady := read_start(system, start).steady:
        return system.focused(Focus(steady.energy, (np.inf,), True))
    focus = Focus(0.0, tuple(wanted.tolist()), True)
    if is_linear(system):
        return system.focused(focus._replace(energy=driven_energy(system, focus.horizon)))
    return trial_run(system, focus, start)[0].job.system


def high_energy(system: System, rows: Array) -> float:
    """Of the rows that are finite. It is zero if there is none."""
    with np.errstate(all="ignore"):
        energies = excess_energy(system, rows[..., system.layout.state]).ravel()
    energies = energies[np.isfinite(energies)]
    return max(float(np.quantile(energies, _HIGH)), 0.0) if energies.size else 0.0


def trial_run(system: System, focus: Focus, start: Any) -> tuple[Setup, Array]:
    """A few paths at a step that suits the energy which they reach, and the rows that they
    visit."""
    height = float((read_start(system, start).point - rest_energies(system)).sum())
    energy = max(height, driven_energy(system, focus.horizon or np.inf)) or typical_energy(system)
    for _ in range(_ROUNDS):
        own = system.focused(focus._replace(energy=energy))
        setup = set_up(own, focus.horizon or _PERIODS * slowest_period(own), start=start, seed=0)
        looks = visited(setup.job, setup.initial)
        reached = high_energy(own, looks)
        if not reached or 1 / _CLOSE < reached / energy < _CLOSE:
            break
        # A path that is running away must not set the step for good.
        energy = min(reached, energy * _CLOSE**4)
    return setup, looks


def slowest_period(system: System, oscillating: bool = False) -> float:
    """That of the modes at the typical energy, or of the `oscillating` ones if there are any; 1 if
    nothing moves."""
    modes = surface_sample(system, typical_energy(system)).modes()
    if oscillating and modes.imag.any():
        modes = modes[modes.imag > 0]
    return 2 * np.pi / np.abs(modes).min(initial=np.inf) or 1.0
