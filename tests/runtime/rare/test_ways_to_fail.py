"""Systems that fail in two ways, of which the guide or the first score knows only one."""

import pytest
import sympy as sp

import fpgen as fp

q1, q2, p1, p2, a, b = sp.symbols("q1 q2 p1 p2 a b")
KINETIC = (p1**2 + p2**2) / 2


def assert_meets(found, truth, error):
    assert abs(found.probability - truth) < 3 * (found.error**2 + error**2) ** 0.5


@pytest.mark.parametrize("method", ["auto", "guided"])
def test_a_gust_that_averaging_leaves_out(method):
    gust = fp.ColoredNoise(psd=a / sp.pi / (a**2 + fp.frequency**2), convention="two-sided rad/s")
    model = fp.Model(
        [q1, q2],
        [p1, p2],
        KINETIC + q1**2 / 2 + q1**4 / 8 + 2 * q2**2,
        damping=[0.1, 0.4],
        excitation=[[1, 0], [0, 1]],
        noise=[fp.WhiteNoise(intensity=[0.009]), gust],
        safe=(abs(q1) < 1) & (abs(q2) < 1.9),
        parameters={a: 0.02},
    )
    assert_meets(fp.build(model).failure_probability(50, method, 0.1, seed=1), 1.6e-5, 1e-6)


@pytest.mark.parametrize(
    "safe", [(abs(q1) < 1) & (abs(q2) < 5), q1**2 + (q2 / 5) ** 8 < 1], ids=["two limits", "one"]
)
def test_an_escape_over_a_saddle_far_inside_the_limit(safe):
    model = fp.Model(
        [q1, q2],
        [p1, p2],
        KINETIC + 2 * q1**2 + q2**2 / 2 - q2**4 / 4 + (q1 - q2) ** 2 / 2000,
        damping=[0.2, 0.2],
        excitation=[[1, 0], [0, 1]],
        noise=fp.WhiteNoise(intensity=[0.064, 0.009]),
        safe=safe,
    )
    assert_meets(fp.build(model).failure_probability(40, cov=0.08, seed=1), 1.16e-4, 6e-6)


def test_a_diffusion_that_runs_away_on_its_far_side():
    drift = -q1 + sp.Min(q1, 0) ** 3 / 42
    m = fp.build(fp.Diffusion([q1], [drift], [2], safe=(q1 < 4.8) & (q1 > -30)))
    truth = m.reliability(20, 0).failure[0]
    assert_meets(m.failure_probability(20, start=0, seed=1), truth, 0)
