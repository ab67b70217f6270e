"""Which limit fails: by the backward equation, by simulation and by the rare-event samplers."""

from functools import cache

import numpy as np
import pytest
import sympy as sp
from scipy.special import ndtr

import fpgen as fp

x, y, q, p, a, b, e = sp.symbols("x y q p a b e")


def agree(solved, simulated, slack=0.0):
    assert solved.barriers == simulated.barriers
    assert solved.by_barrier.sum(axis=-1) == pytest.approx(solved.failure)
    assert solved.density_by_barrier.sum(axis=-1) == pytest.approx(solved.density)
    errors = np.sqrt(simulated.by_barrier / simulated.paths)
    assert (
        np.abs(solved.by_barrier - simulated.by_barrier)
        <= 4 * errors + 1e-4 + slack * solved.by_barrier
    ).all()


def test_drift_diffusion_against_its_image_series():
    m = fp.build(fp.Diffusion([x], [0.4], [[1]], safe=abs(x) < 1))
    found = m.reliability([0, 0.5, 2], 0)
    assert found.barriers == ("x = -1", "x = 1") == m.exit_probability(0).barriers
    assert found.density_by_barrier[1] == pytest.approx([0.267075, 0.594387], abs=2e-6)
    agree(found, m.simulate([0, 0.5, 2], 0, seed=1))


def test_a_ring_and_a_clipped_disc():
    ring = fp.build(
        fp.Diffusion([x, y], [0, 0], 2 * sp.eye(2), safe=(x**2 + y**2 > 0.01) & (x**2 + y**2 < 1))
    )
    assert ring.exit_probability([0.5, 0]).by_barrier == pytest.approx(
        [np.log10(2), np.log10(5)], abs=1e-5
    )
    clipped = fp.build(
        fp.Diffusion([x, y], [0.3, 0], sp.eye(2), safe=(x**2 + y**2 < 1) & (y < 0.5))
    )
    paths, ever = (
        clipped.simulate([0.3, 10], [0, 0], seed=1),
        clipped.exit_probability([0, 0], tol=1e-4),
    )
    agree(clipped.reliability([0.3, 10], [0, 0], tol=1e-4), paths)
    assert ever.barriers == paths.barriers
    assert ever.by_barrier == pytest.approx(paths.by_barrier[1], abs=0.006)


def test_barriers_that_move():
    m = fp.build(
        fp.Diffusion([x], [0.3 * sp.cos(fp.t)], [[1]], safe=(x > -1) & (x < 1.5 - fp.t / 2))
    )
    agree(m.reliability([0.5, 2], 0), m.simulate([0.5, 2], 0, seed=1))


@cache
def oscillator(**values):
    model = fp.Model(
        [q],
        [p],
        p**2 / 2 + q**2 / 2 + e * q**4,
        damping=[0.2],
        excitation=[1],
        noise=fp.WhiteNoise(intensity=[0.1]),
        safe=(q > -a) & (q < b),
        parameters={a: 1.6, b: 1.5, e: 0},
    )
    return fp.build(model).with_parameters(values)


def test_unequal_limits_on_a_displacement():
    m = oscillator()
    paths = m.simulate([20, 60], seed=1)
    assert paths.barriers == ("q = -1.6", "q = 1.5")
    agree(m.reliability([20, 60], barrier="peaks"), paths, 0.2)
    inscribed = m.reliability(60)
    assert inscribed.by_barrier[0] == pytest.approx([0, inscribed.failure[0]])
    even = oscillator(a=1.5).reliability(60)
    assert even.by_barrier[0] == pytest.approx([even.failure[0] / 2] * 2)


@pytest.mark.parametrize("method", ["domain-decomposition", "guided", "subset", "monte-carlo"])
def test_each_sampler_splits_its_probability(method):
    m = oscillator(a=2.0, b=1.9)
    found = m.failure_probability(30, method, 0.03, seed=1)
    assert found.by_barrier.sum() == pytest.approx(found.probability)
    counted = m.simulate(30, paths=400_000, seed=2)
    assert found.by_barrier[0] / found.probability == pytest.approx(
        counted.by_barrier[0, 0] / counted.failure[0], abs=0.06
    )


def test_one_run_gives_failure_against_the_limit():
    found = oscillator(e=0.1).simulate(40, paths=20_000, seed=1, peaks=True)
    lowest, highest = found.peaks.T
    assert ((lowest < -1.6) | (highest > 1.5)).mean() == pytest.approx(found.failure[0], abs=2e-4)
    other = oscillator(e=0.1, a=9, b=1.2).simulate(40, paths=20_000, seed=2)
    assert (highest > 1.2).mean() == pytest.approx(other.failure[0], abs=4.5 * other.error[0])


def test_the_peak_of_a_brownian_motion():
    found = fp.build(fp.Diffusion([x], [0.4], [[1]], safe=abs(x) < 1)).simulate(
        1, 0, seed=1, peaks=True
    )
    passing = ndtr(0.4 - 2) + np.exp(2 * 0.4 * 2) * ndtr(-0.4 - 2)
    assert (found.peaks[:, 1] > 2).mean() == pytest.approx(passing, rel=0.04)


def test_the_design_point_is_the_reversed_impulse_response():
    found = oscillator(a=9, b=2.2).failure_probability(30, seed=1)
    lag = found.design_times[-1] + found.dt / 2 - found.design_times
    damped = np.sqrt(0.99)
    impulse = np.exp(-0.1 * lag) * np.sin(damped * lag) / damped
    assert found.loads == ("W",)
    assert found.design_point[:, 0] == pytest.approx(
        2.2 * impulse / (found.dt * impulse @ impulse), abs=0.01
    )
