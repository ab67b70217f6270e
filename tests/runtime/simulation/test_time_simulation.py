"""The simulators under envelopes, moving barriers and forces that change with time."""

from functools import cache

import numpy as np
import pytest
import sympy as sp
from models import D, c, linear, q
from scipy.integrate import quad, solve_ivp

import fpgen as fp
from fpgen.runtime.simulation.setup import set_up

on, off, pulse, steady, F, w, b, dip = sp.symbols("on off pulse steady F w b dip")
WINDOW = sp.Piecewise((1, (fp.t >= on) & (fp.t < off)), (0, True))


@cache
def windowed():
    """A burst of noise, a sine force and a dip in the barrier, each of which can be turned off."""
    values = {c: 0.1, D: 0.1, on: 3.013, off: 3.05, pulse: 0, steady: 0, F: 0, w: 1, b: 50, dip: 0}
    model = linear(
        excitation=[[steady + pulse * WINDOW]],
        damping_force=[-F * sp.cos(w * fp.t)],
        safe=sp.Abs(q) < b * (1 - dip * WINDOW),
        parameters=values,
    )
    return fp.build(model)


def final_states(model, horizon, paths):
    setup = set_up(model._system, horizon, seed=2)
    return setup.job.run(setup.initial(0, paths), 0, paths, keep_finals=True).finals


def test_default_step_finds_a_burst_shorter_than_itself():
    damped = np.sqrt(1 - 0.05**2)

    def squared_impulse_response(s):
        return (np.exp(-0.05 * (5 - s)) * np.sin(damped * (5 - s)) / damped) ** 2

    exact = 0.2 * 9 * quad(squared_impulse_response, 3.013, 3.05)[0]
    found = (final_states(windowed().with_parameters(pulse=3), 5, 20_000)[:, 0] ** 2).mean()
    assert found == pytest.approx(exact, rel=3.5 * np.sqrt(2 / 20_000))


def test_a_step_that_passes_over_the_burst_warns():
    with pytest.warns(fp.ValidityWarning, match="too long to follow"):
        windowed().with_parameters(pulse=3).simulate(5, paths=10, dt=0.1, seed=1)


def test_default_step_finds_a_short_dip_of_the_barrier():
    model = windowed().with_parameters(c=0, b=2, dip=0.6)
    found = model.simulate([3.0, 3.06, 5.0], start={"q": 1}, paths=4, seed=1)
    assert found.reliability.tolist() == [1, 0, 0]


@pytest.mark.parametrize("frequency", [1.0, 40.0])
def test_deterministic_force(frequency):
    def motion(time, x):
        return [x[1], -x[0] - 0.1 * x[1] + 0.5 * np.cos(frequency * time)]

    exact = solve_ivp(motion, (0, 7), [0, 0], rtol=1e-10, atol=1e-13)
    found = final_states(windowed().with_parameters(F=0.5, w=frequency), 7, 1)[0, :2]
    assert found == pytest.approx(exact.y[:, -1], abs=3e-3 * np.abs(exact.y).max())
