"""A coarse grid over A and B of one mass that moves as `A cos(w t) + B sin(w t)`."""

import numpy as np

from ...module.methods import GUIDED
from ...module.system import System
from ...numerics.linear import jacobian
from ...numerics.roots import first_exit
from ...process.slow import slow_process
from ...support import Array

_CELLS = 56  # per axis
_ANGLES = 2 * np.pi * np.arange(32) / 32
_BEYOND = 1.1  # the grid's reach, over the amplitude that first fails
_SMALL = 1e-4  # of that reach: an amplitude at which the motion is linear
_SAMPLE_TIMES = 257


class PhasePlane:
    """Square cells round rest. It stands in for a `GuideGrid` under resonant averaging."""

    axes, cells = 2, _CELLS

    def __init__(self, system: System, horizon: float, times: Array) -> None:
        self._system, self._view = system, system.averaged(True)
        self.moving = system.original.moving_barriers
        self.loads_change = self._view.slow.time_dependent
        self._circle = np.column_stack([np.cos(_ANGLES), np.sin(_ANGLES)])
        reach = _BEYOND * max(map(self._failing_amplitude, times[: None if self.moving else 1]))
        if not 0 < reach < np.inf:
            raise GUIDED.refusal("it finds no amplitude that fails")
        self._width = 2 * reach / _CELLS
        self.places = np.indices((_CELLS, _CELLS)).reshape(2, -1).T
        self._points = (self.places + 0.5) * self._width - reach
        self.coordinates = (np.arange(_CELLS) + 0.5) * self._width - reach
        self._frequency = self._turning(_SMALL * reach, horizon)

    def header(self) -> Array:
        """The frequency w, and the cells in a unit of A or B."""
        return np.array([self._frequency, 1 / self._width])

    def unsafe_share(self, time: float) -> Array:
        """How much of each cell's orbit lies outside the safe region."""
        orbits = np.linalg.norm(self._points, axis=1)[:, None, None] * self._circle
        safe = (self._system.margins(self._view.to_state(orbits), time) > 0).all(axis=-1)
        return 1 - safe.mean(axis=-1)

    def motion(self, times: Array, grade: int) -> tuple[Array, Array]:
        """The drift and half the variance per unit time along each axis, in cells."""
        points = np.broadcast_to(self._points, (len(times), *self._points.shape))
        drift, diffusion = slow_process(self._view).coefficients(points, times[:, None], grade)
        variance = diffusion.mean(axis=0).diagonal(axis1=1, axis2=2)
        return drift.mean(axis=0) / self._width, variance / (2 * self._width**2)

    def _failing_amplitude(self, time: float) -> float:
        def margin(points: Array) -> Array:
            return self._system.margins(self._view.to_state(points), time).min(axis=-1)

        return float(first_exit(margin, np.zeros(2), self._circle).min())

    def _turning(self, amplitude: float, horizon: float) -> float:
        """w is how much faster small motions turn in the state than in A and B."""
        system, view = self._system, self._view
        times = np.linspace(0, horizon, _SAMPLE_TIMES)
        window = np.hanning(_SAMPLE_TIMES)  # which averages a parametric force away

        def difference(units: Array) -> Array:
            points = np.tile(amplitude * units, (len(times), 1, 1))
            flow = system.flow(view.to_state(points), times[:, None])
            rates = view.of_state(system.rest + flow) - view.slow_drift(points, times[:, None])
            return np.average(rates, axis=0, weights=window) / amplitude

        slopes = jacobian(difference, np.zeros(2), 1.0)
        return float(slopes[0, 1] - slopes[1, 0]) / 2
