"""`stationary` is verified against the original system."""

import re

import pytest
import sympy as sp

import fpgen as fp
from fpgen.validity.judgement import PASSED, bare_answers

pytestmark = pytest.mark.verified

t, c, cubic, omega = sp.symbols("t c cubic omega")
x, W = (sp.Function(name)(t) for name in "xW")


def built(force, averaging="auto", **values):
    noise = fp.WhiteNoise(intensity=[0.004])
    model = fp.Model.from_equations([x.diff(t, 2) + force - W], noise=noise, parameters=values)
    return fp.build(model, averaging)


def driven(**values):
    force = 0.02 * x.diff(t) + x + cubic * x**3 - 0.04 * sp.cos(omega * t)
    return built(force, "resonant", **values)


def original_mean(note):
    return float(re.search(r"above rest is (\S+) \(standard", note)[1])


def test_a_gap_of_resonant_averaging_is_measured():
    """E[x^2] is 0.385 +- 0.015 by a separate simulator, and the mean energy is within 3 % of it."""
    with pytest.warns(fp.ValidityWarning, match="misses the stationary law") as caught:
        driven(cubic=0.05, omega=1.05).stationary(tol=1e-2)
    assert original_mean(str(caught[0].message)) == pytest.approx(0.385, abs=0.025)


def test_a_right_resonant_law_gets_a_note():
    note = driven(cubic=0, omega=1.01).stationary(tol=1e-3).notes[-1]
    square = 0.04**2 / ((1 - 1.01**2) ** 2 + (0.02 * 1.01) ** 2)
    assert note.startswith(PASSED)
    assert original_mean(note) == pytest.approx(0.1 + square * (1 + 1.01**2) / 4, rel=0.02)


@pytest.mark.parametrize("damping", [0.002, 0.02, 1])
def test_an_exact_law_gets_no_warning_whatever_the_damping(damping):
    m = built(c * x.diff(t) + x, c=damping)
    notes = m.stationary().notes
    assert notes[-1].startswith(PASSED)
    assert original_mean(notes[-1]) == pytest.approx(0.002 / damping, rel=0.04)
    assert m.stationary([0.1]).notes[-1].startswith(PASSED)
    assert m.stationary().notes == notes


def test_modes_that_miss_a_second_well_are_found_out():
    m = built(0.02 * x.diff(t) - x + x**3, "modal")
    with pytest.warns(fp.ValidityWarning, match="misses the stationary law"):
        m.stationary()
    assert not m.stationary(verify=False).notes
    with bare_answers():
        assert not m.stationary().notes
