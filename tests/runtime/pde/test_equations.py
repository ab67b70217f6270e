"""The PDE solvers on NumPy coefficients, with no build, and before any result is tidied up."""

from functools import partial

import numpy as np
import pytest
from diffusions import assert_covered, drifting_failure
from scipy import special, stats

from fpgen.runtime.loads.timeline import Timeline
from fpgen.runtime.pde import steady, transient
from fpgen.runtime.pde.adaptivity.densities import solve_densities
from fpgen.runtime.pde.collocation.grid import Problem
from fpgen.runtime.pde.collocation.initial import Points
from fpgen.runtime.pde.fokker_planck import evolve
from fpgen.runtime.pde.geometry.choice import safe_chart
from fpgen.runtime.pde.interval import Interval, quick_curve
from fpgen.runtime.pde.survival import Tolerance, survival
from fpgen.runtime.process.moving_frame import MovingFrame
from fpgen.runtime.process.protocol import Process

TIMES = np.geomspace(0.02, 20, 13)


class Brownian(Process):
    """Unit noise and a linear drift, safe while `margin(x, t)` is positive."""

    barrier_count = 1

    def __init__(self, margin, size=1, speed=0.0, stiffness=0.0):
        self.variables, self.domain = ("x", "y")[:size], np.tile([-np.inf, np.inf], (size, 1))
        self._margin, self._speed, self._stiffness = margin, speed, stiffness

    def coefficients(self, points, time=0.0, grade=None):
        noise = np.ones((*points.shape, 1)) * np.eye(points.shape[-1])
        return self._speed - self._stiffness * points, noise

    def margins(self, points, time=0.0):
        return self._margin(points, time)


def pose(process, start, neighbours=True):
    start = np.array([start], dtype=float)
    chart = safe_chart(process, start)
    problem = Problem(chart, (None,), np.zeros((1, 1)), np.ones(1))
    return problem, Points(chart.locate(chart.safe.to_chart(start)), neighbours)


def ball(x, _time):
    return 1 - (x**2).sum(axis=-1, keepdims=True)


@pytest.mark.parametrize("speed", [-2, 0, 3])
def test_the_raw_curve_is_proper_and_covers_the_inverse_gaussian_law(speed):
    process = Brownian(lambda x, _: 1 - x, speed=speed)
    found = survival(*pose(process, [0]), TIMES, Tolerance(1e-6, 1))
    failure, error = found.values[0, :, 0], found.error[0, :, 0]
    assert_covered(failure, drifting_failure(TIMES, speed), error, 1e-6)
    assert ((failure >= -error) & (failure <= 1 + error)).all()
    assert (np.diff(failure) >= -error[1:] - error[:-1]).all()


def test_the_quick_route_agrees_with_the_general_solver():
    problem, initial = pose(Brownian(ball, stiffness=1), [0.2])
    times, allowed = np.array([0.5, 1, 4]), Tolerance(1e-6, 1)
    quick = quick_curve(Interval(problem.chart.safe, 0.0, 1.0), np.array([0.2]), times, allowed)
    general = survival(problem, initial, times, Tolerance(1e-10, 1)).values[0, :, 0]
    assert_covered(quick["failure"], general, quick["error"] + 1e-10, 1e-6)


def test_the_mean_time_and_the_decay_rate_of_a_disc():
    posed = pose(Brownian(ball, size=2), [0.3, 0.4])
    moments, rate = steady.moments(*posed, 1, 1e-8), steady.decay_rate(*posed, np.inf, 1e-8)
    assert_covered(moments.values[1], (1 - 0.25) / 2, moments.error[1], 1e-8)
    assert_covered(rate.values, special.jn_zeros(0, 1) ** 2 / 2, rate.error, 3e-8)


def test_the_fokker_planck_equation_gives_the_method_of_images():
    problem, initial = pose(Brownian(lambda x, _: 1 - x), [0], neighbours=False)
    mesh, times = initial.mesh(problem.chart, 10.0, outgoing=True), np.ones(1)
    solve = partial(evolve, initial, times, 1e-6, False)
    fine, _, error = solve_densities(problem, mesh, solve, 1e-6)
    _, points, weights = fine.rule()
    images = stats.norm.pdf(points[:, 0]) - stats.norm.pdf(points[:, 0] - 2)
    assert np.abs(fine.at(points)[0] - images) @ weights <= error[0] <= 1e-6


def test_a_moving_frame_turns_a_receding_barrier_into_a_drift():
    times = np.array([0.5, 2.0])
    timeline = Timeline(2.0, lambda t: t[..., None], lambda t: t[..., None])
    process = Brownian(lambda x, t: 1 + t / 2 - x)
    frame = MovingFrame(process, timeline, True, np.zeros((1, 1)))
    found = transient.survival(*pose(frame, [0]), times, transient.TransientTolerance(1e-6, 1))
    assert_covered(found.values[0, :, 0], drifting_failure(times, -0.5), found.error[0, :, 0], 1e-6)
