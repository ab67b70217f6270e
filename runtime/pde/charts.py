"""Maps from unit cubes onto the safe region."""

from dataclasses import dataclass
from itertools import pairwise
from typing import Literal

import numpy as np

from fpgen.runtime.arrays import Array
from fpgen.runtime.pde.region import EnergyRegion

Face = Literal["absorbing", "reflecting", "joined"]


@dataclass(frozen=True)
class Stretch:
    """Crowds [0, 1] towards 1, where the solution has a thin layer at short times."""

    strength: float = 0.0

    @classmethod
    def for_layer(cls, width: float) -> "Stretch":
        """The stretch that spreads a layer of this width over a fair share of the nodes."""
        return cls(0.0 if width > 0.05 else float(np.arcsinh(0.2 / max(width, 1e-12))))

    def __call__(self, x: Array) -> Array:
        k = self.strength
        return 1 - np.sinh(k * (1 - x)) / np.sinh(k) if k else x

    def inverse(self, y: Array) -> Array:
        """The x that is sent to y."""
        k = self.strength
        return 1 - np.arcsinh((1 - y) * np.sinh(k)) / k if k else y


@dataclass(frozen=True)
class Box:
    """A region that bounds each energy on its own."""

    region: EnergyRegion
    stretch: Stretch

    @property
    def faces(self) -> list[tuple[Face, Face]]:
        """The condition at both ends of each axis."""
        return [("reflecting", "absorbing")] * self.region.size

    def points(self, axes: list[Array]) -> Array:
        """The points u of a tensor grid, with the coordinates on the last axis."""
        grid = np.meshgrid(*map(self.stretch, axes), indexing="ij")
        return np.stack(grid, axis=-1) * self.region.extents

    def locate(self, u: Array) -> Array:
        """The cube's coordinates of points in rows; outside [0, 1] for points not in this chart."""
        return self.stretch.inverse(u / self.region.extents)


@dataclass(frozen=True)
class Sector:
    """The part of a region between two angles: a scaled radius, then the angles."""

    region: EnergyRegion
    stretch: Stretch
    low: float
    high: float

    @property
    def faces(self) -> list[tuple[Face, Face]]:
        """The condition at both ends of each axis."""
        low: Face = "reflecting" if self.low == 0 else "joined"
        high: Face = "reflecting" if self.high == np.pi / 2 else "joined"
        return [("reflecting", "absorbing"), *[(low, high)] * (self.region.size - 1)]

    def points(self, axes: list[Array]) -> Array:
        """The points u of a tensor grid, with the coordinates on the last axis."""
        fractions = np.stack(np.meshgrid(*axes[1:], indexing="ij"), axis=-1)
        directions = self.region.directions(self.low * (1 - fractions) + self.high * fractions)
        radii = self.region.reach(directions.reshape(-1, self.region.size)).min(axis=1)
        edge = directions * radii.reshape(*directions.shape[:-1], 1)
        return np.multiply.outer(self.stretch(axes[0]), edge)

    def locate(self, u: Array) -> Array:
        """The cube's coordinates of points in rows; outside [0, 1] for points not in this chart."""
        radial = self.stretch.inverse(1 / self.region.reach(u).min(axis=1))
        return np.column_stack(
            [radial, (self.region.angles(u) - self.low) / (self.high - self.low)]
        )


Chart = Box | Sector


def charts_for(region: EnergyRegion, stretch: Stretch) -> list[Chart]:
    """Charts whose edges are smooth, in the order in which they join."""
    if region.is_box:
        return [Box(region, stretch)]
    edges = [0.0, *region.corners, np.pi / 2]
    return [Sector(region, stretch, low, high) for low, high in pairwise(edges)]
