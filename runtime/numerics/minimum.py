"""The local minimum nearest the origin, or the larger one on a tie.

Modified Newton's method, `step = -|H|^-1 g`, with an exact line search on the sign of the slope
(Nocedal and Wright 2006, section 3.4). The Hessian is scaled to a unit diagonal, so units do not
matter.
"""

from collections.abc import Callable

import numpy as np

from ..support import EPS, Array
from .roots import first_change, log_grid

_STARTS_PER_AXIS = 4
_STEPS = 60
_TIE = 1e-9


class NearestMinimum:
    """Along some `axes` of a state of this `width`, given the energy's derivatives at states."""

    def __init__(
        self,
        gradient: Callable[[Array], Array],
        hessian: Callable[[Array], Array],
        landmarks: Array,
        axes: list[int],
        width: int,
    ) -> None:
        self._gradient, self._hessian = gradient, hessian
        self._axes, self._size, self._width = axes, len(axes), width
        sizes = log_grid(32 if len(axes) == 1 else 4, 70)
        self._scan = np.concatenate([-sizes[::-1], [0], sizes])
        marks = landmarks.reshape(-1, 2)
        self._marks = [marks[(marks[:, 0] == a) & np.isfinite(marks[:, 1]), 1] for a in axes]

    def _embedded(self, points: Array) -> Array:
        states = np.zeros((*points.shape[:-1], self._width))
        states[..., self._axes] = points
        return states

    def _slopes(self, points: Array) -> Array:
        return self._gradient(self._embedded(points))[..., self._axes]

    def _curvature(self, point: Array) -> Array:
        whole = self._hessian(self._embedded(point))
        return whole.reshape(self._width, -1)[np.ix_(self._axes, self._axes)]

    def nearest(self) -> Array | None:
        """The minimum nearest the origin."""
        origin = np.zeros(self._size)
        if self._size == 1:
            centres = [origin, *self._marks[0][:, None]]
            found = [x for centre in centres for x in self._on_line(centre, np.ones(1))]
        elif not self._slopes(origin).any() and self._way_down(origin) is None:
            return origin
        else:
            found = [x for x in map(self._descend, self._starts()) if x is not None]
        if not found:
            return None
        distances = np.linalg.norm(found, axis=1)
        tied = np.array(found)[distances <= distances.min() * (1 + _TIE)]
        for axis in range(self._size):
            tied = tied[tied[:, axis] >= tied[:, axis].max() - _TIE * distances.min()]
        return np.asarray(tied[0])

    def _starts(self) -> list[Array]:
        origin, units = np.zeros(self._size), np.eye(self._size)
        marked = np.array([x[np.abs(x).argmin()] if x.size else 0.0 for x in self._marks])
        random = np.random.default_rng(0).standard_normal(
            (_STARTS_PER_AXIS * self._size, self._size)
        )
        lines = [*units, np.ones(self._size), *random]
        if (down := self._way_down(origin)) is not None:
            lines.append(down)
        return [origin, marked, *(x for line in lines for x in self._on_line(origin, line))]

    def _on_line(self, point: Array, direction: Array) -> list[Array]:
        """The minima along a line that are next to `point` on either side."""
        steps = self._scan
        slopes = self._slopes(point + steps[:, None] * direction) @ direction
        if not np.nan_to_num(slopes).any():
            return [point]
        sloping = np.flatnonzero(slopes)
        turns = np.flatnonzero((slopes[sloping[:-1]] < 0) & (slopes[sloping[1:]] > 0))
        lows, highs = steps[sloping[turns]], steps[sloping[turns + 1]]
        chosen = {*np.flatnonzero(lows < 0)[-1:], *np.flatnonzero(highs > 0)[:1]}
        lows, highs = lows[sorted(chosen)], highs[sorted(chosen)]
        if ((lows < 0) & (highs > 0)).any() and slopes[len(steps) // 2] == 0:
            return [point]
        # From the near side, so that a flat bottom gives its nearest point.
        ways = np.where(highs > 0, 1, -1)

        def rising(places: Array) -> Array:
            slopes = self._slopes(point + places[..., None] * direction) @ direction
            return ~(ways[:, None] * slopes < 0)

        near, far = np.where(ways > 0, [lows, highs], [highs, lows])
        return list(point + first_change(rising, near, far, EPS / 16)[1][:, None] * direction)

    def _scaled_curvature(self, point: Array) -> tuple[Array, Array]:
        """The eigenvalues with a unit diagonal, and their directions in columns."""
        curvature = np.nan_to_num(self._curvature(point), nan=0, posinf=0, neginf=0)
        scales = np.sqrt(np.abs(curvature.diagonal()))
        scales = np.where(scales > 0, scales, scales.max() or 1)
        values, vectors = np.linalg.eigh(curvature / np.outer(scales, scales))
        return values, vectors / scales[:, None]

    def _way_down(self, point: Array) -> Array | None:
        """At a stationary point, a direction in which the energy falls."""
        values, vectors = self._scaled_curvature(point)
        if values[0] < -1e-9:
            return vectors[:, 0]
        flat = vectors[:, values < 1e-9].T
        steps = self._scan[self._scan > 1e-6 * np.abs(point).max()][::4, None]
        mixed = np.random.default_rng(0).standard_normal((8 * len(flat), len(flat))) @ flat
        for way in np.vstack([flat, -flat, mixed]):
            way = way / np.abs(way).max()
            slopes = self._slopes(point + steps * way)
            slopes = np.where(
                np.abs(slopes @ way) > 1e-9 * np.abs(slopes) @ np.abs(way), slopes @ way, 0
            )
            if slopes.any() and slopes[np.flatnonzero(slopes)[0]] < 0:
                return np.asarray(way)
        return None

    def _descend(self, point: Array) -> Array | None:
        """Newton's method with the curvature made positive, and a search along each step."""
        for _ in range(_STEPS):
            slopes = self._slopes(point)
            if not np.isfinite(slopes).all():
                return None
            values, vectors = self._scaled_curvature(point)
            step = -vectors @ (slopes @ vectors / np.maximum(np.abs(values), 1e-12))
            if np.abs(step).max() <= 1e-13 * np.abs(point).max():
                down = self._way_down(point)
                if down is None:
                    return np.asarray(point + step)
                step = down
            step = step / np.abs(step).max()
            ahead = [x for x in self._on_line(point, step) if (x - point) @ step > 0]
            if not ahead:
                converged = any((x == point).all() for x in self._on_line(point, step))
                return point if converged and self._way_down(point) is None else None
            point = ahead[0]
        return point if self._way_down(point) is None else None
