"""Forces that a step and its double both pass over. The right values are a separate simulator's."""

import numpy as np
import pytest
import sympy as sp
from models import p, q
from oscillators import assert_within, t, u, v, x

import fpgen as fp
from fpgen.runtime.simulation.step_bias import Differences, StepBias


def beside_a_wall(potential):
    """The wall lies just past the energy of the barrier on the other side."""
    model = fp.Model(
        [q],
        [p],
        (p**2 + q**2) / 2 + potential,
        damping=[0.6],
        excitation=[[1]],
        noise=fp.WhiteNoise(intensity=[0.08]),
        safe=q < 1,
    )
    return fp.build(model)


@pytest.mark.parametrize(
    "wall", [5e4 * sp.Min(q + 1.02, 0) ** 2, sp.exp(-400 * (q + 1.02)) / 10], ids=["stop", "smooth"]
)
def test_a_wall_past_the_barriers_energy(wall):
    m = beside_a_wall(wall)
    run = m.simulate(50, paths=30_000, seed=1)
    assert_within(run.failure[0], run.error[0], 0.0039, 0.0002)
    with pytest.warns(fp.ValidityWarning) as caught:
        m.simulate(50, paths=100, dt=0.05, seed=1)
    assert any("stiff or narrow force" in str(warning.message) for warning in caught)


def rocking_block():
    """Housner's loss at each impact, as a narrow damper."""
    width, loss = 1e-4, -np.log(1 - 1.5 * np.sin(0.2) ** 2)
    damper = loss * v * abs(v) * sp.exp(-((x / width) ** 2)) / (width * np.sqrt(np.pi))
    ground = fp.spectra.clough_penzien(
        omega_g=15, zeta_g=0.6, omega_f=1.5, zeta_f=0.6, psd=0.03, convention="one-sided rad/s"
    )
    motion = sp.Eq(x.diff(t, 2) + 4 * (0.2 * sp.sign(x) - x) + damper, -4 * u / 9.81)
    return fp.build(fp.Model.from_equations([motion], noise=ground, safe=abs(x) < 0.2))


def test_a_narrow_damper():
    run = rocking_block().simulate(20, paths=3000, seed=3)
    assert_within(run.failure[0], run.error[0], 0.462, 0.006)


def test_a_damper_too_narrow_to_follow_draws_a_warning():
    damper = v * abs(v) * sp.exp(-(((x - 0.3) / 1e-9) ** 2)) / 1e-8
    model = fp.Model.from_equations(
        [sp.Eq(x.diff(t, 2) + damper + x, u)], noise=fp.WhiteNoise(intensity=[0.1]), safe=x < 2
    )
    with pytest.warns(fp.ValidityWarning, match="stiff or narrow force"):
        fp.build(model).simulate(50, paths=1000, seed=3)


def test_the_shorter_step_counts_where_the_longer_one_shows_nothing():
    agreeing, differing = Differences(1000, 0, 20, 1 / 3), Differences(100, 30, 30, 4 / 3)
    assert StepBias(agreeing, differing).size() == pytest.approx(0.4, rel=0.1)
    assert StepBias(agreeing, Differences(100, 2, 2, 4 / 3)).size() == 0
