"""The default time step, from the fastest motion that a path can meet."""

import numpy as np

from ..loads.timeline import Timeline, scan_time
from ..mechanics.barriers import barrier_energy, with_state_barriers
from ..mechanics.energy_surface import SurfaceSample
from ..module.system import System
from ..numerics.roots import both_ways, first_exit
from ..process.slow import slow_domain, slow_process
from ..process.starts import Start
from ..support.arrays import Array
from ..support.errors import SolveError
from .filter_step import filter_step_limit, stepped

MOST_STEPS = 2.0**50
STEPS_PER_PERIOD = 64
_FEWEST_STEPS_PER_PERIOD = 10
_STEPS_PER_HORIZON = 64
_STEPS_PER_CROSSING = 64  # of the time that the noise needs to carry a path across the region
_STEPS_PER_SLOW_SCALE = 200
_MOST_EXTREMES = 5


def default_step(system: System, averaged: bool, start: Start, horizon: float) -> float:
    """A step that divides the horizon."""
    timeline = scan_time(system, horizon)
    limit = (_slow_step if averaged else _original_step)(system, start, timeline)
    limit = min(limit, horizon / _STEPS_PER_HORIZON)
    # Jumps that are much faster than the motion average out, and need not be resolved.
    jump_rate = -system.rates.diagonal().min()
    if jump_rate > 0:
        limit = np.clip(0.25 / jump_rate, limit / 4, limit)
    if not limit * MOST_STEPS >= horizon:
        raise SolveError(
            f"The motion needs steps of {limit:g}, and too many of them to reach {horizon:g}. "
            "Check the units of the parameters and the times."
        )
    return float(horizon / timeline.step_count(int(np.ceil(horizon / limit * (1 - 1e-12)))))


def longest_step(system: System, averaged: bool, start: Start, horizon: float) -> float:
    """Past this step, a simulation no longer follows the motion."""
    timeline = scan_time(system, horizon)
    if averaged:
        return _slow_step(system, start, timeline) * _STEPS_PER_SLOW_SCALE / 2
    return _fastest_swing(system, start, timeline)[0] / _FEWEST_STEPS_PER_PERIOD


def _fastest_swing(system: System, start: Start, timeline: Timeline) -> tuple[float, SurfaceSample]:
    """The shortest period up to the barrier, and the motion there."""
    height = float((start.point - slow_domain(system)[:, 0]).sum())
    extremes = timeline.extremes[:_MOST_EXTREMES]
    moving = system.original.moving_barriers
    widest = max(barrier_energy(system.seen_from(time * moving)) for time in extremes)
    energy = max(widest, height)
    if np.isinf(energy):
        energy = height or 1.0
    swing = SurfaceSample(system, energy)
    fastest = max(np.abs(swing.rates(time)).max(initial=1e-300) for time in extremes)
    return 2 * np.pi / fastest, swing


def _original_step(system: System, start: Start, timeline: Timeline) -> float:
    period, swing = _fastest_swing(system, start, timeline)
    if not len(swing.states):
        raise SolveError(
            "The Hamiltonian is not finite at rest, so no step can be chosen. Check the "
            "parameters for a mass of zero, or give dt=."
        )
    limit = period / STEPS_PER_PERIOD
    limit = filter_step_limit(system, min(limit, timeline.horizon / _STEPS_PER_HORIZON))
    crossing = _crossing_time(stepped(system, limit)[0], swing.states, timeline.looks)
    return float(min(limit, crossing / _STEPS_PER_CROSSING))


def _crossing_time(system: System, states: Array, looks: Array) -> float:
    """The least time in which the noise can diffuse across the margin that `states` span."""
    times = looks[:, None]
    states = np.broadcast_to(states, (len(times), *states.shape))
    both = [
        [field(states, times, grade) for grade in range(system.grades)]
        for field in (system.margins, system.margin_rates)
    ]
    width, variance = np.where(np.isfinite(both), both, 0).max(axis=(1, 2, 3))
    noisy = np.array(system.original.rough, dtype=bool) & (variance > 0) & (width > 0)
    return float((width[noisy] ** 2 / variance[noisy]).min(initial=np.inf))


def _slow_step(system: System, start: Start, timeline: Timeline) -> float:
    process = slow_process(with_state_barriers(system))
    domain, size, horizon = slow_domain(system), len(start.point), timeline.horizon

    def room(points: Array) -> Array:
        inside = ((points >= domain[:, 0]) & (points <= domain[:, 1])).all(axis=-1)
        return np.where(inside, process.margins(points).min(axis=-1, initial=1.0), -1.0)

    reach = first_exit(room, start.point, both_ways(size)).reshape(2, size)
    times = timeline.looks[:, None]
    at_start = process.coefficients(np.tile(start.point, (len(times), 1)), timeline.looks)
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
                pull = np.abs(np.diff(drift[..., axis])) / widths[axis]
            rates = [pull, np.abs(drift[..., axis]) / widths[axis] / 8]
            rates.append(diffusion[..., axis, axis] / widths[axis] ** 2)
            fastest = max(fastest, *(x[np.isfinite(x)].max(initial=0) for x in rates))
    return 1 / fastest / _STEPS_PER_SLOW_SCALE
