"""The check: its gaps, its errors and its verdicts."""

import json
from dataclasses import replace

import numpy as np
import pytest
import sympy as sp
from models import built, example_path, forced, outside_assumptions

import fpgen as fp
from fpgen.cli.main import main
from fpgen.studies.verdict import Comparison

pytestmark = outside_assumptions


def test_zhu_case_c_agrees(tmp_path):
    check = built("coupled_oscillators").check([5, 10, 20], seed=1)
    # From a separate simulation of 1e6 paths.
    assert np.asarray(check.simulated) == pytest.approx([0.9249, 0.6310, 0.2392], abs=0.003)
    assert check.gap == pytest.approx(check.averaged.reliability - check.simulated.reliability)
    assert np.abs(check.gap).max() < 0.005
    assert check.error.max() <= 0.001
    assert check.status == "agrees"
    assert check.measures["resonance"]["holds"]
    for name in ("check.json", "check.npz"):
        check.save(tmp_path / name)
        assert repr(fp.read(tmp_path / name)) == repr(check)


def test_forcing_one_energy_on_it_is_flagged():
    check = built("coupled_oscillators", "nonintegrable").check([5, 10, 20], paths=20000, seed=1)
    assert check.gap[1] == pytest.approx(0.7297 - 0.6310, abs=0.012)
    assert check.status == "unsafe"
    assert "forced to be non-integrable" in check.verdict


def test_the_gap_of_the_suspension_shows():
    check = built("vehicle_suspension").check([25, 50, 100], seed=1)
    assert check.gap[2] == pytest.approx(0.2954 - 0.3109, abs=0.003)
    assert check.status == "conservative"


def test_rare_failures_get_a_rare_event_estimate():
    check = built("duffing").check(15, paths=20000, seed=1)
    assert check.estimators != ("plain",)
    assert check.simulated.failure[0] == pytest.approx(7.25e-5, rel=0.1)  # as in the example
    assert check.error[0] < 0.05 * 7.25e-5
    assert check.status == "conservative"
    assert "barrier on the state" in check.verdict


def test_a_diffusion_is_checked_against_its_own_simulation():
    x = sp.Symbol("x")
    m = fp.build(fp.Diffusion([x], [-x], [[1]], safe=x < 1))
    check = m.check(start=0, error=0.002, seed=1)
    assert 0.7 < check.simulated.failure[-1] < 0.99
    assert np.abs(check.gap / check.error).max() < 3.5
    assert check.verdict.startswith("The backward equation agrees")


def test_with_no_averaged_answer_the_step_is_tested():
    m = forced()
    check = m.check(100, paths=5000, seed=1)
    assert (check.status, check.averaged) == ("simulated only", None)
    assert np.isnan(check.gap).all()
    assert "cannot be averaged" in check.verdict
    assert "within the noise" in check.verdict
    with pytest.warns(fp.ValidityWarning, match="dt=1.6"):
        assert "too coarse" in m.check(100, paths=20000, dt=1.6, seed=1).verdict


@pytest.mark.parametrize(
    ("averaged", "its_error", "simulated", "error", "status"),
    [
        (0.5, 1e-6, 0.505, 1e-3, "agrees"),
        (0.5, 1e-6, 0.51, 1e-3, "inconclusive"),
        (0.5, 1e-6, 0.5, 0.01, "inconclusive"),
        (0.5, 1e-6, 0.52, 1e-3, "unsafe"),
        (0.52, 1e-6, 0.5, 1e-3, "conservative"),
        (1e-6, 1e-12, 1.05e-6, 3e-8, "agrees"),
        (1e-6, 1e-12, 2e-6, 6e-8, "unsafe"),
        (2e-6, 1e-12, 1e-6, 3e-8, "conservative"),
        (1e-9, 1e-12, 0, 4e-6, "inconclusive"),
        (1e-3, 1e-12, 0, 4e-6, "conservative"),
        (0, 1e-10, 1e-12, 3e-14, "inconclusive"),
        (0, 1e-10, 1e-6, 3e-8, "unsafe"),
    ],
)
def test_verdicts(averaged, its_error, simulated, error, status):
    def changed(curve, failure, error, **more):
        return replace(curve, failure=np.array([failure]), error=np.array([error]), **more)

    m, interval = built("linear"), np.array([[0, simulated + 3 * error]])
    comparison = Comparison(
        changed(m.reliability(9), averaged, its_error),
        changed(m.simulate(9, paths=1), simulated, error, failure_interval=interval),
    )
    assert comparison.status == status
    assert "t = 9" in comparison.words("Averaging", "")


@pytest.mark.parametrize(
    "arguments", [{"start": -1}, {"error": 0}, {"switching": "fast"}, {"grade": 3}, {"dt": -1}]
)
def test_bad_arguments_are_no_verdict(arguments):
    with pytest.raises(fp.SolveError):
        built("linear").check(10, **arguments)


def test_default_times_follow_the_units_and_stay_affordable():
    slow, brief = built("linear"), built("linear").with_parameters(D=1e3)
    assert 0.005 < brief.check(paths=500, seed=1).times[-1] < 0.02
    check = slow.with_parameters(Hc=7).check(paths=4000, seed=1)
    assert check.times[-1] / check.simulated.dt < 1e4
    assert any("outlive" in note for note in check.notes)


def test_command(capsys):
    model = str(example_path("coupled_oscillators"))
    main(["check", model, "--times", "10", "--paths", "1e4", "--seed", "1", "--json"])
    expected = built("coupled_oscillators").check(10, paths=10000, seed=1)
    assert json.loads(capsys.readouterr().out) == expected.to_dict()
