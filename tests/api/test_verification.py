"""Averaged answers are tested against the original system, and a gap is explained."""

import json
import re
from functools import cache

import pytest
import sympy as sp
from models import D, Hc, built, c, example_path, linear, outside_assumptions, p, q, run_fpgen

import fpgen as fp
from fpgen.validity.verification import Outcome, Probability, Trial

pytestmark = pytest.mark.verified
feed, drag, b, additive = sp.symbols("feed drag b additive")


@cache
def awkward():
    """One oscillator that can gallop, stand in a current, or have parametric noise alone."""
    model = linear(
        damping=[[c + feed * (q**2 - 1)]],
        damping_force=[-drag * (9 - p) * abs(9 - p)],
        excitation=[[additive + (1 - additive) * q]],
        safe=(abs(q) < b) & (Hc > fp.H),
        parameters={c: 0.02, D: 0.00225, feed: 0, drag: 0, b: 1, Hc: 30, additive: 1},
    )
    return fp.build(model)


def verified(result):
    return [note for note in result.notes if "Verified against the original" in note]


@pytest.mark.parametrize(
    ("values", "horizon", "cause"),
    [
        ({"drag": 0.002}, 200, "a mean force outside H"),
        ({"c": 0, "feed": 0.1, "D": 0.001, "b": 5, "Hc": 2.6}, 200, "each limit cycle"),
        ({"D": 0.025, "Hc": 0.5, "b": 5}, 1, "only 0.16 periods"),
    ],
)
def test_a_gap_warns_with_both_numbers_its_cause_and_the_remedy(values, horizon, cause):
    m = awkward().with_parameters(values)
    with pytest.warns(fp.ValidityWarning, match=f"understates.*{cause}.*failure_probability"):
        result = m.reliability(horizon)
    original, averaged = re.search(r"is (\S+) \(95.*one (\S+)\. ", result.notes[0]).groups()
    assert float(averaged) == pytest.approx(result.failure[0], rel=0.01)
    truth = m.failure_probability(horizon, seed=1).probability
    assert float(original) == pytest.approx(truth, rel=0.4)
    assert not any("safe side" in note for note in result.notes)


def test_an_early_time_is_tested_too():
    m = awkward().with_parameters(D=0.025, Hc=0.5, b=5)
    assert verified(m.reliability(20))
    with pytest.warns(fp.ValidityWarning, match="understates.*by t = 1 "):
        m.reliability([1, 20])


def test_a_start_without_noise_is_named():
    m = awkward().with_parameters(additive=0, D=0.05)
    with pytest.warns(fp.ValidityWarning, match="No noise acts at this start"):
        assert m.reliability(100).failure[0] == 0
    assert "No noise acts" in m.reliability(100, verify=False).notes[0]


def two_masses(force, mass):
    t = sp.Symbol("t")
    x, y, w = (sp.Function(name)(t) for name in "xyw")
    link, own = force(x, y, (y - x).diff(t)), 0.02 * x.diff(t) + x
    equations = [x.diff(t, 2) + own - link[0] - w, mass * y.diff(t, 2) + link[1]]
    noise = fp.WhiteNoise(intensity=[0.02])
    return fp.build(fp.Model.from_equations(equations, noise=noise, safe=abs(x) < 1.2))


def test_a_damper_that_couples_the_modes():
    m = two_masses(lambda x, y, v: [0.05 * (0.25 * v + 0.95 * (y - x))] * 2, 0.05)
    with pytest.warns(fp.ValidityWarning, match="understates.*damping couples the modes"):
        m.reliability(150)


def test_masses_that_do_not_share_their_energy():
    m = two_masses(lambda x, y, v: [y - x + 0.2 * v - x**3 / 5, y - x + 0.2 * v], 1)
    with pytest.warns(fp.ValidityWarning, match="understates.*too weak against the damping"):
        m.reliability(150)


@outside_assumptions
def test_the_response_away_from_resonance():
    wind = fp.ColoredNoise(psd=80 / (1 + 28320 * fp.frequency**2), convention="one-sided Hz")
    m = fp.build(linear(noise=wind, safe=abs(q) < b, parameters={c: 0.05, b: 5.2}))
    with pytest.warns(fp.ValidityWarning, match='understates.*away from resonance.*"peaks"'):
        m.reliability(200)
    # Averaging misses the jolt of a load that sets in at once, and at first that fails most paths.
    with pytest.warns(fp.ValidityWarning, match="understates"):
        m.reliability(200, barrier="peaks")
    late = m.reliability(3000, barrier="peaks", verify=False).failure[0]
    assert late == pytest.approx(m.failure_probability(3000, seed=1).probability, rel=0.3)


def test_every_question_is_verified_unless_that_is_declined():
    m = built("linear")
    questions = [
        lambda **x: m.reliability([40, 1e7], **x),
        lambda **x: m.reliability_map(50, 5, **x),
        lambda **x: m.moments(**x),
        lambda **x: m.moments_map(1, 5, **x),
        lambda **x: m.quantiles([0.1, 0.5], **x),
        lambda **x: m.decay_rate(**x),
        lambda **x: m.exit_probability(**x),
        lambda **x: m.laplace_transform(0.01, **x),
        lambda **x: m.forward(50, **x),
        lambda **x: m.wear(fp.H, [50], **x),
        lambda **x: m.simulate(50, paths=4000, seed=1, system="averaged", **x),
        lambda **x: m.sweep({"D": [0.08, 0.1]}, [50], **x),
        lambda **x: m.derivatives([50], parameters="D", **x),
        lambda **x: m.design("D", failure=0.01, horizon=50, **x),
    ]
    for question in questions:
        assert verified(question())
        assert not verified(question(verify=False))


def test_a_long_horizon_gets_a_stand_in():
    (note,) = verified(built("linear").with_parameters(Hc=20).reliability(1e6))
    assert "stands in" in note


def test_a_sweep_verifies_three_points():
    table = built("linear").sweep({"D": [0.06, 0.07, 0.08, 0.09, 0.1]}, [50])
    assert ["Verified" in x for x in table.remarks] == [True, False, True, False, True]


@pytest.mark.parametrize(
    ("interval", "best_estimate", "outcome"),
    [
        ((0.1, 1.9), False, Outcome.PASSED),
        ((1.5, 2.5), False, Outcome.UNDECIDED),
        ((2.1, 2.5), False, Outcome.TOO_LOW),
        ((0.4, 0.6), True, Outcome.UNDECIDED),
        ((0.2, 0.4), True, Outcome.TOO_HIGH),
    ],
)
def test_only_an_interval_inside_the_factor_passes(interval, best_estimate, outcome):
    original = Probability(sum(interval) / 2, *interval)
    assert Trial(1.0, Probability(1, 1, 1), original, best_estimate).outcome is outcome


def test_a_run_that_cannot_decide_says_so(monkeypatch):
    monkeypatch.setattr("fpgen.validity.verification._BUDGET", 1e3)
    with pytest.warns(fp.ValidityWarning, match="not verified"):
        built("linear").reliability(50)


def test_the_default_barrier_gives_the_figure_of_peaks():
    m = built("duffing")
    peaks = m.reliability(15, barrier="peaks", verify=False).failure[0]
    (note,) = m.reliability(15, verify=False).notes
    assert 'barrier="peaks"' in note
    assert f"{peaks:.3g}" in note


def test_the_flags():
    options = ("--times", "15", "--barrier", "peaks", "--no-verify", "--json")
    result = json.loads(run_fpgen("solve", example_path("duffing"), *options).stdout)
    assert result["settings"]["barrier"] == "peaks"
    assert not result["notes"]
