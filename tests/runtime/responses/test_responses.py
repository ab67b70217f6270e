"""Response statistics and fatigue, against closed forms and an outside rainflow count."""

import tracemalloc
from functools import cache
from math import gamma

import numpy as np
import pytest
import rainflow
import sympy as sp
from matplotlib.figure import Figure
from scipy.integrate import quad, trapezoid

import fpgen as fp
from fpgen.runtime.numerics.rainflow import Rainflow

t, c, e, K = sp.symbols("t c e K")
x, y, W = (sp.Function(name)(t) for name in ("x", "y", "W"))


@cache
def oscillator(**values):
    model = fp.Model.from_equations(
        [x.diff(t, 2) + c * x.diff(t) + 4 * x + e * x**3 - 1 - W],
        noise=fp.WhiteNoise(intensity=[K]),
        safe=abs(x) < 0.3,  # which both questions ignore
        parameters={c: 0.2, e: 0, K: 0.4},
        outputs={"speed": x.diff(t), "absolute": x.diff(t, 2) - W},
    )
    return fp.build(model).with_parameters(values)


def test_a_linear_oscillator_is_exact():
    found = oscillator().response()
    assert (found.method, found.names) == ("exact", ("x", "speed", "absolute"))
    assert found.mean == pytest.approx([0.25, 0, 0], abs=1e-12)
    assert found.std == pytest.approx([0.5, 1, np.sqrt(4.04)], rel=1e-7)
    assert found.crossing_rate == pytest.approx([1 / np.pi, np.inf, np.inf], rel=1e-7)
    assert trapezoid(found.psd, found.frequencies, axis=0) == pytest.approx(found.std**2, rel=5e-3)
    assert (found.error < 1e-7).all()


def test_the_build_up_from_rest_by_both_routes():
    times = np.array([0, 0.7, 3, 12])
    damped = np.sqrt(3.99)
    variances = [
        quad(lambda s: 0.4 * (np.exp(-0.1 * s) * np.sin(damped * s) / damped) ** 2, 0, end)[0]
        for end in times
    ]
    exact = oscillator().response(times)
    assert exact.std[:, 0] == pytest.approx(np.sqrt(variances), abs=1e-5)
    assert exact.crossing_rate[-1, :2] == pytest.approx([1 / np.pi, np.inf], rel=0.02)
    simulated = oscillator(e=1e-3).response(times, seed=1, cov=0.01)
    assert simulated.method == "simulation"
    for name in ("mean", "std"):
        assert (
            np.abs(getattr(simulated, name) - getattr(exact, name)) <= 4 * simulated.error + 1e-5
        ).all()
    assert simulated.crossing_rate[-1, :2] == pytest.approx([1 / np.pi, np.inf], rel=0.1)


def test_a_duffing_oscillator_against_its_stationary_density():
    found = oscillator(e=3).response(seed=1)
    places = np.linspace(-3, 3, 4001)
    density = np.exp(-(2 * places**2 + 0.75 * places**4 - places))
    density /= trapezoid(density, places)
    mean = trapezoid(places * density, places)
    std = np.sqrt(trapezoid((places - mean) ** 2 * density, places))
    assert [found.mean[0], found.std[0]] == pytest.approx([mean, std], abs=3 * found.error[0])
    assert found.std[1] == pytest.approx(1, abs=3 * found.error[1])
    assert found.crossing_rate[0] == pytest.approx(
        np.interp(mean, places, density) / np.sqrt(2 * np.pi), rel=0.01
    )
    assert trapezoid(found.psd[:, 0], found.frequencies) == pytest.approx(std**2, rel=0.03)
    assert found.to_dict() == oscillator(e=3).response(seed=1, threads=1).to_dict()


def test_narrow_band_damage_follows_rayleigh():
    m = oscillator(c=0.04, K=0.08)
    rate = (1 / np.pi) * (np.sqrt(2) * 0.5) ** 4 * gamma(3) / 1e6
    found = m.fatigue("x", exponent=4, coefficient=1e6, measure="amplitude", seed=1)
    assert found.life == pytest.approx(1 / rate, abs=3 * found.error + 0.005 / rate)
    assert found.error < 0.015 * found.life
    by_range = m.fatigue(x, exponent=4, coefficient=1e6, measure="range", seed=1)
    assert by_range.life == pytest.approx(found.life / 16)


@pytest.mark.parametrize(
    ("arguments", "reason"),
    [
        ({"name": "x"}, "measure="),
        ({"name": "stress", "measure": "range"}, "absolute"),
        ({"name": "speed", "measure": "range", "exponent": 2}, "infinite damage"),
    ],
)
def test_fatigue_refuses(arguments, reason):
    with pytest.raises(fp.SolveError, match=reason):
        oscillator().fatigue(**{"exponent": 3, "coefficient": 1, **arguments})


def test_no_steady_state_is_refused():
    for m in (oscillator(c=0), oscillator(c=-0.05, e=1)):
        with pytest.raises(fp.SolveError, match="no steady state"):
            m.response()


def test_wide_band_damage_against_an_outside_count():
    equations = [x.diff(t, 2) + 0.3 * x.diff(t) + x - W, y.diff(t, 2) + y.diff(t) + 40 * y - 10 * W]
    model = fp.Model.from_equations(
        equations, noise=fp.WhiteNoise(intensity=[1]), outputs={"stress": x + y}
    )
    found = fp.build(model).fatigue("stress", exponent=3, coefficient=1, measure="range", seed=1)
    dt, count, random = 0.02, 2**22, np.random.default_rng(0)
    omega = 2 * np.pi * np.fft.rfftfreq(count, dt)
    transfer = 1 / (1 - omega**2 + 0.3j * omega) + 10 / (40 - omega**2 + 1j * omega)
    stress = np.fft.irfft(transfer * np.fft.rfft(random.standard_normal(count) / dt**0.5))
    turning = stress[1:-1][np.diff(stress)[1:] * np.diff(stress)[:-1] < 0]
    damage = sum(n * size**3 for size, _, n, *_ in rainflow.extract_cycles(turning))
    assert found.life == pytest.approx(count * dt / damage, rel=0.04)


def test_counting_in_pieces_is_counting_at_once_in_bounded_memory():
    signal = np.random.default_rng(0).standard_normal(5000).cumsum()
    whole, pieces = Rainflow(1, 3), Rainflow(1, 3)
    whole.add(signal[None])
    tracemalloc.start()
    for part in np.array_split(signal, 700):
        pieces.add(part[None])
    grown = tracemalloc.get_traced_memory()[0]
    tracemalloc.stop()
    assert np.array_equal(whole.finish(), pieces.finish())
    assert grown < 10_000


def test_results_are_read_back_and_plotted(tmp_path):
    m = oscillator()
    for result in (
        m.response(),
        m.response([1, 2]),
        m.fatigue("x", 3, 1e5, measure="range", seed=1, cov=0.05),
    ):
        for suffix in ("json", "npz"):
            result.save(tmp_path / f"result.{suffix}")
            assert fp.read(tmp_path / f"result.{suffix}").to_dict() == result.to_dict()
        assert result.plot(Figure().add_subplot()).lines
        assert result.title in repr(result)
