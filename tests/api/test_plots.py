"""Sample paths, and what the plots draw."""

import io

import numpy as np
import pytest
import sympy as sp
from matplotlib.figure import Figure
from models import built

import fpgen as fp
from fpgen.runtime.results.drawing import label


def drawn(result, **options):
    ax = Figure().add_subplot()
    assert result.plot(ax, **options) is ax
    ax.figure.savefig(io.BytesIO(), format="svg")
    return ax


@pytest.mark.parametrize("system", ["original", "averaged"])
def test_sample_paths_are_those_of_simulate(system):
    m, options = built("coupled_oscillators"), {"seed": 4, "system": system}
    paths = m.sample_paths(15, [0.05, 0.02], paths=20, **options)
    many = m.simulate(15, [0.05, 0.02], paths=100, **options)
    assert np.array_equal(paths.passage_times, many.passage_times[:20])
    assert paths["H"][:, 0] == pytest.approx(0.07)
    before = paths.times < paths.passage_times[:, None]
    assert (paths["H"][before] < 0.3).all()
    assert np.isnan(paths["H"][paths.times > paths.passage_times[:, None] + paths.dt]).all()
    assert paths.barriers[-1, 1] == pytest.approx(0.3)
    assert np.isfinite(paths.barriers).sum() == len(paths.barrier_times)


def test_a_free_oscillator_traces_a_cosine(tmp_path):
    paths = built("linear").with_parameters(c=0, D=0).sample_paths(6, {"q": 1}, paths=1, dt=0.01)
    assert paths["q"][0] == pytest.approx(np.cos(paths.times), abs=1e-4)
    paths.save(tmp_path / "paths.json")
    assert np.array_equal(fp.read(tmp_path / "paths.json").values, paths.values)


def test_barriers_on_the_state_are_drawn_on_both_sides():
    ax = drawn(built("duffing").sample_paths(10, seed=1))
    levels = [line.get_ydata()[0] for line in ax.lines if line.get_linestyle() == "--"]
    assert levels == pytest.approx([-3 * 1.5**0.5, 3 * 1.5**0.5])
    assert ax.get_ylabel() == "$q$"


def test_a_moving_barrier_is_followed():
    x = sp.Symbol("x")
    m = fp.build(fp.Diffusion([x], [0], [[1]], safe=x < 2 - fp.t / 4))
    paths = m.sample_paths(4, 0, seed=1)
    assert paths.barriers[0, 1] == pytest.approx(2 - paths.barrier_times / 4)


def test_a_start_outside_fails_at_once_and_too_many_steps_are_refused():
    m = built("linear")
    paths = m.sample_paths(1, 6.0)
    assert (paths.passage_times == 0).all()
    drawn(paths)
    with pytest.raises(fp.SolveError, match="too many to keep"):
        m.sample_paths(1e7)


def test_error_bars_are_the_exact_intervals_and_a_zero_is_a_bound():
    result = built("linear").simulate([1, 20, 50], paths=1000, seed=1)
    ax = drawn(result, what="failure")
    bars = np.array(ax.collections[0].get_segments())[..., 1]
    assert bars == pytest.approx(result.failure_interval[1:])
    assert ax.lines[-1].get_xydata()[0] == pytest.approx([1, 3e-3], rel=0.01)
    assert ax.get_yscale() == "log"


def test_few_times_are_not_joined_and_paths_give_a_whole_curve():
    m = built("linear")
    assert drawn(m.reliability([20, 50, 100])).lines[0].get_linestyle() == "None"
    times, shares = drawn(m.simulate(100, paths=4000, seed=1)).lines[-1].get_data()
    assert shares[1:] == pytest.approx(m.reliability(times[1:]).reliability, abs=0.03)


def test_axes_suit_what_is_drawn():
    m = built("linear")
    assert drawn(m.quantiles([1e-6, 1e-3, 0.5])).get_xscale() == "log"
    assert 4 < drawn(m.stationary()).get_xlim()[1] < 8  # the density is exp(-H)


def test_a_legend_is_short_and_covers_no_curve():
    table = built("linear").sweep({"c": [0.05, 0.1, 0.3], "D": np.arange(1, 9) / 21}, 100)
    ax = Figure(figsize=(3, 2), layout="constrained").add_subplot()
    table.plot(ax, x="c").figure.draw_without_rendering()
    assert ax.get_legend().texts[0].get_text() == "$D$ = 0.0476"
    assert ax.bbox.x1 < ax.get_legend().get_window_extent().x0 < ax.figure.bbox.x1


def test_maps_take_the_form_of_their_points():
    m = built("coupled_oscillators")
    assert len(drawn(m.moments_map(points=6)).figure.axes) == 2  # with its colour bar
    edge = np.column_stack([np.zeros(5), np.linspace(0, 0.2, 5)])
    line = m.moments_map(points=edge)
    assert drawn(line).lines[0].get_ydata() == pytest.approx(line.values[0])
    ax = drawn(m.reliability_map(np.linspace(2, 20, 10), edge), what="density")
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("Time $t$", "$H_{2}$ at the start")


def test_studies_plot():
    m = built("linear")
    table = m.sweep({"c": [0.05, 0.1, 0.3], "D": [0.1, 0.12]}, 100)
    ax = drawn(table)
    assert [x.get_text() for x in ax.get_legend().texts] == ["$D$ = 0.1", "$D$ = 0.12"]
    assert np.array_equal(ax.lines[0].get_ydata(), table["failure"][::2])
    assert len(drawn(table, x="D").get_legend().texts) == 3
    grid = dict.fromkeys("cD", np.linspace(0.1, 0.15, 9))
    assert drawn(m.sweep(grid, tol=1e-3)).figure.axes[1].get_ylabel() == "Mean passage time"
    assert drawn(m.design("c", mean=500)).get_xlabel() == "$c$"
    assert drawn(m.derivatives(parameters=["D", "c"])).get_yticklabels()[0].get_text() == "$c$"
    check = m.check([50, 100], paths=5000, seed=1)
    assert len({line.get_color() for line in drawn(check).lines}) == 2
    assert np.array_equal(drawn(check, what="gap").lines[0].get_ydata(), check.gap)


@pytest.mark.parametrize("name", [r"$\bad{$", "_x", r"\omega_{0}", "a\nb", "x^2_", "omega_n"])
def test_any_name_can_label_a_plot(name):
    ax = Figure().add_subplot()
    ax.plot([0], label=f"{label(name)} = 1, $t$ = 2")
    assert len(ax.legend().texts) == 1
    ax.figure.savefig(io.BytesIO(), format="svg")
