"""The default solver: collocation on finer and finer grids, until two of them agree."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
from scipy.linalg import lu_factor, lu_solve

from fpgen.runtime.arrays import Array
from fpgen.runtime.pde.charts import Stretch, charts_for
from fpgen.runtime.pde.collocation import Collocation
from fpgen.runtime.pde.exponential import evolve
from fpgen.runtime.pde.problem import Problem

_DEGREES = {
    1: (16, 24, 34, 48, 68, 96, 136, 192, 272, 384),
    2: (10, 14, 19, 26, 34, 44, 56),
    3: (7, 9, 12, 15, 18),
}
_ANGULAR_SHARE = 0.75  # solutions vary less with the angles than with the radius
_MOST_UNKNOWNS = 4200
_BAND = 200.0  # the ratio of times that share a grid
_ROUND_OFF = 1e-13


@dataclass(frozen=True)
class Estimate:
    """Values and their absolute errors, with a row per time or order and a column per start."""

    values: Array
    error: Array
    rates: Array | None = None  # of change in time


def survival(problem: Problem, starts: Array, times: Array, tol: float) -> Estimate:
    """The reliability at positive, rising `times`, from points u."""
    parts = []
    for band in _bands(times):

        def solve(matrix: Array, sampler: Array, band: Array = band) -> Estimate:
            values, rates, error = evolve(matrix, sampler, band, tol / 20)
            return Estimate(values, error, rates)

        stretch = Stretch.for_layer(_layer_width(problem, band[0]))
        parts.append(_refine(problem, starts, stretch, solve, lambda values: tol))
    return Estimate(*(np.vstack([getattr(p, x) for p in parts]) for x in Estimate.__annotations__))


def moments(problem: Problem, starts: Array, order: int, tol: float) -> Estimate:
    """E[T^n] for n up to `order`, from `L mu_n = -n mu_(n-1)` (Zhu 21)."""

    def solve(matrix: Array, sampler: Array) -> Estimate:
        factors = lu_factor(matrix, check_finite=False)
        moment, rows = np.ones(len(matrix)), []
        for n in range(1, order + 1):
            moment = lu_solve(factors, -n * moment, check_finite=False)
            rows.append(sampler @ moment)
        return Estimate(np.array(rows), np.zeros((order, len(sampler))))

    return _refine(problem, starts, Stretch(), solve, lambda values: tol * np.abs(values))


def _bands(times: Array) -> Iterator[Array]:
    while times.size:
        earlier = np.searchsorted(times, times[0] * _BAND, side="right")
        yield times[:earlier]
        times = times[earlier:]


def _layer_width(problem: Problem, time: float) -> float:
    """How far from the barrier, as a share of the region, the noise is felt by this time."""
    region = problem.region
    near_barriers = region.extents * (0.99 * np.eye(region.size) + 1e-3)
    _, diffusion = problem.coefficients(near_barriers, None)
    across = np.einsum("iii->i", diffusion) / region.extents**2
    return float(np.sqrt(across[across > 0].min(initial=np.inf) * time))


def _refine(
    problem: Problem,
    starts: Array,
    stretch: Stretch,
    solve: Callable[[Array, Array], Estimate],
    allowed: Callable[[Array], Array | float],
) -> Estimate:
    """The error is twice the change from the last grid. Two grids can agree at one point by
    chance, so the change at a few points near each start counts too."""
    region = problem.region
    charts = charts_for(region, stretch)
    nearby = np.vstack([starts, starts * 0.97, starts * 0.9 + 0.02 * region.extents])
    located: list[Array] = []
    best = earlier = None
    for degree in _DEGREES[region.size]:
        angular = degree if region.is_box else round(_ANGULAR_SHARE * degree)
        degrees = [degree, *[angular] * (region.size - 1)]
        unknowns = np.prod(np.subtract(degrees, 1)) * len(charts) * len(problem.grades)
        if best is not None and unknowns > _MOST_UNKNOWNS:
            break
        grid = Collocation(problem, charts, degrees)
        located = located or grid.locate(nearby)
        estimate = solve(grid.matrix(), grid.sampler(located))
        if earlier is not None:
            with np.errstate(all="ignore"):
                error = 2 * np.abs(estimate.values - earlier.values) + estimate.error
                error = np.nan_to_num(error, nan=np.inf, posinf=np.inf)
                limit = allowed(estimate.values) * np.ones_like(error)
                shares = (error / limit).reshape(len(error), 3, -1).max(axis=1)
            own = np.s_[:, : len(starts)]
            error = shares * limit[own] + _ROUND_OFF * np.abs(estimate.values[own])
            rates = None if estimate.rates is None else estimate.rates[own]
            excess = np.nan_to_num(shares, nan=np.inf).max()
            if best is None or excess < best[0]:
                best = excess, Estimate(estimate.values[own], error, rates)
            if excess <= 1:
                break
        earlier = estimate
    assert best is not None
    return best[1]
