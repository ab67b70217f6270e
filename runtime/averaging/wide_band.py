"""Wide-band averaging of one nonlinear mass, by the Fourier series of its orbit.

With the power `P_n` of the energy's rate of change in harmonic n, the diffusion is
`b = 2 pi sum P_n S(2 pi n / T)`, and the drift is `(T b)' / (2 T)`, for the period T
(Zhu, Huang and Suzuki 2001).
"""

from collections.abc import Callable
from functools import partial

import numpy as np

from ..loads.spectrum import Density
from ..mechanics.energy_surface import well
from ..mechanics.well import Well
from ..module.manifest import AverageInfo
from ..module.system import System
from ..numerics.adaptive import Estimate
from ..numerics.panel_table import NEAR, PanelTable
from ..support import Array, cached

_HARMONICS = 64
_PHASES = (256, 1024, 4096)
_TOL = 1e-9
_NUDGE = 2e-4  # relative; the central difference errs by its square


class Orbits:
    """One coloured noise on one mass. Results have a row for each height above rest."""

    def __init__(self, system: System, batch: AverageInfo) -> None:
        own = well(system, batch.groups[0])
        self._edges = own.edges
        self._resolution = own.resolution
        assert batch.noise is not None
        self.density = Density(system, batch.noise)
        column = self.density.info.column
        self._white = system.intensity()[column, column] / (2 * np.pi)
        # The series is the same for the drift and the diffusion, and for any spectrum.
        pair = (batch.groups, batch.noise)
        first = next(x for x in system.manifest.averages if (x.groups, x.noise) == pair)
        self._table = _series_table(system.restricted_to(first.orbit_slots), first)

    def lines(self, heights: Array) -> tuple[Array, Array, Estimate]:
        """The period, the frequency of each harmonic, and an estimate of its power.

        One more harmonic holds the power of all the others.
        """
        found = self._table(np.maximum(heights, 1e-6 * self._resolution))
        period = found[0, :, 0]
        frequencies = 2 * np.pi / period[:, None] * np.arange(1, _HARMONICS + 2)
        return period, frequencies, found[..., 1:]

    def _sums(self, heights: Array) -> tuple[Array, Estimate]:
        period, frequencies, (powers, errors, _) = self.lines(heights)
        whole = self.density(frequencies)
        weights = 2 * np.pi * (whole - self._white)
        terms = np.maximum(powers, 0) * weights
        error = (errors * np.abs(weights)).sum(axis=1) + np.abs(terms[:, -1])
        return period, np.array([terms.sum(axis=1), error, np.abs(terms).sum(axis=1) + error])

    def diffusion(self, heights: Array) -> Estimate:
        """b, less the part of the white noise in the spectrum."""
        return self._sums(heights[:, 0])[1][..., None] * (heights > 0)

    def drift(self, heights: Array) -> Estimate:
        """By a central difference that stays between two breaks of the orbit's shape."""
        h = np.clip(heights[:, 0], 1e-5 * self._resolution, self._edges[-1] * (1 - 4 * NEAR))
        gap = np.abs(h[:, None] - self._edges).min(axis=1)
        nudge = np.maximum(_NUDGE * gap, NEAR * h)
        periods, sums = self._sums(np.concatenate([h - nudge, h + nudge]))
        below, above = np.split(sums * periods, 2, axis=1)
        period = periods.reshape(2, -1).mean(axis=0)
        value = (above[0] - below[0]) / (4 * nudge * period)
        error, size = above[1:] / (2 * period * h)
        return np.array([value, error + _NUDGE**2 * size, np.maximum(size, abs(value))])[..., None]


@cached
def _series_table(system: System, batch: AverageInfo) -> PanelTable:
    own = well(system, batch.groups[0])
    return PanelTable(
        partial(_series, own, partial(system.integrands, batch)),
        own.edges,
        own.resolution,
        _HARMONICS + 2,
    )


def _series(own: Well, rate: Callable[[Array], Array], heights: Array) -> Estimate:
    """The period, the power in each harmonic, and the power that is left."""
    earlier = _harmonic_powers(own, rate, heights, _PHASES[0] // 2)
    for count in _PHASES:
        found = _harmonic_powers(own, rate, heights, count)
        sizes = np.repeat(found[:, 1:].sum(axis=1, keepdims=True), _HARMONICS + 2, axis=1)
        sizes[:, 0] = found[:, 0]
        errors, earlier = np.abs(found - earlier), found
        if (errors <= _TOL * sizes).all():
            break
    return np.array([found, errors, sizes])


def _harmonic_powers(
    own: Well, rate: Callable[[Array], Array], heights: Array, count: int
) -> Array:
    states, stays = own.sample(heights, ((np.arange(count) + 0.5) / count)[:, None])
    values = rate(np.concatenate([states, np.zeros((*stays.shape, 1))], axis=-1))[..., 0]
    period = stays.mean(axis=1, keepdims=True)
    # The time at each phase, in periods, by integrating the Fourier series of the stays.
    modes = np.fft.rfft(stays / period)
    modes[:, 1:] /= 2j * np.pi * np.arange(1, modes.shape[1])
    modes[:, [0, -1]] = 0
    turn = np.exp(-2j * np.pi * (np.arange(count) / count + np.fft.irfft(modes)))
    term, powers = values * stays / (period * count) + 0j, []
    for _ in range(min(_HARMONICS, count // 8)):
        term *= turn
        powers.append(2 * np.abs(term.sum(axis=1)) ** 2)
    known = np.pad(np.transpose(powers), ((0, 0), (0, _HARMONICS - len(powers))))
    left = (values**2 * stays / period).mean(axis=1) - known.sum(axis=1)
    return np.column_stack([period, known, left])
