"""The two examples of Sun et al. (2020).

The reference values come from separate programs: quadrature and collocation for the averaged
systems, good to about 1e-6, and a million paths of a splitting scheme for the original ones.
"""

import numpy as np
import pytest
import sympy as sp
from models import built, example, outside_assumptions

import fpgen as fp

pytestmark = outside_assumptions

SUN_1, SUN_2 = "switching_oscillators", "vehicle_suspension"
TIMES = {SUN_1: [5, 10, 20, 40], SUN_2: [25, 50, 100, 200]}
RATES = {"L1": (2, 2), "L2": (1, 2), "L3": (2, 1), "L1/200": (0.01, 0.01)}
# The drift and the diffusion at H = 0.1, 0.5 and 1.
COEFFICIENTS = {
    SUN_1: (
        [0.032934657412, 0.044757009958, 0.059873983673],
        [0.003456376939, 0.026195476478, 0.074587269242],
    ),
    SUN_2: (
        [0.013989349372, 0.009824794466, 0.004492109966],
        [0.001515975942, 0.007762808301, 0.015761835051],
    ),
}
# The reliability and the density at TIMES, then E[T] and E[T^2].
ROWS = [
    (
        SUN_1,
        "L1",
        "weighted",
        0,
        [[0.998809, 0.927515, 0.566191, 0.155506], [0.00203351, 0.0279974, 0.0341536, 0.0102647]],
        [26.13532, 933.5558],
    ),
    (
        SUN_1,
        "L1",
        "weighted",
        0.5,
        [[0.596054, 0.3695, 0.175449, 0.045978], [0.0665393, 0.0310707, 0.0121296, 0.00304547]],
        [11.61037, 310.4641],
    ),
    (
        SUN_1,
        "L2",
        "weighted",
        0,
        [[0.99717, 0.892354, 0.489611, 0.112958], [0.00429984, 0.0365367, 0.0342909, 0.00839289]],
        [23.34774, 743.6423],
    ),
    (
        SUN_1,
        "L3",
        "weighted",
        0,
        [[0.999602, 0.956327, 0.649992, 0.213457], [0.000774079, 0.0194307, 0.0326321, 0.0123062]],
        [29.67859, 1206.679],
    ),
    (
        SUN_1,
        "L1",
        "coupled",
        0,
        [[0.998444, 0.926083, 0.566899, 0.156315], [0.00239234, 0.0278689, 0.0340394, 0.0102934]],
        [26.16346, 936.6839],
    ),
    (
        SUN_1,
        "L1/200",
        "coupled",
        0,
        [[0.995048, 0.90182, 0.590324, 0.21132], [0.00612952, 0.0282949, 0.0288007, 0.0109407]],
        [28.8077, 1232.296],
    ),
    (
        SUN_2,
        "L1",
        "weighted",
        0,
        [
            [0.964938, 0.710956, 0.295131, 0.0475074],
            [0.0062216, 0.0112866, 0.00536903, 0.000868353],
        ],
        [86.06957, 10587.48],
    ),
    (
        SUN_2,
        "L1",
        "weighted",
        0.5,
        [
            [0.56041, 0.333425, 0.131752, 0.0211688],
            [0.0130472, 0.00642625, 0.00241307, 0.000386932],
        ],
        [48.51204, 4998.655],
    ),
    (
        SUN_2,
        "L2",
        "weighted",
        0,
        [
            [0.942823, 0.636685, 0.226363, 0.0272307],
            [0.00895875, 0.0122749, 0.0047846, 0.000576865],
        ],
        [75.2984, 8046.768],
    ),
    (
        SUN_2,
        "L3",
        "weighted",
        0,
        [[0.981221, 0.785702, 0.381443, 0.08199], [0.0038197, 0.00977324, 0.00581551, 0.00126258]],
        [100.4168, 14540.69],
    ),
    (
        SUN_2,
        "L1",
        "coupled",
        0,
        [[0.964378, 0.710833, 0.295391, 0.0476257], [0.0062362, 0.0112656, 0.0053687, 0.000869761]],
        [86.09146, 10598.28],
    ),
    (
        SUN_2,
        "L1/200",
        "coupled",
        0,
        [
            [0.943892, 0.708701, 0.336826, 0.0732384],
            [0.00736797, 0.00971627, 0.00515268, 0.00111343],
        ],
        [92.7094, 13081.16],
    ),
]


@pytest.mark.parametrize("name", COEFFICIENTS)
def test_coefficients(name):
    model, h = built(name), [0.1, 0.5, 1.0]
    np.testing.assert_allclose([model.drift(h), model.diffusion(h)], COEFFICIENTS[name], rtol=1e-9)


@pytest.mark.parametrize(("name", "rates", "switching", "start", "curves", "moments"), ROWS)
def test_reliability_and_moments(name, rates, switching, start, curves, moments):
    model = built(name).with_parameters(dict(zip(("nu1", "nu2"), RATES[rates], strict=True)))
    result = model.reliability(TIMES[name], start, switching=switching)
    np.testing.assert_allclose([result.reliability, result.density], curves, atol=2e-6, rtol=0)
    np.testing.assert_allclose(model.moments(2, start, switching=switching).values, moments, 2e-6)


@pytest.mark.parametrize(
    ("name", "expected"), [(SUN_1, [0.9983, 0.9246, 0.5665]), (SUN_2, [0.9601, 0.7259, 0.3109])]
)
def test_direct_simulation(name, expected):
    result = built(name).simulate(TIMES[name][:3], paths=100_000, seed=0)
    assert (np.abs(result.reliability - expected) < 3 * np.hypot(result.error, 0.0005)).all()


def equations_43_and_44(v, h, r):
    """With the factor a that the paper's R^6 terms lack."""
    a, intensity = v["a"], (v["nu2"] * v["D_high"] + v["nu1"] * v["D_low"]) / (v["nu1"] + v["nu2"])
    additive = intensity * (v["c1"] ** 2 + v["c2"] ** 2)
    in_q = intensity * (v["c3"] ** 2 / v["omega1"] ** 2 + v["c4"] ** 2 / v["omega2"] ** 2)
    in_p = intensity * (v["c5"] ** 2 + v["c6"] ** 2)
    kinetic, mixed = h - r**2 / 4 - a * r**4 / 12, h * r**2 - r**4 / 3 - a * r**6 / 8
    square = h**2 - h * (r**2 / 2 + a * r**4 / 6) + r**4 / 12 + a * r**6 / 16 + a**2 * r**8 / 80
    drift = additive + (2 * in_p - v["beta1"] - v["beta2"]) * kinetic + in_q * r**2 / 4
    drift += (v["alpha1"] / v["omega1"] ** 2 + v["alpha2"] / v["omega2"] ** 2) * mixed / 4
    return drift, 2 * additive * kinetic + in_q * mixed / 2 + 3 * in_p * square


def test_43_and_44_are_derived_in_closed_form():
    averaged = fp.average(example(SUN_1))
    (root,) = averaged.drift.atoms(sp.Function)
    assert str(root) == "R(H)"
    expected = equations_43_and_44({x.name: x for x in averaged.parameters}, fp.H, root)
    for found, printed in zip((averaged.drift[0], averaged.diffusion[0]), expected, strict=True):
        assert sp.expand(sp.together(found - printed).as_numer_denom()[0]) == 0


@pytest.mark.parametrize("a", [3.7, 1e-12, 0, -0.2])
def test_43_and_44_for_other_stiffnesses(a):
    model = built(SUN_1).with_parameters(a=a, c3=0.3, alpha2=0.05, nu1=0.7)
    h = np.array([0, 1e-14, 0.4, 1.2])
    expected = equations_43_and_44(
        model.parameters, h, np.sqrt(4 * h / (1 + np.sqrt(1 + 4 * a * h)))
    )
    np.testing.assert_allclose([model.drift(h), model.diffusion(h)], expected, rtol=1e-12)


def test_a_softening_spring_is_refused_past_its_rim():
    with pytest.raises(fp.SolveError, match=r"above H = 0\.5,"):
        built(SUN_1).with_parameters(a=-0.5).reliability([10])
