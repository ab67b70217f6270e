"""Decay rates under strong drifts, against the Schrodinger form of the equation."""

import numpy as np
import pytest
import sympy as sp
from scipy.linalg import eigh_tridiagonal

import fpgen as fp

y, b = sp.symbols("y b")
NEURON = (3 * sp.exp((y + 50) / 3) - y - 43) / 10


def ground_state(drift, diffusion, low, high):
    """Of `-b f'' / 2 + (a^2 / 2b + a' / 2) f`, by central differences on two grids."""
    potential = sp.lambdify(y, drift**2 / (2 * diffusion) + drift.diff(y) / 2)

    def on_grid(cells):
        hop = diffusion / 2 * (cells / (high - low)) ** 2
        diagonal = 2 * hop + potential(np.linspace(low, high, cells + 1)[1:-1])
        lowest = {"select": "i", "select_range": (0, 0), "tol": 1e-13}
        return eigh_tridiagonal(diagonal, np.full(cells - 2, -hop), True, **lowest)[0]

    return (4 * on_grid(40_000) - on_grid(20_000)) / 3


def test_the_neuron():
    rate = fp.build(fp.Diffusion([y], [NEURON], [[0.2]], safe=y < -30)).decay_rate()
    assert abs(rate.value - 2.5909369) < rate.error + 5e-8 < 3e-6


@pytest.mark.parametrize(
    ("drift", "low", "high", "diffusions"),
    [
        (NEURON, -70, -30, [2, 0.02, 0.002]),
        (1 + y**2, -6, 5, [0.1, 0.005]),
        (3 - y, -3, 1, [0.01]),
        (1.2 + sp.cos(3 * y) + y**2 / 20, -9, 8, [0.02, 0.002]),  # many bottlenecks, nearly alike
        (y**2 - 0.05, -6, 5, [0.05]),  # a shallow well
    ],
    ids=str,
)
def test_the_rate_is_right_within_its_error(drift, low, high, diffusions):
    m = fp.build(fp.Diffusion([y], [drift], [[b]], safe=y < high, parameters={b: 1}))
    for diffusion in diffusions:
        rate = m.with_parameters(b=diffusion).decay_rate()
        exact = ground_state(drift, diffusion, low, high)
        assert abs(rate.value - exact) < rate.error + 1e-8 * exact


def test_the_noise_may_vary():
    """In `z = exp(y)`, by Ito's rule, which leaves the rate as it is."""
    z, drift = sp.Symbol("z"), 1 + y**2
    in_z = z * (drift.subs(y, sp.log(z)) + 0.01)
    model = fp.Diffusion([z], [in_z], [[0.02 * z**2]], z < sp.exp(3), {z: (0, sp.oo)})
    rate = fp.build(model).decay_rate()
    assert rate.value == pytest.approx(ground_state(drift, 0.02, -4, 3), rel=1e-6)
