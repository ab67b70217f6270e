"""Separable systems in disguise, other first integrals, actions and Lyapunov exponents."""

import numpy as np
import pytest
import sympy as sp
from models import built, example, outside_assumptions
from scipy.integrate import quad

import fpgen as fp

x, y, px, py, a, c, K, angle, H1, H2 = sp.symbols("x y px py a c K angle H1 H2")
KINETIC, MOMENTUM = (px**2 + py**2) / 2, x * py - y * px


def plane(potential, damping=(c, c), gains=((1, 0), (0, 1)), safe=fp.H < 1, **others):
    return fp.Model(
        [x, y],
        [px, py],
        KINETIC + potential,
        damping=damping,
        excitation=gains,
        noise=fp.WhiteNoise(intensity=[K, K]),
        safe=safe,
        parameters={a: 0.5, c: 0.05, K: 0.02, angle: 0.4},
        **others,
    )


def separable(u, v):
    return u**2 / 2 + a * u**4 / 4 + 3 * (1 - sp.cos(v))


def rotated():
    turn = sp.rot_axis3(angle)[:2, :2]
    damping = turn.T * sp.diag(c, 2 * c) * turn
    return plane(separable(*(turn * sp.Matrix([x, y]))), damping, turn.T * sp.diag(1, 0.5))


def central(**others):
    square = x**2 + y**2
    return plane(square / 2 + a * square**2 / 4, (c, 2 * c), ((1, 0), (0, 0.5)), **others)


@outside_assumptions
def test_a_rotated_separable_model_equals_its_twin():
    twin = fp.build(plane(separable(x, y), (c, 2 * c), sp.diag(1, 0.5)))
    m = fp.build(rotated(), "integrable")
    for turned in (m, m.with_parameters(angle=2)):
        assert turned.reliability(60).failure == pytest.approx(
            twin.reliability(60).failure, abs=1e-5
        )


@outside_assumptions
@pytest.mark.parametrize(("model", "sizes"), [(rotated, (3, 0.02)), (central, (0.02, 0.001))])
def test_the_gap_shrinks(model, sizes):
    """In units of the damping's time, the averaged curve is the same for both sizes."""
    m, times, gaps = fp.build(model(), "integrable"), np.array([0.5, 1, 2, 4]), []
    averaged = m.with_parameters(c=1, K=0.6, a=2).reliability(times, tol=3e-3).failure
    for size in sizes:
        own = m.with_parameters(c=size, K=0.6 * size, a=2)
        original = own.simulate(times / size, paths=8000, seed=1).failure
        gaps.append(np.abs(averaged - original).max())
    assert gaps[1] < min(gaps[0] / 2, 0.012), gaps


def test_given_integrals_have_the_averages_of_the_energies_that_they_are():
    energies = [px**2 / 2 + x**2 / 2 + a * x**4 / 4, py**2 / 2 + y**2]
    potential, points = sum(energies) - KINETIC, [[0.3, 0.2], [0.05, 0.6]]
    known = fp.build(plane(potential, (c, 2 * c), safe=H1 + 2 * H2 < 1))
    given = fp.build(
        plane(potential, (c, 2 * c), safe=H1 + 2 * H2 < 1, integrals=energies), "integrable"
    )
    assert given.drift(points) == pytest.approx(known.drift(points), abs=2e-6)
    assert given.diffusion(points) == pytest.approx(known.diffusion(points), abs=2e-6)
    found, exact = (m.reliability(20, [0.2, 0.1]) for m in (given, known))
    assert abs(found.failure - exact.failure) <= found.error + 1e-5


def test_zhu_6_and_the_bracket_that_is_not_zero():
    hamiltonian = central().hamiltonian
    steps = fp.derive(central(integrals=[hamiltonian, MOMENTUM]), "integrable")
    assert "Ito's rule in H1, H2" in str(steps)
    with pytest.raises(fp.DerivationError, match=r"H2 is not conserved.*\{H2, H\}"):
        fp.derive(central(integrals=[hamiltonian, px]), "integrable")
    isotropic = plane((x**2 + y**2) / 2, integrals=[px**2 + x**2, MOMENTUM])
    with pytest.raises(fp.DerivationError, match=r"not in involution.*\{H1, H2\}"):
        fp.derive(isotropic, "integrable")
    with pytest.raises(fp.DerivationError, match="integrals="):
        fp.derive(plane(x**2 + y**2 + x**4 + x**2 * y**2), "integrable")


def test_a_range_that_cannot_be_found_is_asked_for():
    m = fp.build(central(integrals=[MOMENTUM]), "integrable")
    with pytest.raises(fp.SolveError, match="range"):
        m.reliability(10)


def test_actions_of_a_quartic_spring():
    model = plane(x**2 + y**4 / 4)
    in_energies, in_actions = fp.average(model), fp.average(model, variables="actions")
    area = 4 * quad(lambda z: np.sqrt(2 - z**4 / 2), 0, 4**0.25)[0] / (2 * np.pi)
    energies = np.array([0.3, 0.7])
    actions = np.array([0.3 / np.sqrt(2), area * 0.7**0.75])
    slopes = actions / energies * [1, 0.75]
    curvatures = slopes / energies * [0, -0.25]

    def at(system, point):
        values = system.parameters | dict(zip(system.variables, point, strict=True))
        return (np.array(z.subs(values), float) for z in (system.drift.T, system.diffusion))

    (drift, diffusion), (found_drift, found_diffusion) = (
        at(in_energies, energies),
        at(in_actions, actions),
    )
    assert found_drift == pytest.approx(slopes * drift + curvatures * diffusion.diagonal() / 2)
    assert found_diffusion == pytest.approx(np.outer(slopes, slopes) * diffusion)
    assert "omega(I)" in str(fp.average(example("duffing"), variables="actions"))


def test_the_largest_lyapunov_exponent_of_two_energies():
    m = fp.build(plane(x**2 / 2 + 1.5 * y**2, (c, a * c), ((x, y), (y, x))))
    points = np.linspace(1e-7, 1 - 1e-7, 200_001)
    shares = np.column_stack([points, 1 - points])
    drift, diffusion = m.drift(shares), m.diffusion(shares)
    slope = np.column_stack([1 - points, -points])
    push = (slope * (drift - diffusion.sum(axis=2))).sum(axis=1)
    variance = np.einsum("ni,nij,nj->n", slope, diffusion, slope)
    middles = np.convolve(2 * push / variance, [0.5, 0.5], "valid")
    density = np.exp(np.append(0, np.cumsum(middles * np.diff(points)))) / variance
    growth = drift.sum(axis=1) - diffusion.sum(axis=(1, 2)) / 2
    found = m.boundaries()
    assert found.lyapunov_exponent == pytest.approx(growth @ density / density.sum() / 2, rel=2e-3)
    assert found.stable
    assert m.with_parameters(K=0.5).boundaries().stable is False
    with pytest.raises(fp.SolveError, match="purely parametric"):
        built("coupled_oscillators").boundaries()
