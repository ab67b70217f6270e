"""Charts: coordinates in which the safe region is a box."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np

from ...numerics.roots import first_exit
from ...process.feller import End
from ...process.safe_set import SafeSet
from ...support.arrays import Array
from ...support.errors import SolveError

Condition = Literal["fail", "trap", "wall", "free", "periodic"]
UNCHARTED = (
    "The PDE solvers cannot map this safe region. They take boxes, regions that can be seen whole "
    "from one point, rings, and regions between two curves. Use simulate."
)
_CORNER_SEARCH = 65
_KEPT_FRAMES = 64


@dataclass(frozen=True)
class Face:
    """One side of a chart.

    Paths that reach it fail, are trapped and survive, or meet a wall and reflect; a free face
    needs no condition. An `open` face is never reached, so a mesh stops short of it.
    """

    position: float
    condition: Condition
    open: bool = False
    end: End | None = None


Faces = tuple[tuple[Face, Face], ...]


@dataclass(frozen=True, eq=False)
class Chart:
    """A box in u itself. Subclasses are ruled: `u = base + first coordinate * span`, where the
    base and the span depend on the other coordinates."""

    safe: SafeSet
    faces: Faces
    flat: tuple[int, ...] = field(default=(), kw_only=True)  # axes along which nothing varies
    kept: dict[Any, Any] = field(default_factory=dict, init=False, repr=False)  # to compute once

    @property
    def size(self) -> int:
        """The number of variables."""
        return self.safe.size

    @property
    def is_box(self) -> bool:
        """Whether the chart's coordinates are u."""
        return type(self) is Chart

    @property
    def limits(self) -> Array:
        """The low and the high end of each coordinate."""
        return np.array([[face.position for face in pair] for pair in self.faces])

    def has(self, condition: Condition) -> bool:
        """Whether any face has this condition."""
        return any(face.condition == condition for pair in self.faces for face in pair)

    def frame(self, others: Array) -> Array:
        """The base and the span (second axis) at rows of the other coordinates."""
        key = others.tobytes()
        found = self.kept.get(key)
        if found is None:
            found = self._frame(others)
            if not np.isfinite(found).all():
                raise SolveError(UNCHARTED)
            if len(self.kept) < _KEPT_FRAMES and len(others) < 1000:
                self.kept[key] = found
        return found

    def _frame(self, others: Array) -> Array:
        raise NotImplementedError

    def _others(self, u: Array) -> Array:
        raise NotImplementedError

    def _barrier_numbers(self, others: Array) -> Array:
        raise NotImplementedError

    def points(self, coordinates: Array) -> Array:
        """The points u at rows of the chart's coordinates."""
        if self.is_box:
            return coordinates
        base, span = self._frames_at(coordinates[:, 1:])
        return np.asarray(base + coordinates[:, :1] * span)

    def locate(self, u: Array, frames: Callable[[Array], Array] | None = None) -> Array:
        """The chart's coordinates of points in rows; beyond `limits` if they lie outside.

        `frames` may stand in for the exact base and span, which take a search to find.
        """
        if self.is_box:
            return u
        others = self._others(u)
        base, span = (frames or self._frames_at)(np.clip(others, *self.limits[1:].T))
        return np.column_stack([((u - base) * span).sum(axis=1) / (span**2).sum(axis=1), others])

    def volume(self, coordinates: Array) -> Array:
        """The volume in u of a unit of volume in the chart."""
        return np.ones(len(coordinates))

    def beyond(self, coordinates: Array, slack: float = 4e-15) -> Array:
        """Whether each point lies on or past a barrier, or within this share of one."""
        found = np.zeros(len(coordinates), dtype=bool)
        for column, pair in zip(coordinates.T, self.faces, strict=True):
            for way, face in zip((-1, 1), pair, strict=True):
                if (
                    face.condition in ("fail", "free")
                    and face.end is None
                    and face is not self.pole
                ):
                    found |= way * (column - face.position) >= -slack * abs(face.position)
        return found

    def holds_for_good(self, coordinates: Array) -> Array:
        """Whether each point lies on a face that paths never leave."""
        found = np.zeros(len(coordinates), dtype=bool)
        for column, pair in zip(coordinates.T, self.faces, strict=True):
            for face in pair:
                found |= (column == face.position) & (face.open or face.condition == "trap")
        return found

    @property
    def pole(self) -> Face | None:
        """The face that is a single point, if there is one."""
        return None

    def inner_point(self) -> Array:
        """The middle of each bounded coordinate; the end of a half-line; else zero."""
        finite = np.isfinite(self.limits)
        return np.asarray(np.where(finite, self.limits, 0).sum(1) / np.maximum(finite.sum(1), 1))

    def along(
        self, through: Array, axis: int, values: Array, grade: int | None = None
    ) -> tuple[Array, Array]:
        """The drift and the diffusion of one coordinate on a line, without the chart's bend."""
        coordinates = np.tile(through, (len(values), 1))
        coordinates[:, axis] = values
        points = self.points(coordinates)
        drift, diffusion = self.safe.coefficients(points, grade)
        if self.is_box:
            return drift[:, axis], diffusion[:, axis, axis]
        widths = np.diff(self.limits)[:, 0]
        steps = 1e-5 * np.where(np.isfinite(widths), widths, np.abs(coordinates).max(axis=0) + 1e-9)
        columns = [(self.points(coordinates + x) - points) / x.sum() for x in np.diag(steps)]
        row = np.linalg.inv(np.stack(columns, axis=-1))[:, axis]
        return (row * drift).sum(axis=1), np.einsum("ki,kij,kj->k", row, diffusion, row)

    def _frames_at(self, others: Array) -> Array:
        if len(others) == 1:
            return self.frame(others).transpose(1, 0, 2)
        distinct, rows = np.unique(others, axis=0, return_inverse=True)
        return self.frame(distinct)[rows.ravel()].transpose(1, 0, 2)

    def corners(self, low: float, high: float) -> list[float]:
        """With two variables, the second coordinates at which one barrier follows another."""
        if self.is_box or self.size != 2 or self.safe.barrier_count == 1:
            return []
        margin = 1e-7 * (high - low)
        places = np.linspace(low + margin, high - margin, _CORNER_SEARCH)
        numbers = self._barrier_numbers(places[:, None])
        found: list[float] = []
        for step in np.flatnonzero(np.diff(numbers)):
            left, right = places[step : step + 2]
            sections = 2 if self.safe.state_barriers else 16  # those are slow to evaluate
            while right - left > 1e-5 * margin:
                inner = np.linspace(left, right, sections + 1)
                same = self._barrier_numbers(inner[1:-1, None]) == numbers[step]
                last = int(np.append(same, False).argmin())
                left, right = inner[last : last + 2]
            found.append(float(left))
        return found


def _nearest(radii: Array) -> Array:
    """The first of the barriers that tie for the least distance."""
    return np.asarray((radii <= radii.min(axis=1, keepdims=True) * (1 + 1e-11)).argmax(axis=1))


@dataclass(frozen=True, eq=False)
class Sector(Chart):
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
        inner = first_exit(
            lambda u: -self.safe.margins(u)[..., holed].min(axis=-1), self.centre, directions
        )
        beyond = inner * (1 + 1e-9)
        with np.errstate(invalid="ignore"):
            entries = self.centre + beyond[:, None] * directions
            return inner, beyond[:, None] + self.safe.reach(entries, directions)

    def _frame(self, others: Array) -> Array:
        inner, outer = self.radii(others)
        depth = inner if self.hole and self.faces[0][1].open else outer.min(axis=1) - inner
        directions = self.directions(others)
        with np.errstate(invalid="ignore"):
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
        return _nearest(self.radii(others)[1])

    def volume(self, coordinates: Array) -> Array:
        base, span = self._frames_at(coordinates[:, 1:])
        inner, depth = (np.linalg.norm(x / self.scales, axis=1) for x in (base - self.centre, span))
        radius = inner + coordinates[:, 0] * depth
        tilt = np.cos(coordinates[:, 2]) if self.size == 3 else 1.0
        return np.asarray(depth * radius ** (self.size - 1) * tilt * self.scales.prod())


@dataclass(frozen=True, eq=False)
class Band(Chart):
    """The region between two surfaces, each a barrier, a wall or infinity, which every line along
    `axis` crosses once. `sides` holds, per barrier, -1 if it lies below, 1 if above, else 0."""

    axis: int
    origin: Array
    sides: Array

    def crossings(self, others: Array) -> tuple[Array, Array]:
        """Where the line at each row meets each lower and each upper barrier, or the walls."""
        feet = np.insert(others, self.axis, self.origin[self.axis], axis=1)
        unit = np.eye(self.size)[self.axis]
        found = [[np.full(len(feet), wall)] for wall in self.safe.walls[self.axis]]
        for k in np.flatnonzero(self.sides):
            sign = np.where(self.safe.margins(feet)[:, k] > 0, 1.0, -1.0)
            way = sign * self.sides[k]
            distance = first_exit(
                lambda u, k=k, sign=sign: sign[:, None] * self.safe.margins(u)[..., k],  # type: ignore[misc]
                feet,
                way[:, None] * unit,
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
