"""What every well knows: the range of energies that it can hold, and resolve."""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from ..numerics.panel_table import NEAR
from ..support.arrays import Array
from .potential import FARTHEST, Potential, ladder

_LOWEST = 1e-60


class Saddle(NamedTuple):
    """The top between the halves of a double well, which reversing the `flips` about it swaps."""

    offset: Array
    height: float
    flips: Array


class Well(ABC):
    """Energies are heights above rest.

    Orbits close up to the `ceiling`, beyond which `reason` applies. Averages are smooth between
    `breaks`. Below the `floor`, rounding hides the potential.
    """

    phases: int  # how many numbers in [0, 1] pick a state on an energy surface

    def __init__(self, land: Potential, per_octave: int) -> None:
        self.land = land
        self.axes = np.vstack([np.eye(land.size), -np.eye(land.size)])
        self.breaks: list[float] = []
        self.hump: Saddle | None = None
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

    @abstractmethod
    def sample(self, heights: Array, phases: Array) -> tuple[Array, Array]:
        """The states that the rows of `phases` pick on each surface, and the time spent at each."""

    @abstractmethod
    def pass_height(self, offsets: Array) -> Array:
        """The height of the saddle between rest and these offsets (last axis); -inf if none."""

    @property
    def edges(self) -> Array:
        """The heights between which averages are smooth."""
        return np.array([0.0, *self.breaks, self.ceiling])

    def inside(self, heights: Array) -> Array:
        """The nearest heights at which orbits can be computed."""
        return np.clip(heights, self.floor, self.ceiling * (1 - NEAR))

    def _is_symmetric(self, hump: Saddle, spans: Array) -> bool:
        """Whether the energy has the hump's symmetry at these offsets from it (rows)."""
        land, unit = self.land, np.ones(())
        both = hump.offset + np.stack([spans, spans * hump.flips])
        values, noise, _ = land.along(both, unit)
        change = np.abs((land.gradient(both[0]) * spans).sum(axis=-1))
        allowed = 1e-9 * (hump.height + change) + 8 * noise.sum(axis=0)
        first, second = land.mobility(both, unit)
        unlike = np.abs(first - second * np.outer(hump.flips, hump.flips))
        sizes = np.sqrt(np.einsum("kii,kjj->kij", first, first))
        return not (
            (np.abs(values[0] - values[1]) > allowed).any() or (unlike > 1e-9 * sizes).any()
        )

    def _shrunk(self, states: Array, heights: Array) -> Array:
        """Samples taken at the floor, scaled to the `heights` below it as in a linear spring."""
        scales = np.sqrt(np.clip(heights / self.floor, 0, 1))[:, None, None]
        return np.where(scales < 1, self.land.centre + (states - self.land.centre) * scales, states)
