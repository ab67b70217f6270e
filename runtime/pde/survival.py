"""The failure probability over time (Zhu 15-19), solved for as such so that it can be tiny."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ..numerics.krylov import Apply, Projection, attempts, bands
from ..support.arrays import Array
from .adaptivity.values import Approximation, Solution, solve_adaptively
from .collocation.grid import Grid, Problem
from .collocation.initial import InitialCondition
from .collocation.resolvent import Resolvent
from .geometry.charts import Condition

# The relative error that is allowed in a probability, and the least one to which that applies.
RELATIVE = {1: (1e-3, 1e-15), 2: (1e-2, 1e-10), 3: (1e-1, 1e-4)}
_GROUP = 1e4  # the ratio of times that share a mesh
_SMOOTHING_STEPS = 4


@dataclass(frozen=True)
class Tolerance:
    """An absolute tolerance for probabilities, which tightens for small ones."""

    tol: float
    size: int

    def __call__(self, probability: Array) -> Array:
        relative, least = RELATIVE[self.size]
        relative *= min(self.tol / 1e-6, 1)
        return np.minimum(self.tol, relative * np.maximum(np.abs(probability), least))


def survival(
    problem: Problem, initial: InitialCondition, times: Array, allowed: Tolerance
) -> Approximation:
    """The failure probability, its rate of change and the reliability, at positive rising times."""
    parts: list[Approximation] = []
    for group, _ in bands(times, _GROUP):
        if (
            parts
            and ((bound := (parts[0].values + parts[0].error)[0, 0]) < allowed(0 * bound)).all()
        ):
            # Failure is out of sight already at a later time.
            shape = (3, len(group), len(bound))
            values = np.zeros(shape) + np.array([0, 0, 1.0])[:, None, None]
            parts.insert(0, Approximation(values, np.broadcast_to(bound, shape)))
            continue
        own = times[group]
        mesh = initial.mesh(problem.chart, 10 / own[-1]).with_layers(own[0])

        def limits(values: Array) -> Array:
            lives = np.where(values[0] > 0.9, 0.05 * np.abs(values[3]) + 1e-9, np.inf)
            free = np.full(values.shape[1:], np.inf)
            return np.array([allowed(values[0]), free, free, lives])

        def solve(grid: Grid, wanted: Array, own: Array = own) -> Solution:
            return _Evolution(grid, initial, own, allowed).solve(wanted)

        found = solve_adaptively(problem, mesh, len(own), solve, limits, initial.copies)
        parts.insert(
            0, Approximation(found.values[:3], found.error[:3] + initial.doubt(found.values[0]))
        )
    return Approximation(*(np.hstack([getattr(p, x) for p in parts]) for x in ("values", "error")))


class _Evolution:
    """The fourth quantity guards against grids that agree only because both let paths leak out
    too early. It is the share of the time for which paths live."""

    def __init__(
        self, grid: Grid, initial: InitialCondition, times: Array, allowed: Tolerance
    ) -> None:
        self._grid, self._times, self._allowed = grid, times, allowed
        self._sampler, self._failed = initial.load(grid)
        self._values = np.full((4, len(times), len(self._failed)), np.nan)
        self._error = np.full(self._values.shape[1:], np.inf)
        self._excess = np.full(len(times), np.inf)
        self._first: tuple[float, Resolvent] | None = None
        self._fields: dict[int, tuple[Array, Array]] = {}

    def solve(self, wanted: Array) -> Solution:
        def unsettled(relative: bool) -> Array:
            close = self._error.max(axis=1) <= (0 if relative else self._allowed.tol / 10)
            return np.flatnonzero(wanted & ~(self._excess <= 1) & ~close)

        for rows, series in attempts(self._set_up, self._times, unsettled):
            self._follow(rows, series)
        # A series that has not converged may change much less than it is wrong, and one that has
        # may pause. With one variable there is room to allow for that too.
        pause = 3 if len(self._grid.lines) == 1 else 1
        self._error *= np.where(self._excess > 1, 10, pause)[:, None]
        self._values[3] = 0
        if (self._values[0] > 0.9).any():
            resolvent = self._resolvent(shift := next(bands(self._times))[1])
            self._values[3] = self._sampler @ resolvent.solve(shift * self._grid.mass)
        return Solution(self._values, self._error, self._field, self._occupation)

    def _resolvent(self, shift: float) -> Resolvent:
        if self._first is None:
            self._first = shift, Resolvent(self._grid, shift)
        return self._first[1] if self._first[0] == shift else Resolvent(self._grid, shift)

    def _set_up(self, shift: float, time: float) -> tuple[Apply, Array, Array]:
        resolvent = self._resolvent(shift)
        step = shift * self._grid.mass

        def apply(vector: Array) -> Array:
            return resolvent.solve(step * vector)

        first = resolvent.solve(self._grid.indicator(Condition.FAILURE))
        scales = np.ones(len(first))
        resolvent.careful &= bool(tiny := (self._sampler @ first).min() < 1e-4)
        if tiny:  # implicit Euler steps give the size of the solution everywhere
            term, scales, least = first, np.abs(first), 0.1 * self._allowed(np.zeros(1))[0]
            for _ in range(min(int(shift * time), 10) - 1):
                term = apply(term)
                scales = scales + np.abs(term)
            scales = np.maximum(scales, max((self._sampler @ scales).min(), least))
        return apply, shift * first, scales

    def _follow(self, rows: Array, series: Iterator[Projection]) -> None:
        # With one variable more steps cost little, and give the density its accuracy in the tail.
        earlier, aim = np.inf, 0.01 if len(self._grid.lines) == 1 else 1.0
        for found in series:
            with np.errstate(all="ignore"):
                sampled = (self._sampler @ found.basis.T).T
                failure = self._failed + found.integral @ sampled
                error, allowed = np.abs(failure - earlier), self._allowed(failure)
                if found.exact:
                    error = np.fmin(error, 1e-14 * np.abs(found.integral) @ np.abs(sampled))
                # Two approximations can agree by chance, so very close agreement is not trusted.
                error = np.maximum(error, allowed * np.clip(np.max(error / allowed), 9e-4, 5e-3))
                excess = (10 * error / allowed).max(axis=1)
                closer = error.max(axis=1) < self._error[rows].max(axis=1)
                better = np.where(
                    excess <= 1, excess < self._excess[rows], closer & (self._excess[rows] > 1)
                )
                parts = np.array([failure, found.state @ sampled, found.remainder @ sampled])
            kept = rows[better]
            self._values[:3, kept], self._error[kept] = parts[:, better], error[better]
            self._excess[kept] = excess[better]
            for row, weights in zip(kept, found.integral[better], strict=True):
                self._fields[row] = weights, found.basis
            if self._excess[rows].max() <= (1.0 if len(found.basis) > 30 else aim):
                break
            earlier = failure

    def _field(self, row: int) -> Array:
        if row not in self._fields:
            return np.full(self._grid.count, np.nan)
        weights, basis = self._fields[row]
        return np.asarray(weights @ basis)

    def _occupation(self, row: int, weights: Array) -> tuple[Array, float]:
        shift = _SMOOTHING_STEPS / self._times[row]
        resolvent = Resolvent(self._grid, shift)
        total = term = resolvent.solve(weights @ self._sampler, True)
        for _ in range(_SMOOTHING_STEPS):
            term = resolvent.solve(shift * self._grid.mass * term, True)
            total = total + term
        return total, shift
