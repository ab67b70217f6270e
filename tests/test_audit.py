"""A few of the audit's draws, and its truths against each other."""

import math
from dataclasses import replace

import audit_by_family
import audit_combined
import audit_exact as exact
import audit_sampled as sampled
import numpy as np
import pytest
import sympy as sp
from audit_draws import Draw, combinations, oscillators, posed, truth
from audit_exact import Estimate
from audit_families import FAMILIES, Colored, omega, w, x, zeta
from audit_features import BUILT_IN, RANGES, SCALES, STARTS, compatible
from audit_models import draw, written
from audit_questions import QUESTIONS, STEADY_RESPONSE, _horizon, _start, deviation, linear_response
from audit_scores import Reply
from audit_system import gain, limit, omega_n
from audit_truth import peaks
from scipy import linalg

import fpgen as fp

pytestmark = pytest.mark.verified
FEATURES = {one.name: one for options in (*BUILT_IN, STARTS, QUESTIONS) for one in options}


@pytest.mark.parametrize("name", ["envelope", "moving limit", "switching", "wind", "two masses"])
def test_right_or_flagged(name):
    case = draw(next(family for family in FAMILIES if family.name == name), 0, seed=1)
    methods = ("inscribed", "peaks", "simulate")
    scores = {method: audit_by_family.score(case, method) for method in methods}
    assert not any(score.misleads for score in scores.values())
    assert scores["peaks"].close
    assert not scores["peaks"].warned
    assert abs(scores["simulate"].deviation) < 3.5


@pytest.mark.parametrize("build", [9, 34])
def test_combinations_are_right(build):
    verdicts = audit_combined.score_build(build, combinations, seed=1, numbers=range(300))
    assert [one.outcome for one in verdicts] == ["right"] * 3


def test_a_slow_relaxation_does_not_blur_a_crossing_rate_that_swings():
    one = combinations(4, 41)[0]
    assert {"Maxwell branch", "dry friction", "from far away"} <= {x.name for x in one.features}
    problem = posed(one, None)
    model = fp.build(written(one.system, problem.values, one.frozen))
    run = model.response([_horizon(problem) / 4], _start(problem), cov=0.01, seed=1)
    natural = problem.values[omega_n]
    found = Estimate(run.crossing_rate[0, 0] / natural, run.crossing_rate_error[0, 0] / natural)
    assert deviation(found, Estimate(0.0199, 0.0011)) < 3  # by the audit's own simulator
    assert found.error < 0.003


def test_every_feature_is_drawn_and_only_with_compatible_ones():
    draws = [one for build in range(100) for one in combinations(1, build)]
    assert {feature.name for one in draws for feature in one.features} == set(FEATURES)
    assert all(compatible(one.features) for one in draws)
    assert not compatible([FEATURES["Jennings envelope"], FEATURES["`fatigue`"]])


@pytest.mark.parametrize(
    ("answer", "warnings", "outcome"),
    [
        (Estimate(1.19, 0.04), (), "right"),
        (Estimate(1.21, 0.04), (), "SILENTLY WRONG"),
        (Estimate(1.0, math.nan), (), "SILENTLY WRONG"),
        (Estimate(1.21, 0.04), ("A warning.",), "warned"),
        (Estimate(1.0, 0.04), ("A warning.",), "warned"),
        (None, (), "refused"),
    ],
)
def test_outcomes(answer, warnings, outcome):
    reply = Reply(answer and {"std": answer}, warnings, "", 0.0)
    verdict = audit_combined.judged(oscillators(1, 0)[0], reply, {"std": Estimate(1.0, 0.03)})
    assert verdict.outcome == outcome
    assert audit_combined.report([verdict], 0.1) == (outcome == "right")


def drawn(*names, **values):
    """These features, with each other value in the middle of its range."""
    features = (*(FEATURES[name] for name in names), SCALES[0])
    ranges = RANGES | {symbol: ends for one in features for symbol, ends in one.ranges.items()}
    middle = {s: values.get(s.name, math.sqrt(low * high)) for s, (low, high) in ranges.items()}
    return Draw(1, 0, STEADY_RESPONSE, features, middle, {})


def assert_agree(found, expected):
    assert {name: deviation(found[name], expected[name]) < 4 for name in expected} == dict.fromkeys(
        expected, True
    )


def test_a_kept_truth_is_found_again_for_the_same_problem_alone(tmp_path):
    one = drawn("soil", "steady start")
    problem = posed(one)
    assert truth(one, problem, tmp_path) == truth(one, problem, tmp_path) == truth(one, problem)
    other = replace(problem, values=problem.values | {zeta: 0.1})
    assert truth(one, other, tmp_path) == truth(one, other) != truth(one, problem)


def test_frequency_integral_against_lyapunov():
    white = posed(drawn("white", "kept modes, local damper", "Maxwell branch"))
    flat = replace(white.system, noise=Colored(1 / (2 * sp.pi * (1 + (omega / 10**9) ** 2))))
    assert_agree(linear_response(replace(white, system=flat), w), linear_response(white, w))


@pytest.mark.parametrize(
    ("names", "values"),
    [
        (["hum on a floor"], {"width": 0.002, "centre": 0.9, "corner": 1}),
        (["band", "through its derivative"], {"corner": 0.625}),
        (["wind", "squared"], {"current": 0.3}),
        (["switching", "kept modes, pushed"], {}),
    ],
)
def test_simulator_against_linear_theory(names, values):
    problem = posed(drawn(*names, "steady start", **values))
    found = sampled.steady_response(problem.run())
    assert_agree(found, linear_response(problem, problem.system.acting))
    assert found["std displacement"].error < 0.02


@pytest.mark.parametrize("name", ["two wells", "one stiff stop"])
def test_simulator_against_gibbs(name):
    problem = posed(drawn("white", name, "steady start"))
    energy = problem.system.energy.subs(problem.values)
    temperature = problem.number(gain**2 / (4 * zeta))
    expected = exact.gibbs(energy.subs(dict.fromkeys(energy.free_symbols - {x}, 0)), temperature)
    assert_agree(sampled.steady_response(problem.run(energy=energy)), expected)


def test_a_start_that_is_not_forgotten_is_in_the_error():
    problem = posed(drawn("white", "two wells", "steady start", well=12))
    assert sampled.steady_response(problem.run())["mean displacement"].error > 10


def test_transient_against_the_matrix_exponential():
    problem = posed(drawn("white", "from far away", zeta=0.05, span=40))
    expected, steady = {}, problem.number(gain**2 / (4 * zeta))
    for age in sampled.AGES:
        flow = linalg.expm(np.array([[0, 1], [-1, -0.1]]) * 40 * age)
        covariance = steady * (np.eye(2) - flow @ flow.T)
        numbers = {
            "mean displacement": (flow @ problem.start)[0],
            "std displacement": covariance[0, 0] ** 0.5,
            "std velocity": covariance[1, 1] ** 0.5,
            "crossing rate": np.linalg.det(covariance) ** 0.5 / (2 * np.pi * covariance[0, 0]),
        }
        expected |= {f"{name} at {age:.3g}": Estimate(n, 0) for name, n in numbers.items()}
    assert_agree(sampled.transient_response(problem.run()), expected)


def test_rainflow_against_rayleigh_amplitudes():
    problem = posed(drawn("band", "steady start", zeta=0.005, corner=1))
    steady = linear_response(problem, problem.system.acting)
    size = 8**0.5 * steady["std displacement"].value
    expected = steady["crossing rate"].value * size**3 * math.gamma(2.5)
    assert_agree(sampled.damage(problem.run(), 3), {"damage": Estimate(expected, 0)})


def test_pieces_of_one_record_against_separate_records():
    problem = posed(drawn("sea", "hardening", "`simulate`", corner=1.2, span=30))
    family = replace(problem.system.family(), fastest=2.5)
    failed = peaks(family, problem.values, 10_000, [1]) > problem.values[limit]
    expected = Estimate(failed.mean(), failed.std() / 100)
    assert_agree(sampled.failure(problem.run(), problem.values[limit]), {"failure": expected})


def test_a_rough_response_under_switching_noise_does_not_depend_on_the_step():
    problem = posed(drawn("switching", "limit on velocity", "`simulate`", zeta=0.15, span=30))
    run, level = problem.run(), problem.values[limit]
    coarse, fine = (sampled.failure(replace(run, dt=run.dt * x), level) for x in (1, 0.25))
    assert_agree(coarse, fine)
    assert coarse["failure"].error < 0.03 * coarse["failure"].value
