"""The solvers on oscillators: tiny probabilities, starts and times, and each against the others."""

import os
import signal
import threading

import mpmath
import numpy as np
import pytest
from diffusions import assert_covered, drifting_failure, half, line
from models import D, built, linear
from scipy import special, stats
from scipy.integrate import quad

import fpgen as fp


# From Kummer's function in high precision: the barrier, the mean time, and the failure by t = 100.
@pytest.mark.parametrize(
    ("barrier", "mean", "failure"),
    [
        (5, 379.9862178, 0.2059113271),
        (20, 256156490.9, 2.553190583e-07),
        (40, 6.039718264e16, 9.583771278e-16),
    ],
)
def test_huge_means_and_tiny_probabilities(barrier, mean, failure):
    m = built("linear").with_parameters(Hc=barrier)
    curve, moments = m.reliability(100), m.moments(1)
    assert_covered(curve.failure, failure, curve.error + 1e-9 * failure, 1e-3 * failure)
    assert_covered(moments.mean, mean, moments.error + 1e-9 * mean, 1e-6 * mean)
    if barrier == 40:  # so rare that the passage time is exponential
        assert m.reliability([mean, 30 * mean]).reliability == pytest.approx(
            np.exp([-1, -30]), rel=1e-4, abs=0
        )
        assert m.decay_rate().value * mean == pytest.approx(1, rel=1e-6)
        assert m.quantiles(0.5).times == pytest.approx(np.log(2) * mean, rel=1e-6)


def assert_proper(curve, tol=1e-6):
    """The result is made proper, and the move counts as error: so the raw curve was, to `tol`."""
    order = np.argsort(curve.times)
    assert ((curve.reliability >= 0) & (curve.reliability <= 1) & (curve.density >= 0)).all()
    assert (np.diff(curve.reliability[order], axis=0) <= 0).all()
    assert (np.diff(curve.failure[order], axis=0) >= 0).all()
    assert curve.error.max() <= tol


def linear_failure(time, start):
    """Inverts the Laplace transform of the passage time of `linear()`: Kummer's functions."""

    def transform(s):
        return mpmath.hyp1f1(10 * s, 1, start) / mpmath.hyp1f1(10 * s, 1, 5) / s

    return float(mpmath.invertlaplace(transform, float(time))) if time else 0.0


@pytest.mark.parametrize(
    "times",
    [
        [1e6, 1e-3, 7, 0, 7],
        np.array([3, 1, 2]),
        np.array([1e-3, 1e6], dtype=np.float32),
        np.geomspace(1e-3, 1e6, 40)[::-3],
    ],
    ids=["unsorted list", "ints", "float32", "strided"],
)
def test_any_times_from_beside_the_barrier(times):
    curve = built("linear").reliability(times, start=4.95)
    assert_proper(curve)
    assert curve.times.tolist() == np.asarray(times, dtype=float).tolist()
    exact = [linear_failure(time, 4.95) for time in curve.times]
    assert_covered(curve.failure, exact, curve.error, 1e-6)


def test_short_times():
    """So soon, the amplitude sqrt(H) is a Brownian motion with the drift that it has there."""
    root = np.sqrt([4.95, 5])
    drift, near = 0.025 / root.mean() - 0.05 * root.mean(), built("linear").reliability(1e-3, 4.95)
    assert near.failure == pytest.approx(
        drifting_failure(1e-3, drift, np.ptp(root), 0.05), abs=1e-5
    )
    rest = built("linear").reliability([1e-300, 1e-8, 1e-3, 1])
    assert not rest.failure.any() and not rest.density.any()
    assert rest.error.max() < 1e-17


@pytest.mark.parametrize("options", [{}, {"cells": 100}], ids=["default", "stencils"])
def test_the_start_moves_the_curve_smoothly(options):
    starts = np.linspace(2.2, 2.3, 21)
    values = [built("linear").reliability(10, x, **options).reliability[0] for x in starts]
    assert (np.diff(values) < 0).all()
    assert np.abs(np.diff(values, 3)).max() < 2e-6


def test_starts_at_and_past_the_barrier_and_below_rest():
    m = built("linear")
    for start in (5, 5.5):
        assert not m.reliability([0, 1], start).reliability.any()
        assert (m.moments(1, start).mean, m.exit_probability(start).value) == (0, 1)
    with pytest.raises(fp.SolveError, match="below the lowest energy"):
        m.reliability([1], -0.1)


def test_no_noise():
    m = built("linear").with_parameters(D=0)
    assert m.reliability([1, 1e4], 4).reliability.tolist() == [1, 1]
    assert (m.exit_probability(4).value, m.moments(1, 4).mean) == (0, np.inf)


def test_forward_backward_and_simulation_agree_on_zhu_1():
    m, times = built("coupled_oscillators"), [2, 5, 20]
    for start in ([0, 0], [0.09, 0.03]):
        curve, forward = m.reliability(times, start), m.forward(times, start)
        assert forward.density @ forward.weights == pytest.approx(curve.reliability, abs=2e-6)
        assert forward.mass == pytest.approx(curve.reliability, abs=2e-6)
    run = m.simulate(times, start, system="averaged", paths=40_000, seed=1)
    assert (np.abs(run.reliability - curve.reliability) < 3.5 * run.error).all()


def test_forward_density_far_from_the_barrier_is_a_noncentral_chi_square():
    found = built("linear").with_parameters(Hc=60).forward([0, 0.5, 30], start=2)
    scale = -np.expm1(-0.1 * found.times[1:, None]) / 2
    exact = stats.ncx2(2, 2 * np.exp(-0.1 * found.times[1:, None]) / scale, scale=scale)
    assert_covered(found.density[1:], exact.pdf(found.points), found.error[1:] + 1e-10, 1e-4)
    assert found.mass == pytest.approx(1, abs=1e-9)


def test_a_stationary_start():
    m, times = built("linear"), [0, 10, 50]
    density = m.stationary(points=[0, 1, 30]).density
    assert density == pytest.approx(np.exp([0, -1, -30]), rel=1e-6, abs=0)
    curve = m.reliability(times, "stationary")
    assert curve.failure[0] == pytest.approx(np.exp(-5), rel=1e-6)
    assert curve.failure == pytest.approx(m.reliability(times, stats.expon()).failure, abs=1e-6)
    assert m.forward(times, "stationary").mass == pytest.approx(curve.reliability, abs=1e-6)
    rare = m.with_parameters(Hc=40).reliability(0, "stationary")
    assert rare.failure == pytest.approx(np.exp(-40), rel=1e-4, abs=0)
    for system, start in (("averaged", "stationary"), ("averaged", stats.expon())):
        run = m.simulate(times, start, system=system, paths=30_000, seed=3)
        assert (np.abs(run.failure - curve.failure) < 3.5 * run.error).all()


def test_the_original_system_starts_from_a_law_on_any_number_of_threads():
    m = built("linear")
    one, two = (m.simulate([0, 5], "stationary", paths=20_000, seed=1, threads=n) for n in (1, 2))
    assert np.array_equal(one.passage_times, two.passage_times)
    assert np.abs(one.failure - m.reliability([0, 5], "stationary").failure).max() < 4e-3


def test_switching_noise_in_every_method():
    m, times = built("switching_oscillators"), [5, 20]
    for options in ({}, {"grade": 1}, {"switching": "weighted"}):
        curve = m.reliability(times, 0.2, **options)
        assert m.forward(times, 0.2, **options).mass == pytest.approx(curve.reliability, abs=1e-6)
        assert m.quantiles(curve.failure, 0.2, **options).times == pytest.approx(times, rel=1e-5)
        mean = m.moments(1, 0.2, **options).mean
        assert m.wear(1, 1e4, 0.2, **options).wear[0] == pytest.approx(mean, rel=1e-6)
        slope = (1 - m.laplace_transform(1e-7, 0.2, **options).values[0]) / 1e-7
        assert slope == pytest.approx(mean, rel=1e-4)
    assert m.decay_rate().value == pytest.approx(m.reliability(400).hazard[0], rel=1e-5)


def test_noise_that_switches_off():
    grades = [fp.WhiteNoise(intensity=[2 * D]), fp.WhiteNoise(intensity=[0.4])]
    noise = fp.SwitchingNoise(grades=grades, rates=[[-0.1, 0.1], [0.1, -0.1]])
    m = fp.build(linear(noise=noise))
    off, faint = (m.with_parameters(D=x).reliability([20, 100], 1) for x in (0, 1e-7))
    assert off.failure == pytest.approx(faint.failure, abs=1e-6)
    run = m.with_parameters(D=0).simulate([20, 100], 1, system="averaged", paths=20_000, seed=1)
    assert (np.abs(run.failure - off.failure) < 3.5 * run.error).all()


def test_results_are_saved_shown_and_drawn(tmp_path):
    m = built("linear")
    results = [m.boundaries(), m.exit_probability(), m.decay_rate(), m.quantiles([0.1, 0.5])]
    results += [m.laplace_transform([0, 1]), m.forward([1, 5]), m.stationary()]
    for result in [*results, m.wear(fp.H, [10], limit=30)]:
        for suffix in (".csv", ".mat", ".npz", ".json"):
            result.save(tmp_path / f"result{suffix}")
        assert fp.read(tmp_path / "result.json").to_dict() == result.to_dict()
        assert result.title in repr(result)
        assert result.plot().has_data()


@pytest.mark.parametrize("seed", [*range(16), 289, 1027])
def test_random_diffusions_are_proper_and_their_errors_cover_the_truth(seed):
    """Bessel, Feller and geometric kinds, in random units, against Feller's double integral."""
    random = np.random.default_rng(seed)
    size, pace = 10.0 ** random.uniform(-6, 6, 2)
    a0, a1, b2 = random.uniform(0.2, 2), random.uniform(-12, 3), random.uniform(0, 1)
    b0, b1 = [(random.uniform(0.3, 2), 0), (0, random.uniform(0.5, 2))][seed % 2]
    pole = b0 * random.uniform(-0.2, 2)
    rates = {"a0": a0 * size, "a1": a1, "pole": pole * size**2}
    rates |= {"b0": b0 * size**2, "b1": b1 * size, "b2": b2}
    m = half(high=size, **{name: pace * value for name, value in rates.items()})

    def log_speed(z):
        if b1:
            return (2 * a0 / b1 - 1) * np.log(z) + (2 * a1 / b2 - 2 * a0 / b1 - 1) * np.log(
                b1 + b2 * z
            )
        turn = 2 * a0 / np.sqrt(b0 * b2) * np.arctan(z * np.sqrt(b2 / b0))
        return (
            turn + 2 * pole / b0 * np.log(z) + (a1 / b2 - pole / b0 - 1) * np.log(b0 + b2 * z * z)
        )

    nodes, weights = special.roots_legendre(200)

    def slope(z):
        w = (nodes + 1) / 2
        below = np.exp(log_speed(z * w**10) - log_speed(z)) * 5 * z * w**9 @ weights
        return 2 * below / (b0 + b1 * z + b2 * z * z)

    start = random.uniform(0, 0.95)
    exact, found = (
        quad(slope, start, 1, epsabs=0, epsrel=1e-12)[0] / pace,
        m.moments(1, start * size),
    )
    assert_covered(found.mean, exact, found.error + 1e-11 * exact, 1.1e-6 * exact)
    times, starts = exact * 10 ** random.uniform(-2, 1, 5), np.sort(random.random(5)) * size
    curves = m.reliability_map(times, starts)
    assert_proper(curves)
    assert (np.diff(curves.reliability, axis=1) <= 1e-15).all()


@pytest.mark.parametrize("seed", [*range(12), 777, 890])
def test_the_error_of_random_curves_covers_the_truth(seed):
    """Geometric Brownian motion is a drifting one in its logarithm."""
    random = np.random.default_rng(seed)
    drift, diffusion, depth = random.uniform(-3, 3), *random.uniform(0.3, 2, 2)
    times, tol = 10 ** random.uniform(-1.5, 2, 4), 10 ** random.uniform(-8, -3)
    exact = drifting_failure(times, drift, depth, diffusion)
    geometric = half(a1=drift + diffusion / 2, b0=0, b2=diffusion)
    for m, start in ((geometric, np.exp(-depth)), (line(a0=drift, b0=diffusion), 1 - depth)):
        curve = m.reliability(times, start, tol=tol)
        assert_proper(curve, tol)
        assert_covered(curve.failure, exact, curve.error, tol)


def test_a_grid_past_the_limit_is_refused():
    with pytest.raises(fp.SolveError, match="from 8 to 512"):
        built("coupled_oscillators").reliability([1], cells=5000)


def test_an_interrupt_stops_a_long_solve_and_leaves_the_model_working():
    m = built("coupled_oscillators")
    timer = threading.Timer(0.3, os.kill, (os.getpid(), signal.SIGINT))
    timer.start()
    with pytest.raises(KeyboardInterrupt):
        m.forward(np.geomspace(1e-6, 10, 50), [0.1, 0.1], tol=1e-12)
    assert m.reliability(10).reliability[0] == pytest.approx(0.630965, abs=2e-6)
