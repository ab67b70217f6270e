"""The responses of any system, from paths: time averages and Welch's spectrum (1967) in the steady
state, and ensemble averages at given times."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..loads.filters import output_misfit
from ..mechanics.auxiliary import extended_scales
from ..mechanics.barriers import typical_energy
from ..mechanics.energy_surface import state_scales
from ..module.outputs import outputs_of
from ..module.system import System
from ..numerics.linear import jacobian
from ..simulation.duration import warn_if_long
from ..simulation.job import Job
from ..simulation.setup import Setup
from ..support import Array, Notes, SolveError
from ..support.parallel import StopFlag
from .sampling import BLOCK, PathMeans, averaged
from .statistics import Statistics

_PILOT_BLOCKS = 4
_PILOT_FIRST = 2**40  # a pilot's paths are its own
_SEGMENTS = 4  # of a steady path
_MOST_VALUES = 2**19  # of a path's trace at once
_WINDOW = 0.02  # of the horizon, to each side of a time, in which crossings are counted
SetUp = Callable[[int], Setup]


@dataclass(frozen=True)
class _Moments:
    """The values are the means of each output less a pilot's mean, then those of its square."""

    centre: Array
    cov: float

    def allowed(self, means: Array) -> Array:
        variances = np.split(means, 2)[1]
        return self.cov * np.append(2 * np.sqrt(variances), 2 * variances) + 1e-300


@dataclass(frozen=True)
class _OverTime(_Moments):
    """The other sums are the crossings per unit of time, and then the periodogram."""

    segment: float  # its length in time
    lines: int  # of the spectrum

    def __call__(self, job: Job, starts: Array, first: int, stop: StopFlag) -> tuple[Array, Array]:
        columns, rows = outputs_of(job.system).columns, round(self.segment / job.dt)
        sums, others = np.zeros((2, BLOCK, len(columns))), np.zeros((1 + self.lines, len(columns)))
        window, spectra = np.hanning(rows)[:, None], 0
        for trace in job.segments(starts, first, BLOCK, stop, columns, rows):
            trace -= self.centre
            sums += trace.sum(axis=1), (trace**2).sum(axis=1)
            others[0] += _upcrossings(trace).sum(axis=(0, 1)) / (job.horizon * (1 - 1 / rows))
            if trace.shape[1] == rows and not job.merged:
                power = (np.abs(np.fft.rfft(trace * window, axis=1)[:, : self.lines]) ** 2).sum(
                    axis=0
                )
                others[1:], spectra = (
                    others[1:] + power * job.dt / (np.pi * (window**2).sum()),
                    spectra + 1,
                )
        others[1:] /= max(spectra, 1)
        return np.hstack([*sums]) / job.steps, others


@dataclass(frozen=True)
class _AtTimes(_Moments):
    """`centre` has a row for each of the `grid`'s times. The other sums are the crossing rates."""

    grid: Array
    times: Array

    def __call__(self, job: Job, starts: Array, first: int, stop: StopFlag) -> tuple[Array, Array]:
        grid = job.dt * np.arange(job.steps + 1)
        trace = _whole_trace(job, starts, first, stop) - _at(self.grid, self.centre, grid)
        values = _at(grid, trace, self.times).reshape(BLOCK, -1)
        counts = np.cumsum(np.pad(_upcrossings(trace).sum(axis=0), ((1, 0), (0, 0))), axis=0)
        low, high = (
            np.clip(self.times + way * _WINDOW * job.horizon, 0, job.horizon) for way in (-1, 1)
        )
        rates = (_at(grid, counts, high) - _at(grid, counts, low)) / (high - low)[:, None]
        return np.hstack([values, values**2]), rates


def _at(grid: Array, values: Array, times: Array) -> Array:
    """Linear interpolation along the last axis but one."""
    places = np.clip(times / grid[1], 0, len(grid) - 1)
    before = np.minimum(places.astype(int), len(grid) - 2)
    share = (places - before)[:, None]
    return (1 - share) * values[..., before, :] + share * values[..., before + 1, :]


def _upcrossings(trace: Array) -> Array:
    return (trace[:, :-1] < 0) & (trace[:, 1:] >= 0)


def _whole_trace(job: Job, starts: Array, first: int, stop: StopFlag) -> Array:
    outputs = outputs_of(job.system)
    if job.steps * len(outputs.columns) > 4 * _MOST_VALUES:
        raise SolveError(
            f"{job.steps} steps of {len(outputs.columns)} outputs are too many. Ask for earlier "
            "times, or for the steady state."
        )
    starts = job.at_time_zero(starts, first, BLOCK, stop)
    trace = job.unwatched.run(
        starts, first, BLOCK, stop, trace_rows=job.steps, columns=outputs.columns
    ).trace
    return np.concatenate([outputs.on_rows(starts)[:, None] + 0 * trace[:, :1], trace], axis=1)


def _pilot(setup: Setup, mean_of: Callable[[Job, Array, int, StopFlag], Array]) -> Array:
    unwatched = replace(setup, job=setup.job.unwatched)
    warn_if_long(unwatched, 2 * BLOCK * _PILOT_BLOCKS, 1, None)  # and as many again, at the least
    firsts, stop = _PILOT_FIRST + BLOCK * np.arange(_PILOT_BLOCKS), np.zeros(1, np.intc)
    return np.mean(
        [mean_of(setup.job, setup.initial(x, BLOCK), x, stop) for x in firsts.tolist()], axis=0
    )


def record_length(lead: float) -> float:
    """Of a steady path."""
    return _SEGMENTS * lead


def steady(set_up: SetUp, cov: float, workers: tuple[Any, Any], notes: Notes) -> Statistics:
    setup = set_up(1)
    job, columns = setup.job, outputs_of(setup.job.system).columns
    rows = 2 ** int(np.log2(min(job.steps / _SEGMENTS, max(_MOST_VALUES / (4 * len(columns)), 64))))

    def mean_of(job: Job, starts: Array, first: int, stop: StopFlag) -> Array:
        traces = job.segments(starts, first, BLOCK, stop, columns, rows)
        return np.sum([x.sum(axis=(0, 1)) for x in traces], axis=0) / (BLOCK * job.steps)

    statistic = _OverTime(_pilot(setup, mean_of), cov, rows * job.dt, rows // 2)
    found = averaged(set_up, statistic, workers, notes)
    frequencies = 2 * np.pi * np.arange(statistic.lines) / statistic.segment
    statistics = _summed_up(found, statistic.centre, found.others[0])
    return statistics._replace(frequencies=frequencies, psd=found.others[1:])


def at_times(
    set_up: SetUp, times: Array, cov: float, workers: tuple[Any, Any], notes: Notes
) -> Statistics:
    setup = set_up(1)
    grid = setup.job.dt * np.arange(setup.job.steps + 1)

    def mean_of(job: Job, starts: Array, first: int, stop: StopFlag) -> Array:
        return _whole_trace(job, starts, first, stop).mean(axis=0)

    found = averaged(
        set_up, _AtTimes(centre := _pilot(setup, mean_of), cov, grid, times), workers, notes
    )
    return _summed_up(found, _at(grid, centre, times), found.others)


def _summed_up(found: PathMeans, centre: Array, rates: Array) -> Statistics:
    offset, square = found.means.reshape(2, *centre.shape)
    errors = np.hypot(found.errors, found.step_errors).reshape(2, *centre.shape)
    std = np.sqrt(np.maximum(square - offset**2, 0))
    error = np.maximum(errors[0], errors[1] / (2 * std + 1e-300))
    job = found.setup.job
    error = np.hypot(error, output_misfit(job.system, job.horizon) * std)
    settings = {"paths": found.paths, "dt": job.dt, "seed": found.setup.seed}
    return Statistics(
        centre + offset,
        std,
        error,
        np.where(rough_outputs(job.system, job.horizon), np.inf, rates),
        settings=settings,
    )


def rough_outputs(system: System, horizon: float) -> Array:
    """Those on which a white noise acts directly. They cross each level infinitely often."""
    layout, random = system.layout, np.random.default_rng(0)
    scales = extended_scales(system, state_scales(system, typical_energy(system)))
    states = np.pad(system.rest, (0, len(scales) - layout.size)) + scales * random.uniform(
        -1, 1, (16, len(scales))
    )
    times = horizon * random.random(len(states))
    with np.errstate(all="ignore"):
        slopes = jacobian(lambda x: outputs_of(system)(x, times[:, None]), states, 1e-3 * scales)[
            ..., layout.driven
        ]
        gains = (
            system.white_gains(states, times)
            .reshape(len(states), -1, slopes.shape[-1])
            .transpose(0, 2, 1)
        )
        return np.asarray(
            (np.abs(slopes @ gains) > 1e-6 * np.abs(slopes) @ np.abs(gains)).any(axis=(0, 2))
        )
