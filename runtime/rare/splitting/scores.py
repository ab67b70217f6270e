"""Ranks states by how near they are to failure.

A way to fail that no score sees would be thinned away, so each has a score of its own: each
margin, and each coordinate that can escape over a saddle.
"""

from dataclasses import dataclass

import numpy as np

from ...support import Array
from ..sampling.request import RareRequest
from ..sampling.ways import Ways

_MOST_SCORES = 8  # for single ways; more ways than this share them


@dataclass(frozen=True)
class Scores:
    """The share of a margin that is used up, now and at its next peak; and one mass's energy."""

    ways: Ways
    oscillates: bool  # whether a margin oscillates
    dt: float

    @classmethod
    def of(cls, request: RareRequest) -> "Scores":
        """The scores that suit a model."""
        system = request.system
        if system.has_state:
            oscillates = bool(system.original.state_barriers) or system.layout.moving > 2
        else:
            oscillates = len(system.variables) > 1
        return cls(Ways.of(request), oscillates, request.pilot.job.dt)

    def __call__(self, states: Array, weights: Array, totals: list[Array]) -> list[list[Array]]:
        """Of each simulator row: the scores for failure as a whole, and those for single ways.

        All rows have one time. `totals` gathers the squares of each response and of its rate over
        an ensemble's life.
        """
        with np.errstate(all="ignore"):  # paths may run away on a side that has no barrier
            return self._scores(states, weights / weights.sum(), totals)

    def _scores(self, states: Array, shares: Array, totals: list[Array]) -> list[list[Array]]:
        system, barriers = self.ways.system, len(self.ways.margins.spans)
        one_mass = system.layout.moving == 2
        if not self.oscillates:
            used = self.ways.margins.used(states)
            return [[used.max(axis=0)], [] if one_mass or barriers == 1 else _merged(used)]
        drift = system.equations().drift.on_rows(states)
        ahead = states.copy()
        ahead[:, : drift.shape[1]] += 0.01 * self.dt * drift
        now, later = (
            np.vstack([self.ways.margins.used(x), self.ways.offsets(x)]) for x in (states, ahead)
        )
        change = later - now
        both = np.array([now, np.where(np.isfinite(change), change, 0)])
        means = (both * shares).sum(axis=2, keepdims=True)
        squares = (both - means) ** 2
        # Each response's frequency, in any units. One moment would not do: clones move in phase.
        totals[:] = [sum(totals) + squares.sum(axis=2)]
        ratio = np.minimum(totals[0][0] / (totals[0][1] + 1e-300), 1e100)[:, None]
        swings = np.sqrt(squares[0] + ratio * squares[1])
        peaks = means[0] + swings
        whole = [peaks[:barriers].max(axis=0), now[:barriers].max(axis=0)]
        if one_mass:  # its orbit may be far from an ellipse, and its energy sees every way
            return [[*whole, system.energies.on_rows(states)[:, 0]], []]
        deviations = np.sqrt((swings**2 * shares).sum(axis=1, keepdims=True)) + 1e-300
        # A margin has a side, which its swing alone would not tell.
        single = (swings + (now - means[0]) / 2) / deviations
        single[barriers:] = swings[barriers:] / deviations[barriers:]
        return [whole, _merged(single)]


def _merged(scores: Array) -> list[Array]:
    if len(scores) > _MOST_SCORES:
        scores = np.array([part.max(axis=0) for part in np.array_split(scores, _MOST_SCORES)])
    return list(scores if np.isfinite(scores).all() else np.nan_to_num(scores))
