"""The well of one mass: turning points, kinks, and the twin of a symmetric double well."""

import numpy as np
from scipy.optimize import brentq, minimize_scalar

from ..support.arrays import Array
from .potential import FARTHEST, NEAREST, Potential, ladder
from .well import Saddle, Well

_PER_OCTAVE = 32
_MOST_KINKS = 32
_MOST_LEDGES = 4


class Well1D(Well):
    """Side 0 is that of larger q. `marks` are the radii on each side that split the integrals."""

    phases = 1

    def __init__(self, land: Potential) -> None:
        with np.errstate(all="ignore"):
            super().__init__(land, _PER_OCTAVE)
            self._twin: tuple[int, float, float] | None = None  # the hump's side, radius, height
            self._join_twin()
            self.marks = [np.union1d(self._kinks(side), self._ledges(side)) for side in range(2)]
            for axis, marks in zip(self.axes, self.marks, strict=True):
                self.breaks += land.rise(axis, 0.0, marks)[0].tolist()
        if self._twin:
            side, radius, height = self._twin
            self.marks[side] = np.union1d(self.marks[side], [radius, 2 * radius])
            self.breaks.insert(0, height)
        distinct: list[float] = []
        for height in self.breaks:
            apart = all(abs(height - other) > 1e-9 * height for other in distinct)
            if apart and 1e3 * self.floor < height < self.ceiling * (1 - 1e-9):
                distinct.append(height)
        self.breaks = sorted(distinct)

    def _join_twin(self) -> None:
        """Looks past the lower ridge for the other half of a symmetric double well."""
        side = int(self._tops.argmin())
        axis, radius, other = self.axes[side], self.limits[side], self._tops[1 - side]
        if not (0 < self.ceiling < other * (1 - 1e-9) and radius < FARTHEST):
            return
        spans = np.geomspace(1e-2 * radius, min(radius + self.limits[1 - side], 1e4 * radius), 200)
        hump = Saddle(radius * axis, self.ceiling, -np.ones(1))
        if self._is_symmetric(hump, spans[:-1, None] * axis):
            self.hump, self._twin = hump, (side, float(radius), hump.height)
            self.ceiling = self._tops[side] = float(other)
            self.limits[side] = min(2 * radius + self.limits[1 - side], FARTHEST)
        elif (self.land.along(axis, radius + spans)[2] > 0).any():
            self.reason = "the orbits reach a second well that is not the mirror image of the first"

    def _kinks(self, side: int) -> Array:
        axis, radii = self.axes[side], ladder(_PER_OCTAVE)
        radii = radii[radii < self.limits[side]]
        signs = np.sign(self.land.kinks(axis, radii))
        found = []
        for column, sign in enumerate(signs.T):
            steps = np.flatnonzero((sign[:-1] * sign[1:] <= 0) & (sign[:-1] != 0))
            found += [
                brentq(
                    lambda r, k=column: self.land.kinks(axis, r)[k],
                    radii[step],
                    radii[step + 1],
                    xtol=NEAREST,
                    rtol=1e-15,
                )
                for step in steps[:_MOST_KINKS]
            ]
        return np.unique(found)

    def _ledges(self, side: int) -> Array:
        """Where the force all but vanishes on the way up. Orbits that turn there linger."""
        axis, radii = self.axes[side], ladder(_PER_OCTAVE)
        radii = radii[radii < self.limits[side]]
        heights, slopes = self.land.rise(axis, 0.0, radii)
        least = (slopes[1:-1] < slopes[:-2]) & (slopes[1:-1] < slopes[2:])
        flat = (np.abs(slopes) * radii < 0.3 * heights) & (heights > 1e3 * self.floor)
        steps = np.flatnonzero(least & flat[1:-1] & (heights[1:-1] < self.ceiling * (1 - 1e-6)))

        def slope(share: float, radius: float) -> float:
            return float(self.land.along(axis, np.array(radius * (1 + share)))[2])

        span, options = 2 ** (1 / _PER_OCTAVE) - 1, {"xatol": 1e-9}
        return np.array(
            [
                r * (1 + minimize_scalar(slope, bounds=(-span, span), args=r, options=options).x)
                for r in radii[steps[:_MOST_LEDGES] + 1]
            ]
        )

    def pass_height(self, offsets: Array) -> Array:
        sides, radii = (offsets[..., 0] < 0).astype(int), np.abs(offsets[..., 0])
        passes = np.full(radii.shape, -np.inf)
        if self._twin:
            side, radius, height = self._twin
            passes[(sides == side) & (radii >= radius)] = height
        return np.where(radii >= self.limits[sides], self._tops[sides], passes)

    def turning(self, heights: Array) -> Array:
        """The distance from rest to the turning point on each side (last axis)."""
        low, high = np.full((len(heights), 2), NEAREST), np.tile(self.limits, (len(heights), 1))
        if self._twin:
            side, radius, top = self._twin
            low[heights >= top, side], high[heights < top, side] = 2 * radius, radius
        guess = np.where(high < FARTHEST, (low + high) / 2, np.maximum(2 * low, 1))
        return self.land.turning(self.axes, heights[:, None], guess, (low, high))

    def sample(self, heights: Array, phases: Array) -> tuple[Array, Array]:
        """The states at `phases` (a column in [0, 1]) of each orbit, and the time per unit phase.

        The phase is that of `q = middle + amplitude cos(2 pi phase)`, and rises with time.
        """
        land, angles = self.land, 2 * np.pi * phases[:, 0]
        with np.errstate(all="ignore"):
            ends = self.turning(self.inside(heights))
            amplitude, side = ends.mean(axis=1, keepdims=True), (np.cos(angles) < 0).astype(int)
            angle = np.maximum(np.arctan2(np.abs(np.sin(angles)), np.abs(np.cos(angles))), 1e-7)
            gap, axis = 2 * amplitude * np.sin(angle / 2) ** 2, self.axes[side]
            kinetic = -land.rise(axis, ends[:, side], -gap)[0]
            mobility = land.mobility(axis, ends[:, side] - gap)[..., 0, 0]
            speed = np.sqrt(2 * kinetic * mobility)
            q = land.rest + axis[:, 0] * (ends[:, side] - gap)
            states = np.stack([q, -np.copysign(speed / mobility, np.sin(angles))], axis=-1)
            return self._shrunk(states, heights), 2 * np.pi * amplitude * np.sin(angle) / speed
