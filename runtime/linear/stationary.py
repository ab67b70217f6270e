"""The Gaussian law of a linear model and its filters together, in the steady state."""

import numpy as np

from ..loads.filters import states_in_use
from ..module.methods import GAUSSIAN_START
from ..module.system import System
from ..process.starts import Steady, read_start
from ..support import Array, cached
from .frame import Frame
from .system import LinearMotion, slowest_decay


def _motion(system: System) -> tuple[Frame, LinearMotion]:
    frame = Frame(system, read_start(system, Steady(gaussian=True)), 1.0)
    return frame, LinearMotion(frame, GAUSSIAN_START)


@cached
def decay_time(system: System) -> float:
    """That of the slowest variance. Raises `Unfit` unless the model is linear and has a noise, and
    refuses one that has no steady state."""
    frame, motion = _motion(system)
    motion.system()  # which refuses a model that has none
    return 1 / (2 * slowest_decay(motion.drift[:, : frame.moving]))


@cached
def gaussian_law(system: System) -> tuple[Array, Array]:
    """The mean of a simulator's row, less its grade and time, and a root of its covariance."""
    frame, motion = _motion(system)
    linear, layout = motion.system(), system.layout
    columns = np.append(
        range(layout.moving), layout.extended + np.flatnonzero(states_in_use(system))
    )
    scales = np.append(frame.scales[: layout.moving], np.ones(len(columns) - layout.moving))
    mean, root = np.zeros(layout.width), np.zeros((layout.width, linear.spread.shape[1]))
    mean[: layout.size] = system.rest
    mean[columns] += scales * linear.start
    root[columns] = scales[:, None] * linear.spread
    return mean, root
