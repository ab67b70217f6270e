"""Design and derivatives, against the linear oscillator's closed forms."""

import mpmath as mp
import numpy as np
import pytest
from models import LINEAR_MEAN, built, c

import fpgen as fp

FAILURE_BY_100 = 0.2059113271  # of `linear()`, from its expansion in Laguerre functions


def exact_mean(c, D, Hc):
    """The integral of `(exp(cH/D) - 1) / (cH)` up to the barrier."""
    return Hc / D * mp.hyp2f2(1, 1, 2, 2, c * Hc / D)


@pytest.fixture
def m():
    return built("linear")


@pytest.mark.parametrize(("name", "value"), [("c", 0.1), ("D", 0.1), ("Hc", 5.0)])
@pytest.mark.parametrize(
    "target", [{"mean": LINEAR_MEAN}, {"failure": FAILURE_BY_100, "horizon": 100}]
)
def test_design_recovers_a_known_value(m, name, value, target):
    found = m.with_parameters({name: 1.7 * value}).design(name, **target)
    assert abs(found.value - value) <= found.error + 1e-9 * value
    assert found.error < 1e-5 * value
    assert found.safe_side == ("below" if name == "D" else "above")
    assert found.parameters[name] == found.value


def test_design_over_a_range_that_holds_zero_or_values_with_no_answer(m):
    found = m.design(c, (-0.1, 0.1), mean=40)
    assert float(exact_mean(found.value, 0.1, 5)) == pytest.approx(40, rel=1e-6)
    assert m.design("D", (-1, 1), mean=LINEAR_MEAN).value == pytest.approx(0.1, rel=1e-6)


def test_design_does_not_depend_on_units(m):
    small = m.with_parameters(D=1e-13, Hc=3e-12)
    assert small.design("Hc", mean=LINEAR_MEAN).value == pytest.approx(5e-12, rel=1e-6, abs=0)


def test_design_by_simulation_states_its_error(m):
    target = {"failure": FAILURE_BY_100, "horizon": 100}
    options = {"using": "simulate", "system": "averaged", "paths": 2000}
    found = [m.design("c", (0.05, 0.2), **target, **options, seed=seed) for seed in range(8)]
    scores = np.array([(x.value - 0.1) / x.error for x in found])
    assert 0.4 < np.sqrt(np.mean(scores**2)) < 1.8


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"between": (0.01, 0.05), "mean": 1e4}, "No value of c from 0.01 to 0.05.*111.6 at c"),
        ({"failure": 0.1}, "one target"),
        ({"failure": 0.1, "horizon": 1, "mean": 3}, "one target"),
        ({"failure": 2, "horizon": 1}, "below 1"),
        ({"mean": 100, "between": 3}, "two different numbers"),
    ],
)
def test_design_says_why_it_cannot(m, arguments, message):
    with pytest.raises(fp.SolveError, match=message):
        m.design("c", **arguments)


@pytest.mark.parametrize(
    "values", [(0.1, 0.1, 5), (0, 0.1, 5), (1e-12, 0.1, 5), (0.1, 1e-13, 5e-12), (0.3, 0.1, 5)]
)
def test_derivatives_of_the_mean(m, values):
    names = ("c", "D", "Hc")
    found = m.with_parameters(dict(zip(names, values, strict=True))).derivatives(parameters=names)
    for row, order in enumerate(np.eye(3, dtype=int).tolist()):
        with mp.workdps(40):
            exact = float(mp.diff(exact_mean, values, order))
        assert abs(found[names[row]][0] - exact) <= found.error[row, 0] < 2e-3 * abs(exact)


def test_derivatives_obey_the_scalings_of_energy_and_time(m):
    times = np.array([30, 100.0])
    found = m.derivatives(times)
    ratio = dict(zip(found.names, found.elasticity, strict=True))
    assert ratio["D"] == pytest.approx(-ratio["Hc"], rel=1e-4)
    in_time = times * m.reliability(times).density / found.value
    assert ratio["c"] + ratio["D"] == pytest.approx(in_time, rel=1e-4)


def test_derivatives_of_a_simulation(m):
    exact = m.derivatives(100, parameters="c").derivative
    options = {"using": "simulate", "system": "averaged", "paths": 5000, "seed": 1}
    found = m.derivatives(100, parameters="c", **options)
    assert abs(found.derivative - exact) < 3 * found.error < abs(exact) / 2


def test_derivatives_at_the_edge_of_the_valid_values_and_of_an_idle_parameter():
    m = built("coupled_oscillators").with_parameters(D3=0)
    found = m.derivatives(10, parameters=["D3", "alpha12"])
    secant = (m.with_parameters(D3=1e-4).reliability(10).failure - found.value) / 1e-4
    assert found["D3"] == pytest.approx(secant, rel=1e-3)
    assert found["alpha12"] == 0
