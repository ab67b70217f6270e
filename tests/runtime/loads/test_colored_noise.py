"""Simulation under coloured noise, against integrals of the spectrum and against white noise."""

import pickle
from functools import cache

import numpy as np
import pytest
import sympy as sp
from models import Hc, built, c, linear, p, run_python
from scipy.integrate import quad
from scipy.linalg import solve_discrete_lyapunov

import fpgen as fp
from fpgen.building import _spelled_out
from fpgen.codegen.export import export
from fpgen.runtime.loads.filter_step import FilterStep
from fpgen.runtime.loads.filters import filters
from fpgen.runtime.loads.shaping_filter import factorise
from fpgen.runtime.loads.stand_ins import note_filters
from fpgen.runtime.simulation.setup import set_up
from fpgen.runtime.support import Notes
from fpgen.symbolic.spectrum import OMEGA

omega_g, zeta_g, S0 = sp.symbols("omega_g zeta_g S0")
flat, bump, tau, g, Tp = sp.symbols("flat bump tau g Tp")
TABLE = [(0.05, 0.01), (0.15, 0.3), (0.2, 0.1), (0.5, 0.02)]  # one-sided, in Hz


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


def test_weak_order_is_two():
    """The scheme is linear here, so a step's matrices give its stationary variance exactly."""
    system, errors = shaken()._system, []
    for dt in (0.2, 0.1, 0.05):
        job, starts = set_up(system, dt, dt=dt, seed=1).job, np.eye(5, 6)
        starts[4] = 0
        moved = np.array([job.run(row[None], 0, 1, keep_finals=True).finals[0] for row in starts])
        transition = (moved[:4, :4] - moved[4, :4]).T
        # An increment of the noise's integral acts as it does when a filter state causes it.
        step = FilterStep.of(filters(system)[0], dt, 1, 1e-12)
        kick = transition[:2, 2] / step.transition[-1, 0]
        spread = np.vstack([np.outer(kick, step.factor[-1]), step.factor[:-1]])
        variance = solve_discrete_lyapunov(transition, spread @ spread.T)[0, 0]
        errors.append(variance / response_variance(lambda x: kanai_tajimi(x, 1.5, 0.4, 0.1), 0.5))
    errors = np.abs(np.array(errors) - 1)
    assert errors[-1] < 5e-4
    assert np.log2(errors[:-1] / errors[1:]) == pytest.approx(2, abs=0.1)


def test_filter_starts_stationary():
    """Over a short time a free mass gains the velocity W(0) t."""
    found = (finals(shaken().with_parameters(c=0), 0.01, 50_000)[:, 1] ** 2).mean()
    variance = 2 * quad(kanai_tajimi, 0, np.inf, (1.5, 0.4, 0.1))[0]
    assert found == pytest.approx(variance * 0.01**2, rel=0.025)


def test_constant_psd_is_white_noise():
    flat_noise = fp.ColoredNoise(psd=sp.Symbol("D") / sp.pi, convention="two-sided rad/s")
    assert linear(noise=flat_noise)._structure() == linear()._structure()


@cache
def nearly_white():
    """An additive noise, and one with the gain g p; each is flat plus a first-order bump."""
    density = (flat + bump / (1 + (tau * fp.frequency) ** 2)) / (2 * sp.pi)
    noise = fp.ColoredNoise(psd=density, convention="two-sided rad/s")
    values = {c: 0.1, Hc: 2, flat: 0, bump: 0.2, tau: 1e-5, g: 0}
    return fp.build(linear(noise=[noise, noise], excitation=[[1, g * p]], parameters=values))


@pytest.mark.parametrize(
    "values", [{}, {"tau": 0}, {"flat": 0.2, "bump": 0}, {"flat": 0.5, "bump": -0.3}], ids=str
)
def test_flat_spectrum_reproduces_white_noise(values):
    white = built("linear").with_parameters(Hc=2).simulate(20, paths=40_000, seed=3)
    found = nearly_white().with_parameters(values).simulate(20, paths=40_000, seed=4)
    assert found.dt == pytest.approx(white.dt, rel=0.01)
    assert abs(found.reliability - white.reliability) < 3.5 * np.hypot(found.error, white.error)


@pytest.mark.parametrize("options", [{}, {"scheme": "euler-maruyama", "dt": 0.004}], ids=str)
def test_fast_noise_on_the_momentum_is_stratonovich(options):
    """With intensity K and gain g p, the mean energy is K / (2 (c - K g^2))."""
    model = nearly_white().with_parameters(c=0.5, g=0.7, Hc=1e9)
    energies = (finals(model, 15, 20_000, **options)[:, :2] ** 2).sum(axis=1) / 2
    exact = 0.2 / (2 * (0.5 - 0.2 * 0.49))
    assert energies.mean() == pytest.approx(exact, abs=4 * energies.std() / np.sqrt(20_000))


@pytest.mark.parametrize(
    ("numerator", "denominator"),
    [
        ([1], np.poly([-1, -1, -1])),
        (np.poly([4, 4]), np.poly([-1, -9, -1e8])),
        ([1, 0, 0], np.polymul([1, -2 + 1e-5, 1], [1e-12, 1])),
        ([3, 0], [1, 2]),
    ],
    ids=["repeated poles", "notch", "sharp and stiff", "white part"],
)
def test_factorisation_is_exact(numerator, denominator):
    part = factorise(np.array(numerator, float), np.array(denominator, float), "noise 1")
    omega, unit = np.geomspace(0.03, 30, 20), np.eye(len(part.A))
    gains = [(part.C @ np.linalg.solve(1j * x * unit - part.A, part.B) + part.D) for x in omega]
    exact = np.polyval(numerator, omega**2) / np.polyval(denominator, omega**2)
    assert np.abs(np.ravel(gains)) ** 2 / (2 * np.pi) == pytest.approx(exact, rel=1e-6, abs=0)
    step = FilterStep.of(part, 0.37, 1, 1e-12)
    kept = step.transition[:-1] @ step.transition[:-1].T + step.factor[:-1] @ step.factor[:-1].T
    assert kept == pytest.approx(unit, abs=1e-9)


@cache
def fitted():
    """A sea and a table; g picks which of them acts."""
    table = fp.ColoredNoise(psd=TABLE, convention="one-sided Hz", interpolation="log-log")
    noises = [fp.spectra.jonswap(height=2, period=Tp), table]
    values = {c: 0.4, Hc: 1e3, g: 0, Tp: 7}
    return fp.build(linear(noise=noises, excitation=[[1 - g, g]], parameters=values))


def jonswap(omega, peak=2 * np.pi / 7):
    shape = 3.3 ** np.exp(-((omega / peak - 1) ** 2) / (2 * (0.07 if omega < peak else 0.09) ** 2))
    one_sided = 5 / 16 * 2**2 * peak**4 / omega**5 * np.exp(-1.25 * (peak / omega) ** 4)
    return one_sided * shape * (1 - 0.287 * np.log(3.3)) / 2


def tabulated(omega):
    frequencies, densities = np.log(TABLE).T
    logarithm = np.interp(np.log(omega / (2 * np.pi)), frequencies, densities, -np.inf, -np.inf)
    return np.exp(logarithm) / (4 * np.pi)


@pytest.mark.parametrize(("share", "density"), [(0, jonswap), (1, tabulated)])
def test_fitted_filter_gives_the_variance(share, density):
    found = (finals(fitted().with_parameters(g=share), 25, 30_000)[:, 0] ** 2).mean()
    exact = response_variance(density, 0.4, points=[2 * np.pi * x for x, _ in TABLE])
    assert found == pytest.approx(exact, rel=3.5 * np.sqrt(2 / 30_000))


def test_notes_give_the_misfit_and_the_ends_of_the_table():
    notes = " ".join(fitted().simulate(1, paths=10, seed=1).notes)
    assert notes.count("Its misfit") == 2
    assert "zero outside its table, 0.314159 to 3.14159 rad/s" in notes


def test_poor_fit_warns(monkeypatch):
    model = fitted().with_parameters(c=0.3)
    noise = model._system.manifest.noises[0]
    monkeypatch.setitem(vars(noise), "order", 0)
    with pytest.warns(fp.ValidityWarning, match="fitted filter of order 0"):
        note_filters(model._system, Notes())


def test_spectra_survive_pickling_export_and_threads(tmp_path):
    model = fitted().with_parameters(g=0.5, Hc=1)
    expected = model.simulate(10, paths=3000, seed=5, threads=1).passage_times
    sent = pickle.loads(pickle.dumps(model)).simulate(10, paths=3000, seed=5, threads=3)
    assert np.array_equal(sent.passage_times, expected)
    export(model._system.module, model.parameters, tmp_path / "sea")
    script = (
        "import sys, fpgen; found = fpgen.load(sys.argv[1]).simulate(10, paths=3000, seed=5);"
        "print(round(found.failure[0] * 3000), 'sympy' in sys.modules)"
    )
    done = run_python("-c", script, tmp_path / "sea")
    assert done.stdout.split() == [str(np.isfinite(expected).sum()), "False"], done.stderr


def spectrum_of(noise):
    return linear(noise=noise)._loading.spectra[0]


def test_a_table_is_part_of_the_structure():
    tables = [TABLE, [*TABLE[:-1], (0.5, 0.021)]]
    models = [linear(noise=fp.ColoredNoise(psd=x, convention="one-sided Hz")) for x in tables]
    assert _spelled_out(models[0]) != _spelled_out(models[1])


@pytest.mark.parametrize(
    ("convention", "scale", "unit"),
    [
        ("two-sided rad/s", 1, 1),
        ("one-sided rad/s", 2, 1),
        ("two-sided Hz", 2 * sp.pi, 2 * sp.pi),
        ("one-sided Hz", 4 * sp.pi, 2 * sp.pi),
    ],
)
def test_conventions_agree(convention, scale, unit):
    formula = fp.ColoredNoise(psd=scale / (1 + (unit * fp.frequency) ** 2), convention=convention)
    assert spectrum_of(formula).density == 1 / (1 + OMEGA**2)
    rows = [(float(x / unit), float(scale * y)) for x, y in TABLE]
    table = spectrum_of(fp.ColoredNoise(psd=rows, convention=convention)).table
    assert np.array(table) == pytest.approx(np.array(TABLE))


def variance_of(noise, points):
    density = sp.lambdify(OMEGA, spectrum_of(noise).density, "math")
    return 2 * quad(density, 1e-3, 1e3, points=points, limit=500)[0]


def test_ready_made_spectra_have_their_variances():
    sea = {"height": 4, "period": 9}
    assert variance_of(fp.spectra.pierson_moskowitz(**sea), [1]) == pytest.approx(1, rel=1e-6)
    assert variance_of(fp.spectra.jonswap(**sea), [0.7, 1]) == pytest.approx(1, rel=3e-3)
    for name, level in (("A", 16e-6), ("c", 256e-6), ("H", 262144e-6)):
        found = variance_of(fp.spectra.road_height(name, speed=20), 40 * np.pi * np.r_[0.011, 2.83])
        assert found == pytest.approx(level * 0.1**2 * (1 / 0.011 - 1 / 2.83))


def test_road_velocity_is_the_derivative_of_its_height():
    height = spectrum_of(fp.spectra.road_height("C", speed=20)).density
    velocity = linear(noise=fp.spectra.road_velocity("C", speed=20))._loading.intensity[0]
    assert velocity == 2 * sp.pi * (OMEGA**2 * height).subs(OMEGA, 10)


def test_clough_penzien_removes_the_slow_part():
    soil = {"omega_g": 15, "zeta_g": 0.6, "psd": 2, "convention": "one-sided rad/s"}
    density = spectrum_of(fp.spectra.clough_penzien(omega_f=1.5, zeta_f=0.5, **soil)).density
    for x in (0.01, 1.5, 40):
        high_pass = abs(x**2 / (1.5**2 - x**2 + 1.5j * x)) ** 2
        assert float(density.subs(OMEGA, x)) == pytest.approx(
            kanai_tajimi(x, 15, 0.6, 1) * high_pass
        )


@pytest.mark.parametrize(
    ("psd", "floor"),
    [
        (c + sp.exp(-(fp.frequency**2)), 0.1),
        (sp.Piecewise((0, fp.frequency < Hc), (c, True)), 0.1),
        (c * sp.tanh(fp.frequency), 0.1),
        (fp.frequency**2 * sp.exp(-c * fp.frequency), 0),
    ],
    ids=str,
)
def test_white_part_is_found(psd, floor):
    model = linear(noise=fp.ColoredNoise(psd=psd, convention="two-sided Hz"))
    assert float(model._loading.intensity[0].subs(model.parameters)) == floor


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"psd": 1 / (1 + fp.frequency**2), "convention": None}, "needs its convention"),
        ({"psd": fp.frequency**2}, "neither decays nor levels off"),
        ({"psd": sp.sqrt(fp.frequency)}, "neither decays nor levels off"),
        ({"psd": (1 - fp.frequency) * sp.exp(-fp.frequency)}, "not negative"),
        ({"psd": sp.exp(-tau * fp.frequency)}, "'tau' in The psd of noise 1 has no value"),
        ({"psd": sp.exp(-fp.t * fp.frequency)}, "may not depend on 't'"),
        ({"psd": [1, 2]}, "one expression or one table"),
        ({"psd": [(0, c), (1, c)]}, "real numbers only"),
        ({"psd": TABLE, "interpolation": "loglog"}, "Did you mean 'log-log'"),
    ],
)
def test_bad_spectra_are_refused(options, message):
    with pytest.raises(fp.ModelError, match=message):
        linear(noise=fp.ColoredNoise(**{"convention": "one-sided rad/s"} | options))


@pytest.mark.parametrize(
    ("values", "message"), [({"zeta_g": 0}, "no finite variance"), ({"S0": -1}, "negative")]
)
def test_bad_parameter_values_are_refused(values, message):
    with pytest.raises(fp.ModelError, match=message):
        shaken().with_parameters(values).simulate(1, paths=1)
