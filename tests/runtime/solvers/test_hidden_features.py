"""Holes that no ray meets, drifts that never settle, and bounds that close."""

import numpy as np
import pytest
import sympy as sp
from scipy.integrate import quad

import fpgen as fp

x, y, a, b, tilt, noise = sp.symbols("x y a b tilt noise")


def test_a_disc_away_from_the_origin():
    m = fp.build(fp.Diffusion([x, y], [-x, -y], [1, 1], safe=(x - 1) ** 2 + y**2 > 0.09))
    assert m.moments(1, [0, 0], tol=1e-4).mean == pytest.approx(3.55952, rel=1e-4)
    assert m.reliability([2, 10], [0, 0], tol=1e-4).failure == pytest.approx(
        [0.4697, 0.9285], abs=2e-4
    )


@pytest.mark.parametrize("centre", [(0, 0), (40, -7)])
def test_a_ring_in_one_inequality_wherever_it_lies(centre):
    square = (x - a) ** 2 + (y - b) ** 2
    safe = (square - 1) * (4 - square) > 0
    values = dict(zip((a, b), centre, strict=True))
    m = fp.build(fp.Diffusion([x, y], [0, 0], [2, 2], safe=safe, parameters=values))
    exact = (1 - 1.5**2 + 3 * np.log(1.5) / np.log(2)) / 4
    found = m.moments(1, np.add(centre, [0.9, 1.2]), tol=1e-5)
    assert found.mean == pytest.approx(exact, rel=1e-5)


@pytest.mark.parametrize(
    "safe",
    [
        (x - 0.7) ** 2 + (y - 0.3) ** 2 > 0.05**2,
        (x - 1) ** 2 + y**2 > 0.01,
        sp.exp(-1e5 * ((x - 0.3) ** 2 + (y - 0.6) ** 2)) < 0.5,
    ],
    ids=["small target", "trap on a wall", "narrow bump"],
)
def test_a_region_that_no_chart_fits_is_refused(safe):
    m = fp.build(fp.Diffusion([x, y], [0, 0], [2, 2], safe, {x: (-1, 1), y: (-1, 1)}))
    with pytest.raises(fp.SolveError, match="cannot map"):
        m.moments(1, [0, 0])


def test_a_narrow_gap_in_one_variable():
    m = fp.build(fp.Diffusion([x], [0], [2], safe=((x - 5.3) ** 2 > 1e-4) & (x > -1)))
    assert m.moments(1, 0).mean == pytest.approx(5.29 / 2, rel=1e-6)


@pytest.mark.parametrize(
    ("values", "mean"),
    [
        ((0.001, 1), 10071.457),
        ((0.001, 0.5), 32650.508),
        ((0.5, 0.2), 253.0085),
        ((0.5, 1), 18.56433),
    ],
)
def test_a_tilted_washboard(values, mean):
    parameters = dict(zip((tilt, noise), values, strict=True))
    model = fp.Diffusion([x], [tilt - sp.sin(x)], [2 * noise], x < 2 * sp.pi, parameters=parameters)
    assert fp.build(model).moments(1, 0).mean == pytest.approx(mean, rel=1e-6)  # Stratonovich's


def test_a_periodic_drift_that_carries_paths_away():
    model = fp.Diffusion([x], [0.05 + sp.cos(30 * x) + sp.sin(60 * x)], [0.1], safe=x > 0)

    def scale(z):
        return np.exp(-20 * (0.05 * z + np.sin(30 * z) / 30 - np.cos(60 * z) / 60))

    period = np.pi / 15
    whole = quad(scale, 0, period)[0] / -np.expm1(-period)
    exact = 1 - quad(scale, 0, 0.5, limit=200)[0] / whole
    assert fp.build(model).exit_probability(0.5).value == pytest.approx(exact, abs=1e-6)


@pytest.mark.parametrize("way", [1, -1])
def test_the_decay_rate_under_a_drift_that_runs_away(way):
    m = fp.build(
        fp.Diffusion(
            [x], [a * (x - b) ** 2], [2], a * (x - b) < 20, parameters={a: way, b: 3 - 3 * way}
        )
    )
    assert m.decay_rate().value == pytest.approx(0.35412324, rel=1e-6)


def test_a_density_that_blows_up_is_refused_only_if_it_does():
    m = fp.build(fp.Diffusion([x], [x**2 - a], [2], parameters={a: 1}))
    with pytest.raises(fp.SolveError, match="reach infinity"):
        m.forward(10, -1)
    assert m.with_parameters(a=25).forward(1, -5).mass == pytest.approx(1, abs=1e-6)


def test_bounds_that_meet():
    safe = (x < a - b * fp.t) & (x > b * fp.t - a)
    m = fp.build(fp.Diffusion([x], [1], [1.34**2], safe=safe, parameters={a: 1, b: 0.5}))
    assert m.reliability([0.5, 3], 0).failure == pytest.approx([0.7726883179, 1], abs=1e-6)
    assert m.reliability(2, 0.3).failure[0] == 1


def test_a_disc_that_shrinks_to_nothing():
    m = fp.build(fp.Diffusion([x, y], [0, 0], [0.2, 0.2], safe=x**2 + y**2 < 1 - fp.t))
    assert m.reliability(1.5, [0.2, 0], tol=1e-3).failure[0] == 1


@pytest.mark.parametrize("centre", [0.0, 0.3])
def test_a_drift_that_swirls_ever_faster(centre):
    """Turning along the circles leaves the Gaussian density as it is."""
    u, v, shift = sp.symbols("u v shift")
    turn = 2 * ((u - shift) ** 2 + v**2) - 3
    drift = [shift - u + turn * v, -v - turn * (u - shift)]
    m = fp.build(fp.Diffusion([u, v], drift, sp.eye(2), parameters={shift: 0}))
    offsets = np.array([[0, 0], [0.5, -0.7], [-1.2, 0.3]])
    found = m.with_parameters(shift=centre).stationary(offsets + np.array([centre, 0]), tol=1e-2)
    exact = np.exp(-(offsets**2).sum(axis=1)) / np.pi
    assert found.density == pytest.approx(exact, abs=3e-3)
