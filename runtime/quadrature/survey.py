"""What every well knows: the range of energies that it can hold, and resolve."""

import numpy as np

from fpgen.runtime.arrays import Array
from fpgen.runtime.quadrature.landscape import FARTHEST, Landscape, ladder

_LOWEST = 1e-60
NEAR = 1e-12  # the least relative distance from a critical energy that is told apart from it


class Survey:
    """Energies are heights above rest.

    Orbits close up to the `ceiling`, beyond which `reason` applies. Averages are smooth between
    `breaks`. Below the `floor`, rounding hides the potential.
    """

    def __init__(self, land: Landscape, per_octave: int) -> None:
        self.land = land
        self.axes = np.vstack([np.eye(land.size), -np.eye(land.size)])
        self.breaks: list[float] = []
        self.limits, self._tops = land.ridges(self.axes, ladder(per_octave))
        # A potential that levels off has its top at infinity.
        near, far = land.rise(self.axes[:, None], 0.0, np.array([0.5, 1.0]) * FARTHEST / 1e3)[0].T
        level = np.isinf(self.limits) & (far <= 1.2 * near)
        self._tops = np.where(level, far, self._tops)
        self.limits = np.minimum(self.limits, FARTHEST)
        self.ceiling = max(float(self._tops.min()), 0.0)
        self.reason = "the orbits no longer close round rest"

        radii = ladder(1)
        slopes = land.along(self.axes[:, None], radii)[2]
        clean = land.slope_noise(self.axes[:, None], radii) <= 1e-8 * np.abs(slopes)
        first = clean.argmax(axis=1)
        heights = np.where(first > 0, land.rise(self.axes, 0.0, radii[first])[0], 0)
        self.floor = max(float(np.fmin(heights.max(), 1e-6 * self.ceiling)), _LOWEST)

    def inside(self, heights: Array) -> Array:
        """The nearest heights at which orbits can be computed."""
        return np.clip(heights, self.floor, self.ceiling * (1 - NEAR))

    def _shrunk(self, states: Array, heights: Array) -> Array:
        """Samples taken at the floor, scaled to the `heights` below it as in a linear spring."""
        scales = np.sqrt(np.clip(heights / self.floor, 0, 1))[:, None, None]
        return np.where(scales < 1, self.land.centre + (states - self.land.centre) * scales, states)
