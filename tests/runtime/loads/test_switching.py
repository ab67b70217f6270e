"""Switching noise with three grades, by routes that share no code."""

import numpy as np
import pytest
import sympy as sp
from models import Hc, built, c, linear, p
from scipy.linalg import expm

import fpgen as fp

D0, D1, D2, G0, G1, G2, speed, back = sp.symbols("D0:3 G0:3 speed back")
JUMPS = sp.Matrix([[-3, 2, 1], [back, -back - 1, 1], [4, 0, -4]])
VALUES = {c: 0.02, Hc: 1, D0: 0.002, D1: 0.01, D2: 0.04, G0: 0, G1: 0, G2: 0, speed: 0.01, back: 1}
RATES = np.array(JUMPS.subs(back, 1), dtype=float)
LAW = np.array([0.4, 0.4, 0.2])  # solves LAW @ RATES = 0
TIMES = [30, 100]


def graded(rates=speed * JUMPS):
    pairs = ((D0, G0), (D1, G1), (D2, G2))
    grades = [fp.WhiteNoise(intensity=[2 * D, 2 * G]) for D, G in pairs]
    return linear(
        excitation=[[1, 1 + p]], noise=fp.SwitchingNoise(grades, rates), parameters=VALUES
    )


@pytest.fixture(scope="module")
def m():
    return fp.build(graded())


def by_finite_volumes(time, rate, cells=60):
    """R from rest in each grade: `(D exp(-cH/D) H R')' / exp(-cH/D)`, coupled by the rates."""
    faces, width = np.linspace(0, 1, cells + 1), 1 / cells
    centres = faces[1:] - width / 2
    generator = np.kron(rate * RATES, np.eye(cells))
    for grade, D in enumerate((0.002, 0.01, 0.04)):
        up, down = (
            D * h * np.exp(-0.02 * (h - centres) / D) / width**2 for h in (faces[1:], faces[:-1])
        )
        up[-1] *= 2
        block = slice(grade * cells, (grade + 1) * cells)
        generator[block, block] += np.diag(up[:-1], 1) + np.diag(down[1:], -1) - np.diag(up + down)
    values = expm(generator * time).sum(axis=1).reshape(3, cells)
    return 1.5 * values[:, 0] - 0.5 * values[:, 1]


def test_the_coupled_equations_in_each_grade(m):
    expected = (4 * by_finite_volumes(100, 0.01, 120) - by_finite_volumes(100, 0.01)) / 3
    found = [m.reliability([100], grade=grade).reliability[0] for grade in range(3)]
    assert found == pytest.approx(expected, abs=2e-5)
    assert m.reliability([100]).reliability[0] == pytest.approx(LAW @ found, abs=2e-6)


def test_weighted_is_the_limit_of_fast_switching_and_warns_when_it_is_slow(m):
    plain = built("linear").with_parameters(c=0.02, Hc=1, D=LAW @ [0.002, 0.01, 0.04])
    expected = plain.reliability(TIMES).reliability
    fast = m.with_parameters(speed=1e3)
    assert fast.reliability(TIMES).reliability == pytest.approx(expected, abs=1e-5)
    assert fast.reliability(TIMES, switching="weighted").notes == ()
    with pytest.warns(fp.ValidityWarning, match="Slow switching"):
        weighted = m.reliability(TIMES, switching="weighted")
    assert weighted.reliability == pytest.approx(expected, abs=2e-6)
    coupled = m.reliability(TIMES)
    assert coupled.notes == ()
    assert abs(coupled.reliability - expected).max() > 0.03


def test_very_slow_switching_is_a_mixture(m):
    each = [built("linear").with_parameters(c=0.02, Hc=1, D=D) for D in (0.002, 0.01, 0.04)]
    expected = LAW @ [plain.reliability(TIMES).reliability for plain in each]
    assert m.with_parameters(speed=1e-9).reliability(TIMES).reliability == pytest.approx(
        expected, abs=3e-6
    )


def test_the_mean_time_is_the_area_under_the_curve(m):
    nodes, weights = np.polynomial.legendre.leggauss(60)
    roots = (nodes + 1) * 25
    area = 25 * weights @ (2 * roots * m.reliability(roots**2, grade=2).reliability)
    assert m.moments(1, grade=2).mean == pytest.approx(area, rel=1e-4)


@pytest.mark.parametrize("system", ["averaged", "original"])
@pytest.mark.parametrize(("rate", "grade"), [(0.01, None), (0.01, 2), (50, 0)])
def test_the_simulators_draw_the_jumps(m, system, rate, grade):
    m = m.with_parameters(speed=rate, G0=0.001, G2=0.004)
    solved = m.reliability(TIMES, grade=grade)
    simulated = m.simulate(TIMES, paths=20_000, seed=1, system=system, grade=grade)
    averaging = 0.004 if system == "original" else 0
    assert (abs(simulated.reliability - solved.reliability) < 4 * simulated.error + averaging).all()


def test_the_wong_zakai_potential_is_weighted_by_the_stationary_law(m):
    # A gain 1 + p adds the force G (1 + p): the potential -G q, least at q = G, where H = -G^2/2.
    m = m.with_parameters(G0=0.001, G2=0.004)
    shift = LAW @ [0.001, 0, 0.004]
    assert m._system.rest == pytest.approx([shift, 0])
    additive, height = LAW @ [0.002, 0.01, 0.04] + shift, 0.5
    assert m.drift([height - shift**2 / 2])[0] == pytest.approx(
        additive + (2 * shift - 0.02) * height
    )
    # In one grade the flow is that of its own intensity, whatever the potential holds.
    flow = m._system.flow(np.array([0.3, 0.7]), grade=2)
    assert flow == pytest.approx([0.7, -0.3 - 0.02 * 0.7 + 0.004 * 1.7])


@pytest.mark.parametrize(
    ("rates", "message"),
    [
        ([[-1, 1, 0], [1, -1, 0], [0, 0, 0]], "reducible"),
        ([[-1, 1, 0], [0, -1, 1], [0, 1, -1]], "grade 0 cannot be reached"),
        ([[0.5, 0.25, 0.25]] * 3, "must sum to 0"),
        ([[1, -1, 0], [1, -2, 1], [1, 1, -2]], "negative"),
        ([[-1, 1], [1, -1]], "3 x 3"),
        ([[-1, 1, 0], [1, -2, 1], [0, float("nan"), -1]], "finite"),
        (JUMPS.subs(back, fp.t), "may not depend on 't'"),
    ],
)
def test_invalid_rates(rates, message):
    with pytest.raises(fp.ModelError, match=message):
        graded(rates)


def test_invalid_values_and_grades(m):
    for values, message in [
        ({"speed": 0}, "reducible"),
        ({"back": -2}, "negative"),
        ({"D1": -1}, "grade 1"),
    ]:
        with pytest.raises(fp.ModelError, match=message):
            m.with_parameters(values)
    with pytest.raises(fp.SolveError, match="grade"):
        m.reliability(TIMES, grade=3)
    with pytest.raises(fp.SolveError, match="coupled"):
        m.reliability(TIMES, grade=0, switching="weighted")
    with pytest.raises(fp.ModelError, match="one number of components"):
        linear(
            noise=fp.SwitchingNoise(
                [fp.WhiteNoise(intensity=[1] * n) for n in (1, 2)], [[-1, 1], [1, -1]]
            )
        )
