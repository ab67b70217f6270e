"""Averages a statistic of whole paths until it is known well enough, at a step that is measured."""

from collections.abc import Callable
from contextlib import closing
from dataclasses import dataclass
from functools import partial
from itertools import count
from typing import Any, Protocol

import numpy as np

from ..simulation.job import Job
from ..simulation.setup import Setup
from ..simulation.step_bias import Differences, StepBias, refinement
from ..support import Array, MissedTolerance, Notes, SolveError, progress
from ..support.parallel import StopFlag, ordered_map

Workers = tuple[Any, Any]  # threads and executor
BLOCK = 16  # paths, at the least
_FEWEST_BLOCKS = 8
_BUDGET = 1e9  # steps of one oscillator
_LITTLE_WORK = 2e7
_MOST_REFINEMENT = 16
_SURE = 3.0  # standard errors
_UNTRACED = 1 / 8  # the cost of a step, beside one that is recorded


class Statistic(Protocol):
    """What is measured on each path."""

    @property
    def block(self) -> int:
        """The paths that are run at once."""

    def __call__(self, job: Job, starts: Array, first: int, stop: StopFlag) -> tuple[Array, Array]:
        """For a block: a row of values for each path, and sums that need no error."""

    def traced(self, job: Job) -> float:
        """The time for which a path is recorded."""

    def allowed(self, means: Array) -> Array:
        """The standard error and the step's bias that each value may have; inf if it does not
        count."""

    def wanted(self, means: Array) -> Array:
        """Likewise, and perhaps for more values: the standard errors that are worth a little
        work."""


@dataclass(frozen=True)
class PathMeans:
    setup: Setup
    statistic: Statistic
    paths: int
    means: Array
    errors: Array
    step_errors: Array
    others: Array  # the means of what needs no error
    excess: float  # the largest bias of the step, over what is allowed
    enough: bool  # whether the standard errors are those that are allowed

    def warn(self, notes: Notes) -> None:
        self.setup.warn_of_forces(notes, self.setup.job.dt)
        if self.excess > 1:
            notes.warn(
                MissedTolerance(
                    "The answer still changes with the time step, and its error includes the last "
                    "change. A rough response, such as a velocity under white noise, does that."
                )
            )
        elif not self.enough:
            notes.warn(
                MissedTolerance(
                    f"The budget ended after {self.paths} paths, before the relative error of the "
                    "response fell to cov."
                )
            )


@dataclass(frozen=True)
class _Blocks:
    setup: Setup
    statistic: Statistic

    def __call__(self, number: int, stop: StopFlag) -> tuple[Array, Array, StepBias]:
        block = self.statistic.block
        first, differences = number * block, []
        run = partial(
            self.statistic, starts=self.setup.initial(first, block), first=first, stop=stop
        )
        values, others = own = run(self.setup.job)
        for place, pair in enumerate(self.setup.pairs):
            if (number - place) % round(1 / pair.share) or stop[0]:
                differences.append(Differences())
                continue
            fine, coarse = pair.both(own, run)
            changes = coarse[0] - fine[0]
            sums = changes.sum(axis=0), (changes**2).sum(axis=0)
            differences.append(pair.differences(block, *sums, np.array(np.inf)))
        return values, others, StepBias(*differences)


def averaged(prepare: Callable[[int], tuple[Setup, Statistic]], workers: Workers) -> PathMeans:
    """`prepare` takes the factor by which the default step is divided."""
    factor = 1
    while True:
        found = _at_one_step(*prepare(factor), workers)
        if found.excess <= 1 or factor >= _MOST_REFINEMENT:
            break
        factor *= refinement(found.excess)
    if not np.isfinite(found.means).all():
        raise SolveError("Paths turned to NaN or overflowed. Check that the motion stays bounded.")
    return found


def _at_one_step(setup: Setup, statistic: Statistic, workers: Workers) -> PathMeans:
    job = setup.job
    traced = statistic.traced(job)
    cost = (traced + _UNTRACED * (job.horizon - setup.initial.time - traced)) / job.dt
    cost *= statistic.block * job.step_cost
    most = max(int(_BUDGET / cost), _FEWEST_BLOCKS)
    total = squares = others = centre = np.zeros(1)
    step = StepBias()
    blocks: Any = ordered_map(_Blocks(setup, statistic), range(most), *workers)
    with closing(blocks), np.errstate(all="ignore"):
        for done, (values, sums, differences) in zip(count(1), blocks):
            centre = values[0] if done == 1 else centre  # so that the squares do not cancel
            total, squares = (
                total + (values - centre).sum(axis=0),
                squares + ((values - centre) ** 2).sum(axis=0),
            )
            others, step, paths = others + sums, step + differences, done * statistic.block
            means = centre + total / paths
            errors = np.sqrt(np.maximum(squares - total**2 / paths, 0) / paths / (paths - 1))
            enough = bool((errors <= statistic.allowed(means)).all())
            content = done * cost > _LITTLE_WORK or (errors <= statistic.wanted(means)).all()
            # Chaotic paths part at once, and then leave much noise in each of many differences.
            excess = float(np.max(step.size(_SURE) / np.maximum(statistic.allowed(means), errors)))
            progress.report("Simulating", done, None)
            if not np.isfinite(means).all() or np.isnan(excess):
                excess = np.inf
                break
            if done >= _FEWEST_BLOCKS and ((enough and content) or excess > 1):
                break
    return PathMeans(
        setup,
        statistic,
        paths,
        means,
        errors,
        step.size() + 0 * means,
        others / paths,
        excess,
        enough,
    )
