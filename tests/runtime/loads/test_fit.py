"""Shaping filters: their step, their fit, and what the fit does to an answer."""

from functools import cache

import numpy as np
import pytest
import sympy as sp
from oscillators import assert_within, f, moments, oscillator, rice_bound, spectrum, u, v

import fpgen as fp
from fpgen.runtime.loads.filter_step import FilterStep
from fpgen.runtime.loads.fit import Target, fit_filter
from fpgen.runtime.loads.shaping_filter import factorise
from fpgen.runtime.mechanics.energy_surface import state_scales
from fpgen.runtime.numerics.causal_factor import adjoint, causal_factor


@pytest.mark.parametrize("power", [1, 3, 6, 10])
@pytest.mark.parametrize("orders", [1, 5])
def test_every_step_keeps_the_variance_of_a_smooth_noise(power, orders):
    noise = factorise(np.array([1.0, 0][: 1 + (power > 1)]), np.poly([-1] * power), "noise 1")
    unit = np.eye(power)
    for dt in np.geomspace(1e-6, 1e3, 60):
        step = FilterStep.of(noise, dt, orders, 1e-12)
        transition, factor = step.transition[:power], step.factor[:power]
        missing = unit - transition @ transition.T - factor @ factor.T
        assert np.abs(missing).max() < 1e-9 * min(dt, 1) + 1e-14, dt


@pytest.mark.filterwarnings("ignore:The step dt=")
@pytest.mark.parametrize("dt", [None, 0.004, 0.002])
def test_a_steep_spectrum_at_any_step(dt):
    omega = np.linspace(0, 60, 300_001)
    bound = rice_bound(moments(omega, 23 * omega**2 / (1 + omega**2) ** 6, 15, 0.02), 3, 10)
    m = oscillator(spectrum(23 * f**2 / (1 + f**2) ** 6)).with_parameters(w0=15, zeta=0.02)
    run = m.simulate([10], "steady", paths=8000, dt=dt, seed=1)
    assert_within(run.failure[0], run.error[0], bound, 0.02 * bound)


def test_the_causal_factor_of_a_matrix():
    omega = np.geomspace(1e-4, 1e4, 1500)
    s = 1j * omega[:, None, None]
    known = np.array([[2, 0.5], [-1, 1]]) + np.array([[1, 0], [3, 0.5]]) / (s + 1)
    found = causal_factor(omega, known @ adjoint(known))
    turn = np.linalg.solve(known, found)  # two such factors differ by a constant rotation
    assert np.abs(turn - turn[len(turn) // 2]).max() < 2e-3
    assert turn @ adjoint(turn) == pytest.approx(np.tile(np.eye(2), (len(omega), 1, 1)), abs=1e-5)


def sea(omega):
    with np.errstate(all="ignore"):
        return np.exp(-1.25 / omega**4) / omega**5 * 3.3 ** np.exp(-(((omega - 1) / 0.11) ** 2))


def gusts(omega):
    places = np.array([0, 1, 3.0])
    coherence = np.exp(-omega[:, None, None] * np.abs(places - places[:, None]))
    return coherence / (1 + 8 * omega[:, None, None]) ** (5 / 3)


def travelling_wave(omega):
    gains = np.exp(-1j * np.outer(omega, [0, 1.5]))
    return sea(omega)[:, None, None] * gains[:, :, None] * gains[:, None].conj()


@pytest.mark.parametrize(("matrix", "inputs"), [(gusts, 3), (travelling_wave, 1)])
def test_a_spectral_matrix_is_fitted_with_as_many_inputs_as_its_rank(matrix, inputs):
    def variances(spectral, omega, widths):
        """By response and frequency: modes under sums and differences of the loads."""
        loads = spectral.shape[-1]
        mixtures = np.vstack([np.eye(loads), np.ones(loads), (-1.0) ** np.arange(loads)])
        modes = [1 / (w**2 - omega**2 + 0.1j * w * omega) for w in (0.8, 1.3)]
        rows = np.array([mode[:, None] * mixture for mode in modes for mixture in mixtures])
        forms = rows.conj()[..., None] * rows[..., None, :] * widths[:, None, None]
        return forms, np.einsum("kwij,wji->k", forms, spectral).real

    edges = np.geomspace(1e-4, 1e3, 2500)
    omega = (edges[1:] + edges[:-1]) / 2
    forms, sizes = variances(matrix(omega), omega, np.diff(edges))
    kernels = forms / sizes[:, None, None, None]
    found = fit_filter(Target(edges, matrix(omega) + 0j, kernels, kernels[:0]), 24, 1)
    assert found.B.shape[1] == inputs
    # On another grid, and from the matrices themselves.
    omega = np.linspace(1e-3, 30, 6000)
    shifted = 1j * omega[:, None, None] * np.eye(len(found.A)) - found.A
    transfer = found.C @ np.linalg.solve(shifted, found.B[None]) + found.D
    fitted, true = (
        variances(spectral, omega, np.gradient(omega))[1]
        for spectral in (transfer @ adjoint(transfer) / (2 * np.pi), matrix(omega))
    )
    assert fitted == pytest.approx(true, rel=2e-3)


def variance_under_a_square(omega, one_sided, natural, damping):
    """The square's two-sided spectrum is twice the convolution of the load's with itself."""
    both, step = np.concatenate([one_sided[:0:-1], one_sided]) / 2, omega[1]
    square = 2 * step * np.fft.irfft(np.fft.rfft(both, 2 * len(both)) ** 2)[len(both) - 1 :]
    return moments(omega, 2 * square[: len(omega)], natural, damping)[0]


@cache
def moored():
    return oscillator(fp.spectra.jonswap(height=4, period=10), u**2)


def test_slow_drift_under_the_square_of_a_sea():
    found = moored().with_parameters(w0=0.07, zeta=0.1).response(seed=1, cov=0.01)
    assert_within(found.std[0], found.error[0], 1.4447)  # by convolution of the spectrum


def test_the_error_holds_the_misfit_of_a_filter_that_is_too_small(monkeypatch):
    m = moored().with_parameters(w0=0.07, zeta=0.1)
    noise = m._system.manifest.noises[0]
    monkeypatch.setitem(vars(noise), "spare", noise.order - 4)
    with pytest.warns(fp.ValidityWarning, match="misfit"):
        found = m.response(seed=1, cov=0.005)
    assert 0.02 < abs(found.std[0] - 1.4447) < 1.5 * found.error[0]


def test_a_sign_in_gusty_wind():
    speed, pressure = sp.Symbol("speed"), 4.5 / 25e3
    wind = fp.spectra.kaimal(std=0.18 * speed, speed=speed, length=100)
    m = oscillator(wind, pressure * (speed + u) ** 2, {speed: 25})
    m = m.with_parameters(w0=62.5**0.5, zeta=0.01, b=0.38)
    omega = np.arange(2**19) * 0.002
    gusts = 4 * 4.5**2 * 4 / (2 * np.pi) / (1 + 6 * 4 * omega / (2 * np.pi)) ** (5 / 3)
    variance = 50**2 * moments(omega, gusts, 62.5**0.5, 0.01)[0]
    variance += variance_under_a_square(omega, gusts, 62.5**0.5, 0.01)
    found = m.response(seed=1, cov=0.01)
    assert_within(found.std[0], found.error[0], pressure * variance**0.5)
    assert_within(found.mean[0], found.error[0], pressure * (25**2 + 4.5**2))
    assert 0 < m.simulate(60, paths=2000, seed=1).failure[0] < 1


def test_round_off_beside_a_displaced_rest_is_not_the_top_of_the_well():
    t, speed = sp.symbols("t speed")
    x, gust = sp.Function("x")(t), sp.Function("gust")(t)
    forces = 400.0 * x.diff(t, 2) + 0.02 * 1e7**0.5 * x.diff(t) + 25e3 * x
    model = fp.Model.from_equations(
        [sp.Eq(forces, 4.5 * (speed + gust) ** 2)],
        noise=fp.spectra.kaimal(std=0.18 * speed, speed=speed, length=100),
        safe=abs(x) < 0.38,
        parameters={speed: 25},
    )
    m = fp.build(model)
    for value in np.arange(20, 30, 0.25):
        system = m.with_parameters(speed=value)._system
        assert state_scales(system, 1000.0)[0] == pytest.approx((2000 / 25e3) ** 0.5)
    run = m.simulate(60, paths=2000, seed=1)
    beside = m.with_parameters(speed=25.001).simulate(60, paths=2000, seed=2)
    assert_within(run.failure[0], run.error[0], beside.failure[0], beside.error[0])


centre, width = sp.symbols("centre width")
LINES = {
    "bell": (sp.exp(-(((f - centre) / width) ** 2)), sp.sqrt(sp.pi)),
    "band": (sp.Piecewise((1, abs(f - centre) < width), (0, True)), 2),
    "rational": (4 * centre**2 / ((f**2 - centre**2) ** 2 / width**2 + 4 * f**2), sp.pi),
}


@pytest.mark.parametrize("shape", LINES)
def test_a_narrow_line_on_a_floor_is_found(shape):
    line, area = LINES[shape]
    psd = 1e-3 / (1 + (f / 30) ** 4) + line / (area * width)
    m = oscillator(spectrum(psd), values={centre: 6.3, width: 0.05}).with_parameters(w0=10)
    omega = np.linspace(0, 400, 400_001)
    variance = moments(omega, 1e-3 / (1 + (omega / 30) ** 4), 10, 0.05)[0]
    variance += 1e4 / ((100 - 4.02**2) ** 2 + 4.02**2)
    for half_width in (1e-4, 1e-6):
        narrow = m.with_parameters(centre=4.02, width=half_width)
        assert narrow.response().std[0] == pytest.approx(variance**0.5, rel=1e-4 + 3 * half_width)
        late = narrow.response([60])
        assert_within(late.std[0, 0], late.error[0, 0], variance**0.5, 4e-4, 2e-3)


def test_a_signal_whose_rate_is_white_crosses_infinitely_often():
    outputs = {"load": u, "speed": v}
    m = oscillator(spectrum(1 / (1 + f**2)), outputs=outputs).with_parameters(zeta=0.3)
    for found in (m.response([3]), m.with_parameters(eps=0.1).response([3], seed=1, cov=0.05)):
        assert np.isinf(found.crossing_rate[0]).tolist() == [False, True, False]
