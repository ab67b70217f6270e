"""The evolutionary gains of `x' = drift x + drive e(t) u`, from rest (Priestley 1965)."""

import numpy as np

from ..support import Array


class ModulatedResponse:
    """A mode that grows is mirrored, and none keeps a damping ratio under `least_damping`."""

    def __init__(self, drift: Array, least_damping: float = 0.0) -> None:
        poles, self._vectors = np.linalg.eig(drift)
        self.poles = 1j * poles.imag - np.maximum(np.abs(poles.real), least_damping * np.abs(poles))

    def __call__(
        self, omega: Array, drive: Array, outputs: Array, starts: Array, levels: Array, time: float
    ) -> Array:
        """By output and frequency, for an envelope that takes these `levels` from these `starts`.

        Each of its jumps adds the response to a sudden start, `(1 - exp(-s lag)) / s` in each mode,
        where `s = i omega - pole`.
        """
        begun = starts < time
        lags, jumps = time - starts[begun], np.diff(levels[begun], prepend=0)
        decays = np.exp(np.outer(self.poles, lags)) * jumps
        free = decays @ np.exp(-1j * np.outer(lags, omega))
        modes = (jumps.sum() - free) / (1j * omega - self.poles[:, None])
        return np.asarray(outputs @ self._vectors * np.linalg.solve(self._vectors, drive) @ modes)
