"""A coarse grid over the energies, and how much of each energy surface is unsafe."""

import numpy as np

from ...mechanics.barriers import typical_energy
from ...mechanics.energy_surface import rest_energies, scaled_axes
from ...module.system import System
from ...process.slow import slow_process
from ...support import Array

_CELLS = {1: 128, 2: 40, 3: 14}  # per axis
_RADII = 2.0 ** np.arange(-10, 7.1, 0.5)
_ENERGIES = 2.0 ** np.arange(-6, 12, 0.125)  # of energies, over that of the nearest barrier
_SURFACE_POINTS = 2**19  # over the whole grid, times the size of the state
_OUTSIDE_AT_END = 0.25  # the share of the surface that is unsafe at the end of an axis
_ACTION_AT_END = 12.0  # of an axis that no barrier ends


class GuideGrid:
    """Cells of equal size in the square root of each axis. An axis is an energy, or a sum."""

    def __init__(self, system: System, start: Array, times: Array) -> None:
        self._system, self._rest = system, system.rest
        self._floors = rest_energies(system)
        self.axes = system.manifest.guide_axes
        self.cells = _CELLS[self.axes]
        self.moving = system.original.moving_barriers
        self.loads_change = system.slow.time_dependent
        # The squares of the places, which the kernel has at hand and in which log F is straight.
        self.coordinates = (np.arange(self.cells) + 0.5) ** 2
        heights = start - self._floors
        self._energy = typical_energy(system, heights.sum())
        self._rays = self._draw_rays()

        ends, actions = np.transpose([self._end(r, times) for r in range(len(heights))])
        # The energies that reach a barrier most easily get an axis each; the others share the last.
        self._axis_of = np.minimum(np.argsort(np.argsort(actions, kind="stable")), self.axes - 1)
        self.members = (self._axis_of == np.arange(self.axes)[:, None]).astype(float)
        ends = np.maximum((self.members * ends).max(axis=1), 1.2 * self.members @ heights)
        self.widths = np.sqrt(ends) / self.cells
        self.places = np.indices((self.cells,) * self.axes).reshape(self.axes, -1).T
        self.roots = (self.places + 0.5) * self.widths
        shares = self.roots**2 / self.members.sum(axis=1)
        self.energies = self._floors + shares[:, self._axis_of]

        self._surfaces = np.tile(self._rest, (len(self.places), self._rays.shape[1], 1))
        for group, axis in enumerate(self._axis_of):
            offsets = self._offsets(group, np.unique(shares[:, axis]))
            self._surfaces += offsets[self.places[:, axis]]

    def unsafe_share(self, time: float) -> Array:
        """How much of each cell's energy surface lies outside the safe region."""
        inside = (self._system.slow_margins(self.energies, time) > 0).all(axis=-1)
        return np.where(inside, self._share(self._surfaces, time), 1)

    def header(self) -> Array:
        """Per axis, the offset and the weights that map the energies to the square of a place."""
        weights = self.members / self.widths[:, None] ** 2
        return np.column_stack([-weights @ self._floors, weights]).ravel()

    def motion(self, times: Array, grade: int) -> tuple[Array, Array]:
        """The drift and half the variance per unit time along each axis, in cells."""
        points = np.broadcast_to(self.energies, (len(times), *self.energies.shape))
        both = slow_process(self._system).held_coefficients(points, times[:, None], grade)
        drift, diffusion = (x.mean(axis=0) for x in both)
        drift = drift @ self.members.T
        diffusion = np.einsum("ar,nrs,as->na", self.members, diffusion, self.members, optimize=True)
        # Ito's rule for the roots.
        speed = (drift / (2 * self.roots) - diffusion / (8 * self.roots**3)) / self.widths
        return speed, diffusion / (8 * (self.roots * self.widths) ** 2)

    def _share(self, states: Array, time: float) -> Array:
        return 1 - (self._system.margins(states, time) > 0).all(axis=-1).mean(axis=-1)

    def _draw_rays(self) -> Array:
        """For each group (first axis), directions from rest along its own axes or its mode."""
        size = len(self._rest)
        count = int(np.clip(_SURFACE_POINTS / self.cells**self.axes / size, 24, 32 * size**2))
        if not self._system.original.state_barriers:
            count = 4
        random = np.random.default_rng(0)
        rays = []
        for group in range(len(self._floors)):
            axes = scaled_axes(self._system, group, self._energy)
            own = random.standard_normal((count, len(axes)))
            if len(axes) == 2:  # evenly round the orbit
                angles = 2 * np.pi * random.permutation(count) / count
                own = np.column_stack([np.cos(angles), np.sin(angles)])
            rays.append(own / np.linalg.norm(own, axis=1, keepdims=True) @ axes)
        return np.array(rays)

    def _offsets(self, group: int, heights: Array) -> Array:
        """Where each ray (second axis) reaches each height of one group's energy (first axis)."""
        states = self._rest + _RADII[:, None] * self._rays[group, :, None]
        reached = self._system.energies(states)[..., group] - self._floors[group]
        logs = np.log(np.fmax.accumulate(np.fmax(reached, 1e-300), axis=1))
        radii = [np.interp(np.log(heights), row, np.log(_RADII)) for row in logs]
        return np.exp(radii).T[..., None] * self._rays[group]

    def _end(self, group: int, times: Array) -> tuple[float, float]:
        """Where one energy's axis ends, and how hard it is for that energy alone to fail."""
        heights = self._energy * _ENERGIES
        states = self._rest + self._offsets(group, heights)
        unsafe = [
            self._share(states, t) >= _OUTSIDE_AT_END for t in times[: None if self.moving else 1]
        ]
        ends = np.array([heights[x.argmax()] if x.any() else np.inf for x in unsafe])
        end = min(ends.max(), 3 * ends.min())
        if len(self._floors) == 1 and np.isfinite(end):
            return 1.05 * end, 0.0

        points = np.tile(self._floors + heights[0], (len(times), len(heights), 1))
        points[..., group] = self._floors[group] + heights
        drift, diffusion = slow_process(self._system).held_coefficients(points, times[:, None])
        slope = -2 * drift[..., group].mean(axis=0) / diffusion[..., group, group].mean(axis=0)
        action = np.cumsum(np.nan_to_num(np.fmax(slope, 0) * np.gradient(heights), posinf=1e100))
        if np.isfinite(end):
            return 1.05 * end, float(np.interp(end, heights, action))
        return float(min(np.interp(_ACTION_AT_END, action, heights), 16 * self._energy)), np.inf
