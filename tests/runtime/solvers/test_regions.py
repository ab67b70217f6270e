"""Safe regions of other shapes, and cross-diffusion, each against an independent route."""

import numpy as np
import pytest
import sympy as sp
from models import built

import fpgen as fp

q1, q2, p1, p2, D, K, a, b, w, top = sp.symbols("q1 q2 p1 p2 D K a b w top")
H1, H2 = fp.energies(2)
TIMES = [20, 60, 150]


@pytest.fixture(scope="module")
def pair():
    """Two copies of the linear oscillator; the noise of intensity K scales both momenta."""
    model = fp.Model(
        coordinates=[q1, q2],
        momenta=[p1, p2],
        hamiltonian=(p1**2 + q1**2 + p2**2 + 2 * q2**2) / 2,
        damping=[0.1, 0.1],
        excitation=[[1, 0, p1], [0, 1, p2]],
        noise=fp.WhiteNoise(intensity=[2 * D, 2 * D, K]),
        safe=(a > H1) & (b > H2) & (H1**2 + w * H1 * H2 + H2**2 < top**2),
        parameters={D: 0.1, K: 0, a: 100, b: 100, w: 0, top: 100},
    )
    return fp.build(model)


def test_a_rectangle_is_the_product_of_two_intervals(pair):
    both = pair.with_parameters(a=5, b=4).reliability(TIMES, start=[1, 2])
    one = built("linear").reliability(TIMES, start=1, tol=1e-9)
    other = built("linear").with_parameters(Hc=4).reliability(TIMES, start=2, tol=1e-9)
    assert (np.abs(both.reliability - one.reliability * other.reliability) <= both.error).all()
    assert both.error.max() <= 1e-6


def test_the_sum_of_equal_oscillators_is_one_diffusion(pair):
    """S = H1 + H2 has the drift 2D - cS and the diffusion 2DS, so its mean time is an integral."""
    from scipy.integrate import quad

    exact = quad(lambda s: 10 * (np.expm1(s) - s) / s**2, 1.5, 5, epsabs=1e-12)[0]
    found = pair.with_parameters(w=2, top=5).moments(1, start=[1, 0.5])
    assert abs(found.mean - exact) <= found.error[0] <= 1e-6 * exact


@pytest.mark.parametrize(
    "values",
    [
        {"top": 5},
        {"top": 5, "K": 0.05},
        {"top": 5, "w": 2, "a": 3, "K": 0.05},
        {"a": 5, "b": 3, "K": 0.05},
    ],
    ids=["curved", "curved with b12", "cornered with b12", "rectangle with b12"],
)
def test_three_routes_agree(pair, values):
    m, start = pair.with_parameters(values), [0.5, 1]
    assert (m.diffusion([start])[0, 0, 1] != 0) == ("K" in values)
    curve, moments = m.reliability(TIMES, start, tol=1e-5), m.moments(2, start, tol=1e-4)
    assert curve.error.max() <= 1e-5
    for scheme in ("crank-nicolson", "peaceman-rachford"):
        stencils = m.reliability(TIMES, start, scheme=scheme, cells=48)
        assert stencils.reliability == pytest.approx(curve.reliability, abs=1e-3)
    assert m.moments(2, start, cells=96).values == pytest.approx(moments.values, rel=2e-3)
    simulated = m.simulate(TIMES, start, system="averaged", paths=60_000, seed=1)
    assert (np.abs(simulated.reliability - curve.reliability) < 3.5 * simulated.error).all()


def test_maps_cover_the_region_and_match_single_starts():
    m = built("coupled_oscillators")
    curves, means = m.reliability_map([2, 10], points=9), m.moments_map(1, points=9)
    on_barrier = np.isclose(curves.points.sum(axis=1), 0.3)
    assert on_barrier.sum() == 9
    assert curves.reliability[:, on_barrier] == pytest.approx(0, abs=1e-9)
    for index in np.flatnonzero(~on_barrier)[::17]:
        start = curves.points[index]
        single = m.reliability([2, 10], start).reliability
        assert curves.reliability[:, index] == pytest.approx(single, abs=2e-6)
        assert means.values[0, index] == pytest.approx(m.moments(1, start).mean, rel=2e-6)


def test_a_barrier_on_the_state_becomes_the_largest_energy_region_inside_it():
    def oscillators(safe):
        return fp.build(
            fp.Model(
                [q1, q2],
                [p1, p2],
                (p1**2 + q1**2 + p2**2 + 2 * q2**2) / 2,
                damping=[0.1, 0.1],
                excitation=[1, 1],
                noise=fp.WhiteNoise(intensity=[0.2, 0.2]),
                safe=safe,
            )
        )

    on_state = oscillators(abs(q1 - q2) < 4).reliability([30], tol=1e-5)
    amplitudes = oscillators(sp.sqrt(2 * H1) + sp.sqrt(H2) < 4).reliability([30], tol=1e-5)
    assert on_state.reliability == pytest.approx(amplitudes.reliability, abs=2e-5)
    assert any("largest region of energies" in note for note in on_state.notes)
