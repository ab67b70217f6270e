"""One mass as an engineer types it, and Gaussian theory that shares no code with fpgen."""

from functools import cache

import numpy as np
import sympy as sp
from scipy.stats import norm

import fpgen as fp

t, w0, zeta, eps, b, K = sp.symbols("t w0 zeta eps b K")
x, z, u = (sp.Function(name)(t) for name in "xzu")
v, f = x.diff(t), fp.frequency


def spectrum(psd):
    return fp.ColoredNoise(psd=psd, convention="one-sided rad/s")


def oscillator(noise, load=u, values=(), **options):
    """`x'' + 2 zeta w0 x' + w0^2 (x + eps x^3) = w0^2 load`, safe while `abs(x) < b`."""
    motion = sp.Eq(x.diff(t, 2) + 2 * zeta * w0 * v + w0**2 * (x + eps * x**3), w0**2 * load)
    parameters = {w0: 1, zeta: 0.05, eps: 0, b: 3, **dict(values)}
    model = fp.Model.from_equations(
        [motion], noise=noise, safe=abs(x) < b, parameters=parameters, **options
    )
    return fp.build(model)


@cache
def under_white_noise():
    return oscillator(fp.WhiteNoise(intensity=[K]), values={K: 1})


def moments(omega, one_sided, natural, damping):
    """The variances of that oscillator's displacement and velocity, by the trapezoidal rule."""
    gain = natural**4 / ((natural**2 - omega**2) ** 2 + (2 * damping * natural * omega) ** 2)
    parts = [one_sided * gain * omega**order for order in (0, 2)]
    return [float(np.diff(omega) @ (y[1:] + y[:-1]) / 2) for y in parts]


def rice_bound(variances, limit, horizon):
    """On the chance that a steady Gaussian response is beyond either limit by the horizon."""
    index, rate = limit / variances[0] ** 0.5, np.sqrt(variances[1] / variances[0]) / np.pi
    return 2 * norm.sf(index) + horizon * rate * np.exp(-(index**2) / 2)


def assert_within(value, error, truth, truth_error=0.0, most_error=0.1):
    """Right within its errors, of which its own must be small enough to mean something."""
    assert np.all(np.abs(value - truth) <= 3.5 * np.hypot(error, truth_error)), (value, error)
    assert np.all(error <= most_error * np.abs(truth)), error
