"""The Wong-Zakai term, against the mean of a smooth noise's flow."""

from itertools import product

import numpy as np
import pytest
import sympy as sp
from models import D, Hc, c, linear, p, q
from scipy.integrate import quad, solve_ivp

import fpgen as fp
from fpgen.symbolic.wong_zakai import to_ito

q1, q2, p1, p2, G = sp.symbols("q1 q2 p1 p2 G")
INTENSITY = np.array([[0.5, 0.2, 0], [0.2, 0.3, -0.1], [0, -0.1, 0.4]])


def pair(gains):
    noise = fp.WhiteNoise(intensity=INTENSITY)
    return fp.Model(
        [q1, q2], [p1, p2], (p1**2 + p2**2 + q1**2 + 3 * q2**2) / 2, excitation=gains, noise=noise
    )


@pytest.mark.parametrize(
    ("gains", "conservative"),
    [
        ([[1 + q1 * p2, p1 * p2, sp.sin(p1)], [q2, 1 + p1**2, q1 * p2]], False),
        ([[q2, p1, 0], [q1, p2, p2**2]], True),
    ],
)
def test_the_ito_drift_is_the_mean_motion_under_a_noise_held_for_a_short_time(gains, conservative):
    ito, state, step = to_ito(pair(gains)), np.array([0.4, -0.7, 0.9, 0.3]), 1e-6
    numeric = sp.lambdify([q1, q2, p1, p2], sp.Matrix(gains))

    def kicked(signs):
        push = np.linalg.cholesky(INTENSITY * step) @ signs
        flow = solve_ivp(
            lambda _, z: numeric(*state[:2], *z) @ push, (0, 1), state[2:], rtol=1e-13, atol=1e-15
        )
        return flow.y[:, -1] - state[2:]

    expected = np.mean([kicked(signs) for signs in product((-1, 1), repeat=3)], axis=0) / step
    restoring = -sp.Matrix([ito.hamiltonian]).jacobian(ito.coordinates).T
    found = (restoring + ito.force).subs(dict(zip(ito.state, state, strict=True)))
    assert np.ravel(found).astype(float) == pytest.approx(expected - [0.4, 3 * -0.7], abs=1e-5)
    assert (ito.potential != 0) == conservative


def test_a_potential_that_no_rule_gives_is_in_h_for_every_simulator():
    # The gain g(q) + p adds the force G g(q) at p = 0.
    gain = sp.exp(sp.sin(q))
    noise = fp.WhiteNoise(intensity=[2 * G])
    m = fp.build(linear(excitation=[[gain + p]], noise=noise, parameters={c: 0.1, G: 0.05, Hc: 1}))
    energy = 1.5**2 / 2 - 0.05 * quad(lambda z: np.exp(np.sin(z)), 0, 1.5)[0]
    assert energy < 1 < 1.5**2 / 2
    result = m.simulate([1e-6], {q: 1.5}, paths=10, seed=0)
    assert result.settings["start"] == pytest.approx([energy], rel=1e-12)
    assert result.reliability[0] == 1
    assert m.simulate([1e-6], {q: -1.4}, paths=10, seed=0).reliability[0] == 0


def test_ito_calculus_adds_nothing():
    ito = to_ito(linear(excitation=[[1 + p]], calculus="ito"))
    assert ito.correction.is_zero_matrix
    assert not ito.hamiltonian.has(sp.Symbol(D.name, real=True))
