"""The simulators: order, conservation, streams, and what they report."""

import multiprocessing
import os
import signal
import sys
import threading
import time
import tracemalloc

import numpy as np
import pytest
import sympy as sp
from models import D, Hc, built, c, coarse_steps, linear, p, q, run_python
from scipy.linalg import expm

import fpgen as fp
from fpgen.runtime.simulation.setup import set_up
from fpgen.runtime.support.keeper import Keeper


def working_threads():
    """A keeper of another test's factors ends whenever those are collected."""
    return sum(not isinstance(thread, Keeper) for thread in threading.enumerate())


def final_states(m, horizon, paths, **options):
    setup = set_up(m._system, horizon, seed=1, **options)
    return setup.job.run(setup.initial(0, paths), 0, paths, keep_finals=True).finals


def test_without_damping_and_noise_the_energy_stays():
    m = built("linear").with_parameters(c=0, D=0, Hc=1.002)
    assert m.simulate([1000], start=1.0, paths=64, seed=1).reliability == [1]
    states = final_states(m, 1000, 64, start=1.0)
    assert (states[:, :2] ** 2).sum(axis=1) / 2 == pytest.approx(1, abs=1e-3)
    with pytest.warns(fp.ToleranceWarning, match="times of failure"):
        pumped = m.simulate([1000], start=1.0, paths=256, dt=0.003, seed=1, scheme="euler-maruyama")
    assert pumped.reliability == [0]


def test_the_splitting_has_weak_order_two_with_noises_that_do_not_commute():
    """For a linear system the second moments obey a linear equation."""
    noises = fp.WhiteNoise(intensity=[0.5, 0.3, 0.2])
    m = fp.build(linear(excitation=[[1, q, p]], noise=noises, safe=None)).with_parameters(c=1)
    damping = 1 - 0.2 / 2  # with the Wong-Zakai term
    generator = [[0, 2, 0, 0], [-1, -damping, 1, 0], [0.3, -2, 0.2 - 2 * damping, 0.5], [0] * 4]
    exact = (expm(2 * np.array(generator)) @ [4, 0, 0, 1])[:3]
    errors = []
    for dt in (0.5, 0.25):
        x, v = final_states(m, 2, 3_000_000, start={q: 2}, dt=dt)[:, :2].T
        errors.append(np.linalg.norm(np.mean([x * x, x * v, v * v], axis=1) - exact))
    assert np.log2(errors[0] / errors[1]) == pytest.approx(2, abs=0.35)


@coarse_steps
def test_crossings_between_steps_are_caught():
    m = built("linear")
    exact = m.reliability([50, 100]).reliability
    coarse = m.simulate([50, 100], dt=1, system="averaged", paths=200_000, seed=1)
    assert coarse.reliability == pytest.approx(exact, abs=0.005)
    blind = m.simulate([50, 100], dt=1, watch=1, system="averaged", paths=20_000, seed=1)
    assert (blind.reliability > exact + 0.02).all()
    assert final_states(m, 10, 50_000, dt=5, simulated="averaged")[:, 0].min() >= 0


def test_times_within_the_first_step_are_right_near_the_barrier():
    m, times = built("linear"), [1e-3, 1e-2, 10]
    simulated = m.simulate(times, start=4.95, system="averaged", paths=100_000, seed=1)
    assert simulated.dt > times[1]
    assert simulated.reliability == pytest.approx(m.reliability(times, 4.95).reliability, abs=0.005)


def test_phases_are_drawn_from_the_energy_surface():
    """A quartic spring holds a third of its energy as potential, by the virial theorem."""
    m = built("van_der_pol_duffing")
    starts = set_up(m._system, 1.0, start=[0.1, 0.12], seed=1).initial(0, 100_000)
    potential = 2 * starts[:, 1] ** 4 / 4
    assert potential + starts[:, 3] ** 2 / 2 == pytest.approx(0.12)
    assert potential.mean() == pytest.approx(0.04, rel=0.01)


def test_a_seed_fixes_each_path_on_any_number_of_threads():
    def passage(seed, threads, paths=5000):
        m = built("coupled_oscillators")
        return m.simulate(100, [0.1, 0.05], paths=paths, seed=seed, threads=threads).passage_times

    one = passage(0, 1)
    assert np.array_equal(one, passage(0, 2))
    assert np.array_equal(one, passage(0, 3))
    assert np.array_equal(one[:777], passage(0, 2, paths=777))
    failures = np.concatenate([one, passage(1, 2)])
    failures = failures[np.isfinite(failures)]
    assert len(np.unique(failures)) == len(failures)


def unseeded(m):
    return m.simulate([100], paths=200)


@pytest.mark.parametrize("method", ["fork", "spawn"])
def test_workers_without_a_seed_differ_and_record_theirs(method):
    m = built("linear")
    with multiprocessing.get_context(method).Pool(2) as pool:
        results = pool.map(unseeded, [m] * 3)
    assert len({result.seed for result in results}) == 3
    again = m.simulate([100], paths=200, seed=results[0].seed)
    assert np.array_equal(again.passage_times, results[0].passage_times)


def test_no_failure_and_certain_failure():
    none = built("linear").with_parameters(Hc=50).simulate([10], paths=1000, seed=1)
    assert none.failure_interval[0] == pytest.approx([0, 3e-3], rel=0.01)
    assert none.mean is None
    assert none.error[0] > 0
    assert np.isinf(none.passage_times).all()
    certain = built("linear").with_parameters(Hc=0.1).simulate([500], paths=1000, seed=1)
    assert certain.failure == [1]
    assert certain.mean == pytest.approx(certain.passage_times.mean(), rel=1e-6)
    assert built("linear").simulate([0, 1], start=6, paths=10).reliability.tolist() == [0, 0]


def test_paths_that_turn_to_nan_are_counted_and_never_survive():
    m = fp.build(linear(damping=[c * sp.sqrt(1 - q**2)]))
    with pytest.warns(fp.ValidityWarning, match="NaN"):
        result = m.simulate([200], paths=1000, seed=1)
    assert result.broken == np.isnan(result.passage_times).sum() > 900
    assert result.reliability[0] == np.isinf(result.passage_times).mean()


def test_a_displacement_barrier_is_seen_between_steps():
    """The swing of amplitude 1 passes 0.9999 for 0.03 of a time unit, less than a step."""
    m = fp.build(linear(safe=abs(q) < Hc, parameters={c: 0, D: 0, Hc: 0.9999}))
    hit = m.simulate([3], {p: 1}, dt=0.1, paths=1)
    assert hit.passage_times[0] == pytest.approx(np.pi / 2, abs=0.05)
    assert m.simulate([3], {p: 1}, dt=0.1, watch=0.5, paths=1).reliability == [1]
    assert m.with_parameters(Hc=1.001).simulate([3], {p: 1}, dt=0.1, paths=1).reliability == [1]


def test_memory_does_not_grow_with_paths_when_times_are_not_kept():
    tracemalloc.start()
    result = built("linear").simulate([0.1], dt=0.1, paths=5_000_000, threads=2, keep_times=False)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert result.passage_times is None
    assert peak < 10e6


@pytest.mark.filterwarnings("ignore:This run may take")
@pytest.mark.parametrize("size", [{"times": [20], "paths": 10**9}, {"times": [1e12], "paths": 1}])
def test_ctrl_c_stops_a_simulation_and_leaves_the_model_whole(size):
    m = built("linear").with_parameters(Hc=1e3)
    threads = working_threads()
    interrupt = threading.Timer(0.3, os.kill, (os.getpid(), signal.SIGINT))
    interrupt.start()
    with pytest.raises(KeyboardInterrupt):
        m.simulate(**size)
        time.sleep(60)
    interrupt.join()
    assert working_threads() == threads
    assert m.simulate([1], paths=10).reliability == [1]


@pytest.mark.skipif(sys.platform != "linux", reason="needs CPU affinity")
def test_the_default_thread_count_follows_the_affinity():
    program = (
        "import os; os.sched_setaffinity(0, [min(os.sched_getaffinity(0))]);"
        "from fpgen.runtime.support.parallel import worker_count; print(worker_count())"
    )
    assert run_python("-c", program).stdout.strip() == "1"


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"paths": 0}, "paths"),
        ({"dt": -1}, "dt"),
        ({"seed": 1.5}, "seed"),
        ({"scheme": "euler"}, "euler-maruyama"),
        ({"system": "average"}, "averaged"),
        ({"start": {"x": 1}}, "'x'"),
        ({"dt": 0.1, "watch": 0.25}, "multiple"),
        ({"executor": "cluster"}, "executor"),
    ],
)
def test_bad_arguments_are_named(options, words):
    with pytest.raises(fp.SolveError, match=words):
        built("linear").simulate([1], **options)
