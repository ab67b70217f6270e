"""The well of several masses, as far as all of it can be seen from rest along straight lines."""

from itertools import product

import numpy as np

from ..numerics.rules import on_sphere
from ..support.arrays import Array
from .potential import FARTHEST, NEAREST, Potential, ladder
from .well import Saddle, Well

_TRIAL_HEIGHTS = 10.0 ** np.arange(-18, 19, 6)
_ROUNDINGS = 4


class WellND(Well):
    """The first `angles` of the phases pick a direction from rest.

    Above the hump of a symmetric double well, the surface is seen from the hump instead.
    """

    def __init__(self, land: Potential, lower: "WellND | None" = None) -> None:
        self._upper: WellND | None = None
        self._pass: Array | None = None
        # A surface is pinched at the hump, so its frame is taken from a higher one.
        self._lift = 0.0 if lower is None else lower.ceiling
        self.angles = 1 if land.size == 2 else land.size
        self.phases = 2 * self.angles + 1 if land.mechanical else self.angles
        with np.errstate(all="ignore"):
            super().__init__(land, 8)
            self.reason = "the energy surface opens, or folds out of the line of sight from rest"
            self._random = np.random.default_rng(0)
            normals = self._random.standard_normal((4 * land.size, land.size))
            probes = np.vstack([self.axes, normals, -normals])
            self._probes = probes / np.linalg.norm(probes, axis=1, keepdims=True)
            if self.ceiling > 0 and self._slides():
                self.ceiling, self.reason = (
                    0.0,
                    "the masses can move together with no force on them",
                )
            if self.ceiling > 0:
                self.ceiling = max(self._lowest_ridge(), 0.0)
            self._own_ceiling = self.ceiling
            if lower is None and self._pass is not None and land.mechanical:
                self._join_twin(self._pass)

    def _slides(self) -> bool:
        """Whether the forces, at every scale, have no part along some direction."""
        scales = self._axis_radii(np.unique(np.minimum(_TRIAL_HEIGHTS, self.ceiling / 2)))
        slopes = self.land.gradient((scales[:, None] * self._probes).reshape(-1, self.land.size))
        slopes = np.where(np.isfinite(slopes).all(axis=1, keepdims=True), slopes, 0)
        slopes = slopes * scales[len(scales) // 2]
        slopes = np.nan_to_num(slopes / np.abs(slopes).max(axis=1, keepdims=True))
        slopes = np.nan_to_num(slopes / np.abs(slopes).max(axis=0))
        return bool(np.linalg.matrix_rank(slopes, tol=1e-12) < self.land.size)

    def _join_twin(self, saddle: Array) -> None:
        land = self.land
        spans = self._random.standard_normal((256, land.size)) * np.geomspace(0.1, 10, 256)[:, None]
        spans *= np.maximum(np.abs(saddle), self._axis_radii(np.array([self.ceiling / 2]))[0])
        choices = product((-1.0, 1.0), repeat=land.size) if land.size <= 6 else [(-1,) * land.size]
        for flips in map(np.array, choices):
            hump = Saddle(saddle, self.ceiling, flips)
            moves_rest = (np.abs(saddle * (1 - flips)) > 1e-6 * np.abs(spans).mean(axis=0)).any()
            if moves_rest and self._is_symmetric(hump, spans):
                upper = WellND(land.from_saddle(saddle), self)
                if upper.ceiling > 1e-3 * self.ceiling:
                    self.hump, self._upper, self.breaks = hump, upper, [hump.height]
                    self.ceiling += upper.ceiling
                return

    def view(self, heights: Array) -> tuple["WellND", Array]:
        """The basin that sees these surfaces, all on one side of any hump, and their heights."""
        if self._upper is None or heights.max() <= self._own_ceiling:
            return self, heights
        return self._upper, heights - self._own_ceiling

    def _axis_radii(self, heights: Array) -> Array:
        guess = np.where(self.limits < FARTHEST, self.limits / 2, 1.0)
        radii = self.land.turning(self.axes, heights[:, None], guess, (NEAREST, self.limits))
        return radii.reshape(len(heights), 2, -1).min(axis=1)

    def _lowest_ridge(self) -> float:
        """A wide search, then clouds of rays that close in on the lowest pass."""
        land, size, random = self.land, self.land.size, self._random
        scales = self._axis_radii(np.unique(np.minimum(_TRIAL_HEIGHTS, self.ceiling / 2)))
        rays = (scales[:, None] * random.standard_normal((len(scales), 16, size))).reshape(-1, size)
        rays = np.vstack([self.axes, rays / np.abs(rays).max(axis=1, keepdims=True)])
        radii, heights = land.ridges(rays, ladder(3), 4)
        best = heights.min()
        if not 0 < best < np.inf:
            return float(min(best, self.ceiling))
        scales = self._axis_radii(np.array([best / 2]))[0]
        point = rays[heights.argmin()] * radii[heights.argmin()]
        rays, line = random.standard_normal((128 * size, size)), 2.0 ** np.arange(-3, 6, 1 / 8)
        for spread in 0.6 ** np.arange(1, 16):
            radii, heights = land.ridges(rays * scales, line, 6)
            if heights.min() < best:
                best, point = heights.min(), (rays * scales)[heights.argmin()]
                point = point * radii[heights.argmin()]
            cloud = random.standard_normal((16 * size, size)) * np.abs(point / scales).max()
            rays, line = point / scales + spread * cloud, 2.0 ** np.arange(-3, 1, 1 / 16)
        saddle, height = self._saddle(point, scales)
        best = min(best, self.ceiling)
        if height <= best * (1 + 1e-9):
            self._pass = saddle
        return float(min(best, height))

    def _saddle(self, point: Array, scales: Array) -> tuple[Array, float]:
        """The stationary point next to `point`, by Newton's method, and its height or else inf."""
        land, start, steps = self.land, point, np.diag(scales)
        for _ in range(8):
            nudged = point + 1e-6 * np.vstack([np.zeros(land.size), steps, -steps])
            slopes = land.gradient(nudged) * scales
            curvature = np.subtract(*np.split(slopes[1:], 2)) / 2e-6
            if not np.isfinite(curvature).all():
                return point, np.inf
            move = np.linalg.lstsq(curvature, slopes[0], rcond=1e-8)[0]
            point = point - move * scales
        settled = np.abs(move).max() < 1e-8 and np.abs((point - start) / scales).max() < 0.2
        return point, float(land.rise(point[None], 0.0, np.ones(1))[0][0]) if settled else np.inf

    def pass_height(self, offsets: Array) -> Array:
        if np.isinf(self._own_ceiling):
            return np.full(offsets.shape[:-1], -np.inf)
        hidden = self.land.falling(offsets[..., None, :], np.arange(1, 33) / 32).any(axis=-1)
        further: Array | float = 0.0
        if self._upper and self.hump:
            further = np.maximum(self._upper.pass_height(offsets - self.hump.offset), 0)
        return np.where(hidden, self._own_ceiling + further, -np.inf)

    def turning(self, directions: Array, heights: Array) -> Array:
        """The radius of the surface along directions that are scaled by `frames`."""
        if np.isinf(self._own_ceiling):
            return self.land.turning(directions, heights)
        return self.land.turning(directions, heights, 0.6, growth=1.25)

    def frames(self, heights: Array) -> Array:
        """Matrices whose rows span an ellipsoid like each surface; rays are spread evenly in it."""
        size, heights = (
            self.land.size,
            heights + np.clip((self.ceiling - heights) / 2, 0, self._lift),
        )
        frames = self._axis_radii(heights)[:, :, None] * np.eye(size)
        even = np.linalg.inv(np.linalg.cholesky(self._probes.T @ self._probes))
        for _ in range(_ROUNDINGS):
            points = self.turning(self._probes @ frames, heights[:, None])[..., None] * self._probes
            moments = even @ points.transpose(0, 2, 1) @ points @ even.T
            frames = np.linalg.cholesky(moments).transpose(0, 2, 1) @ frames
        return frames

    @staticmethod
    def momenta(mobility: Array, kinetic: Array, units: Array) -> Array:
        """The momenta with this kinetic energy, for unit vectors in the rows of `units`."""
        roots = np.linalg.inv(np.linalg.cholesky(mobility))
        return np.sqrt(2 * kinetic)[..., None, None] * (units @ roots)

    def sample(self, heights: Array, phases: Array) -> tuple[Array, Array]:
        levels = self.inside(heights)
        states = np.empty((len(heights), len(phases), len(self.land.centre)))
        weights, above = np.empty(states.shape[:-1]), levels > self._own_ceiling
        for rows in (above, ~above):
            if rows.any():
                basin, own = self.view(levels[rows])
                states[rows], weights[rows] = basin._sample(own, phases)
        return self._shrunk(states, heights), weights

    def _sample(self, levels: Array, phases: Array) -> tuple[Array, Array]:
        land, size = self.land, self.land.size
        with np.errstate(all="ignore"):
            rays = on_sphere(phases[:, : self.angles], size) @ self.frames(levels)
            ends = self.turning(rays, levels[:, None])
            if not land.mechanical:  # the co-area formula
                weights = ends ** (size - 1) / land.along(rays, ends)[2]
                return land.rest + ends[..., None] * rays, weights
            radii = ends * phases[:, -1] ** (1 / size)
            kinetic = np.maximum(-land.rise(rays, ends, radii - ends)[0], 0)
            mobility = land.mobility(rays, radii)
            p = self.momenta(mobility, kinetic, on_sphere(phases[:, None, self.angles : -1], size))
            states = np.concatenate([land.rest + radii[..., None] * rays, p[..., 0, :]], axis=-1)
            shell = (kinetic / levels[:, None]) ** (size / 2 - 1)
            return states, ends**size * shell / np.linalg.det(mobility) ** 0.5
