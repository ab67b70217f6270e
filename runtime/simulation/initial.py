"""The state that each path starts from."""

from copy import copy

import numpy as np

from ..linear.stationary import gaussian_law
from ..loads.filters import states_in_use
from ..mechanics.energy_surface import group_axes, rest_energies, surface_pool, well
from ..module.layout import GRADE, TIME
from ..module.system import System
from ..numerics.panel_table import NEAR
from ..process.distributions import Law
from ..process.starts import Start
from ..support import Array

_BLOCK = 1024
_BATCHES = 4  # of a block, each with its own phases to pick from
_PHASES = 24


class InitialStates:
    """Draws what `start` leaves open: a law's values, phases, Gaussian states and the grade.

    Draws come in fixed blocks of path numbers, so chunks and threads do not change them.
    """

    def __init__(
        self,
        system: System,
        averaged: bool,
        start: Start,
        grade_weights: Array,
        seed: int,
        dt: float,
    ) -> None:
        self._seed = seed
        base = start.point if averaged else start.state
        pools = []
        self._law, self._phased = start.law, None if averaged else system
        if start.law is not None:
            base = 0 * start.point if averaged else system.rest
        elif base is None:
            base = system.rest
            pools = [surface_pool(system, r, h, seed) for r, h in enumerate(start.point)]
        used = np.zeros(0, bool) if averaged else states_in_use(system)
        extended = len(base) if averaged else system.layout.extended
        tail = (0, extended - len(base) + len(used) + 2)
        self._base = np.pad(base, tail)
        self._base[len(base) : len(base) + len(start.internal)] = start.internal
        # A filter's stationary law is that of independent standard normals.
        self._root = np.eye(len(self._base))[:, extended + np.flatnonzero(used)]
        if start.steady and start.steady.gaussian:
            mean, self._root = gaussian_law(system)
            self._base = mean.copy()
        if start.steady:  # an even number of steps, so that the step can be doubled
            self._base[TIME] = -2 * dt * np.ceil(start.steady.lead / (2 * dt)) + 0.0
        choices = [(np.pad(offsets, ((0, 0), tail)), weights) for offsets, weights in pools]
        grades = np.zeros((system.grades, len(self._base)))
        grades[:, GRADE] = np.arange(system.grades)
        choices.append((grades, grade_weights))
        self._choices = [(rows, np.cumsum(w)[:-1]) for rows, w in choices if len(rows) > 1]

    def with_seed(self, seed: int) -> "InitialStates":
        other = copy(self)
        other._seed = seed
        return other

    @property
    def time(self) -> float:
        """When the paths set out."""
        return float(self._base[TIME])

    def __call__(self, first: int, count: int) -> Array:
        """One row per path, or a single row if they all start alike."""
        if not self._choices and not self._root.size and self._law is None:
            return self._base[None]
        blocks = range(first // _BLOCK, (first + count - 1) // _BLOCK + 1)
        shape = (_BLOCK, len(self._choices))
        chances = np.vstack(
            [np.random.default_rng([self._seed, 1, b]).random(shape) for b in blocks]
        )
        chances = chances[first % _BLOCK :][:count]
        states = np.tile(self._base, (count, 1))
        for (rows, cumulative), chance in zip(self._choices, chances.T, strict=True):
            states += rows[np.searchsorted(cumulative, chance, side="right")]
        if self._law is not None:
            drawn = np.vstack([self._from_law(self._law, b) for b in blocks])
            drawn = drawn[first % _BLOCK :][:count]
            states[:, : drawn.shape[1] - 1] += drawn[:, :-1]
            np.copyto(states[:, GRADE], drawn[:, -1], where=drawn[:, -1] >= 0)
        if size := self._root.shape[1]:
            generators = [np.random.default_rng([self._seed, 2, b]) for b in blocks]
            # Whole blocks, since the rounding of a product may depend on its shape.
            offsets = np.vstack(
                [x.standard_normal((_BLOCK, size)) @ self._root.T for x in generators]
            )
            states += offsets[first % _BLOCK :][:count]
        return states

    def _from_law(self, law: Law, block: int) -> Array:
        """Rows of offsets, each followed by its grade, or by -1 if the law leaves that open."""
        random = np.random.default_rng([self._seed, 3, block])
        points, grades = law.draw(random, _BLOCK)
        if self._phased is not None:
            offsets = [_on_surfaces(self._phased, r, h, random) for r, h in enumerate(points.T)]
            points = np.sum(offsets, axis=0)
        return np.column_stack([points, np.full(_BLOCK, -1) if grades is None else grades])


def _on_surfaces(system: System, group: int, energies: Array, random: np.random.Generator) -> Array:
    """An offset from rest for each energy, picked among a few phases by the time spent at them."""
    own, axes = well(system, group), group_axes(system, group)
    heights = energies - rest_energies(system)[group]
    offsets = np.zeros((len(energies), axes.shape[1]))
    closed = heights < own.separatrix * (1 - NEAR)
    for row in np.flatnonzero(~closed):
        offsets[row] = surface_pool(system, group, energies[row], 0)[0][0]
    for rows in np.array_split(np.flatnonzero(closed & (heights > 0)), _BATCHES):
        if not len(rows):
            continue
        phases = random.random((_PHASES * own.phases, own.phases))
        if own.phases == 1:
            phases = (np.arange(_PHASES)[:, None] + phases[0]) / _PHASES
        states, weights = own.sample(heights[rows], phases)
        sums = np.cumsum(weights, axis=1)
        picks = (sums < random.random((len(rows), 1)) * sums[:, -1:]).sum(axis=1)
        offsets[rows] = (states[np.arange(len(rows)), picks] - own.potential.centre) @ axes
    return offsets
