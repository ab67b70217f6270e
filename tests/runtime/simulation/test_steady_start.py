"""The steady state, on models that show a plateau long before they reach it."""

from functools import cache

import numpy as np
import pytest
import sympy as sp
from oscillators import (
    K,
    assert_within,
    b,
    f,
    moments,
    oscillator,
    rice_bound,
    spectrum,
    t,
    u,
    under_white_noise,
    v,
    x,
    z,
)
from scipy.linalg import solve_continuous_lyapunov

import fpgen as fp
from fpgen.runtime.process.starts import Steady
from fpgen.runtime.responses import response

OMEGA = np.linspace(0, 30, 600_001)


@cache
def ringing():
    """Light damping, under a load far below the resonance."""
    return oscillator(spectrum(1 / (1 + (f / 0.6) ** 8))).with_parameters(w0=6, zeta=0.002, b=2.4)


def test_a_linear_model_starts_from_its_exact_law():
    bound = rice_bound(moments(OMEGA, 1 / (1 + (OMEGA / 0.6) ** 8), 6, 0.002), 2.4, 20)
    run = ringing().simulate([20], "steady", paths=20_000, seed=1)
    assert_within(run.failure[0], run.error[0], bound, 0.02 * bound)


def test_a_lead_in_outlasts_the_ringing_of_its_start():
    variances = moments(OMEGA, 1 / (1 + (OMEGA / 0.6) ** 8), 6, 0.002)
    found = ringing().with_parameters(eps=1e-6).response(seed=1, cov=0.02)
    assert_within(found.std[0], found.error[0], variances[0] ** 0.5)
    rate = np.sqrt(variances[1] / variances[0]) / (2 * np.pi)
    assert_within(found.crossing_rate[0], found.crossing_rate_error[0], rate)


def test_splitting_reaches_the_tail_of_an_exact_start():
    m = under_white_noise().with_parameters(K=0.2, b=5)
    exact, split = (
        m.failure_probability(2, method, 0.1, start="steady", seed=1)
        for method in ("auto", "subset")
    )
    assert_within(split.probability, split.error, exact.probability, exact.error, 0.15)


@cache
def bilinear():
    rate = sp.Piecewise((0, (z >= 1) & (v > 0)), (0, (z <= -1) & (v < 0)), (v, True))
    model = fp.Model.from_equations(
        [sp.Eq(x.diff(t, 2) + 0.1 * v + 0.05 * x + 0.95 * z, u), sp.Eq(z.diff(t), rate)],
        noise=fp.WhiteNoise(intensity=[K]),
        parameters={K: 0.018},
    )
    return fp.build(model)


def test_the_plastic_drift_of_an_oscillator_that_seldom_yields():
    found = bilinear().response(seed=1, cov=0.02)
    # From a separate integrator, run to t = 6e5. The plateau is at 0.305.
    assert_within(found.std[0], found.error[0], 0.3815, 0.0048, 0.05)


def test_a_drift_too_slow_to_simulate_draws_a_warning():
    with pytest.warns(fp.ValidityWarning, match="slow drift"):
        bilinear().with_parameters(K=0.007).response(seed=1, cov=0.05)


@cache
def galloping():
    """The stationary density is `exp(-2 integral(damping dE) / K)`."""
    terms, energy = sp.symbols("a0:3"), (x**2 + v**2) / 2
    damping = sum(term * energy**power for power, term in enumerate(terms))
    model = fp.Model.from_equations(
        [sp.Eq(x.diff(t, 2) + damping * v + x, u)],
        noise=fp.WhiteNoise(intensity=[K]),
        parameters={K: 0.002, **dict(zip(terms, [0.04, -0.05, 0.01], strict=True))},
    )
    return fp.build(model)


def test_a_limit_cycle_beyond_a_damped_range_draws_a_warning():
    with pytest.warns(fp.ValidityWarning, match="another lasting motion"):
        galloping().response(seed=1, cov=0.05)


@pytest.mark.parametrize("intensity", [1e-6, 1e-12])
def test_a_limit_cycle_grows_out_of_a_weak_noise(intensity):
    found = galloping().with_parameters(a0=-0.1, a1=0.1, a2=0, K=intensity).response(seed=1)
    assert_within(found.std[0], found.error[0], 1, 1e-3)


@pytest.mark.parametrize("intensity", [0.004, 0.016])
def test_a_pendulum_has_one_well(intensity):
    model = fp.Model.from_equations(
        [sp.Eq(x.diff(t, 2) + 0.1 * v + sp.sin(x), u)],
        noise=fp.WhiteNoise(intensity=[K]),
        parameters={K: 1},
    )
    found = fp.build(model).with_parameters(K=intensity).response(seed=1, cov=0.01)
    angles = np.linspace(-np.pi, np.pi, 2001)
    density = np.exp(0.2 / intensity * (np.cos(angles) - 1))
    assert_within(found.std[0], found.error[0], np.sqrt(density @ angles**2 / density.sum()))


def test_a_trend_along_the_records_lengthens_the_lead_in(monkeypatch):
    monkeypatch.setattr(response, "steady_start", lambda *_: Steady(1.0, 1.0, 5.0))
    found = (
        under_white_noise().with_parameters(zeta=0.005, K=0.02, eps=1e-9).response(seed=1, cov=0.02)
    )
    assert_within(found.std[0], found.error[0], 1)


@cache
def two_wells():
    model = fp.Model.from_equations(
        [sp.Eq(x.diff(t, 2) + 0.2 * v - x + x**3, u)],
        noise=fp.WhiteNoise(intensity=[K]),
        safe=abs(x) < 2,
        parameters={K: 0.02},
    )
    return fp.build(model)


@pytest.mark.parametrize("height", [3, 7])
def test_paths_settle_in_both_wells(height):
    places = np.linspace(-3, 3, 6001)
    density = np.exp(-height * (places**4 - 2 * places**2))
    found = two_wells().with_parameters(K=0.1 / height).response(seed=1, cov=0.02)
    assert_within(found.std[0], found.error[0], np.sqrt(density @ places**2 / density.sum()))
    assert abs(found.mean[0]) < 3.5 * found.error[0]


@pytest.mark.parametrize("height", [12, 40])
def test_wells_that_do_not_mix_draw_a_warning(height):
    m = two_wells().with_parameters(K=0.1 / height)
    with pytest.warns(fp.ValidityWarning, match="another well"):
        m.response(seed=1, cov=0.05)
    with pytest.warns(fp.ValidityWarning, match="another well"):
        m.simulate(1, "steady", paths=100, seed=1)


@pytest.mark.parametrize(("damping", "right"), [(0.004, 0.2309), (0.006, 0.0856)])
def test_a_chimney_in_lock_in_has_a_steady_state(damping, right):
    """The values are from the stationary density of the averaged amplitude."""
    natural, structural = 2 * np.pi * 0.7, sp.Symbol("structural")
    lift = 0.02**2 / (np.sqrt(np.pi) * 0.15 * 0.7) * sp.exp(-(((1 - f / 0.7) / 0.15) ** 2))
    ratio = structural - 0.006 * (1 - 2 * v**2 / (3 * natural**2 * 0.16))
    model = fp.Model.from_equations(
        [sp.Eq(x.diff(t, 2) + 2 * natural * ratio * v + natural**2 * x, u)],
        noise=fp.ColoredNoise(psd=lift, convention="one-sided Hz"),
        parameters={structural: 0.004},
    )
    found = fp.build(model).with_parameters(structural=damping).response(seed=1, cov=0.02)
    assert_within(found.std[0], found.error[0], right, 0.002 * right)


@cache
def with_a_branch():
    stiff, leak = sp.symbols("stiff leak")
    model = fp.Model.from_equations(
        [sp.Eq(x.diff(t, 2) + 0.05 * v + x + z, u), sp.Eq(z.diff(t) + leak * z, stiff * v)],
        noise=fp.WhiteNoise(intensity=[1]),
        safe=abs(x) < b,
        parameters={stiff: 0.3e6, leak: 1e6, b: 8},
    )
    return fp.build(model)


def test_a_stiff_linear_model_has_a_steady_start():
    drift = np.array([[0, 1, 0], [-1, -0.05, -1], [0, 0.3e6, -1e6]])
    variances = solve_continuous_lyapunov(drift, -np.diag([0, 1, 0])).diagonal()
    found = with_a_branch().failure_probability(100, start="steady", seed=1)
    bound = rice_bound(variances, 8, 100)
    assert_within(found.probability, found.error, bound, 0.01 * bound)


def test_a_mode_that_neither_decays_nor_is_driven_does_no_harm():
    found = with_a_branch().with_parameters(stiff=3, leak=0).response()
    assert found.std == pytest.approx(np.sqrt(2.5) * np.array([1, 3]), rel=1e-6)


def test_a_deck_in_slow_gusts_has_a_steady_start():
    """Three modes, each under a table of its own with five decades."""
    length, mass, gain = 446, 6166, 1.25 * 20 * 2.76
    natural = 2 * np.pi * np.array([0.13, 0.44, 0.56])
    places, hertz = (np.arange(400) + 0.5) * length / 400, np.geomspace(1e-5, 5, 400)
    shapes = np.sin(np.outer(places, [1, 2, 3]) * np.pi / length) * length / 400
    gaps = np.abs(places[:, None] - places)
    tables = np.array([(shapes * (np.exp(-7 * n * gaps / 20) @ shapes)).sum(axis=0) for n in hertz])
    tables *= gain**2 * 4 * 2.8**2 * 17 / (1 + 6 * 17 * hertz[:, None]) ** (5 / 3)
    first, third = sp.symbols("q1 q3")
    model = fp.Model.from_matrices(
        M=[mass * length / 2] * 3,
        K=mass * length / 2 * natural**2,
        modal_damping=0.005 + gain / (2 * mass * natural),
        excitation=np.eye(3),
        noise=[
            fp.ColoredNoise(psd=(hertz, table), convention="one-sided Hz", interpolation="log-log")
            for table in tables.T
        ],
        safe=first - third < 0.313,
    )
    found = fp.build(model).failure_probability(600, start="steady", seed=1)
    # Rice's bound is 2.7e-3. From rest, the second 600 s add 2.3e-3.
    assert_within(found.probability, found.error, 2.3e-3, 1e-4)
