"""Which attachment modes a structure gets."""

import numpy as np
import pytest
import sympy as sp
from structures import chain, modal_damping

import fpgen as fp

pytestmark = pytest.mark.filterwarnings("ignore:Of .* share of the static response")
MASS, STIFFNESS = (x.toarray() for x in chain(40))
LINKS = np.eye(40) - np.eye(40, k=-1)
q5, q6, q40, v5, v6, z = sp.symbols("q5 q6 q40 v5 v6 z")


def structure(modes, C=None, **options):
    options = {"base_excitation": 1, "safe": abs(q40) < 10} | options
    noise = fp.WhiteNoise(intensity=1e-5)
    return fp.Model.from_matrices(MASS, C, STIFFNESS, modes=modes, noise=noise, **options)


def added(modes, C=None, **options):
    return len(structure(modes, C, **options).coordinates) - modes


def dampers(size, *places):
    return LINKS[list(places)].T * np.geomspace(size, 4 * size, len(places)) @ LINKS[list(places)]


def between(force):
    return {q6: force, q5: -force}


@pytest.mark.parametrize(
    "classical", [0 * MASS, 0.01 * MASS + 0.2 * STIFFNESS, modal_damping(MASS, STIFFNESS, 0.05)]
)
def test_each_damper_adds_one_whatever_the_classical_damping(classical):
    assert added(8, classical) == 0
    assert added(8, classical + dampers(10, 2, 11, 25)) == 3


def test_more_dampers_than_modes_and_than_the_cap():
    assert added(7, dampers(100, *range(0, 36, 4))) == 9
    assert added(7, dampers(100, *range(0, 40, 2))) == 12


@pytest.mark.parametrize(
    "force", [(q6 - q5) ** 3, sp.tanh(v6 - v5) + abs(q5 - q6), sp.Max(q6 - q5 - 1, 0)]
)
def test_a_force_between_two_points_adds_one(force):
    assert added(8, dampers(10, 5), nonlinear_force=between(force)) == 1


def test_the_arguments_count_the_kept_modes():
    ratios = [0.01, 0.02, 0.03, 0.04]
    model = structure(4, modal_damping=ratios, nonlinear_force=between(z), internal={z: v6 - v5})
    state = dict.fromkeys([*model.coordinates, *model.momenta], 0)
    squares = [float(model.hamiltonian.diff(x, 2).subs(state)) for x in model.coordinates]
    found = np.array(model.damping, dtype=float).diagonal() / (2 * np.sqrt(squares))
    assert found[:4] == pytest.approx(ratios)
    assert 0.03 < found[4] < 0.04
    with pytest.raises(fp.ModelError, match="from 1 to 4"):
        structure(4, dampers(100, 0), rayleigh={1: 0.02, 5: 0.02})


def test_a_force_on_a_massless_row_keeps_its_flexibility_at_a_bounded_frequency():
    stiffness, q2 = np.array([[12.0, -6], [-6, 4]]), sp.Symbol("q2")
    model = fp.Model.from_matrices(
        [1, 0],
        K=stiffness,
        modes=1,
        nonlinear_force={q2: z},
        internal={z: q2 - z},
        excitation=[1, 0],
        noise=fp.WhiteNoise(intensity=1),
    )
    squares = np.array([float(model.hamiltonian.diff(x, 2)) for x in model.coordinates])
    weights = np.array([float(model.outputs["q2"].diff(x)) for x in model.coordinates])
    assert np.sqrt(squares / 3) == pytest.approx([1, 16])
    assert (weights**2 / squares).sum() == pytest.approx(np.linalg.inv(stiffness)[1, 1])


def test_a_model_that_is_averaged_keeps_its_methods():
    stiff = dampers(100, 0, 7, 20)
    assert [added(modes, stiff) for modes in range(1, 8)] == [0, 0, 0, 2, 1, 0, 3]
    assert added(3, stiff, base_excitation=sp.exp(-fp.t)) == 3  # no solver took these three
    assert added(4, stiff, safe=fp.H < 1) == 0
    assert "With modes=7" in structure(2, stiff)._typed.notes[0]


def test_a_weak_force_does_not_change_the_averaged_equations():
    assert added(4, dampers(0.3, 0)) == 0
    assert added(3, nonlinear_force=between(0.001 * (q6 - q5) ** 3)) == 0
    assert added(3, nonlinear_force=between(10 * (q6 - q5) ** 3)) == 1
