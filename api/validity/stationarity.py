"""Tests an averaged stationary law against a short, seeded run of the original system.

Paths start from the law, and run until they have forgotten their start. If the law is right, the
mean and the spread of each energy are then still its own.
"""

from typing import NamedTuple

import numpy as np

from fpgen.runtime.mechanics.energy_surface import rest_energies, surface_sample
from fpgen.runtime.module.layout import GRADE
from fpgen.runtime.module.system import System
from fpgen.runtime.process.distributions import Law
from fpgen.runtime.simulation.setup import set_up
from fpgen.runtime.support import Array, SolveError
from fpgen.runtime.support.notes import withheld

_SEED = 0
_PATHS = 1024
_DRAWS = 2**16  # from the law, whose figures then have an eighth of the error of one look
_BUDGET = 3e8  # steps of one oscillator: about a second of one core
_FORGOTTEN = 0.1  # the correlation with the start; three times what chance gives
_LOOKS, _LOOKS_PER_MEMORY = 32, 4
# Heavy tails would leave the means without a standard error, so energies count up to twice this
# quantile of the law.
_HIGH = 0.99
# The gaps that matter. Averaging a lightly damped system errs by a few per cent.
_ALLOWED = {"mean": 0.1, "mean deviation": 0.2}


class Gap(NamedTuple):
    """One `statistic` of an energy above rest, and the standard `error` of the original's."""

    statistic: str
    energy: str
    averaged: float
    original: float
    error: float

    @property
    def excess(self) -> float:
        """Above 1, the gap matters and is no chance."""
        allowed = max(_ALLOWED[self.statistic] * self.averaged, 3 * self.error)
        return abs(self.original - self.averaged) / allowed


def measure_gaps(system: System, law: Law) -> tuple[list[Gap], bool]:
    """The gaps, and whether the paths forgot their start within the budget."""
    with withheld(), np.errstate(all="ignore"):
        claimed, rows = _starts(system, law)
        ceiling = 2 * np.quantile(claimed, _HIGH, axis=0)
        claimed = np.minimum(claimed, ceiling)
        looks, forgotten = _Run(system, rows, ceiling).looks()
    centre, gaps = claimed.mean(axis=0), []
    pairs = [(claimed, looks), (np.abs(claimed - centre), np.abs(looks - centre))]
    for statistic, (ours, theirs) in zip(_ALLOWED, pairs, strict=True):
        by_path = theirs.mean(axis=0)
        errors = by_path.std(axis=0) / np.sqrt(_PATHS)
        figures = zip(
            system.variables, ours.mean(axis=0), by_path.mean(axis=0), errors, strict=True
        )
        gaps += [Gap(statistic, *own) for own in figures]
    return [gap for gap in gaps if gap.averaged > 0], forgotten


def _heights(system: System, rows: Array) -> Array:
    return system.energies(rows[:, system.layout.state]) - rest_energies(system)


def _starts(system: System, law: Law) -> tuple[Array, Array]:
    """Many draws of the energies above rest, and a simulator's rows for the paths."""
    points, grades = law.draw(np.random.default_rng(_SEED), _DRAWS)
    if not system.manifest.views:
        rows = set_up(system, 0.0, start=law, seed=_SEED).initial(0, _PATHS)
        return points - rest_energies(system), rows
    states = system.averaged().to_state(points)
    rows = set_up(system, 0.0, seed=_SEED).initial(0, _PATHS)
    rows = np.broadcast_to(rows, (_PATHS, rows.shape[1])).copy()
    rows[:, system.layout.state] = states[:_PATHS]
    if grades is not None:
        rows[:, GRADE] = grades[:_PATHS]
    return _heights(system, states), rows


class _Run:
    """Paths that never fail, with a step that suits the liveliest of them."""

    def __init__(self, system: System, rows: Array, ceiling: Array) -> None:
        self._system, self._rows, self._ceiling = system, rows, ceiling
        totals = _heights(system, rows).sum(axis=1)
        lively = np.argsort(totals)[int(_HIGH * _PATHS)]
        rates = np.abs(surface_sample(system, float(totals[lively])).rates())
        period = 2 * np.pi / np.median(rates.max(axis=1)) if rates.size else np.nan
        if not 0 < period < np.inf:
            raise SolveError("the motion has no period to choose a step by")
        start = dict(zip(system.original.state, rows[lively], strict=False))
        self._job = set_up(system, 100 * period, start=start, seed=_SEED).job.unwatched
        self._period = int(np.ceil(period / self._job.dt))  # in steps, as all times here
        self._most_steps = int(_BUDGET / _PATHS / self._job.step_cost)
        self._steps = self._runs = 0

    def looks(self) -> tuple[Array, bool]:
        """The energies by look and path, and whether the start was forgotten before the first."""
        first, forgotten = self._energies(), False
        while not forgotten and self._steps < self._most_steps / 4:
            later = self._after(max(self._steps // 2, self._period))
            memory = [np.corrcoef(x, y)[0, 1] for x, y in zip(first.T, later.T, strict=True)]
            forgotten = not (np.abs(memory) > _FORGOTTEN).any()
        spacing = self._steps // _LOOKS_PER_MEMORY
        self._after(self._steps // 2)
        spacing = max(min(spacing, (self._most_steps - self._steps) // _LOOKS), 1)
        return np.array([self._after(spacing) for _ in range(_LOOKS)]), forgotten

    def _after(self, steps: int) -> Array:
        self._steps += steps
        self._runs += 1  # fresh path numbers give fresh noise
        until = self._steps * self._job.dt
        paths = self._job.run(
            self._rows, self._runs * _PATHS, _PATHS, keep_finals=True, until=until
        )
        self._rows = paths.finals
        return self._energies()

    def _energies(self) -> Array:
        """A path that has run away counts as high."""
        heights = _heights(self._system, self._rows)
        return np.where(np.abs(heights) < self._ceiling, heights, self._ceiling)
