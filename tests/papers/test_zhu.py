"""The two examples of Zhu, Deng and Huang (2002), from their models alone."""

import numpy as np
import pytest
import sympy as sp
from models import built, example
from sympy import Rational as R

import fpgen as fp

ZHU_1, ZHU_2 = "coupled_oscillators", "van_der_pol_duffing"
pytestmark = pytest.mark.filterwarnings("ignore:The motion does not mix")

H1, H2 = fp.energies(2)
H = fp.H
TIMES = [2, 5, 10, 20, 40]

# From an independent solver, good to 1e-6: model, averaging, 2 D3, 2 D4, start, then the
# reliability and the density at TIMES, and the first two moments.
# fmt: off
REFERENCE = [
    (ZHU_1, "auto", 0, 0, [0, 0],
     [0.999893, 0.959975, 0.728871, 0.342686, 0.0717212],
     [0.000531179, 0.0311744, 0.0502974, 0.0266696, 0.00561572], [18.7568, 522.9788]),
    (ZHU_1, "nonintegrable", 0, 0, 0,
     [0.999996, 0.98494, 0.814024, 0.430782, 0.110539],
     [2.8287e-05, 0.0157498, 0.0441345, 0.029032, 0.00753178], [21.96352, 707.9858]),
    (ZHU_1, "auto", 0, 0, [0.09, 0.03],
     [0.904534, 0.666608, 0.432821, 0.196326, 0.041005],
     [0.0917727, 0.0632682, 0.0351637, 0.0153808, 0.00321101], [12.46126, 309.1953]),
    (ZHU_1, "nonintegrable", 0, 0, 0.12,
     [0.952446, 0.762502, 0.528932, 0.26544, 0.0679073],
     [0.0586764, 0.0582268, 0.0373368, 0.0181231, 0.00462715], [15.43982, 448.5834]),
    (ZHU_1, "auto", 0.1, 0.01, [0, 0],
     [0.999572, 0.928036, 0.630965, 0.239059, 0.0326656],
     [0.00184449, 0.0482505, 0.0576159, 0.0236931, 0.00325513], [15.30468, 341.544]),
    (ZHU_1, "nonintegrable", 0.1, 0.01, 0,
     [0.999983, 0.970706, 0.729659, 0.309952, 0.0516605],
     [0.000111068, 0.0273954, 0.055539, 0.0276225, 0.00463252], [17.69563, 445.5348]),
    (ZHU_2, "auto", 0, 0, [0, 0],
     [0.999834, 0.943622, 0.653735, 0.246809, 0.033393],
     [0.00082014, 0.0424479, 0.0590018, 0.0246338, 0.00334047], [15.64649, 351.2012]),
    (ZHU_2, "nonintegrable", 0, 0, 0,
     [0.999984, 0.975808, 0.770485, 0.374823, 0.0823254],
     [0.000102327, 0.0225638, 0.0489289, 0.028229, 0.00624685], [19.88707, 578.1157]),
    (ZHU_2, "auto", 0, 0, [0.04, 0.02],
     [0.982879, 0.803118, 0.501701, 0.185521, 0.025094],
     [0.0332643, 0.0691775, 0.0491748, 0.0185483, 0.00251023], [12.95305, 271.2]),
    (ZHU_2, "nonintegrable", 0, 0, 0.06,
     [0.992551, 0.873711, 0.620984, 0.293377, 0.0643456],
     [0.0166994, 0.0518907, 0.0453057, 0.0222228, 0.00488261], [16.78909, 460.8989]),
    (ZHU_2, "auto", 0.1, 0.05, [0, 0],
     [0.999349, 0.899217, 0.534408, 0.150198, 0.0114262],
     [0.00278249, 0.0650689, 0.0646903, 0.0193282, 0.00147189], [12.68297, 225.9914]),
    (ZHU_2, "nonintegrable", 0.1, 0.05, 0,
     [0.999849, 0.936368, 0.616951, 0.207528, 0.0222987],
     [0.000786434, 0.0483199, 0.062758, 0.0231011, 0.00248791], [14.49472, 296.3171]),
]
# fmt: on


def symbols_of(name, names):
    known = {symbol.name: symbol for symbol in fp.average(example(name)).parameters}
    return [known[item] for item in names.split()]


def assert_same(derived, printed):
    for ours, theirs in zip(derived, printed, strict=True):
        assert sp.expand(sp.expand_func(ours - theirs)) == 0


def test_equations_29_and_41():
    a11, a22, b1, b2, w1, w2, D1, D2, D3, D4 = symbols_of(
        ZHU_1, "alpha11 alpha22 beta1 beta2 omega1 omega2 D1 D2 D3 D4"
    )
    averaged = fp.average(example(ZHU_1))
    assert averaged.variables == (H1, H2)
    assert_same(
        [*averaged.drift, *averaged.diffusion],
        [
            -a11 * H1 - b1 * H1**2 / (2 * w1**2) - b1 * H1 * H2 / w2**2 + D1 + D3 * H1 / w1**2,
            -a22 * H2 - b2 * H2**2 / (2 * w2**2) - b2 * H1 * H2 / w1**2 + D2 + D4 * H2 / w2**2,
            2 * D1 * H1 + D3 * H1**2 / w1**2,
            0,
            0,
            2 * D2 * H2 + D4 * H2**2 / w2**2,
        ],
    )
    total = fp.average(example(ZHU_1), averaging="nonintegrable")
    parametric = D3 / w1**2 + D4 / w2**2
    nonlinear = (b1 + b2) / 6 * (1 / w1**2 + 1 / w2**2)
    assert_same(
        [*total.drift, *total.diffusion],
        [
            D1 + D2 - nonlinear * H**2 - (a11 + a22 - parametric) * H / 2,
            parametric * H**2 / 3 + (D1 + D2) * H,
        ],
    )


def test_equations_57_and_58():
    a1, a2, a3, a4, b1, b2, w, k, D1, D2, D3, D4 = symbols_of(
        ZHU_2, "alpha1 alpha2 alpha3 alpha4 beta1 beta2 omega k D1 D2 D3 D4"
    )
    gammas = sp.gamma(R(7, 4)) ** 2 / sp.gamma(R(5, 4)) ** 2
    averaged = fp.average(example(ZHU_2))
    cross = R(4, 3) * H1 * H2
    assert_same(
        [*averaged.drift, *averaged.diffusion],
        [
            b1 * H1 - a1 * H1**2 / (2 * w**2) - (a2 / k + a3) * cross + D1 + D3 * H1 / w**2,
            -R(4, 3) * b2 * H2 - a4 * cross / w**2 + D2 + R(8, 9) * gammas * sp.sqrt(H2 / k) * D4,
            2 * D1 * H1 + D3 * H1**2 / w**2,
            0,
            0,
            R(8, 3) * D2 * H2 + R(64, 45) * gammas * H2 * sp.sqrt(H2 / k) * D4,
        ],
    )
    in_drift, in_diffusion = R(8, 15) * gammas, R(64, 135) * gammas
    assert [round(float(x), 6) for x in (in_drift, in_diffusion)] == [0.548336, 0.487410]
    total = fp.average(example(ZHU_2), averaging="nonintegrable")
    nonlinear = R(16, 77) * (a1 / w**2 + a2 / k + a3 + a4 / w**2)
    root = D4 * sp.sqrt(H / k)
    assert_same(
        [*total.drift, *total.diffusion],
        [
            D1 + D2 + in_drift * root + R(4, 7) * (b1 - b2 + D3 / w**2) * H - nonlinear * H**2,
            in_diffusion * H * root + R(8, 7) * (D1 + D2) * H + R(32, 77) * D3 * H**2 / w**2,
        ],
    )


@pytest.mark.parametrize("row", REFERENCE, ids=lambda row: f"{row[0]}-{row[1]}-{row[2]}-{row[4]}")
def test_reference_values(row):
    name, averaging, twice_d3, twice_d4, start, reliability, density, moments = row
    m = built(name, averaging).with_parameters(D3=twice_d3 / 2, D4=twice_d4 / 2)
    curve, found = m.reliability(TIMES, start=start), m.moments(2, start=start)
    assert (curve.error <= 1e-6).all()
    assert (np.abs(curve.reliability - reliability) <= curve.error + 1e-6).all()
    assert curve.density == pytest.approx(density, abs=1e-6)
    assert (found.error <= 1e-6 * found.values).all()
    assert (np.abs(found.values - moments) <= found.error + 1e-6 * found.values).all()


@pytest.mark.parametrize("name", [ZHU_1, ZHU_2])
@pytest.mark.parametrize("averaging", ["auto", "nonintegrable"])
@pytest.mark.parametrize("scheme", ["crank-nicolson", "peaceman-rachford", "five-point"])
def test_the_papers_schemes_converge_at_second_order(name, averaging, scheme):
    m = built(name, averaging)

    def solve(**options):
        if scheme == "five-point":
            result = m.moments(2, **options)
            return result.values, result.error
        result = m.reliability([5, 20], **options)
        return result.reliability, result.error

    exact, errors = solve()[0], []
    for cells in (24, 48):
        values, reported = solve(scheme=scheme, cells=cells)
        errors.append(np.abs(values - exact).max())
        assert (np.abs(values - exact) <= reported).all()
    assert np.log2(errors[0] / errors[1]) == pytest.approx(2, abs=0.2)


# From an independent simulation of 1e6 paths, whose standard error is under 0.0005.
@pytest.mark.parametrize(
    ("name", "expected"), [(ZHU_1, [0.9249, 0.6310, 0.2392]), (ZHU_2, [0.8961, 0.5383, 0.1525])]
)
def test_simulation(name, expected):
    m = built(name)
    original = m.simulate([5, 10, 20], paths=2_000_000, seed=1)
    assert original.reliability == pytest.approx(expected, abs=0.002)
    averaged = m.simulate([5, 10, 20], paths=400_000, seed=2, system="averaged")
    gap = averaged.reliability - m.reliability([5, 10, 20]).reliability
    assert (np.abs(gap) < 3.5 * averaged.error).all()


@pytest.mark.parametrize(
    ("name", "start"),
    [(ZHU_1, (0, 0)), (ZHU_1, (0.09, 0.03)), (ZHU_2, (0, 0)), (ZHU_2, (0.04, 0.02))],
)
def test_averaging_follows_the_original_system_in_cases_a_and_b(name, start):
    m = built(name).with_parameters(D3=0, D4=0)
    simulated = m.simulate(10, start, paths=30_000, seed=1).reliability
    assert m.reliability(10, start).reliability == pytest.approx(simulated, abs=0.02)


def test_euler_maruyama_has_the_textbook_bias():
    # An independent Euler-Maruyama loop gives 0.2366 at this step, against the true 0.2392.
    with pytest.warns(fp.ToleranceWarning, match="biases"):
        result = built(ZHU_1).simulate(20, paths=500_000, dt=0.005, scheme="euler-maruyama", seed=3)
    assert result.reliability[0] == pytest.approx(0.2366, abs=0.002)
