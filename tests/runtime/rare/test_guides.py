"""Guides in modes and in a turning frame, and the choice of a method by its cost."""

from functools import cache

import numpy as np
import pytest
import sympy as sp
from models import built

import fpgen as fp
from fpgen.runtime.rare.guided.plane import PhasePlane

q, p, r, s, limit, omega = sp.symbols("q p r s limit omega")


@cache
def driven():
    model = fp.Model(
        [q],
        [p],
        p**2 / 2 + q**2 / 2 + q**4 / 40,
        damping=[0.05],
        damping_force=[-0.03 * sp.cos(omega * fp.t)],
        excitation=[1],
        noise=fp.WhiteNoise(intensity=[0.002]),
        safe=abs(q) < limit,
        parameters={limit: 0.95, omega: 1},
    )
    return fp.build(model, "resonant")


@cache
def linked():
    model = fp.Model(
        [q, r],
        [p, s],
        (p**2 + s**2 + q**2 + 3 * r**2) / 2 + (q - r) ** 2 / 10 + (q - r) ** 4 / 80,
        damping=[0.05, 0.05],
        excitation=sp.eye(2),
        noise=fp.WhiteNoise(intensity=[0.01, 0.01]),
        safe=abs(q) < limit,
        parameters={limit: 1.1},
    )
    return fp.build(model, "modal")


@pytest.mark.parametrize(("build", "far"), [(driven, 1.12), (linked, 1.5)])
def test_the_guide_agrees_with_counting_and_is_chosen_for_a_rare_failure(build, far):
    guided = build().failure_probability(100, "guided", 0.03, seed=1)
    counted = build().simulate(100, paths=300_000, seed=2)
    assert guided.method == "guided"
    gap = abs(guided.probability - counted.failure.item())
    assert gap < 3.5 * np.hypot(guided.error, counted.error.item())
    rare = build().with_parameters(limit=far).failure_probability(100, seed=1)
    assert rare.method == "guided"
    assert rare.probability < 1e-4
    assert rare.samples < 50_000


@pytest.mark.parametrize("frequency", [0.95, 1.07])
def test_the_plane_turns_with_the_force(frequency):
    system = driven().with_parameters(omega=frequency)._system
    assert PhasePlane(system, 100, np.zeros(1)).header()[0] == pytest.approx(frequency, rel=1e-6)


def test_a_failure_near_one_in_a_hundred_is_counted():
    result = driven().with_parameters(limit=0.89).failure_probability(100, seed=1)
    assert result.method == "monte-carlo"
    assert 0.005 < result.probability < 0.02


def test_a_loose_target_takes_few_paths_and_keeps_an_honest_error():
    m = built("duffing").with_parameters(eps=0.5, k=2.5)
    results = [m.failure_probability(15, cov=0.3, seed=seed) for seed in range(40)]
    assert np.median([x.samples for x in results]) <= 1024
    assert sum(x.interval[0] < 2.59e-6 < x.interval[1] for x in results) >= 34
