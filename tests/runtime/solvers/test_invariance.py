"""Results do not depend on the units, the names or the order of the masses."""

import numpy as np
import pytest
import sympy as sp
from models import outside_assumptions

import fpgen as fp
from fpgen.validity.measures import measures

TIMES, START = np.array([10.0, 40.0]), np.array([0.1, 0.3])
# Each parameter's range, and its powers of the first mass's length, the second's, time and energy.
PARAMETERS = {
    "m1": (0.5, 2, (-2, 0, 2, 1)),
    "m2": (0.5, 2, (0, -2, 2, 1)),
    "k1": (3, 4, (-2, 0, 0, 1)),
    "k2": (0.1, 0.2, (0, -2, 0, 1)),
    "cubic": (0.01, 0.05, (0, -4, 0, 1)),
    "c1": (0.01, 0.03, (-2, 0, 1, 1)),
    "c2": (0.01, 0.03, (-2, -2, 1, 1)),
    "K1": (0.02, 0.04, (-2, 0, 1, 2)),
    "K2": (0.01, 0.02, (0, -2, 1, 2)),
    "K3": (0.002, 0.005, (-4, 0, 3, 2)),
    "barrier": (0.8, 1.2, (0, 0, 0, 1)),
}
PLAIN = {name: name for name in [*PARAMETERS, "q1", "q2", "p1", "p2"]}
# These sort in another order, and some are those of other quantities.
RENAMED = dict(zip(PLAIN, reversed(list(PLAIN)), strict=True))


def model(names, order):
    m1, m2, k1, k2, cubic, c1, c2, K1, K2, K3, barrier, q1, q2, p1, p2 = sp.symbols(
        list(names.values())
    )
    return fp.Model(
        [q1, q2][::order],
        [p1, p2][::order],
        p1**2 / (2 * m1) + p2**2 / (2 * m2) + k1 * q1**2 / 2 + k2 * q2**2 / 2 + cubic * q2**4,
        damping=[c1, c2 * q1**2][::order],
        excitation=[[1, 0, p1 / m1], [0, 1, 0]][::order],
        noise=fp.WhiteNoise(intensity=[K1, K2, K3]),
        safe=barrier > fp.H,
        parameters={names[name]: low for name, (low, _, _) in PARAMETERS.items()},
    )


@pytest.fixture(scope="module")
def builds():
    return fp.build(model(PLAIN, 1)), fp.build(model(RENAMED, -1))


@outside_assumptions
@pytest.mark.parametrize("seed", range(3))
def test_units_names_and_order(builds, seed):
    random = np.random.default_rng(seed)
    values = {name: random.uniform(low, high) for name, (low, high, _) in PARAMETERS.items()}
    units = 10 ** random.uniform(-6, 6, 4)
    time, energy = units[2:]
    scaled = {
        name: values[name] * np.prod(units**powers) for name, (*_, powers) in PARAMETERS.items()
    }
    plain, converted = builds[0].with_parameters(values), builds[0].with_parameters(scaled)
    other = builds[1].with_parameters({RENAMED[name]: value for name, value in scaled.items()})

    curve, mean = plain.reliability(TIMES, START), plain.moments(1, START).mean
    drift, checks = plain.drift([START])[0], {x.name: x.value for x in measures(plain._system)}
    simulated = plain.simulate(TIMES, START, paths=2000, seed=seed)
    for m, order in ((converted, 1), (other, -1)):
        start = START[::order] * energy
        assert m.drift([start])[0, ::order] * time / energy == pytest.approx(drift, rel=1e-7)
        assert m.reliability(TIMES * time, start).reliability == pytest.approx(
            curve.reliability, abs=2e-6
        )
        assert m.moments(1, start).mean / time == pytest.approx(mean, rel=2e-6)
        # Two of the measures sample the states, and the sample follows the order of the masses.
        found = {x.name: x.value for x in measures(m._system)}
        assert found == pytest.approx(checks, rel=1e-6 if order == 1 else 0.25)
        again = m.simulate(TIMES * time, start, paths=2000, seed=seed)
        allowed = 1e-3 if order == 1 else 4 * np.hypot(again.error, simulated.error)
        assert (abs(again.reliability - simulated.reliability) <= allowed).all()
