"""A first guess at the time step, from the fastest motion that paths meet. `step_bias` tests it."""

from functools import cached_property

import numpy as np

from ..loads.filters import filters
from ..loads.timeline import Timeline, scan_time
from ..mechanics.barriers import barrier_energy, driven_energy, typical_energy
from ..mechanics.energy_surface import SurfaceSample, rest_energies, surface_sample
from ..module.system import System
from ..process.starts import Start
from ..support import Array, Notes, SolveError
from .colored import stepped
from .slow_scale import STEPS_PER_SCALE, slow_scale

MOST_STEPS = 2.0**50
_STEPS_PER_PERIOD = 64
_STEPS_PER_HIGH_MODE = 20
_FEWEST_STEPS_PER_PERIOD = 10
_STEPS_PER_HORIZON = 64
_STEPS_PER_CROSSING = 64  # of the time that the noise needs to carry a path across the region
_DECAY_WEIGHT = 0.25  # an error in a decay fades with it, while one in a phase adds up
_MOST_EXTREMES = 5
_STEPS_PER_PEAK_PERIOD = 32
_MOST_REFINEMENT = 16
_MOST_MISFIT = 1e-2  # of a function of time


class StepLimits:
    """What limits the step: the motion, the noises and their filters, the grades and the loads."""

    def __init__(self, system: System, averaged: bool, start: Start, horizon: float) -> None:
        self._system, self._averaged, self._start = system, averaged, start
        self._timeline = scan_time(system, horizon)
        if system.focus.of_outputs and system.original.changing_loads is False:
            self._timeline = Timeline(horizon, None, system.time_marks)  # only the barriers move

    def choose(self) -> float:
        """A step that divides the horizon."""
        horizon = self._timeline.horizon
        limit = self.period / STEPS_PER_SCALE if self._averaged else self._original_limit()
        limit = min(limit, horizon / _STEPS_PER_HORIZON)
        # Jumps that are much faster than the motion average out, and need not be resolved.
        jump_rate = -self._system.rates.diagonal().min()
        if jump_rate > 0:
            limit = np.clip(0.25 / jump_rate, limit / 4, limit)
        if not limit * MOST_STEPS >= horizon:
            raise SolveError(
                f"The motion needs steps of {limit:g}, and too many of them to reach {horizon:g}. "
                "Check the units of the parameters and the times."
            )
        count = self._timeline.step_count(int(np.ceil(horizon / limit * (1 - 1e-12))))
        return float(horizon / count)

    def warn_of_loads(self, dt: float, notes: Notes) -> None:
        """Warns if steps of `dt` pass over something that changes with time."""
        misfits = self._timeline.misfits(dt)
        if misfits.max(initial=0) > _MOST_MISFIT:
            part = self._system.manifest.time_parts[misfits.argmax()]
            notes.warn(
                f"dt={dt:g} is too long to follow {part}: "
                f"the steps miss {100 * min(misfits.max(), 1):.2g} % of its variation. Lower dt."
            )

    def warn_of_motion(self, dt: float, notes: Notes) -> None:
        """Warns if steps of `dt` no longer follow the motion."""
        longest = self.period / (2 if self._averaged else _FEWEST_STEPS_PER_PERIOD)
        if dt > longest:
            notes.warn(
                f"dt={dt:g} is too long to follow the motion, and the error leaves out its bias. "
                f"Leave dt out, or keep it well under {longest:.2g}."
            )

    @cached_property
    def period(self) -> float:
        """The shortest period up to the barrier; or the shortest time scale of slow variables."""
        if self._averaged:
            return slow_scale(self._system, self._start, self._timeline)
        times = self._timeline.extremes[:_MOST_EXTREMES]
        rates = np.concatenate([self._surface.rates(time, whole=True).ravel() for time in times])
        return 2 * np.pi / np.hypot(rates.imag, _DECAY_WEIGHT * rates.real).max(initial=1e-300)

    @cached_property
    def _surface(self) -> SurfaceSample:
        """The energy surface of the widest barrier, or of the start if that is higher; or the one
        that the outputs reach."""
        system = self._system
        height = float((self._start.point - rest_energies(system)).sum())
        height = max(height, self._start.steady.energy if self._start.steady else 0.0)
        if system.focus.of_outputs:
            return surface_sample(system, max(height, typical_energy(system)))
        times = self._timeline.extremes[: _MOST_EXTREMES if system.original.moving_barriers else 1]
        energy = max(height, *(barrier_energy(system.seen_from(time)) for time in times))
        if np.isinf(energy):
            energy = max(height, driven_energy(system, self._timeline.horizon)) or typical_energy(
                system
            )
        return surface_sample(system, energy)

    def _original_limit(self) -> float:
        system, timeline, states = self._system, self._timeline, self._surface.states
        if not len(states):
            raise SolveError(
                "The Hamiltonian is not finite at rest, so no step can be chosen. Check the "
                "parameters for a mass of zero, or give dt=."
            )
        rates = np.abs(self._surface.rates().imag[:1])
        slowest = 2 * np.pi / rates[rates > 0].min(initial=np.inf)
        # The highest modes of a large structure hold little of its response.
        steps = np.clip(
            4 * _STEPS_PER_PERIOD * self.period / (slowest or self.period),
            _STEPS_PER_HIGH_MODE,
            _STEPS_PER_PERIOD,
        )
        limit = min(
            self.period / (steps if system.layout.masses > 2 else _STEPS_PER_PERIOD),
            timeline.horizon / _STEPS_PER_HORIZON,
        )
        limit = _filter_limit(system, limit)
        if system.focus.of_outputs:
            return limit
        crossing = _crossing_time(stepped(system, limit)[0], states, timeline.sample_times)
        return min(limit, crossing / _STEPS_PER_CROSSING)


def _filter_limit(system: System, limit: float) -> float:
    """Shortens a step until it follows each spectrum's peak, but by no more than a set factor.

    A peak far above the model's own frequencies hardly moves it.
    """
    shortest = limit
    for part in filters(system):
        poles = np.linalg.eigvals(part.A)
        omega = np.append(0, poles.imag[poles.imag > 0])
        shifted = 1j * omega[:, None, None] * np.eye(len(poles)) - part.A
        gains = np.abs(part.C @ np.linalg.solve(shifted, part.B[None]) + part.D).ravel()
        # The velocity that a peak gives a free mass counts, in comparison with the other peaks.
        effect = gains / np.maximum(omega, 2 * np.pi / (64 * limit))
        fastest = omega[effect >= 0.3 * effect.max()].max()
        if fastest > 0:
            shortest = min(shortest, 2 * np.pi / fastest / _STEPS_PER_PEAK_PERIOD)
    return max(shortest, limit / _MOST_REFINEMENT)


def _crossing_time(system: System, states: Array, times: Array) -> float:
    """The least time in which the noise can diffuse across the margin that `states` span."""
    times = times[:, None]
    states = np.broadcast_to(states, (len(times), *states.shape))
    both = [
        [field(states, times, grade) for grade in range(system.grades)]
        for field in (system.margins, system.margin_rates)
    ]
    width, variance = np.where(np.isfinite(both), both, 0).max(axis=(1, 2, 3))
    noisy = np.array(system.original.rough, dtype=bool) & (variance > 0) & (width > 0)
    return float((width[noisy] ** 2 / variance[noisy]).min(initial=np.inf))
