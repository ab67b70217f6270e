"""Rare failures under coloured noise, and the examples with real spectra."""

from functools import cache

import numpy as np
import pytest
import sympy as sp
from models import built, c, linear, p, q
from scipy.integrate import quad

import fpgen as fp
from fpgen.runtime.simulation.setup import set_up

eps, b = sp.symbols("eps b")


@cache
def duffing():
    model = linear(
        hamiltonian=(p**2 + q**2) / 2 + eps * q**4 / 4,
        noise=fp.spectra.kanai_tajimi(omega_g=1.5, zeta_g=0.6, intensity=0.1),
        safe=sp.Abs(q) < b,
        parameters={c: 0.1, eps: 0.1, b: 2.6},
    )
    return fp.build(model)


@cache
def counted(cubic):
    return duffing().with_parameters(eps=cubic).simulate(15, paths=400_000, seed=9)


@pytest.mark.parametrize(
    ("method", "cubic"),
    [("guided", 0.1), ("subset", 0.1), ("domain-decomposition", 0), ("au-beck", 0)],
)
def test_estimates_agree_with_counting(method, cubic):
    found = duffing().with_parameters(eps=cubic).failure_probability(15, method=method, seed=1)
    error = np.hypot(found.cov * found.probability, counted(cubic).error[0])
    assert abs(found.probability - counted(cubic).failure[0]) < 3.5 * error


def test_the_guide_steers_the_filter():
    """Counting would need a billion paths for this probability of about 1e-6."""
    m = duffing().with_parameters(b=3.4)
    found = m.failure_probability(15, method="guided", seed=1)
    assert found.cov <= 0.05 and found.samples < 50_000
    split = m.failure_probability(15, method="subset", cov=0.1, seed=1)
    assert split.cov <= 0.1
    assert abs(found.probability - split.probability) < 3 * np.hypot(found.error, split.error)


def test_ship_in_a_jonswap_sea():
    ship = built("ship_roll_jonswap").with_parameters(Hs=3.0)
    averaged, simulated = ship.reliability(300), ship.simulate(300, paths=3000, seed=1)
    assert 0 < simulated.reliability[0] - averaged.reliability[0] < 0.15
    assert 0.2 < simulated.reliability[0] < 0.9


def test_vehicle_travel_on_an_iso_road_has_the_spectral_variance():
    def travel_spectrum(wavenumber):
        s = 2j * np.pi * 20 * wavenumber
        link = 2e4 + 1500 * s
        body, wheel = np.linalg.solve(
            [[300 * s**2 + link, -link], [-link, 40 * s**2 + link + 1.8e5]], [0, 1.8e5]
        )
        return abs(body - wheel) ** 2 * 1024e-6 * (0.1 / wavenumber) ** 2

    car = built("vehicle_suspension_road").with_parameters(k3=0, limit=1)
    setup = set_up(car._system, 3.0, seed=1)
    finals = setup.job.run(setup.initial(0, 4000), 0, 4000, keep_finals=True).finals
    exact = quad(travel_spectrum, 0.011, 2.83, points=[0.06, 0.5])[0]
    assert np.var(finals[:, 0] - finals[:, 1]) == pytest.approx(exact, rel=3.5 * np.sqrt(2 / 4000))
