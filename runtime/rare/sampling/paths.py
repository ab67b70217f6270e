"""Independent paths of the generated simulator: plain, or steered by a guide."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ...simulation.failures import EARLY
from ...simulation.job import Job, Paths
from ...simulation.setup import Setup
from ...simulation.step_bias import Differences, StepBias, StepPair
from ...support import Array
from ...support.parallel import StopFlag
from .request import RareRequest, path_cost
from .sampler import Block, Sampler, Sums, draw
from .start_tails import StartTails
from .ways import Ways

PILOT_STREAM = 101  # a pilot's noise is its own, so what it decides cannot bias the estimate
_PLAIN_BUDGET = 1e10  # steps of one oscillator: about half a minute on one core
_GUIDED_BUDGET = 3e9
_BLOCK_STEPS = 2**28
_PILOT_PATHS = 2048
_FULL_LANES = 64  # paths
_FIRST_BLOCK_SHARE = 0.08  # of the plain paths that the target needs


@dataclass(frozen=True)
class _WeightedPaths:
    setup: Setup
    tails: StartTails
    ways: Ways
    pairs: tuple[StepPair, ...]

    def __call__(self, block: Block, stop: StopFlag) -> Sums:
        job = self.setup.job
        starts, odds = self.tails.widened(self.setup.initial(*block), block.first)
        paths = job.run(starts, *block, stop, keep_finals=True)
        values = odds * self._values(paths)
        by_way = self.ways.totals(paths.finals[values > 0], values[values > 0])
        early = values[paths.passage <= EARLY * job.horizon].sum()
        differences: list[Differences] = []
        for pair in self.pairs:
            count = max(int(block.count * pair.share), 1)
            if differences:  # the check: its few paths are saved up until they fill the lanes
                ends = np.array([block.first, sum(block)]) * pair.share // _FULL_LANES
                if not (count := min(int(np.ptp(ends)) * _FULL_LANES, block.count)):
                    break
            run = partial(Job.run, starts=starts[:count], first=block.first, count=count, stop=stop)
            fine, coarse = pair.both(paths.head(count), run)
            changes = odds[:count] * (self._values(coarse) - self._values(fine))
            differences.append(pair.of_draws(changes) + pair.lives(fine, coarse))
        step = StepBias(*differences)
        return Sums.of(values, int(paths.broken.sum()), by_way=by_way, early=early, step=step)

    def _values(self, paths: Paths) -> Array:
        return np.where(paths.ended_by(self.setup.job.horizon), paths.weights, 0)


def path_sampler(
    request: RareRequest, setup: Setup, guide: Array | None = None, pilot: bool = False
) -> Sampler:
    """Plain Monte Carlo, or importance sampling by the table `guide`."""
    request.warn_if_long(setup)
    tails = StartTails(None, (), request.seed)
    if guide is not None:
        setup, tails = request.with_tails(setup)
        setup = replace(setup, job=setup.job.guided(guide))
    if pilot:
        setup = replace(setup, job=replace(setup.job, seed=(request.seed, PILOT_STREAM)))
    cost = path_cost(setup)
    largest = int(np.clip(_BLOCK_STEPS / cost, 64, 2**17))
    return Sampler(
        method="monte-carlo" if guide is None else "guided",
        work=_WeightedPaths(setup, tails, Ways.of(request), () if pilot else setup.pairs),
        dt=setup.job.dt,
        least=1024 if guide is None else min(request.shortened(4096, 512), 16 * largest),
        budget=int((_PLAIN_BUDGET if guide is None else _GUIDED_BUDGET) / cost),
        block_sizes=(min(512, largest), largest),
        least_effective=10 if guide is None else 200,
        unbounded=guide is not None,
    )


def pilot_paths(request: RareRequest, guide: Array | None = None, longer: int = 1) -> Sums:
    """A first look at the probability, and at the scatter of the weights."""
    paths = longer * request.shortened(_PILOT_PATHS, 512)
    paths = min(paths, request.samples or paths)
    return draw(request, path_sampler(request, request.pilot, guide, pilot=True), paths)


def affordable_paths(request: RareRequest) -> float:
    """How many plain paths may be counted."""
    return request.samples or _PLAIN_BUDGET / path_cost(request.pilot)


def monte_carlo(request: RareRequest, pilot: Sums | None = None) -> Sampler:
    """Counts the paths that fail."""
    if request.dt is not None:
        return path_sampler(request, request.pilot)
    pilot = pilot or pilot_paths(request)
    rough = (pilot.total + 0.1) / pilot.draws
    # A count that `samples` cuts short has an error too large to be worth a finer step.
    reach = (rough * request.samples) ** -0.5 if request.samples else 0.0
    sampler = path_sampler(request, request.setup(rough, reach))
    if not (request.cov and pilot.hits):
        return sampler
    # Small blocks cost more in Python than in the kernel.
    first = int(np.clip(_FIRST_BLOCK_SHARE / (rough * request.cov**2), *sampler.block_sizes))
    return replace(sampler, block_sizes=(first, sampler.block_sizes[1]))
