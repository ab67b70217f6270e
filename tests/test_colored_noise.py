"""Simulation under coloured noise, against integrals of the spectrum and against white noise."""

from functools import cache

import numpy as np
import pytest
import sympy as sp
from models import Hc, c, linear
from scipy.integrate import quad

import fpgen as fp
from fpgen.runtime.simulation.simulate import set_up

omega_g, zeta_g, S0, w = sp.symbols("omega_g zeta_g S0 w")


def kanai_tajimi(omega, omega_g, zeta_g, S0):
    damping = (2 * zeta_g * omega_g * omega) ** 2
    return S0 * (omega_g**4 + damping) / ((omega_g**2 - omega**2) ** 2 + damping)


@cache
def shaken():
    noise = fp.spectra.kanai_tajimi(
        omega_g=omega_g, zeta_g=zeta_g, psd=S0, convention="two-sided rad/s"
    )
    values = {c: 0.5, Hc: 1e3, omega_g: 1.5, zeta_g: 0.4, S0: 0.1}
    return fp.build(linear(noise=noise, parameters=values))


def finals(model, horizon, paths, **options):
    setup = set_up(model._system, horizon, seed=1, **options)
    return setup.job.run(setup.initial(0, paths), 0, paths, keep_finals=True).finals


def response_variance(density, damping, **options):
    def integrand(omega):
        return 2 * density(omega) / ((1 - omega**2) ** 2 + (damping * omega) ** 2)

    return quad(integrand, 0, 4, limit=500, **options)[0] + quad(integrand, 4, np.inf)[0]


@pytest.mark.parametrize(
    ("dt", "scheme"), [(0.1, None), (0.05, None), (0.002, "euler-maruyama")], ids=str
)
def test_variance_is_the_integral_of_the_spectrum(dt, scheme):
    paths = 8000 if scheme else 200_000
    found = (finals(shaken(), 20, paths, dt=dt, scheme=scheme)[:, 0] ** 2).mean()
    exact = response_variance(lambda omega: kanai_tajimi(omega, 1.5, 0.4, 0.1), 0.5)
    assert found == pytest.approx(exact, rel=3.5 * np.sqrt(2 / paths))
