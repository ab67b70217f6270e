"""Structures from matrices, against linear algebra and against the same model written out."""

import pickle

import numpy as np
import pytest
import sympy as sp
from models import LINEAR_MEAN, built
from scipy import linalg, sparse
from scipy.io import mmwrite

import fpgen as fp
from fpgen.building import _spelled_out, generate
from fpgen.codegen.export import export
from fpgen.runtime.simulation.setup import set_up

SIZE = 7
NOISE = fp.WhiteNoise(intensity=[0.2])
DRIFTS = np.eye(SIZE) - np.eye(SIZE, k=-1)
MASS = np.diag(np.linspace(1, 2, SIZE)) + 0.1 * (np.eye(SIZE, k=1) + np.eye(SIZE, k=-1))
STIFFNESS = DRIFTS.T @ np.diag(np.linspace(9, 5, SIZE)) @ DRIFTS
zeta, cubic, limit, q1, v1, v7 = sp.symbols("zeta cubic limit q1 v1 v7")


@pytest.fixture(scope="module")
def frame():
    model = fp.Model.from_matrices(
        sparse.csr_array(MASS),
        0.01 * np.eye(SIZE),
        sparse.csr_array(STIFFNESS),
        modal_damping=zeta,
        rayleigh={1: 0.02, 3: 0.03},
        base_excitation=1,
        noise=NOISE,
        nonlinear_force=[cubic * q1**3 + cubic * v1 * abs(v1), *[0] * (SIZE - 1)],
        responses=DRIFTS,
        limits=limit,
        safe=(v7 < 10 * limit) & (1000 * limit > fp.H),
        parameters={zeta: 0.1, cubic: 0, limit: 100},
    )
    return fp.build(model)


def flow_matrix(m, size):
    return m._system.flow(np.eye(2 * size)).T


def test_damping_gives_the_ratios_that_were_asked_for(frame):
    inverse = np.linalg.inv(MASS)
    flow = flow_matrix(frame, SIZE)
    assert flow[:SIZE, SIZE:] == pytest.approx(inverse)
    assert flow[SIZE:, :SIZE] == pytest.approx(-STIFFNESS)
    squares, shapes = linalg.eigh(STIFFNESS, MASS)
    added = -flow[SIZE:, SIZE:] @ MASS - 0.01 * np.eye(SIZE)
    ratios = (shapes.T @ added @ shapes).diagonal() / (2 * np.sqrt(squares))
    assert ratios[[0, 2]] == pytest.approx([0.12, 0.13])


def test_the_simulated_covariance_solves_the_lyapunov_equation(frame):
    gains = np.r_[np.zeros(SIZE), -MASS.sum(axis=1)]
    exact = linalg.solve_continuous_lyapunov(
        flow_matrix(frame, SIZE), -0.2 * np.outer(gains, gains)
    )
    setup, paths = set_up(frame._system, 60, seed=1, dt=0.05), 20_000
    states = setup.job.run(setup.initial(0, paths), 0, paths, keep_finals=True).finals
    assert states[:, : 2 * SIZE].var(axis=0) == pytest.approx(exact.diagonal(), rel=0.04)


def test_energy_forces_and_limits_are_those_of_the_matrices(frame):
    system = frame.with_parameters(cubic=0.3, limit=2)._system
    q, p = np.random.default_rng(1).normal(size=(2, SIZE))
    v, state = np.linalg.solve(MASS, p), np.r_[q, p]
    energy = p @ v / 2 + q @ STIFFNESS @ q / 2 + 0.3 * q[0] ** 4 / 4
    assert system.hamiltonian(state) == pytest.approx([energy])
    extra = system.flow(state) - flow_matrix(frame, SIZE) @ state
    assert extra[SIZE] == pytest.approx(-0.3 * (q[0] ** 3 + v[0] * abs(v[0])))
    expected = [*(2 - DRIFTS @ q), *(2 + DRIFTS @ q), 20 - v[-1], 2000 - energy]
    assert sorted(system.margins(state)) == pytest.approx(sorted(expected))


def test_a_large_structure_simulates_from_an_energy_and_says_it_is_not_averaged(frame):
    starts = set_up(frame._system, 1, start=0.5, seed=1).initial(0, 50)
    assert frame._system.hamiltonian.on_rows(starts) == pytest.approx(0.5)
    with pytest.raises(fp.DerivationError, match="not averaged"):
        frame.reliability([1])


def twins():
    """Two structures with one code, since the matrices of a large one stay numeric."""
    options = {"noise": NOISE, "base_excitation": 1, "limits": 1.0}
    return [
        fp.build(fp.Model.from_matrices(MASS, 0.05 * MASS, stiffness, **options))
        for stiffness in (STIFFNESS, 4 * STIFFNESS)
    ]


def test_structures_that_differ_in_their_matrices_alone_share_no_well():
    for m in twins():
        paths = m.sample_paths(0.01, start=1.0, paths=4, seed=1)
        assert paths["H"][:, 0] == pytest.approx(1, rel=1e-9)


def test_a_worker_does_not_take_the_twin_that_has_replaced_a_module(tmp_path):
    soft, stiff = twins()
    export(soft._system.module, {}, tmp_path / "frame")
    sent = pickle.dumps(fp.load(tmp_path / "frame"))
    export(stiff._system.module, {}, tmp_path / "frame")
    assert flow_matrix(pickle.loads(sent), SIZE) == pytest.approx(flow_matrix(soft, SIZE))


def test_a_small_structure_is_averaged():
    noise = fp.WhiteNoise(intensity=[0.2 * 1e4])
    model = fp.Model.from_matrices(1e4, 1e3, 4e5, excitation=[1], noise=noise, safe=fp.H < 5)
    assert fp.build(model).moments(1).mean == pytest.approx(LINEAR_MEAN, rel=1e-6)


def test_dense_matrices_do_not_grow_the_source():
    def lines(stiffness):
        model = fp.Model.from_matrices(np.eye(12), None, stiffness, base_excitation=1, noise=NOISE)
        return sum(text.count("\n") for text in generate(model).files.values())

    assert lines(np.eye(12)) == lines(np.eye(12) + 0.1)


def test_files_and_arrays_give_one_model_and_other_values_another(tmp_path):
    def key(mass, stiffness):
        model = fp.Model.from_matrices(mass, None, stiffness, base_excitation=1, noise=NOISE)
        return _spelled_out(model)

    mmwrite(tmp_path / "m.mtx", MASS, precision=17)
    mmwrite(tmp_path / "k.mtx", sparse.coo_array(STIFFNESS), precision=17, symmetry="symmetric")
    assert key(tmp_path / "m.mtx", str(tmp_path / "k.mtx")) == key(MASS, STIFFNESS)
    assert key(MASS, 2 * STIFFNESS) != key(MASS, STIFFNESS)
    (tmp_path / "bad.mtx").write_text("1 2 3")
    with pytest.raises(fp.ModelError, match="Matrix Market"):
        key(tmp_path / "bad.mtx", STIFFNESS)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"M": np.diag([-1, *[1] * 6])}, "M must be positive definite"),
        ({"K": DRIFTS}, "K must be symmetric"),
        ({"K": np.eye(3)}, "K has 3 rows"),
        ({"C": np.full((SIZE, SIZE), np.nan)}, r"C\[0, 0\] is nan"),
        ({"M": sparse.eye(10**6)}, "limit of 200000"),
        ({"M": sparse.eye(501), "K": sparse.eye(501)}, "limit of 500.*modes="),
        ({"M": "missing.mtx"}, "M: Cannot read"),
        ({"M": [[zeta]]}, "real numbers"),
        ({"base_excitation": None}, "excitation="),
        ({"responses": np.eye(3), "limits": 1}, "7 or 14 columns"),
        ({"limits": [1, 2]}, "limits"),
        ({"rayleigh": {1: 0.05, 9: 0.05}}, "two modes"),
        ({"nonlinear_force": [1] * SIZE}, "zero at q = 0"),
    ],
)
def test_mistakes_are_named(changes, words):
    arguments = {"M": MASS, "C": None, "K": STIFFNESS, "base_excitation": 1, "noise": NOISE}
    with pytest.raises(fp.ModelError, match=words):
        fp.Model.from_matrices(**arguments | changes)


def test_the_shear_building_fails_rarely_and_agrees_with_monte_carlo():
    m = built("shear_building")
    rare = m.failure_probability(20, seed=1)
    assert rare.cov <= 0.05
    assert 0.5e-5 < rare.probability < 2e-5
    lower = m.with_parameters(drift_limit=0.022)
    linear = lower.failure_probability(20, cov=0.02, seed=1)
    plain = lower.simulate([20], paths=10_000, dt=0.005, seed=1)
    scatter = np.hypot(linear.cov * linear.probability, plain.error[0])
    assert abs(linear.probability - plain.failure[0]) < 3 * scatter
