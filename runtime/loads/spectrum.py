"""The spectral densities of a system's coloured noises: two-sided, in rad/s."""

import numpy as np

from ..module.system import System
from ..support import Array, ModelError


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
