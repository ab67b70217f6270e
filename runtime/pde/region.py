"""The safe region of the energies, in the coordinates `u = sqrt(H - H_rest)`.

Solutions are smooth in u even where they have terms in sqrt(H), and the edge u = 0 has zero flux.
"""

from functools import cached_property

import numpy as np
from scipy.optimize import brentq

from fpgen.errors import SolveError
from fpgen.runtime.arrays import Array
from fpgen.runtime.pde.state_barrier import StateBarrier
from fpgen.runtime.rays import first_exit
from fpgen.runtime.starts import slow_domain
from fpgen.runtime.system import System

_CORNER_SEARCH = 65


class EnergyRegion:
    """The part of the safe region that can be seen from rest along straight lines in u."""

    def __init__(self, system: System) -> None:
        self._system = system
        self.floor = system.once(slow_domain)[:, 0]
        self.size = len(self.floor)
        self.state_barriers = [
            StateBarrier(system, index, groups)
            for index, groups in system.facts["original"]["state_barriers"]
        ]
        if not system.barrier_count("original"):
            raise SolveError("The model has no safe= region, so it cannot fail.")
        if not (system.margins("original", system.constant("rest")) > 0).all():
            raise SolveError("The state of rest lies outside the safe region.")
        self.extents = self.reach(np.eye(self.size)).min(axis=1)
        for name, extent in zip(system.variables, self.extents, strict=True):
            if np.isinf(extent):
                raise SolveError(f"safe puts no bound on {name}. Add one, or use simulate.")

    def to_energies(self, u: Array) -> Array:
        """The slow variables at points u."""
        return self.floor + u**2

    def to_amplitudes(self, energies: Array) -> Array:
        """The points u of the slow variables."""
        return np.sqrt(energies - self.floor)

    def reach(self, directions: Array) -> Array:
        """For each direction (row), the multiple of it at which each barrier (column) is met."""
        origin = np.zeros(self.size)
        columns = [
            first_exit(lambda u, k=k: self._margins(u)[..., k], origin, directions)  # type: ignore[misc]
            for k in range(self._system.barrier_count("slow"))
        ]
        return np.column_stack(columns + [b.reach(directions) for b in self.state_barriers])

    def contains(self, u: Array) -> Array:
        """Positive inside the region, for points in rows."""
        room = self._margins(u).min(axis=-1, initial=1.0)
        for barrier in self.state_barriers:
            room = np.minimum(room, barrier.reach(u.reshape(-1, self.size)).reshape(room.shape) - 1)
        return np.asarray(room)

    def _margins(self, u: Array) -> Array:
        return self._system.margins("slow", self.to_energies(u))

    def directions(self, angles: Array) -> Array:
        """Spherical angles in [0, pi/2] (last axis) as directions, scaled to the region."""
        unit = np.ones((*angles.shape[:-1], 1))
        for angle in np.moveaxis(angles, -1, 0):
            cosine = np.sin(np.pi / 2 - angle)  # exactly zero at a right angle
            unit = np.concatenate([unit * cosine[..., None], np.sin(angle)[..., None]], axis=-1)
        return unit * self.extents

    def angles(self, u: Array) -> Array:
        """The spherical angles of points in rows."""
        scaled = u / self.extents
        lengths = np.sqrt(np.cumsum(scaled**2, axis=-1))
        return np.arctan2(scaled[..., 1:], lengths[..., :-1])

    @cached_property
    def is_box(self) -> bool:
        """Whether each barrier bounds one energy alone."""
        if self.size == 1:
            return True
        probes = np.vstack([np.ones(self.size), np.random.default_rng(0).random((32, self.size))])
        radii = self.reach(probes * self.extents).min(axis=1)
        return bool(np.allclose(radii * probes.max(axis=1), 1, rtol=1e-9, atol=0))

    @cached_property
    def corners(self) -> list[float]:
        """With two energies, the angles at which one barrier takes over from another."""
        if self.size != 2:
            return []

        def nearness(angles: Array) -> Array:
            return 1 / self.reach(self.directions(angles[:, None]))

        def gap(angle: float, first: int, second: int) -> float:
            row = nearness(np.array([angle]))[0]
            return float(row[first] - row[second])

        if nearness(np.zeros(1)).shape[1] == 1:
            return []
        angles = np.linspace(0, np.pi / 2, _CORNER_SEARCH)
        table, found, nearest = nearness(angles), [], None
        for step, row in enumerate(table):
            if nearest is not None and row[nearest] >= row.max() * (1 - 1e-9):
                continue
            if nearest is not None:
                pair = (nearest, int(row.argmax()))
                low, high = angles[step - 1], angles[step]
                found.append(brentq(gap, low, high, pair, 1e-14) if gap(low, *pair) > 0 else low)
            nearest = int(row.argmax())
        return [angle for angle in found if 1e-6 < angle < np.pi / 2 - 1e-6]

    def cover(self, count: int) -> Array:
        """Slow variables that cover the region and its edge, `count` along each axis."""
        steps = np.linspace(0, 1, count)
        grid = np.stack(np.meshgrid(*[steps] * self.size, indexing="ij"), axis=-1)
        grid = grid.reshape(-1, self.size)
        if self.is_box:
            return self.to_energies(np.sqrt(grid) * self.extents)
        directions = self.directions(np.arcsin(np.sqrt(grid[:, 1:])))
        unique, inverse = np.unique(directions, axis=0, return_inverse=True)
        radii = self.reach(unique).min(axis=1)[inverse.ravel()] * np.sqrt(grid[:, 0])
        return np.unique(self.to_energies(radii[:, None] * directions), axis=0)
