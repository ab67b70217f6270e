"""How a guide shifts the normals of a coloured noise's filter.

The guide pulls on the noise in step with each mode, as `P cos(omega s) + R sin(omega s) / omega`
at the time s from now. A normal is shifted by the slope, along it, of the integral of that pull
times the noise. A poor choice of omega adds variance and no bias.
"""

import numpy as np

from ..averaging.averages import numeric_averages
from ..averaging.wide_band import Orbits
from ..loads.shaping_filter import Filter
from ..loads.timeline import scan_time
from ..mechanics.barriers import barrier_energy
from ..mechanics.energy_surface import rest_energies
from ..module.manifest import AverageKind
from ..module.system import System
from ..process.slow import slow_process
from ..support.arrays import Array

_SHARE = 0.7  # of the barrier's energy, at which the frequencies are taken


def control_weights(
    system: System, noise: int, part: Filter, spread: Array, dt: float, horizon: float
) -> Array:
    """For each normal (row): its shift per unit of each group's P, then of each group's R."""
    omega = _frequencies(system, noise, horizon)
    shifted = -1j * omega[:, None, None] * np.eye(len(part.A)) - part.A.T
    future = np.linalg.solve(shifted, part.C.T[None])[..., 0] * np.exp(0.5j * omega * dt)[:, None]
    slopes = future @ spread[:-1] + spread[-1]
    return np.vstack([slopes.real, slopes.imag / np.where(omega > 0, omega, np.inf)[:, None]]).T


def _frequencies(system: System, noise: int, horizon: float) -> Array:
    """For each group, the frequency at which the noise's gain is strongest."""
    floor, energy = rest_energies(system), barrier_energy(system)
    heights = _SHARE * np.minimum(
        energy if np.isfinite(energy) else 1.0, numeric_averages(system).ceilings
    )
    omega, strongest = np.zeros((2, len(floor)))
    if lines := system.slow.lines:
        found = slow_process(system).lines(floor + heights, scan_time(system, horizon).looks)
        for (own, group, _), weight, frequency in zip(lines, *found, strict=True):
            if own == noise and weight > strongest[group]:
                omega[group], strongest[group] = frequency, weight
    for batch in system.manifest.averages:
        if batch.kind is AverageKind.ORBIT_DIFFUSION and batch.noise == noise:
            group = batch.groups[0]
            _, frequencies, powers = Orbits(system, batch).lines(heights[group, None])
            omega[group] = frequencies[0, powers[0, 0].argmax()]
    return np.nan_to_num(omega)
