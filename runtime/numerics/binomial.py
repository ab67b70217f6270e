"""The error of a share of independent trials: `sqrt(p (1 - p) / n)`, and Clopper-Pearson (1934)."""

import numpy as np
import scipy
from numpy.typing import NDArray

from ..support import Array


def binomial_interval(hits: NDArray[np.int64], trials: int) -> Array:
    """Exact 95 % intervals, one-sided where none or all were hits."""
    tail = np.where((hits == 0) | (hits == trials), 0.05, 0.025)
    low = scipy.special.betaincinv(np.maximum(hits, 1), trials - hits + 1, tail)
    high = scipy.special.betaincinv(hits + 1, np.maximum(trials - hits, 1), 1 - tail)
    return np.stack([np.where(hits == 0, 0, low), np.where(hits == trials, 1, high)], axis=-1)


def standard_error(hits: NDArray[np.int64] | Array, trials: int) -> Array:
    """The standard error of a share. With no hit, or no miss, it is that of a single one."""
    variance = np.maximum(hits, 1) / trials * (np.maximum(trials - hits, 1) / trials)
    return np.asarray(np.sqrt(variance / trials))
