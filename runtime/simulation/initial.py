"""The state that each path starts from."""

import numpy as np

from fpgen.runtime.arrays import Array
from fpgen.runtime.loads.filters import states_in_use
from fpgen.runtime.phase_space import surface_pool
from fpgen.runtime.starts import Start
from fpgen.runtime.system import System

_BLOCK = 1024


class InitialStates:
    """Draws what `start` leaves open: phases on the energy surfaces, filter states, the grade.

    Draws come in fixed blocks of path numbers, so chunks and threads do not change them.
    """

    def __init__(
        self, system: System, which: str, start: Start, grade_weights: Array, seed: int
    ) -> None:
        self._seed = seed
        base = start.point if which == "slow" else start.state
        pools = []
        if base is None:
            base = system.constant("rest")
            pools = [surface_pool(system, r, h, seed) for r, h in enumerate(start.point)]
        used = states_in_use(system) if which == "original" else np.zeros(0, bool)
        self._filter_columns, tail = len(base) + np.flatnonzero(used), (0, len(used) + 2)
        self._base = np.pad(base, tail)
        choices = [(np.pad(offsets, ((0, 0), tail)), weights) for offsets, weights in pools]
        grades = np.zeros((system.grades, len(self._base)))
        grades[:, -2] = np.arange(system.grades)
        choices.append((grades, grade_weights))
        self._choices = [(rows, np.cumsum(w)[:-1]) for rows, w in choices if len(rows) > 1]

    def __call__(self, first: int, count: int) -> Array:
        """One row per path, or a single row if they all start alike."""
        if not self._choices and not self._filter_columns.size:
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
        if size := self._filter_columns.size:
            # A filter's stationary law is that of independent standard normals.
            generators = [np.random.default_rng([self._seed, 2, b]) for b in blocks]
            normals = np.vstack([x.standard_normal((_BLOCK, size)) for x in generators])
            states[:, self._filter_columns] = normals[first % _BLOCK :][:count]
        return states
