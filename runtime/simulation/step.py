"""The time step of a simulation, from the fastest motion that a path can meet."""

from functools import cached_property

import numpy as np

from ..loads.filters import filters
from ..loads.timeline import Timeline, scan_time
from ..mechanics.barriers import barrier_energy, with_state_barriers
from ..mechanics.energy_surface import SurfaceSample, rest_energies, surface_sample
from ..module.system import System
from ..numerics.roots import both_ways, first_exit
from ..process.slow import slow_domain, slow_process
from ..process.starts import Start
from ..support import Array, Notes, SolveError
from .colored import stepped

MOST_STEPS = 2.0**50
_STEPS_PER_PERIOD = 64
_FEWEST_STEPS_PER_PERIOD = 10
_STEPS_PER_HORIZON = 64
_STEPS_PER_CROSSING = 64  # of the time that the noise needs to carry a path across the region
_STEPS_PER_SLOW_SCALE = 200
_MOST_EXTREMES = 5
_STEPS_PER_PEAK_PERIOD = 32
_MOST_REFINEMENT = 16
_MOST_MISFIT = 1e-2  # of a function of time


class StepLimits:
    """What limits the step: the motion, the noises and their filters, the grades and the loads."""

    def __init__(self, system: System, averaged: bool, start: Start, horizon: float) -> None:
        self._system, self._averaged, self._start = system, averaged, start
        self._timeline = scan_time(system, horizon)

    def choose(self) -> float:
        """A step that divides the horizon."""
        horizon = self._timeline.horizon
        limit = self.period / _STEPS_PER_SLOW_SCALE if self._averaged else self._original_limit()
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
            return _slow_scale(self._system, self._start, self._timeline)
        times = self._timeline.extremes[:_MOST_EXTREMES]
        return 2 * np.pi / max(np.abs(self._surface.rates(x)).max(initial=1e-300) for x in times)

    @cached_property
    def _surface(self) -> SurfaceSample:
        """The energy surface of the widest barrier, or of the start if that is higher."""
        system = self._system
        height = float((self._start.point - rest_energies(system)).sum())
        times = self._timeline.extremes[: _MOST_EXTREMES if system.original.moving_barriers else 1]
        energy = max(height, *(barrier_energy(system.seen_from(time)) for time in times))
        return surface_sample(system, energy if np.isfinite(energy) else height or 1.0)

    def _original_limit(self) -> float:
        system, timeline, states = self._system, self._timeline, self._surface.states
        if not len(states):
            raise SolveError(
                "The Hamiltonian is not finite at rest, so no step can be chosen. Check the "
                "parameters for a mass of zero, or give dt=."
            )
        limit = min(self.period / _STEPS_PER_PERIOD, timeline.horizon / _STEPS_PER_HORIZON)
        limit = _filter_limit(system, limit)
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


def _slow_scale(system: System, start: Start, timeline: Timeline) -> float:
    process = slow_process(with_state_barriers(system))
    domain, size, horizon = slow_domain(system), len(start.point), timeline.horizon

    def margin(points: Array) -> Array:
        inside = ((points >= domain[:, 0]) & (points <= domain[:, 1])).all(axis=-1)
        return np.where(inside, process.margins(points).min(axis=-1, initial=1.0), -1.0)

    reach = first_exit(margin, start.point, both_ways(size)).reshape(2, size)
    times = timeline.sample_times[:, None]
    at_start = process.coefficients(np.tile(start.point, (len(times), 1)), timeline.sample_times)
    drift, diffusion = (np.nan_to_num(np.abs(x), posinf=0).mean(axis=0) for x in at_start)
    roaming = drift * horizon + 4 * np.sqrt(diffusion.diagonal() * horizon)
    finite = np.where(np.isfinite(reach), reach, 0).max(axis=0)
    reach = np.where(np.isfinite(reach), reach, np.where(finite > 0, finite, roaming))
    widths = reach.sum(axis=0)
    fastest = 1e-300
    for axis in np.flatnonzero(widths > 1e-25):
        line = np.tile(start.point, (len(times), 8, 1))
        line[..., axis] += (np.arange(8) + 0.5) / 8 * widths[axis] - reach[1, axis]
        for grade in range(system.grades):
            drift, diffusion = process.coefficients(line, times, grade)
            # The drift is integrated to second order, so its rates count an eighth.
            with np.errstate(invalid="ignore"):
                slopes = np.abs(np.diff(drift[..., axis])) / widths[axis]
            rates = [slopes, np.abs(drift[..., axis]) / widths[axis] / 8]
            rates.append(diffusion[..., axis, axis] / widths[axis] ** 2)
            fastest = max(fastest, *(x[np.isfinite(x)].max(initial=0) for x in rates))
    return 1 / fastest
