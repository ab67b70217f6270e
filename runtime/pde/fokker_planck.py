"""The Fokker-Planck equation `dp/dt = L^T p`, as the adjoint of the backward one (Roozen 5.35)."""

import numpy as np

from ..numerics.krylov import Apply, Projection, converge
from ..numerics.refinement import BestSoFar
from ..support import Array
from .adaptivity.densities import Densities
from .collocation.grid import Grid
from .collocation.initial import InitialCondition
from .collocation.resolvent import Resolvent

_TIME_SHARE = 1 / 3  # of the tolerance, for the error in time
_UNCONVERGED = 10  # a series that has not converged may change this much less than it is wrong


def evolve(
    initial: InitialCondition, times: Array, tol: float, mean: bool, grid: Grid
) -> Densities:
    """The masses at rising times; or their `mean` over the time up to then."""
    row, best, allowed = initial.load(grid)[0][0], BestSoFar(len(times)), _TIME_SHARE * tol
    masses = np.full((len(times), grid.count), np.nan)
    scales, weights = np.ones(grid.count), grid.nodes.weights  # for the usual norm of a density
    scales[grid.inner] = np.tile(np.sqrt(weights / weights.max()), grid.grades)

    def set_up(shift: float, _time: float) -> tuple[Apply, Array, Array]:
        resolvent, step = Resolvent(grid, shift), shift * grid.mass
        resolvent.iterative = False

        def apply(vector: Array) -> Array:
            return step * resolvent.solve(vector, True)

        return apply, apply(row), scales

    def assess(rows: Array, found: Projection, earlier: Array | float) -> Array:
        now = (found.integral / times[rows, None] if mean else found.state) @ found.basis
        change = np.abs(now - (now if found.exact else earlier)).sum(axis=1)
        better = best.offer(change / allowed, rows=rows) & (change < np.inf)
        masses[rows[better]] = now[better]
        return now

    converge(set_up, times, assess, best, lambda _: 0.1, lambda _: np.flatnonzero(best.excess > 1))
    return Densities(
        grid, masses, allowed * best.excess * np.where(best.excess > 1, _UNCONVERGED, 1)
    )


def stationary_masses(grid: Grid) -> Densities:
    """`L^T p = 0`: the time at each node between two visits to the likeliest one, normalised."""
    times = Resolvent(grid, 0.0).cycle
    with np.errstate(all="ignore"):
        return Densities(grid, times[None] / times.sum(), np.zeros(1))
