"""A crossing rate at one time does not depend on the others, and lies within its error."""

from functools import cache

import numpy as np
import pytest
import sympy as sp
from oscillators import assert_within, f, oscillator, spectrum, t, u, under_white_noise, x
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


def test_long_after_a_short_pulse():
    """The motion is then nearly one fixed shape, and seldom crosses its mean."""
    m = oscillator(fp.WhiteNoise(intensity=[1]), sp.exp(-(((t - 500) / 0.05) ** 2)) * u)
    found = m.with_parameters(zeta=0.001).response([3000])
    # By the convolution integrals of the pulse.
    assert_within(found.crossing_rate[0, 0], found.crossing_rate_error[0, 0], 0.00938, 1e-5, 0.5)


def test_outputs_that_are_far_from_gaussian():
    outputs = {"fourth": x**4, "drag": x * abs(x)}
    m = oscillator(fp.WhiteNoise(intensity=[0.2]), outputs=outputs)
    # Rice's rates for a unit deviation, at the levels of x where an output is at its mean.
    right = np.array([1, 2 * np.exp(-(3**0.5) / 2), 1]) / (2 * np.pi)
    for times in ([100], None):
        found = m.response(times, seed=1, cov=0.03)
        assert_within(found.crossing_rate, found.crossing_rate_error, right, most_error=0.2)


def test_an_output_that_holds_the_load_needs_its_whole_band():
    m = oscillator(spectrum((1 + (f / 1.5) ** 4) ** -1.25), outputs={"relative": x - u})
    steady, late = m.response(), m.response([900])
    errors = late.crossing_rate_error[0]
    assert_within(late.crossing_rate[0], errors, steady.crossing_rate, most_error=0.01)
