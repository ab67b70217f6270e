"""Several masses: normal modes, mass matrices, and quadrature over one group or across groups."""

from functools import cache

import numpy as np
import pytest
import sympy as sp
from models import outside_assumptions
from scipy.integrate import dblquad, quad
from scipy.linalg import eigh
from scipy.special import gamma

import fpgen as fp
from fpgen.runtime.averaging.averages import numeric_averages
from fpgen.runtime.process.slow import SlowProcess

pytestmark = outside_assumptions

q1, q2, q3, p1, p2, p3 = sp.symbols("q1:4 p1:4", real=True)
k, k2, m, c, drag, spin, load, e, D, Hc, b = sp.symbols("k k2 m c drag spin load e D Hc b")
H1, H2 = fp.energies(2)


def two_masses(hamiltonian, values, **changes):
    arguments = {
        "damping": [c, 0],
        "excitation": [[1], [0]],
        "noise": fp.WhiteNoise(intensity=[2 * D]),
        "safe": Hc > fp.H,
        "parameters": {c: 0.02, D: 0.02, Hc: 1} | values,
    }
    return fp.Model([q1, q2], [p1, p2], hamiltonian, **arguments | changes)


@cache
def chain():
    slip = p1 - p2 / m
    energy = p1**2 / 2 + p2**2 / (2 * m) + (q1**2 + k * (q1 - q2) ** 2 + k2 * q2**2) / 2 - load * q2
    model = two_masses(
        energy,
        {k: 1, k2: 0.5, m: 2, drag: 0, load: 0, b: 1e3},
        damping_force=[drag * slip * abs(slip), -drag * slip * abs(slip)],
        safe=(Hc > H1) & (Hc > H2) & (q2 < b),
    )
    return fp.build(model, "integrable")


SQUARES, SHAPES = eigh([[2, -1], [-1, 1.5]], np.diag([1, 2]))


def test_modes_are_averaged_by_rising_frequency():
    h, share = np.array([[0.3, 0.8]]), SHAPES[0] ** 2
    model = chain().with_parameters(load=0.7)
    np.testing.assert_allclose(model.drift(h), 0.02 * share * (1 - h), rtol=1e-12)
    np.testing.assert_allclose(model.diffusion(h)[0], np.diag(0.04 * share * h[0]), atol=1e-15)
    rest = np.linalg.solve([[2, -1], [-1, 1.5]], [0, 0.7])
    start = dict(zip((q1, q2), rest + 0.5 * SHAPES[:, 1], strict=True))
    found = model.reliability([1], start).settings["start"]
    np.testing.assert_allclose(found, [0, SQUARES[1] / 8], atol=1e-14)


@pytest.mark.parametrize("values", [{}, {"drag": 0.02}], ids=str)
def test_modes_agree_with_the_original_system(values):
    model, start = chain().with_parameters(values), [0.2, 0.4]
    expected = model.reliability([60], start, tol=1e-4).reliability
    for system, allowed in (("original", 0.025), ("averaged", 0.015)):
        found = model.simulate([60], start, paths=20000, seed=0, system=system).reliability
        assert found == pytest.approx(expected, abs=allowed)


def test_a_barrier_on_one_mass_bounds_both_modes():
    model = chain().with_parameters(b=1.0, Hc=100)
    swings = np.abs(SHAPES[1]) * np.sqrt(2 / SQUARES)
    edge = (np.array([0.3, 0.7]) / swings) ** 2
    assert model.reliability([1], edge * 1.001).reliability[0] == 0
    assert model.moments(1, edge * 0.99, tol=1e-2).mean > 0
    paths = model.simulate([40], paths=20000, seed=0, system="averaged")
    assert abs(paths.reliability - model.reliability([40], tol=1e-4).reliability) < 4 * paths.error


def test_drag_between_modes_agrees_with_a_double_integral():
    model, h = chain().with_parameters(c=0, D=0, drag=1), np.array([[0.3, 0.8]])
    first, second = (SHAPES[0] - SHAPES[1]) * np.sqrt(2 * h[0])

    def power(y, x):
        slip = first * np.cos(x) + second * np.cos(y)
        return -slip * abs(slip) * first * np.cos(x) / np.pi**2

    exact = dblquad(power, 0, np.pi, 0, np.pi, epsabs=1e-11)[0]
    error = abs(SlowProcess(model._system, raised=True).coefficients(h)[0] - model.drift(h))[0, 0]
    assert abs(model.drift(h)[0, 0] - exact) < error < 1e-7 * abs(exact)


def test_equal_frequencies_and_rigid_motion():
    twins = chain().with_parameters(k=0, k2=1, m=1, Hc=1)
    assert np.isfinite(twins.drift([[0.1, 0.1]])).all()
    loose = chain().with_parameters(k=0, k2=0)
    with pytest.raises(fp.SolveError, match="frequency of the mode H1"):
        loose.reliability([1])
    assert loose.simulate([100], paths=500, seed=0).reliability[0] < 1


def test_gyroscopic_modes_keep_their_energies():
    energy = (p1**2 + p2**2 + q1**2 + 2 * q2**2) / 2 + spin * (q1 * p2 - q2 * p1)
    model = fp.build(two_masses(energy, {spin: 0.4}, safe=(Hc > H1) & (Hc > H2)))
    quiet = model.with_parameters(c=0, D=0)
    for start in ([0.97, 0.5], [0.5, 0.97]):
        assert quiet.simulate([30], start, paths=50, seed=0, dt=0.02).reliability[0] == 1
    found = model.simulate([60], paths=20000, seed=0).reliability
    assert found == pytest.approx(model.reliability([60], tol=1e-4).reliability, abs=0.025)


def test_a_mass_matrix_has_closed_forms():
    inverse = sp.Matrix([[2, 1], [1, m]])
    kinetic = sp.Matrix([p1, p2]).dot(inverse * sp.Matrix([p1, p2])) / 2
    slip = sp.Matrix([[1, -1]]).dot(inverse * sp.Matrix([p1, p2]))
    forces = [drag * sp.sign(slip), -drag * sp.sign(slip)]
    model = two_masses(kinetic + q1**4 + q2**4, {m: 3, drag: 0.1}, damping_force=forces)
    drift = (
        fp.average(model)
        .drift[0]
        .subs(model.parameters)
        .subs(dict(zip((c, D, m, drag), (0.02, 0.02, 3, 0.1), strict=True)))
    )
    # K/H follows a beta law with the weights 1 and 1/2, and slip is sqrt(6 K) times a cosine.
    mean = lambda power: quad(lambda s: (1 - s * s) ** power, 0, 1)[0]  # noqa: E731
    expected = 0.02 * 2 - 0.02 * 2 * mean(1) - 0.1 * np.sqrt(6) * 2 / np.pi * mean(0.5)
    assert float(drift.subs(fp.H, 1)) == pytest.approx(expected, rel=1e-9)


@cache
def henon_heiles():
    energy = (p1**2 + p2**2 / (1 + m * q1**2) + q1**2 + q2**2) / 2 + e * (q1**2 * q2 - q2**3 / 3)
    return fp.build(
        two_masses(energy, {e: 1, m: 0, Hc: 1 / 6, D: 0.002}, damping=[c * sp.exp(q2), 0])
    )


@pytest.mark.parametrize("h", [0.05, 1 / 6 - 1e-5, 1 / 6])
def test_two_masses_up_to_their_saddles(h):
    model = henon_heiles().with_parameters(m=2)
    low, high, _ = np.sort(np.roots([-1 / 3, 1 / 2, 0, -h]).real)

    def integral(function):
        def width(y):
            return (
                np.sqrt(max(h - y**2 / 2 + y**3 / 3, 0) / (0.5 + y))
                if h < 1 / 6
                else (1 - y) / 3**0.5
            )

        def weighted(x, y):
            kinetic = h - x**2 * (0.5 + y) - y**2 / 2 + y**3 / 3
            return np.sqrt(1 + 2 * x**2) * function(kinetic, y)

        return dblquad(weighted, low, min(high, 1), 0, width, epsabs=1e-13, epsrel=1e-11)[0]

    volume = integral(lambda *_: 1)
    loss = 0.02 * integral(lambda kinetic, y: kinetic * np.exp(y)) / volume
    assert model.with_parameters(D=0).drift([h])[0] == pytest.approx(-loss, rel=1e-8)
    assert model.diffusion([h])[0] == pytest.approx(0.004 * integral(lambda x, _: x) / volume, 1e-8)


def test_two_masses_stop_at_their_saddles():
    model = henon_heiles()
    assert numeric_averages(model._system).tops[0] == pytest.approx(1 / 6, rel=1e-12)
    with pytest.raises(fp.SolveError, match="One energy cannot"):
        model.with_parameters(Hc=0.2).reliability([10])
    assert model.simulate([1], {"q2": 1.6}, paths=10, seed=0).reliability[0] == 0
    assert model.reliability([1], {"q2": 1.1}).reliability[0] == 0
    assert model.reliability([100]).error[0] < 1e-6


def test_three_masses_carry_their_sampling_error():
    potential = ((q1 - q2) ** 4 + (q2 - q3) ** 4 + q3**4) / 4
    model = fp.build(
        fp.Model(
            [q1, q2, q3],
            [p1, p2, p3],
            (p1**2 + p2**2 + p3**2) / 2 + potential,
            damping=[c * q3**2, 0, 0],
            excitation=[[1], [0], [0]],
            noise=fp.WhiteNoise(intensity=[2 * D]),
            safe=fp.H < 1,
            parameters={c: 0.05, D: 0.02},
        )
    )
    # In the stretches of the springs H is a sum of powers, whose shares follow a Dirichlet law.
    loss = 0.05 * 2 * gamma(3 / 4) / gamma(1 / 4) * gamma(9 / 4) / gamma(15 / 4)
    spread = 0.04 * 4 / 9

    def rise(h):
        weight = lambda x: np.exp(4 * loss / 3 / spread * (h**1.5 - x**1.5))  # noqa: E731
        return 2 / spread * quad(lambda x: (x / h) ** 1.25 * weight(x) / h, 0, h)[0]

    exact = quad(rise, 0, 1)[0]
    with pytest.warns(fp.ToleranceWarning):
        found = model.moments(1)
    assert 1e-8 < numeric_averages(model._system).relative_error(np.array([[0.5]])) < 0.02
    assert abs(found.mean - exact) < found.error[0] < 0.01 * exact
    assert any("not met" in note for note in found.notes)


@pytest.mark.parametrize("h", [-0.1, 1e-6, 0.5])
def test_a_symmetric_double_well_of_two_masses(h):
    model = coupled_double_well().with_parameters(e=0)

    def over_area(power):
        """Across the valley, the kinetic energy is a parabola."""
        root = np.sqrt(1 + 4 * h)
        room = lambda x: max(h + x**2 / 2 - x**4 / 4, 0) ** power  # noqa: E731
        return quad(room, np.sqrt(max(1 - root, 0)), np.sqrt(1 + root), epsabs=0, epsrel=1e-11)[0]

    kinetic = 2 / 3 * over_area(1.5) / over_area(0.5)
    assert model.diffusion([h])[0] == pytest.approx(0.04 * kinetic, rel=1e-8)


@cache
def coupled_double_well():
    energy = (p1**2 + p2**2 - q1**2 + (q2 - q1) ** 2) / 2 + q1**4 / 4 + e * q1
    return fp.build(two_masses(energy, {e: 0.05, Hc: 0.5}))


def test_unequal_wells_of_two_masses_are_refused():
    model = coupled_double_well()
    root = max(np.roots([1, 0, -1, 0.05]))
    np.testing.assert_allclose(model._system.rest, [root, root, 0, 0], rtol=1e-12)
    with pytest.raises(fp.SolveError, match="One energy cannot"):
        model.reliability([10])
    even = model.with_parameters(e=0)
    found = even.simulate([30], 0.1, paths=10000, seed=0).reliability
    assert found == pytest.approx(even.reliability([30], 0.1).reliability, abs=0.05)


@pytest.mark.parametrize("top", [0.3, 2.0])
def test_the_table_of_two_energies_agrees_with_direct_quadrature(top):
    model = chain().with_parameters(c=0, D=0, drag=1)
    h = top * np.random.default_rng(0).random((200, 2)) ** 4
    direct = np.vstack([model.drift(part) for part in np.split(h, 2)])
    assert (abs(model.drift(h) - direct) < 1e-6 * h.sum(axis=1, keepdims=True) ** 1.5).all()


def test_a_force_in_one_momentum_is_averaged_apart_from_the_coordinates():
    energy = (p1**2 + p2**2 / m + q1**2 + q2**2) / 2 + e * q1**2 * q2**2
    force = [(1 + q1**2) * sp.Max(p1 - 0.5, 0), 0]
    model = fp.build(two_masses(energy, {e: 0, m: 3, c: 0, D: 0}, damping_force=force))

    def power(p):
        """On a sphere in four dimensions, p1 follows the semicircle law."""
        return p * (p - 0.5) * (1 + (2 - p**2) / 3) * np.sqrt(2 - p**2) / np.pi

    miss = abs(model.drift([1.0])[0] / quad(power, 0.5, 2**0.5)[0] + 1)
    assert miss < numeric_averages(model._system).relative_error(np.ones((1, 1))) < 1e-4


@pytest.mark.parametrize("spring", [1, k], ids=["number", "parameter"])
def test_averaged_modes_and_rest_have_values(spring):
    energy = (p1**2 + p2**2 / 2 + q1**2 + spring * (q1 - q2) ** 2 + q2**2 / 2) / 2 - q2
    averaged = fp.average(two_masses(energy, {k: 1}))
    if spring == 1:
        assert {x.name for x in averaged.drift.free_symbols} == {"H1", "H2", "c", "D"}
    at = averaged.parameters | {H1: 0.3, H2: 0.8}
    drift = np.array(averaged.drift.subs(at), dtype=float).ravel()
    np.testing.assert_allclose(drift, 0.02 * SHAPES[0] ** 2 * [0.7, 0.2], rtol=1e-12)
    lowest = -np.linalg.inv([[2, -1], [-1, 1.5]])[1, 1] / 2
    assert float((averaged.safe.gts - averaged.safe.lts).subs(at)) == pytest.approx(-0.1 - lowest)


def test_masses_that_are_not_held_are_refused():
    model = fp.build(two_masses((p1**2 + p2**2) / 2 + (q1 - q2) ** 4 + k * q1**2, {k: 1e-3}))
    assert np.isfinite(model.drift([0.5])).all()
    with pytest.raises(fp.SolveError, match="move together"):
        model.with_parameters(k=0).reliability([10])
    assert 0 < model.with_parameters(k=0).simulate([60], paths=500, seed=0).reliability[0] < 1
