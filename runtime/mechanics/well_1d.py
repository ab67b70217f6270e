"""The well of one mass: turning points, kinks, and the mirror image in a symmetric double well."""

import numpy as np
import scipy

from ..numerics.roots import first_change, log_grid
from ..support import Array
from .potential import FARTHEST, NEAREST, Potential
from .well import Saddle, Well

_PER_OCTAVE = 32
_MOST_KINKS = 32
_MOST_INFLECTIONS = 4


class Well1D(Well):
    """Side 0 is that of larger q. `marks` are the radii on each side that split the integrals."""

    phases = 1

    def __init__(self, potential: Potential) -> None:
        with np.errstate(all="ignore"):
            super().__init__(potential, _PER_OCTAVE)
            self._mirror: tuple[int, float, float] | None = (
                None  # the saddle's side, radius, height
            )
            self._join_mirror()
            scans = [self._scan(side) for side in range(2)]
            self.marks = [
                np.union1d(self._kinks(side, scan[0]), self._inflections(side, *scan))
                for side, scan in enumerate(scans)
            ]
            self._rising = [_rising_part(radii[::4], heights[::4]) for radii, heights, _ in scans]
            for axis, marks in zip(self.axes, self.marks, strict=True):
                self.breaks += potential.rise(axis, 0.0, marks)[0].tolist()
        if self._mirror:
            side, radius, height = self._mirror
            self.marks[side] = np.union1d(self.marks[side], [radius, 2 * radius])
            self.breaks.insert(0, height)
        distinct: list[float] = []
        for height in self.breaks:
            apart = all(abs(height - other) > 1e-9 * height for other in distinct)
            if apart and 1e3 * self.resolution < height < self.separatrix * (1 - 1e-9):
                distinct.append(height)
        self.breaks = sorted(distinct)

    def _join_mirror(self) -> None:
        """Looks past the lower saddle for the other half of a symmetric double well."""
        side = int(self._tops.argmin())
        axis, radius, other = self.axes[side], self.limits[side], self._tops[1 - side]
        if not (0 < self.separatrix < other * (1 - 1e-9) and radius < FARTHEST):
            return
        spans = np.geomspace(1e-2 * radius, min(radius + self.limits[1 - side], 1e4 * radius), 200)
        saddle = Saddle(radius * axis, self.separatrix, -np.ones(1))
        if self._is_symmetric(saddle, spans[:-1, None] * axis):
            self.saddle, self._mirror = saddle, (side, float(radius), saddle.height)
            self.separatrix = self._tops[side] = float(other)
            self.limits[side] = min(2 * radius + self.limits[1 - side], FARTHEST)
        elif (self.potential.along(axis, radius + spans)[2] > 0).any():
            self.reason = "the orbits reach a second well that is not the mirror image of the first"

    def _scan(self, side: int) -> tuple[Array, Array, Array]:
        """Radii over every scale within the well, and the height and the slope at each."""
        radii = log_grid(_PER_OCTAVE, 70)
        radii = radii[radii < self.limits[side]]
        return radii, *self.potential.rise(self.axes[side], 0.0, radii)

    def _kinks(self, side: int, radii: Array) -> Array:
        axis = self.axes[side]
        signs = np.sign(self.potential.kinks(axis, radii))
        changes = (signs[:-1] * signs[1:] <= 0) & (signs[:-1] != 0)
        steps, columns = np.nonzero(changes & (changes.cumsum(axis=0) <= _MOST_KINKS))

        def changed(places: Array) -> Array:
            values = self.potential.kinks(axis, places)[np.arange(len(steps)), :, columns]
            return np.sign(values) != signs[steps, columns, None]

        return np.unique(first_change(changed, radii[steps], radii[steps + 1])[1])

    def _inflections(self, side: int, radii: Array, heights: Array, slopes: Array) -> Array:
        """Where the force all but vanishes on the way up. Orbits that turn there linger."""
        axis = self.axes[side]
        least = (slopes[1:-1] < slopes[:-2]) & (slopes[1:-1] < slopes[2:])
        flat = (np.abs(slopes) * radii < 0.3 * heights) & (heights > 1e3 * self.resolution)
        steps = np.flatnonzero(least & flat[1:-1] & (heights[1:-1] < self.separatrix * (1 - 1e-6)))

        def slope(share: float, radius: float) -> float:
            return float(self.potential.along(axis, np.array(radius * (1 + share)))[2])

        span, options = 2 ** (1 / _PER_OCTAVE) - 1, {"xatol": 1e-9}
        return np.array(
            [
                r
                * (
                    1
                    + scipy.optimize.minimize_scalar(
                        slope, bounds=(-span, span), args=r, options=options
                    ).x
                )
                for r in radii[steps[:_MOST_INFLECTIONS] + 1]
            ]
        )

    def saddle_height(self, offsets: Array) -> Array:
        sides, radii = (offsets[..., 0] < 0).astype(int), np.abs(offsets[..., 0])
        passes = np.full(radii.shape, -np.inf)
        if self._mirror:
            side, radius, height = self._mirror
            passes[(sides == side) & (radii >= radius)] = height
        return np.where(radii >= self.limits[sides], self._tops[sides], passes)

    def turning(self, heights: Array) -> Array:
        """The distance from rest to the turning point on each side (last axis)."""
        low, high = np.full((len(heights), 2), NEAREST), np.tile(self.limits, (len(heights), 1))
        if self._mirror:
            side, radius, top = self._mirror
            low[heights >= top, side], high[heights < top, side] = 2 * radius, radius
        with np.errstate(all="ignore"):
            guess = np.exp([np.interp(np.log(heights), *logs) for logs in self._rising]).T
        return self.potential.turning(self.axes, heights[:, None], guess, (low, high))

    def sample(self, heights: Array, phases: Array) -> tuple[Array, Array]:
        """The states at `phases` (a column in [0, 1]) of each orbit, and the time per unit phase.

        The phase is that of `q = middle + amplitude cos(2 pi phase)`, and rises with time.
        """
        potential, angles = self.potential, 2 * np.pi * phases[:, 0]
        with np.errstate(all="ignore"):
            ends = self.turning(self.inside(heights))
            amplitude, side = ends.mean(axis=1, keepdims=True), (np.cos(angles) < 0).astype(int)
            angle = np.maximum(np.arctan2(np.abs(np.sin(angles)), np.abs(np.cos(angles))), 1e-7)
            gap, axis = 2 * amplitude * np.sin(angle / 2) ** 2, self.axes[side]
            kinetic = -potential.rise(axis, ends[:, side], -gap)[0]
            mobility = potential.mobility(axis, ends[:, side] - gap)[..., 0, 0]
            speed = np.sqrt(2 * kinetic * mobility)
            q = potential.rest + axis[:, 0] * (ends[:, side] - gap)
            states = np.stack([q, -np.copysign(speed / mobility, np.sin(angles))], axis=-1)
            return self._shrunk(states, heights), 2 * np.pi * amplitude * np.sin(angle) / speed


def _rising_part(radii: Array, heights: Array) -> Array:
    """The logarithms of the heights that exceed all before them, and of their radii."""
    kept = heights > np.fmax.accumulate(np.append(0, heights[:-1]))
    return np.log([heights[kept], radii[kept]]) if kept.any() else np.zeros((2, 1))
