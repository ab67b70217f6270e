"""Rare failures of nonlinear systems, and what all methods share."""

import json
import pickle
from concurrent.futures import Executor, Future
from functools import cache

import numpy as np
import pytest
import sympy as sp
from models import built, example_path, outside_assumptions
from scipy.stats import expon, norm

import fpgen as fp
from fpgen.cli.main import main
from fpgen.runtime.rare.splitting.ensemble import resample

# eps, k and the probability by t = 15, from an independent importance sampler, good to 1 %.
DUFFING = [(0.1, 3, 7.25e-5), (2, 1.5, 3.33e-3), (0.5, 2.5, 2.59e-6)]
METHODS = [
    "domain-decomposition",
    "au-beck",
    "equivalent-linear",
    "guided",
    "subset",
    "monte-carlo",
]


def duffing(**values):
    return built("duffing").with_parameters(values)


@cache
def fenced():
    """A diffusion that is not defined below x = -edge."""
    x, b, edge = sp.symbols("x b edge")
    drift = -x * sp.sqrt(1 + x / edge)
    return fp.build(fp.Diffusion([x], [drift], [[2]], safe=x < b, parameters={b: 5, edge: 1e12}))


def agree(first, second):
    return abs(first.probability - second.probability) < 3.5 * np.hypot(first.error, second.error)


@pytest.mark.parametrize(("eps", "k", "expected"), DUFFING)
def test_guided_meets_the_duffing_values_with_few_paths(eps, k, expected):
    result = duffing(eps=eps, k=k).failure_probability(15, "guided", 0.01, seed=1)
    assert result.probability == pytest.approx(expected, rel=3 * np.hypot(result.cov, 0.01))
    assert result.cov * np.sqrt(result.samples) < 2
    assert (result.method, result.stopped_by, result.approximate) == ("guided", "cov", False)
    assert result.reliability_index == pytest.approx(norm.isf(result.probability))


@pytest.mark.parametrize(("eps", "k", "expected"), DUFFING)
def test_subset_meets_the_duffing_values(eps, k, expected):
    result = duffing(eps=eps, k=k).failure_probability(15, "subset", samples=24_000, seed=1)
    assert result.cov < 0.12
    assert result.probability == pytest.approx(expected, rel=3 * np.hypot(result.cov, 0.01))


@pytest.mark.parametrize(
    ("method", "values", "true", "options"),
    [
        ("guided", {"eps": 0.5, "k": 2.5}, 2.59e-6, {"samples": 400}),
        ("monte-carlo", {"eps": 2, "k": 1.5}, 3.33e-3, {"samples": 4000, "dt": 0.05}),
    ],
)
def test_intervals_cover_the_true_value(method, values, true, options):
    m = duffing(**values)
    results = [m.failure_probability(15, method, seed=seed, **options) for seed in range(30)]
    assert sum(r.interval[0] <= true <= r.interval[1] for r in results) >= 25
    scatter = np.std([r.probability for r in results], ddof=1)
    assert scatter == pytest.approx(np.sqrt(np.mean([r.error**2 for r in results])), rel=0.4)


def test_subset_intervals_cover_the_true_value_of_a_diffusion():
    true = 3.3415714e-3  # Ornstein-Uhlenbeck, by inverting its Laplace transform with mpmath
    m = fenced().with_parameters(b=3)
    options = {"start": 0, "samples": 3000}
    results = [m.failure_probability(1, "subset", seed=seed, **options) for seed in range(12)]
    assert sum(r.interval[0] <= true <= r.interval[1] for r in results) >= 10
    assert np.mean([r.probability for r in results]) == pytest.approx(true, rel=0.08)


@pytest.mark.parametrize(
    ("name", "values", "horizon", "options"),
    [
        ("coupled_oscillators", {"Hc": 1.0}, 5, {}),  # two energies and parametric noise
        ("coupled_oscillators", {"Hc": 1.5}, 5, {"start": [0.3, 0.1], "watch": 2.5}),
        ("switching_oscillators", {"Hc": 0.8}, 4, {}),  # gains in p, and jumps of grade
        ("switching_oscillators", {"Hc": 0.8, "nu1": 0.2, "nu2": 0.1}, 4, {"grade": 1}),
    ],
)
def test_weighted_methods_agree_with_counting(name, values, horizon, options):
    m, options = built(name).with_parameters(values), options | {"seed": 2, "dt": 0.025}
    counted = m.failure_probability(horizon, "monte-carlo", samples=300_000, **options)
    guided = m.failure_probability(horizon, "guided", None, samples=10_000, **options)
    split = m.failure_probability(horizon, "subset", samples=12_000, **options)
    assert counted.cov < 0.15
    assert agree(guided, counted)
    assert agree(split, guided)
    assert guided.cov * np.sqrt(guided.samples) < counted.cov * np.sqrt(counted.samples) / 4


@pytest.mark.parametrize("method", ["guided", "subset"])
@pytest.mark.parametrize("start", ["stationary", expon(scale=1.5)])
def test_the_tail_of_a_random_start_is_reached(method, start):
    # Within a sixth of a period nothing crosses twice, so Rice's count is the probability.
    expected = 2 * norm.sf(5) + np.exp(-12.5) / np.pi
    m = duffing(eps=0, k=5)
    result = m.failure_probability(1, method, samples=20_000, start=start, seed=1)
    assert result.cov < 0.15
    assert result.probability == pytest.approx(expected, rel=3 * result.cov)


def test_resampling_keeps_each_weight_in_expectation():
    random = np.random.default_rng(0)
    weights, logs = random.dirichlet(np.ones(12)), random.uniform(-1, 2, 12)
    offsets, mean = (np.arange(2000) + 0.5) / 2000, np.zeros(12)
    for offset in offsets:
        parents, new = resample(logs, weights, 9, offset)
        assert new.sum() == pytest.approx(1)
        mean += np.bincount(parents, new, 12) / len(offsets)
    assert mean == pytest.approx(weights, abs=2e-4)


@pytest.mark.parametrize(
    ("values", "method"),
    [({"eps": 0, "k": 5}, "domain-decomposition"), ({}, "guided"), ({"k": 1.5}, "monte-carlo")],
)
def test_auto_says_which_method_it_chose(values, method):
    result = duffing(**values).failure_probability(15, seed=1)
    assert (result.method, result.approximate) == (method, False)
    assert result.cov <= 0.05
    assert any(f'chose "{method}"' in note for note in result.notes)


def test_a_poor_guide_is_reported_and_auto_avoids_it():
    # In three time units the two masses do not share their energy, as the guide assumes.
    m = built("switching_oscillators").with_parameters(Hc=2.5)
    with pytest.warns(fp.ValidityWarning, match="degenerate"):
        m.failure_probability(3, "guided", samples=3000, seed=1)
    assert m.failure_probability(3, cov=0.3, seed=1).method == "subset"


class Pickling(Executor):
    """Runs each task at once, from its pickled form."""

    _max_workers = 1

    def submit(self, function, *arguments):
        future = Future()
        future.set_result(pickle.loads(pickle.dumps(function))(*arguments))
        return future


@outside_assumptions
@pytest.mark.parametrize("method", METHODS)
def test_workers_do_not_change_a_result(method):
    m = duffing(eps=0, k=2.5)
    one, *others = (
        m.failure_probability(8, method, 0.2, samples=2000, seed=5, **workers).to_dict()
        for workers in ({"threads": 1}, {"threads": 3}, {"executor": Pickling()})
    )
    assert others == [one, one]
    assert m.failure_probability(8, method, 0.2, samples=2000, seed=6).error != one["error"]


@pytest.mark.parametrize("method", ["auto", "guided", "subset", "monte-carlo", "au-beck"])
def test_no_failure_gives_an_upper_bound(method):
    result = duffing(eps=0, k=300).failure_probability(1, method, samples=1000, seed=1)
    assert (result.probability, result.cov, result.stopped_by) == (0, np.inf, "samples")
    assert result.interval == pytest.approx([0, 1 - 0.05 ** (1 / 1000)])
    assert result.error > 0
    assert any("upper bound" in note for note in result.notes)


@pytest.mark.parametrize("method", ["auto", "guided", "subset", "monte-carlo", "au-beck"])
def test_a_start_outside_fails_for_certain(method):
    result = duffing(eps=0).failure_probability(1, method, start={"q": 4}, seed=1)
    assert result.probability == pytest.approx(1, abs=1e-12)
    assert result.interval[0] <= 1 <= result.interval[1] + 1e-12


def test_the_budget_is_reported(monkeypatch):
    monkeypatch.setattr("fpgen.runtime.rare.sampling.paths._PLAIN_BUDGET", 1e6)
    with pytest.warns(fp.ValidityWarning, match="budget of"):
        result = duffing(k=2).failure_probability(15, "monte-carlo", seed=1)
    assert result.stopped_by == "budget"


def test_the_step_follows_the_error_and_a_coarse_one_is_reported():
    m = duffing(eps=0, k=6)
    steps = [m.failure_probability(10, "guided", cov, seed=1).dt for cov in (0.05, 0.0125)]
    assert steps[1] == pytest.approx(steps[0] / 2, rel=0.05)
    for seed in range(5):
        with pytest.warns(fp.ValidityWarning, match="may bias"):
            m.failure_probability(10, "guided", dt=0.25, seed=seed)  # 11 % too high
    with (
        pytest.warns(fp.ValidityWarning, match="degenerate"),
        pytest.warns(fp.ValidityWarning, match="may bias"),
    ):
        m.failure_probability(10, "guided", 0.01, samples=300_000, dt=0.5, seed=1)
    with pytest.warns(fp.ValidityWarning, match="may bias"):
        coarse = duffing(eps=2, k=1.5).failure_probability(15, "guided", 0.003, dt=0.15, seed=1)
    assert coarse.step_error > coarse.error


@pytest.mark.parametrize("method", ["subset", "monte-carlo"])
def test_broken_paths_are_reported(method):
    m = fenced().with_parameters(edge=1)
    with pytest.warns(fp.ValidityWarning, match="NaN"):
        assert m.failure_probability(1, method, samples=2000, start=0, seed=1).probability > 0.05


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"horizon": -1}, "horizon"),
        ({"method": "guide"}, "Did you mean 'guided'"),
        ({"cov": 0}, "cov"),
        ({"cov": None}, "samples"),
        ({"samples": 2.5}, "samples"),
        ({"watch": 0.05, "dt": 0.02}, "multiple"),
        ({"method": "au-beck"}, "not linear"),
        ({"method": "guided", "radius_law": "normal"}, "domain-decomposition"),
        ({"method": "subset", "samples": 10}, "at least"),
    ],
)
def test_bad_arguments_are_named(options, message):
    with pytest.raises(fp.SolveError, match=message):
        duffing().failure_probability(**{"horizon": 15} | options)


def test_a_diffusion_cannot_be_guided():
    with pytest.raises(fp.SolveError, match="subset"):
        fenced().failure_probability(1, "guided", start=0)


def test_the_command_and_the_saved_result(tmp_path, capsys):
    saved, plot = tmp_path / "rare.npz", tmp_path / "rare.png"
    options = ["--horizon", "15", "--set", "k=2.5", "--method", "guided", "--seed", "3", "--json"]
    main(["rare", str(example_path("duffing")), *options, "--out", str(saved), "--plot", str(plot)])
    expected = duffing(k=2.5).failure_probability(15, "guided", seed=3).to_dict()
    assert json.loads(capsys.readouterr().out) == expected == fp.read(saved).to_dict()
    assert plot.stat().st_size > 1000
