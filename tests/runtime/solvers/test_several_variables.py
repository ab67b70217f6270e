"""Two and three variables, in cases that reduce to one variable or have closed forms."""

from functools import cache

import numpy as np
import pytest
import sympy as sp
from diffusions import assert_covered, drifting_failure, half, x, y
from models import built
from scipy import stats

import fpgen as fp


@cache
def _plane():
    ax, ay, kx, ky, rho = names = sp.symbols("ax ay kx ky rho")
    c, d = sp.symbols("c0 cx cy cxx cyy"), sp.symbols("d0 dx dy dxx dyy")
    first, second = (np.dot(k, [1, x, y, x**2, y**2]) > 0 for k in (c, d))
    values = dict.fromkeys([*names, *c, *d], 0) | {c[0]: 1, d[0]: 1}
    drift, diffusion = [ax - kx * x, ay - ky * y], [[1, rho], [rho, 1]]
    return fp.build(fp.Diffusion([x, y], drift, diffusion, first & second, parameters=values))


def plane(**values):
    """Brownian motion by default, safe where two quadratics are positive."""
    return _plane().with_parameters(values)


@cache
def _oscillators(size):
    q, p = sp.symbols(f"q:{size}"), sp.symbols(f"p:{size}")
    c, tops, total = sp.symbols(f"c:{size}"), sp.symbols(f"top:{size}"), sp.Symbol("total")
    D = sp.symbols(f"D:{size}")
    model = fp.Model(
        coordinates=q,
        momenta=p,
        hamiltonian=sum(p[i] ** 2 + (1, 2, 11)[i] * q[i] ** 2 for i in range(size)) / 2,
        damping=list(c),
        excitation=np.eye(size),
        noise=fp.WhiteNoise(intensity=[2 * own for own in D]),
        safe=sp.And(
            total > fp.H, *(h < top for h, top in zip(fp.energies(size), tops, strict=True))
        ),
        parameters=dict.fromkeys([*c, *D], 0.1) | dict.fromkeys([*tops, total], 1e300),
    )
    return fp.build(model)


def oscillators(size, **values):
    """Copies of the linear oscillator, with a barrier on each energy and on their sum."""
    return _oscillators(size).with_parameters(values)


def their_sum(size, top):
    return half(a0=0.1 * size, a1=-0.1, b0=0, b1=0.2, high=top)


TIMES = np.array([0.3, 1, 3])


def test_disc_and_ellipse():
    found = plane(cxx=-1, cyy=-1).moments(1, [0.3, -0.4])
    assert_covered(found.mean, 0.375, found.error, 1e-6)
    found = plane(cxx=-1, cyy=-4, cx=0.5, rho=0.6).moments(1, [0, 0.2])
    assert_covered(found.mean, 0.84 / 5, found.error, 1e-6)
    assert plane(cxx=-1, cyy=-1).decay_rate().value == pytest.approx(
        2.404825557696**2 / 2, rel=1e-6
    )


def test_ring():
    m = plane(cxx=-0.25, cyy=-0.25, d0=-1, dxx=1, dyy=1)
    found = m.exit_probability([0, -1.5])
    assert found.by_barrier == pytest.approx([1 - np.log2(1.5), np.log2(1.5)], abs=1e-6)


def test_outside_a_disc():
    curve = plane(c0=-1, cxx=1, cyy=1).reliability(TIMES, [1.2, 1.6], tol=1e-5)
    radial = fp.build(fp.Diffusion([x], [0.5 / x], [[1]], x > 1, {x: (0, sp.oo)}))
    assert_covered(curve.failure, radial.reliability(TIMES, 2).failure, curve.error, 1e-5)


@pytest.mark.parametrize("slope", [0, 1], ids=["upright", "oblique"])
def test_half_plane(slope):
    m = plane(cx=-1, cy=-slope, ax=0.5, ay=0.2, rho=0.4)
    drift, diffusion = 0.5 + 0.2 * slope, 1 + 1.8 * slope
    curve = m.reliability(TIMES, [0, 0], tol=1e-5)
    assert_covered(curve.failure, drifting_failure(TIMES, drift, 1, diffusion), curve.error, 1e-5)
    assert m.moments(1, [0, 0], tol=1e-4).mean == pytest.approx(1 / drift, rel=1e-4)


def test_quadrant():
    m = plane(cx=-1, dy=-1, ax=-0.2, ay=-0.4)
    curve = m.reliability(TIMES, [0, 0], tol=1e-5)
    exact = (1 - drifting_failure(TIMES, -0.2)) * (1 - drifting_failure(TIMES, -0.4))
    assert_covered(curve.reliability, exact, curve.error, 1e-5)
    with pytest.raises(fp.SolveError, match="drift away"):
        m.exit_probability([0, 0])


def test_correlated_stationary_and_forward_densities():
    m = plane(kx=1, ky=2, ax=1, rho=0.5, cx=-0.15)
    found, covariance = m.stationary(), np.array([[1 / 2, 0.5 / 3], [0.5 / 3, 1 / 4]])
    exact = stats.multivariate_normal([1, 0], covariance).pdf(found.points)
    assert found.density == pytest.approx(exact, abs=1e-6)
    assert found.density @ found.weights == pytest.approx(1, abs=1e-6)
    later = m.forward(0.5, [1, 0], tol=1e-4)
    grown = covariance * -np.expm1(-0.5 * np.array([[2, 3], [3, 4]]))
    exact = stats.multivariate_normal([1, 0], grown).pdf(later.points)
    assert later.density[0] == pytest.approx(exact, abs=1e-5)


def test_distributions_as_start_in_a_disc():
    m, narrow = plane(cxx=-1, cyy=-1), stats.multivariate_normal([0.1, 0], 0.01)
    assert m.moments(1, narrow).mean == pytest.approx((1 - 0.01 - 0.02) / 2, rel=1e-6)
    assert m.moments(1, [stats.uniform(0, 0.6), 0.5]).mean == pytest.approx(0.63 / 2, rel=1e-6)
    across = m.moments(1, [stats.uniform(0, 2), stats.uniform(0, 3)])
    assert_covered(across.mean, np.pi / 16 / 6, across.error, 1e-7)
    wide = m.reliability(0, [stats.norm(), stats.norm()])
    assert wide.failure == pytest.approx(np.exp(-0.5), abs=1e-6)


@pytest.mark.parametrize(("top", "time"), [(31.5, 100), (5, 2)], ids=["high", "early"])
def test_tiny_probabilities_in_two_variables(top, time):
    curve = oscillators(2, total=top).reliability(time)
    exact = their_sum(2, top).reliability(time, 0).failure
    assert 2e-11 < exact < 5e-10
    assert_covered(curve.failure, exact, curve.error, 1e-2 * max(exact, 1e-10))


def test_huge_means_and_a_rectangle_in_two_variables():
    found = oscillators(2, total=28).moments(1)
    assert_covered(
        found.mean, their_sum(2, 28).moments(1, 0, tol=1e-9).mean, found.error, 1e-6 * found.mean
    )
    curve = oscillators(2, top0=28, top1=14, c1=0.2).reliability(100)
    one, other = ({"Hc": 28}, {"Hc": 14, "c": 0.2})
    exact = sum(built("linear").with_parameters(x).reliability(100).failure for x in (one, other))
    assert_covered(curve.failure, exact, curve.error, 1e-2 * exact)


def test_an_energy_without_a_barrier_or_without_noise():
    exact = built("linear").reliability([20, 300], 1)
    for values in ({"top0": 5}, {"top0": 5, "top1": 3, "D1": 0}):
        curve = oscillators(2, **values).reliability([20, 300], [1, 2])
        assert_covered(curve.failure, exact.failure, curve.error + exact.error, 2e-6)
    assert oscillators(2, top0=5).moments(1).mean == pytest.approx(379.9862178, rel=1e-6)
    resting = oscillators(2, total=5, D1=0).reliability([20, 300], [1, 0])
    assert resting.failure == pytest.approx(exact.failure, abs=2e-6)


def test_stationary_start_in_two_variables():
    curve = oscillators(2, total=5).reliability([0, 20], "stationary", tol=1e-5)
    exact = their_sum(2, 5).reliability([0, 20], stats.gamma(2))
    assert_covered(curve.failure, exact.failure, curve.error + exact.error, 2e-5)


def test_three_variables():
    times, m = [10, 40], oscillators(3, total=6)
    curve, moments = m.reliability(times, [1, 0, 0.5]), m.moments(1, [0, 0, 2])
    assert_covered(
        curve.failure, their_sum(3, 6).reliability(times, 1.5).failure, curve.error, 1e-4
    )
    assert_covered(
        moments.mean, their_sum(3, 6).moments(1, 2).mean, moments.error, 1e-4 * moments.mean
    )
    box = oscillators(3, top0=5, top1=5, top2=5).reliability(times)
    assert_covered(
        box.reliability, built("linear").reliability(times).reliability ** 3, box.error, 1e-4
    )
    unequal = m.with_parameters(c0=0.05, D2=0.03, c1=0.15)
    simulated = unequal.simulate(times, system="averaged", paths=20_000, seed=1)
    assert (
        np.abs(simulated.failure - unequal.reliability(times).failure) < 3.5 * simulated.error
    ).all()
