"""The responses of a linear system at given times.

Rice's rate of crossing the mean upwards is `sqrt(var(y) var(y') - cov(y, y')^2) / (2 pi var(y))`.
"""

from dataclasses import replace
from functools import lru_cache, partial

import numpy as np
from scipy.interpolate import CubicSpline

from ..linear.response import Response
from ..linear.system import ExactStep, LinearSystem, is_stable, slowest_decay
from ..simulation.step import StepLimits
from ..support import EPS, Array, SolveError
from .linear import LinearOutputs
from .statistics import Statistics

_FEWEST_STEPS, _MOST_STEPS = 512, 2**16
_FORGOTTEN = 25  # decay times, which leave 1e-11 of an amplitude
_EARLIEST = 1 / 8  # of a grid's length; an earlier time gets a finer grid of its own


def linear_at_times(outputs: LinearOutputs, times: Array) -> Statistics:
    linear = outputs.motion.system(fold=True)
    rows = outputs.slopes @ linear.lift
    later, places = np.unique(times, return_inverse=True)
    with np.errstate(all="ignore"):
        if linear.gains is None:
            found = _in_one_step(linear, rows, later)
        else:
            step = StepLimits(outputs.system, False, outputs.frame.begin, later[-1]).choose() / 2
            found = _on_grids(linear, rows, later, step)
    mean, std, rate, error, rate_error = found[:, places]
    if not np.isfinite(mean + std).all():
        raise SolveError("The responses overflow. Check that the motion stays bounded.")
    mean = mean + outputs.at(np.zeros((len(times), outputs.frame.size)), times)
    return Statistics(mean, std, error + 1e-12 * std, rate, np.nan_to_num(rate_error, posinf=0))


def _in_one_step(linear: LinearSystem, rows: Array, times: Array) -> Array:
    """Under constant loads, one exact step leads from each time to the next, however far that
    is."""
    known = linear.sources == len(linear.noises)
    whites = linear.inputs[:, ~known]
    columns = np.vstack([whites.T, linear.inputs[:, known].sum(axis=1)])
    rough = (np.abs(rows @ whites) > 1e-9 * np.abs(rows) @ np.abs(whites)).any(axis=1)
    step_over = lru_cache(4)(partial(ExactStep, linear.drift, columns))
    mean, root, found = linear.start, linear.spread, []
    fastest = np.abs(linear.drift).sum(axis=0).max()
    for time, span in zip(times, np.diff(times, prepend=0), strict=True):
        if span:  # even spans differ by round-off alone
            mean, root = step_over(float(f"{span:.13g}"))(mean, root)
        values, speeds = rows @ root, rows @ linear.drift @ root
        std = np.linalg.norm(values, axis=1)
        units = values / (std[:, None] + 1e-300)
        across = speeds - units * (units * speeds).sum(axis=1, keepdims=True)
        rate = np.where(std > 0, np.linalg.norm(across, axis=1) / (2 * np.pi * std), 0)
        share = 1e3 * EPS * (1 + min(fastest * time, 1e6))  # the phases' round-off grows with time
        error = share * (std + np.abs(rows) @ np.abs(mean))
        found.append([rows @ mean, std, np.where(rough, np.inf, rate), error, 1e3 * share * rate])
    return np.swapaxes(found, 0, 1)


def _on_grids(linear: LinearSystem, rows: Array, times: Array, step: float) -> Array:
    """Under loads that change, on grids that each end at one of the times and serve those
    before."""
    found = np.zeros((5, len(times), len(rows)))
    found[0], found[1] = rows @ linear.start, np.linalg.norm(rows @ linear.spread, axis=1)
    forgotten = (
        is_stable(linear.drift)
        and slowest_decay(linear.drift) * _MOST_STEPS * step / 2 > _FORGOTTEN
    )
    left = np.flatnonzero(times)
    while left.size:
        end = times[left[-1]]
        begin = max(end - _MOST_STEPS * step, 0)
        served = times[left] >= begin + (end - begin) * (0.5 if begin else _EARLIEST)
        own, left = left[served], left[~served]
        found[:, own] = _from_two_grids(linear, rows, times[own], begin, step)
        if begin and not forgotten:
            # That grid has left out the way to its beginning. A coarse one tells what remains of
            # it.
            whole = _from_two_grids(linear, rows, times[own[-1:]], 0.0, end / _MOST_STEPS)[:, 0]
            missed = whole[:2] - found[:2, own[-1]]
            found[:2, own] += missed[:, None]
            found[3, own] += whole[3] + np.outer(times[own] < end, 2 * np.abs(missed).sum(axis=0))
            share = np.minimum(np.abs(missed[1]) / whole[1], 1)
            # Its own rate is aliased if a step is over a radian of the fastest mode.
            fastest = np.abs(np.linalg.eigvals(linear.drift).imag).max()
            aliased = fastest / (2 * np.pi) * (fastest * end / _MOST_STEPS > 1)
            change = np.nan_to_num(share * (whole[2] - found[2, own]), posinf=0, neginf=0)
            found[2, own] += change
            found[4, own] += np.abs(change) * (share < 0.99) + share * (whole[4] + aliased)
    return found


def _from_two_grids(
    linear: LinearSystem, rows: Array, times: Array, begin: float, step: float
) -> Array:
    """The errors are the changes from steps twice as long."""
    if begin and (gains := linear.gains):
        linear = replace(linear, gains=lambda at: gains(at + begin), start=0 * linear.start)
    span = times[-1] - begin
    steps = max(int(span / step), _FEWEST_STEPS) // 2 * 2
    coarse, fine = (_on_grid(linear, rows, times - begin, x) for x in (steps // 2, steps))
    changes = np.abs(fine - coarse)
    return np.array([*fine, changes[:2].max(axis=0), changes[2]])


def _on_grid(linear: LinearSystem, rows: Array, times: Array, steps: int) -> Array:
    """The means, deviations and crossing rates. The grid has one step more, for the last rate."""
    dt = times[-1] / steps
    response, grid = Response(linear, rows, dt, steps + 1), dt * np.arange(steps + 2)
    means = np.vstack([rows @ linear.start, response.mean])
    variances = np.vstack([((rows @ linear.spread) ** 2).sum(axis=1), response.variances()])
    std = np.sqrt(np.maximum(CubicSpline(grid, variances)(times), 0))
    # A step's rate holds at its middle.
    before, share = np.divmod(times / dt - 0.5, 1)
    of_step = lru_cache(None)(partial(_crossing_rates, response, len(rows)))
    early, late = (np.array([of_step(int(x) + k) for x in before]) / dt for k in (0, 1))
    rates = np.where(early + late < np.inf, early + share[:, None] * (late - early), np.inf)
    return np.array([CubicSpline(grid, means)(times), std, rates])


def _crossing_rates(response: Response, count: int, step: int) -> Array:
    """Per step, from the angle between the values before and after it (Sheppard's formula)."""
    before, after = (
        response.gradients(np.full(count, x), np.arange(count)) for x in (step - 1, step)
    )
    sizes = np.linalg.norm([before, after], axis=2, keepdims=True) + 1e-300
    angles = 2 * np.arcsin(
        np.minimum(np.linalg.norm(after / sizes[1] - before / sizes[0], axis=1) / 2, 1)
    )
    increments = ((after - before) ** 2).sum(axis=1)
    return np.where(response.roughness[step] > 0.5 * increments, np.inf, angles / (2 * np.pi))
