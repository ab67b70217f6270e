"""One group's potential along rays from rest: turning points and maxima.

`U(b) - U(a)` is taken as the integral of the slope where the two values would cancel. Turning
points are by safeguarded Newton's method (Press et al. 2007, section 9.4).
"""

from copy import copy

import numpy as np

from ..module.system import System
from ..numerics.roots import first_change
from ..numerics.rules import gauss
from ..support import EPS, Array

NEAREST, FARTHEST = 1e-200, 2.0**80

_NODES, _WEIGHTS = gauss(6)


class Potential:
    """`H = U(q) + p^T W(q) p / 2` if it is `mechanical`. Otherwise U is H, and q the whole state.

    Directions are on the last axis, and the other axes broadcast with the radii.
    """

    def __init__(self, system: System, group: int) -> None:
        self._system, self._group = system, group
        info = system.original.groups[group]
        self.mechanical, self.constant_mass = info.mechanical, info.constant_mass
        self.centre = np.zeros(2) if info.modal else system.rest[info.axes]
        self.masses = info.masses
        self.size = self.masses if self.mechanical else 2 * self.masses
        self.rest, self._dips = self.centre[: self.size], False
        self._rest_value: tuple[Array, Array] | None = None

    def from_saddle(self, offset: Array) -> "Potential":
        """The view from a saddle at this offset, from which U first dips along some rays."""
        moved = copy(self)
        moved.centre = self.centre + np.pad(offset, (0, len(self.centre) - self.size))
        moved.rest, moved._dips = moved.centre[: self.size], True
        moved._rest_value = None
        return moved

    def _points(self, directions: Array, radii: Array) -> Array:
        return self.rest + np.asarray(radii)[..., None] * directions

    def along(self, directions: Array, radii: Array) -> tuple[Array, Array, Array]:
        """U, a bound on its rounding error, and its slope along the ray."""
        value, rounding, gradient = self._system.potential(
            self._group, self._points(directions, radii)
        )
        slope = np.einsum("...i,...i->...", gradient, directions)
        return value, EPS * np.where(np.isnan(rounding), 0, rounding), slope

    def _at_rest(self) -> tuple[Array, Array]:
        """U and its rounding error there."""
        if self._rest_value is None:
            self._rest_value = self.along(np.zeros(self.size), np.zeros(()))[:2]
        return self._rest_value

    def gradient(self, offsets: Array) -> Array:
        """The gradient of U at offsets from rest."""
        return self._system.potential(self._group, self.rest + offsets)[2]

    def slope_noise(self, directions: Array, radii: Array) -> Array:
        """A bound on the rounding error of the slope."""
        bounds = self._system.potential_details(self._group, self._points(directions, radii))[0]
        return EPS * (np.where(np.isnan(bounds), 0, bounds) * np.abs(directions)).sum(axis=-1)

    def kinks(self, directions: Array, radii: Array) -> Array:
        """With one mass, functions that change sign where U or an integrand is not smooth."""
        return self._system.potential_details(self._group, self._points(directions, radii))[1]

    def mobility(self, directions: Array, radii: Array) -> Array:
        """The inverse of the mass matrix."""
        return self._system.mobility(self._group, self._points(directions, radii))

    def rise(self, directions: Array, start: Array | float, step: Array) -> tuple[Array, Array]:
        """`U(start + step) - U(start)`, and the slope at the end.

        Where the two values cancel, the slope is integrated in their place.
        """
        from_rest = isinstance(start, float) and not start
        before, noise = (
            self._at_rest() if from_rest else self.along(directions, np.asarray(start))[:2]
        )
        after, more_noise, slope = self.along(directions, start + step)
        change, noise = after - before, noise + more_noise
        rough = np.nonzero(noise > 2e-12 * np.abs(change))
        if rough[0].size:
            rays = np.broadcast_to(directions, (*change.shape, self.size))[rough]
            first, length = (np.broadcast_to(x, change.shape)[rough] for x in (start, step))
            radii = first[:, None] + length[:, None] * _NODES
            integral = (self.along(rays[:, None], radii)[2] * _WEIGHTS).sum(axis=1) * length
            smooth = np.abs(integral - change[rough]) <= 4 * noise[rough]
            change[rough] = np.where(smooth, integral, change[rough])
        return change, slope

    def turning(
        self,
        directions: Array,
        heights: Array,
        guess: Array | float = 1.0,
        bracket: tuple[Array | float, Array | float] = (NEAREST, FARTHEST),
        growth: float = 1e30,
    ) -> Array:
        """Where U first reaches `heights` above rest: Newton's method on logarithms, bracketed.

        No step multiplies the radius by more than `growth`, so that none leaps over a saddle.
        """
        shape = np.broadcast_shapes(directions.shape[:-1], heights.shape)
        rays = np.broadcast_to(directions, (*shape, self.size)).reshape(-1, self.size)
        goal, r, low, high = (np.broadcast_to(x, shape).ravel() for x in (heights, guess, *bracket))
        r = np.where((low < r) & (r < high), r, np.sqrt(low * high))
        found, active = np.empty(len(r)), np.arange(len(r))
        grain = 4 * EPS * np.abs(self.rest).max() / np.abs(rays).max(axis=1)
        for step in range(200):
            height, slope = self.rise(rays, 0.0, r)
            beyond = ~(height <= goal) | ((slope < 0) & (height > 1e-6 * goal))
            low, high = np.where(beyond, low, r), np.where(beyond, r, high)
            newton = r * np.exp(np.log(goal / height) * height / (r * slope))
            valid = (low <= newton) & (newton <= high) & (slope > 0)
            if step > 6:  # beside a flat stretch, Newton's method can go round in circles
                valid &= np.abs(np.log(newton / r)) <= np.log(high / low) / 2 + 1e-13
            moved = np.minimum(np.where(valid, newton, np.sqrt(low * high)), growth * r)
            done = np.abs(moved - r) <= np.where(valid, 1e-13, 4 * EPS) * r + grain
            found[active] = moved
            if done.all():
                break
            keep = ~done
            active, rays, goal, grain = active[keep], rays[keep], goal[keep], grain[keep]
            r, low, high = moved[keep], low[keep], high[keep]
        return found.reshape(shape)

    def falling(self, directions: Array, radii: Array) -> Array:
        """Whether U falls, or has no value, further from its value at rest than rounding."""
        value, noise, slope = self.along(directions, radii)
        lowest, floor = self._at_rest()
        distance = value - lowest if self._dips else np.abs(value - lowest)
        return ~(slope >= 0) & ~(distance <= 8 * (noise + floor))

    def maxima(self, directions: Array, radii: Array, rtol: float = EPS) -> tuple[Array, Array]:
        """The radius and the height at which U stops rising on each ray (row); inf if never."""
        falls = self.falling(directions[:, None], radii)
        radius, height = np.full((2, len(directions)), np.inf)
        rows = np.flatnonzero(falls.any(axis=1))
        if rows.size:
            first, rays = np.maximum(falls[rows].argmax(axis=1), 1), directions[rows]
            low, _ = first_change(
                lambda x: ~(self.along(rays[:, None], x)[2] >= 0),
                radii[first - 1],
                radii[first],
                rtol,
            )
            radius[rows], height[rows] = low, self.rise(rays, 0.0, low)[0]
        return radius, np.where(height < 1e200, height, np.inf)
