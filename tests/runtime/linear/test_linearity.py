"""SymPy decides what is linear, whatever the sizes of the barrier, the noise and the start."""

import numpy as np
import pytest
import sympy as sp
from models import ROOT
from oscillators import assert_within, t, u, under_white_noise, v, x
from scipy.integrate import solve_ivp

import fpgen as fp
from fpgen.runtime.mechanics.linearisation import slopes
from fpgen.runtime.module import methods
from fpgen.runtime.module.traits import Trait, model_traits
from fpgen.runtime.numerics.linear import jacobian


@pytest.mark.parametrize("limit", [1e-5, 1e5])
def test_response_ignores_the_limit(limit):
    m = under_white_noise().with_parameters(zeta=0.25, eps=0.5, b=limit)
    found = m.response(seed=1, cov=0.01)
    assert_within(found.std[0], found.error[0], 0.76106)  # the density exp(-x^2/2 - x^4/8)
    assert found.settings["dt"] > 0.01


def test_a_ring_down_under_hardly_any_noise():
    def rates(_, y):
        return y[1], -0.2 * y[1] - y[0] - y[0] ** 3

    right = solve_ivp(rates, (0, 5), (2, 0), rtol=1e-10, atol=1e-12).y[0, -1]
    m = under_white_noise().with_parameters(zeta=0.1, eps=1, K=1e-11, b=1e-5)
    found = m.response([5], {"x": 2}, seed=1)
    assert_within(found.mean[0, 0], found.error[0, 0], right, most_error=1e-3)


def test_linearity_follows_the_parameters():
    cubic, left, power, pump, wobble, curve = sp.symbols("cubic left power pump wobble curve")
    spring = sp.Piecewise((left * x, x < 0), (x, True)) * (1 + wobble * sp.cos(t)) + cubic * x**3
    linear = {cubic: 0, left: 1, power: 1, pump: 0, wobble: 0, curve: 0}
    model = fp.Model.from_equations(
        [sp.Eq(x.diff(t, 2) + sp.sign(v) * abs(v) ** power / 10 + spring, (1 + pump * x) * u)],
        noise=fp.WhiteNoise(intensity=[1]),
        safe=[(x - v) ** 2 < 90, x + curve * v**2 < 9],
        outputs={"sum": 2 * x + curve * x * v},
        parameters=linear,
    )
    m = fp.build(model)
    own = {Trait.NONLINEAR_FORCES, Trait.PARAMETRIC_NOISE}
    own |= {Trait.NONLINEAR_OUTPUTS, Trait.CURVED_BARRIERS}
    expected = {
        cubic: {Trait.NONLINEAR_FORCES},
        left: {Trait.NONLINEAR_FORCES},
        power: {Trait.NONLINEAR_FORCES},
        wobble: {Trait.NONLINEAR_FORCES},
        pump: {Trait.PARAMETRIC_NOISE},
        curve: {Trait.NONLINEAR_OUTPUTS, Trait.CURVED_BARRIERS},
    }
    assert not model_traits(m._system) & own
    for symbol, traits in expected.items():
        changed = m.with_parameters({symbol: linear[symbol] + 1e-12})._system
        assert model_traits(changed) & own == traits, symbol
    assert slopes(m._system, "drift", np.zeros(2), np.ones(2)).tolist() == [[0, 1], [-1, -0.1]]
    system = m.with_parameters(cubic=2, left=3, power=1.5, wobble=0.2)._system
    states = np.random.default_rng(0).standard_normal((5, 2))
    differences = jacobian(lambda y: system.whole_flow(y, 0.7), states, 1e-6)
    assert system.jacobian("drift", system.layout.rows(states, 0.7)) == pytest.approx(differences)


def test_the_jacobian_of_a_large_structure_holds_its_matrices():
    links = np.eye(8) - np.eye(8, k=-1)
    stiffness, masses = 50 * links.T @ links, np.linspace(1, 2, 8)
    model = fp.Model.from_matrices(
        masses, stiffness / 100, stiffness, base_excitation=1, noise=fp.WhiteNoise(intensity=[1])
    )
    system = fp.build(model)._system
    right = np.block([[0 * links, np.diag(1 / masses)], [-stiffness, -stiffness / 100 / masses]])
    assert system.jacobian("drift", system.layout.rows(np.ones(16))) == pytest.approx(right)


def test_a_method_refuses_each_trait_that_it_does_not_list():
    system = under_white_noise()._system
    for method in methods.LISTED:
        for trait in Trait:
            if trait in method.takes:
                method.require(system, [trait])
                continue
            with pytest.raises(fp.FpgenError) as refusal:
                method.require(system, [trait])
            assert trait.clause in str(refusal.value)
            assert method.instead
            assert str(refusal.value).endswith(method.instead)


def test_the_manual_has_the_table_of_methods():
    """`python -m fpgen.runtime.module.methods` prints it."""
    assert methods.manual_table() in (ROOT / "docs" / "methods.md").read_text(encoding="utf-8")
