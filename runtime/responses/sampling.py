"""Averages a statistic of whole paths until it is known well enough, at a step that is measured."""

from collections.abc import Callable
from contextlib import closing
from dataclasses import dataclass
from itertools import count
from typing import Any, Protocol

import numpy as np

from ..simulation.job import Job
from ..simulation.setup import Setup
from ..simulation.step_bias import Differences, refinement
from ..support import Array, MissedTolerance, Notes, SolveError, progress
from ..support.parallel import StopFlag, ordered_map

BLOCK = 16  # paths
_FEWEST_BLOCKS = 8
_BUDGET = 1e9  # steps of one oscillator
_MOST_REFINEMENT = 16
_SURE = 3.0  # standard errors
_PAIRED = 4  # every so many blocks also run with the other step


class Statistic(Protocol):
    """What is measured on each path."""

    def __call__(self, job: Job, starts: Array, first: int, stop: StopFlag) -> tuple[Array, Array]:
        """For a block: a row of values for each path, and sums that need no error."""

    def allowed(self, means: Array) -> Array:
        """The standard error that each value may have; inf if it does not count."""


@dataclass(frozen=True)
class PathMeans:
    setup: Setup
    paths: int
    means: Array
    errors: Array
    step_errors: Array
    others: Array  # the means of what needs no error


@dataclass(frozen=True)
class _Blocks:
    setup: Setup
    statistic: Statistic

    def __call__(self, number: int, stop: StopFlag) -> tuple[Array, Array, Differences]:
        first, pair = number * BLOCK, self.setup.pair
        starts = self.setup.initial(first, BLOCK)
        values, others = self.statistic(self.setup.job, starts, first, stop)
        if number % _PAIRED or stop[0]:
            return values, others, Differences()
        changes = self.statistic(pair.coarse, starts, first, stop)[0] - values
        sums = changes.sum(axis=0), (changes**2).sum(axis=0)
        return values, others, pair.differences(BLOCK, *sums, np.array(np.inf))


def averaged(
    set_up: Callable[[int], Setup], statistic: Statistic, workers: tuple[Any, Any], notes: Notes
) -> PathMeans:
    """`set_up` takes the factor by which the first guess at the step is divided."""
    factor = 1
    while True:
        found, excess, enough = _at_one_step(set_up(factor), statistic, workers)
        if excess <= 1 or factor >= _MOST_REFINEMENT:
            break
        factor *= refinement(excess)
    if not np.isfinite(found.means).all():
        raise SolveError("Paths turned to NaN or overflowed. Check that the motion stays bounded.")
    if excess > 1:
        notes.warn(
            MissedTolerance(
                "The answer still changes with the time step, and its error includes the last "
                "change. A rough response, such as a velocity under white noise, does that."
            )
        )
    elif not enough:
        notes.warn(
            MissedTolerance(
                f"The budget ended after {found.paths} paths, before the relative error of the "
                "response fell to cov."
            )
        )
    return found


def _at_one_step(
    setup: Setup, statistic: Statistic, workers: tuple[Any, Any]
) -> tuple[PathMeans, float, bool]:
    job = setup.job
    cost = BLOCK * job.step_cost * (job.horizon - setup.initial.time) / job.dt
    most = max(int(_BUDGET / cost), _FEWEST_BLOCKS)
    total = squares = others = centre = np.zeros(1)
    step = Differences()
    blocks: Any = ordered_map(_Blocks(setup, statistic), range(most), *workers)
    with closing(blocks), np.errstate(all="ignore"):
        for done, (values, sums, differences) in zip(count(1), blocks):
            centre = values[0] if done == 1 else centre  # so that the squares do not cancel
            total, squares = (
                total + (values - centre).sum(axis=0),
                squares + ((values - centre) ** 2).sum(axis=0),
            )
            others, step, paths = others + sums, step + differences, done * BLOCK
            means = centre + total / paths
            errors = np.sqrt(np.maximum(squares - total**2 / paths, 0) / paths / (paths - 1))
            allowed = statistic.allowed(means)
            enough, excess = (
                bool((errors <= allowed).all()),
                _excess(step, np.maximum(allowed, errors)),
            )
            progress.report("Simulating", done, None)
            if not np.isfinite(means).all() or np.isnan(excess):
                excess = np.inf
                break
            if done >= _FEWEST_BLOCKS and (enough or excess > 1):
                break
    return (
        PathMeans(setup, paths, means, errors, step.size + 0 * means, others / paths),
        excess,
        enough,
    )


def _excess(step: Differences, errors: Array) -> float:
    """Chaotic paths part at once, and then leave much noise in each of many differences."""
    return float(np.max(step.size / errors * (step.size > _SURE * step.noise)))
