"""Says so, before it starts, if a run looks like taking over ten minutes.

The forecast comes from the clock, so it is a warning alone and never a note of the result.
"""

from time import monotonic, thread_time
from typing import Any

import numpy as np

from ..module.layout import TIME
from ..support import announce
from ..support.parallel import worker_count
from .setup import Setup

_LONG_SECONDS = 600.0
_WORK_PER_SECOND = 3e8  # steps of one oscillator, as a guess at whether a trial is worth its time
_TRIAL_SECONDS = 0.05
_SETTLED_SECONDS = 2.0  # after which the pace of a run is known
_FEWEST_PATHS = 32
_MOST_PATHS = 2**15
_BANDED_COST = 8  # beyond it, the products with full matrices make a step dearer than it counts


class Forecast:
    """Warns at most once of a run that decides its own length as it goes."""

    def __init__(self, remedy: str = "Allow fewer samples, or a larger cov") -> None:
        self._remedy, self._warned, self._began = remedy, False, 0.0

    def before(self, setup: Setup, paths: float, threads: Any, executor: Any) -> None:
        """From the paths that it needs at the least."""
        self._warned = self._warned or warn_if_long(setup, paths, threads, executor)

    def during(self, done: float, total: float) -> None:
        """From its pace since `done` was last zero."""
        if not done:
            self._began = monotonic()
            return
        spent = monotonic() - self._began
        if not self._warned and spent > _SETTLED_SECONDS and spent * total > _LONG_SECONDS * done:
            self._warned = True
            announce(
                f"This run may take {_in_words(spent * total / done)} at its present pace. Ctrl-C "
                f"stops it. {self._remedy}."
            )


def warn_if_long(setup: Setup, paths: float, threads: Any, executor: Any) -> bool:
    """Times the start of a few paths, and scales that to all of them. True if it warns."""
    job, workers = setup.job, worker_count(threads, executor)
    step_work = job.step_cost * max(job.step_cost / _BANDED_COST, 1)
    steps = (job.horizon - setup.initial.time) / job.dt
    workers = int(min(workers, np.ceil(paths / _FEWEST_PATHS)))
    if paths * steps * step_work / _WORK_PER_SECOND < workers * _LONG_SECONDS / 10:
        return False
    trial_steps = _TRIAL_SECONDS * _WORK_PER_SECOND / (_FEWEST_PATHS * step_work)
    seconds = _seconds_per_path(setup, min(np.ceil(trial_steps) * job.dt, job.horizon))
    if (total := seconds * paths / workers) > _LONG_SECONDS:
        remedy = "Ask for fewer paths or a shorter time"
        if job.system.has_state and job.system.layout.masses > 2:
            remedy += ", or drop a structure's fastest modes with modes="
        announce(
            f"This run may take {_in_words(total)}: {paths:.3g} paths of up to {steps:.2g} steps "
            f"of {job.dt:.2g}. Ctrl-C stops it. {remedy}."
        )
    return total > _LONG_SECONDS


def _seconds_per_path(setup: Setup, until: float) -> float:
    job, count = setup.job, _FEWEST_PATHS
    while True:
        starts = setup.initial(0, count).copy()
        starts[:, TIME] = 0  # the way into a steady state is counted below, and not run
        began = thread_time()
        passage = job.run(starts, 0, count, until=until).passage
        spent = thread_time() - began
        if spent > _TRIAL_SECONDS / 4 or count >= _MOST_PATHS:
            break
        count *= 4
    # Paths are taken to go on failing at the rate that the trial has seen.
    lived, failed = np.clip(passage, job.dt, max(until, job.dt)).sum(), (passage <= until).sum()
    life = lived / failed * -np.expm1(-job.horizon * failed / lived) if failed else job.horizon
    life = lived / count if until >= job.horizon else life
    return float(spent / lived * (life - setup.initial.time))


def _in_words(seconds: float) -> str:
    for unit, length in (("days", 86400), ("hours", 3600)):
        if seconds >= 2 * length:
            return f"{seconds / length:.0f} {unit}"
    return f"{seconds / 60:.0f} minutes"
