"""Ranks states by how near they are to failure. A poor ranking costs time, never accuracy."""

from dataclasses import dataclass

import numpy as np

from ...module.system import System
from ...support import Array
from ..sampling.request import RareRequest

_SAMPLE_TIMES = 33


@dataclass(frozen=True)
class Scores:
    """The share of a margin that is used up, now and at its next peak; and one mass's energy."""

    system: System
    spans: Array  # of each margin, from rest or from a diffusion's start
    oscillates: bool  # whether a margin oscillates
    dt: float

    @classmethod
    def of(cls, request: RareRequest) -> "Scores":
        """The scores that suit a model."""
        system, job = request.system, request.pilot.job
        if system.has_state:
            centre, oscillates = system.rest, bool(system.original.state_barriers)
        else:
            centre = request.begin.point
            oscillates = len(centre) > 1
        times = np.linspace(0, request.horizon, _SAMPLE_TIMES)
        margins = np.abs(system.equations().margins(np.tile(centre, (len(times), 1)), times))
        spans = np.median(np.where(np.isfinite(margins), margins, 0), axis=0)
        return cls(system, np.where(spans > 0, spans, 1.0), oscillates, job.dt)

    def __call__(self, states: Array, weights: Array, totals: Array) -> list[Array]:
        """Each score of each simulator row. All rows have one time.

        `totals` gathers the squares of each margin and of its rate over an ensemble's life.
        """
        with np.errstate(all="ignore"):  # paths may run away on a side that has no barrier
            return self._scores(states, weights, totals)

    def _scores(self, states: Array, weights: Array, totals: Array) -> list[Array]:
        used = self._used(states)
        if not self.oscillates:
            return [used.max(axis=0)]
        drift = self.system.equations().drift.on_rows(states)
        ahead = states.copy()
        ahead[:, : drift.shape[1]] += 0.01 * self.dt * drift
        rate = np.nan_to_num(self._used(ahead) - used, posinf=0, neginf=0)
        share = weights / weights.sum()
        middle = (used * share).sum(axis=1, keepdims=True)
        squares = np.array([used - middle, rate - (rate * share).sum(axis=1, keepdims=True)]) ** 2
        # Each margin's frequency, in any units. One moment would not do: clones move in phase.
        totals += squares.sum(axis=2)
        ratio = np.minimum(totals[0] / (totals[1] + 1e-300), 1e100)[:, None]
        peak = middle + np.sqrt(squares[0] + ratio * squares[1])
        scores = [peak.max(axis=0), used.max(axis=0)]
        if self.system.has_state and drift.shape[1] == 2:  # its orbit may be far from an ellipse
            scores.append(self.system.energies.on_rows(states)[:, 0])
        return scores

    def _used(self, states: Array) -> Array:
        margins = self.system.equations().margins.on_rows(states)
        return 1 - np.ascontiguousarray(margins.T) / self.spans[:, None]
