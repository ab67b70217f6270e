"""Counts the failures of many paths, and measures the bias of their step on the first of them."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from ..numerics.binomial import standard_error
from ..support import Array, MissedTolerance, Notes
from ..support.parallel import StopFlag, map_chunks
from .duration import warn_if_long
from .failures import Margins
from .job import Job, Paths
from .setup import Setup
from .step_bias import Differences, StepBias, StepPair, refinement
from .tally import Tally, first_seen

_FEWEST_PAIRED = 1024  # paths, of which each pair of steps takes its share
_FIRST_PAIRS = 2048  # after which a step that is far too long is given up
_BUDGET = 2e10  # steps of one oscillator, up to which the step is refined: a minute of one core
_MOST_REFINEMENT = 1024
_EARLY_STEPS = 16
_FEWEST_FAILURES = 5


@dataclass(frozen=True)
class _Counter:
    setup: Setup
    paired: list[int]  # how many of the first paths each pair of steps runs
    times: Array
    keep: bool
    margins: Margins

    def __call__(self, first: int, count: int, stop: StopFlag) -> tuple[Tally, StepBias, Array]:
        job, starts = self.setup.job, self.setup.initial(first, count)
        barriers = len(self.margins.spans)
        paths = job.run(starts, first, count, stop, keep_finals=barriers > 1)
        ended = paths.ended_by(job.horizon)
        crossed = (
            self.margins.crossed(paths.finals[ended])
            if barriers > 1
            else np.zeros(ended.sum(), int)
        )
        tally = Tally.of(
            paths.passage[ended], int(paths.broken.sum()), self.times, crossed, barriers
        )
        differences = []
        for pair, end in zip(self.setup.pairs, self.paired, strict=True):
            if (own := min(end - first, count)) > 0:
                run = partial(Job.run, starts=starts[:own], first=first, count=own, stop=stop)
                differences.append(self._differences(pair, *pair.both(paths.head(own), run)))
        kept = paths.passage_times(job.horizon) if self.keep else np.empty(0)
        return tally, StepBias(*differences), kept

    def _differences(self, pair: StepPair, fine: Paths, coarse: Paths) -> Differences:
        def failed(passage: Array) -> Array:
            seen = first_seen(passage, self.times)
            return np.cumsum(np.bincount(seen, minlength=len(self.times) + 1))[:-1]

        own, other = failed(fine.passage), failed(coarse.passage)
        just_one = own + other - 2 * failed(np.maximum(fine.passage, coarse.passage))
        sums = pair.differences(len(fine.passage), other - own, just_one, self.times)
        return sums + pair.lives(fine, coarse)


class Run:
    """The paths of one step. Its stages are fixed, so that threads cannot change a decision."""

    def __init__(self, setup: Setup, sorted_times: Array, paths: int, keep: bool) -> None:
        self.setup, self._times, self._paths, self._keep = setup, sorted_times, paths, keep
        self._margins = Margins.of(setup.job.equations, setup.centre, setup.job.horizon)
        self.tally = Tally.of(
            np.empty(0), 0, sorted_times, np.empty(0, int), len(self._margins.spans)
        )
        self._bias = StepBias()
        self.passage_times: list[Array] = []
        self._done = 0

    @property
    def error(self) -> Array:
        """The standard error at each time, once all paths have run."""
        return standard_error(self.tally.failed * (self._paths / self._done), self._paths)

    @property
    def step_error(self) -> Array:
        return self._bias.size() + np.zeros(len(self._times))

    def count(self, may_refine: bool, threads: Any, executor: Any) -> int:
        """Runs the paths and returns 0; or gives up, and returns by how much to divide the step."""
        paths = self._paths
        warn_if_long(self.setup, paths, threads, executor)
        ends = [min(int(max(paths, _FEWEST_PAIRED) * x.share), paths) for x in self.setup.pairs]
        counter, paired = (
            _Counter(self.setup, ends, self._times, self._keep, self._margins),
            ends[0],
        )
        for end in sorted({min(_FIRST_PAIRS, paired), paired, paths}):
            for tally, bias, kept in map_chunks(counter, paths, threads, self._done, executor, end):
                self.tally += tally
                self._bias += bias
                self.passage_times.append(kept)
            self._done = end
            excess = self._bias.excess(self.error, sure=end < paired)
            excess = max(excess, self._shortfall_of_steps())
            if may_refine and excess > 1 and self._affordable(refinement(excess)):
                return refinement(excess)
        return 0

    def _shortfall_of_steps(self) -> float:
        """Within a few steps of a `Diffusion` no order holds, and two steps can agree by chance.

        So the first time by which paths have failed must lie several steps from the start.
        """
        job, failed = self.setup.job, self.tally.failed - self.tally.at_once
        times = self._times[(failed >= _FEWEST_FAILURES) & (self._times > 0)]
        if job.system.has_state or not times.size or self.setup.refinement >= _EARLY_STEPS:
            return 0.0
        return float(_EARLY_STEPS * job.dt / times[0])

    def _affordable(self, factor: int) -> bool:
        job, lived = self.setup.job, self._bias.main.life / self._bias.main.count
        cost = factor * self._paths * lived / job.dt * job.step_cost
        return cost <= _BUDGET and factor * self.setup.refinement <= _MOST_REFINEMENT

    def warn_of_bias(self, notes: Notes) -> None:
        if self._bias.excess(self.error, sure=True) <= 1:
            return
        worst = int(np.argmax(self.step_error / self.error))
        size, error = self.step_error[worst], self.error[worst]
        effect = "changes the times of failure by over a tenth"
        if size > error:
            effect = (
                f"biases the failure probability at t = {self._times[worst]:g} by about "
                f"{size:.2g}, which is more than its standard error of {error:.2g}"
            )
        notes.warn(MissedTolerance(f"The step dt={self.setup.job.dt:.3g} {effect}. Lower dt."))
