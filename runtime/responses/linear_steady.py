"""The steady responses of a linear system: `psd = |H(omega)|^2 S(omega)`, and Rice's rate of
crossing the mean upwards is `sqrt(m2 / m0) / 2 pi` in that spectrum's moments.
"""

import numpy as np

from ..linear.system import is_stable
from ..loads.equivalent import signal_columns, signal_transfers
from ..loads.frequency_grid import REACH, around_poles
from ..loads.spectrum import densities
from ..numerics.adaptive import integrate
from ..numerics.frequency_response import FrequencyResponse
from ..numerics.rules import subdivided
from ..support import Array
from .linear import LinearOutputs
from .statistics import Statistics

_TOL, _DEPTH = 1e-9, 24
_PANEL = 0.25  # in the logarithm of the frequency
_DIVERGENT = 1e-3  # the share of a moment in the last unit of that logarithm
_SHOWN = 1e-5  # the share of a variance that the listed spectrum may leave out at each end
_AT_ONCE = 2**21  # numbers
_UNDAMPED = 1e-9  # a damping ratio, and a share of the fastest rate, for a mode that nothing drives


class LinearSpectra:
    def __init__(self, outputs: LinearOutputs) -> None:
        self._outputs, self._system = outputs, outputs.system
        motion, moving = outputs.motion, outputs.frame.moving
        drift, self._rows = motion.drift[:, :moving], outputs.slopes[:, :moving]
        *gains, force = motion.columns(np.zeros(1))[0]
        if is_stable(drift):
            self._mean = -np.linalg.solve(drift, force)
        else:  # this refuses the model, unless nothing drives the modes that do not decay
            self._mean = motion.system().start[:moving]
            drift = drift - _UNDAMPED * np.abs(np.linalg.eigvals(drift)).max() * np.eye(moving)
        self._gains, self._response = np.array(gains), FrequencyResponse(drift)

    def statistics(self) -> Statistics:
        breaks = self._breaks()
        lows, widths = breaks[:-1], np.diff(breaks)

        def moments(omega: Array) -> Array:
            weighted = self._psd(omega) * omega[:, None]
            return np.hstack([weighted, weighted * omega[:, None] ** 2])

        def integrand(pieces: Array, nodes: Array) -> Array:
            omega = np.exp(lows[pieces, None] + widths[pieces, None] * nodes)
            values = moments(omega.ravel()).reshape(*nodes.shape, -1) * widths[pieces, None, None]
            return np.array([values, 0 * values, values])

        totals, errors, _ = integrate(integrand, np.zeros(len(lows), int), _TOL, _DEPTH)[:, 0]
        ends = moments(np.exp(breaks[[0, -1]])).sum(axis=0)
        variance, speed = np.split(np.where(ends > _DIVERGENT * totals, np.inf, totals), 2)
        std = np.sqrt(variance)
        with np.errstate(invalid="ignore", divide="ignore"):
            shares = np.nan_to_num((errors + 2 * ends) / totals + 1e-13).reshape(2, -1) / 2
            rate = np.nan_to_num(np.sqrt(speed / variance) / (2 * np.pi), posinf=np.inf)
        error = np.nan_to_num(std, posinf=0) * shares[0]
        rate_error = np.nan_to_num(rate, posinf=0) * shares.sum(axis=0)
        mean = self._outputs.at(np.zeros(self._outputs.frame.size)) + self._rows @ self._mean
        return Statistics(mean, std, error, rate, rate_error, *self._listed(breaks))

    def _breaks(self) -> Array:
        """In the logarithm of the frequency."""
        poles = self._response.poles
        sizes = np.log(np.abs(poles))
        # Where many modes crowd, the neighbours' breaks serve each other.
        near = np.unique(np.round(np.log(around_poles(poles, 0.6)), 10))
        features = [np.log(x.breaks) for x in densities(self._system)]
        far = np.arange(sizes.min() - REACH, sizes.max() + REACH, _PANEL)
        breaks = np.unique(np.concatenate([far, near, *features]))
        return breaks[(breaks >= far[0]) & (breaks <= far[-1])]

    def _psd(self, omega: Array) -> Array:
        """One-sided, in rad/s, with a column for each output."""
        parts = np.array_split(omega, 1 + len(omega) * len(self._mean) // _AT_ONCE)
        return np.vstack([self._densities_at(x) for x in parts])

    def _densities_at(self, omega: Array) -> Array:
        outputs, motion = self._outputs, self._outputs.motion
        total = np.zeros((len(self._rows), len(omega)))
        for gain in self._gains[: motion.whites]:
            total += np.abs(self._response(omega, gain[:, None], self._rows)) ** 2 / np.pi
        for index, density in enumerate(densities(self._system)):
            own = signal_columns(self._system, index)
            signals = signal_transfers(self._system, index, omega) / outputs.frame.scales[own, None]
            drive = self._gains[motion.whites + index, :, None] + motion.drift[:, own] @ signals
            gains = self._response(omega, drive, self._rows) + outputs.slopes[:, own] @ signals
            total += 2 * density(omega) * np.abs(gains) ** 2
        return total.T

    def _listed(self, breaks: Array) -> tuple[Array, Array]:
        """The spectrum where it holds the variance, densely enough to be integrated."""
        omega = np.exp(subdivided(breaks, 8))
        psd = self._psd(omega)
        sums = np.cumsum(psd * np.gradient(omega)[:, None], axis=0)
        inside = np.flatnonzero(
            ((sums > _SHOWN * sums[-1]) & (sums < (1 - _SHOWN) * sums[-1])).any(axis=1)
        )
        kept = slice(max(inside[0] - 1, 0), inside[-1] + 3) if inside.size else slice(None)
        return omega[kept], psd[kept]
