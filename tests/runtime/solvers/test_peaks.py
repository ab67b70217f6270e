"""barrier="peaks", against estimates for the original system that use no averaging."""

from functools import cache

import numpy as np
import pytest
import sympy as sp
from models import built, c, linear, outside_assumptions, p, q

import fpgen as fp
from fpgen.runtime.numerics.rice import upcrossing_rate

low, high, speed, drag, D = sp.symbols("low high speed drag D")
PEAKS = {"barrier": "peaks"}


@cache
def limited():
    """A linear oscillator in a current, with limits on both sides and on its velocity."""
    return fp.build(
        linear(
            damping_force=[-drag * (9 - p) * abs(9 - p)],
            safe=(q > -low) & (q < high) & (abs(p) < speed),
            parameters={c: 0.04, D: 0.04, drag: 0, low: 4, high: 4, speed: 50},
        )
    )


@pytest.mark.parametrize(
    ("eps", "k", "truth"), [(0.1, 3, 7.25e-5), (2, 1.5, 3.33e-3), (0.5, 2.5, 2.59e-6)]
)
def test_rens_duffing_oscillators(eps, k, truth):
    m = built("duffing").with_parameters(eps=eps, k=k)
    assert m.reliability(15, **PEAKS).failure[0] == pytest.approx(truth, rel=0.15)


@pytest.mark.parametrize(
    "values",
    [
        {},
        {"low": 50},
        {"low": 3.7, "high": 4.2},
        {"low": 50, "high": 50, "speed": 4},
        {"low": 7, "high": 7},
        {"drag": 0.002, "c": 0.02, "D": 0.00225, "low": 1, "high": 1},
    ],
    ids=["two limits", "one", "unequal", "velocity", "tiny probability", "mean force"],
)
def test_kinds_of_limit(values):
    m = limited().with_parameters(values)
    truth = m.failure_probability(150, seed=1).probability
    assert m.reliability(150, **PEAKS).failure[0] == pytest.approx(truth, rel=0.25)


def test_the_other_questions_agree_with_the_curve():
    m = limited().with_parameters(low=3, high=3)
    median = m.quantiles(0.5, **PEAKS).times[0]
    assert m.reliability(median, **PEAKS).failure[0] == pytest.approx(0.5, abs=1e-5)
    times = np.linspace(0, 20 * median, 2001)
    curve = m.reliability(times, **PEAKS)
    area = (curve.reliability[1:] + curve.reliability[:-1]).sum() * times[1] / 2
    assert m.moments(1, **PEAKS).mean == pytest.approx(area, rel=1e-4)
    assert m.decay_rate(**PEAKS).value == pytest.approx(curve.hazard[500], rel=1e-3)


def test_a_start_may_have_more_energy_than_the_limit_and_still_be_safe():
    m, start = limited().with_parameters(low=2, high=50), {"q": 2.1}
    assert m.reliability(0, start).failure[0] == 1
    assert m.reliability(0, start, **PEAKS).failure[0] == 0
    assert m.reliability(0, {"q": -2.1}, **PEAKS).failure[0] == 1


def test_a_limit_on_energy_is_unchanged():
    m = built("linear")
    assert m.reliability(50, **PEAKS).failure == m.reliability(50).failure


@outside_assumptions
def test_many_modes_become_a_background():
    stiffness = 400 * (2 * np.eye(5) - np.eye(5, k=1) - np.eye(5, k=-1) - np.diag([0, 0, 0, 0, 1]))
    model = fp.Model.from_matrices(
        M=np.eye(5),
        C=None,
        K=stiffness,
        modal_damping=0.03,
        base_excitation=1,
        noise=fp.WhiteNoise(intensity=1.0),
        responses=np.eye(5)[:1],
        limits=0.32,
    )
    m = fp.build(model)
    with pytest.raises(fp.SolveError, match='barrier="peaks"'):
        m.reliability(30)
    found = m.reliability(30, **PEAKS)
    truth = m.failure_probability(30, seed=1).probability
    assert found.failure[0] == pytest.approx(truth, rel=0.3)
    assert any("Gaussian background" in note for note in found.notes)


def test_rices_rate_for_a_gaussian_and_for_two_sines():
    one = np.ones(1)
    gaussian = upcrossing_rate(np.zeros((1, 1)), one, one, 5.0, 1.0, 4.0)
    assert gaussian == pytest.approx(2 / (2 * np.pi) * np.exp(-12.5), rel=1e-6)
    t = np.linspace(0, 20_000, 2_000_000)
    frequencies = np.array([1, np.sqrt(7)])
    signal = np.cos(t) + 0.6 * np.cos(frequencies[1] * t)
    counted = (np.diff(np.sign(signal - 1.4)) > 0).sum() / t[-1]
    found = upcrossing_rate(np.array([[1, 0.6]]), frequencies, np.ones(2), 1.4, 1e-8, 0.0)
    assert found[0] == pytest.approx(counted, rel=0.15)


def test_bad_options():
    with pytest.raises(fp.SolveError, match="peaks"):
        limited().reliability(10, barrier="peak")
    with pytest.raises(fp.SolveError, match="default scheme"):
        limited().reliability(10, scheme="crank-nicolson", **PEAKS)
