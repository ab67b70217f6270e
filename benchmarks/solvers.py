"""The default PDE solver against its peers.

A peer is timed at the cheapest settings that meet the tolerance, found knowing the answer. fpgen
finds its own grid and estimates its error within its time.
"""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from importlib.util import find_spec
from itertools import product

import numpy as np
import pde_peers as peers
import sympy as sp
from timing import Row, in_turns, seconds
from workloads import example, oscillator

import fpgen as fp


def cheapest(
    solve: Callable[..., object], ladder: Sequence[tuple], exact: np.ndarray, tol: float
) -> Callable[[], object] | None:
    runs = [partial(solve, *settings) for settings in ladder]
    good = [run for run in runs if np.abs(run() - exact).max() <= tol]
    return min(good, key=lambda run: seconds(run, 3), default=None)


def compare(
    work: str, peer: Callable[[], object] | None, ours: Callable[[], object], target: float | None
) -> Iterator[Row]:
    if peer is None:
        raise RuntimeError(f"{work}: no setting of the peer met the tolerance")
    # Bursts, so that neither is timed with the caches that the other left.
    burst = int(np.clip(0.1 / seconds(peer), 1, 20))
    spans = in_turns(
        lambda: [peer() for _ in range(burst)], lambda: [ours() for _ in range(20)], repeats=5
    )
    theirs, own = 1e3 * spans[0] / burst, 1e3 * spans[1] / 20
    yield Row(work, f"peer {theirs:.3g} ms, fpgen {own:.3g} ms", theirs / own, target)


def one_dimension() -> Iterator[Row]:
    m = fp.build(oscillator(sp.Symbol("q") ** 2 / 2, peers.C, 2 * peers.D, 1))
    ours = partial(m.reliability, peers.TIMES, start=peers.H0, tol=1e-6, verify=False)
    assert np.abs(ours().reliability - peers.EXACT).max() <= ours().error.max() <= 1e-6

    def afresh() -> object:
        """This also finds the region and measures the assumptions of averaging."""
        return m.with_parameters().reliability(peers.TIMES, start=peers.H0, tol=1e-6, verify=False)

    steps = [10 / count for count in (8, 12, 16, 24, 32, 48, 64, 96)]
    ladders = [
        (
            "Crank-Nicolson on LAPACK",
            peers.crank_nicolson,
            product((160, 320, 640, 1280), steps),
            10,
        ),
        ("the Chebyshev script", peers.chebyshev, product(range(4, 25)), None),
    ]
    if find_spec("pde"):
        ladders.append(("py-pde", peers.py_pde, product((300, 400), (3e-7, 1e-7, 1e-8)), None))
    if find_spec("pyddm"):
        ladders.append(("PyDDM", peers.pyddm, [(1600, 0.05), (1600, 0.02)], None))
    for name, solve, ladder, target in ladders:
        peer = cheapest(solve, list(ladder), peers.EXACT, 1e-6)
        yield from compare(f"One dimension to 1e-6, against {name}", peer, ours, target)
        if target:
            yield from compare("The same, as the first call for new parameters", peer, afresh, 10)


def two_dimensions() -> Iterator[Row]:
    m = fp.build(example("coupled_oscillators"))
    exact = m.reliability(peers.TRIANGLE_TIMES, tol=1e-9, verify=False).reliability
    ours = partial(m.reliability, peers.TRIANGLE_TIMES, tol=1e-5, verify=False)
    assert np.abs(ours().reliability - exact).max() <= 1e-5
    ladder = list(product((60, 80, 110, 150, 200), (0.25, 0.125, 0.1, 0.05)))
    peer = cheapest(peers.five_point, ladder, exact, 1e-5)
    yield from compare("Two dimensions to 1e-5, against five points on sparse LU", peer, ours, 10)


def sweeps() -> Iterator[Row]:
    """Every run takes new values, so that nothing is found in a cache."""
    random, points = np.random.default_rng(0), 200
    for name, parameter, low, high, times in (
        ("duffing", "eps", 0.1, 2, [15]),
        ("coupled_oscillators", "D1", 0.0075, 0.03, [5, 10, 20]),
    ):
        sweep = partial(fp.build(example(name)).sweep, times=times, verify=False)
        values = partial(random.uniform, low, high, points)
        runs = [partial(_swept, sweep, parameter, values, threads) for threads in (1, 2)]
        one, two = 1e3 * np.array(in_turns(*runs, repeats=5)) / points
        detail = f"{one:.2g} ms a point, and {two:.2g} ms"
        yield Row(f"A sweep over {parameter} of {name}, on two threads", detail, one / two, 1.6)


def _swept(sweep: Callable, parameter: str, values: Callable, threads: int) -> object:
    return sweep({parameter: values()}, threads=threads)
