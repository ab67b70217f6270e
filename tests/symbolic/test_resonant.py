"""Averaging in modes, with and without their phases, against closed forms and simulation."""

from functools import cache

import numpy as np
import pytest
import sympy as sp
from models import outside_assumptions

import fpgen as fp

q, p, q2, p2, a, b, c, d, w, F, K = sp.symbols("q p q2 p2 a b c d w F K")
ROUGH = {"tol": 2e-3}


def gap(m, horizon, paths=40_000, **options):
    """The averaged failure probability less the simulated one."""
    original = m.simulate(horizon, options.get("start"), paths=paths, seed=1)
    return m.reliability(horizon, **options).failure[0] - original.failure[0]


def driven():
    return fp.Model(
        [q],
        [p],
        p**2 / 2 + q**2 / 2 + a * q**4 / 4,
        damping=[c],
        damping_force=[-F * sp.cos(w * fp.t)],
        excitation=[[1]],
        noise=fp.WhiteNoise(intensity=[K]),
        safe=abs(q) < b,
        parameters={a: 0.1, b: 1, c: 0.05, F: 0.03, w: 1.02, K: 0.002},
    )


@cache
def driven_duffing():
    return fp.build(driven(), "resonant")


def test_the_equations_of_a_driven_duffing_oscillator():
    averaged = fp.average(driven(), "resonant")
    A, B = averaged.variables
    detuning = 1 - w + 3 * a * (A**2 + B**2) / 8
    drift = sp.Matrix([-c * A / 2 + detuning * B, -c * B / 2 - detuning * A + F / 2])
    assert (averaged.drift - drift).expand().is_zero_matrix
    assert averaged.diffusion == K / 2 * sp.eye(2)
    assert "w(H1) = w(force)" in str(fp.derive(driven(), "resonant"))
    assert "resonant" in fp.derive(driven()).refusal


@pytest.mark.parametrize(
    ("frequency", "limit"), [(0.9, 0.64), (1.0, 0.95), (1.05, 0.8), (1.1, 0.66)]
)
def test_a_driven_duffing_oscillator_by_its_peaks(frequency, limit):
    m = driven_duffing().with_parameters(w=frequency, b=limit)
    truth = m.simulate(150, paths=60_000, seed=1).failure[0]
    assert 0.003 < truth < 0.3
    assert 1 / 1.5 < m.reliability(150, barrier="peaks", **ROUGH).failure[0] / truth < 1.5


def test_two_branches_and_the_time_to_jump_between_them():
    m = driven_duffing().with_parameters(a=0.01, c=0.0025, F=0.0038, w=1.006, K=0.0003, b=1.3)
    axis = np.linspace(-1.8, 1.8, 61)
    points = np.stack(np.meshgrid(axis, axis), axis=-1).reshape(-1, 2)
    density = m.stationary(points, tol=2e-2).density.reshape(61, 61)
    neighbours = [np.roll(density, shift, (0, 1)) for shift in np.argwhere(np.ones((3, 3))) - 1]
    tops = (density >= np.max(neighbours, axis=0)) & (density > 0.01 * density.max())
    low, high = np.sort(np.linalg.norm(points[tops.ravel()], axis=1))
    assert low < 0.5 < 1.1 < high < 1.4
    start = {"q": -0.3}
    mean = m.moments(1, start, barrier="peaks", **ROUGH).mean
    truth = m.simulate(15 * mean, start, paths=500, seed=1).mean
    assert mean == pytest.approx(truth, rel=0.2)


def pair(hamiltonian, damping, gains, safe, **values):
    return fp.Model(
        [q, q2],
        [p, p2],
        (p**2 + p2**2) / 2 + hamiltonian,
        damping=damping,
        excitation=gains,
        noise=fp.WhiteNoise(intensity=[K]),
        safe=safe,
        parameters={sp.Symbol(name): value for name, value in values.items()},
    )


def coupled_by_damping():
    damping = c * sp.Matrix([[0.04, 0.03], [0.03, 0.05]])
    springs = (q**2 + (1 + 0.02 * c) ** 2 * q2**2) / 2
    return pair(springs, damping, [1, 0], fp.H < 0.35, c=1, K=0.008)


def test_two_modes_in_one_to_one_resonance():
    m = fp.build(coupled_by_damping(), "resonant")
    assert m.variables == ("S1", "S2", "S3")
    curve = m.reliability([100, 200])
    assert curve.reliability == pytest.approx([0.679, 0.377], abs=0.002)
    paths = m.simulate([100, 200], paths=100_000, seed=1, system="averaged")
    assert (np.abs(paths.failure - curve.failure) < 3 * paths.error + curve.error).all()


def test_the_law_of_the_passage_time_with_a_phase():
    m = fp.build(coupled_by_damping(), "resonant")
    lives = m.simulate(3000, paths=10_000, seed=1, system="averaged").passage_times
    assert m.moments(1).mean == pytest.approx(lives.mean(), rel=0.03)
    assert m.laplace_transform(0.01).values == pytest.approx(np.exp(-0.01 * lives).mean(), abs=0.01)
    assert m.decay_rate().value == pytest.approx(np.log(0.679 / 0.377) / 100, rel=0.01)
    with pytest.raises(fp.SolveError, match="no densities"):
        m.stationary()


def test_a_limit_on_one_response_of_two_modes():
    damping = sp.Matrix([[0.04, 0.03], [0.03, 0.05]])
    model = pair((q**2 + 1.04 * q2**2) / 2, damping, [1, 0], abs(q + q2 / 2) < 1, K=0.008)
    m = fp.build(model, "resonant")
    assert abs(gap(m, 200, barrier="peaks")) < 0.005
    # The two sides of the limit are one barrier, which the bridge must not count twice.
    paths = m.simulate(200, seed=1, system="averaged")
    assert paths.failure == pytest.approx([0.1163], abs=0.003)


def test_a_driven_mode_beside_a_lone_one():
    model = fp.Model(
        [q, q2],
        [p, p2],
        (p**2 + p2**2 + q**2 + 7 * q2**2) / 2 + q**2 * q2**2 / 5,
        damping=[0.05, 0.05],
        damping_force=[-0.03 * sp.cos(1.01 * fp.t), 0],
        excitation=[1, 1],
        noise=fp.WhiteNoise(intensity=[0.004]),
        safe=abs(q) < 1.2,
    )
    m = fp.build(model, "resonant")
    assert m.variables == ("A1", "B1", "H2")
    paths = m.simulate(150, seed=1, system="averaged")
    assert m.reliability(150).failure == pytest.approx(paths.failure, abs=3 * paths.error[0])


def spring_pendulum():
    springs = q**2 / 2 + 2 * q2**2 + a * q**2 * q2
    return pair(springs, [c, 3 * c], [1, 0], fp.H < 1, a=0.3, c=0.05, K=0.03)


def test_a_two_to_one_resonance_keeps_three_variables():
    m = fp.build(spring_pendulum(), "resonant")
    assert len(m.variables) == 3
    curve, paths = m.reliability([50, 100]), m.simulate([50, 100], seed=1, system="averaged")
    assert (np.abs(paths.failure - curve.failure) < 3 * paths.error + curve.error).all()
    assert curve.error.max() < 0.005


@pytest.mark.parametrize(
    ("model", "strong", "weak"),
    [
        (coupled_by_damping, {"c": 60, "K": 0.48}, {"c": 1, "K": 0.008}),
        (spring_pendulum, {"a": 0.4, "c": 2, "K": 1.2}, {"a": 0.05, "c": 0.025, "K": 0.015}),
    ],
)
def test_the_gap_of_resonant_averaging_shrinks(model, strong, weak):
    m, gaps = fp.build(model(), "resonant"), []
    for values in (strong, weak):
        own = m.with_parameters(values)
        options = {
            "times": np.array([0.1, 0.2, 0.4, 0.8]) / values["K"],
            "paths": 40_000,
            "seed": 1,
        }
        averaged, original = (own.simulate(system=x, **options) for x in ("averaged", "original"))
        gaps.append(np.abs(averaged.failure - original.failure).max())
    assert gaps[1] < min(gaps[0] / 2, 0.01), gaps


def test_parametric_forcing_drag_and_named_resonances():
    t = sp.Symbol("t")
    x, noise = sp.Function("x")(t), sp.Function("W")(t)
    drag = d * x.diff(t) * abs(x.diff(t))
    equation = x.diff(t, 2) + drag + (1 + a * sp.cos(w * t)) * x - noise
    arguments = {"noise": fp.WhiteNoise(intensity=[1]), "parameters": {a: 0.1, d: 0.1, w: 2.6}}
    assert (
        len(fp.average(fp.Model.from_equations([equation], **arguments), "resonant").variables) == 1
    )
    named = fp.Model.from_equations([equation], resonances=[{"H1": 2, "force": -1}], **arguments)
    averaged = fp.average(named, "resonant")
    found = averaged.drift.subs(averaged.parameters).subs(
        dict(zip(averaged.variables, (3, 4), strict=True))
    )
    decay = 4 / (3 * np.pi) * 0.1 * 5
    expected = [-3 * decay - 4 * (0.3 + 0.025), -4 * decay + 3 * (0.3 - 0.025)]
    assert [float(x) for x in found] == pytest.approx(expected)
    with pytest.raises(fp.ModelError, match="H3"):
        fp.derive(
            fp.Model.from_equations([equation], resonances=[{"H3": 1}], **arguments), "resonant"
        )


@outside_assumptions
@pytest.mark.parametrize("colored", [False, True])
def test_the_gap_of_modal_averaging_shrinks(colored):
    springs = (q**2 + 3 * q2**2) / 2 + a * (q - q2) ** 4 / 4
    noise = fp.WhiteNoise(intensity=[K])
    if colored:
        springs = (q**2 + (q - q2) ** 2) / 2 + a * q**4 / 4
        noise = fp.ColoredNoise(psd=K / (4 + fp.frequency**2), convention="two-sided rad/s")
    model = fp.Model(
        [q, q2],
        [p, p2],
        (p**2 + p2**2) / 2 + springs,
        damping=[c, c],
        excitation=[1, 0],
        noise=noise,
        safe=fp.H < 1,
        parameters={a: 0.1, c: 0.1, K: 0.1},
    )
    m = fp.build(model, "modal")
    assert m.variables == ("H1", "H2")
    gaps = [
        abs(gap(m.with_parameters(a=2 * x, c=x, K=0.6 * x), 4 / x, **ROUGH)) for x in (0.16, 0.01)
    ]
    assert gaps[1] < gaps[0] / 2, gaps
