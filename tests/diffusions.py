"""Diffusions whose parameters span many textbook cases, and their closed forms."""

from functools import cache

import numpy as np
import sympy as sp
from scipy import stats

import fpgen as fp

x, y = sp.symbols("x y")
a0, a1, a3, kick, pole, b0, b1, b2, low, high = sp.symbols("a0 a1 a3 kick pole b0 b1 b2 low high")


@cache
def _built(kind):
    drift, safe, domain = a0 + a1 * x, x < high, None
    if kind == "half":
        drift, domain = drift + pole / x, {x: (0, sp.oo)}
    else:
        drift += a3 * x**3 + kick * sp.sign(x - 0.3)
        safe = safe & (x > low) if kind == "between" else safe
    diffusion = b0 + b1 * x + b2 * x**2
    used = (drift + diffusion).free_symbols | safe.free_symbols
    values = dict.fromkeys(sorted(used - {x}, key=str), 0) | {b0: 1, high: 1}
    values |= {low: -1} if kind == "between" else {}
    return fp.build(fp.Diffusion([x], [drift], [[diffusion]], safe, domain, values))


def line(**values):
    """Brownian motion by default, on the whole line, safe below `high`."""
    return _built("line").with_parameters(values)


def between(**values):
    """As `line`, safe between `low` and `high`."""
    return _built("between").with_parameters(values)


def half(**values):
    """On the half-line x > 0, with a term `pole / x` in the drift."""
    return _built("half").with_parameters(values)


def drifting_failure(t, drift, distance=1.0, diffusion=1.0):
    """Brownian motion with a drift towards a barrier: the inverse Gaussian law."""
    spread = np.sqrt(diffusion * np.asarray(t))
    image = 2 * drift * distance / diffusion + stats.norm.logcdf((-drift * t - distance) / spread)
    return stats.norm.cdf((drift * t - distance) / spread) + np.exp(image)


def assert_covered(found, exact, error, most):
    """The error covers the truth, whose own round-off aside, and is no more than `most`."""
    assert np.all(np.abs(found - exact) <= error + 1e-13 * np.abs(exact)), (found - exact, error)
    assert np.all(error <= most), error
