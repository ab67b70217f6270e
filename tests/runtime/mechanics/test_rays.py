"""Searches along rays, and the guards that they place."""

from functools import cache

import numpy as np
import pytest
import sympy as sp

import fpgen as fp
from fpgen.runtime.mechanics.guards import find_guards
from fpgen.runtime.numerics.roots import first_exit
from fpgen.runtime.simulation.setup import set_up

q, p, eps, speed = sp.symbols("q p eps speed")


@cache
def duffing():
    model = fp.Model(
        [q],
        [p],
        p**2 / 2 + q**2 / 2 + eps * q**4 / 4,
        damping=[0.1],
        excitation=[1],
        noise=fp.WhiteNoise(intensity=[0.02]),
        safe=(fp.H < 0.2) & (abs(p) < speed),
        parameters={eps: 1, speed: 3},
    )
    return fp.build(model)


def test_each_margin_has_its_own_exit_on_a_ray():
    system = duffing()._system
    exits = system.margins.exits(system.rest, np.array([[0, 2.0], [1e-6, 0]]))
    turning = (1.8**0.5 - 1) ** 0.5
    expected = [[0.4**0.5 / 2, 1.5, np.inf], [1e6 * turning, np.inf, np.inf]]
    assert np.sort(exits) == pytest.approx(np.array(expected), rel=1e-12)


def test_the_short_search_finds_a_gap_between_octaves():
    def margin(points):
        radius = points[..., 0]
        return np.minimum(np.abs(radius - 0.7) - 0.05, 3 - radius)

    found = first_exit(margin, np.zeros(1), np.array([[1.0], [-1.0]]), scaled=True)
    assert found == pytest.approx([0.65, np.inf], rel=1e-6)


def test_only_a_potential_that_falls_again_is_guarded():
    assert np.isinf(find_guards(duffing()._system)).all()
    soft = duffing().with_parameters(eps=-1)
    turning = (1 - 0.2**0.5) ** 0.5
    assert find_guards(soft._system) == pytest.approx([-turning, turning], rel=1e-3)
    # One step carries these paths over the saddle, to where the energy is low again.
    job = set_up(soft._system, 4.0, dt=4.0, seed=1, scheme="euler-maruyama").job
    paths = job.run(np.array([[0.0, 0.6, 0, 0]]), 0, 16, keep_finals=True)
    assert (soft._system.hamiltonian(paths.finals[:, :2]) < 0.2).all()
    assert paths.ended_by(4.0).all()
