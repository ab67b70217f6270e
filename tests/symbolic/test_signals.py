"""Coloured noises in functions, differentiated, delayed and in `safe`."""

from functools import cache

import numpy as np
import pytest
import sympy as sp
from scipy.integrate import quad
from scipy.signal import fftconvolve

import fpgen as fp

t, b, delay, w = *sp.symbols("t b delay"), fp.frequency
x, u, zs, zu, r = (sp.Function(name)(t) for name in ("x", "u", "zs", "zu", "r"))
v = x.diff(t)
FIRST_ORDER = fp.ColoredNoise(psd=1 / (1 + w**2), convention="two-sided rad/s")


def test_a_pile_under_morison_loading():
    sea, w0 = fp.spectra.jonswap(height=8, period=12), 2 * np.pi / 4
    flow = fp.ColoredNoise(
        psd=sea.psd * w**2 * sp.exp(-10 * w**2 / 9.81), convention=sea.convention
    )
    pile = x.diff(t, 2) + 0.04 * w0 * v + w0**2 * x
    load = 0.1 * u.diff(t) + 0.05 * (u - v) * abs(u - v)
    m = fp.build(fp.Model.from_equations([pile - load], noise=flow, safe=abs(x) < 0.4))
    found = m.simulate(1800, paths=3000, seed=1)
    assert found.failure[0] == pytest.approx(0.251, abs=2.5 * np.hypot(0.006, found.error[0]))
    with pytest.raises(fp.DerivationError, match="signal u"):
        m.reliability(1800)


STRUT = 1500 * (zs - zu).diff(t) + 2e4 * (zs - zu)
BODY, WHEEL = 300 * zs.diff(t, 2) + STRUT, 40 * zu.diff(t, 2) - STRUT + 1.8e5 * (zu - r)


@cache
def car(safe, equations=(BODY, WHEEL)):
    outputs = {"comfort": zs.diff(t, 2), "tyre": 1.8e5 * (zu - r), "travel": zs - zu}
    road = fp.spectra.road_height("C", speed=20)
    return fp.build(
        fp.Model.from_equations(list(equations), noise=road, safe=safe, outputs=outputs)
    )


@pytest.mark.parametrize(
    ("safe", "right", "error"),
    [(abs(zs - zu) < 0.05, 1.4e-3, 0.13e-3), (1.8e5 * (zu - r) < 340 * 9.81, 4.44e-3, 0.1e-3)],
    ids=["travel", "lift-off"],
)
def test_a_quarter_car_on_a_steady_road(safe, right, error):
    """Travel is from records of the road. Lift-off is broad-band, so Rice's formula is close."""
    m = car(safe)
    exact = m.failure_probability(10, start="steady", cov=0.03, seed=1)
    assert exact.method == "domain-decomposition"
    assert exact.probability == pytest.approx(right, abs=2 * np.hypot(error, exact.error))
    counted = m.simulate(10, "steady", paths=20_000, seed=2)
    assert counted.failure[0] == pytest.approx(exact.probability, abs=3 * counted.error[0])


def test_a_road_that_starts_as_a_kerb_is_pointed_out():
    m = car(abs(zs - zu) < 0.05)
    rare, counted = m.failure_probability(10, seed=1), m.simulate(10, paths=10_000, seed=1)
    assert rare.probability == pytest.approx(5.7e-3, rel=0.15)
    assert all("full strength" in str(result.notes) for result in (rare, counted))
    assert "full strength" not in str(m.failure_probability(10, start="steady", seed=1).notes)


def test_tyre_damping_and_a_delayed_road_against_their_transfer_functions():
    body = BODY + 1e3 * (zs - r.subs(t, t - 0.13)) + 300 * (zs - r.subs(t, t - 0.13)).diff(t)
    m = car(abs(zs.diff(t, 2)) < 5, (body, WHEEL + 100 * (zu - r).diff(t)))

    def squares(f):
        s = 2j * np.pi * f
        strut, tyre, rear = 1500 * s + 2e4, 1.8e5 + 100 * s, 1e3 + 300 * s
        matrix = [[300 * s**2 + strut + rear, -strut], [-strut, 40 * s**2 + strut + tyre]]
        body, wheel = np.linalg.solve(matrix, [rear * np.exp(-0.13 * s), tyre])
        return np.abs([s**2 * body, 1.8e5 * (wheel - 1), body - wheel]) ** 2 * 256e-8 * 20 / f**2

    right = np.sqrt(
        [quad(lambda f, k=k: squares(f)[k], 0.22, 56.6, limit=400)[0] for k in range(3)]
    )
    assert m.response().std[2:] == pytest.approx(right, rel=1e-6)
    filtered = m.response([8.0])
    assert (np.abs(filtered.std[0, 2:] - right) < filtered.error[0, 2:]).all()
    paths = m.sample_paths(20, "steady", paths=40, seed=1)
    found = [np.nanstd(paths[name]) for name in ("comfort", "tyre", "travel")]
    assert found == pytest.approx(right, rel=0.03)
    assert m.simulate(1, "steady", paths=100, seed=1).barriers == ("zs'' = -5", "zs'' = 5")


@pytest.mark.parametrize(
    "spectrum", [fp.spectra.davenport, fp.spectra.kaimal, fp.spectra.von_karman]
)
def test_a_wind_spectrum_holds_its_variance(spectrum):
    density = sp.lambdify(w, spectrum(std=3, speed=25, length=300).psd)
    assert quad(lambda x: density(np.exp(x)) * np.exp(x), -30, 40, limit=200)[0] == pytest.approx(
        9, rel=1e-3
    )


def test_the_drag_of_a_gusty_wind_has_its_mean_and_its_spectrum():
    gusts = fp.spectra.kaimal(std=5, speed=20, length=100)
    tower = x.diff(t, 2) + 0.2 * v + 4 * x - (20 + u) ** 2 / 100
    found = fp.build(fp.Model.from_equations([tower], noise=gusts, outputs={"gust": u})).response(
        seed=1
    )
    assert found.mean[0] == pytest.approx((20**2 + 5**2) / 400, abs=3 * found.error[0])
    assert found.std[1] == pytest.approx(5, abs=3 * found.error[1])
    # The square adds twice the spectrum's convolution with itself (Isserlis).
    omega = 0.002 * np.arange(-(2**17), 2**17)
    density = 25 * 20 / (1 + 30 * np.abs(omega) / (2 * np.pi)) ** (5 / 3) / (4 * np.pi)
    force = 40**2 * density + 2 * 0.002 * fftconvolve(density, density, "same")
    variance = 0.002 * (force / 1e4 / np.abs(4 - omega**2 + 0.2j * omega) ** 2).sum()
    assert found.std[0] == pytest.approx(np.sqrt(variance), abs=3 * found.error[0])


def test_the_slope_of_a_rough_noise_is_a_force_and_no_more():
    m = fp.build(
        fp.Model.from_equations([x.diff(t, 2) + 0.3 * v + 4 * x - u.diff(t)], noise=FIRST_ORDER)
    )
    variance = quad(
        lambda o: 2 * o**2 / (1 + o**2) / abs(4 - o**2 + 0.3j * o) ** 2, 0, np.inf, limit=200
    )[0]
    assert m.response().std[0] ** 2 == pytest.approx(variance, rel=1e-6)
    assert m.sample_paths(400, "steady", paths=100, seed=1)["x"].var() == pytest.approx(
        variance, rel=0.04
    )


@pytest.mark.parametrize(
    ("load", "noise", "safe", "reason"),
    [
        (u.diff(t) ** 2, FIRST_ORDER, None, "u' has no meaning in safe, an output or a nonlinear"),
        (u.diff(t), fp.spectra.kaimal(std=1, speed=9, length=90), None, "even as a force"),
        (u, FIRST_ORDER, u.diff(t) < 1, "variance is infinite"),
        (u**2, None, None, "White noise must enter linearly"),
        (u.diff(t), None, None, "u is a white noise"),
        (u.subs(t, t - 1), None, None, "u is a white noise"),
        (u, None, x.diff(t, 2) < 1, "such as an acceleration"),
        (u + u.subs(t, t + 1), FIRST_ORDER, None, "ahead of time"),
        (u + x.subs(t, t - 1), FIRST_ORDER, None, "only a noise may be delayed"),
        (u.subs(t, 2 * t), FIRST_ORDER, None, "constant delay"),
    ],
)
def test_what_has_no_meaning_is_refused(load, noise, safe, reason):
    noise = noise or fp.WhiteNoise(intensity=[1])
    with pytest.raises(fp.ModelError, match=reason):
        fp.Model.from_equations([x.diff(t, 2) + v + x - load], noise=noise, safe=safe)


def test_a_delay_is_a_parameter_and_a_long_one_warns():
    sea = fp.ColoredNoise(psd=1 / (1 + w**4), convention="two-sided rad/s")
    equation = x.diff(t, 2) + 0.1 * v + x - u - u.subs(t, t - delay)
    m = fp.build(fp.Model.from_equations([equation], noise=sea, safe=x < 40, parameters={delay: 3}))
    for value in (0, 3, 9):
        own = m.with_parameters(delay=value)
        assert own.response([200]).std[0] == pytest.approx(own.response().std, rel=2e-3)
    with pytest.warns(fp.ValidityWarning, match="delay spans too many periods"):
        m.with_parameters(delay=62).simulate(10, paths=10, seed=1)
    with pytest.raises(fp.ModelError, match="must not be negative"):
        m.with_parameters(delay=-1).simulate(10, paths=10, seed=1)
