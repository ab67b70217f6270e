"""Steps the forward equation through time, by Radau's collocation.

The forward equation is the backward one transposed. One pass therefore gives the failure
probability by every horizon, each as accurately as a backward solve from that horizon would.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache, reduce
from itertools import pairwise

import numpy as np
from numpy.polynomial import legendre
from scipy.linalg import lapack

from fpgen.runtime.arrays import Array, tensor
from fpgen.runtime.pde.elements import Polynomials, gauss_rule
from fpgen.runtime.pde.grid import Grid
from fpgen.runtime.pde.mesh import Mesh
from fpgen.runtime.pde.problem import Problem
from fpgen.runtime.pde.resolvent import patiently
from fpgen.runtime.pde.riding import Riding, carried
from fpgen.runtime.pde.sources import Source

_STAGES = {1: 5, 2: 3, 3: 3}
_MOST_BANDED_WORK = 1e9
_NEAR = 1e-11  # of the time, which keeps a step's last stage on its own side of a jump


class LayeredGrid(Grid):
    """Has just enough diffusion in the elements at a barrier to hold its boundary layer.

    That layer has no width when the noise has died away. The elements are thin, and get thinner
    as the grid is refined, so the error estimate includes what this adds.
    """

    def __init__(self, problem: Problem, mesh: Mesh) -> None:
        super().__init__(problem, mesh)
        self._floors = np.zeros_like(self.coordinates)
        for axis, side in self.faces:
            low, high = self.lines[axis].breaks[[-2, -1] if side else [0, 1]]
            within = (self.coordinates[:, axis] > low) & (self.coordinates[:, axis] < high)
            self._floors[within, axis] = 2 * (high - low) / self.lines[axis].degree

    def coefficients(self, grade: int | None, time: float = 0.0) -> tuple[Array, Array]:
        drift, diffusion = super().coefficients(grade, time)
        diagonal = np.einsum("kii->ki", diffusion)
        np.maximum(diagonal, np.abs(drift) * self._floors, out=diagonal)
        return drift, diffusion


@cache
def _radau(stages: int) -> tuple[Polynomials, Array]:
    """The polynomials through a step's start and its stages, and their slopes at the stages."""
    nodes = (1 + legendre.legroots([*[0] * (stages - 1), -1, 1])) / 2
    through = Polynomials(np.array([0, *nodes[:-1], 1]))
    return through, through.derivatives[1][1:]


@dataclass(frozen=True)
class Step:
    """The masses, and the probability that has failed, at a step's start and at its stages.

    Both have a column for each start.
    """

    start: float
    end: float
    masses: Array
    failed: Array

    def holds(self, times: Array) -> Array:
        """The places of the rising `times` that lie after the start and up to the end."""
        return np.arange(*np.searchsorted(times, [self.start, self.end], side="right"))

    def weights(self, times: Array) -> tuple[Array, Array]:
        """The matrices that give a value and its rate of change at times within the step."""
        through, length = _radau(len(self.failed) - 1)[0], self.end - self.start
        values = through.at((times - self.start) / length)
        return values, values @ through.derivatives[1] / length


class March:
    """The masses at the inner nodes of a grid, and the probability that has failed."""

    def __init__(self, grid: Grid, system: Riding, source: Source) -> None:
        self.grid, self._system = grid, system
        self._inner = np.zeros(grid.count)
        self._inner[grid.inner] = 1.0
        self._exits = grid.indicator("fail")
        self._places = np.arange(grid.count).reshape(grid.nodes, -1).T.ravel()
        rows, self.failed = source.load(grid)
        self.masses = (rows if isinstance(rows, np.ndarray) else rows.toarray()).T

    def steps(self, edges: Array) -> Iterator[Step]:
        """Steps between the `edges`, which include every time at which a barrier may jump."""
        through, slopes = _radau(_STAGES[self.grid.chart.size])
        fresh = True
        for start, end in pairwise(edges):
            length = end - start
            times = np.minimum(start + length * through.nodes[1:], end * (1 - _NEAR))
            if self._system.may_jump(start):
                sides = (self._system.frame(start * (1 + x))[0] for x in (-_NEAR, _NEAR))
                if (moved := self._after_jump(*sides)) is not None:
                    (self.masses, self.failed), fresh = moved, True
            if fresh:
                self._settle(times[0], 1e-12 * length)
                fresh = False
            own = -slopes[:, :1, None] * self.masses / length
            found = self._solve(times, slopes[:, 1:] / length, own)
            gained = np.linalg.solve(slopes[:, 1:] / length, self._exits @ found)
            masses = np.concatenate([self.masses[None], found * self._inner[:, None]])
            failed = self.failed + np.vstack([0 * self.failed, gained])
            self.masses, self.failed = masses[-1], failed[-1]
            yield Step(start, end, masses, failed)

    def failed_at(self, time: float) -> Array:
        """What has failed at the end of the last step, where a barrier may have just jumped."""
        system = self._system
        if not system.may_jump(time):
            return self.failed
        moved = self._after_jump(system.frame(time * (1 - _NEAR))[0], system.exact_frame(time))
        return self.failed if moved is None else moved[1]

    def _settle(self, time: float, instant: float) -> None:
        """Passes the weights of the nodes on breaks and faces on to the inner nodes."""
        rate = np.array([[1 / instant]])
        found = self._solve(np.array([time]), rate, self.masses[None] / instant)[0]
        self.masses = found * self._inner[:, None]
        self.failed = self.failed + instant * self._exits @ found

    def _solve(self, times: Array, coupling: Array, right: Array) -> Array:
        """x, from `sum_j coupling[i, j] x_j - L(times[i])^T x_i = right[i]` at the inner nodes."""
        grid, stages = self.grid, len(times)
        index = self._places * stages + np.arange(stages)[:, None]
        inner = index[:, grid.inner]
        rows, columns = [inner.repeat(stages, axis=0).ravel()], [np.tile(inner.ravel(), stages)]
        values = [coupling.repeat(inner.shape[1])]
        for own, time in zip(index, times, strict=True):
            entries = grid.entries(time - self._system.reference)
            rows.append(own[entries.columns])
            columns.append(own[entries.rows])
            values.append(entries.values)
        ordered = np.empty((index.size, right.shape[-1]))
        ordered[index] = right
        return _solve(*map(np.concatenate, (rows, columns, values)), ordered)[index]

    def _after_jump(self, before: Array, after: Array) -> tuple[Array, Array] | None:
        """The masses in the frame `after`, and what has failed then; None if nothing moves."""
        grid, chart = self.grid, self.grid.chart
        probes = grid.coordinates[[0, -1]]
        extents = np.array([np.ptp(line.breaks) for line in grid.lines])
        if (np.abs(carried(chart, probes, before, after) - probes) < 1e-7 * extents).all():
            return None
        # A rule whose elements lie within those of both frames is exact.
        rules = []
        for axis, line in enumerate(grid.lines):
            along = np.tile(grid.mesh.through, (len(line.breaks), 1))
            along[:, axis] = line.breaks
            more = carried(chart, along, after, before)[:, axis] if chart.is_box or not axis else []
            breaks = np.union1d(line.breaks, np.clip(more, *line.breaks[[0, -1]]))
            rules.append(gauss_rule(breaks, line.degree + 1))
        points = tensor([nodes for nodes, _ in rules])
        weights = reduce(np.multiply.outer, [x for _, x in rules]).ravel()
        densities = self.masses[grid.inner].reshape(grid.grades, len(grid.weights), -1)
        densities = densities / grid.weights[:, None]
        columns, factors = grid.interpolation(points, inner=True)
        reading = _sparse(columns, factors * weights[:, None], len(grid.weights))
        moved = carried(chart, points, before, after)
        outside = chart.beyond(moved)
        writing = _sparse(*grid.interpolation(moved[~outside]), grid.nodes).T
        shares = [reading @ density for density in densities]
        masses = np.vstack([writing @ share[~outside] for share in shares])
        return masses, self.failed + sum(share[outside].sum(axis=0) for share in shares)


def _sparse(columns: Array, weights: Array, width: int) -> Array:
    from scipy import sparse

    rows = np.arange(len(columns)).repeat(columns.shape[1])
    return sparse.csr_array((weights.ravel(), (rows, columns.ravel())), (len(columns), width))


def _solve(rows: Array, columns: Array, values: Array, right: Array) -> Array:
    """Banded elimination where the band is narrow, else sparse; NaN if the matrix is singular."""
    count, width = len(right), int(np.abs(rows - columns).max())
    scales = 1 / np.maximum(np.bincount(columns, np.abs(values), count), 1e-300)
    values = values * scales[columns]
    if count * width**2 <= _MOST_BANDED_WORK:
        height = 3 * width + 1
        band = np.bincount(columns * height + 2 * width + rows - columns, values, count * height)
        *_, found, info = lapack.dgbsv(width, width, band.reshape(count, -1).T, right, True)
        return found * scales[:, None] * (np.nan if info else 1)
    from scipy import sparse
    from scipy.sparse.linalg import splu

    matrix = sparse.csc_array((values, (rows, columns)), (count, count))
    try:
        factors = patiently(count, lambda: splu(matrix, "MMD_AT_PLUS_A", diag_pivot_thresh=0.01))
    except RuntimeError:
        return np.full_like(right, np.nan)
    return factors.solve(right) * scales[:, None]
