"""Cells of frequency that resolve both a spectrum and the resonances that answer it."""

import numpy as np

from ..support import Array
from .spectrum import Density

# In the logarithm of the frequency.
REACH = 21.0  # beyond the modes: nine decades
_FAR_SPACING = 0.1
_NEAR, _NEAR_SPACING = 3.0, 0.02
_SAME = 1e-11  # closer edges would leave cells whose width is round-off
_MOST_KNOTS = 2000  # of a table; more only add to the cost, since a cell takes its mean density


def around_poles(poles: Array, per_octave: float) -> Array:
    """Frequencies that crowd geometrically towards each resonance, down to its half-width."""
    poles = poles[poles.imag > np.abs(poles.real)]
    widths = np.maximum(-poles.real, 1e-10 * poles.imag)[:, None]
    offsets = widths * np.sinh(np.arange(0, 24, np.log(2) / per_octave))
    inside = offsets < poles.imag[:, None] / 2
    return np.concatenate([(poles.imag[:, None] + way * offsets)[inside] for way in (-1, 1)])


def frequency_cells(poles: Array, density: Density | None = None) -> Array:
    """The edges of cells on which the midpoint rule gives a variance to about 0.1 %."""
    sizes = np.abs(poles)
    sizes = np.log(sizes[sizes > 1e-9 * sizes.max()] if sizes.any() else [1.0])
    low, high = sizes.min(), sizes.max()
    far = np.arange(low - REACH, high + REACH, _FAR_SPACING)
    near = np.arange(low - _NEAR, high + _NEAR, _NEAR_SPACING)
    # Many modes overlap, and their errors average out.
    points = [around_poles(poles, 6 if len(poles) < 100 else 2)]
    if density is not None:
        breaks = density.breaks
        points.append(np.append(breaks[:: len(breaks) // _MOST_KNOTS + 1], breaks[-1:]))
    logs = np.sort(np.concatenate([far, near, np.log(np.concatenate(points))]))
    logs = logs[(logs >= far[0]) & (logs <= far[-1])]
    return np.exp(logs[np.diff(logs, prepend=-np.inf) > _SAME])
