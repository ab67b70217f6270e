"""Charts: coordinates in which the safe region is a box, and the conditions on its faces."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from enum import Enum, auto
from typing import ClassVar

import numpy as np

from ...numerics.rules import Rule, tensor_rule
from ...process.feller import End
from ...process.safe_set import SafeSet
from ...support import Array

UNCHARTED = (
    "The PDE solvers cannot map this safe region. They take boxes, regions that can be seen whole "
    "from one point, rings, and regions between two curves. Use simulate."
)


class Condition(Enum):
    """The boundary condition of the failure probability on a face."""

    FAILURE = auto()  # Dirichlet, with the value 1
    ABSORBING = auto()  # Dirichlet, with the value 0: paths stay there, and survive
    REFLECTING = auto()  # Neumann
    NONE = auto()  # the equation degenerates there, and needs none
    PERIODIC = auto()


@dataclass(frozen=True)
class Face:
    """One side of a chart. An `open` face is never reached, so a mesh stops short of it."""

    position: float
    condition: Condition
    open: bool = False
    end: End | None = None

    @property
    def far_means(self) -> tuple[float, float] | None:
        """Those of the drift and the diffusion, if they are periodic towards an open face."""
        return self.end.far_means if self.open and self.end else None


Faces = tuple[tuple[Face, Face], ...]


@dataclass(frozen=True, eq=False)
class Chart:
    """A box in u itself."""

    is_box: ClassVar[bool] = True
    safe: SafeSet
    faces: Faces
    flat: tuple[int, ...] = field(default=(), kw_only=True)  # axes along which nothing varies
    original: "Chart | None" = field(default=None, kw_only=True)  # an earlier one of the same shape

    @property
    def size(self) -> int:
        """The number of variables."""
        return self.safe.size

    @property
    def limits(self) -> Array:
        """The low and the high end of each coordinate."""
        return np.array([[face.position for face in pair] for pair in self.faces])

    @property
    def opened(self) -> Array:
        """Whether each of those ends is an open face."""
        return np.array([[face.open for face in pair] for pair in self.faces])

    def has(self, condition: Condition) -> bool:
        """Whether any face has this condition."""
        return any(face.condition == condition for pair in self.faces for face in pair)

    def points(self, coordinates: Array) -> Array:
        """The points u at rows of the chart's coordinates."""
        return coordinates

    def locate(self, u: Array, frames: Callable[[Array], Array] | None = None) -> Array:
        """The chart's coordinates of points in rows; beyond `limits` if they lie outside.

        `frames` may stand in for the exact base and span, which take a search to find.
        """
        return u

    def volume(self, coordinates: Array) -> Array:
        """The volume in u of a unit of volume in the chart."""
        return np.ones(len(coordinates))

    def rule(self, rules: Iterable[Rule]) -> tuple[Array, Array, Array]:
        """From a rule per axis: points in the chart and in the variables, and weights in those."""
        coordinates, weights = tensor_rule(rules)
        u = self.points(coordinates)
        weights = weights * self.volume(coordinates) * self.safe.volume(u)
        return coordinates, self.safe.to_variables(u), weights

    def beyond(self, coordinates: Array, slack: float = 4e-15) -> Array:
        """Whether each point lies on or past a barrier, or within this share of one."""
        found = np.zeros(len(coordinates), dtype=bool)
        for column, pair in zip(coordinates.T, self.faces, strict=True):
            for way, face in zip((-1, 1), pair, strict=True):
                if (
                    face.condition in (Condition.FAILURE, Condition.NONE)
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
                found |= (column == face.position) & (
                    face.open or face.condition is Condition.ABSORBING
                )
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
        """The drift and the diffusion of one coordinate on a line, as if the chart were flat."""
        coordinates = np.tile(through, (len(values), 1))
        coordinates[:, axis] = values
        drift, diffusion = self.safe.coefficients(self.points(coordinates), grade)
        return self._component(coordinates, axis, drift, diffusion)

    def _component(
        self, coordinates: Array, axis: int, drift: Array, diffusion: Array
    ) -> tuple[Array, Array]:
        return drift[:, axis], diffusion[:, axis, axis]
