"""A very long run says so before it starts. Warnings are errors here, so none of them runs."""

import itertools

import pytest
from models import built

import fpgen as fp
from fpgen.runtime.simulation import duration


def test_a_run_of_weeks_is_announced():
    m = built("linear").with_parameters(Hc=1e3)
    with pytest.raises(fp.ValidityWarning, match=r"may take \d+ days"):
        m.simulate(1e6, paths=10**9, seed=1, threads=1)
    options = {"method": "monte-carlo", "samples": 10**12, "seed": 1, "threads": 1}
    with pytest.raises(fp.ValidityWarning, match=r"may take \d+ days: 1e\+12 paths"):
        m.failure_probability(100, cov=None, **options)
    with pytest.raises(fp.ValidityWarning, match="days at its present pace"):
        m.failure_probability(100, **options)


def test_a_far_horizon_that_no_path_reaches_is_not():
    assert built("linear").simulate(1e9, paths=200, seed=1).failure == [1]


def test_a_sweep_is_announced_from_its_first_points(monkeypatch):
    clock = itertools.count(step=30.0)
    monkeypatch.setattr(duration, "monotonic", lambda: next(clock))
    with pytest.raises(fp.ValidityWarning, match=r"25 minutes at its present pace.*fewer points"):
        built("linear").sweep({"Hc": list(range(1, 51))}, 1, threads=1)
