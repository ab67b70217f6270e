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
from ..support import Array, cached
from .adaptivity.values import ROUND_OFF, SAFETY
from .geometry.charts import Chart, Condition
from .geometry.first_mesh import first_mesh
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


@cached
def _fits(chart: Chart) -> bool:
    ends = (Condition.FAILURE, Condition.REFLECTING)
    if not (chart.has(ends[0]) and all(not x.open and x.condition in ends for x in chart.faces[0])):
        return False
    (low, high), safe = chart.limits[0], chart.safe
    if safe.process.kills or len(first_mesh(chart, chart.limits.T).breaks[0]) > 2:
        return False
    return safe.process.perturbed(safe.to_variables(low + (high - low) * _NODES[:, None])) is None


def quick_curve(
    chart: Chart, start: Array, times: Array, allowed: Tolerance
) -> dict[str, Array] | None:
    """The columns of a reliability result, or None."""
    if not _fits(chart):
        return None
    low, high = (face.position for face in chart.faces[0])
    width, walls = (
        high - low,
        tuple(face.condition is Condition.REFLECTING for face in chart.faces[0]),
    )
    place = (float(chart.safe.coordinates[0].inverse(start)[0]) - low) / width
    if not (0 if walls[0] else 1e-9) <= place <= (1 if walls[1] else 1 - 1e-9):
        return None
    drift, diffusion = chart.safe.coefficients(low + width * _NODES[:, None], None)
    drift, diffusion = drift / width, diffusion[:, 0] / width**2
    # A thin layer by the barrier could escape both grids.
    if not (diffusion.min() > 0 and diffusion[[0, -1]].max() * times.min() > 0.002):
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
