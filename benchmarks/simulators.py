"""The simulators against Numba and Dr.Jit, and against themselves on two threads."""

import sys
from collections.abc import Callable, Iterator
from functools import partial

import numba_loops
import numpy as np
import sympy as sp
from timing import Row, in_turns, seconds
from workloads import example, oscillator

import fpgen as fp

HORIZON, TIMES = 20, [5, 10, 20]
ACCURACY = 0.001
PATHS = 250_000  # for a standard error under ACCURACY at any probability


def run_loop(loop: Callable[..., None], dt: float, paths: int) -> np.ndarray:
    passage = np.full(paths, np.inf)
    loop(np.random.Generator(np.random.SFC64(1)), dt, round(HORIZON / dt), passage)
    return passage


def run_euler(m: fp.CompiledModel, dt: float, paths: int) -> np.ndarray:
    options = {"scheme": "euler-maruyama", "seed": 1, "threads": 1}
    return m.simulate([HORIZON], paths=paths, dt=dt, **options).passage_times


def euler_steps() -> Iterator[Row]:
    """The time per step of a live path, on one core."""
    pendulum = oscillator(1 - sp.cos(sp.Symbol("q")), 0.05, 0.1, 1.5)
    for model, loop, target in [
        (example("coupled_oscillators"), numba_loops.coupled_oscillators, 4),
        (example("switching_oscillators"), numba_loops.switching_oscillators, 3),
        (pendulum, numba_loops.pendulum, 3),
    ]:
        dt, paths = 0.005, 100_000
        runs = [partial(run_loop, loop, dt, paths), partial(run_euler, fp.build(model), dt, paths)]
        passages = [run() for run in runs]
        survivors = [np.isinf(passage).mean() for passage in passages]
        assert abs(survivors[0] - survivors[1]) < 0.015, "the two loops solve different problems"
        steps = [np.minimum(passage, HORIZON).sum() / dt for passage in passages]
        theirs, ours = 1e9 * np.divide(in_turns(*runs, repeats=3), steps)
        detail = f"Numba {theirs:.1f} ns, fpgen {ours:.2f} ns"
        yield Row(f"Euler-Maruyama step, {loop.__name__}", detail, theirs / ours, target)


def against_drjit() -> Iterator[Row]:
    """Our time is that of the whole call, with its measurement of the bias."""
    try:
        import drjit_loop as peer
    except ImportError as error:
        print(f"Dr.Jit is skipped: {error}.", file=sys.stderr)
        return
    if not peer.can_run():
        print("Dr.Jit is skipped: it finds no LLVM library.", file=sys.stderr)
        return
    q = sp.Symbol("q")
    potential = q**2 / 2 + peer.HARDENING * q**4 / 4
    m = fp.build(oscillator(potential, peer.DAMPING, peer.INTENSITY, peer.BARRIER))
    dt, paths = 0.001, 16_384
    steps = round(HORIZON / dt)
    runs = [partial(peer.final_velocities, dt, steps, paths), partial(run_euler, m, dt, paths)]
    # The mean energy of a linear oscillator, which this one stays close to.
    expected = -np.expm1(-peer.DAMPING * HORIZON) * peer.INTENSITY / (2 * peer.DAMPING)
    assert abs(np.mean(runs[0]() ** 2) / expected - 1) < 0.1, "the peer solves another problem"
    assert np.isinf(runs[1]()).all(), "some paths took fewer steps"
    theirs, ours = 1e9 * np.divide(in_turns(*runs, repeats=5), paths * steps)
    detail = f"Dr.Jit {theirs:.2f} ns, fpgen {ours:.2f} ns"
    yield Row("Euler-Maruyama step, Duffing", detail, theirs / ours, 1.5)


def time_to_accuracy() -> Iterator[Row]:
    """Numba gets the largest step whose bias cannot be shown to exceed ACCURACY.

    If even the smallest step that is tried fails, it gets that one, and the ratio is a lower bound.
    """
    m = fp.build(example("coupled_oscillators"))
    truth = m.simulate(TIMES, paths=10**7, dt=0.025, seed=1, keep_times=False)

    def bias(**options: object) -> tuple[float, float]:
        result = m.simulate(TIMES, seed=2, keep_times=False, **options)
        scatter = np.hypot(result.error, truth.error).max()
        return np.abs(result.reliability - truth.reliability).max(), scatter

    own_bias, _ = bias(paths=10**7)
    assert own_bias < ACCURACY, f"the default step has the bias {own_bias}"
    # Our Euler kernel has the same law as Numba's loop, and measures its bias sooner.
    for dt in (0.005, 0.0025, 0.001):
        their_bias, scatter = bias(paths=2 * 10**6, dt=dt, scheme="euler-maruyama")
        if their_bias < ACCURACY + scatter:
            break
    run_loop(numba_loops.coupled_oscillators, dt, 1)
    theirs = seconds(lambda: run_loop(numba_loops.coupled_oscillators, dt, PATHS))
    ours = seconds(lambda: m.with_parameters().simulate(TIMES, paths=PATHS, threads=1), 5)
    detail = (
        f"Numba {theirs:.1f} s (dt {dt}, bias {their_bias:.4f}), "
        f"fpgen {ours:.2f} s (bias {own_bias:.4f})"
    )
    yield Row("R(5), R(10), R(20) to 0.001", detail, theirs / ours, 20)


def two_threads() -> Iterator[Row]:
    m = fp.build(example("coupled_oscillators"))
    runs = [partial(m.simulate, TIMES, paths=2 * 10**6, seed=1, threads=n) for n in (1, 2)]
    one, two = in_turns(*runs, repeats=5)
    yield Row("Two threads against one", f"{one:.2f} s, {two:.2f} s", one / two, 1.8)
