"""What the two simulated routes share: the moments and crossings of paths, and their errors."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ..loads.equivalent import equivalent_system, signal_columns
from ..loads.filters import readings
from ..loads.signals import derivative
from ..mechanics.linearisation import noise_gains, slopes
from ..module.outputs import outputs_of
from ..module.system import System
from ..simulation.duration import warn_if_long
from ..simulation.job import Job
from ..simulation.setup import Setup
from ..support import Array
from ..support.parallel import StopFlag
from .sampling import PathMeans
from .statistics import Statistics

MOST_VALUES = 2**19  # of a path's trace at once
# Crossings are counted at these many deviations from a pilot's mean, and interpolated to the mean.
LEVELS = np.array([-0.25, 0.0, 0.25])
_QUIET = 0.02  # of its mean's motion: a deviation below that does not make the step any shorter
_PILOT_FIRST = 2**40  # a pilot's paths are its own


@dataclass(frozen=True)
class PathMoments:
    """The values come in equal parts: each output less a pilot's mean, its square, its rates of
    crossing the three levels, and what a subclass adds."""

    centre: Array
    deviation: Array
    cov: float
    block: int

    @property
    def swing(self) -> Array | float:
        """The size of the mean's own motion."""
        return 0.0

    def traced(self, job: Job) -> float:
        return job.horizon

    def allowed(self, means: Array) -> Array:
        allowed, size = np.full(len(means), np.inf), self.deviation.size
        variances = means[size : 2 * size] + (_QUIET * self.swing) ** 2
        allowed[: 2 * size] = self.cov * np.append(2 * np.sqrt(variances), 2 * variances) + 1e-300
        return allowed

    def wanted(self, means: Array) -> Array:
        return self.allowed(means)


def upcrossings(trace: Array, levels: Array | float = 0.0) -> Array:
    below = trace < levels
    return below[:, :-1] & ~below[:, 1:]


def pilot(
    setup: Setup, blocks: int, block: int, measure: Callable[[Job, Array, int, StopFlag], Array]
) -> Array:
    """The mean of what is measured on each of a few blocks of paths."""
    unwatched = replace(setup, job=setup.job.unwatched)
    warn_if_long(unwatched, 2 * block * blocks, 1, None)  # and as many again, at the least
    firsts, stop = _PILOT_FIRST + block * np.arange(blocks), np.zeros(1, np.intc)
    total = sum(measure(setup.job, setup.initial(x, block), x, stop) for x in firsts.tolist())
    return np.asarray(total) / blocks


def summed_up(
    found: PathMeans,
    trends: Array | float,
    of_window: Array | float,
) -> Statistics:
    """`trends` add to the errors of the two moments, and `of_window` to that of the rate."""
    statistic = found.statistic
    assert isinstance(statistic, PathMoments)
    centre = statistic.centre
    offset, square, low, middle, high = found.means.reshape(-1, *centre.shape)[:5]
    errors = np.hypot(found.errors, found.step_errors).reshape(-1, *centre.shape)
    of_mean, of_square = np.hypot(errors[:2], trends)
    std = np.sqrt(np.maximum(square - offset**2, 0))
    error = np.maximum(of_mean, of_square / (std + np.sqrt(std**2 + of_square) + 1e-300))
    # A parabola through the three levels, which is not trusted far beyond them.
    spacing = LEVELS[-1] * statistic.deviation + 1e-300
    place, slope = np.clip(offset / spacing, -1.5, 1.5), (high - low) / 2
    bend = (high + low - 2 * middle) / 2
    rate = middle + place * slope + place**2 * bend
    # Where the rate has a cusp at the mean, the parabola misses up to `place * bend`.
    of_level = np.hypot(slope * np.minimum(of_mean / spacing, 2), place * bend)
    rate_error = np.sqrt(errors[3] ** 2 + of_level**2 + of_window**2)
    job = found.setup.job
    rough, varies = rough_outputs(job.system, job.horizon), std > 1e-12 * np.abs(centre)
    return Statistics(
        centre + offset,
        std,
        error,
        np.where(rough, np.inf, np.maximum(rate, 0) * varies),
        np.where(rough, 0, rate_error * varies),
        settings={"paths": found.paths, "dt": job.dt, "seed": found.setup.seed},
    )


def rough_outputs(system: System, horizon: float) -> Array:
    """Those whose rate has a white part. They cross each level infinitely often."""
    layout, linear, random = system.layout, equivalent_system(system), np.random.default_rng(0)
    states = linear.centre + linear.scales * random.uniform(-1, 1, (8, len(linear.scales)))
    rough = np.zeros(len(outputs_of(system).names), bool)
    for state, time in zip(states, horizon * random.random(len(states)), strict=True):
        with np.errstate(all="ignore"):
            by_state = slopes(system, "outputs", state, 1e-3 * linear.scales, time)
            gains = np.pad(noise_gains(system, state, time), ((0, 0), (0, layout.signals)))
        for noise, own in enumerate(readings(system)):
            row = gains[noise - len(readings(system))]
            row *= own.noise.D.item()
            row[signal_columns(system, noise)] = [derivative(x).D.item() for x in own.signals]
        rough |= (np.abs(by_state @ gains.T) > 1e-6 * np.abs(by_state) @ np.abs(gains.T)).any(
            axis=1
        )
    return rough
