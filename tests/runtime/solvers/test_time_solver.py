"""The averaged solvers under envelopes and moving barriers, by independent routes."""

from functools import cache

import numpy as np
import pytest
import sympy as sp
from models import D, Hc, built, c, linear, p, q
from scipy.integrate import trapezoid
from scipy.stats import norm, uniform

import fpgen as fp

fading, quake, wobble, paced, slope, drop, rate = sp.symbols(
    "fading quake wobble paced slope drop rate"
)
QUAKE = fp.envelopes.trapezoid(rise=3, fade=9, end=12)
STEP = sp.Piecewise((0, fp.t < 10), (1, True))
pytestmark = pytest.mark.filterwarnings("ignore:(Fast change|Strong).*:fpgen.ValidityWarning")


@cache
def timed():
    """With `paced`, the damping follows the intensity, so the load only changes the clock."""
    gain = fading * sp.exp(-rate * fp.t) + quake * QUAKE + wobble * sp.cos(fp.t)
    values = dict.fromkeys((quake, wobble, paced, slope, drop, rate), 0)
    model = linear(
        excitation=[[gain]],
        damping=[c * (1 - paced + paced * gain**2)],
        safe=Hc - slope * fp.t - drop * STEP > fp.H,
        parameters={c: 0.1, D: 0.1, Hc: 5, fading: 1, **values},
    )
    return fp.build(model)


def assert_close(found, exact, error=0.0):
    assert (np.abs(found.failure - exact) <= found.error + error).all()
    assert found.error.max() <= 1e-6


def assert_simulated(model, times, **options):
    solved = model.reliability(times, **options)
    simulated = model.simulate(times, system="averaged", paths=40_000, seed=1, **options)
    assert (np.abs(solved.failure - simulated.failure) < 3.5 * simulated.error).all()


def test_fading_load():
    """The value is from an independent solver. Marching the backward equation gives 0.182."""
    model = timed().with_parameters(D=0.6, rate=0.1)
    assert_close(model.reliability([25, 1e6]), 0.135119, 5e-7)
    times = np.linspace(0, 25, 501)
    curve = model.reliability(times)
    assert curve.failure[-1] == pytest.approx(0.135119, abs=1e-6)
    assert np.gradient(curve.failure, times) == pytest.approx(curve.density, abs=3e-5)


@pytest.mark.parametrize("start", [0, 3, 4.95, uniform(1, 5)])
def test_envelope_with_kinks_is_a_change_of_clock(start):
    model = timed().with_parameters(D=0.3, fading=0, quake=1, paced=1)
    found = model.reliability([1.5, 6, 12, 500], start)
    steady = built("linear").with_parameters(D=0.3).reliability([0.125, 4, 8, 8], start)
    assert_close(found, steady.failure, steady.error)


def test_tiny_probability_keeps_its_digits():
    found = timed().with_parameters(D=0.035, fading=0, quake=1, paced=1).reliability(20)
    steady = built("linear").with_parameters(D=0.035).reliability(8)
    assert steady.failure[0] < 1e-10
    assert found.failure == pytest.approx(steady.failure, rel=1e-3, abs=0)


def test_map_agrees_with_the_curve():
    model = timed().with_parameters(D=0.6, rate=0.1)
    curve = model.reliability([3, 25], 2.0)
    assert model.reliability_map([3, 25], [0, 2]).failure[:, 1] == pytest.approx(
        curve.failure, abs=2e-6
    )


@pytest.mark.parametrize("change", [{"slope": 0.1}, {"drop": 3}, {"Hc": 2, "drop": -1}], ids=str)
def test_moving_barrier_agrees_with_simulation(change):
    assert_simulated(timed().with_parameters(change), [9, 12, 30])


def test_falling_barrier_takes_the_mass_beyond_it_at_once():
    steady = built("linear").forward(10, points=np.linspace(2, 5, 601))
    beyond = trapezoid(steady.density[0], steady.points)
    found = timed().with_parameters(drop=3).reliability(10)
    assert found.failure[0] == pytest.approx(1 - steady.mass[0] + beyond, abs=3e-6)


def test_a_jump_counts_once_whatever_the_times():
    model = timed().with_parameters(drop=3)
    alone = model.reliability(20)
    for near in ([10], [10 - 5e-11, 10 + 5e-11], [9, 10, 10.1]):
        assert model.reliability([*near, 20]).failure[-1] == pytest.approx(alone.failure, abs=2e-6)


def test_all_have_failed_once_the_region_has_closed():
    found = timed().with_parameters(slope=0.1).reliability([49, 50, 60])
    assert 0.99 < found.failure[0] < 1 and found.failure[1:].tolist() == [1, 1]
    assert timed().with_parameters(slope=0.1).reliability(60).failure == 1


@pytest.mark.parametrize("speed", [0.5, -1.0])
def test_brownian_motion_and_a_line(speed):
    """The formula of Bachelier and Levy."""
    x, times = sp.Symbol("x"), np.array([0.2, 1, 5, 30])
    model = fp.Diffusion([x], [0], [[1]], safe=x < 1 + slope * fp.t, parameters={slope: speed})
    exact = norm.cdf(-(1 + speed * times) / np.sqrt(times))
    exact += np.exp(-2 * speed) * norm.cdf((speed * times - 1) / np.sqrt(times))
    assert_close(fp.build(model).reliability(times, 0), exact, 1e-14)


def test_moving_barrier_on_the_state():
    model = fp.build(linear(safe=sp.Abs(q) < sp.sqrt(2 * Hc - fp.t / 5)))
    steady = timed().with_parameters(slope=0.1).reliability([10, 30])
    assert_close(model.reliability([10, 30]), steady.failure, steady.error)


@cache
def two_masses():
    q1, q2, p1, p2, share = sp.symbols("q1 q2 p1 p2 share")
    H1, H2 = fp.energies(2)
    model = fp.Model(
        coordinates=[q1, q2],
        momenta=[p1, p2],
        hamiltonian=(p1**2 + p2**2 + q1**2 + 7 * q2**2) / 2,
        damping=[0.1, 0.1],
        excitation=[sp.exp(-fp.t / 10)] * 2,
        noise=fp.WhiteNoise(intensity=[0.6, 0.6]),
        safe=(H1 + share * H2 < 4 - slope * fp.t) & (H2 < 3),
        parameters={share: 0, slope: 0.1},
    )
    return fp.build(model)


def test_independent_energies_multiply():
    single = timed().with_parameters(D=0.3, rate=0.1)
    first, second = single.with_parameters(Hc=4, slope=0.1), single.with_parameters(Hc=3)
    exact = first.reliability(15).reliability * second.reliability(15).reliability
    found = two_masses().reliability(15, tol=1e-3)
    assert abs(found.reliability - exact) < found.error < 1e-3


def test_region_that_changes_shape_is_refused():
    with pytest.raises(fp.SolveError, match="changed its shape"):
        two_masses().with_parameters(share=1).reliability(9)


def test_grades_under_an_envelope():
    grades = [fp.WhiteNoise(intensity=[D]), fp.WhiteNoise(intensity=[8 * D])]
    noise = fp.SwitchingNoise(grades, [[-0.1, 0.1], [0.2, -0.2]])
    model = fp.build(linear(excitation=[[fp.envelopes.gamma(peak=6, shape=2)]], noise=noise))
    assert_simulated(model, [6, 20], grade=1)
    survivors = model.forward([6, 20], grade=1).mass
    assert survivors == pytest.approx(model.reliability([6, 20], grade=1).reliability, abs=1e-5)


def test_duffing_under_an_envelope_converges_to_simulation():
    scale = sp.Symbol("scale")
    duffing = linear(
        hamiltonian=(p**2 + q**2) / 2 + q**4 / 4,
        damping=[c * scale],
        excitation=[[fp.envelopes.jennings(rise=4 / scale, fade=8 / scale, decay=scale / 4)]],
        noise=fp.WhiteNoise(intensity=[2 * D * scale]),
        parameters={c: 0.2, D: 0.15, Hc: 1.5, scale: 1},
    )
    gaps = []
    for value in (2, 1 / 2, 1 / 8):
        model = fp.build(duffing).with_parameters(scale=value)
        simulated = model.simulate(16 / value, paths=200_000, seed=1)
        gaps.append(abs(model.reliability(16 / value).failure - simulated.failure)[0])
    print(gaps)
    assert gaps[0] > 2 * gaps[1] and gaps[2] < 3 * simulated.error[0] < gaps[0]


def test_gain_as_fast_as_the_motion_warns():
    with pytest.warns(fp.ValidityWarning, match="Fast change with time"):
        timed().with_parameters(fading=0, wobble=2).reliability(10, tol=1e-3)


def test_steady_methods_refuse_time():
    for ask in (timed().moments, lambda: timed().reliability(1, scheme="crank-nicolson")):
        with pytest.raises(fp.SolveError, match="does not change with time"):
            ask()
