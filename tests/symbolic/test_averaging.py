"""Averaged coefficients against closed forms, mpmath and time averages along orbits."""

import os
from functools import cache

import mpmath as mp
import numpy as np
import pytest
import sympy as sp
from models import LINEAR_MEAN, D, Hc, c, linear, outside_assumptions
from scipy.integrate import solve_ivp

import fpgen as fp
from fpgen.symbolic import limits
from fpgen.symbolic.rules import powers

pytestmark = outside_assumptions

H = fp.H
q, p = sp.symbols("q p", real=True)
m, k, mu, drag, a, b, root, centre, offset = sp.symbols("m k mu drag a b root centre offset")


def drift_of(**changes):
    extra = dict.fromkeys((m, k, mu, drag, a), 1.0)
    model = linear(parameters={c: 0.1, D: 0.1, Hc: 5} | extra, **changes)
    return fp.average(model).drift[0]


def test_friction_and_drag_have_closed_forms():
    found = drift_of(damping_force=[mu * sp.sign(p) + drag * p * sp.Abs(p)])
    added = -2 * mu * sp.sqrt(2 * H) / sp.pi - 4 * drag * sp.sqrt(2 * H) ** 3 / (3 * sp.pi)
    assert sp.expand((found - (D - c * H + added)).subs(H, sp.Dummy(positive=True))) == 0


def test_only_terms_without_a_closed_form_are_labelled():
    model = linear(damping=[c * sp.sqrt(1 + 3 * q**2)], damping_force=[c * p**3])
    (label,) = fp.average(model).drift.atoms(sp.Function)
    assert sp.expand(fp.average(model).drift[0] - (D - 3 * c * H**2 / 2 - 2 * c * label)) == 0
    assert "A_1(H): the average of K*sqrt(3*q**2 + 1)" in str(fp.derive(model))
    assert "A_{1}" in fp.derive(model).latex()


def test_a_closed_form_that_fails_its_check_is_not_used(monkeypatch):
    right = powers._scale
    monkeypatch.setattr(powers, "_scale", lambda *arguments: right(*arguments) * 1.001)
    assert drift_of().atoms(sp.Function)


@cache
def rough_spring():
    """With its defaults, the linear oscillator."""
    x, v = q - centre, p / m
    forces = mu * sp.sign(v) + drag * v * sp.Abs(v) + b * sp.sign(v) * sp.Abs(v) ** a
    values = dict.fromkeys((mu, drag, b, root, centre, offset), 0) | {m: 1, k: 1, a: 1}
    return fp.build(
        linear(
            hamiltonian=p**2 / (2 * m) + k * x**2 / 2 + offset,
            damping=[c + root * sp.sqrt(1 + 3 * x**2)],
            damping_force=[forces],
            parameters=values | {c: 0.1, D: 0.1, Hc: 5},
        )
    )


@pytest.mark.parametrize(
    ("values", "force"),
    [
        ({"mu": 0.3}, lambda x, v: 0.3 * mp.sign(v)),
        ({"drag": 0.3}, lambda x, v: 0.3 * v * abs(v)),
        ({"b": 0.3, "a": 0.35}, lambda x, v: 0.3 * mp.sign(v) * abs(v) ** 0.35),
        ({"root": 0.3}, lambda x, v: 0.3 * mp.sqrt(1 + 3 * x**2) * v),
    ],
    ids=["friction", "drag", "power", "root"],
)
def test_rough_forces_agree_with_mpmath(values, force):
    model = rough_spring().with_parameters(values, m=2, k=3)
    for h in (1e-14, 0.7, 40):

        def power(angle, h=h):
            x, v = mp.sqrt(2 * h / 3) * mp.cos(angle), mp.sqrt(h) * mp.sin(angle)
            return force(x, v) * v

        loss = mp.quad(power, mp.linspace(0, 2 * mp.pi, 5)) / (2 * mp.pi)
        found = model.with_parameters(c=0, D=0).drift([h])[0]
        assert found == pytest.approx(-float(loss), rel=1e-8)
    states = np.array([[-0.4, -0.6], [0.4, 0.6], [0, 0]])
    expected = [float(-3 * x - 0.05 * y - force(x, y / 2)) for x, y in states]
    np.testing.assert_allclose(model._system.flow(states)[:, 1], expected, 1e-13)


@pytest.mark.parametrize(
    ("mass", "stiffness", "changes"),
    [(1e4, 4e5, {}), (1e-12, 1, {}), (1, 1, {"centre": 1000}), (1, 1, {"offset": -70})],
    ids=str,
)
def test_units_and_origins_do_not_matter(mass, stiffness, changes):
    rate, energy, zero = np.sqrt(stiffness / mass), stiffness * 1e-4, changes.get("offset", 0)
    scaled = {"c": 0.1 * mass * rate, "D": 0.1 * mass * rate * energy, "Hc": 5 * energy + zero}
    model = rough_spring().with_parameters(changes | scaled, m=mass, k=stiffness)
    assert model.moments(1).mean * rate == pytest.approx(LINEAR_MEAN, rel=1e-6)
    found = model.simulate([100 / rate], paths=2000, seed=0, dt=0.1 / rate).reliability
    assert found == rough_spring().simulate([100], paths=2000, seed=0, dt=0.1).reliability


def test_a_fractional_power_of_the_coordinate():
    model = fp.build(linear(hamiltonian=p**2 / 2 + sp.Abs(q) ** sp.Rational(4, 3)))
    integral = lambda n: mp.quad(lambda x: (1 - x ** (mp.mpf(4) / 3)) ** n, [0, 1])  # noqa: E731
    square = float(2 * integral(0.5) / integral(-0.5))
    np.testing.assert_allclose(model.diffusion([0, 1, 3]), 0.2 * square * np.array([0, 1, 3]), 1e-7)
    flow = model._system.flow(np.array([[-8.0, 0], [0, 0], [8, 0]]))
    np.testing.assert_allclose(flow[:, 1], [8 / 3, 0, -8 / 3], rtol=1e-14)


def time_averages(hamiltonian, force, gains, energy):
    """Ito's drift and diffusion of H along one period, for Stratonovich noises of intensity 1."""
    v = hamiltonian.diff(p)
    drift = -v * force + sum(g**2 * v.diff(p) + v * g * g.diff(p) for g in gains) / 2
    rates = [v, -hamiltonian.diff(q), drift, v**2 * sum(g**2 for g in gains)]
    rates = sp.lambdify([q, p], [x.replace(sp.DiracDelta, lambda *_: 0) for x in rates])
    start = float(sp.nsolve(hamiltonian.subs(q, 0) - energy, p, 1))
    crossing = lambda _, y: y[0]  # noqa: E731
    crossing.direction, crossing.terminal = 1, 2
    orbit = solve_ivp(
        lambda _, y: rates(*y[:2]),
        [0, 1e3],
        [0, start, 0, 0],
        "DOP853",
        events=crossing,
        rtol=1e-12,
        atol=1e-14,
    )
    return orbit.y[2:, -1] / orbit.t[-1]


def random_oscillator(random):
    """Every potential rises on both sides of q = 0, and is zero there."""
    x, y, half = q, p, sp.S.Half
    springs = [x**2, x**4, abs(x) ** 3, sp.cosh(x) - 1, sp.exp(x) - x - 1, sp.log(1 + x**2)]
    springs += [sp.Max(x - half, 0) ** 3, sp.sqrt(1 + x**2) - 1, abs(x) ** (5 * half)]
    inertias = [y**2 / 2, y**2 / 5, y**2 / (2 + x**2), sp.sqrt(1 + y**2) - 1, y**2 / 2 + y**4 / 4]
    forces = [y, y**3, x**2 * y, y * abs(y), sp.tanh(3 * y), y * sp.exp(x), abs(x) * y]
    forces += [y / (1 + x**2 + y**2), sp.sign(y) * abs(y) ** (3 * half)]
    gains = [sp.S.One, x, y, sp.cos(x), 1 + x, sp.sin(y), x * y, abs(x)]

    def some(options, count):
        chosen = random.choice(len(options), count, replace=False)
        return [sp.Rational(int(random.integers(2, 20)), 10) * options[i] for i in chosen]

    hamiltonian = inertias[random.integers(len(inertias))] + x**2 / 8 + sum(some(springs, 2))
    return hamiltonian, sum(some(forces, 2)), some(gains, 2)


@pytest.mark.parametrize("seed", range(int(os.environ.get("FPGEN_TEST_SEEDS", 1))))
def test_random_separable_models_agree_with_time_averages(seed):
    random, count = np.random.default_rng(seed), 4
    parts = [random_oscillator(random) for _ in range(count)]
    qs, ps = sp.symbols(f"q1:{count + 1}"), sp.symbols(f"p1:{count + 1}")
    own = [sp.Tuple(h, f, *g).xreplace({q: qs[r], p: ps[r]}) for r, (h, f, g) in enumerate(parts)]
    model = fp.Model(
        qs,
        ps,
        sum(row[0] for row in own),
        damping_force=[row[1] for row in own],
        excitation=sp.diag(*(sp.Matrix([row[2:]]) for row in own)),
        noise=fp.WhiteNoise(intensity=[1] * 2 * count),
    )
    compiled, energies = fp.build(model), 10 ** random.uniform(-2, 0.7, (2, count))
    for row, drift, diffusion in zip(
        energies, compiled.drift(energies), compiled.diffusion(energies), strict=True
    ):
        expected = np.array([time_averages(*part, h) for part, h in zip(parts, row, strict=True)])
        np.testing.assert_allclose(drift, expected[:, 0], rtol=1e-8, atol=1e-9)
        np.testing.assert_allclose(diffusion, np.diag(expected[:, 1]), rtol=1e-8)


def test_a_long_product_is_averaged_without_multiplying_it_out():
    long = sp.Mul(*(1 + sp.sin(j * q) / 9 + sp.cos(j * p) / 9 for j in range(1, 25)))
    assert len(drift_of(damping=[c * long]).atoms(sp.Function)) == 1


def test_a_huge_expression_is_refused():
    nested = q
    for _ in range(16):
        nested = sp.sin(nested, evaluate=False) * sp.cos(nested, evaluate=False)
    with pytest.raises(fp.ModelError, match="too large"):
        limits.check_size("The Hamiltonian", [nested])


def test_averaging_gives_up_in_time_and_says_so(monkeypatch):
    monkeypatch.setattr(limits, "MOST_SECONDS", -1.0)
    with pytest.raises(fp.DerivationError, match="given up"):
        fp.average(linear())


def test_time_inside_a_function_of_the_state_is_refused():
    with pytest.raises(fp.DerivationError, match="function of time"):
        fp.average(linear(damping=[c * sp.cos(q - fp.t) ** 2]))
