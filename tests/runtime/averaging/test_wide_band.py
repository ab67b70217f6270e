"""Wide-band averaging against closed forms, integrated orbits, white noise and simulation."""

import warnings
from functools import cache

import numpy as np
import pytest
import sympy as sp
from models import Hc, c, linear, p, q
from scipy.integrate import solve_ivp

import fpgen as fp

m, k, eps, S0, a, g, white = sp.symbols("m k eps S0 a g white", positive=True)
q1, q2, p1, p2 = sp.symbols("q1 q2 p1 p2")


def lorentzian(omega, level=S0, corner=a):
    return level / (1 + (omega / corner) ** 2)


def colored(psd=None):
    psd = lorentzian(fp.frequency) if psd is None else psd
    return fp.ColoredNoise(psd=psd, convention="two-sided rad/s")


def pair(**changes):
    arguments = {
        "coordinates": [q1, q2],
        "momenta": [p1, p2],
        "hamiltonian": (p1**2 + p2**2 + q1**2 + 7 * q2**2) / 2,
        "damping": [c, c],
        "excitation": [[1], [0]],
        "noise": colored(),
        "safe": fp.H < 1,
        "parameters": {c: 0.01, S0: 0.002, a: 2},
    }
    return fp.Model(**arguments | changes)


def test_linear_oscillator_in_closed_form():
    values = dict.fromkeys((m, k, c, S0, a, g, Hc), 1)
    model = linear(
        hamiltonian=p**2 / (2 * m) + k * q**2 / 2,
        excitation=[[1 + g * q]],
        noise=colored(),
        parameters=values,
    )
    found, omega = fp.average(model), sp.sqrt(k / m)
    additive, parametric = lorentzian(omega) / m, g**2 * lorentzian(2 * omega) * fp.H / (m * k)
    assert sp.simplify(found.drift[0] - sp.pi * (additive + parametric) + c * fp.H / m) == 0
    assert sp.simplify(found.diffusion[0] - sp.pi * (2 * additive + parametric) * fp.H) == 0


def test_wide_spectrum_gives_the_white_coefficients():
    """Gains that link the masses are heard at sums and differences of their frequencies."""
    gains = [[1 + q2 + q1 * q2], [q1 - 2 * q2**2]]
    found = fp.average(pair(excitation=gains))
    flat = fp.average(pair(excitation=gains, noise=colored(S0)))
    for name in ("drift", "diffusion"):
        gap = getattr(found, name).subs(a, sp.oo) - getattr(flat, name)
        assert gap.expand().is_zero_matrix
    linked = fp.average(pair(excitation=[[q2], [q1]])).diffusion[0, 1]
    H1, H2 = fp.energies(2)
    lines = lorentzian(sp.sqrt(7) + 1) - lorentzian(sp.sqrt(7) - 1)
    assert sp.simplify(linked - sp.pi * H1 * H2 * lines / sp.sqrt(7)) == 0


def test_normal_modes_read_a_table():
    table = [(0, 0.001), (1.5, 0.004), (5, 0.001)]
    hamiltonian = (p1**2 + p2**2 + q1**2 + q2**2 + 2 * (q1 - q2) ** 2) / 2
    model = fp.build(pair(hamiltonian=hamiltonian, noise=colored(table)))
    densities = np.interp([1, np.sqrt(5)], *np.transpose(table))
    assert model.drift([[0, 0]])[0] == pytest.approx(np.pi * densities / 2)
    assert model.diffusion([[1, 2]])[0] == pytest.approx(np.diag(np.pi * densities * [1, 2]))
    assert any("zero outside its table" in note for note in model.moments().notes)


@cache
def duffing():
    values = {c: 0.02, eps: 1, S0: 0.005, a: 1.5, g: 0, white: 0, Hc: 1}
    model = linear(
        hamiltonian=(p**2 + q**2) / 2 + eps * q**4 / 4,
        excitation=[[1 + g * q]],
        noise=colored(white + lorentzian(fp.frequency)),
        parameters=values,
    )
    return fp.build(model)


def orbit_flux(energy, gain):
    """The period, and the period times the diffusion, from an orbit integrated in time."""

    def motion(_, x):
        return [x[1], -x[0] - x[0] ** 3]

    options = {"method": "DOP853", "rtol": 1e-12, "atol": 1e-14, "dense_output": True}
    orbit = solve_ivp(motion, (0, 7), [0, np.sqrt(2 * energy)], events=lambda _, x: x[1], **options)
    period = 4 * orbit.t_events[0][0]
    x, v = orbit.sol(np.arange(128) * period / 128)
    powers = np.abs(np.fft.fft((1 + gain * x) * v) / 128) ** 2
    density = 0.001 + lorentzian(2 * np.pi * np.fft.fftfreq(128, period / 128), 0.005, 1.5)
    return period, period * 2 * np.pi * powers @ density


@pytest.mark.parametrize("energy", [0.01, 1.0, 30.0])
def test_duffing_matches_its_integrated_orbit(energy):
    model = duffing().with_parameters(g=0.7, c=0, white=0.001)
    period, flux = orbit_flux(energy, 0.7)
    below, above = (orbit_flux(energy * x, 0.7)[1] for x in (0.9999, 1.0001))
    assert model.diffusion([energy])[0] == pytest.approx(flux / period, rel=1e-8)
    slope = (above - below) / (0.0002 * energy)
    assert model.drift([energy])[0] == pytest.approx(slope / (2 * period), rel=1e-6)


def test_duffing_without_its_cubic_term_is_linear():
    model, h = duffing().with_parameters(eps=0), np.array([0, 1e-14, 0.3, 2])
    noise = np.pi * lorentzian(1, 0.005, 1.5)
    assert model.drift(h) == pytest.approx(noise - 0.02 * h, rel=1e-7)
    assert model.diffusion(h) == pytest.approx(2 * noise * h, rel=1e-7, abs=1e-30)


def test_averaging_converges_to_simulation():
    """The true energy is smooth, so it overshoots the barrier by about the root of the noise."""
    gaps = []
    for scale in (1, 1 / 4, 1 / 16):
        model = duffing().with_parameters(c=0.02 * scale, S0=0.01 * scale, g=0.5)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", fp.ValidityWarning)
            averaged = model.reliability(40 / scale).reliability[0]
        simulated = model.simulate(40 / scale, paths=50_000, seed=1)
        gaps.append(simulated.reliability[0] - averaged)
    assert gaps[0] > gaps[1] > gaps[2] > 0
    assert gaps == pytest.approx(gaps[0] * np.array([1, 1 / 2, 1 / 4]), abs=3 * simulated.error[0])


def test_narrow_spectrum_warns():
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        duffing().moments()
    with pytest.warns(fp.ValidityWarning, match="too narrow"):
        duffing().with_parameters(a=0.03, S0=10, c=0.05, eps=0).moments()


def test_a_step_in_the_spectrum_warns():
    noise = colored([(0, 0.005), (1.3, 0.005), (1.3 + 1e-9, 0.0046), (9, 0.0046)])
    hamiltonian = (p**2 + q**2) / 2 + q**4 / 4
    model = fp.build(linear(hamiltonian=hamiltonian, noise=noise, parameters={c: 0.01, Hc: 1}))
    with pytest.warns(fp.ValidityWarning, match="too abrupt"):
        model.moments(tol=1e-2)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"excitation": [[p1], [0]]}, "depends on a momentum"),
        ({"hamiltonian": p1**2 + p2**2 + q2**2 + (q1 - q2) ** 4}, "coupled masses"),
        ({"excitation": [[sp.sin(q2)], [0]]}, "links masses"),
        ({"excitation": [[sp.sin(q1) + fp.t], [0]]}, "function of time times"),
        ({"damping_force": [-sp.cos(fp.t), 0]}, r"deterministic force cos\(t\)"),
        ({"damping_force": [q1 * sp.cos(2 * fp.t), 0]}, "deterministic force"),
    ],
)
def test_what_is_not_covered_is_refused_by_name(changes, message):
    with pytest.raises(fp.DerivationError, match=message):
        fp.average(pair(**changes))
