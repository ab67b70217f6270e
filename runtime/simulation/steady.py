"""The steady start: a linear model's exact Gaussian law, or else a measured lead-in from rest."""

from contextlib import suppress

import numpy as np

from ..linear.stationary import decay_time
from ..mechanics.barriers import driven_energy
from ..module.methods import STEADY_STATE
from ..module.system import System
from ..process.starts import Start, Steady
from ..support import Notes, Unfit
from .settling import settling

# What a lead-in may leave of a variance. It changes a probability of 1e-6 by about 1 %.
_TOLERANCE = 1e-3
_NEAR = 0.3  # what is left at the time that `Settling` calls near


def steady_start(system: System, tolerance: float = _TOLERANCE) -> Steady:
    """`tolerance` is the share of a variance that a lead-in may leave out."""
    STEADY_STATE.require(system)
    with suppress(Unfit):
        return Steady(0.0, decay_time(system), driven_energy(system), gaussian=True)
    found = settling(system)
    lead = found.near + found.decay * np.log(_NEAR / min(tolerance, _NEAR))
    return Steady(float(lead), found.decay, found.energy, doubt=found.doubt)


def warn_of_start(begin: Start, notes: Notes) -> None:
    if begin.steady and begin.steady.doubt:
        notes.warn(begin.steady.doubt)
