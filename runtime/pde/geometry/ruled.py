"""Boundary-fitted charts for curved barriers: `u = base + first coordinate * span`.

The base and the span, which make the frame, depend on the other coordinates. This is transfinite
interpolation along one family of straight lines (Gordon and Hall 1973).
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ...numerics.linear import jacobian
from ...numerics.roots import first_change, first_exit
from ...support import Array, SolveError, cached
from .charts import UNCHARTED, Chart, Face

_CORNER_SEARCH = 65
_JUST_OUTSIDE = 1.01
_MOST_KEPT_ROWS = 1000


class RuledChart(Chart, ABC):
    """A chart whose first coordinate runs along straight lines."""

    is_box = False

    @abstractmethod
    def _frame(self, others: Array) -> Array: ...

    @abstractmethod
    def _others(self, u: Array) -> Array:
        """The other coordinates of points in rows."""

    @abstractmethod
    def _barrier_numbers(self, others: Array) -> Array:
        """Which barriers end each line."""

    def frame(self, others: Array) -> Array:
        """The base and the span (second axis) at rows of the other coordinates."""
        if isinstance(self.original, RuledChart):
            return self.original.frame(others)
        few = len(others) < _MOST_KEPT_ROWS
        found = self._kept_frame(others.tobytes()) if few else self._frame(others)
        if not np.isfinite(found).all():
            raise SolveError(UNCHARTED)
        return found

    @cached
    def _kept_frame(self, others: bytes) -> Array:
        return self._frame(np.frombuffer(others).reshape(-1, self.size - 1))

    def _frames_at(self, others: Array) -> Array:
        if len(others) == 1:
            return self.frame(others).transpose(1, 0, 2)
        distinct, rows = np.unique(others, axis=0, return_inverse=True)
        return self.frame(distinct)[rows.ravel()].transpose(1, 0, 2)

    def points(self, coordinates: Array) -> Array:
        base, span = self._frames_at(coordinates[:, 1:])
        return base + coordinates[:, :1] * span

    def locate(self, u: Array, frames: Callable[[Array], Array] | None = None) -> Array:
        others = self._others(u)
        base, span = (frames or self._frames_at)(np.clip(others, *self.limits[1:].T))
        return np.column_stack([((u - base) * span).sum(axis=1) / (span**2).sum(axis=1), others])

    def _component(
        self, coordinates: Array, axis: int, drift: Array, diffusion: Array
    ) -> tuple[Array, Array]:
        widths = np.diff(self.limits)[:, 0]
        steps = 1e-5 * np.where(np.isfinite(widths), widths, np.abs(coordinates).max(axis=0) + 1e-9)
        slopes = jacobian(
            lambda x: self.points(x.reshape(-1, self.size)).reshape(x.shape), coordinates, steps
        )
        row = np.linalg.inv(slopes)[:, axis]
        return (row * drift).sum(axis=1), np.einsum("ki,kij,kj->k", row, diffusion, row)

    def corners(self, low: float, high: float) -> list[float]:
        """The second coordinates at which one barrier follows another, at a phase of zero."""
        if self.size != 2 + self.safe.process.has_phase or self.safe.barrier_count == 1:
            return []

        def barriers(places: Array) -> Array:
            others = np.pad(places.reshape(-1, 1), [(0, 0), (0, self.size - 2)])
            return self._barrier_numbers(others).reshape(places.shape)

        margin = 1e-7 * (high - low)
        places = np.linspace(low + margin, high - margin, _CORNER_SEARCH)
        numbers = barriers(places)
        steps = np.flatnonzero(np.diff(numbers))

        def changed(inner: Array) -> Array:
            return barriers(inner) != numbers[steps, None]

        sections = 2 if self.safe.state_barriers else 16  # those are slow to evaluate
        return first_change(changed, places[steps], places[steps + 1], 1e-10, sections)[0].tolist()


def nearest_barrier(radii: Array) -> Array:
    """The first of the barriers that tie for the least distance."""
    return np.asarray((radii <= radii.min(axis=1, keepdims=True) * (1 + 1e-11)).argmax(axis=1))


@dataclass(frozen=True, eq=False)
class Sector(RuledChart):
    """A radius and angles about `centre`. The radius is 1 on the outer barrier; if there is a
    `hole` around the centre, it is 0 on the inner one."""

    centre: Array
    scales: Array
    hole: bool = False

    @property
    def pole(self) -> Face | None:
        return None if self.hole else self.faces[0][0]

    def directions(self, angles: Array) -> Array:
        """Spherical angles in rows as directions, scaled to the region."""
        unit = np.ones((len(angles), 1))
        for angle in angles.T:
            cosine, sine = (np.where(abs(x) < 1e-15, 0, x) for x in (np.cos(angle), np.sin(angle)))
            unit = np.column_stack([unit * cosine[:, None], sine])
        return unit * self.scales

    def radii(self, angles: Array) -> tuple[Array, Array]:
        """Where each ray enters the region, and where it then meets each barrier."""
        directions = self.directions(angles)
        if not self.hole:
            return np.zeros(len(angles)), self.safe.reach(self.centre, directions)
        holed = self.safe.margins(self.centre) <= 0
        # The scan then looks just outside the hole, and cannot pass over a thin ring.
        inner = _JUST_OUTSIDE * first_exit(
            lambda u: -self.safe.margins(u)[..., holed].min(axis=-1),
            self.centre,
            _JUST_OUTSIDE * directions,
        )
        beyond = inner * (1 + 1e-9)
        with np.errstate(invalid="ignore"):
            entries = self.centre + beyond[:, None] * directions
            return inner, beyond[:, None] + self.safe.reach(entries, directions)

    def _frame(self, others: Array) -> Array:
        inner, outer = self.radii(others)
        directions = self.directions(others)
        with np.errstate(invalid="ignore"):
            depth = inner if self.hole and self.faces[0][1].open else outer.min(axis=1) - inner
            base = self.centre + inner[:, None] * directions
            return np.stack([base, depth[:, None] * directions], axis=1)

    def _others(self, u: Array) -> Array:
        scaled = (u - self.centre) / self.scales
        lengths = np.sqrt(np.cumsum(scaled**2, axis=-1))
        lengths[:, 0] = scaled[:, 0]
        angles = np.arctan2(scaled[:, 1:], lengths[:, :-1])
        middle = self.limits[1].mean()
        angles[:, 0] -= 2 * np.pi * np.round((angles[:, 0] - middle) / (2 * np.pi))
        return np.where(scaled.any(axis=1)[:, None], angles, self.limits[1:].mean(axis=1))

    def _barrier_numbers(self, others: Array) -> Array:
        return nearest_barrier(self.radii(others)[1])

    def volume(self, coordinates: Array) -> Array:
        base, span = self._frames_at(coordinates[:, 1:])
        inner, depth = (np.linalg.norm(x / self.scales, axis=1) for x in (base - self.centre, span))
        radius = inner + coordinates[:, 0] * depth
        tilt = np.cos(coordinates[:, 2]) if self.size == 3 else 1.0
        return np.asarray(depth * radius ** (self.size - 1) * tilt * self.scales.prod())


@dataclass(frozen=True, eq=False)
class Band(RuledChart):
    """The region between two surfaces, each a barrier, a wall or infinity, which every line along
    `axis` crosses once. `sides` holds, per barrier, -1 if it lies below, 1 if above, else 0."""

    axis: int
    origin: Array
    sides: Array

    def crossings(self, others: Array) -> tuple[Array, Array]:
        """Where the line at each row meets each lower and each upper barrier, or the walls."""
        feet = np.insert(others, self.axis, self.origin[self.axis], axis=1)
        unit = np.eye(self.size)[self.axis]
        found = [[np.full(len(feet), wall)] for wall in self.safe.bounds[self.axis]]
        for k in np.flatnonzero(self.sides):
            sign = np.where(self.safe.margins(feet)[:, k] > 0, 1.0, -1.0)
            way, distance = sign * self.sides[k], np.empty(len(feet))
            for own in np.unique(sign):
                distance[sign == own] = first_exit(
                    lambda u, k=k, own=own: own * self.safe.margins(u)[..., k],  # type: ignore[misc]
                    feet[sign == own],
                    way[sign == own, None] * unit,
                )
            found[int(self.sides[k] > 0)].append(feet[:, self.axis] + way * distance)
        return np.column_stack(found[0]), np.column_stack(found[1])

    def _frame(self, others: Array) -> Array:
        below, above = self.crossings(others)
        low, high = below.max(axis=1), above.min(axis=1)
        first, last = self.limits[0]
        base = high if np.isinf(first) else low
        depth = np.ones(len(others)) if np.isinf(last - first) else high - low
        span = np.where(depth >= 0, depth, np.nan)[:, None] * np.eye(self.size)[self.axis]
        return np.stack([np.insert(others, self.axis, base, axis=1), span], axis=1)

    def _others(self, u: Array) -> Array:
        return np.delete(u, self.axis, axis=1)

    def _barrier_numbers(self, others: Array) -> Array:
        below, above = self.crossings(others)
        return np.asarray(below.argmax(axis=1) * above.shape[1] + above.argmin(axis=1))

    def volume(self, coordinates: Array) -> Array:
        return self._frames_at(coordinates[:, 1:])[1][:, self.axis]
