"""Samples of the audit's noises, with a row for each step and a column for each path."""

from collections.abc import Callable
from functools import cache

import numpy as np
import sympy as sp
from audit_families import Colored, Values, White, omega
from numpy.typing import NDArray
from scipy import fft

Samples = NDArray[np.float32]
Shape = tuple[int, int]
_LONGEST_MEMORY = 300.0  # of a smooth spectrum: the FFT's period exceeds the horizon by this


def white(
    noise: White, values: Values, shape: Shape, dt: float, random: np.random.Generator
) -> tuple[Samples, Samples]:
    """The noise's mean over each step, and its intensity over that of the first grade."""
    steps, paths = shape
    normals = random.standard_normal(shape, np.float32)
    if noise.rates is None:
        level = np.float32(np.sqrt(float(noise.intensity.subs(values)) / dt))
        return normals * level, np.ones(1, np.float32)
    levels = np.sqrt([float(x.subs(values)) / dt for x in (noise.intensity, noise.other)])
    leaving = np.array([float(x.subs(values)) for x in noise.rates])
    grade = (random.random(paths) < leaving[0] / leaving.sum()).astype(int)
    jumps = np.zeros(shape, np.int8)
    jumps[0], clock = grade, np.zeros(paths)
    while (running := (clock := clock + random.exponential(1 / leaving[grade])) < steps * dt).any():
        jumps[(clock[running] / dt).astype(int), running] ^= 1
        grade = 1 - grade
    level = levels.astype(np.float32)[np.bitwise_xor.accumulate(jumps)]
    return normals * level, (level / np.float32(levels[0])) ** 2


def _lines(
    powers: NDArray[np.float64], records: int, random: np.random.Generator
) -> NDArray[np.complex64]:
    """Random Fourier coefficients, from the two-sided power of each line."""
    sizes = np.sqrt(powers / 2).astype(np.float32)
    sizes[0] *= np.sqrt(2)  # the mean has no imaginary part
    return random.standard_normal((records, 2 * len(sizes)), np.float32).view(np.complex64) * sizes


def separate_records(
    noise: Colored, values: Values, shape: Shape, dt: float, random: np.random.Generator
) -> Samples:
    """Independent paths of a noise whose spectrum is smooth."""
    steps, paths = shape
    length = fft.next_fast_len(steps + int(_LONGEST_MEMORY / dt), real=True)
    spacing = 2 * np.pi / (length * dt)
    # Nothing responds to the upper three quarters of the band.
    frequencies = np.maximum(np.arange(length // 8), 1e-3) * spacing
    powers = density_function(noise.density.subs(values))(frequencies) * spacing
    return fft.irfft(_lines(powers, paths, random), length, norm="forward")[:, :steps].T


@cache
def density_function(expression: sp.Expr) -> Callable[[NDArray[np.float64]], NDArray[np.float64]]:
    return sp.lambdify(omega, expression)


class CutRecord:
    """Paths that are consecutive pieces of one periodic record.

    Its lines are so close that each piece has the noise's law, however narrow a peak or long a
    memory. The pieces of one record are not independent, so errors must come from several records.
    """

    def __init__(self, shape: Shape, dt: float) -> None:
        self._shape = shape
        self._length = fft.next_fast_len(shape[0] * shape[1], real=True)
        self.spacing = 2 * np.pi / (self._length * dt)
        self.count = self._length // 4  # of lines: a doubled step still resolves them

    def __call__(
        self, bands: NDArray[np.float64], tail: float, slope: bool, random: np.random.Generator
    ) -> list[Samples]:
        """The noise, and its derivative if `slope`.

        The `tail` above the `bands` goes to the highest lines. Nothing responds to those, but the
        noise's square keeps its mean.
        """
        steps, paths = self._shape
        powers, highest = bands.copy(), self.count // 4
        powers[-highest:] += tail / highest
        lines = [_lines(powers, 1, random)[0]]
        if slope:
            lines.append(
                lines[0] * (1j * self.spacing * np.arange(self.count)).astype(np.complex64)
            )
        records = (fft.irfft(x, self._length, norm="forward") for x in lines)
        return [record[: steps * paths].reshape(paths, steps).T for record in records]
