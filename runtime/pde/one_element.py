"""The commonest question with the least work: one variable on one element, by eigenvectors.

`R(t) = V exp(Lambda t) V^-1 1` (Moler and Van Loan 2003), on the general solver's collocation with
the conditions eliminated. It is ten times faster, and leaves what it cannot answer to that solver.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from ..numerics.elements import element
from ..numerics.refinement import with_neighbours
from ..process.protocol import Process
from ..process.safe_set import SafeSet, extents, plain_set
from ..support import Array, cached
from .adaptivity.values import ROUND_OFF, SAFETY
from .geometry.charts import Chart, Condition
from .geometry.first_mesh import first_mesh
from .geometry.mesh import UNEVEN
from .survival import Tolerance

_DEGREES = (12, 16, 22)
_NODES = np.concatenate([element(degree).inner.nodes for degree in _DEGREES])


class _Reference(NamedTuple):
    """Matrices on the values at the inner nodes."""

    whole: Array  # gives those at all nodes
    first: Array
    half_second: Array


@lru_cache
def _reference(degree: int, walls: tuple[bool, ...]) -> _Reference:
    unit, first, second = element(degree).whole.derivatives
    conditions = np.array([(first if wall else unit)[-side] for side, wall in enumerate(walls)])
    whole = unit[:, 1:-1].copy()
    whole[[0, -1]] = -np.linalg.solve(conditions[:, [0, -1]], conditions[:, 1:-1])
    return _Reference(whole, first[1:-1] @ whole, second[1:-1] @ whole / 2)


class Interval(NamedTuple):
    """A range of u with smooth coefficients. Each end is one of the reflecting `walls`, or
    fails."""

    safe: SafeSet
    low: float
    high: float
    walls: tuple[bool, ...]


@cached
def charted_interval(chart: Chart) -> Interval | None:
    ends = (Condition.FAILURE, Condition.REFLECTING)
    if not (chart.has(ends[0]) and all(not x.open and x.condition in ends for x in chart.faces[0])):
        return None
    if chart.safe.process.kills or len(first_mesh(chart, chart.limits.T).breaks[0]) > 2:
        return None
    low, high = chart.limits[0]
    return Interval(chart.safe, low, high, tuple(x.condition is ends[1] for x in chart.faces[0]))


def energy_interval(process: Process) -> Interval | None:
    """From rest to the barrier, where the model's formulas rule out all that a chart looks for."""
    energies = process.energies
    if not energies or not energies.holds_rest or len(process.flat) < process.barrier_count:
        return None
    safe, high = plain_set(process), extents(process)[0]
    top = process.domain[0, 0] + high**2
    if not 0 < high < np.inf or (energies.breaks(0) <= top).any():
        return None
    return Interval(safe, 0.0, high, (True, False))


def quick_curve(
    interval: Interval, start: Array, times: Array, allowed: Tolerance
) -> dict[str, Array] | None:
    """The columns of a reliability result, or None."""
    safe, low, high, walls = interval
    width = high - low
    place = (float(safe.coordinates[0].inverse(start)[0]) - low) / width
    if not (0 if walls[0] else 1e-9) <= place <= (1 if walls[1] else 1 - 1e-9):
        return None
    nodes = low + width * _NODES[:, None]
    drift, diffusion = safe.coefficients(nodes, None)
    if safe.process.perturbed(safe.to_variables(nodes)) is not None:
        return None
    drift, diffusion = drift / width, diffusion[:, 0] / width**2
    # A thin layer could escape both grids: by the barrier, or where the noise dies out.
    if not (
        UNEVEN * diffusion.min() > diffusion.max() > 0
        and diffusion[[0, -1]].max() * times.min() > 0.002
    ):
        return None
    places, first, earlier = with_neighbours(np.array([place]), 0.4), 0, None
    for degree in _DEGREES:
        own, reference = np.s_[first : first + degree], _reference(degree, walls)
        first += degree
        matrix = drift[own] * reference.first + diffusion[own] * reference.half_second
        if not np.isfinite(matrix).all():
            return None
        rates, imaginary, _, modes, failed = lapack.dgeev(matrix, compute_vl=False)
        if failed or imaginary.any() or rates.max() >= 0:
            return None
        shares = lapack.dgesv(modes, np.ones(degree))[2]
        weights = element(degree).whole.at(places) @ reference.whole @ modes * shares
        decays = np.exp(rates[:, None] * times)
        values = weights @ decays
        if earlier is not None:
            error = SAFETY * np.abs(values - earlier).max(axis=0)
            error += ROUND_OFF * np.abs(weights[0]).sum()
            failure, density = 1 - values[0], -(weights[0] * rates) @ decays
            proper = min(values[0].min(), failure.min(), density.min()) >= 0
            if proper and (error <= allowed(failure)).all():
                columns = (values[0], failure, density, error)
                return dict(
                    zip(("reliability", "failure", "density", "error"), columns, strict=True)
                )
        earlier = values
    return None
