"""The elementary failure regions of a linear system (Ren 4), on a grid that is fine enough.

There is one region for each response, side and time. For continuous time, each barrier is moved
inwards by the mean height that a grid misses of a peak: 0.5826 times the step's standard deviation
where the response is a Brownian motion (Siegmund), and 1/24 of its second difference where it is
smooth. The grid is refined until what is left is a small part of the sampling error.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr

from ...linear.barriers import flat_barriers
from ...linear.frame import Frame
from ...linear.response import Response
from ...linear.system import LinearMotion, LinearSystem
from ...module.methods import Method
from ...numerics.rice import SIEGMUND
from ...support import Array, Unfit, progress
from ..sampling.request import RareRequest

_BIAS_SHARE = 0.2  # of the standard error
_FIRST_STEPS = (128, 2048)
_MOST_STEPS = 2**19
_MOST_ENTRIES = 2**22  # steps times responses
_NOT_RARE = 0.3  # the probability of one region
_NEGLIGIBLE = 1e-7  # of the likeliest region, for all those of a response together
_PILOT_SAMPLES = 8
_STALE = 0.25  # of the usual share of a region that the one before it does not hold
_SIDES = np.array([1.0, -1.0])[:, None, None]


@dataclass(frozen=True)
class LinearProblem:
    """The system is safe while `outputs x < limits(t)`. Each row is part of one of the
    `barriers`."""

    system: LinearSystem
    outputs: Array
    limits: Callable[[Array], Array]
    barriers: Array

    @classmethod
    def of(cls, request: RareRequest, method: Method) -> "LinearProblem":
        frame = Frame(request.system, request.begin, request.horizon)
        motion = LinearMotion(frame, method)
        outputs, limits, barriers = flat_barriers(frame, method)
        system = motion.system()
        return cls(system, outputs @ system.lift, limits, barriers)


@dataclass(frozen=True)
class Regions:
    """Region (side, time, output) is where the random response, signed, reaches `1 / nearness`."""

    response: Response
    dt: float
    stride: int  # steps between monitoring times
    nearness: Array
    chances: Array
    shares: Array  # how much each region counts, up to 1
    bias: float  # an estimate of what the grid leaves, relative to the probability
    barriers: Array  # the one that bounds each region


def elementary_regions(request: RareRequest, problem: LinearProblem) -> Regions | None:
    """The regions, or None if failure is not rare or cannot happen."""
    horizon, watch = request.horizon, request.watch
    monitored = int(horizon / watch * (1 + 1e-12)) if watch else 1
    if (
        not monitored
        or (problem.outputs @ problem.system.start >= problem.limits(np.zeros(1))).any()
    ):
        return None
    outputs, margins = _distinct(problem.outputs)
    span = watch or horizon
    if request.dt is None:
        first = np.clip(horizon / request.default_step / 8, *_FIRST_STEPS)
        count = request.steps(first * span / horizon)
    else:
        count = int(np.ceil(span / request.pilot.job.dt * (1 - 1e-12)))
    if count * monitored > min(2 * _MOST_STEPS, 8 * _MOST_ENTRIES // len(outputs)):
        raise Unfit(
            f"The linear methods cannot hold {count * monitored} steps of {len(outputs)} "
            'response(s). Raise dt or watch, shorten the horizon, or use method="auto".'
        )
    while True:
        progress.report(f"Finding the design points of {count * monitored} steps")
        with np.errstate(over="ignore", invalid="ignore", divide="ignore"):
            regions = _on_grid(
                problem, outputs, margins, span / count, count * monitored, watch and count
            )
        if regions is None:
            return None
        by_output = regions.chances.sum(axis=(0, 1))
        kept = by_output >= _NEGLIGIBLE * regions.chances.max()
        most = min(_MOST_STEPS, _MOST_ENTRIES // kept.sum()) // monitored
        excess = regions.bias / (_BIAS_SHARE * request.accuracy)
        if excess > 1 and request.dt is None and count < most:
            count = min(request.steps(count * np.clip(1.1 * excess**0.5, 1.25, 8)), most)
        elif kept.mean() > 0.7:
            return regions
        outputs, margins = outputs[kept], margins[:, kept]


def _distinct(outputs: Array) -> tuple[Array, Array]:
    """The responses that are not multiples of each other, and each barrier's multiple of them."""
    lengths = np.linalg.norm(outputs, axis=1)
    units = outputs / np.where(lengths > 0, lengths, 1)[:, None]
    cosines = units @ units.T + np.diag(lengths == 0)
    owners = (np.abs(cosines) > 1 - 1e-14).argmax(axis=1)
    distinct = np.unique(owners)
    multiples = np.where(lengths > 0, lengths, 1) * np.sign(cosines[owners, range(len(owners))])
    return units[distinct], multiples[:, None] * (owners[:, None] == distinct)


def _on_grid(
    problem: LinearProblem,
    outputs: Array,
    margins: Array,
    dt: float,
    steps: int,
    stride: float | None,
) -> Regions | None:
    """`stride` is the steps between monitoring times, or None for continuous time."""
    response, every = Response(problem.system, outputs, dt, steps), int(stride or 1)
    watched = slice(every - 1, None, every)
    times = dt * np.arange(1, steps + 1)[watched]
    gaps = np.full((2, len(times), len(outputs)), np.inf)
    barriers = np.zeros(gaps.shape, np.int16)
    for first in range(0, len(times), 2**12):
        chunk = slice(first, first + 2**12)
        limits = problem.limits(times[chunk])
        for margin, output in np.argwhere(margins):
            own, gap = (
                (int(margins[margin, output] < 0), chunk, output),
                limits[:, margin] / abs(margins[margin, output]),
            )
            barriers[own][gap < gaps[own]] = problem.barriers[margin]
            np.minimum(gaps[own], gap, out=gaps[own])
    gaps -= _SIDES * response.mean[watched]
    deviations = np.sqrt(response.variances()[watched])
    chances = ndtr(-gaps / deviations)
    if not 0 < chances.max() < _NOT_RARE:
        return None
    shares = _shares(response, watched, gaps / deviations, deviations)
    counted = (chances * shares).reshape(-1, len(outputs))
    side, moment = np.divmod(counted.argmax(axis=0), len(times))
    worst = (side, moment, np.arange(len(outputs)))
    indices = np.nan_to_num(gaps[worst] / deviations[worst[1:]], posinf=0)
    # A share d of the variance changes the probability by (1 + index^2) d / 2. The steps keep that
    # variance and only misplace it, so half is counted.
    bias = 0.25 * (1 + indices**2) * response.unresolved
    if not stride:
        shifts, left = _continuity(response, gaps, deviations, worst)
        gaps, bias = gaps - np.minimum(shifts, gaps / 2), bias + (1 + indices) * left[0] + left[1]
        chances = ndtr(-gaps / deviations)
    weights = (chances * shares).sum(axis=(0, 1))
    mean_bias = np.nan_to_num(bias) @ (weights / weights.sum())
    return Regions(response, dt, every, 1 / gaps, chances, shares, float(mean_bias), barriers)


def _shares(response: Response, watched: slice, indices: Array, deviations: Array) -> Array:
    """Less than 1 for a region that nearly repeats the one before it, as after a load has faded.

    Such regions would take nearly all the samples, and the other ways to fail would go unseen.
    """
    random, squares = np.random.default_rng(0), np.zeros_like(deviations)
    for _ in range(_PILOT_SAMPLES):
        path = response(random.standard_normal((1, response.dimension)))[0, watched]
        squares += np.diff(np.nan_to_num(path / deviations), axis=0, prepend=0) ** 2
    approach = np.nan_to_num(-np.diff(indices, axis=1, prepend=np.inf)).clip(0, 1)
    rate = np.sqrt(squares / _PILOT_SAMPLES / (2 * np.pi)) + approach
    fresh = np.minimum(np.nan_to_num(indices).clip(1, 40) * rate, 1)  # as in Rice's formula
    crossings = ndtr(-indices) * fresh
    usual = (crossings * fresh).sum() / crossings.sum()
    return np.asarray(np.nan_to_num(fresh / (_STALE * usual), nan=1).clip(1 / len(deviations), 1))


def _continuity(
    response: Response, gaps: Array, deviations: Array, worst: tuple[Array, Array, Array]
) -> tuple[Array, Array]:
    """How far to move each barrier. Then, per output, the error left in it and in the crossings.

    The first error is in standard deviations, the second is a share of the crossings.
    """
    moment = np.clip(worst[1], 1, max(response.steps - 2, 1))
    variances = np.empty((3, len(moment)))
    for output, step in enumerate(moment):
        steps = np.clip(step + np.arange(-1, 2), 0, response.steps - 1)
        before, now, after = response.gradients(steps, np.full(3, output))
        variances[:, output] = [x @ x for x in (now, after - now, after - 2 * now + before)]
    level, first, second = variances + 1e-300
    brownian = response.roughness[moment, worst[2]]

    # A barrier's own curvature counts, but not its jumps and corners.
    curvatures = np.pad(np.diff(gaps, 2, axis=1), ((0, 0), (2, 2), (0, 0)))
    curvatures = np.nan_to_num(
        np.minimum(curvatures[:, :-2], curvatures[:, 2:]), posinf=0, neginf=0
    )
    curvatures += np.where(np.isfinite(gaps), gaps, 0) * (np.maximum(first - brownian, 0) / level)
    smooth, rough = np.maximum(curvatures, 0) / 24, SIEGMUND * np.sqrt(response.roughness)

    deviation = deviations[worst[1:]] + 1e-300
    index = np.nan_to_num(gaps[worst] / deviation, posinf=0)
    own_smooth, own_rough = smooth[worst] / deviation, rough[worst[1:]] / deviation
    # Each shift is the first term of a series. These sizes of the next terms are empirical:
    # test_a_rough_barrier_is_watched_continuously and test_continuous_time_agrees_with_counting.
    moved = 0.25 * own_smooth + 0.1 * (1 + index) * own_rough**2
    # Wiggles between steps that are neither: they hide some crossings, or at most their height.
    # A smooth process loses second / (24 first) of its crossings, and thrice that is counted.
    share = np.maximum(second - 2 * brownian, 0) / (8 * first)
    height = SIEGMUND * (np.sqrt(second / 2) - np.sqrt(brownian)).clip(0) / deviation
    return np.hypot(smooth, rough), np.array([moved, np.minimum(share, (1 + index) * height)])
