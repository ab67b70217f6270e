"""Two amplitudes and a phase, as the coordinates u of three variables of which two hold a phase.

With `u = (r1, r2, phi)`, Stokes's variables are `S1 + i S2 = 2 r1 r2 exp(i phi)` and
`S3 = r1^2 - r2^2`. A driven mode beside a lone one has `A + i B = r1 exp(i phi)` and `H = r2^2`.
"""

import numpy as np

from ..support import Array
from .coordinates import Coordinate
from .protocol import Process
from .safe_set import SafeSet

_ROUNDING = 1e-10
_OFF_AXIS, _OFF_ORIGIN = 1e-6, 1e-25
_STEP = 1e-5  # of a central difference, relative


class PolarSet(SafeSet):
    """The rows of `axes` turn Stokes's variables, so that r1 may be any mixture of the modes."""

    def __init__(self, process: Process, axes: Array | None = None) -> None:
        self.process, self.energies, self._time = process, None, 0.0
        self._is_default = False
        self.size, self.state_barriers, self.barrier_count = 3, [], process.barrier_count
        self.bounds = np.array([[0, np.inf], [0, np.inf], [-np.pi, np.pi]])
        self.coordinates = [Coordinate(low, high) for low, high in self.bounds]
        self.stokes = bool(np.isinf(process.domain).all())
        self._axes = np.eye(3) if axes is None else axes

    def to_variables(self, u: Array) -> Array:
        first, second, phase = np.moveaxis(u, -1, 0)
        radius = 2 * first * second if self.stokes else first
        height = first**2 - second**2 if self.stokes else second**2
        return np.stack([radius * np.cos(phase), radius * np.sin(phase), height], -1) @ self._axes

    def to_chart(self, points: Array) -> Array:
        x, y, height = np.moveaxis(points @ self._axes.T, -1, 0)
        radius = np.hypot(x, y)
        squares = [radius**2, height]
        if self.stokes:
            length = np.hypot(radius, height)
            squares = [(length + height) / 2, (length - height) / 2]
        return np.stack([*np.sqrt(np.maximum(squares, 0)), np.arctan2(y, x)], axis=-1)

    def margins(self, u: Array) -> Array:
        """Taken just off the axes, on which the phase is undefined."""
        u = np.clip(u, *self.bounds.T)
        least = _OFF_AXIS * u[..., :2].max(axis=-1, keepdims=True) * self.stokes + _OFF_ORIGIN
        return super().margins(np.concatenate([np.maximum(u[..., :2], least), u[..., 2:]], axis=-1))

    def phase_volume(self, u: Array) -> Array:
        """Liouville's measure, which the forces that conserve energy leave unchanged."""
        return u[..., 0] * u[..., 1]

    def quadratics(self, u: Array) -> Array:
        """The logarithm of a Gaussian density of the modes is a combination of these."""
        return np.column_stack([u[:, :2] ** 2, (self.to_variables(u) @ self._axes.T)[:, :2]])

    def current(self, u: Array, grade: int | None) -> Array:
        """The drift less `div(w diffusion) / 2w`, for Liouville's measure w, at points in rows.

        With it the generator is `div(w diffusion grad) / 2w + current . grad`.
        """
        found = self.coefficients(u, grade)[0]
        for axis, unit in enumerate(np.eye(3)):
            step = _STEP * (u[:, axis, None] if axis < 2 else 1.0)
            for way in (-1, 1):
                moved = u + way * step * unit
                share = self.phase_volume(moved) / self.phase_volume(u)
                found -= (
                    way * share[:, None] * self.coefficients(moved, grade)[1][:, axis] / (4 * step)
                )
        return found

    def coefficients(self, u: Array, grade: int | None, time: float = 0.0) -> tuple[Array, Array]:
        """By Ito's rule: first to the radius, the height and the phase, then to the amplitudes."""
        drift, diffusion = self.process.coefficients(self.to_variables(u), time, grade)
        if self.stokes:  # so that a variance of zero is not rounded to a negative one
            diffusion = diffusion + _ROUNDING * np.einsum("...ii,jk->...jk", diffusion, np.eye(3))
        first, second, phase = np.moveaxis(u, -1, 0)
        cos, sin, zero = np.cos(phase), np.sin(phase), 0 * phase
        radius = 2 * first * second if self.stokes else first
        with np.errstate(all="ignore"):
            rows = [[cos, sin, zero], [zero, zero, zero + 1], [-sin / radius, cos / radius, zero]]
            drift, diffusion = _mapped(_stacked(rows) @ self._axes, drift, diffusion)
            drift[..., 0] += radius * diffusion[..., 2, 2] / 2
            drift[..., 2] -= diffusion[..., 0, 2] / radius

            rows = [[zero + 1, zero], [zero, 0.5 / second]]
            if self.stokes:
                rows = np.array([[second, first], [first, -second]]) / (2 * (first**2 + second**2))
            slopes = np.zeros(diffusion.shape)
            slopes[..., :2, :2], slopes[..., 2, 2] = _stacked(rows), 1
            drift, diffusion = _mapped(slopes, drift, diffusion)
            bend = [zero, diffusion[..., 1, 1], zero]
            if self.stokes:
                bend = [2 * diffusion[..., 0, 1], diffusion[..., 0, 0] - bend[1], zero]
            return drift - (slopes @ np.stack(bend, -1)[..., None])[..., 0], diffusion


def _stacked(rows: list[list[Array]]) -> Array:
    return np.moveaxis(np.array(rows), (0, 1), (-2, -1))


def _mapped(slopes: Array, drift: Array, diffusion: Array) -> tuple[Array, Array]:
    return (slopes @ drift[..., None])[..., 0], slopes @ diffusion @ np.swapaxes(slopes, -1, -2)
