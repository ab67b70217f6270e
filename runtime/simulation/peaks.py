"""The extreme value that each limited response reaches, on paths that no barrier stops."""

from dataclasses import dataclass

import numpy as np

from ..numerics.rice import SIEGMUND
from ..support import Array
from ..support.parallel import StopFlag
from .setup import Setup

_MOST_VALUES = 2**21  # of a trace
_FEWEST_PATHS = 8


@dataclass(frozen=True)
class Peaks:
    """Between steps, a smooth response follows a parabola. A rough one reaches further than its
    samples by Siegmund's mean overshoot."""

    setup: Setup

    def __call__(self, first: int, count: int, stop: StopFlag) -> Array:
        job = self.setup.job
        each = 2 * len(job.equations.info.rough) * max(job.steps, 1)
        batch = max(_MOST_VALUES // each, _FEWEST_PATHS)
        firsts = range(first, first + count, batch)
        return np.vstack([self._batch(x, min(batch, first + count - x), stop) for x in firsts])

    def _batch(self, first: int, count: int, stop: StopFlag) -> Array:
        job = self.setup.job
        system, rough = job.system, np.array(job.equations.info.rough)
        signs = np.array([-1.0 if lower else 1.0 for _, lower, _ in system.manifest.barriers])
        starts = job.at_time_zero(self.setup.initial(first, count), first, count, stop)
        at_start = signs * system.limits(np.zeros(1)) - job.equations.margins.on_rows(starts)
        highest = at_start + np.zeros((count, 1))
        columns = range(starts.shape[1], starts.shape[1] + 2 * len(rough))
        rows, done = max(_MOST_VALUES // (count * len(columns)), 3), 0
        for trace in job.segments(starts, first, count, stop, columns, rows):
            times = job.dt * (done + 1 + np.arange(trace.shape[1]))
            margins, variances = np.split(trace, 2, axis=-1)
            values, done = signs * system.limits(times) - margins, done + len(times)
            top = values.argmax(axis=1)[:, None]
            before, at, after = (
                np.take_along_axis(values, np.clip(top + k, 0, len(times) - 1), 1)[:, 0]
                for k in (-1, 0, 1)
            )
            inner = (top[:, 0] > 0) & (top[:, 0] < len(times) - 1)
            smooth = inner * (after - before) ** 2 / (8 * (2 * at - before - after) + 1e-300)
            variance = np.take_along_axis(variances, top, 1)[:, 0] * rough
            missed = np.where(variance > 0, SIEGMUND * np.sqrt(variance * job.dt), smooth)
            highest = np.maximum(highest, at + missed)
        return signs * highest
