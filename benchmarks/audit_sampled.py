"""Truths from the simulator, each with the errors of its sample, its step and its lead-in.

Paths run in independent batches, whose scatter is the sampling error. Each batch runs again at
twice the step on the same noise. Every other steady path sets out from elsewhere, and the gap
between the two halves is what the lead-in has not forgotten.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import rainflow
from audit_exact import Array, Estimate, Estimates, band_powers
from audit_families import Family, Values, White, span
from audit_noise import CutRecord, Samples, white
from audit_truth import Simulator, has_slope

AGES = (1 / 64, 1 / 4, 1)  # the times of a transient response, as shares of the horizon
_WORK = 2.5e7  # steps of one mass in a truth, which take about a second
_LEAST_BATCHES = 32  # so that their scatter is known to 13 %
_PATHS, _STEADY_PATHS = 128, 8  # in a batch
_WINDOW = 0.12  # to each side of a time, in which crossings are counted


@dataclass(frozen=True)
class Run:
    """Paths set out from `starts` in turn. They are steady if they have a `lead`-in."""

    family: Family
    values: Values
    starts: list[list[float]]
    dt: float  # at most
    lead: float
    effort: float  # times the usual number of steps
    seed: list[int]

    @property
    def work(self) -> float:
        return self.effort * _WORK / np.sqrt(len(self.family.masses))


class _Paths:
    """One batch at one step, with the part of its noise that it has not met yet."""

    def __init__(
        self, simulator: Simulator, run: Run, noises: Samples, bridges: Samples, dt: float
    ):
        self._simulator, self._noises, self._bridges, self.dt = simulator, noises, bridges, dt
        self._states = np.tile(np.array(run.starts).T, bridges.shape[1] // len(run.starts)).copy()

    def advance(self, duration: float) -> tuple[Array, Array]:
        steps = round(duration / self.dt)
        noises, self._noises = self._noises[:steps], self._noises[steps:]
        bridges, self._bridges = self._bridges[:steps], self._bridges[steps:]
        highest, trace = self._simulator.advance(self._states, noises, bridges, self.dt)
        if not np.abs(self._states).max() < 1e6:
            raise ArithmeticError("A path of the truth ran away.")
        return highest, trace


def _batches(run: Run, dt: float, duration: float) -> Iterator[list[_Paths]]:
    """Each batch at the step `dt` and at twice that, after any lead-in."""
    simulator, (noise,) = Simulator(run.family, run.values), run.family.noises
    lead = 2 * dt * np.ceil(run.lead / (2 * dt))
    shape = (round((lead + duration) / dt), _STEADY_PATHS if run.lead else _PATHS)
    count = _LEAST_BATCHES if run.lead else max(_LEAST_BATCHES, int(run.work / np.prod(shape)))
    random = np.random.Generator(np.random.SFC64(run.seed))
    bridges = np.zeros(shape, np.float32)
    if not isinstance(noise, White):
        record = CutRecord(shape, dt)
        powers = band_powers(noise, run.values, record.spacing, record.count)
    for _ in range(count):
        if isinstance(noise, White):
            means, intensities = white(noise, run.values, shape, dt, random)
            fine = means[:, None]
            coarse = (fine[::2] + fine[1::2]) / 2
            if simulator.rough:
                bridges = random.standard_exponential(shape, np.float32) * intensities
        else:
            fine = np.stack(record(*powers, has_slope(run.family), random), axis=1)
            coarse = fine[::2]
        pair = [
            _Paths(simulator, run, fine, bridges, dt),
            _Paths(simulator, run, coarse, bridges[::2], 2 * dt),
        ]
        for paths in pair:
            paths.advance(lead)
        yield pair


def _record(run: Run) -> float:
    """The length of a steady path after its lead-in, in whole double steps."""
    least = np.sqrt(run.effort) * run.lead / run.dt  # or the lead-in would be most of the work
    steps = max(run.work / (_LEAST_BATCHES * _STEADY_PATHS), least)
    return 2 * run.dt * np.ceil(steps / 2)


def _standard_error(samples: Array) -> float:
    return float(samples.std(ddof=1) / np.sqrt(len(samples)))


def _bias(gaps: Array) -> float:
    """The part of a mean difference that its own scatter does not explain."""
    return max(abs(float(gaps.mean())) - _standard_error(gaps), 0)


def _estimate(samples: Array, other_bias: float = 0) -> Estimate:
    """The axes of `samples` are the batch, the step and the path.

    The whole gap between the steps counts, since friction and crossings have only order one.
    """
    fine, coarse = samples.mean(axis=2).T
    halves = (samples[:, 0, ::2] - samples[:, 0, 1::2]).mean(axis=1) / 2
    errors = [_standard_error(fine), _bias(fine - coarse), _bias(halves), other_bias]
    return Estimate(float(fine.mean()), float(np.linalg.norm(errors)))


def _moments(name: str, means: Array, variances: Array) -> Estimates:
    """From each path's own mean and variance."""
    centres = means.mean(axis=(0, 2), keepdims=True)
    variance = _estimate(variances + (means - centres) ** 2)
    std = np.sqrt(variance.value)
    return {
        f"mean {name}": _estimate(means),
        f"std {name}": Estimate(std, np.sqrt(variance.value + variance.error) - std),
    }


def highest_responses(run: Run) -> Array:
    """Over the horizon, by batch, step, horizon and path. A steady path holds many horizons."""
    horizon = run.values[span]
    dt = horizon / (2 * np.ceil(horizon / (2 * run.dt)))
    count = int(np.ceil(_record(run) / horizon)) if run.lead else 1
    return np.array(
        [
            [[paths.advance(horizon)[0] for _ in range(count)] for paths in pair]
            for pair in _batches(run, dt, count * horizon)
        ]
    )


def failure(run: Run, limit: float) -> Estimates:
    failed = highest_responses(run) > limit
    value, error = _estimate(failed.mean(axis=2))
    return {"failure": Estimate(value, max(error, 1 / failed[:, 0].size))}


def _turning_points(trace: Array) -> Array:
    """With both ends."""
    rising = np.diff(trace) > 0
    return trace[np.concatenate([[True], rising[1:] != rising[:-1], [True]])]


def _upcrossings(trace: Array) -> Array:
    return ((trace[:-1] < 0) & (trace[1:] >= 0)).sum(axis=0)


def steady_response(run: Run) -> Estimates:
    """The moments of each output, and the rate at which the first crosses its mean."""
    record, moments, turns = _record(run), [], []
    for pair in _batches(run, run.dt, record):
        for paths in pair:
            trace = np.ascontiguousarray(paths.advance(record)[1].transpose(1, 2, 0))
            moments.append([trace.mean(axis=2), trace.var(axis=2)])
            turns += map(_turning_points, trace[0])
    shape, found = (-1, 2, _STEADY_PATHS), {}
    for name, own in zip(run.family.outputs, np.transpose(moments, (2, 1, 0, 3)), strict=True):
        found |= _moments(name, own[0].reshape(shape), own[1].reshape(shape))
    level, doubt = next(iter(found.values()))
    rates, above, below = (
        np.reshape([_upcrossings(path - level - shift) for path in turns], shape) / record
        for shift in (0, doubt, -doubt)
    )
    return found | {"crossing rate": _estimate(rates, abs((above - below).mean()) / 2)}


def damage(run: Run, exponent: float) -> Estimates:
    """The sum of `range**exponent` of the first output's rainflow cycles, per unit of time.

    Each half of a batch is joined into one record, so that few cycles are left open.
    """
    record, sums = _record(run), []
    for pair in _batches(run, run.dt, record):
        for paths in pair:
            trace = paths.advance(record)[1][:, 0].T
            for half in (trace[::2], trace[1::2]):
                cycles = rainflow.extract_cycles(_turning_points(half.ravel()).tolist())
                sums.append(sum(count * size**exponent for size, _, count, *_ in cycles))
    rates = np.reshape(sums, (-1, 2, 2)) / (record * _STEADY_PATHS / 2)
    # A joint adds at most about one usual cycle to a path.
    return {"damage": _estimate(rates, rates.mean() * 2 * np.pi / record)}


def transient_response(run: Run) -> Estimates:
    """As `steady_response`, at each of the `AGES`."""
    horizon = run.values[span]
    steps = 128 * max(8, int(np.ceil(horizon / (128 * run.dt))))  # the first time has 16 at least
    dt, rows = horizon / steps, [round(age * steps) for age in AGES]
    # In double steps to each side. A second window, twice as wide, shows the bias of the first.
    reaches = [max(1, int(min(row / 16, _WINDOW / (2 * dt)))) for row in rows]
    duration, kept = horizon + 4 * reaches[-1] * dt, [([], []) for _ in AGES]
    for pair in _batches(run, dt, duration):
        for step, paths in enumerate(pair):
            trace, per_double = paths.advance(duration)[1], 2 - step
            for own, row, reach in zip(kept, rows, reaches, strict=True):
                middle, side = row * per_double // 2 - 1, 2 * reach * per_double
                own[step].append(trace[middle - side : middle + side + 1].copy())
    found = {}
    for age, own, reach in zip(AGES, kept, reaches, strict=True):
        at_age = _around_a_time(run.family, [np.array(x) for x in own], 4 * reach * dt)
        found |= {f"{name} at {age:.3g}": estimate for name, estimate in at_age.items()}
    return found


def _around_a_time(family: Family, traces: list[Array], window: float) -> Estimates:
    """`traces` cover twice the `window`, by batch, row, output and path, for each step."""
    found, narrow, wide = {}, [], []
    middles = np.stack([trace[:, trace.shape[1] // 2] for trace in traces], axis=1)
    for place, name in enumerate(family.outputs):
        found |= _moments(name, middles[:, :, place], np.zeros(1))
    for trace in traces:
        first = trace[:, :, 0].swapaxes(0, 1)
        first, quarter = first - first.mean(axis=(1, 2), keepdims=True), len(first) // 4
        narrow.append(_upcrossings(first[quarter:-quarter]) / window)
        wide.append(_upcrossings(first) / (2 * window))
    rate = _estimate(np.stack(narrow, axis=1), _bias((narrow[0] - wide[0]).mean(axis=1)))
    std = found[f"std {next(iter(family.outputs))}"]
    if std.error < std.value / 10:  # else friction holds the mass, and only its chatter crosses
        one_crossing = 1 / (window * narrow[0].size)
        found["crossing rate"] = Estimate(rate.value, max(rate.error, one_crossing))
    return found
