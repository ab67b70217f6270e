"""Warnings for broken assumptions, and silence where they hold."""

import warnings

import numpy as np
import pytest
import sympy as sp
from models import D, Hc, built, c, linear, p, q

import fpgen as fp
from fpgen.validity.measures import measures

q1, q2, p1, p2, k, soft, hard, joint, crossed, mass = sp.symbols(
    "q1 q2 p1 p2 k soft hard joint crossed mass"
)


def by_name(m, switching="weighted"):
    return {measure.name: measure for measure in measures(m._system, switching)}


def broken(m):
    return {name: x.message for name, x in by_name(m).items() if not x.holds}


@pytest.mark.parametrize(
    ("name", "values"),
    [
        ("linear", {}),
        ("coupled_oscillators", {}),
        ("coupled_oscillators", {"D3": 0, "D4": 0}),
        ("van_der_pol_duffing", {}),
        ("van_der_pol_duffing", {"D3": 0, "D4": 0}),
        ("switching_oscillators", {}),
        ("switching_oscillators", {"nu2": 1}),
        ("vehicle_suspension", {}),
        ("linear_oscillator", {}),
        ("duffing", {}),
        ("ship_roll", {}),
    ],
)
def test_the_examples_break_no_assumption(name, values):
    m = built(name).with_parameters(values)
    assert {"damping", "forces", "noise"} <= by_name(m).keys()
    assert not broken(m)


def test_the_numbers_of_the_linear_oscillator():
    found = by_name(built("linear"))
    assert found["damping"].value == pytest.approx(0.05)
    assert found["noise"].value == pytest.approx(np.sqrt(2 * 0.1 * 2.5 * 2 * np.pi) / 5)
    assert found["forces"].value == pytest.approx(0.1, rel=0.2)


@pytest.mark.parametrize(
    ("values", "words"),
    [({"c": 1, "D": 1}, "damping ratio of H is 0.5"), ({"D": 2, "Hc": 4}, "Strong noise")],
)
def test_each_averaged_solver_warns_and_the_original_simulator_does_not(values, words):
    m = built("linear").with_parameters(values)
    for solve in (
        lambda: m.reliability([1]),
        m.moments,
        lambda: m.simulate([1], paths=100, seed=0, system="averaged"),
    ):
        with pytest.warns(fp.ValidityWarning) as caught:
            result = solve()
        assert any(words in str(x.message) and x.filename == __file__ for x in caught)
        assert any(words in note for note in result.notes)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        m.simulate([1], paths=100, seed=0)


@pytest.mark.parametrize(("second", "kind"), [(1, "1:1"), (1.02, "1:1"), (2, "2:1"), (0.5, "2:1")])
def test_a_resonance_names_its_modes(second, kind):
    m = built("coupled_oscillators").with_parameters(omega2=second)
    with pytest.warns(
        fp.ValidityWarning, match=rf"resonance: H1 .* and H2 \(frequency {second}\).*{kind}"
    ):
        m.reliability([5])


def test_a_separable_system_forced_to_one_energy_does_not_mix():
    with pytest.warns(fp.ValidityWarning, match="does not mix.*separable"):
        built("van_der_pol_duffing", "nonintegrable").reliability([5])


@pytest.mark.parametrize(
    ("values", "reason"),
    [({"a": 0}, "quadratic"), ({"a": 1e-4}, "quadratic"), ({"omega2": 1}, "angular momentum")],
)
def test_values_that_add_an_integral(values, reason):
    assert reason in broken(built("switching_oscillators").with_parameters(values))["mixing"]


def test_a_system_that_separates_in_other_coordinates():
    # The suspension's quartic spring acts on q1 - q2, which is a normal mode only without the tyre.
    m = built("vehicle_suspension")
    assert "mixing" in broken(m.with_parameters(omega2=0.05))
    assert "quadratic" in broken(m.with_parameters(alpha=0))["mixing"]


def test_slow_switching_matters_only_when_weighted():
    m = built("switching_oscillators").with_parameters(nu1=0.01, nu2=0.01)
    assert "relax in a time of 50" in broken(m)["switching"]
    assert "switching" not in by_name(m, "coupled")


def test_a_spring_outside_the_hamiltonian_and_no_barrier():
    m = fp.build(linear(damping_force=[k * q], safe=None, parameters={c: 0.1, D: 0.01, k: 0}))
    assert by_name(m)["noise"].value == pytest.approx(
        np.sqrt(0.02 * 0.1 * 2 * np.pi) / 0.2, rel=1e-3
    )
    assert not broken(m)
    assert list(broken(m.with_parameters(k=1))) == ["forces"]


def test_normal_modes_are_checked_for_resonance_not_for_mixing():
    stiffness = (q1**2 + q2**2 + k * (q1 - q2) ** 2) / 2
    model = fp.Model(
        [q1, q2],
        [p1, p2],
        (p1**2 + p2**2) / 2 + stiffness,
        damping=[c, c],
        excitation=[1, 0],
        noise=fp.WhiteNoise(intensity=0.01),
        safe=fp.H < 1,
        parameters={c: 0.02, k: 0.6},
    )
    m = fp.build(model)
    assert not broken(m)
    assert not broken(m.with_parameters(k=1.5))  # nothing joins the frequencies 1 and 2
    assert "1:1" in broken(m.with_parameters(k=0.005))["resonance"]


def test_a_constant_in_the_hamiltonian_changes_no_measure():
    mass, level = sp.symbols("mass level")
    model = linear(
        hamiltonian=p**2 / (2 * mass) + q**2 / 2 + level,
        safe=Hc + level > fp.H,
        parameters={c: 1e-7, D: 1e-7, Hc: 5, mass: 1e-12, level: 0},
    )
    m = fp.build(model)
    plain, raised = (measures(m.with_parameters(level=x)._system) for x in (0, 3))
    assert all(x.holds for x in plain)
    assert [x.value for x in raised] == pytest.approx([x.value for x in plain], rel=1e-6)
