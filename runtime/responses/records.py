"""The length of a steady record."""

import numpy as np

from ..loads.filters import filters
from ..loads.frequency_grid import around_poles
from ..loads.shaping_filter import Filter
from ..module.system import System
from ..process.starts import Steady, read_start
from ..simulation.amplitude import slowest_period
from ..simulation.step import StepLimits

_SLOWEST_SHARE = 0.1  # of a load's variance, at low frequencies, that a memory need not span
_STEPS_PER_MEMORY = 2**13  # at most, unless a period needs more: a slow decay is the lead-in's job


def record_length(system: System, start: Steady, memories: float) -> float:
    """So many times the longest of the decay time, half a period, and a radian of each load."""
    period = slowest_period(system)
    step = StepLimits(system, False, read_start(system, start), period).choose()
    longest = max(start.decay, *(_slow_time(x) for x in filters(system) if x.C.any()), 0.0)
    return memories * max(min(longest, _STEPS_PER_MEMORY * step), period / 2)


def _slow_time(noise: Filter) -> float:
    sizes = np.abs(noise.poles)
    edges = np.union1d(
        np.geomspace(sizes.min() / 100, sizes.max() * 10, 400), around_poles(noise.poles, 2)
    )
    power = np.cumsum(np.abs(noise.transfer(edges[1:]) - noise.D).ravel() ** 2 * np.diff(edges))
    return float(1 / edges[np.searchsorted(power, _SLOWEST_SHARE * power[-1])])
