"""The responses of any system at given times, as averages over paths."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from ..module.outputs import outputs_of
from ..module.system import System
from ..process.starts import Steady
from ..simulation.amplitude import slowest_period
from ..simulation.job import Job
from ..simulation.setup import Setup, set_up
from ..support import Array, Notes
from ..support.parallel import StopFlag
from .path_moments import (
    LEVELS,
    MOST_VALUES,
    PathMoments,
    pilot,
    rough_outputs,
    summed_up,
    upcrossings,
)
from .sampling import BLOCK, Workers, averaged
from .statistics import Statistics

_PILOT_PATHS, _PILOT_BLOCKS = 256, 8  # at least
_NEAR_MEAN = 0.2  # deviations, within which the density at the mean is counted
_DOUBTFUL_DRIFT = 0.5  # the share of a correction by that density that counts as error
_TRACE_COST = 32  # of a recorded value, beside a step that is not recorded
_BLOCK_VALUES = 2**16  # a block with fewer costs more in Python than in the kernel
_TRACE_STREAM = 2**42  # added to a path's number for each stretch, which gives it fresh noise
_SHORTEST_GAP = 64  # steps between two windows that are worth leaving untraced
_RATE_COV = 0.03
_FEWEST_CROSSINGS = 0.05  # for each path, in a window: a rarer crossing is known less well
# Crossings are counted to each side of a time, within these shares of it and of an output's period.
_WINDOW_OF_TIME, _WINDOW_OF_PERIOD = 1 / 4, 1 / 16
_EARLIEST_STEP = 16  # an earlier time gets a run of its own, with a shorter step


def simulated_at_times(
    system: System, times: Array, start: Any, cov: float, seed: int, workers: Workers, notes: Notes
) -> Statistics:
    """Each run ends after one of the times, and serves the earlier ones that its step resolves."""
    left, places = np.unique(times, return_inverse=True)
    found: list[Statistics] = []
    while left.size:
        run = _Stretches(system, left, start, seed)
        found.append(run.statistics(cov, workers, notes))
        left = left[: -len(run.times)]
    fields = zip(*(x[:5] for x in found[::-1]), strict=True)
    mean, std, error, rate, rate_error = (np.vstack(x)[places] for x in fields)
    return Statistics(mean, std, error, rate, rate_error, settings=found[0].settings)


@dataclass(frozen=True)
class _AtTimes(PathMoments):
    """A rate is extrapolated from a window around its time and one twice as wide, and the sizes
    of its two corrections are added to the values.

    `centre`, `deviation`, `density` and `windows` have a row for each of the `times`.
    """

    times: Array
    windows: Array  # their half-widths
    density: Array  # of an output over its deviation, at its mean
    rough: Array
    spans: Array  # the first and the last time of each stretch that is traced
    grid: Array
    curves: Array  # the pilot's mean and deviation on that grid

    @property
    def swing(self) -> Array:
        return np.resize(np.ptp(self.curves[0], axis=0), self.centre.size)

    def traced(self, job: Job) -> float:
        return float(np.diff(self.spans).sum())

    def wanted(self, means: Array) -> Array:
        wanted = self.allowed(means).reshape(-1, *self.centre.shape)
        rates = np.maximum(means.reshape(wanted.shape)[3], _FEWEST_CROSSINGS / (2 * self.windows))
        wanted[3] = np.where(self.rough, np.inf, _RATE_COV * rates)
        return wanted.ravel()

    def __call__(self, job: Job, starts: Array, first: int, stop: StopFlag) -> tuple[Array, Array]:
        grid, trace = _trace(job, starts, first, stop, self.block, self.spans)
        mean, deviation = _at(self.grid, self.curves, grid[:, None])
        trace -= mean
        values = _at(grid, trace, self.times[:, None])
        ends = self.times[:, None] + np.array([-1, -2, 1, 2])[:, None, None] * self.windows
        ends = np.clip(ends, grid[0], grid[-1])

        def rates_of(sums: Array) -> Array:
            """In the near and in the wide window."""
            at_ends = _at(grid, sums, ends)
            return np.swapaxes((at_ends[:, 2:] - at_ends[:, :2]) / (ends[2:] - ends[:2]), 0, 1)

        # The true mean moves against the pilot's, and half of that flux would count as crossings.
        scaled = np.divide(trace, deviation, out=0 * trace, where=deviation > 1e-12 * np.abs(mean))
        drifts, rates = self.density / 2 * rates_of(scaled), []
        for level in LEVELS:
            counts = np.zeros(trace.shape)
            np.cumsum(upcrossings(trace, level * deviation), axis=1, out=counts[:, 1:])
            near, wide = rates_of(counts) - drifts
            rates.append((near, (near - wide) / 3))
        parts = [values, values**2, *(near + change for near, change in rates)]
        parts += [rates[1][1], _DOUBTFUL_DRIFT * drifts[0]]
        return np.hstack([x.reshape(self.block, -1) for x in parts]), np.zeros(1)


class _Stretches:
    """Paths that are traced around the last of the `times`."""

    def __init__(self, system: System, times: Array, start: Any, seed: int) -> None:
        self._system, self._steady = system, isinstance(start, Steady)
        # A rate swings with each oscillation, however slowly something else relaxes.
        self._reach = 2 * _WINDOW_OF_PERIOD * slowest_period(system, oscillating=True)
        if times[-1] and not self._steady:
            self._reach = min(self._reach, 2 * _WINDOW_OF_TIME * times[-1])
        self._set_up = partial(set_up, system, times[-1] + self._reach, start=start, seed=seed)
        job = (setup := self._set_up()).job
        outputs, double = len(outputs_of(system).columns), 2 * job.dt
        lows = np.maximum(double * np.floor((times - self._reach) / double), 0)
        highs = np.minimum(double * np.ceil((times + self._reach) / double), job.horizon)
        apart = np.append(lows[1:] - highs[:-1] > _SHORTEST_GAP * job.dt, True)
        highs[~apart] = lows[1:][~apart[:-1]]
        served = np.cumsum((highs - lows)[::-1])[::-1] <= job.dt * MOST_VALUES / outputs
        if not self._steady:
            served &= (times >= _EARLIEST_STEP * job.dt) | (times == 0)
        first = len(times) - max(np.logical_and.accumulate(served[::-1]).sum(), 1)
        self.times, apart = times[first:], apart[first:]
        self._spans = np.column_stack([lows[first:][np.roll(apart, 1)], highs[first:][apart]])
        work = np.diff(self._spans).sum() * outputs
        work += (job.horizon - setup.initial.time) * job.step_cost / _TRACE_COST
        most = _BLOCK_VALUES / BLOCK * job.dt / work
        self._block = BLOCK * int(np.clip(most, 1, _PILOT_PATHS / BLOCK))

    def statistics(self, cov: float, workers: Workers, notes: Notes) -> Statistics:
        found = averaged(partial(self._prepared, cov), workers)
        found.warn(notes)
        return summed_up(found, 0.0, np.hypot(*found.means.reshape(7, len(self.times), -1)[5:]))

    def _prepared(self, cov: float, factor: int) -> tuple[Setup, _AtTimes]:
        """Each step has a pilot of its own, since its bias may exceed a small deviation."""
        setup, times = self._set_up(refinement=factor), self.times[:, None]
        job, blocks = setup.job, max(_PILOT_PATHS // self._block, _PILOT_BLOCKS)
        grid = job.dt * np.concatenate([np.arange(x, y + 1) for x, y in _steps(job, self._spans)])
        mean, variance, near_mean, rates = pilot(setup, blocks, self._block, self._curves)
        curves = np.array([mean, np.sqrt(variance)])
        centre, deviation, share = _at(grid, np.array([*curves, near_mean]), times)
        windows = np.minimum(_WINDOW_OF_PERIOD / (rates[0] + 1e-300), self._reach / 2) + 0 * times
        if not self._steady:
            windows = np.minimum(windows, _WINDOW_OF_TIME * times)
        return setup, _AtTimes(
            centre,
            deviation,
            cov,
            self._block,
            times=self.times,
            windows=np.maximum(windows, job.dt),
            density=share,
            rough=rough_outputs(self._system, job.horizon),
            spans=self._spans,
            grid=grid,
            curves=curves,
        )

    def _curves(self, job: Job, starts: Array, first: int, stop: StopFlag) -> Array:
        """A block's mean and variance, its density at the mean, and its crossing rate."""
        trace = _trace(job, starts, first, stop, self._block, self._spans)[1]
        mean, variance = trace.mean(axis=0), trace.var(axis=0, ddof=1)
        near_mean = ((trace - mean) ** 2 < _NEAR_MEAN**2 * variance).mean(axis=0) / (2 * _NEAR_MEAN)
        rates = upcrossings(trace, mean).mean(axis=(0, 1)) / job.dt
        return np.array([mean, variance, near_mean, rates + 0 * mean])


def _at(grid: Array, values: Array, times: Array) -> Array:
    """Linear interpolation along the last axis but one. Each column may have its own `times`."""
    places = np.interp(times, grid, np.arange(len(grid)))
    before, columns = np.minimum(places.astype(int), len(grid) - 2), np.arange(values.shape[-1])
    share = places - before
    return (1 - share) * values[..., before, columns] + share * values[..., before + 1, columns]


def _steps(job: Job, spans: Array) -> list[list[int]]:
    """The first and the last step of each span."""
    return np.ceil(spans / job.dt - 1e-6).astype(int).tolist()


def _trace(
    job: Job, starts: Array, first: int, stop: StopFlag, count: int, spans: Array
) -> tuple[Array, Array]:
    """The times of the steps within the `spans`, and the outputs at them."""
    outputs, job = outputs_of(job.system), job.unwatched
    rows, done, steps, parts = job.at_time_zero(starts, first, count, stop), 0, [], []
    for number, (low, high) in enumerate(_steps(job, spans)):
        own = first + 2 * number * _TRACE_STREAM
        if low > done:
            rows = job.run(rows, own, count, stop, True, until=low * job.dt).finals
        paths = job.run(
            rows, own + _TRACE_STREAM, count, stop, True, high - low, high * job.dt, outputs.columns
        )
        parts += [outputs.on_rows(rows)[:, None] + 0 * paths.trace[:, :1], paths.trace]
        rows, done = paths.finals, high
        steps.append(np.arange(low, high + 1))
    return job.dt * np.concatenate(steps), np.concatenate(parts, axis=1)
