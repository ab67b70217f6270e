"""The methods that know no model, against closed forms and SciPy. Nothing is compiled."""

import numpy as np
import pytest
from scipy import linalg

from fpgen.runtime.numerics.adaptive import integrate
from fpgen.runtime.numerics.elements import Line
from fpgen.runtime.numerics.kinks import find_kinks
from fpgen.runtime.numerics.krylov import projections
from fpgen.runtime.numerics.level_times import first_times
from fpgen.runtime.numerics.linear import exact_step, jacobian, mean_visits
from fpgen.runtime.numerics.panel_table import PanelTable
from fpgen.runtime.numerics.polar_table import PolarTable
from fpgen.runtime.numerics.refinement import BestSoFar
from fpgen.runtime.numerics.roots import first_change, first_exit, zero_between
from fpgen.runtime.numerics.rules import gauss_rule, tensor_rule


def exact(values):
    """An estimate with one column and no error."""
    return np.stack([values, 0 * values, np.abs(values)])[..., None]


def test_multisection_finds_the_first_change_from_either_side():
    near, far = first_change(lambda x: np.cos(x) < 0, np.array([0.0, 12.0]), np.array([9.0, 3.0]))
    assert far == pytest.approx([np.pi / 2, 3.5 * np.pi], rel=1e-15)
    assert (np.cos(near) >= 0).all()


def test_regula_falsi_reaches_round_off():
    squares = np.array([2.0, 3.0])
    found = zero_between(lambda x: x * x - squares, np.ones(2), np.full(2, 2.0))
    assert found == pytest.approx(np.sqrt(squares), rel=1e-15)


@pytest.mark.parametrize("unit", [1e-20, 1, 1e20])
def test_rays_leave_a_set_in_any_units(unit):
    rays = np.array([[1.0, 0], [0.6, 0.8], [-1, 0]])
    radii = first_exit(lambda x: 3 * unit - x[..., 0], np.zeros(2), rays)
    assert radii / unit == pytest.approx([3, 5, np.inf], rel=1e-15)


def test_a_product_rule_integrates_polynomials():
    points, weights = tensor_rule(gauss_rule(np.array(x), 3) for x in ([0, 0.3, 1], [1, 2.0]))
    assert weights @ (points[:, 0] ** 5 * points[:, 1] ** 4) == pytest.approx(31 / 30, rel=1e-14)


def test_adaptive_quadrature_covers_its_error_at_a_root():
    value, error, _ = integrate(lambda _, t: exact(np.sqrt(t)), np.zeros(1, int), 1e-10, 40).ravel()
    assert abs(value - 2 / 3) <= error < 1e-9


def test_elements_differentiate_to_spectral_accuracy():
    line = Line(np.array([0, 0.4, 2]), 16, periodic=False)
    columns, weights = line.derivative(2, 1)
    found = (np.sin(line.nodes)[columns] * weights).sum(axis=1)
    assert found == pytest.approx(-np.sin(line.nodes), abs=1e-9)


def test_kinks_are_found_and_smooth_peaks_are_not():
    found = find_kinks(lambda x: (np.abs(x - 0.3) + 1 / (1 + 400 * (x - 0.7) ** 2))[:, None], 0, 1)
    assert found == pytest.approx([0.3], abs=1e-9)


def test_a_panel_table_follows_a_power_and_a_logarithm_at_its_edge():
    def function(h):
        return h**0.75 * (1 - np.log1p(-h))

    table = PanelTable(lambda h: exact(function(h)), np.array([0.0, 1.0]), 1e-30, 1)
    heights = np.array([1e-40, 1e-9, 0.3, 0.99, 1 - 1e-6])
    assert table(heights)[0, :, 0] == pytest.approx(function(heights), rel=1e-9, abs=0)


def test_a_polar_table_follows_a_kink_along_a_ray():
    def function(h):
        return np.abs(np.sqrt(h[:, 0]) - 2 * np.sqrt(h[:, 1])) + np.sqrt(h.sum(axis=1))

    heights = np.random.default_rng(1).random((400, 2))
    values, errors, _ = PolarTable(lambda h: exact(function(h)), np.full(2, np.inf), 1)(heights)
    assert values[:, 0] == pytest.approx(function(heights), rel=1e-6)
    assert errors.max() < 1e-5


def test_the_jacobian_of_a_quadratic_map_is_exact():
    found = jacobian(lambda x: x * x[..., :1], np.array([2.0, 3.0]), np.array([1.0, 1e-3]))
    assert found == pytest.approx(np.array([[4, 0], [3, 2]]))


def test_the_exact_step_agrees_with_the_lyapunov_equation_for_a_stiff_system():
    drift, drive = np.array([[0, 1], [-1e4, -3.0]]), np.array([[0], [1.0]])
    transition, root = exact_step(drift, drive)
    steady = linalg.solve_continuous_lyapunov(drift, -drive @ drive.T)
    assert transition == pytest.approx(linalg.expm(drift), rel=1e-8)
    assert root @ root.T == pytest.approx(steady - transition @ steady @ transition.T, rel=1e-8)


def test_visits_keep_their_digits_when_a_chain_hardly_leaves():
    visits, _ = mean_visits(np.array([[0, 1.0], [1.0, 0]]), np.array([0, 1e-30]))
    assert visits == pytest.approx(np.full((2, 2), 1e30), rel=1e-14)


def test_arnoldi_converges_to_the_exponential():
    size, shift, times = 200, 10.0, np.array([0.5, 2.0])
    operator = 1e3 * (np.eye(size, k=1) + np.eye(size, k=-1) - 2 * np.eye(size))
    step, start = shift * np.linalg.inv(shift * np.eye(size) - operator), np.ones(size)
    *_, found = projections(step.__matmul__, step @ start, shift, times, np.ones(size))
    expected = [linalg.expm(operator * time) @ start for time in times]
    assert found.state @ found.basis == pytest.approx(np.array(expected), abs=1e-9)


def test_the_times_of_levels_cover_their_errors():
    levels = np.array([1e-6, 0.4, 0.6])
    times, errors = first_times(lambda t: (-np.expm1(-t) / 2, 1e-13 + 0 * t), levels, 100.0)
    assert (np.abs(times[:2] + np.log1p(-2 * levels[:2])) <= errors[:2]).all()
    assert errors.max() < 1e-8 and times[2] == np.inf


def test_an_unconverged_attempt_never_replaces_a_converged_one():
    best = BestSoFar(2)
    assert best.offer(np.array([0.5, 30]), np.array([1e-3, 1e-3])).all()
    assert best.offer(np.array([2.0, 40]), np.array([1e-9, 1e-4])).tolist() == [False, True]


def test_an_exit_on_a_power_of_two_whose_margin_rounds_either_way():
    def margin(points):
        return 1 - points[..., 0] + 1e-16 * (points.shape[-2] != 201)

    assert first_exit(margin, np.zeros(1), np.ones((1, 1))) == pytest.approx([1])
