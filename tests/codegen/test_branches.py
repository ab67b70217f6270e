"""Case distinctions: NaN in a condition, and jumps where a derivative is needed."""

import warnings
from functools import cache

import numpy as np
import pytest
import sympy as sp

import fpgen as fp

q, p, step, kick, gate, m = sp.symbols("q p step kick gate m")


def test_a_condition_without_a_value_gives_nan_unless_the_others_decide():
    x = sp.symbols("x1:5")
    drift = [
        sp.Heaviside(sp.log(x[0])),
        sp.Piecewise((1, sp.sqrt(x[1]) <= 1), (2, True)),
        sp.Piecewise((1, (x[2] > 0) & (sp.log(x[2]) < 0)), (2, True)),
        sp.Piecewise((1, (x[3] < 0) | (sp.log(x[3]) > 0)), (2, True)),
    ]
    found = fp.build(fp.Diffusion(x, drift, sp.eye(4))).drift(np.outer([-1, 0.5, 2], np.ones(4)))
    np.testing.assert_array_equal(found, [[np.nan, np.nan, 2, 1], [0, 1, 1, 2], [1, 2, 2, 1]])


@cache
def switched():
    stop = sp.Heaviside(q - 0.5) * ((q - 0.5) ** 2 + step)
    gain = 1 + sp.Piecewise((p, abs(p) < 0.5), ((0.5 + kick) * sp.sign(p), True))
    model = fp.Model(
        [q],
        [p],
        (p**2 / m + q**2) / 2 + stop,
        damping=[0.05],
        excitation=[gain],
        noise=fp.WhiteNoise(intensity=[0.02]),
        safe=(fp.H < 1) & (gate * sp.Heaviside(p - 1) < 1),
        parameters={step: 0, kick: 0, gate: 0, m: 1},
    )
    return fp.build(model)


@pytest.mark.parametrize(
    ("values", "said"),
    [({}, []), ({step: 0.1}, ["Hamiltonian"]), ({kick: 0.1}, ["gain"]), ({gate: 2}, ["safe"])],
    ids=str,
)
def test_a_jump_is_reported_and_a_kink_is_not(values, said):
    model = switched().with_parameters(values)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", fp.ValidityWarning)
        notes = " ".join(model.simulate([20], paths=10, seed=0).notes)
    assert [x for x in ("Hamiltonian", "gain", "safe") if f"{x} jumps" in notes] == said


def test_a_jump_in_the_energy_is_not_averaged():
    with pytest.raises(fp.SolveError, match="jumps at q - 1/2 = 0"):
        switched().with_parameters(step=0.1).reliability([20])


def test_a_mass_that_is_not_positive_is_refused():
    with pytest.raises(fp.SolveError, match="kinetic energy must be positive"):
        switched().with_parameters(m=-1).reliability([20])
    with pytest.raises(fp.SolveError, match="mass of zero"):
        switched().with_parameters(m=0).simulate([20], paths=10)
