"""The commonest question with the least work: one variable between a wall and a barrier.

The transform `E[exp(-s T)]` solves `L f = s f` (Roozen 5.21). Central differences on four grids are
extrapolated to none (Richardson), and a contour integral gives the curve. It is ten times faster
than the general solver, and leaves what it cannot answer to that.
"""

from functools import lru_cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ..numerics.contour import SPAN, hyperbola
from ..numerics.elements import Polynomials
from ..numerics.krylov import bands
from ..numerics.shooting import shoot
from ..process.protocol import Process
from ..process.safe_set import SafeSet, extents, plain_set
from ..support import Array, cached
from .adaptivity.values import SAFETY
from .geometry.charts import Chart, Condition
from .geometry.first_mesh import first_mesh
from .geometry.mesh import UNEVEN
from .survival import Tolerance

_CELLS = np.array([20, 28, 40, 56])  # on the first try
_MOST_FACTOR = 16
_MOST_PECLET = 1.5  # of a cell of the coarsest grid
_STENCIL = 8  # cells, through which the value at the start is interpolated
_NODES = (26, 22)  # of the contours for the answer, and for the one that it is compared with
_ROUND_OFF = 1e-14  # of the terms of a contour's sum
_FEWEST_SURVIVORS = 1e-3  # their share has no relative accuracy


class Interval(NamedTuple):
    """A range of u with smooth coefficients, from a reflecting wall to a barrier."""

    safe: SafeSet
    wall: float
    barrier: float


@cached
def charted_interval(chart: Chart) -> Interval | None:
    ends = {face.condition: face.position for face in chart.faces[0] if not face.open}
    if ends.keys() != {Condition.FAILURE, Condition.REFLECTING} or chart.safe.process.kills:
        return None
    if len(first_mesh(chart, chart.limits.T).breaks[0]) > 2:
        return None
    return Interval(chart.safe, ends[Condition.REFLECTING], ends[Condition.FAILURE])


def energy_interval(process: Process) -> Interval | None:
    """From rest to the barrier, where the model's formulas rule out all that a chart looks for."""
    energies = process.energies
    if not energies or not energies.holds_rest or len(process.flat) < process.barrier_count:
        return None
    safe, high = plain_set(process), extents(process)[0]
    top = process.domain[0, 0] + high**2
    if not 0 < high < np.inf or (energies.breaks(0) <= top).any():
        return None
    return Interval(safe, 0.0, high)


class _Grids(NamedTuple):
    """Four grids on [0, 1], one after the other. A cell's node is its middle, and 1 is a node."""

    nodes: Array
    widths: Array
    ends: list[int]
    extrapolations: Array  # the weights of the grids: from all four, and from the finest three


@lru_cache
def _grids(factor: int) -> _Grids:
    cells = factor * _CELLS
    widths = 1 / (cells + 0.5)
    nodes = np.concatenate([(np.arange(n) + 0.5) * h for n, h in zip(cells, widths, strict=True)])
    weights = [Polynomials((widths[k:] / widths[0]) ** 2).at(np.zeros(1))[0] for k in (0, 1)]
    extrapolations = np.array([weights[0], np.append(0, weights[1])])
    return _Grids(nodes, widths.repeat(cells), [0, *np.cumsum(cells).tolist()], extrapolations)


@lru_cache
def _stencil(cells: int, place: float) -> tuple[int, Array]:
    """The first cell and the weights. Beyond the wall the solution is its own mirror image."""
    position = place * (cells + 0.5) - 0.5
    first = min(int(np.floor(position)) - _STENCIL // 2 + 1, cells + 1 - _STENCIL)
    numbers = first + np.arange(_STENCIL)
    weights = Polynomials(1.0 * numbers).at(np.array([position]))[0]
    return max(first, 0), np.bincount(np.maximum(numbers, -1 - numbers) - max(first, 0), weights)


def quick_curve(
    interval: Interval, start: Array, times: Array, allowed: Tolerance
) -> dict[str, Array] | None:
    """The columns of a reliability result, or None."""
    safe, wall, barrier = interval
    place = float(safe.coordinates[0].inverse(start)[0] - wall) / (barrier - wall)
    if not (0 <= place < 1 - 1e-9 and times.any()):
        return None
    factor, later = 1, np.argsort(times)[np.count_nonzero(times == 0) :]
    while factor <= _MOST_FACTOR:
        grids = _grids(factor)
        nodes = wall + (barrier - wall) * grids.nodes[:, None]
        drift, diffusion = safe.coefficients(nodes, None)
        steps = (barrier - wall) * grids.widths
        pushes, spreads = drift[:, 0] / (2 * steps), diffusion[:, 0, 0] / (2 * steps**2)
        # Where the noise dies out, a thin layer could escape all the grids.
        if not UNEVEN * diffusion.min() > diffusion.max() > 0 or not np.isfinite(pushes).all():
            return None
        if (peclet := (-2 * pushes / spreads).max()) > _MOST_PECLET:
            factor = int(np.ceil(factor * peclet / _MOST_PECLET))
            continue
        found = np.zeros((3, len(times)))
        with np.errstate(all="ignore"):
            for rows, _ in bands(times[later], SPAN):
                found[:, later[rows]] = _band(
                    grids, spreads + pushes, spreads - pushes, place, times[later[rows]]
                )
        failure, density, error = found
        if (error <= allowed(failure)).all():
            break
        factor *= 2
    else:
        return None
    if failure.max() > 1 - _FEWEST_SURVIVORS or safe.process.perturbed(safe.to_variables(nodes)):
        return None
    seen = failure > error
    error += np.abs(failure) * ~seen
    failure, density = failure * seen, np.maximum(density, 0) * seen
    return {"reliability": 1 - failure, "failure": failure, "density": density, "error": error}


def _band(grids: _Grids, up: Array, down: Array, place: float, times: Array) -> Array:
    """The failure probability, its rate of change and its error, at times that share a contour."""
    nodes, weights = _contours()
    shifts = nodes / times[-1]
    transforms = np.array(
        [
            shoot(up[low:high], down[low:high], shifts, *_stencil(high - low, place))
            for low, high in pairwise(grids.ends)
        ]
    )
    # In the logarithm, where the error of a steep solution is still a series in the cell's width.
    both = grids.extrapolations @ np.log(transforms / transforms[-1])
    both = np.where(np.abs(both) < 10, both, 0)
    waves = np.exp(times[:, None] * shifts) * (weights * transforms[-1] / nodes)
    terms, own = waves * np.exp(both[0]), slice(_NODES[0])
    failure = terms[:, own].real.sum(axis=1)
    by_contour = np.abs(terms.real.sum(axis=1) - 2 * failure)
    # The modulus, since the real part may pass through zero at some time.
    by_grids = np.abs(terms[:, own] @ (both[0] - both[1])[own])
    error = SAFETY * (by_contour + by_grids) + _ROUND_OFF * np.abs(terms).sum(axis=1)
    return np.array([failure, (terms[:, own] @ shifts[own]).real, error])


@lru_cache
def _contours() -> Array:
    """The nodes and the weights of both."""
    return np.hstack([hyperbola(count) for count in _NODES])
