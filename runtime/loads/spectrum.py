"""The spectral densities of a system's coloured noises: two-sided, in rad/s."""

from functools import cached_property, partial

import numpy as np

from ..module.system import System
from ..numerics.roots import sign_changes
from ..numerics.rules import gauss_rule
from ..support import Array, ModelError, cached

_SCAN = np.exp(np.arange(-35, 35, 0.02))  # frequencies of every size
_PEAK_SPACING = 5e-4  # in the logarithm of the frequency
_PEAK_REACH = 20  # such spacings, within which a sharp peak falls by a hundredth
_AROUND = 2.0 ** -np.arange(1, 34, 0.5)  # relative distances from a feature
_RESOLVED = 1e-3  # the relative change of the density below which no closer distance is needed
_AT_JUMP = 18  # closer distances still, since a filter needs poles that near to a jump
_MOST_IN_DETAIL = 200  # features


class Density:
    """One coloured noise's density, as a function of frequencies that are not negative."""

    def __init__(self, system: System, index: int) -> None:
        self._system, self._index, self.info = system, index, system.manifest.noises[index]
        self.name = f"noise {self.info.column + 1}"
        self.knots, self._values = np.reshape(self.info.table, (-1, 2)).T

    def __call__(self, omega: Array) -> Array:
        if not self.knots.size:
            return self._from_formula(np.asarray(omega, dtype=float))
        if not self.info.logarithmic:
            return np.interp(omega, self.knots, self._values, left=0, right=0)
        inside = np.clip(omega, self.knots[0], self.knots[-1])
        logarithm = np.interp(np.log(inside), np.log(self.knots), np.log(self._values))
        return np.where(inside == omega, np.exp(logarithm), 0.0)

    def means(self, edges: Array) -> Array:
        """The mean density in each cell between these edges."""
        inner = self.breaks[(self.breaks > edges[0]) & (self.breaks < edges[-1])]
        omega, weights = gauss_rule(np.union1d(edges, inner), 3)
        cells = np.clip(np.searchsorted(edges, omega) - 1, 0, len(edges) - 2)
        return np.bincount(cells, self(omega) * weights, len(edges) - 1) / np.diff(edges)

    @cached_property
    def breaks(self) -> Array:
        """Frequencies between which the density is smooth, however narrow its lines and bands.

        They are a table's rows; or they crowd towards the features of a formula, which SymPy has
        marked, and towards the sharp peaks that a scan finds.
        """
        if self.knots.size:
            near_ends = _around(self.knots[[0, -1]][self._values[[0, -1]] > 0])[
                ..., 2 : 2 + _AT_JUMP
            ]
            breaks = np.union1d(self.knots, near_ends)
            return breaks[breaks > 0]
        features, scan = self._peaks(), _SCAN
        if self.info.rational:
            squares = np.roots(np.nan_to_num(self._system.density_polynomials(self._index)[1]))
            features = np.append(features, np.sqrt(squares.real[squares.real > 0]))
        # The second round finds the ends of a band around the first round's feature.
        for _ in range(2 * self._system.has_kernel(f"density_marks{self._index}")):
            with np.errstate(all="ignore"):
                marked = sign_changes(partial(self._system.density_marks, self._index), scan)
            features = np.union1d(features, marked)
            scan = np.union1d(_SCAN, _around(marked[:_MOST_IN_DETAIL]))
        strongest = features[np.argsort(-self._unchecked(features))[:_MOST_IN_DETAIL]]
        near = _around(strongest)
        values = self._unchecked(near)
        # A feature is resolved from where the density no longer changes on the way to it.
        limits = values[..., -1:]
        changes = (np.abs(values - limits) > _RESOLVED * limits).any(axis=1)
        depths = np.logical_or.accumulate(changes[:, ::-1], axis=1).sum(axis=1)
        depths += _AT_JUMP * (np.ptp(limits, axis=1) > _RESOLVED * limits.max(axis=1))[:, 0]
        needed = np.arange(len(_AROUND)) < depths[:, None]
        return np.union1d(features, near.swapaxes(0, 1)[:, needed])

    def _peaks(self) -> Array:
        values = self._unchecked(_SCAN)
        power = np.cumsum(np.abs(values - values[-1]) * _SCAN)  # a white part has no band
        band = _SCAN[np.searchsorted(power, np.array([1e-4, 0.99]) * power[-1])]
        omega = np.exp(np.arange(np.log(band[0]) - 3, np.log(band[1]) + 3, _PEAK_SPACING))
        values = self._unchecked(omega)
        tops = 1 + np.flatnonzero((values[1:-1] > values[:-2]) & (values[1:-1] >= values[2:]))
        sides = values[np.clip(tops + np.array([[-1], [1]]) * _PEAK_REACH, 0, len(values) - 1)]
        return omega[tops[sides.max(axis=0, initial=0) < 0.99 * values[tops]]]

    def _unchecked(self, omega: Array) -> Array:
        return np.nan_to_num(self._system.density(self._index, omega), posinf=0, neginf=0)

    def _from_formula(self, omega: Array) -> Array:
        values = self._system.density(self._index, omega)
        finite = np.isfinite(values)
        if finite.any() and not finite.all():
            values = np.where(self._vanished(omega, values, finite), 0.0, values)
        roundoff = 1e-13 * values[finite].max(initial=0)
        wrong = ~(values >= -roundoff) | np.isinf(values)
        if wrong.any():
            raise ModelError(
                f"The psd of {self.name} is {values[wrong][0]:g} at {omega[wrong][0]:g} rad/s. "
                "It must be finite and not negative."
            )
        return np.maximum(values, 0)

    @staticmethod
    def _vanished(omega: Array, values: Array, finite: Array) -> Array:
        """Where a formula overflows only beyond a tail that has died away, as x/exp(x) does."""
        known, tiny = omega[finite], 1e-30 * values[finite].max()
        low, high = (values[finite][end] <= tiny for end in (known.argmin(), known.argmax()))
        return (low & (omega < known.min())) | (high & (omega > known.max()))


def _around(features: Array) -> Array:
    """By feature, side and falling distance."""
    return features[:, None, None] * (1 + np.array([_AROUND, -_AROUND]))


@cached
def densities(system: System) -> list[Density]:
    """One for each coloured noise, in the order of the columns of the excitation."""
    return [Density(system, index) for index in range(len(system.manifest.noises))]


def table_readings(system: System) -> Array:
    """The tabulated densities at the frequencies that the averaged equations need."""
    noises = densities(system)
    own = (
        System(system.module, system.values, view=system.manifest.views[0].view)
        if system.manifest.views
        else system
    )
    wanted = zip(own.slow.readings, own.reading_frequencies(), strict=True)
    return np.array([noises[noise](omega) for noise, omega in wanted])
