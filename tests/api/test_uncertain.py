"""Uncertain parameters, against quadrature over their laws."""

from functools import cache

import numpy as np
import pytest
import sympy as sp
from models import outside_assumptions
from scipy import stats
from scipy.integrate import trapezoid

import fpgen as fp

q, p, b, c, K, idle = sp.symbols("q p b c K idle")
NORMAL = np.linspace(-8, 8, 129)


@cache
def oscillator():
    return fp.build(
        fp.Model(
            [q],
            [p],
            (p**2 + q**2) / 2,
            damping=[c],
            excitation=[1],
            noise=fp.WhiteNoise(intensity=[K]),
            safe=b * (1 + idle / 1000) > fp.H,
            parameters={b: 1, c: 0.2, K: 0.02, idle: 0},
        )
    )


def over_intensities(median, spread, time):
    values = [
        oscillator().with_parameters(K=x).reliability(time).failure[0]
        for x in median * np.exp(spread * NORMAL)
    ]
    return trapezoid(stats.norm.pdf(NORMAL) * values, NORMAL)


@pytest.mark.parametrize(("median", "spread"), [(0.06, 0.1), (0.008, 0.4)], ids=["bulk", "tail"])
def test_one_parameter(median, spread):
    found = oscillator().uncertain({"K": stats.lognorm(spread, scale=median)}, 40, seed=1)
    assert found.failure[0] == pytest.approx(
        over_intensities(median, spread, 40), abs=3.5 * found.error[0]
    )
    assert found.error[0] <= 0.031 * found.failure[0]
    assert found.critical[0] > median * (1 + (spread > 0.2))


def test_the_shares_of_three_parameters():
    """Only the ratio of the intensity to the limit counts."""
    laws = {K: stats.lognorm(0.3, scale=0.01), b: stats.lognorm(0.15), idle: stats.uniform(0, 1e-3)}
    found = oscillator().uncertain(laws, 40, seed=1, error=0.05)
    assert found.failure[0] == pytest.approx(
        over_intensities(0.01, np.hypot(0.3, 0.15), 40), abs=3.5 * found.error[0]
    )
    assert found.shares == pytest.approx([0.8, 0.2, 0], abs=0.05)


@outside_assumptions
@pytest.mark.parametrize("using", ["simulate", "failure_probability"])
def test_the_samplers(using):
    law = {"K": stats.lognorm(0.4, scale=0.02)}
    found = oscillator().uncertain(law, 40, using=using, seed=1, error=0.3, samples=64)
    assert found.failure[0] == pytest.approx(
        over_intensities(0.02, 0.4, 40), rel=0.1, abs=3.5 * found.error[0]
    )


def test_laws_that_leave_the_model_and_other_slips(tmp_path):
    m = oscillator()
    with pytest.raises(fp.SolveError, match="has no answer"):
        m.uncertain({"K": stats.norm(0.05, 0.05)}, 10, seed=1)
    with pytest.raises(fp.SolveError, match="frozen"):
        m.uncertain({"K": 0.1}, 10)
    with pytest.raises(fp.ModelError, match="no parameter 'k'"):
        m.uncertain({"k": stats.norm()}, 10)
    found = m.uncertain({"c": stats.uniform(0.01, 0.1)}, [40, 80], seed=1, error=0.2)
    found.save(tmp_path / "result.json")
    assert fp.read(tmp_path / "result.json").to_dict() == found.to_dict()
