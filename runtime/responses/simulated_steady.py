"""The steady responses of any system, from paths: time averages, and Welch's spectrum (1967)."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ..module.outputs import outputs_of
from ..module.system import System
from ..process.starts import Steady
from ..simulation.job import Job
from ..simulation.setup import Setup, set_up
from ..support import Array, Notes
from ..support.parallel import StopFlag
from .path_moments import LEVELS, MOST_VALUES, PathMoments, pilot, summed_up, upcrossings
from .records import record_length
from .sampling import BLOCK, Workers, averaged
from .statistics import Statistics

_PILOT_BLOCKS = 4
_SEGMENTS = 4  # of a path
_MEMORIES = 32  # the length of a path
_SURE_TREND = 4.5  # standard errors, which chance gives once in 1e5
_LONGER_LEAD, _TRIES = 4, 3


@dataclass(frozen=True)
class _OverTime(PathMoments):
    """It adds the change of both moments from a path's first half to its second. The other sums are
    the periodogram."""

    segment: float  # its length in time
    lines: int  # of the spectrum

    def __call__(self, job: Job, starts: Array, first: int, stop: StopFlag) -> tuple[Array, Array]:
        columns, rows = outputs_of(job.system).columns, round(self.segment / job.dt)
        sums, power = np.zeros((7, BLOCK, len(columns))), np.zeros((self.lines, len(columns)))
        window, spectra, done = np.hanning(rows)[:, None], 0, 0
        for trace in job.segments(starts, first, BLOCK, stop, columns, rows):
            trace -= self.centre
            length = trace.shape[1]
            halves = 2 * np.sign(done + np.arange(length) - (job.steps - 1) / 2)
            for power_of, values in enumerate((trace, trace**2)):
                sums[[power_of, 5 + power_of]] += (np.array([halves**0, halves]) @ values).swapaxes(
                    0, 1
                )
            for place, level in enumerate(LEVELS, 2):
                crossings = upcrossings(trace, level * self.deviation).sum(axis=1)
                sums[place] += crossings * length / max(length - 1, 1) / job.dt
            if length == rows and not job.merged:
                lines = np.fft.rfft(trace * window, axis=1)[:, : self.lines]
                power += (np.abs(lines) ** 2).sum(axis=0) * job.dt / (np.pi * (window**2).sum())
                spectra += 1
            done += length
        return np.hstack([*sums]) / job.steps, power / max(spectra, 1)


def simulated_steady(
    system: System, start: Steady, cov: float, seed: int, workers: Workers, notes: Notes
) -> Statistics:
    """A trend along the records shows that the lead-in was too short, and it is made longer."""
    horizon = record_length(system, start, _MEMORIES)
    columns = outputs_of(system).columns
    job = (setup := set_up(system, horizon, start=start, seed=seed)).job
    rows = 2 ** int(np.log2(min(job.steps / _SEGMENTS, max(MOST_VALUES / (4 * len(columns)), 64))))

    def moments(job: Job, starts: Array, first: int, stop: StopFlag) -> Array:
        traces = job.segments(starts, first, BLOCK, stop, columns, rows)
        return np.mean([(x.mean(axis=(0, 1)), x.var(axis=(0, 1))) for x in traces], axis=0)

    centre, variance = pilot(setup, _PILOT_BLOCKS, BLOCK, moments)
    statistic = _OverTime(centre, np.sqrt(variance), cov, BLOCK, rows * job.dt, rows // 2)

    def prepare(begin: Steady, factor: int) -> tuple[Setup, _OverTime]:
        return set_up(system, horizon, start=begin, seed=seed, refinement=factor), statistic

    for _ in range(_TRIES):
        found = averaged(partial(prepare, start), workers)
        trends, errors = (x.reshape(7, -1)[5:] for x in (np.abs(found.means), found.errors))
        small = statistic.allowed(found.means).reshape(7, -1)[:2] / 2
        trends *= trends > np.maximum(_SURE_TREND * errors, small)
        if not trends.any() or start.doubt or start.gaussian:
            break
        start = replace(start, lead=_LONGER_LEAD * max(start.lead, horizon))
    else:
        notes.warn(
            "The responses still drift along the records, so the steady state has not been "
            "reached. The error includes that drift, and more may be to come."
        )
    found.warn(notes)
    statistics = summed_up(found, trends, 0.0)
    frequencies = 2 * np.pi * np.arange(statistic.lines) / statistic.segment
    return statistics._replace(frequencies=frequencies, psd=found.others)
