"""The domain and the barriers of the slow variables, in the coordinates u."""

from collections.abc import Sequence

import numpy as np

from ..numerics.roots import first_exit
from ..support import Array, SolveError, cached
from .coordinates import Coordinate
from .protocol import Process


class SafeSet:
    """Points are rows of u. `bounds` holds the low and the high end of the domain on each axis."""

    def __init__(
        self, process: Process, coordinates: Sequence[Coordinate] = (), time: float = 0.0
    ) -> None:
        """The set at one time. By default u is `sqrt(H - H_rest)`, or else the variable itself."""
        self.process, self.energies, self._time = process, process.energies, time
        power = 2.0 if self.energies else 1.0
        default = [Coordinate(low, high, power) for low, high in process.domain]
        self.coordinates = coordinates = coordinates or default
        self._is_default = coordinates == default
        self.size = len(coordinates)
        self._ends = np.array([(c.low, c.high) for c in coordinates])
        self.bounds = self.to_chart(self._ends.T).T
        self.state_barriers = self.energies.state_barriers(time) if self.energies else []
        self.barrier_count = process.barrier_count + len(self.state_barriers)

    def to_variables(self, u: Array) -> Array:
        """The slow variables at points u."""
        return np.stack([c.value(u[..., i]) for i, c in enumerate(self.coordinates)], axis=-1)

    def to_chart(self, points: Array) -> Array:
        """The points u of the slow variables."""
        points = np.clip(points, *self._ends.T)
        return np.stack([c.inverse(points[..., i]) for i, c in enumerate(self.coordinates)], -1)

    def volume(self, u: Array) -> Array:
        """The volume in the slow variables of a unit of volume in u."""
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.prod([c.slopes(u[..., i])[0] for i, c in enumerate(self.coordinates)], axis=0)

    def margins(self, u: Array) -> Array:
        """The margins of the barriers on the slow variables; all are positive while safe."""
        return self.process.margins(self.to_variables(np.clip(u, *self.bounds.T)), self._time)

    def least_margin(self, u: Array) -> Array:
        """Positive where no barrier is passed."""
        margin = self.margins(u).min(axis=-1, initial=1.0)
        for barrier in self.state_barriers:
            margin = np.minimum(
                margin, barrier.reach(u.reshape(-1, self.size)).reshape(margin.shape) - 1
            )
        return np.asarray(margin)

    def bound_distance(self, origin: Array, directions: Array) -> Array:
        """The multiple of each direction at which the domain ends."""
        ahead = np.where(directions > 0, self.bounds[:, 1], self.bounds[:, 0]) - origin
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.asarray(np.where(directions == 0, np.inf, ahead / directions).min(axis=-1))

    def reach(self, origin: Array, directions: Array) -> Array:
        """For each direction (row), the multiple of it at which each barrier (column) is met.

        It is inf if the domain ends first. Barriers on the state are seen from rest only.
        """
        fast = self.process.exits(origin, directions, self._time) if self._is_default else None
        columns = [
            first_exit(lambda u, k=k: self.margins(u)[..., k], origin, directions)  # type: ignore[misc]
            if fast is None
            else fast[:, k]
            for k in range(self.process.barrier_count)
        ]
        columns += [barrier.reach(directions) for barrier in self.state_barriers]
        radii = np.column_stack(columns or [np.full(len(directions), np.inf)])
        bounds = self.bound_distance(origin, directions)[:, None]
        return np.where((radii <= bounds * (1 + 1e-14)) & (bounds > 0), radii, np.inf)

    def along_axes(self, origin: Array) -> Array:
        """Where a barrier is met below and above a safe point, a row per axis; else -inf, inf."""
        ways = np.kron(np.eye(self.size), [[-1.0], [1.0]])
        distances = self.reach(origin, ways).min(axis=1).reshape(-1, 2)
        found = origin[:, None] + distances * [-1, 1]
        found[np.abs(found) < 1e-14 * distances] = 0
        with np.errstate(invalid="ignore"):
            on_bound = np.isfinite(found) & (np.abs(found - self.bounds) < 1e-14 * distances)
        return np.where(on_bound, self.bounds, found)

    def coefficients(self, u: Array, grade: int | None, time: float = 0.0) -> tuple[Array, Array]:
        """The drift and the diffusion of u, by Ito's rule. They may be NaN."""
        inner = np.nextafter(self._ends, self._ends[:, ::-1])
        points = np.clip(self.to_variables(u), *inner.T)
        if self._ends[np.isfinite(self._ends)].any():
            u = self.to_chart(points)  # as rounded, which matters next to an end that is not zero
        drift, diffusion = self.process.coefficients(points, time, grade)
        with np.errstate(all="ignore"):
            both = np.array([c.slopes(u[..., i]) for i, c in enumerate(self.coordinates)])
            slope, curvature = np.moveaxis(both, 0, -1)
            diffusion = diffusion / slope[..., :, None] / slope[..., None, :]
            return drift / slope - np.einsum("...ii->...i", diffusion) * curvature / 2, diffusion

    def checked_coefficients(
        self, u: Array, grade: int | None, time: float = 0.0
    ) -> tuple[Array, Array]:
        """As `coefficients`, for points in rows at which a diffusion must be defined."""
        drift, diffusion = self.coefficients(u, grade, time)
        variances = np.einsum("kii->ki", diffusion)
        sound = np.isfinite(drift + diffusion.sum(axis=1)).all(axis=1)
        fault = "The drift or the diffusion is not finite"
        if sound.all():
            fault = "The diffusion is not positive semidefinite"
            bound = variances[:, :, None] * variances[:, None, :] * (1 + 1e-6)
            sound = (variances >= 0).all(axis=1) & (diffusion**2 <= bound).all(axis=(1, 2))
        if not sound.all():
            point = zip(self.process.variables, self.to_variables(u[~sound][0]), strict=True)
            where = ", ".join(f"{name} = {value:g}" for name, value in point)
            remedy = "safe=" if self.energies else "domain= or safe="
            raise SolveError(f"{fault} at {where}. Keep paths from there with {remedy}.")
        return drift, diffusion


@cached
def plain_set(process: Process) -> SafeSet:
    """The set at time zero, in the default coordinates."""
    return SafeSet(process)


@cached
def extents(process: Process) -> Array:
    """From rest, how far the root of each energy can go alone; inf if it meets no barrier."""
    plain = plain_set(process)
    return plain.reach(np.zeros(plain.size), np.eye(plain.size)).min(axis=1)
