"""Condensation and modes, against beam theory and against the structure kept whole."""

import numpy as np
import pytest
import sympy as sp
from scipy import linalg, sparse
from structures import cantilever, chain

import fpgen as fp
from fpgen.symbolic.matrix_input import read_assembly
from fpgen.symbolic.reduction import reduce

NOISE = fp.WhiteNoise(intensity=0.2)
ROOTS = np.array([1.875104069, 4.694091133, 7.854757438])  # of cos(x) cosh(x) = -1
q1, q2, q3, q4, v4, z = sp.symbols("q1 q2 q3 q4 v4 z")


def reduced(mass, stiffness, modes):
    return reduce(read_assembly(mass, None, stiffness), modes)


def shaken_beam(count, **options):
    mass, stiffness = cantilever(count)
    tip = np.eye(1, 2 * count, 2 * count - 2)
    options |= {"influence": [1, 0] * count, "responses": tip, "limits": 0.5}
    return fp.Model.from_matrices(
        mass, K=stiffness, modal_damping=0.02, base_excitation=1, noise=NOISE, **options
    )


@pytest.mark.parametrize("lumped", [False, True])
def test_the_modes_of_a_beam_are_those_of_theory(lumped):
    found = reduced(*cantilever(300, lumped), 3)
    assert np.sqrt(found.stiffness.diagonal()) == pytest.approx(ROOTS**2, rel=1e-4)
    assert np.abs(found.shapes[-2]) == pytest.approx(2, rel=1e-3)


def test_a_long_chain_and_its_twin_give_each_frequency_twice():
    mass, stiffness = (sparse.block_diag([x, x]) for x in chain(10_000))
    exact = 2 * np.sin(np.pi * np.array([1, 1, 3, 3]) / (2 * 20_001))
    assert np.sqrt(reduced(mass, stiffness, 4).stiffness.diagonal()) == pytest.approx(exact)
    with pytest.warns(fp.ValidityWarning, match="Modes 3 and 4 have one frequency"):
        reduced(mass, stiffness, 3)


def test_modes_that_crowd_together_on_an_elastic_foundation():
    mass, stiffness = chain(5000)
    exact = (2 * np.sin(np.pi * np.array([1, 3, 5]) / (2 * 10_001))) ** 2
    found = reduced(mass, stiffness + 0.01 * mass, 3).stiffness.diagonal()
    assert found - 0.01 == pytest.approx(exact, rel=1e-6)


def test_a_finer_mesh_changes_neither_the_answer_nor_the_step():
    models = [shaken_beam(count, modes=3) for count in (20, 500)]
    energies = [np.array(x.hamiltonian.as_poly().coeffs(), dtype=float) for x in models]
    assert energies[0] == pytest.approx(energies[1], rel=1e-3)
    # In beam theory. A coarse mesh lacks some load: the inertia that its clamped node passes on.
    loads = 2 * (np.sinh(ROOTS) - np.sin(ROOTS)) / (np.cosh(ROOTS) + np.cos(ROOTS)) / ROOTS
    for model, error in zip(models, (3e-3, 1e-5), strict=True):
        assert [abs(float(x)) for x in model.excitation] == pytest.approx(loads, rel=error)
    fine = fp.build(models[1])
    run = fine.simulate(5, paths=500, seed=1)
    assert run.dt * ROOTS[2] ** 2 > 0.1  # the step follows the last mode that is kept
    assert run.barriers == ("q999 = -0.5", "q999 = 0.5")
    # The first mode alone, whose participation times its tip is 1.566.
    first = 1.566 * np.sqrt(0.2 / (4 * 0.02 * ROOTS[0] ** 6))
    assert fine.response().std[-1] == pytest.approx(first, rel=2e-3)


def test_an_absurd_step_warns_at_once():
    with pytest.warns(fp.ValidityWarning, match="modes="):
        shaken_beam(20)


def test_a_massless_rotation_is_condensed():
    stiffness = 1e3 * np.array([[12, -6], [-6, 4]])
    options = {"base_excitation": 1, "influence": [1, 0], "noise": NOISE}
    model = fp.Model.from_matrices([10, 0], 0.002 * stiffness, stiffness, **options)
    (q,), (p,) = model.coordinates, model.momenta
    assert sp.expand(model.hamiltonian - p**2 / 20 - 3000 * q**2 / 2) == 0  # 3 EI / L^3
    assert float(model.damping[0]) == pytest.approx(0.002 * 3000)
    assert float(model.outputs["q2"] / q) == pytest.approx(1.5)
    with pytest.warns(fp.ValidityWarning, match="C acts on degree of freedom 2"):
        fp.Model.from_matrices([10, 0], [0, 1], stiffness, **options)
    with pytest.warns(fp.ValidityWarning, match="q2: 25 %.*Give a mass"):
        fp.Model.from_matrices([10, 0], K=stiffness, excitation=[0, 1], noise=NOISE, limits=1)


def test_a_boundary_condition_of_abaqus_fixes_its_row():
    mass, stiffness = (x.toarray() for x in chain(3))
    stiffness[0, 0] = 1e36
    found = reduced(mass, stiffness, None)
    assert found.kept == [1, 2]
    assert np.array_equal(found.stiffness, stiffness[1:, 1:])


@pytest.mark.parametrize("modes", [None, 3])
def test_a_free_structure_is_held_by_fixed(modes):
    mass, stiffness = chain(61)
    free = stiffness - sparse.diags_array(np.eye(1, 61)[0])
    found = reduce(read_assembly(mass, None, free), modes, fixed=[1])
    lowest = np.sqrt(linalg.eigvalsh(found.stiffness, found.mass)[:3])
    assert lowest == pytest.approx(2 * np.sin(np.pi * np.array([1, 3, 5]) / (2 * 121)))
    assert not found.shapes[0].any()
    with pytest.raises(fp.ModelError, match="give fixed="):
        reduced(mass, free, modes)


def test_rounding_is_told_where_it_spoils_a_frequency():
    """Springs that are nearly rigid, in series with soft ones."""
    springs = np.tile([1, 1e9], 50) * np.random.default_rng(1).uniform(1, 2, 100)
    drifts = sparse.eye_array(100) - sparse.eye_array(100, k=-1)
    reduced(np.ones(100), drifts.T @ sparse.diags_array(springs**0.5) @ drifts, 2)
    with pytest.warns(fp.ValidityWarning, match="ill-conditioned"):
        reduced(np.ones(100), drifts.T @ sparse.diags_array(springs**1.3) @ drifts, 2)


def test_all_the_modes_give_the_same_motion_as_the_whole():
    mass, stiffness = np.diag([1, 2, 1.5, 1]), 9 * chain(4)[1].toarray()
    damping = np.diag([0.3, 0, 0, 0.1])
    options = {
        "noise": NOISE,
        "excitation": {q3: 1 + q1 / 10},
        "nonlinear_force": {q4: (q4 - q3) ** 3 + v4 * abs(v4) + z, q3: (q3 - q4) ** 3},
        "internal": {z: v4 - z},
        "outputs": {"drift": q2 - q1},
        "responses": [[1] * 4 + [0, 0, 0, 1]],
        "limits": 3,
        "safe": abs(q4 - q3) < 2,
    }
    whole, modal = (
        fp.build(fp.Model.from_matrices(mass, damping, stiffness, modes=modes, **options))
        for modes in (None, 4)
    )
    shapes = reduced(mass, stiffness, 4).shapes
    change = linalg.block_diag(shapes, mass @ shapes)
    state = np.random.default_rng(1).normal(size=8)
    assert change @ modal._system.flow(state) == pytest.approx(whole._system.flow(change @ state))
    margins = modal._system.margins(state), whole._system.margins(change @ state)
    assert sorted(margins[0]) == pytest.approx(sorted(margins[1]))
    paths = [m.sample_paths(3, paths=2, dt=0.002, seed=1) for m in (whole, modal)]
    for name in ("drift", "z", "q4"):
        assert paths[1][name] == pytest.approx(paths[0][name], abs=1e-3)
    names = modal.simulate(1, paths=10, seed=1).barriers
    assert set(names) == {"response1 = -3", "response1 = 3", "q3 - q4 = -2", "q3 - q4 = 2"}


def test_the_share_that_is_left_out_is_measured():
    mass, stiffness = chain(100)
    squares, shapes = linalg.eigh(stiffness.toarray())
    share = 1 - shapes[-1, 0] ** 2 / squares[0] / 100
    with pytest.warns(fp.ValidityWarning, match=f"top: {100 * share:.0f} %.*Raise modes"):
        fp.Model.from_matrices(
            mass,
            K=stiffness,
            modes=1,
            excitation={"q100": 1},
            noise=NOISE,
            outputs={"top": sp.Symbol("q100")},
        )


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"modes": 0}, "from 1 to 100"),
        ({"modes": 2.5}, "whole number"),
        ({"fixed": range(2)}, "from 1 to 100, but holds 0"),
        ({"K": None}, "K=K"),
        ({"K": chain(100)[1] - sparse.diags_array(np.eye(1, 100)[0])}, "rigid motion"),
        ({"K": chain(100)[1] - 0.01 * sparse.eye_array(100)}, "stable"),
        ({"nonlinear_force": {v4: v4**3}}, "not a coordinate"),
    ],
)
def test_mistakes_are_named(changes, words):
    mass, stiffness = chain(100)
    arguments = {"M": mass, "K": stiffness, "modes": 2, "base_excitation": 1, "noise": NOISE}
    with pytest.raises(fp.ModelError, match=words):
        fp.Model.from_matrices(**arguments | changes)
