"""The backward Kolmogorov equation `dF/dt = L F` for the failure probability F (Zhu 15-19).

F is 1 on the barriers. It is solved for as such, and not as `1 - R`, so that it can be tiny.
"""

from dataclasses import dataclass

import numpy as np

from ..numerics.krylov import Apply, Projection, bands, converge
from ..numerics.refinement import BestSoFar
from ..support import Array
from .adaptivity.values import Approximation, Solution, solve_adaptively
from .by_barrier import split
from .collocation.grid import Grid, Problem
from .collocation.initial import InitialCondition
from .collocation.resolvent import Resolvent

# The relative error that is allowed in a probability, and the least one to which that applies.
RELATIVE = {1: (1e-3, 1e-15), 2: (1e-2, 1e-10), 3: (1e-1, 1e-4)}
_GROUP = 1e4  # the ratio of times that share a mesh
_SMOOTHING_STEPS = 4
# The error in time is the change between two Krylov spaces. It gets a tenth of what is allowed.
_TIME_SHARE = 0.1
# Two spaces can agree by chance, so a row's error is at least the worst row's, within these shares
# of what is allowed. The lower is just under the strictest aim, which it must not block.
_ERROR_FLOOR = (9e-4, 5e-3)
# A series that has not converged may change much less than it is wrong, and in one variable one
# that has may pause. Empirical: test_the_error_of_random_curves_covers_the_truth holds both.
_UNCONVERGED, _PAUSE = 10, 3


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
            unsplit = parts[0].split and (0 * parts[0].split[0][:, [0] * len(group)], 0.0)
            parts.insert(0, Approximation(values, np.broadcast_to(bound, shape), None, unsplit))
            continue
        own = times[group]
        mesh = initial.mesh(problem.chart, 10 / own[-1]).with_layers(own[0])

        def limits(values: Array) -> Array:
            lives = np.where(values[0] > 0.9, 0.05 * np.abs(values[3]) + 1e-9, np.inf)
            free = np.full(values.shape[1:], np.inf)
            return np.array([allowed(values[0]), free, free, lives])

        def solve(grid: Grid, wanted: Array, own: Array = own) -> Solution:
            return _Evolution(grid, initial, own, allowed).solve(wanted)

        found = solve_adaptively(problem, mesh, len(own), solve, limits, initial.count)
        error, shares = found.error[:3] + initial.own_error(found.values[0]), None
        if problem.attribution and found.grid:
            shares = split_curves(found.grid, initial, own, found.values[:2, :, 0], allowed)
        parts.insert(0, Approximation(found.values[:3], error, None, shares))
    values, error = (np.hstack([getattr(part, x) for part in parts]) for x in ("values", "error"))
    splits = [part.split for part in parts if part.split]
    if len(splits) < len(parts):
        return Approximation(values, error)
    return Approximation(
        values, error, None, (np.hstack([x for x, _ in splits]), max(x for _, x in splits))
    )


def split_curves(
    grid: Grid, initial: InitialCondition, times: Array, totals: Array, allowed: Tolerance
) -> tuple[Array, float]:
    """`totals` are the failure probability and its rate of change, for the first start."""

    def solve(grid: Grid, sources: Array) -> Array:
        evolutions = [_Evolution(grid, initial, times, allowed, x) for x in sources]
        for evolution in evolutions:
            evolution.resolvents = evolutions[0].resolvents
        return np.stack(
            [x.solve(np.ones(len(times), bool)).values[:2, :, 0] for x in evolutions], -1
        )

    at_once = initial.load(grid)[1][0]
    parts, error = split(grid, totals, solve)
    return parts, error + (at_once if error else 0.0)


class _Evolution:
    """The fourth quantity guards against grids that agree only because both let paths leak out
    too early. It is the share of the time for which paths live."""

    def __init__(
        self,
        grid: Grid,
        initial: InitialCondition,
        times: Array,
        allowed: Tolerance,
        source: Array | None = None,
    ) -> None:
        """A `source` counts only some of the paths that fail, and none that start outside."""
        self._grid, self._times, self._allowed = grid, times, allowed
        self._sampler, self._failed = initial.load(grid)
        self._source = grid.failing if source is None else source
        self._failed = self._failed * (source is None)
        self._values = np.full((4, len(times), len(self._failed)), np.nan)
        self._error = np.full(self._values.shape[1:], np.inf)
        self._best = BestSoFar(len(times))
        self.resolvents: dict[float, Resolvent] = {}  # the first, which is needed again
        self._fields: dict[int, tuple[Array, Array]] = {}

    def solve(self, wanted: Array) -> Solution:
        best, single = self._best, len(self._grid.lines) == 1

        def unconverged(relative: bool) -> Array:
            close = self._error.max(axis=1) <= (0 if relative else _TIME_SHARE * self._allowed.tol)
            return np.flatnonzero(wanted & (best.excess > 1) & ~close)

        def aim(size: int) -> float:
            """In one variable more steps cost little, and make the density's tail accurate."""
            return 0.01 if single and size <= 30 else 1.0

        converge(self._set_up, self._times, self._assess, best, aim, unconverged)
        self._error *= np.where(best.excess > 1, _UNCONVERGED, _PAUSE if single else 1)[:, None]
        self._values[3] = 0
        if (self._values[0] > 0.9).any():
            shift = next(bands(self._times))[1]
            resolvent = self.resolvents.get(shift) or Resolvent(self._grid, shift)
            self._values[3] = self._sampler @ resolvent.solve(shift * self._grid.mass)
        return Solution(self._values, self._error, self._field, self._occupation)

    def _set_up(self, shift: float, time: float) -> tuple[Apply, Array, Array]:
        resolvent = self.resolvents.get(shift) or Resolvent(self._grid, shift)
        if not self.resolvents:
            self.resolvents[shift] = resolvent
        step = shift * self._grid.mass

        def apply(vector: Array) -> Array:
            return resolvent.solve(step * vector)

        first = resolvent.solve(self._source)
        scales = np.ones(len(first))
        resolvent.iterative &= bool(tiny := (self._sampler @ first).min() < 1e-4)
        if tiny:  # implicit Euler steps give the size of the solution everywhere
            term, scales, least = first, np.abs(first), 0.1 * self._allowed(np.zeros(1))[0]
            for _ in range(min(int(shift * time), 10) - 1):
                term = apply(term)
                scales = scales + np.abs(term)
            scales = np.maximum(scales, max((self._sampler @ scales).min(), least))
        return apply, shift * first, scales

    def _assess(self, rows: Array, found: Projection, earlier: Array | float) -> Array:
        sampled = (self._sampler @ found.basis.T).T
        failure = self._failed + found.integral @ sampled
        error, allowed = np.abs(failure - earlier), self._allowed(failure)
        if found.exact:  # only the round-off of the sum is left
            error = np.fmin(error, 1e-14 * np.abs(found.integral) @ np.abs(sampled))
        error = np.maximum(error, allowed * np.clip(np.max(error / allowed), *_ERROR_FLOOR))
        excess = (error / allowed).max(axis=1) / _TIME_SHARE
        better = self._best.offer(excess, error.max(axis=1), rows) & (excess < np.inf)
        parts = np.array([failure, found.state @ sampled, found.remainder @ sampled])
        kept = rows[better]
        self._values[:3, kept], self._error[kept] = parts[:, better], error[better]
        for row, weights in zip(kept, found.integral[better], strict=True):
            self._fields[row] = weights, found.basis
        return failure

    def _field(self, row: int) -> Array:
        if row not in self._fields:
            return np.full(self._grid.count, np.nan)
        weights, basis = self._fields[row]
        return np.asarray(weights @ basis)

    def _occupation(self, row: int, weights: Array) -> tuple[Array, float]:
        shift, steps = _SMOOTHING_STEPS / self._times[row], _SMOOTHING_STEPS
        known = next(iter(self.resolvents), np.inf)
        if len(self._grid.lines) == 3 and shift / 4 < known < 8 * shift:  # too costly to repeat
            shift, steps = known, int(np.ceil(known * self._times[row]))
        resolvent = self.resolvents.get(shift) or Resolvent(self._grid, shift)
        total = term = resolvent.solve(weights @ self._sampler, True)
        for _ in range(steps):
            term = resolvent.solve(shift * self._grid.mass * term, True)
            total = total + term
        return total, shift
