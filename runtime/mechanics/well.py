"""A potential well: the energies at which a group's orbits close round rest."""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from ..numerics.panel_table import NEAR
from ..numerics.roots import log_grid
from ..support import Array
from .potential import FARTHEST, Potential

_LOWEST = 1e-60


class Saddle(NamedTuple):
    """The top between the halves of a double well, which reversing the `flips` about it swaps."""

    offset: Array
    height: float
    flips: Array


class Well(ABC):
    """Energies are heights above rest.

    Orbits close up to the `separatrix`, beyond which `reason` applies. Averages are smooth between
    `breaks`. Below the `resolution`, rounding hides the potential.
    """

    phases: int  # how many numbers in [0, 1] pick a state on an energy surface

    def __init__(self, potential: Potential, per_octave: int) -> None:
        self.potential = potential
        self.axes = np.vstack([np.eye(potential.size), -np.eye(potential.size)])
        self.breaks: list[float] = []
        self.saddle: Saddle | None = None
        self.limits, self._tops = potential.maxima(self.axes, log_grid(per_octave, 70))
        # A potential that levels off has its top at infinity.
        near, far = potential.rise(self.axes[:, None], 0.0, np.array([0.5, 1.0]) * FARTHEST / 1e3)[
            0
        ].T
        level = np.isinf(self.limits) & (far <= 1.2 * near)
        self._tops = np.where(level, far, self._tops)
        self.limits = np.minimum(self.limits, FARTHEST)
        self.separatrix = max(float(self._tops.min()), 0.0)
        self.reason = "the orbits no longer close round rest"

        radii = log_grid(1, 70)
        slopes = potential.along(self.axes[:, None], radii)[2]
        clean = potential.slope_noise(self.axes[:, None], radii) <= 1e-8 * np.abs(slopes)
        first = clean.argmax(axis=1)
        heights = np.where(first > 0, potential.rise(self.axes, 0.0, radii[first])[0], 0)
        self.resolution = max(float(np.fmin(heights.max(), 1e-6 * self.separatrix)), _LOWEST)

    @abstractmethod
    def sample(self, heights: Array, phases: Array) -> tuple[Array, Array]:
        """The states that the rows of `phases` pick on each surface, and the time spent at each."""

    @abstractmethod
    def saddle_height(self, offsets: Array) -> Array:
        """The height of the saddle between rest and these offsets (last axis); -inf if none."""

    @property
    def edges(self) -> Array:
        """The heights between which averages are smooth."""
        return np.array([0.0, *self.breaks, self.separatrix])

    def inside(self, heights: Array) -> Array:
        """The nearest heights at which orbits can be computed."""
        return np.clip(heights, self.resolution, self.separatrix * (1 - NEAR))

    def _is_symmetric(self, saddle: Saddle, spans: Array) -> bool:
        """Whether the energy has the saddle's symmetry at these offsets from it (rows)."""
        potential, unit = self.potential, np.ones(())
        both = saddle.offset + np.stack([spans, spans * saddle.flips])
        values, noise, _ = potential.along(both, unit)
        change = np.abs((potential.gradient(both[0]) * spans).sum(axis=-1))
        allowed = 1e-9 * (saddle.height + change) + 8 * noise.sum(axis=0)
        first, second = potential.mobility(both, unit)
        unlike = np.abs(first - second * np.outer(saddle.flips, saddle.flips))
        sizes = np.sqrt(np.einsum("kii,kjj->kij", first, first))
        return not (
            (np.abs(values[0] - values[1]) > allowed).any() or (unlike > 1e-9 * sizes).any()
        )

    def _shrunk(self, states: Array, heights: Array) -> Array:
        """Samples taken at the resolution, scaled to lower `heights` as in a linear spring."""
        scales = np.sqrt(np.clip(heights / self.resolution, 0, 1))[:, None, None]
        return np.where(
            scales < 1, self.potential.centre + (states - self.potential.centre) * scales, states
        )
