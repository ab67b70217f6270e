"""Diffusions in one variable, given directly, against closed forms."""

import numpy as np
import pytest
import sympy as sp
from diffusions import assert_covered, between, drifting_failure, half, line, x
from scipy import stats
from scipy.integrate import quad

import fpgen as fp


@pytest.mark.parametrize("drift", [0, 1, -1, -15, 30])
def test_brownian_motion_on_the_line(drift):
    m, times = line(a0=drift), np.array([0.016, 0.1, 1, 100, 1e6])
    curve, exact = m.reliability(times, 0), drifting_failure(times, drift)
    assert_covered(curve.failure, exact, curve.error, np.clip(2e-3 * exact, 3e-18, 1e-6))
    ever, chance = m.exit_probability(0), min(1, np.exp(2 * drift))
    assert_covered(ever.value, chance, ever.error, 1e-6 * chance)
    assert m.decay_rate().value == pytest.approx(drift**2 / 2, rel=1e-6)
    assert np.isfinite(m.moments(1, 0).mean) == (drift > 0)
    moments = m.moments(2, 0, conditional=True)
    expected = np.abs(drift) ** np.array([-1.0, -3.0]) if drift else [np.inf] * 2
    assert moments.cumulants == pytest.approx(expected, rel=1e-5)


def test_a_sharp_front():
    times = np.array([0.97, 1, 1.02])
    curve = line(a0=1, b0=1e-4).reliability(times, 0)
    assert_covered(curve.failure, drifting_failure(times, 1, 1, 1e-4), curve.error, 1e-6)


@pytest.mark.parametrize(
    ("centre", "spread", "rate"), [(0, 1, 1), (1e3, 1e-3, 1e-5), (0, 1e9, 1e7)]
)
def test_ornstein_uhlenbeck_in_any_units(centre, spread, rate):
    m = line(a0=rate * centre, a1=-rate, b0=2 * rate * spread**2, high=centre + 7 * spread)
    exact = quad(lambda z: stats.norm.cdf(z) / stats.norm.pdf(z), 0, 7)[0] / rate
    assert m.moments(1, centre).mean == pytest.approx(exact, rel=1e-6)
    law, found = stats.norm(centre, spread), m.stationary()
    assert found.density * spread == pytest.approx(law.pdf(found.points) * spread, abs=1e-7)
    assert found.interval(0.95) == pytest.approx(law.interval(0.95), abs=1e-5 * spread)
    assert m.reliability(0, "stationary").failure == pytest.approx(
        stats.norm.sf(7), rel=1e-5, abs=0
    )
    assert m.with_parameters(high=centre).decay_rate().value == pytest.approx(rate, rel=1e-6)


def test_two_barriers_with_a_jump_in_the_drift():
    def scale(z):
        return np.exp(-z + 4 * abs(z - 0.3))

    m, upper = between(a0=0.5, kick=-2), quad(scale, -1, 0)[0] / quad(scale, -1, 1, points=[0.3])[0]
    found = m.exit_probability(0)
    assert (found.value, found.barriers) == (1, ("x = -1", "x = 1"))
    assert_covered(found.by_barrier, np.array([1 - upper, upper]), found.error + 1e-12, 1e-6)
    curve, stencils = m.reliability([0.1, 1], 0), m.reliability([0.1, 1], 0, cells=200)
    assert_covered(stencils.failure, curve.failure, stencils.error, 0.02)
    assert between(a0=30).decay_rate().value == pytest.approx(450 + np.pi**2 / 8, rel=1e-6)


def test_both_deep_wells_get_their_mass():
    found = line(a0=0.01, a1=1, a3=-1, b0=0.04).stationary()
    exact = np.exp(50 * (0.01 * found.points + found.points**2 / 2 - found.points**4 / 4))
    assert found.density == pytest.approx(exact / (exact @ found.weights), abs=1e-6)


def test_a_zero_that_paths_never_reach_needs_no_domain():
    m = line(a1=0.1, b0=0, b2=1)
    assert m.exit_probability(0.5).value == pytest.approx(0.5**0.8, rel=1e-6)


ENDS = {
    "mirror": ({"a0": -2}, "regular", None),
    "Bessel 2": ({"pole": 0.5}, "entrance", 0.75 / 2),
    "Bessel 0.4": ({"pole": -0.3}, "regular", 0.75 / 0.4),
    "Bessel 0": ({"pole": -0.5}, "exit", np.inf),
    "Feller 0.1": ({"a0": 0.1, "b0": 0, "b1": 1}, "regular", 5),
    "Feller 0.5": ({"a0": 0.5, "b0": 0, "b1": 1}, "entrance", 1),
    "Feller 0": ({"b0": 0, "b1": 1}, "exit", np.inf),
    "inhomogeneous": ({"a0": 1, "b0": 0, "b2": 1}, "entrance", 0.5),
    "geometric": ({"a1": 1, "b0": 0, "b2": 1}, "natural", 2 * np.log(2)),
}


@pytest.mark.filterwarnings("ignore:dt=0.004 is too long")  # next to the pole at an exit
@pytest.mark.parametrize("name", ENDS)
def test_each_class_of_end_in_all_three_solvers(name):
    values, kind, mean = ENDS[name]
    m, times = half(**values), [0.3, 1]
    assert (m.boundaries().low, m.boundaries().high) == (kind, "natural")
    if mean is not None:
        assert m.moments(1, 0.5).mean == pytest.approx(mean, rel=1e-6)
    curve, forward = m.reliability(times, 0.5), m.forward(times, 0.5)
    if kind == "exit":
        assert (forward.mass < curve.reliability).all()
        assert m.exit_probability(0.5).value == pytest.approx(0.25 if "pole" in values else 0.5)
    else:
        assert forward.mass == pytest.approx(curve.reliability, abs=1e-7)
    simulated = m.simulate(times, 0.5, paths=40_000, seed=2, dt=0.004)
    assert simulated.broken == 0
    assert (np.abs(simulated.failure - curve.failure) < 3.5 * simulated.error).all()


def test_roozen_3_5_from_its_singular_end():
    m = half(pole=0.25 / 8, a1=-0.05, b0=0.25 / 4, b2=1 / 8)
    exact = quad(lambda s: ((2 * s**2 + 1) ** 0.9 - 1) / s, 0, 1)[0] / (1 / 16 + 0.05)
    assert m.moments(1, 0).mean == pytest.approx(exact, rel=1e-6)
    simulated = m.simulate([4, 10], 0, paths=20_000, seed=1)
    assert (
        np.abs(simulated.failure - m.reliability([4, 10], 0).failure) < 3.5 * simulated.error
    ).all()


def test_a_density_that_is_infinite_at_an_end():
    a, b, top = sp.symbols("a b top")
    values = {a: 0.3, b: 0.7, top: 0.9}
    m = fp.build(
        fp.Diffusion([x], [a * (1 - x) - b * x], [[x * (1 - x)]], x < top, {x: (0, 1)}, values)
    )
    points = np.array([1e-4, 0.1, 0.5, 0.999])
    assert m.stationary(points).density == pytest.approx(stats.beta(0.6, 1.4).pdf(points), rel=1e-5)
    assert m.with_parameters(a=0, b=0, top=1).exit_probability(0.3).value == pytest.approx(0.3)


@pytest.mark.parametrize(
    ("model", "reason"),
    [
        (line, "longer spells"),
        (lambda: line(a0=1), "spells|tend to"),
        (lambda: half(pole=-1), "caught"),
    ],
)
def test_no_stationary_density(model, reason):
    with pytest.raises(fp.SolveError, match=f"no stationary density.*({reason})"):
        model().stationary()


def test_refusals_name_the_remedy():
    with pytest.raises(fp.SolveError, match="domain="):
        line(b1=1, high=3).reliability([50], 0)
    with pytest.raises(fp.SolveError, match="give start"):
        line().reliability([1])
    with pytest.raises(fp.SolveError, match="default scheme"):
        line().reliability([1], 0, cells=100)
    with pytest.raises(fp.SolveError, match="Truncate"):
        half().reliability([1], stats.norm(0.5, 0.2))
    with pytest.raises(fp.SolveError, match="frozen"):
        half().reliability([1], stats.uniform)
    with pytest.raises(fp.SolveError, match="Did you mean 'stationary'"):
        half().reliability([1], "stationery")
