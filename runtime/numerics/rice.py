"""Rice's upcrossing rate of a sum of oscillations with random phases and a Gaussian background.

The rate is `density(level) * mean rising speed there` (Rice 1944). Both come from Daniels's
saddlepoint approximation (1954), which keeps its relative accuracy far into the tail. An
oscillation of n masses is one coordinate of a point on a sphere in 2n dimensions, with the moment
generating function `0F1(; n; (s a)^2 / 4)`. For one mass that is Bessel's `I_0(s a)`.
"""

import numpy as np
import scipy

from ..support import Array

_NEWTON_STEPS = 6
# The mean height by which samples of a Brownian motion miss its peak, in standard deviations of a
# step (Siegmund 1985): -zeta(1/2) / sqrt(2 pi).
SIEGMUND = 0.5825971579390107
PLATEAU = np.sqrt(np.e / np.pi)  # the approximation over the truth, just above one sine's onset


def upcrossing_rate(
    amplitudes: Array,
    frequencies: Array,
    masses: Array,
    level: float,
    variance: float,
    speed: float,
) -> Array:
    """For each row of `amplitudes`, the rate at which the sum passes a positive level.

    `variance` is that of the background, which must be positive, and `speed` that of its rate.
    """
    a = np.maximum(amplitudes, 1e-9 * np.sqrt(variance))
    # The saddlepoint lies between its values for small and for large amplitudes.
    least = level / (variance + (a**2 / (2 * masses)).sum(axis=-1))
    gap, poles = level - a.sum(axis=-1), (masses - 0.5).sum()
    root = np.sqrt(gap**2 + 4 * variance * poles)
    s = np.maximum(
        np.where(gap > 0, (gap + root) / (2 * variance), 2 * poles / (root - gap)), least
    )
    for _ in range(_NEWTON_STEPS):
        _, mean, tilted = _tilted(s[..., None] * a, masses)
        excess = (a * mean).sum(axis=-1) + variance * s - level
        slope = (a**2 * tilted).sum(axis=-1) + variance
        s = np.maximum(s * np.exp(np.clip(-excess / (s * slope), -2, 2)), least)
    logs, mean, tilted = _tilted(s[..., None] * a, masses)
    exponent = logs.sum(axis=-1) - s * gap + variance * s**2 / 2
    speeds = (frequencies**2 * a * mean).sum(axis=-1) / s + speed
    return (
        np.exp(exponent) * np.sqrt(speeds / ((a**2 * tilted).sum(axis=-1) + variance)) / (2 * np.pi)
    )


def _tilted(x: Array, masses: Array) -> tuple[Array, Array, Array]:
    """Of a unit oscillation under the tilt x: its cumulant function less x, mean and variance."""
    if (masses == 1).all():
        lower, upper = scipy.special.i0e(x), scipy.special.i1e(x)
        logs = np.log(lower)
    else:
        lower, upper = scipy.special.ive(masses - 1, x), scipy.special.ive(masses, x)
        logs = np.log(lower) + scipy.special.gammaln(masses) - (masses - 1) * np.log(x / 2)
    mean = upper / lower
    # The exact variance cancels at a large tilt, where its leading term takes over.
    variance = np.where(x < 1e5, 1 - mean**2 - (2 * masses - 1) * mean / x, (masses - 0.5) / x**2)
    return logs, mean, variance
