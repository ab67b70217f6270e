"""Potentials as they come: separatrices, stops, double wells and models without rest."""

from functools import cache

import mpmath as mp
import numpy as np
import pytest
import sympy as sp
from models import LINEAR_MEAN, D, Hc, built, c, linear, outside_assumptions, p, q
from scipy.integrate import quad, solve_ivp
from scipy.optimize import brentq
from scipy.special import ellipe, ellipk

import fpgen as fp
from fpgen.runtime.averaging.one_group import frequency

pytestmark = outside_assumptions

NAMES = "gravity k cubic tilt stop centre offset skew inertia"
gravity, k, cubic, tilt, stop, centre, offset, skew, inertia = sp.symbols(NAMES)
PENDULUM = {"k": 0, "gravity": 1}
DOUBLE_WELL = {"k": -1, "cubic": 1}


@cache
def family(bound=None):
    """With its defaults, the linear oscillator."""
    x = q - centre
    potential = gravity * (1 - sp.cos(x)) + k * x**2 / 2 + cubic * x**4 / 4 + tilt * x
    potential += stop * sp.Max(x - 1, 0) ** 2 + offset
    values = dict.fromkeys(sp.symbols(NAMES), 0) | {k: 1, c: 0.1, D: 0.1, Hc: 5}
    return fp.build(
        linear(
            hamiltonian=p**2 / (2 * (1 + inertia * x**2)) + potential,
            damping=[c * sp.exp(skew * x)],
            safe=Hc > fp.H if bound is None else abs(q) < Hc,
            parameters=values,
        )
    )


def mean_passage_time(area, lowest, barrier, breaks=()):
    """For linear damping c = D = 0.1: the double integral, in which only the action is needed."""

    def rates(h, y):
        inside = area(h)  # y[0] is the integral of area exp(-h), from which the period's follows
        return [inside * np.exp(-h), (1 + y[0] * np.exp(h) / inside) / 0.1 if inside else 10.0]

    y = [0.0, 0.0]
    for span in zip([lowest, *breaks], [*breaks, barrier], strict=True):
        y = solve_ivp(rates, span, y, "DOP853", rtol=1e-11, atol=1e-13).y[:, -1]
    return y[1]


def area_of(potential, right, left=None, kinks=()):
    def area(h):
        high = right(h)
        low = -high if left is None else left(h)
        inner = [x for x in kinks if low < x < high] or None
        speed = lambda x: np.sqrt(max(2 * (h - potential(x)), 0))  # noqa: E731
        return quad(speed, low, high, points=inner, epsabs=1e-13, epsrel=1e-11, limit=200)[0]

    return area


def test_pendulum_follows_its_elliptic_integrals():
    model = family().with_parameters(PENDULUM, Hc=2)
    h = np.array([1e-3, 0.3, 1.5, 2 - 1e-3, 2 - 1e-6])
    square = 4 * (ellipe(h / 2) / ellipk(h / 2) - 1 + h / 2)
    np.testing.assert_allclose(model.diffusion(h), 0.2 * square, rtol=1e-9)
    np.testing.assert_allclose(model.drift(h), 0.1 - 0.1 * square, atol=1e-10)
    assert frequency(model._system, 0, 1.5) == pytest.approx(np.pi / 2 / ellipk(0.75), rel=1e-10)


@pytest.mark.parametrize("values", [{}, {"cubic": 1e-12}, PENDULUM], ids=str)
def test_no_cancellation_at_low_energies(values):
    model, h = family().with_parameters(values), np.array([0, 1e-30, 1e-14, 1e-10])
    np.testing.assert_allclose(model.diffusion(h), 0.2 * h, rtol=1e-9, atol=0)
    np.testing.assert_allclose(model.drift(h), 0.1 - 0.1 * h, rtol=1e-14)


@pytest.mark.parametrize(
    "values", [{}, {"cubic": 1e-12}, {"centre": 1000}, {"offset": -300, "Hc": -295}], ids=str
)
def test_quadrature_gives_the_linear_oscillator(values):
    assert family().with_parameters(values).moments(1).mean == pytest.approx(LINEAR_MEAN, rel=1e-6)


def double_well_area(h):
    root = np.sqrt(max(1 + 4 * h, 0))
    inner = np.sqrt(1 - root) if h < 0 else 0
    return 2 * area_of(lambda x: x**4 / 4 - x**2 / 2, lambda _: np.sqrt(1 + root), lambda _: inner)(
        h
    )


def with_stop(x):
    return x**2 / 2 + 5 * max(x - 1, 0) ** 2


MEANS = {
    "pendulum": (
        PENDULUM | {"Hc": 2},
        (area_of(lambda x: 1 - np.cos(x), lambda h: np.arccos(max(1 - h, -1))), 0, 2),
    ),
    "ship": (
        {"cubic": -0.25, "Hc": 1},
        (
            area_of(lambda x: x**2 / 2 - x**4 / 16, lambda h: 2 * np.sqrt(1 - abs(1 - h) ** 0.5)),
            0,
            1,
        ),
    ),
    "stop": (
        {"stop": 5, "Hc": 2},
        (
            area_of(
                with_stop,
                lambda h: brentq(lambda x: with_stop(x) - h, 0, 3, xtol=1e-15),
                lambda h: -np.sqrt(2 * h),
                [1],
            ),
            *(0, 2, [0.5]),
        ),
    ),
    "double well": (DOUBLE_WELL | {"Hc": 1}, (double_well_area, -0.25, 1, [0])),
}


@pytest.mark.parametrize("name", MEANS)
def test_mean_passage_time_meets_its_tolerance(name):
    values, arguments = MEANS[name]
    model, exact = family().with_parameters(values), mean_passage_time(*arguments)
    result = model.moments(1)
    assert abs(result.mean - exact) <= result.error[0] + 1e-8 * exact <= 1.01e-6 * exact
    curve, finer = (model.reliability([exact / 2], tol=tol) for tol in (1e-6, 1e-8))
    assert abs(curve.reliability - finer.reliability) <= curve.error + 1e-9 <= 1.01e-6
    paths = model.simulate([exact / 2], paths=10000, seed=1, system="averaged")
    assert abs(paths.reliability - curve.reliability) < 4 * paths.error


def test_stop_and_varying_inertia_agree_with_mpmath():
    model = family().with_parameters(stop=5, inertia=0.7, skew=0.4)
    potential = lambda x: x**2 / 2 + 5 * max(x - 1, 0) ** 2  # noqa: E731
    for h in (0.3, 0.5001, 3.0):
        with mp.workdps(25):
            right = mp.findroot(lambda x, h=h: potential(x) - h, (0, 3), solver="anderson")
            points = [-mp.sqrt(2 * mp.mpf(h)), *([1] if right > 1 else []), right]

            def over_time(function, h=h, points=points):
                def integrand(x):
                    mass = 1 + 0.7 * x**2
                    speed = mp.sqrt(abs(2 * (h - potential(x)) / mass))
                    return function(x, speed, mass) / speed if speed else 0

                return mp.quad(integrand, points)

            period = over_time(lambda *_: 1)
            drift = over_time(lambda x, v, m: 0.1 / m - 0.1 * mp.exp(0.4 * x) * v**2) / period
            diffusion = over_time(lambda x, v, m: 0.2 * v**2) / period
        assert model.drift([h])[0] == pytest.approx(float(drift), rel=1e-8)
        assert model.diffusion([h])[0] == pytest.approx(float(diffusion), rel=1e-8)


@pytest.mark.parametrize(
    ("values", "reason"),
    [
        (PENDULUM | {"Hc": 2.5}, "H = 2, .* no longer close"),
        ({"cubic": -1, "Hc": 0.3}, "H = 0.25, .* no longer close"),
        (DOUBLE_WELL | {"tilt": 0.05, "Hc": 1}, "not the mirror image"),
        (DOUBLE_WELL | {"skew": 0.5, "Hc": 1}, "other damping or noise"),
    ],
)
def test_what_one_energy_cannot_describe_is_refused_and_simulated(values, reason):
    model = family().with_parameters(values)
    for solve in (model.reliability, lambda t: model.simulate(t, system="averaged")):
        with pytest.raises(fp.SolveError, match=reason):
            solve([10])
    assert 0 < model.simulate([10], paths=500, seed=0).reliability[0] < 1


@pytest.mark.parametrize(
    ("values", "rest"),
    [
        (DOUBLE_WELL, 1),
        (DOUBLE_WELL | {"centre": 0.2}, -0.8),
        ({"k": 0, "gravity": -1}, np.pi),
        ({"k": 0, "gravity": 1, "centre": 7}, 7 - 2 * np.pi),
        ({"cubic": -1, "centre": 1000}, 1000),
        ({"tilt": 3}, -3),
    ],
    ids=str,
)
def test_rest_is_the_nearest_minimum(values, rest):
    system = family().with_parameters(values)._system
    assert system.rest == pytest.approx([rest, 0], rel=1e-12)


def test_a_model_without_rest_simulates_from_a_state():
    model = family("on q").with_parameters(k=-1, Hc=2)
    for call in (model.reliability, model.simulate):
        with pytest.raises(fp.SolveError, match="no state of rest"):
            call([1])
    quiet = model.with_parameters(c=0, D=0)
    times = quiet.simulate([5], start={"q": 1}, paths=1, seed=0, dt=1e-3).passage_times
    assert times[0] == pytest.approx(np.arccosh(2), abs=1e-4)


def test_the_far_side_of_a_saddle_is_a_failure():
    ship = built("ship_roll")
    for start in ({"phi": 1.2}, {"phi": -3.0}, 0.25, 0.3):
        assert ship.simulate([1], start=start, paths=10, seed=0).reliability[0] == 0
        assert ship.reliability([1], start=start).reliability[0] == 0
    # No path may outlive its capsize: each ends at the saddle at the latest.
    result = ship.with_parameters(D=0.01).simulate([60], paths=5000, seed=0, dt=0.4)
    assert result.broken == 0
    assert result.reliability[0] < 0.3


def test_a_start_from_an_energy_visits_both_wells():
    model = family().with_parameters(DOUBLE_WELL, Hc=1, c=0.01, D=0.01)
    paths = model.simulate([30], start=0.3, paths=10000, seed=0)
    assert paths.reliability == pytest.approx(model.reliability([30], 0.3).reliability, abs=0.025)


@pytest.mark.parametrize(
    ("values", "bound", "energy"),
    [({"cubic": 0.5}, 1.5, 1.125 + 1.5**4 / 8), ({"cubic": -1}, 1.5, 0.25), (PENDULUM, np.pi, 2)],
)
def test_a_bound_on_the_state_gives_the_energy_that_reaches_it(values, bound, energy):
    model = family("on q").with_parameters(values, Hc=bound)
    expected = family().with_parameters(values, Hc=energy).reliability([10 * energy]).reliability
    assert model.reliability([10 * energy]).reliability == pytest.approx(expected, abs=2e-6)
    paths = model.simulate([10 * energy], paths=10000, seed=0, system="averaged")
    assert abs(paths.reliability - expected) < 4 * paths.error
    assert any("largest region of energies" in note for note in paths.notes)


@pytest.mark.parametrize("spring", [0.2173, 0.22])
def test_a_ledge_in_the_potential(spring):
    """The force `spring q + sin(q)` all but vanishes near q = 4.49."""
    model = family().with_parameters(k=spring, gravity=1, Hc=20)

    def potential(x):
        return spring * x**2 / 2 + 1 - np.cos(x)

    def mean_square(h):
        end = brentq(lambda x: potential(x) - h, 0, 20, xtol=1e-15)

        def integral(power):
            along = lambda a: (2 * (h - potential(end * np.cos(a)))) ** power * np.sin(a)  # noqa: E731
            return quad(along, 0, np.pi / 2, epsrel=1e-9, limit=200)[0]

        return integral(0.5) / integral(-0.5)

    h = potential(4.4934) + np.array([-1e-2, -1e-3, 1e-3, 1e-2, *np.linspace(0.1, 12, 20)])
    np.testing.assert_allclose(model.diffusion(h), [0.2 * mean_square(x) for x in h], rtol=1e-7)
