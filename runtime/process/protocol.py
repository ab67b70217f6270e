"""What the PDE solvers need of a diffusion, `dx = drift dt + sigma dB`."""

from collections.abc import Collection
from typing import Protocol

import numpy as np

from ..averaging.averages import Averages, numeric_averages
from ..mechanics.barriers import StateBarrier, rest_is_safe
from ..module.system import System
from ..support import Array


class Energies:
    """What is known besides when the variables are the energies of a Hamiltonian system."""

    def __init__(self, system: System) -> None:
        self._system = system
        self.holds_rest = bool(rest_is_safe(system))  # at time zero

    @property
    def averages(self) -> Averages:
        return numeric_averages(self._system)

    def require_closed(self, points: Array) -> None:
        """Raises the reason if the averaged equations do not reach these energies."""
        self.averages.require_closed(points)

    def separatrix(self, group: int) -> float:
        """The height above rest beyond which one energy has no averaged equation."""
        return float(self.averages.separatrices[group])

    def breaks(self, group: int) -> Array:
        """The values of one energy at which the coefficients are not smooth."""
        return self.averages.breaks(group)

    def rest_is_safe(self, times: Array) -> Array:
        return rest_is_safe(self._system, times)

    def state_barriers(self, time: float) -> list[StateBarrier]:
        """The barriers that no margin in the energies describes, as they stand at one time."""
        system = self._system.seen_from(time)
        return [StateBarrier(system, *barrier) for barrier in system.original.state_barriers]


class Process(Protocol):
    """A diffusion that may switch between grades, and its barriers. It never changes.

    Points have the variables on their last axis. A subclass inherits the defaults.
    """

    variables: tuple[str, ...]
    domain: Array  # the low and the high end of each variable, in rows
    barrier_count: int
    rates: Array = np.zeros((1, 1))  # of jumps between grades
    time_dependent: bool = False  # whether the coefficients are
    energies: Energies | None = None
    flat: Collection[int] = ()  # the barriers that are known to be planes
    kills: bool = False  # whether paths also fail at a rate
    has_phase: bool = False  # whether it has three variables, of which the first two hold a phase
    geometry: object | None = None  # one object for all processes that have the same barriers

    def coefficients(
        self, points: Array, time: float | Array = 0.0, grade: int | None = None
    ) -> tuple[Array, Array]:
        """The drift and the diffusion `sigma sigma^T`, in one grade or weighted over all."""

    def margins(self, points: Array, time: float | Array = 0.0) -> Array:
        """One number for each barrier, positive on its safe side."""

    def exits(self, origin: Array, directions: Array, time: float) -> Array | None:
        """`SafeSet.reach` of its own barriers in the default coordinates, if there is a fast
        way."""
        return None

    def landmarks(self) -> Array:
        """Rows of an axis, and a value on it at which a term of a margin is centred."""
        return np.empty((0, 2))

    def killing(self, points: Array, time: float = 0.0, grade: int | None = None) -> Array:
        """The rate at which paths fail at points in rows, apart from the barriers."""
        return np.zeros(len(points))

    def layers(self, axis: int) -> list[tuple[float, float]]:
        """The values of one variable at which that rate is steep, each with the layer's width."""
        return []

    def perturbed(self, points: Array) -> "Process | None":
        """The process with coefficients that are off by their own error.

        None if that error is negligible at these points.
        """
        return None
