"""Hysteresis, circuits and viscoelastic branches, against closed forms and power balance."""

from functools import cache

import numpy as np
import pytest
import sympy as sp
from scipy.linalg import expm, solve_continuous_lyapunov

import fpgen as fp

t, b, K = sp.symbols("t b K")
x, z, W = (sp.Function(name)(t) for name in ("x", "z", "W"))
v = x.diff(t)
WHITE = fp.WhiteNoise(intensity=[0.2])
# A Maxwell branch beside the spring, in x, v and z.
MAXWELL = np.array([[0, 1, 0], [-1, -0.1, -0.8], [0, 1, -0.5]])


def maxwell(way):
    q, p, s = sp.symbols("q1 p1 z")
    if way == "equations":
        equations = [2 * z.diff(t) + z - 2 * v, x.diff(t, 2) + 0.1 * v + x + 0.8 * z - W]
        return fp.Model.from_equations(equations, noise=WHITE, safe=abs(z) < 1.5)
    common = {"noise": WHITE, "safe": abs(s) < 1.5, "excitation": [1]}
    if way == "matrices":
        rate = sp.Symbol("v1") - s / 2
        return fp.Model.from_matrices(
            [[1]], [[0.1]], [[1]], nonlinear_force=[0.8 * s], internal={s: rate}, **common
        )
    energy = (p**2 + q**2) / 2
    return fp.Model(
        [q], [p], energy, damping=[0.1], damping_force=[0.8 * s], internal={s: p - s / 2}, **common
    )


@pytest.mark.parametrize("way", ["equations", "hamiltonian", "matrices"])
def test_a_viscoelastic_branch_by_each_way(way):
    m = fp.build(maxwell(way))
    variances = solve_continuous_lyapunov(MAXWELL, -np.diag([0, 0.2, 0])).diagonal()
    assert m.response().std == pytest.approx(np.sqrt(variances[[0, 2]]), rel=1e-7)
    with pytest.raises(fp.DerivationError, match="internal state z"):
        m.reliability(10)


def test_a_linear_internal_state_by_both_samplers_and_from_a_start():
    m = fp.build(maxwell("equations"))
    start = {"z": 1.0, "x": 0.2}
    exact, counted = (
        m.failure_probability(30, start=start, cov=0.02, seed=1),
        m.simulate(30, start, paths=400_000, seed=2),
    )
    assert exact.method == "domain-decomposition"
    assert exact.probability == pytest.approx(
        counted.failure[0], abs=3 * np.hypot(exact.error, counted.error[0])
    )
    means = m.response([3.0], start).mean[0]
    assert means == pytest.approx((expm(3 * MAXWELL) @ [0.2, 0, 1])[[0, 2]], abs=1e-6)


def test_weak_order_two():
    """A linear step's stationary variance follows from its matrices, with no sampling error."""
    from fpgen.runtime.simulation.setup import set_up

    system, errors = fp.build(maxwell("equations"))._system, []
    exact = solve_continuous_lyapunov(MAXWELL, -np.diag([0, 0.2, 0]))
    for dt in (0.2, 0.1):
        job = set_up(system, dt, dt=dt, seed=0).job.unwatched
        rows = system.layout.rows(np.vstack([np.zeros(3), np.eye(3)]))
        ends = np.array([job.run(row[None], 0, 1, keep_finals=True).finals[0, :3] for row in rows])
        errors.append(
            np.abs(
                np.linalg.matrix_power((ends[1:] - ends[0]).T, round(4 / dt)) - expm(4 * MAXWELL)
            ).max()
        )
    assert errors[0] / errors[1] == pytest.approx(4, rel=0.1)
    job = set_up(system, 60, dt=0.2, seed=0).job.unwatched
    finals = job.run(system.layout.rows(np.zeros((1, 3))), 0, 100_000, keep_finals=True).finals
    assert finals[:, :3].var(axis=0) == pytest.approx(exact.diagonal(), rel=0.025)


def hysteretic(rate, noise=WHITE, load=W):
    force = 0.3 * x + 0.7 * z
    equations = [2 * x.diff(t, 2) + 0.1 * v + force - load, z.diff(t) - rate]
    return fp.Model.from_equations(
        equations, noise=noise, safe=abs(x) < 3, outputs={"power": (0.1 * v + force) * v}
    )


@pytest.mark.parametrize(
    "rate",
    [
        v - 1.5 * abs(v) * z - 0.5 * v * abs(z),
        sp.Piecewise((0, (z >= 0.3) & (v > 0)), (0, (z <= -0.3) & (v < 0)), (v, True)),
    ],
    ids=["Bouc-Wen", "bilinear"],
)
def test_hysteresis_dissipates_the_power_that_white_noise_puts_in(rate):
    found = fp.build(hysteretic(rate)).response(seed=1)
    power = found.names.index("power")
    assert found.mean[power] == pytest.approx(0.2 / (2 * 2), abs=3 * found.error[power])
    assert found.error[power] < 0.002


@cache
def harvester():
    V = sp.Function("V")(t)
    equations = [
        x.diff(t, 2) + 0.1 * v - 100 * x + 300 * x**3 + 0.1 * V - W,
        V.diff(t) + 10 * V - v,
    ]
    model = fp.Model.from_equations(
        equations,
        noise=fp.WhiteNoise(intensity=[20]),
        safe=abs(V) < 1.8,
        outputs={"power": 0.1 * v**2 + V**2},
    )
    return fp.build(model)


def test_a_bistable_harvester():
    m = harvester()
    found = m.simulate(150, {"x": 0}, paths=40_000, seed=2)
    assert found.failure[0] == pytest.approx(0.0045, abs=2 * np.hypot(0.0003, found.error[0]))
    assert found.barriers == ("V = -1.8", "V = 1.8")
    steady = m.response(seed=1, cov=0.01)
    assert steady.mean[-1] == pytest.approx(10, abs=3 * steady.error[-1])


def test_a_noise_may_act_on_an_internal_state():
    """The user's own filter is the same as a coloured noise with its spectrum."""
    spring = x.diff(t, 2) + 0.1 * v + x + x**3
    own = fp.Model.from_equations(
        [spring - z, z.diff(t) + 2 * z - W], noise=WHITE, safe=abs(x) < 0.9
    )
    noise = fp.ColoredNoise(
        psd=0.2 / (2 * sp.pi) / (4 + fp.frequency**2), convention="two-sided rad/s"
    )
    colored = fp.Model.from_equations([spring - W], noise=noise, safe=abs(x) < 0.9)
    first, second = (
        fp.build(m).simulate(30, "steady", paths=20_000, seed=1) for m in (own, colored)
    )
    assert first.failure == pytest.approx(second.failure, abs=4.5 * first.error[0])
    assert 0.01 < first.failure[0] < 0.9


def test_switching_and_parametric_noise_beside_hysteresis():
    grades = [fp.WhiteNoise(intensity=[k]) for k in (0.1, 0.5)]
    noise = fp.SwitchingNoise(grades, [[-0.1, 0.1], [0.3, -0.3]])
    m = fp.build(hysteretic(v - abs(v) * z, noise))
    found = m.response(seed=1)
    assert found.mean[-1] == pytest.approx(0.2 / 4, abs=3 * found.error[-1])
    paths = m.sample_paths(200, paths=20, seed=1)
    for grade, intensity in enumerate((0.1, 0.5)):
        loads = paths["W"][(paths["grade"] == grade) & np.isfinite(paths["W"])]
        assert loads.var() * paths.dt == pytest.approx(intensity, rel=0.05)


def test_doubt_is_settled_by_naming_the_noises():
    u = sp.Function("u")(t)
    equations = [x.diff(t, 2) + v + x + z, z.diff(t) + z - u.diff(t)]
    noise = fp.spectra.jonswap(height=1, period=6)
    with pytest.raises(fp.ModelError, match="noises="):
        fp.Model.from_equations(equations, noise=noise)
    assert [*map(str, fp.Model.from_equations(equations, noises=[u], noise=noise).internal)] == [
        "z"
    ]
