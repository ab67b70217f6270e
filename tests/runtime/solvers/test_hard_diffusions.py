"""Deep wells, long tails, and noise that dies out, against quadrature and closed forms."""

import numpy as np
import pytest
from diffusions import assert_covered, half, line
from scipy import stats
from scipy.integrate import quad


@pytest.mark.parametrize(("noise", "tilt"), [(0.02, 0), (0.005, 0), (0.002, 0.003)])
def test_deep_wells_share_the_stationary_mass(noise, tilt):
    def boltzmann(x):
        return np.exp((tilt * x - (x * x - 1) ** 2 / 4) / noise)

    found = line(a0=tilt, a1=1, a3=-1, b0=2 * noise).stationary()
    exact = boltzmann(found.points) / quad(boltzmann, -3, 3, points=[-1, 1], epsrel=1e-13)[0]
    assert_covered(found.density, exact, found.error, 1e-4)


@pytest.mark.parametrize("start", [-1, 1])
def test_the_mean_time_counts_the_stays_in_every_deep_well(start):
    def slope(y):
        def ratio(z):
            return np.exp(((y * y - 1) ** 2 - (z * z - 1) ** 2) / 0.02)

        wells = [x for x in (-1, 1) if x < y]
        return quad(ratio, -3, y, points=wells, epsabs=0, epsrel=1e-12)[0] / 0.005

    exact = quad(slope, start, 1.6, epsabs=0, epsrel=1e-11)[0]
    found = line(a1=1, a3=-1, b0=0.01, high=1.6).moments(1, start)
    assert_covered(found.mean, exact, found.error, 1.1e-6 * exact)


@pytest.mark.parametrize(("freedom", "unit"), [(2, 1), (1.2, 1e-6), (5, 1e5)])
def test_a_stationary_density_has_both_its_long_tails(freedom, unit):
    found = line(a1=(1 - freedom) / 2, b0=freedom * unit**2, b2=1).stationary()
    exact = stats.t.pdf(found.points, freedom, scale=unit)
    assert_covered(found.density, exact, found.error, 1e-4 / unit)


@pytest.mark.parametrize("dimension", [0.5, 1, 2, 3])
def test_differences_follow_noise_that_dies_out_on_a_wall(dimension):
    """The squared Bessel process takes (1 - start) / dimension to reach 1."""
    m = half(a0=dimension, b0=0, b1=4)
    assert m.moments(1, 0.3, scheme="five-point").mean == pytest.approx(0.7 / dimension, rel=1e-8)
    curve = m.reliability(0.5, 0.3, scheme="crank-nicolson")
    assert_covered(curve.failure, m.reliability(0.5, 0.3).failure, curve.error, 1e-3)


def test_the_error_covers_a_density_that_is_infinite_on_a_wall():
    found = half(a0=0.5, a1=-1, b0=0, b1=4, high=400).forward([1], 1)
    scale = 1 - np.exp(-1)
    exact = stats.ncx2.pdf(found.points, 0.5, np.exp(-1) / scale, scale=scale)
    # In the thin elements by the wall only the mass is resolved, and the error says so.
    most = np.where(found.points < 1e-6, 300 * exact, 1e-4 + 0.01 * exact)
    assert_covered(found.density[0], exact, found.error[0], most)


def test_noise_that_grows_over_decades_between_the_start_and_the_barrier():
    exact = quad(lambda z: np.exp(2 * z) + 1, 0, np.arcsinh(1e6), epsrel=1e-13)[0]
    found = line(a1=-0.5, b2=1, high=1e6).moments(1, 0)
    assert_covered(found.mean, exact, found.error, 1.1e-6 * exact)
