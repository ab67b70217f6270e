"""The loaded rod against the formulas of Roozen (1989), by their numbers, misprints corrected."""

import runpy
from math import comb, factorial, prod

import numpy as np
import pytest
from models import built, example_path
from scipy import special, stats
from scipy.integrate import quad
from scipy.optimize import brentq

import fpgen as fp

EPS = 0.01


def close(expected, rel=1e-6):
    return pytest.approx(expected, rel=rel, abs=0)


def rod(k, k0, k1):
    """The model and its a0, a1, a2 (3.5b)."""
    m = built("stiff_rod").with_parameters(k=k, k0=k0, k1=k1)
    return m, k0**2 / 8, k1**2 / 16, 3 * k1**2 / 16 - k / 2


def integral(f, low, high):
    return quad(f, low, high, epsabs=0, epsrel=1e-11, limit=200)[0]


def test_3_5b_coefficients():
    m, a0, a1, a2 = rod(0.3, 0.7, 1.3)
    r = np.array([0.1, 0.5, 0.9])
    spread = m.diffusion(r**2) / (4 * r**2)
    assert spread / 2 == close(EPS * (a0 + a1 * r**2), 1e-12)
    assert (m.drift(r**2) - spread) / (2 * r) == close(EPS * (a0 / r + a2 * r), 1e-12)


@pytest.mark.parametrize("r", [0, 0.3, 0.95])
@pytest.mark.parametrize(("k", "k0"), [(0.1, 0.5), (2.0, 0.5), (0.1, 0.003)])
def test_4_2_regular_mean(r, k, k0):
    m, a0, a1, a2 = rod(k, k0, 1)
    exact = integral(lambda s: ((a1 / a0 * s**2 + 1) ** (0.5 - a2 / 2 / a1) - 1) / s, r, 1)
    assert m.moments(1, r**2).mean == close(exact / EPS / (a1 - a2))
    assert (m.boundaries().low, m.boundaries().stable) == ("entrance", None)
    assert m.exit_probability(r**2).value == 1


def test_4_3_regular_mean_at_the_critical_damping():
    m, a0, a1, _ = rod(0.25, 0.5, 1)
    exact = integral(lambda s: np.log1p(a1 / a0 * s**2) / s, 0.2, 1) / (2 * EPS * a1)
    assert m.moments(1, 0.04).mean == close(exact)


@pytest.mark.parametrize("k", [0, 0.2, 0.25, 0.27, 0.5, 3])
def test_5_2_stability_and_exit_probability(k):
    m, _, a1, a2 = rod(k, 0, 1)
    ends, found = m.boundaries(), m.exit_probability(0.04)
    assert (ends.low, ends.high, ends.stable) == ("natural", "natural", a2 < a1)
    assert ends.lyapunov_exponent == pytest.approx(EPS * (a2 - a1), rel=1e-9, abs=1e-18)
    assert found.value == close(min(1, 0.2 ** (1 - a2 / a1)), 1e-5)
    assert abs(found.value - min(1, 0.2 ** (1 - a2 / a1))) <= found.error


@pytest.mark.parametrize("k", [0, 0.2])
def test_5_3_and_5_31_and_5_34_moments_and_cumulants(k):
    m, _, a1, a2 = rod(k, 0, 1)
    c, depth, orders = (a2 - a1) / (2 * a1), np.log(1 / 0.2), range(1, 5)
    found = m.moments(4, 0.04)
    assert found.mean == close(depth / (EPS * (a2 - a1)))

    def term(n, j):
        return factorial(2 * n - j - 1) / factorial(j - 1) / factorial(n - j) * (2 * c * depth) ** j

    raw = [sum(term(n, j + 1) for j in range(n)) / (4 * EPS * a1 * c**2) ** n for n in orders]
    assert (np.abs(found.values - raw) <= found.error).all()
    assert found.values == close(raw)
    odd = [prod(range(1, 2 * n - 2, 2)) / (2 * a1 * EPS) ** n / c ** (2 * n - 1) for n in orders]
    assert found.cumulants == close(np.array(odd) * depth, 1e-5)


def failure_5_15(r, t, c):
    far, drift = np.log(1 / r) / (2 * np.sqrt(t)), c * np.sqrt(t)
    return (special.erfc(far - drift) + r ** (-2 * c) * special.erfc(far + drift)) / 2


@pytest.mark.parametrize("k", [0, 0.2, 0.25, 0.5])
def test_5_15_and_5_29_curve_and_density(k):
    m, _, a1, a2 = rod(k, 0, 1)
    c, r, t = (a2 - a1) / (2 * a1), 0.2, np.array([0.02, 0.1, 0.5, 2, 8])
    found = m.reliability(t / (EPS * a1), r**2)
    assert (np.abs(found.failure - failure_5_15(r, t, c)) <= found.error).all()
    assert found.failure == close(failure_5_15(r, t, c), 1e-3)
    assert found.error.max() <= 1e-6
    shape = np.log(1 / r) / (2 * np.sqrt(np.pi)) * r**-c * t**-1.5
    density = shape * np.exp(-(c**2) * t - np.log(r) ** 2 / (4 * t))
    assert found.density[1:] == close(EPS * a1 * density[1:], 1e-5)
    assert m.decay_rate().value == close(EPS * a1 * c**2)


def test_5_17_and_8_2_a_random_start():
    m, _, a1, a2 = rod(0, 0, 1)
    start = stats.beta(0.5, 1)  # H = r^2 for a uniform r
    exact = integral(lambda r: failure_5_15(r, 0.5, 1), 0, 1)
    assert m.reliability(0.5 / (EPS * a1), start).failure[0] == pytest.approx(exact, abs=1e-6)
    assert m.moments(1, start).mean == close(1 / (EPS * (a2 - a1)))


def test_5_32_transform_and_quantiles():
    m, _, a1, a2 = rod(0.1, 0, 1)
    s = np.array([0, 1e-4, 1e-3, 0.05])
    power = (a1 - a2 + np.sqrt((a2 - a1) ** 2 + 4 * a1 * s / EPS)) / (2 * a1)
    assert m.laplace_transform(s, 0.04).values == close(0.2**power, 1e-5)
    found, c = m.quantiles([1e-6, 0.5, 0.99], 0.04), (a2 - a1) / (2 * a1)
    for level, time, error in zip(found.probabilities, found.times, found.error, strict=True):
        exact = brentq(lambda t, p=level: failure_5_15(0.2, t, c) - p, 1e-3, 1e3, xtol=1e-14)
        assert abs(time - exact / (EPS * a1)) <= error <= 1e-4 * time


def survivors_5_47(r, t, c, start=0.2):
    images = np.exp(-(np.log(r / start) ** 2) / (4 * t)) - np.exp(
        -(np.log(r * start) ** 2) / (4 * t)
    )
    return (r / start) ** c / r * np.exp(-(c**2) * t) / (2 * np.sqrt(np.pi * t)) * images


def test_5_47_and_5_49_survivors_and_their_intervals():
    m, _, a1, _ = rod(0, 0, 1)
    t, r = np.array([0.01, 0.2, 1.0]), np.linspace(0.02, 0.98, 25)
    found = m.forward(t / (EPS * a1), 0.04, points=r**2)
    exact = survivors_5_47(r, t[:, None], 1) / (2 * r)
    assert found.density == pytest.approx(exact, rel=1e-5, abs=1e-7)
    assert (np.abs(found.density - exact) <= found.error + 1e-12).all()
    whole = m.forward(t / (EPS * a1), 0.04)
    assert whole.density @ whole.weights == pytest.approx(1 - failure_5_15(0.2, t, 1), abs=1e-7)
    low, high = np.sqrt(whole.interval(0.9)[0])
    assert integral(lambda x: survivors_5_47(x, 0.01, 1), low, high) == close(0.9, 1e-5)
    assert survivors_5_47(low, 0.01, 1) / low == close(survivors_5_47(high, 0.01, 1) / high, 1e-4)


@pytest.mark.parametrize("k", [0.3, 0.5, 3])
def test_5_52_conditional_mean_of_the_stable_rod(k):
    m, _, a1, a2 = rod(k, 0, 1)
    plain = m.moments(2, 0.04)
    assert plain.mean == plain.std == np.inf
    assert "not certain" in plain.notes[0]
    assert m.moments(1, 0.04, conditional=True).mean == close(np.log(5) / (EPS * (a1 - a2)))
    assert m.quantiles([0.99], 0.04).times[0] == np.inf


def test_at_the_critical_damping_failure_is_certain_but_its_mean_time_infinite():
    m = rod(0.25, 0, 1)[0]
    assert (m.exit_probability(0.04).value, m.moments(1, 0.04).mean) == (1, np.inf)


def test_a_vertically_loaded_rod_stays_at_rest():
    m = rod(0, 0, 1)[0]
    assert m.reliability([1e9]).reliability[0] == 1
    assert (m.exit_probability().value, m.moments().mean) == (0, np.inf)
    with pytest.raises(fp.SolveError, match="no stationary density"):
        m.stationary()


def test_6_2_horizontal_mean():
    m, a0, _, a2 = rod(0.8, 1, 0)
    exact = integral(lambda s: -np.expm1(-a2 / (2 * a0) * s**2) / s, 0.3, 1) / (EPS * a2)
    assert m.moments(1, 0.09).mean == close(exact)


@pytest.mark.parametrize("r", [0, 0.6])
def test_6_4_and_6_6_and_6_12_undamped_curve_density_and_transform(r):
    m, a0, _, _ = rod(0, 1, 0)
    roots, t = special.jn_zeros(0, 200), np.array([0.3, 1, 3, 20])
    modes = special.j0(roots * r) / special.j1(roots) * np.exp(-a0 * roots**2 * t[:, None])
    found = m.reliability(t / EPS, r**2)
    assert found.failure == close(1 - 2 * modes @ (1 / roots), 1e-5)
    assert found.density == close(2 * EPS * a0 * modes @ roots, 1e-5)
    assert m.decay_rate().value == close(EPS * a0 * roots[0] ** 2)
    assert m.reliability(3e4).hazard[0] == close(EPS * a0 * roots[0] ** 2)
    root = np.sqrt(np.array([1e-3, 0.1]) / (EPS * a0))
    transform = m.laplace_transform([1e-3, 0.1], r**2)
    assert transform.values == close(special.i0(root * r) / special.i0(root))


def test_6_16_to_6_18_cumulants():
    m, a0, _, _ = rod(0, 1, 0)
    n = np.arange(1, 6)
    system = [[(-4) ** i * factorial(i) * i * comb(j, i) ** 2 for i in n.tolist()] for j in n]
    beta = np.linalg.solve(system, -n)
    assert beta[:3] == close([1 / 4, 1 / 32, 1 / 96], 1e-12)
    assert m.moments(5, 0.25).cumulants == close(beta / (EPS * a0) ** n * (1 - 0.25**n))


@pytest.mark.parametrize("a0", [0, 0.01])
def test_8_1_a_load_that_is_nearly_vertical(a0):
    radii = np.linspace(0.01, 0.99, 8)
    means = rod(0, np.sqrt(8 * a0), 4)[0].moments_map(points=radii**2).values[0]
    assert EPS * means == close(np.log((1 + a0) / (radii**2 + a0)) / 4, 1e-5)


def test_8_3_to_8_5_wear():
    """Without damping dH = EPS/2 dt + noise, so the time spent alive is 2 (E[H] - H0) / EPS."""
    m = rod(0, 1, 0)[0]
    lived = m.wear(1, [100, 1e5], 0.25)
    assert lived.wear[1] == close(2 * 0.75 / EPS)
    assert lived.wear[0] == close(integral(lambda t: m.reliability(t, 0.25).reliability[0], 0, 100))
    # Green's function from rest gives the time spent above H = 0.3.
    above = integral(lambda h: -2 * np.log(h) / EPS, 0.3, 1)
    assert m.wear(lambda h: h > 0.3, 1e5).wear[0] == close(above)
    aged = m.wear(fp.H * fp.t, [50, 100], limit=1500.0)
    assert aged.wear == close(aged.times * m.wear(lambda h: h, [50, 100]).wear)
    assert m.wear(fp.H * fp.t, aged.time).wear[0] == close(1500)
    assert m.wear(1, limit=201).time == np.inf


@pytest.mark.parametrize("case", ["7.1", "7.2", "7.3"])
def test_section_7_in_physical_units(case):
    physical = fp.build(runpy.run_path(str(example_path("stiff_rod")))["physical"])
    angles = {"7.1": {}, "7.2": {"phi_d": 0, "phi_s": 0}, "7.3": {"phi_s": np.pi / 2}}[case]
    m = physical.with_parameters(angles, alpha=0, gamma=2, P_s=40 if case == "7.3" else 400)
    x, r = m.parameters, 3.0
    mass = x["m"] * x["arm"] ** 2 / x["length"] ** 2
    mu = x["mu"] - x["P_d"] / x["length"] * np.cos(x["phi_d"])
    cos, sin = np.cos(x["phi_s"]), np.sin(x["phi_s"])
    scale = 8 * x["gamma"] * mass * mu * x["length"] ** 2 / x["P_s"] ** 2
    offset = 2 * (x["P_d"] * np.sin(x["phi_d"]) * cos + x["length"] * mu * sin) ** 2
    ratio = (mu * x["R"] ** 2 * cos**2 + offset) / (mu * r**2 * cos**2 + offset)
    exact = {
        "7.1": scale / cos**2 * np.log(ratio) / 2,
        "7.2": scale * np.log(x["R"] / r),
        "7.3": (x["R"] ** 2 - r**2) * 2 * x["gamma"] * mass / x["P_s"] ** 2,
    }
    assert m.moments(1, r**2).mean == close(exact[case])
