"""The well of several masses, as far as all of it can be seen from rest along straight lines."""

from itertools import product

import numpy as np

from ..numerics.linear import jacobian
from ..numerics.roots import log_grid
from ..numerics.rules import on_sphere
from ..support import Array
from .potential import FARTHEST, NEAREST, Potential
from .well import Saddle, Well

_TRIAL_HEIGHTS = 10.0 ** np.arange(-18, 19, 6)
_ROUNDINGS = 4


class WellND(Well):
    """The first `angles` of the phases pick a direction from rest.

    Above the saddle of a symmetric double well, the surface is seen from the saddle instead.
    """

    def __init__(self, potential: Potential, lower: "WellND | None" = None) -> None:
        self._upper: WellND | None = None
        self._saddle_offset: Array | None = None
        # A surface is pinched at the saddle, so its frame is taken from a higher one.
        self._lift = 0.0 if lower is None else lower.separatrix
        self.angles = 1 if potential.size == 2 else potential.size
        self.phases = 2 * self.angles + 1 if potential.mechanical else self.angles
        with np.errstate(all="ignore"):
            super().__init__(potential, 8)
            self.reason = "the energy surface opens, or folds out of the line of sight from rest"
            self._random = np.random.default_rng(0)
            normals = self._random.standard_normal((4 * potential.size, potential.size))
            probes = np.vstack([self.axes, normals, -normals])
            self._probes = probes / np.linalg.norm(probes, axis=1, keepdims=True)
            if self.separatrix > 0 and self._slides():
                self.separatrix, self.reason = (
                    0.0,
                    "the masses can move together with no force on them",
                )
            if self.separatrix > 0:
                self.separatrix = max(self._lowest_saddle(), 0.0)
            self._own_separatrix = self.separatrix
            if lower is None and self._saddle_offset is not None and potential.mechanical:
                self._join_mirror(self._saddle_offset)

    def _slides(self) -> bool:
        """Whether the forces, at every scale, have no part along some direction."""
        scales = self._axis_radii(np.unique(np.minimum(_TRIAL_HEIGHTS, self.separatrix / 2)))
        slopes = self.potential.gradient(
            (scales[:, None] * self._probes).reshape(-1, self.potential.size)
        )
        slopes = np.where(np.isfinite(slopes).all(axis=1, keepdims=True), slopes, 0)
        slopes = slopes * scales[len(scales) // 2]
        slopes = np.nan_to_num(slopes / np.abs(slopes).max(axis=1, keepdims=True))
        slopes = np.nan_to_num(slopes / np.abs(slopes).max(axis=0))
        return bool(np.linalg.matrix_rank(slopes, tol=1e-12) < self.potential.size)

    def _join_mirror(self, offset: Array) -> None:
        potential = self.potential
        spans = (
            self._random.standard_normal((256, potential.size))
            * np.geomspace(0.1, 10, 256)[:, None]
        )
        spans *= np.maximum(np.abs(offset), self._axis_radii(np.array([self.separatrix / 2]))[0])
        choices = (
            product((-1.0, 1.0), repeat=potential.size)
            if potential.size <= 6
            else [(-1,) * potential.size]
        )
        for flips in map(np.array, choices):
            saddle = Saddle(offset, self.separatrix, flips)
            moves_rest = (np.abs(offset * (1 - flips)) > 1e-6 * np.abs(spans).mean(axis=0)).any()
            if moves_rest and self._is_symmetric(saddle, spans):
                upper = WellND(potential.from_saddle(offset), self)
                if upper.separatrix > 1e-3 * self.separatrix:
                    self.saddle, self._upper, self.breaks = saddle, upper, [saddle.height]
                    self.separatrix += upper.separatrix
                return

    def view(self, heights: Array) -> tuple["WellND", Array]:
        """The well that sees these surfaces, all on one side of any saddle, and their heights."""
        if self._upper is None or heights.max() <= self._own_separatrix:
            return self, heights
        return self._upper, heights - self._own_separatrix

    def _axis_radii(self, heights: Array) -> Array:
        guess = np.where(self.limits < FARTHEST, self.limits / 2, 1.0)
        radii = self.potential.turning(self.axes, heights[:, None], guess, (NEAREST, self.limits))
        return radii.reshape(len(heights), 2, -1).min(axis=1)

    def _lowest_saddle(self) -> float:
        """A wide search, then clouds of rays that close in on the lowest saddle."""
        potential, size, random = self.potential, self.potential.size, self._random
        scales = self._axis_radii(np.unique(np.minimum(_TRIAL_HEIGHTS, self.separatrix / 2)))
        rays = (scales[:, None] * random.standard_normal((len(scales), 16, size))).reshape(-1, size)
        rays = np.vstack([self.axes, rays / np.abs(rays).max(axis=1, keepdims=True)])
        radii, heights = potential.maxima(rays, log_grid(3, 70), 2e-5)
        best = heights.min()
        if not 0 < best < np.inf:
            return float(min(best, self.separatrix))
        scales = self._axis_radii(np.array([best / 2]))[0]
        point = rays[heights.argmin()] * radii[heights.argmin()]
        rays, line = random.standard_normal((128 * size, size)), 2.0 ** np.arange(-3, 6, 1 / 8)
        for width in 0.6 ** np.arange(1, 16):
            radii, heights = potential.maxima(rays * scales, line, 1e-7)
            if heights.min() < best:
                best, point = heights.min(), (rays * scales)[heights.argmin()]
                point = point * radii[heights.argmin()]
            cloud = random.standard_normal((16 * size, size)) * np.abs(point / scales).max()
            rays, line = point / scales + width * cloud, 2.0 ** np.arange(-3, 1, 1 / 16)
        offset, height = self._stationary_point(point, scales)
        best = min(best, self.separatrix)
        if height <= best * (1 + 1e-9):
            self._saddle_offset = offset
        return float(min(best, height))

    def _stationary_point(self, point: Array, scales: Array) -> tuple[Array, float]:
        """The stationary point next to `point`, by Newton's method, and its height or else inf."""
        potential, start = self.potential, point
        for _ in range(8):
            slopes = potential.gradient(point) * scales
            curvature = (
                scales[:, None] * jacobian(potential.gradient, point, 1e-6 * scales) * scales
            )
            if not np.isfinite(curvature).all():
                return point, np.inf
            move = np.linalg.lstsq(curvature, slopes, rcond=1e-8)[0]
            point = point - move * scales
        converged = np.abs(move).max() < 1e-8 and np.abs((point - start) / scales).max() < 0.2
        return point, float(
            potential.rise(point[None], 0.0, np.ones(1))[0][0]
        ) if converged else np.inf

    def saddle_height(self, offsets: Array) -> Array:
        if np.isinf(self._own_separatrix):
            return np.full(offsets.shape[:-1], -np.inf)
        hidden = self.potential.falling(offsets[..., None, :], np.arange(1, 33) / 32).any(axis=-1)
        further: Array | float = 0.0
        if self._upper and self.saddle:
            further = np.maximum(self._upper.saddle_height(offsets - self.saddle.offset), 0)
        return np.where(hidden, self._own_separatrix + further, -np.inf)

    def turning(self, directions: Array, heights: Array) -> Array:
        """The radius of the surface along directions that are scaled by `frames`."""
        if np.isinf(self._own_separatrix):
            return self.potential.turning(directions, heights)
        return self.potential.turning(directions, heights, 0.6, growth=1.25)

    def frames(self, heights: Array) -> Array:
        """Matrices whose rows span an ellipsoid like each surface; rays are width evenly in it."""
        size, heights = (
            self.potential.size,
            heights + np.clip((self.separatrix - heights) / 2, 0, self._lift),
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
        states = np.empty((len(heights), len(phases), len(self.potential.centre)))
        weights, above = np.empty(states.shape[:-1]), levels > self._own_separatrix
        for rows in (above, ~above):
            if rows.any():
                seeing, own = self.view(levels[rows])
                states[rows], weights[rows] = seeing._sample(own, phases)
        return self._shrunk(states, heights), weights

    def _sample(self, levels: Array, phases: Array) -> tuple[Array, Array]:
        potential, size = self.potential, self.potential.size
        with np.errstate(all="ignore"):
            rays = on_sphere(phases[:, : self.angles], size) @ self.frames(levels)
            ends = self.turning(rays, levels[:, None])
            if not potential.mechanical:  # the co-area formula
                weights = ends ** (size - 1) / potential.along(rays, ends)[2]
                return potential.rest + ends[..., None] * rays, weights
            radii = ends * phases[:, -1] ** (1 / size)
            kinetic = np.maximum(-potential.rise(rays, ends, radii - ends)[0], 0)
            mobility = potential.mobility(rays, radii)
            p = self.momenta(mobility, kinetic, on_sphere(phases[:, None, self.angles : -1], size))
            states = np.concatenate(
                [potential.rest + radii[..., None] * rays, p[..., 0, :]], axis=-1
            )
            shell = (kinetic / levels[:, None]) ** (size / 2 - 1)
            return states, ends**size * shell / np.linalg.det(mobility) ** 0.5
