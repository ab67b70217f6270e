"""Fits a uniformly modulated process, `envelope(t) * noise(t)`, to one history of zero mean."""

from typing import NamedTuple

import numpy as np
from scipy.ndimage import gaussian_filter1d
from scipy.optimize import least_squares

from fpgen.runtime.support import Array

_ENERGY_LEVELS = (0.005, 0.05, 0.2, 0.5, 0.8, 0.95, 0.995)  # where the envelope has corners
_DURATION_LEVELS = (0.05, 0.95)
_EVEN_PIECES = 8
_FIT_POINTS = 4000
_MOST_CHANCE_DEVIATION = 2.0  # Kolmogorov's statistic, which chance exceeds once in 1500 records
_MOST_DEVIATION = 0.25
_LINES_PER_BAND = 40
_RELATIVE_WIDTHS = (0.02, 0.15)
_ROWS_PER_WIDTH = 4


class Modulation(NamedTuple):
    """An envelope of straight lines between corners."""

    times: Array
    heights: Array
    stationary: bool = False

    @property
    def duration(self) -> float:
        """The integral of its square."""
        low, high = self.heights[:-1], self.heights[1:]
        return float(np.diff(self.times) @ (low**2 + low * high + high**2) / 3)


def fit_envelope(values: Array, dt: float) -> Modulation:
    """Least squares on the growth of the energy with time (Husid's curve)."""
    length = len(values) * dt
    energy = np.append(0, np.cumsum(values**2)) / (values**2).sum()
    shares = np.linspace(0, 1, len(energy))  # of the length
    if _is_stationary(values, np.abs(energy - shares).max()):
        return Modulation(np.array([0, length]), np.ones(2), stationary=True)
    corners = _corners(shares[np.searchsorted(energy, _ENERGY_LEVELS)])
    # Every piece has as many points, so a short burst in a long record is fitted as closely.
    grid = np.interp(np.linspace(0, len(corners) - 1, _FIT_POINTS), range(len(corners)), corners)
    middles, target = (grid[1:] + grid[:-1]) / 2, np.interp(grid[1:], shares, energy)
    # Errors count the more at both ends, and most where the significant duration is measured.
    weights = 1 / np.sqrt(target * (1 - target) + 1e-3)
    weights[np.searchsorted(target, _DURATION_LEVELS)] *= _FIT_POINTS / 20
    local = np.sqrt(np.diff(np.interp(corners, shares, energy)).clip(0) / np.diff(corners))
    guess = np.sqrt(np.append(local, 0) * np.append(local[0], local))

    def misfits(free: Array) -> Array:
        heights = np.interp(middles, corners, np.append(free, 0))
        fitted = np.cumsum(heights**2 * np.diff(grid))
        # The pull towards the local level keeps the heights from zigzagging.
        misfit = np.append(weights * (fitted - target), _FIT_POINTS * (fitted[-1] - 1))
        return np.append(misfit, (free - guess[:-1]) / (guess[:-1] + guess.max() / 50) / 2)

    heights = np.append(least_squares(misfits, guess[:-1] + 1e-3, bounds=(0, np.inf)).x, 0)
    times = np.array([float(f"{x:.9g}") for x in corners * length])
    return Modulation(times, np.round(heights / heights.max(), 4))


def _corners(of_energy: Array) -> Array:
    """Even corners are added where those of the energy leave long gaps, as between two bursts."""
    own = np.union1d(of_energy, [0, 1])
    even = np.linspace(0, 1, _EVEN_PIECES + 1)
    distances = np.abs(even[:, None] - own).min(axis=1)
    # A burst that starts or ends abruptly needs a foot close beside it.
    feet = np.clip(2 * of_energy[[0, -1]] - of_energy[[1, -2]], 0, 1)
    return np.unique(np.round([*own, *feet, *even[distances > 0.5 / _EVEN_PIECES]], 8))


def _is_stationary(values: Array, deviation: float) -> bool:
    """Whether the energy strays from even growth by no more than a Gaussian noise's would."""
    power = np.abs(np.fft.rfft(values / np.abs(values).max())) ** 2
    # The variance of the energy, in which each line's own scatter doubles its mean square.
    variance = (power**2).sum() / 2 / power.sum() ** 2
    return bool(deviation < min(_MOST_CHANCE_DEVIATION * np.sqrt(variance), _MOST_DEVIATION))


def periodogram(values: Array, dt: float, duration: float) -> tuple[Array, Array]:
    """Frequencies in Hz, and one-sided densities of the energy spread over `duration`."""
    count = 4 * len(values)  # padded, so that every band holds several lines
    return np.fft.rfftfreq(count, dt), 2 * np.abs(dt * np.fft.rfft(values, count)) ** 2 / duration


def smoothed_spectrum(values: Array, dt: float, duration: float) -> tuple[Array, Array]:
    """The periodogram under a Gaussian window, with its variance kept.

    The window's width is a share of the frequency, which is the smaller the longer the record.
    """
    frequencies, densities = periodogram(values, dt, duration)
    median = frequencies[np.searchsorted(np.cumsum(densities), densities.sum() / 2)]
    lines = max(median * duration, 1) * np.sqrt(4 * np.pi)
    relative = np.clip(_LINES_PER_BAND / lines, *_RELATIVE_WIDTHS)
    least_width = 1 / (len(values) * dt)
    # On this axis the window has one width everywhere.
    warped = np.arcsinh(relative * frequencies / least_width) / relative
    bins = np.rint(_ROWS_PER_WIDTH * warped).astype(int)
    counts = np.bincount(bins)
    sums, weights = (
        gaussian_filter1d(x.astype(float), _ROWS_PER_WIDTH, mode="constant")
        for x in (np.bincount(bins, densities), counts)
    )
    rows = np.sinh(np.arange(len(counts)) / _ROWS_PER_WIDTH * relative) * least_width / relative
    rows[-1], smooth = frequencies[-1], sums / weights
    variance = np.diff(rows) @ (smooth[1:] + smooth[:-1]) / 2
    return rows, smooth * ((values**2).sum() * dt / duration / variance)
