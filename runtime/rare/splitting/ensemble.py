"""Subset simulation by multilevel splitting (Au and Beck 2001; Del Moral and Garnier 2005).

An ensemble of weighted paths is stopped at short intervals. Paths that are nearer to failure than
most are split and the others are thinned, so that each subset of the nested family "nearer than
all but a share S" keeps as many paths as the next. Every path's weight is kept in expectation, so
the weight that fails is unbiased whatever the scores. Independent ensembles give the error.
"""

from collections.abc import Generator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ...simulation.failures import EARLY
from ...simulation.job import Job
from ...simulation.setup import Setup
from ...simulation.step_bias import Differences, StepBias, StepPair
from ...support import Array, Unfit
from ...support.parallel import StopFlag, ordered_map
from ..sampling.paths import PILOT_STREAM
from ..sampling.request import RareRequest, path_cost
from ..sampling.sampler import Block, Sampler, Sums, draw
from ..sampling.start_tails import StartTails
from .scores import Scores

_STREAM = 102
_BUDGET = 5e8  # steps of one oscillator; the stops cost more than the steps
_MOST_SAVING = 16
_ENSEMBLE = 2048
_FULL_COV = 0.05  # a looser target takes smaller ensembles
_SMALLEST_ENSEMBLE = 256
_LEAST_ENSEMBLES = 24
_PILOT_ENSEMBLES = 3
_PILOT_DEPTHS = (1e-9, 1e-20, 1e-45)
_DEPTH_BELOW_ANSWER = 0.03  # the chance to be near failure at one time is less than the answer
_LEVEL = 0.5  # the width of a level, in the logarithm of the importance
_TRAVEL = 0.8  # the typical change in that logarithm between two stops
_LEAST_STOPS = 32
_FIRST_STRIDE = 4
_MOST_STRIDE = 256
_LOAD_CHANGE = 0.25  # of its size, between two alerts


def importance(scores: list[Array], weights: Array, depth: float) -> Array:
    """One over the weight that scores higher, down to `depth`; averaged over the scores."""
    total = np.zeros(len(weights))
    for score in scores:
        order = np.argsort(-score)
        ranked = weights[order]
        above = np.cumsum(ranked)
        if score[order[0]] == score[order[1 % len(order)]]:  # paths that no noise has parted yet
            above = above[np.searchsorted(-score[order], -score[order], side="right") - 1]
        inverse = 1 / (above + depth)
        total[order] += inverse / (inverse * ranked).sum()
    return total / len(scores)


def resample(
    log_importance: Array, weights: Array, size: int, offset: float
) -> tuple[Array, Array]:
    """The parent and the weight of each path of the next generation.

    Within a level, parents are drawn systematically by weight, and the level keeps its weight.
    """
    order = np.argsort(log_importance)
    logs, weights = log_importance[order], weights[order]
    level = ((logs - logs[0]) / _LEVEL).astype(int)
    mass = np.bincount(level, weights)
    places = np.maximum(np.rint(size * np.bincount(level, weights * np.exp(logs))), 1)
    each = (mass / places)[level]
    edges = np.floor(np.cumsum(weights / each) + offset).astype(int)
    # A child's parent is the first whose edge lies beyond it.
    parents = np.bincount(edges).cumsum()[:-1]
    return order[parents], each[parents]


@dataclass(frozen=True)
class _Ensembles:
    setup: Setup
    tails: StartTails
    scores: Scores
    size: int
    depth: float
    stream: int
    alerts: Array  # times at which the loads have changed, so that the next stops come soon
    pairs: tuple[StepPair, ...]

    def __call__(self, block: Block, stop: StopFlag) -> Sums:
        sums = Sums()
        for number in range(block.first, block.first + block.count):
            run = partial(self._run, number=number, stop=stop)
            by_way, broken, early = own = run(self.setup.job)
            differences: list[Differences] = []
            for pair in self.pairs:
                period = round(1 / pair.share)
                # The check of the shorter step comes last in its period, so a short run is spared.
                if (number + len(differences)) % period:
                    differences.append(Differences())
                    continue
                fine, coarse = pair.both(own, run)
                differences.append(pair.of_draws(np.array([coarse[0].sum() - fine[0].sum()])))
            step = StepBias(*differences)
            sums += Sums.of(np.array([by_way.sum()]), broken, by_way=by_way, early=early, step=step)
        return sums

    def _run(self, job: Job, number: int, stop: StopFlag) -> tuple[Array, int, float]:
        """The weight that fails in each way, the number of broken paths, and the early weight."""
        job = replace(job, seed=(self.setup.seed, self.stream, number, 1))
        alerts, ways = np.unique(np.floor(self.alerts / job.dt + 1e-6)), self.scores.ways
        random = np.random.default_rng([self.setup.seed, self.stream, number, 2])
        place = number * self.size
        states, odds = self.tails.widened(self.setup.initial(place, self.size), place)
        weights, before = np.maximum(odds * np.full(self.size, 1 / self.size), 1e-200), None
        squares: list[Array] = []
        failed = ways.totals(states[:0], weights[:0])
        steps, step, early = job.steps, round(self.setup.initial.time / job.dt), 0.0
        longest = min(max((steps - step) / _LEAST_STOPS, 1), _MOST_STRIDE)
        broken, stride, first = 0, min(_FIRST_STRIDE, longest), 0
        while not stop[0]:
            alert = alerts[np.searchsorted(alerts, step, side="right")]
            step += round(stride)
            if step >= alert:
                step, stride = int(alert), min(stride, _FIRST_STRIDE)
            end = job.horizon if step >= steps else step * job.dt
            paths = job.run(states, first, len(weights), stop, keep_finals=True, until=end)
            first += len(weights)
            ended = paths.ended_by(job.horizon)
            failed += ways.totals(paths.finals.compress(ended, axis=0), weights[ended])
            early += weights[paths.passage <= EARLY * job.horizon].sum()
            broken += int(paths.broken.sum())
            if step >= steps or ended.all() or stop[0]:
                break
            states, weights = paths.finals.compress(~ended, axis=0), weights[~ended]
            kinds = filter(None, self.scores(states, weights, squares))
            each = [importance(x, weights, self.depth) for x in kinds]
            logs = np.log(sum(each) / len(each))
            if before is not None:
                travel = np.abs(logs - before[~ended]).mean() + 1e-9
                stride = min(max(stride * min(max(_TRAVEL / travel, 0.5), 1.5), 1), longest)
            parents, weights = resample(logs, weights, self.size, random.uniform(1e-9, 1 - 1e-9))
            states, before = states.take(parents, axis=0), logs[parents]
        return failed, broken, early


def _sampler(request: RareRequest, setup: Setup, size: int, depth: float, stream: int) -> Sampler:
    timeline = request.timeline
    changes = np.diff(timeline.variation(timeline.edges) // _LOAD_CHANGE) > 0
    alerts = np.concatenate([timeline.breaks, timeline.edges[1:][changes], [np.inf]])
    request.warn_if_long(setup)
    setup, tails = request.with_tails(setup)
    pairs = () if stream == PILOT_STREAM else setup.pairs
    return Sampler(
        method="subset",
        work=_Ensembles(setup, tails, Scores.of(request), size, depth, stream, alerts, pairs),
        dt=setup.job.dt,
        least=_LEAST_ENSEMBLES,
        budget=int(_affordable_paths(setup) / size),
        block_sizes=(1, 4),
        samples_per_draw=size,
        least_effective=_LEAST_ENSEMBLES / 2,
        settings={"ensemble": size},
    )


def _affordable_paths(setup: Setup) -> float:
    """The larger the model, the less its stops cost beside its steps."""
    return _BUDGET * min(setup.job.step_cost, _MOST_SAVING) / path_cost(setup)


def _ensemble_size(request: RareRequest) -> int:
    affordable = _affordable_paths(request.pilot) / (4 * _LEAST_ENSEMBLES)
    needed = max(_ENSEMBLE * (_FULL_COV / (request.cov or _FULL_COV)) ** 2, 2 * _SMALLEST_ENSEMBLE)
    return int(np.clip(min(affordable, needed), _SMALLEST_ENSEMBLE, _ENSEMBLE))


def pilot_ensembles(request: RareRequest) -> Sums:
    """A first look at the probability. It has no hits if failure is out of reach."""
    size = _ensemble_size(request)
    for depth in _PILOT_DEPTHS:
        sampler = _sampler(request, request.pilot, size, depth, PILOT_STREAM)
        rough = draw(request, sampler, _PILOT_ENSEMBLES)
        if rough.mean > depth / _DEPTH_BELOW_ANSWER**2:
            break
    return rough


def ensembles_by_way(
    request: RareRequest, rough: float, count: int
) -> Generator[Array, None, None]:
    """For each of a few independent ensembles, its estimate for each way to fail."""
    size, depth = _ensemble_size(request), rough * _DEPTH_BELOW_ANSWER
    work = _sampler(request, request.pilot, size, depth, PILOT_STREAM).work
    blocks = [Block(number, 1) for number in range(count)]
    for sums in ordered_map(work, blocks, request.threads, request.executor):
        yield np.asarray(sums.by_way)


def subset(request: RareRequest, rough: float) -> Sampler | None:
    """Splitting, as deep as the `rough` probability needs. None if the pilot saw no failure."""
    size = _ensemble_size(request)
    if request.samples is not None:
        size = min(size, max(request.samples // _LEAST_ENSEMBLES, 32))
        if request.samples < 2 * size:
            raise Unfit(f'method="subset" needs samples of at least {2 * size}.')
    if not rough:
        return None
    depth = rough * _DEPTH_BELOW_ANSWER
    return _sampler(request, request.setup(rough), size, depth, _STREAM)
