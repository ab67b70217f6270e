"""Domain decomposition, Au and Beck's method and equivalent linearisation."""

import tracemalloc
from functools import cache

import numpy as np
import pytest
import sympy as sp
from models import built
from scipy.integrate import quad, solve_ivp
from scipy.linalg import expm, solve_continuous_lyapunov
from scipy.stats import multivariate_normal, norm

import fpgen as fp

LINEAR_METHODS = ["domain-decomposition", "au-beck"]
REN = 3.09e-3  # Ren and Xu's oscillator watched every 0.02, from a long run, good to 0.4 %
q, p = sp.symbols("q p")


def assert_met(result, expected):
    """Sampling reached its target, and is within three such errors of `expected`."""
    assert result.cov <= result.settings["cov"]
    assert result.probability == pytest.approx(expected, rel=3 * result.cov, abs=0)


@cache
def general():
    """One mass. Each parameter adds a feature to a linear oscillator with `abs(q) < b`."""
    b, v, h, shrink, fade, force, gain, drag, stop = sp.symbols(
        "b v h shrink fade F gain drag stop"
    )
    model = fp.Model(
        coordinates=[q],
        momenta=[p],
        hamiltonian=p**2 / 2 + 2 * q**2,
        damping_force=[p / 5 + drag * p**3 - force * sp.cos(fp.t) + stop * sp.Max(q - 2, 0)],
        excitation=[[sp.exp(-fade * fp.t), gain * q]],
        noise=fp.WhiteNoise(intensity=[1, 1]),
        safe=(h * sp.Abs(q) < b - shrink * fp.t) & (p**2 < v**2),
        parameters={b: 3, v: 100, h: 1} | dict.fromkeys([shrink, fade, force, gain, drag, stop], 0),
    )
    return fp.build(model)


@cache
def dragged():
    """Cubic damping, which has an averaged stationary density but no exact one."""
    c, drag, b = sp.symbols("c drag b")
    model = fp.Model(
        coordinates=[q],
        momenta=[p],
        hamiltonian=p**2 / 4 + q**2,
        damping_force=[c * p + drag * p**3],
        excitation=[[1]],
        noise=fp.WhiteNoise(intensity=[0.1]),
        safe=q < b,
        parameters={c: 0.05, drag: 0.01, b: 1.3},
    )
    return fp.build(model)


@pytest.mark.parametrize("method", LINEAR_METHODS)
def test_rens_oscillator_from_100_samples(method):
    m = built("linear_oscillator")
    options = {"cov": None, "samples": 100, "watch": 0.02}
    results = [m.failure_probability(20, method, seed=seed, **options) for seed in range(30)]
    assert {(r.samples, r.stopped_by, r.method) for r in results} == {(100, "samples", method)}
    ratios = np.array([r.probability for r in results]) / REN
    stated = np.mean([r.cov for r in results])
    assert stated < 0.125  # the paper has 10 to 12 %
    assert ratios.std(ddof=1) == pytest.approx(stated, rel=0.4)
    assert ratios.mean() == pytest.approx(1, abs=3 * stated / np.sqrt(30))
    assert sum(r.interval[0] <= REN <= r.interval[1] for r in results) >= 25


def test_the_normal_law_is_approximate_and_its_bias_is_measured():
    m, options = built("linear_oscillator"), {"samples": 100, "watch": 0.02, "seed": 1}
    exact = m.failure_probability(20, "domain-decomposition", **options)
    normal = m.failure_probability(20, "domain-decomposition", radius_law="normal", **options)
    change = 100 * (normal.probability / exact.probability - 1)
    assert (exact.approximate, normal.approximate) == (False, True)
    assert 0 < abs(change) < 0.5
    assert any(f"{change:+.2g} %" in note for note in normal.notes)


@pytest.mark.parametrize("method", LINEAR_METHODS)
def test_two_looks_match_the_bivariate_normal_law(method):
    drift, watch, b = np.array([[0, 1], [-4, -0.2]]), 1.5, 1.5
    stationary = solve_continuous_lyapunov(drift, -np.diag([0, 1]))
    step = expm(drift * watch)
    first = stationary - step @ stationary @ step.T
    shared = (step @ first)[0, 0]
    law = multivariate_normal(
        cov=[[first[0, 0], shared], [shared, (first + step @ first @ step.T)[0, 0]]]
    )
    expected = 1 - law.cdf([b, b], lower_limit=[-b, -b])
    result = (
        general().with_parameters(b=b).failure_probability(3.2, method, 0.002, watch=watch, seed=1)
    )
    assert_met(result, expected)


@pytest.mark.parametrize("values", [{}, {"h": 2.5, "b": 9}])
def test_one_look_matches_the_moment_equations(values):
    m = general().with_parameters({"fade": 0.2, "F": 1.5, "shrink": 0.1} | values)

    def moments(t, y):
        q, p, qq, qp, pp = y
        mean = [p, -4 * q - p / 5 + 1.5 * np.cos(t)]
        return [*mean, 2 * qp, pp - 4 * qq - qp / 5, -8 * qp - 0.4 * pp + np.exp(-0.4 * t)]

    mean, _, variance, _, _ = solve_ivp(moments, (0, 4), [0.3, -1, 0, 0, 0], rtol=1e-10).y[:, -1]
    limit = (m.parameters["b"] - 0.4) / m.parameters["h"]
    expected = norm.sf(np.array([limit - mean, limit + mean]) / np.sqrt(variance)).sum()
    result = m.failure_probability(4, "au-beck", watch=4, start={"q": 0.3, "p": -1}, seed=1)
    assert result.probability == pytest.approx(expected, rel=2e-3, abs=0)


@pytest.mark.parametrize(
    "values", [{"b": 2}, {"b": 100, "v": 4}, {"b": 2.8, "shrink": 0.1, "F": 1, "fade": 0.05}]
)
def test_continuous_time_agrees_with_counting(values):
    m = general().with_parameters(values)
    result = m.failure_probability(8, "domain-decomposition", 0.02, seed=1)
    counted = m.failure_probability(8, "monte-carlo", 0.02, seed=1)
    assert result.method == "domain-decomposition"
    assert result.probability == pytest.approx(counted.probability, rel=0.08)


def test_a_common_failure_is_counted_with_exact_steps():
    m = general().with_parameters(b=1.2)
    result, simulated = m.failure_probability(8, cov=0.02, seed=1), m.simulate(8, seed=1)
    assert result.method == "monte-carlo"
    assert_met(result, simulated.failure[0])
    assert result.probability > 0.2


@pytest.mark.parametrize(
    ("b", "horizon", "expected"), [(5, 3, 1.0876069e-5), (4, 0.5, 8.3947942e-7)]
)
def test_a_rough_barrier_is_watched_continuously(b, horizon, expected):
    # The values invert the Laplace transform of the Ornstein-Uhlenbeck passage time, by mpmath.
    x, limit = sp.symbols("x limit")
    m = fp.build(fp.Diffusion([x], [-x], [[2]], safe=x < limit, parameters={limit: b}))
    result = m.failure_probability(horizon, cov=0.025, start=0, seed=1)
    assert result.method == "domain-decomposition"
    assert_met(result, expected)


def test_the_result_does_not_depend_on_units():
    m, options = built("linear_oscillator"), {"samples": 50, "seed": 1}
    given = m.parameters
    tiny = {"m": 1e-12, "c": given["c"] * 1e-13, "k": given["k"] * 1e-10, "b": given["b"] * 1e-9}
    scaled = m.with_parameters(tiny, G0=given["G0"] * 1e-9).failure_probability(0.02, **options)
    assert scaled.probability == pytest.approx(m.failure_probability(20, **options).probability)


@pytest.mark.parametrize(
    ("values", "start", "reason"),
    [
        ({"drag": 1e-4}, None, "forces are not linear"),
        ({"stop": 1}, None, "forces are not linear"),
        ({"gain": 0.01}, None, "depends on the state"),
        ({}, 0.5, "start is random"),
    ],
)
def test_what_is_not_linear_is_refused(values, start, reason):
    with pytest.raises(fp.SolveError, match=reason):
        general().with_parameters(values).failure_probability(5, "au-beck", start=start)


def test_a_barrier_on_the_energy_is_refused():
    with pytest.raises(fp.SolveError, match="barrier"):
        built("linear").failure_probability(5, "domain-decomposition")


def test_memory_for_100_000_steps():
    m = built("linear_oscillator").with_parameters(b=0.03)
    tracemalloc.start()
    result = m.failure_probability(2000, "domain-decomposition", samples=20, watch=0.02, seed=1)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 2e8
    assert result.dt == pytest.approx(0.02)
    guided = m.failure_probability(2000, "guided", samples=100, watch=0.02, seed=1)
    assert abs(result.probability - guided.probability) < 3 * np.hypot(result.error, guided.error)


@pytest.mark.parametrize(
    ("eps", "k", "frequency", "expected"),
    # Ren 16 solved independently, and long runs of those oscillators, watched every 0.05.
    [(0.1, 3, 1.310625, 4.65e-5), (2, 1.5, 2.163694, 1.747e-3), (0.5, 2.5, 1.863287, 9.06e-7)],
)
def test_equivalent_linearisation_of_the_duffing_oscillator(eps, k, frequency, expected):
    m = built("duffing").with_parameters(eps=eps, k=k)
    result = m.failure_probability(15, "equivalent-linear", 0.015, watch=0.05, seed=1)
    assert result.equivalent_frequency == pytest.approx(frequency, abs=1e-6)
    assert_met(result, expected)
    assert result.approximate
    assert any("unsafe side" in note for note in result.notes)


def test_the_crossing_rate_from_the_averaged_density():
    # With mass 2 and frequency 1, the energy has the drift 0.025 - 0.05 H - 0.03 H^2.
    def density(energy):
        return np.exp(-2 * energy - 0.6 * energy**2)

    rate = quad(density, 1.3**2, 20)[0] / quad(density, 0, 20)[0] / (2 * np.pi)
    result = dragged().failure_probability(20, "equivalent-linear", seed=1)
    assert result.settings["crossing_rate"] == pytest.approx(rate, rel=2e-3)
    assert any("averaged stationary density" in note for note in result.notes)


def test_the_crossing_rate_from_simulation(monkeypatch):
    for route in ("_exact", "_averaged"):
        monkeypatch.setattr(
            f"fpgen.runtime.rare.linear.crossing_rate.Oscillator.{route}", lambda _: None
        )
    result = (
        built("duffing")
        .with_parameters(eps=2, k=1.5)
        .failure_probability(15, "equivalent-linear", seed=1)
    )
    assert result.equivalent_frequency == pytest.approx(2.163694, rel=0.01)
    assert any("simulated crossings" in note for note in result.notes)


def test_equivalent_linearisation_refuses_a_barrier_on_the_velocity():
    with pytest.raises(fp.SolveError, match="displacement alone"):
        general().failure_probability(5, "equivalent-linear")


def test_a_response_that_comes_to_a_stop_does_not_hide_its_earlier_crossings():
    """Brownian motion on a clock that runs down. Half of the paths that fail come back."""
    x = sp.Symbol("x")
    m = fp.build(fp.Diffusion([x], [0], [[sp.exp(-20 * fp.t)]], safe=x < 1))
    for method in ("domain-decomposition", "au-beck"):
        found = m.failure_probability(3, method, start=0, seed=1)
        assert abs(found.probability - 2 * norm.sf(20**0.5)) < 3 * found.error
