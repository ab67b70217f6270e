"""A crossing rate at one time does not depend on the others, and lies within its error."""

from functools import cache

import numpy as np
import pytest
import sympy as sp
from oscillators import assert_within, oscillator, t, u, under_white_noise
from scipy.integrate import solve_ivp

import fpgen as fp

rise = sp.Symbol("rise")


def rice(times, natural, damping, envelope=lambda _: 1.0):
    """The deviation and the rate under white noise, from the equations of the covariance."""

    def rates(time, c):
        xx, xv, vv = c
        loss, stiffness = 2 * damping * natural, natural**2
        power = (stiffness * envelope(time)) ** 2
        return 2 * xv, vv - stiffness * xx - loss * xv, power - 2 * (stiffness * xv + loss * vv)

    found = solve_ivp(
        rates, (0, max(times)), np.zeros(3), t_eval=times, rtol=1e-10, atol=1e-12, method="DOP853"
    )
    xx, xv, vv = found.y
    return np.sqrt(xx), np.sqrt(xx * vv - xv**2) / (2 * np.pi * xx)


def test_simulated_at_an_early_time():
    times = [0.2, 1, 100]
    m = under_white_noise().with_parameters(zeta=0.25, eps=1e-6)
    found = m.response(times, seed=1, cov=0.02)
    std, rate = rice(times, 1, 0.25)
    assert rate[0] == pytest.approx(0.710, abs=1e-3)
    assert_within(found.std[:, 0], found.error[:, 0], std)
    assert_within(found.crossing_rate[:, 0], found.crossing_rate_error[:, 0], rate)


def test_exact_at_any_time():
    m = under_white_noise().with_parameters(w0=10 * np.pi, zeta=0.02)
    found = m.response([1e-4, 0.3, 10800])
    assert found.crossing_rate[:, 0] == pytest.approx([*rice([1e-4, 0.3], 10 * np.pi, 0.02)[1], 5])
    assert (found.crossing_rate_error < 1e-3 * found.crossing_rate).all()


@cache
def enveloped():
    return oscillator(fp.WhiteNoise(intensity=[1]), (1 - sp.exp(-t / rise)) * u, {rise: 1})


def test_under_an_envelope_at_any_time():
    m = enveloped().with_parameters(w0=10 * np.pi, zeta=0.02)
    found = m.response([0.02, 0.3, 2, 10799, 10800])
    std, rate = rice([0.02, 0.3, 2, 40], 10 * np.pi, 0.02, lambda time: -np.expm1(-time))
    errors = found.error[:, 0], found.crossing_rate_error[:, 0]
    assert_within(found.std[:, 0], errors[0], np.append(std, std[-1]), 1e-8, 0.01)
    assert_within(found.crossing_rate[:, 0], errors[1], np.append(rate, rate[-1]), 1e-8, 0.01)
