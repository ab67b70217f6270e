"""The tables and the constants with which a simulator steps its coloured noises."""

import numpy as np

from ..averaging.averages import numeric_averages
from ..averaging.wide_band import Orbits
from ..loads.filter_step import FilterStep
from ..loads.filters import filters, readings
from ..loads.shaping_filter import Filter
from ..loads.signals import derivative, signal_table
from ..loads.timeline import scan_time
from ..mechanics.barriers import typical_energy
from ..mechanics.energy_surface import rest_energies
from ..module.manifest import AverageKind, Provider
from ..module.system import System
from ..process.slow import slow_process
from ..support import Array, cached_up_to

_SHARE = 0.7  # of the barrier's energy, at which the control's frequencies are taken
_NEGLIGIBLE_VARIANCE = 1e-12


@cached_up_to(8)
def _step(part: Filter, dt: float) -> tuple[Array, Array]:
    """The transition and the factor, whose last rows give the noise's integral over the step."""
    step, units = FilterStep.of(part, dt, 1, _NEGLIGIBLE_VARIANCE), np.ones((len(part.A) + 1, 1))
    units[-1] = dt
    return step.transition * units, step.factor * units


def _merged_step(part: Filter, dt: float) -> tuple[Array, Array]:
    """As `_step`, for normals that are each the sum of two from steps half as long.

    The factor is turned to follow those two steps as closely as it can (orthogonal Procrustes).
    """
    (transition, factor), (half_transition, half) = _step(part, dt), _step(part, dt / 2)
    both = half_transition @ half[:-1] + half
    both[-1] += half[-1]
    factor = np.pad(factor, ((0, 0), (0, half.shape[1])))[:, : half.shape[1]]
    weights = np.append(np.ones(len(part.A)), 1 / (np.linalg.norm(half_transition[-1]) or 1.0))
    left, _, right = np.linalg.svd((factor.T * weights**2) @ both)
    return transition, factor @ left @ right


def _integral_variance(part: Filter, dt: float) -> float:
    return float((np.hstack(_step(part, dt))[-1] ** 2).sum())


def _integral_bridge(part: Filter, dt: float) -> float:
    """The intensity of the Brownian bridge that strays as far from its chord, at the midpoint, as
    the noise's integral."""
    return max(4 * _integral_variance(part, dt / 2) - _integral_variance(part, dt), 0) / dt


def _signal_bridges(signal: Filter, dt: float) -> tuple[float, float]:
    """That of the signal's value, which is the integral of its derivative, and of its integral."""
    return _integral_bridge(derivative(signal), dt), _integral_bridge(signal, dt)


def signal_tables(system: System, dt: float) -> list[Array]:
    pairs = zip(readings(system), system.manifest.noises, strict=True)
    return [signal_table(own, [order for order, _ in info.signals], dt) for own, info in pairs]


def stepped(
    system: System,
    dt: float,
    splitting: bool = True,
    guided_until: float = 0.0,
    merged: bool = False,
) -> tuple[System, list[Array]]:
    """The system with the constants that its coloured noises have at this step, and their tables.

    A table holds the counts of states and of normals, the columns of the step's two matrices, and
    for paths that are guided until some time, the weights of the control.
    """
    if not system.manifest.noises:
        return system, []
    white, tables = system.intensity().diagonal(), []
    bridge, increment = np.zeros((2, len(white)))
    for index, (info, part) in enumerate(zip(system.manifest.noises, filters(system), strict=True)):
        own_step = dt / 2 if splitting and info.follows_momenta else dt
        transition, factor = (_merged_step if merged else _step)(part, own_step)
        table = np.append([len(part.A), factor.shape[1]], np.hstack([transition, factor]).T)
        if guided_until:
            table = np.append(
                table, _control_weights(system, index, part, factor, dt, guided_until)
            )
        tables.append(table)
        bridge[info.column] = _integral_bridge(part, dt) - white[info.column]
        increment[info.column] = _integral_variance(part, dt) / dt - white[info.column]
    constants = {Provider.BRIDGE_INTENSITY: bridge, Provider.INCREMENT_INTENSITY: increment}
    signals = [x for own in readings(system) for x in own.signals]
    constants[Provider.SIGNAL_BRIDGES] = np.array([_signal_bridges(x, dt) for x in signals])
    return system.with_constants(constants), tables


def _control_weights(
    system: System, noise: int, part: Filter, factor: Array, dt: float, horizon: float
) -> Array:
    """For each normal (row): its shift per unit of each group's P, then of each group's R.

    The guide forces the noise in step with each mode: `P cos(omega s) + R sin(omega s) / omega`
    at the time s from now. A normal is shifted by the slope, along it, of the integral of that
    force times the noise. A poor choice of omega adds variance and no bias.
    """
    omega = _frequencies(system, noise, horizon)
    shifted = -1j * omega[:, None, None] * np.eye(len(part.A)) - part.A.T
    future = np.linalg.solve(shifted, part.C.T[None])[..., 0] * np.exp(0.5j * omega * dt)[:, None]
    slopes = future @ factor[:-1] + factor[-1]
    return np.vstack([slopes.real, slopes.imag / np.where(omega > 0, omega, np.inf)[:, None]]).T


def _frequencies(system: System, noise: int, horizon: float) -> Array:
    """For each group, the frequency at which the noise's gain is strongest."""
    floor = rest_energies(system)
    heights = _SHARE * np.minimum(typical_energy(system), numeric_averages(system).separatrices)
    omega, strongest = np.zeros((2, len(floor)))
    if lines := system.slow.lines:
        found = slow_process(system).lines(floor + heights, scan_time(system, horizon).sample_times)
        for (own, group, _), weight, frequency in zip(lines, *found, strict=True):
            if own == noise and weight > strongest[group]:
                omega[group], strongest[group] = frequency, weight
    for batch in system.manifest.averages:
        if batch.kind is AverageKind.ORBIT_DIFFUSION and batch.noise == noise:
            group = batch.groups[0]
            _, frequencies, powers = Orbits(system, batch).lines(heights[group, None])
            omega[group] = frequencies[0, powers[0, 0].argmax()]
    return np.nan_to_num(omega)
