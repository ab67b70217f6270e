"""Whether the spectra are wide and smooth enough for wide-band averaging."""

from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from fpgen.runtime.averaging.wide_band import Orbits
from fpgen.runtime.loads.spectrum import Density, densities
from fpgen.runtime.mechanics.energy_surface import rest_energies
from fpgen.runtime.module.manifest import AverageKind
from fpgen.runtime.module.system import System
from fpgen.runtime.process.slow import slow_process
from fpgen.runtime.support import Array

_ANGLES = np.tan(np.linspace(-1.57, 1.57, 401))
_RATIOS = np.geomspace(1e-3, 1e3, 4000)
_LEVELS = np.array([0.1, 0.3, 0.5, 0.7, 0.9])
_JUMP_SCAN = np.linspace(0.02, 0.98, 400)
_LINES_PER_ORBIT = 8
Finding = tuple[float, str, int]  # a relative error, the noise's name, and the group


def narrowness(system: System, heights: Array, widths: Array, times: Array) -> Iterator[Finding]:
    """How much the noise's power changes if each line has the width that damping gives it.

    Averaging reads the density at one frequency; a damped mode responds to a band around it.
    """
    noises, floor = densities(system), rest_energies(system)
    sums: dict[tuple[int, int], Array] = defaultdict(lambda: np.zeros(2))
    if lines := system.slow.lines:
        weights, frequencies = slow_process(system).lines(floor + heights / 2, times)
        for (noise, group, orders), weight, omega in zip(lines, weights, frequencies, strict=True):
            sums[noise, group] += weight * _lorentzian_mean(
                noises[noise], omega, float(np.abs(orders) @ widths)
            )
    for (noise, group), both in sums.items():
        yield _gap(both), noises[noise].name, group
    for group, orbits in _orbits(system, heights):
        _, frequencies, powers = orbits.lines(_LEVELS * heights[group])
        for row, weights in zip(frequencies, powers[0], strict=True):
            means = [
                weights[n] * _lorentzian_mean(orbits.density, row[n], (n + 1) * widths[group])
                for n in range(_LINES_PER_ORBIT)
            ]
            yield _gap(np.sum(means, axis=0)), orbits.density.name, group


def discontinuities(system: System, heights: Array) -> Iterator[Finding]:
    """The share of the change in `T b` that the drift misses where a harmonic meets a step of
    the density, since the drift would need a delta function there."""
    for group, orbits in _orbits(system, heights):
        h = _JUMP_SCAN * heights[group]
        period = orbits.lines(h)[0]
        flux = period * orbits.diffusion(h[:, None])[0, :, 0]
        slope = 2 * period * orbits.drift(h[:, None])[0, :, 0]
        missed = np.abs(np.diff(flux) - np.diff(h) * (slope[1:] + slope[:-1]) / 2)
        scale = np.maximum(np.abs(flux[1:]), np.abs(flux[:-1])) + 1e-3 * np.abs(flux).max()
        yield float((missed / (scale + 1e-300)).max()), orbits.density.name, group


def _orbits(system: System, heights: Array) -> Iterator[tuple[int, Orbits]]:
    for batch in system.manifest.averages:
        if batch.kind is AverageKind.ORBIT_DIFFUSION and np.isfinite(heights[batch.groups[0]]):
            yield batch.groups[0], Orbits(system, batch)


def _lorentzian_mean(density: Density, omega: float, width: float) -> Array:
    """The density at `omega`, and its mean under a resonance peak of this half-width there."""
    if not (omega > 0 and 0 < width < np.inf):
        return np.zeros(2)
    edges = np.unique([*(omega + width * _ANGLES).clip(0), *(omega * _RATIOS), *density.knots])
    edges = edges[edges > 0]
    shares = sum(np.diff(np.arctan((edges - centre) / width)) for centre in (omega, -omega))
    values = density(np.append((edges[1:] + edges[:-1]) / 2, omega))
    return np.array([values[-1], values[:-1] @ shares / np.sum(shares)])


def _gap(both: Array) -> float:
    return float(abs(both[1] - both[0]) / max(both.max(), 1e-300))
