"""The bias of the step is measured, and refined away, on inputs that a rule gets wrong.

Where no formula is named, the right value comes from a separate simulator.
"""

import numpy as np
import pytest
import sympy as sp
from models import built, c, linear, p, q
from scipy.special import gammaincc
from scipy.stats import norm

import fpgen as fp
from fpgen.runtime.simulation.setup import set_up

x, y, a, b, w, mass = sp.symbols("x y a b w mass")


def assert_meets(result, truth, truth_error=0.0):
    value = result.probability if hasattr(result, "probability") else result.failure
    error = np.hypot(result.error, truth_error)
    assert np.all(np.abs(value - truth) <= 3.5 * error + result.step_error), (value, error)
    assert np.all(result.step_error <= result.error)


@pytest.mark.parametrize(
    "name", ["duffing", "switching_oscillators", "ship_roll_jonswap", "coupled_oscillators"]
)
def test_two_steps_follow_one_noise(name):
    setup = set_up(built(name)._system, 8.0, seed=1)
    starts, size = setup.initial(0, 200), setup.job.equations.layout.size
    fine, coarse = (
        job.run(starts, 0, 200, keep_finals=True)
        for job in (setup.pairs[0].fine, setup.pairs[0].coarse)
    )
    alive = np.isinf(fine.passage) & np.isinf(coarse.passage)
    gaps = (fine.finals - coarse.finals)[alive, :size]
    assert (gaps.std(axis=0) < 0.25 * fine.finals[alive, :size].std(axis=0)).all()


@pytest.mark.parametrize("watch", [None, 0.5])
def test_the_measured_bias_is_the_true_one(watch):
    m = built("duffing").with_parameters(eps=2, k=1.1)
    options = {"paths": 400_000, "seed": 1, "watch": watch}
    truth = m.simulate(15, **options).failure
    with pytest.warns(fp.ValidityWarning) as caught:
        coarse = m.simulate(15, dt=0.5 if watch else 0.25, **options)
    assert any("more than its standard error" in str(x.message) for x in caught)
    assert coarse.step_error == pytest.approx(np.abs(coarse.failure - truth), rel=0.7)


def test_a_sharp_resonance():
    model = linear(
        hamiltonian=p**2 / 2 + q**2 / 2 - q**4 / 40_000,
        damping_force=[-0.004 * sp.cos(w * fp.t)],
        noise=fp.WhiteNoise(intensity=[4e-6]),
        safe=abs(q) < 0.795,
        parameters={c: 0.004, w: 0.998},
    )
    m = fp.build(model)
    assert_meets(m.failure_probability(1200, seed=1), 0.153, 0.003)
    assert_meets(m.simulate(1200, paths=4000, seed=1), 0.153, 0.003)


def test_pounding():
    q2, p2 = sp.symbols("q2 p2")
    springs = q**2 / 2 + 1e4 * sp.Max(abs(q) - 1, 0) ** 2 / 2 + 0.02 * (q2 - q) ** 2
    model = fp.Model(
        [q, q2],
        [p, p2],
        p**2 / 2 + 50 * p2**2 + springs,
        damping=[[0.102, -0.002], [-0.002, 0.002]],
        excitation=[[1], [0]],
        noise=fp.WhiteNoise(intensity=[0.04]),
        safe=abs(q2 - q) < 3,
    )
    assert_meets(fp.build(model).simulate(50, paths=6000, seed=1), 0.0102, 0.0005)


def test_a_sliding_block_of_any_mass():
    model = fp.Model(
        [q],
        [p],
        p**2 / (2 * mass),
        damping_force=[2 * mass * sp.sign(p)],
        excitation=[[mass]],
        noise=fp.WhiteNoise(intensity=[0.05]),
        safe=abs(q) < 0.015,
        parameters={mass: 1},
    )
    m = fp.build(model)
    runs = [m.with_parameters(mass=x).simulate(5, paths=4000, seed=1) for x in (1e-6, 1e3)]
    assert runs[0].dt == pytest.approx(runs[1].dt, rel=1e-3)
    assert_meets(runs[0], 0.054, 0.001)


@pytest.mark.parametrize(("damping", "truth", "error"), [(0.004, 0.01, 6e-4), (0.1, 0.136, 3e-3)])
def test_an_oscillator_written_as_a_diffusion(damping, truth, error):
    model = fp.Diffusion([x, y], [y, -c * y - x], [0, 2 * c], abs(x) < 4, parameters={c: damping})
    assert_meets(fp.build(model).simulate(2000, [0, 0], paths=3000, seed=1), truth, error)


@pytest.mark.parametrize(("start", "time", "truth"), [(0.1, 100, 0.015358), (5e-4, 10, 0.818567)])
def test_an_early_time_does_not_depend_on_a_later_one(start, time, truth):
    model = fp.Diffusion([x], [0], [x * (1 - x) / 2000], (x > 0) & (x < 1), {x: (0, 1)})
    for mirrored in (start, 1 - start):
        run = fp.build(model).simulate([time, 4000], mirrored, paths=20_000, seed=1)
        assert abs(run.failure[0] - truth) < 3.5 * run.error[0]  # Kimura's series


@pytest.mark.parametrize("square", [0.04, 0.0784, 0.1, 0.4])
def test_an_end_is_reached_only_if_fellers_test_says_so(square):
    model = fp.Diffusion([x], [0.04 - x], [b * x], x > 0, {x: (0, sp.oo)}, {b: square})
    n = 0.08 / square
    truth = gammaincc(1 - n, n / np.expm1(5)) if n < 1 else 0.0
    run = fp.build(model).simulate(5, 0.04, paths=10_000, seed=1)
    assert_meets(run, truth)
    assert truth or not run.failure[0]


@pytest.mark.parametrize("dimension", [0.5, 1.5, 2.2])
def test_a_pole_at_the_barrier(dimension):
    model = fp.Diffusion([x], [(a - 1) / (2 * x)], [1], x > 0, {x: (0, sp.oo)}, {a: dimension})
    truth = gammaincc(1 - dimension / 2, 1 / 4) if dimension < 2 else 0.0
    assert_meets(fp.build(model).simulate(2, 1, paths=10_000, seed=1), truth)


def test_the_step_does_not_follow_a_drift_where_no_time_is_spent():
    drift = (-(x + 65) + 3 * sp.exp((x + 50) / 3) + 10) / 10
    m = fp.build(fp.Diffusion([x], [drift], [3.2], safe=x < 0))
    run = m.simulate(50, -65, paths=10_000, seed=1)
    assert run.dt > 0.01
    assert not run.broken
    assert_meets(run, 0.25417)


def test_a_fitted_filter_is_refitted_for_a_transient():
    model = fp.Model(
        [q],
        [p],
        (p**2 + w**2 * q**2) / 2,
        damping=[0.04 * w],
        excitation=[[1]],
        noise=fp.spectra.jonswap(height=4, period=10),
        safe=abs(p) < a,
        parameters={w: 0.1, a: 5 * 2.24014},  # five deviations, by quadrature of the spectrum
    )
    found = fp.build(model).failure_probability(30, watch=30, seed=1)
    assert found.interval[0] < 2 * norm.sf(5) < found.interval[1] < 1.1 * found.interval[0]
