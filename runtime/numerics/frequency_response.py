"""The transfer functions of `x' = drift x + drive u`, by back substitution in Schur's form, which
also holds for repeated modes (Laub 1981)."""

from collections.abc import Sequence

import numpy as np
from scipy.linalg import expm, schur

from ..support import Array

_FORGOTTEN = 30  # decay times, after which a start has left less than round-off


class FrequencyResponse:
    """A mode that grows is mirrored, and none keeps a damping ratio under `least_damping`."""

    def __init__(self, drift: Array, least_damping: float = 0.0) -> None:
        self._triangle, self._basis = schur(drift, "complex")
        poles = self._triangle.diagonal()
        decays = np.maximum(np.abs(poles.real), least_damping * np.abs(poles))
        self.poles = 1j * poles.imag - decays
        np.fill_diagonal(self._triangle, self.poles)

    def __call__(self, omega: Array, drive: Array, outputs: Array) -> Array:
        """A row for each of the `outputs`. `drive` has one column, or one for each frequency."""
        return outputs @ self._basis @ self._states(omega, drive)

    def squared_gains(
        self, edges: Array, drive: Array, outputs: Array, direct: Array, times: Sequence[float]
    ) -> Array:
        """By time, output and cell of frequency: what a unit density there adds to the variance of
        `outputs x + direct u`, from rest. `drive` and `direct` hold at the cells' middles.

        At time T it is `outputs (1 - exp((drift - i omega) T)) (i omega - drift)^-1 drive`.
        """
        omega, widths = (edges[1:] + edges[:-1]) / 2, np.diff(edges)
        states, rows = self._states(omega, drive), outputs @ self._basis
        steady, found = rows @ states + direct, []
        for time in times:
            squares = np.abs(steady) ** 2
            if time < np.inf and -self.poles.real.max() * time < _FORGOTTEN:
                free = rows @ expm(self._triangle * time) @ states
                whole = np.abs(steady - free * np.exp(-1j * omega * time)) ** 2
                # Their interference averages out where a cell spans many of its fringes.
                resolved = np.exp(-((widths * time / np.pi) ** 4))
                squares = resolved * whole + (1 - resolved) * (squares + np.abs(free) ** 2)
            found.append(2 * squares * widths)
        return np.array(found)

    def _states(self, omega: Array, drive: Array) -> Array:
        triangle = self._triangle
        states = self._basis.conj().T @ drive + np.zeros(len(omega))
        for row in reversed(range(len(triangle))):
            states[row] += triangle[row, row + 1 :] @ states[row + 1 :]
            states[row] /= 1j * omega - triangle[row, row]
        return states
