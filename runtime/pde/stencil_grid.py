"""The generated stencils on an even grid (in sqrt(H) for energies), cut off at the barrier.

They are central differences whose arms end on the barrier (Shortley and Weller 1938).
"""

import numpy as np
import scipy

from ..numerics.roots import first_change
from ..process.feller import finite_end
from ..process.safe_set import plain_set
from ..process.slow import SlowProcess
from ..support import Array, SolveError
from .collocation.grid import Problem
from .geometry.charts import Condition
from .geometry.choice import covering

_NEIGHBOURS = {1: 6, 2: 30}


class StencilGrid:
    """The unknowns sit at cell centres, so zero flux at a wall is a mirror.

    `parts` are the operator's terms along each axis; `coupling` holds the mixed derivative and
    the jumps between grades.
    """

    def __init__(self, problem: Problem, cells: int) -> None:
        self._problem, chart = problem, problem.chart
        size, process = chart.size, chart.safe.process
        assert isinstance(process, SlowProcess)  # only a built module has stencils
        self._process, self._safe = process, (safe := plain_set(process))
        if (
            not np.isfinite(chart.limits).all()
            or chart.has(Condition.ABSORBING)
            or not chart.has(Condition.FAILURE)
        ):
            raise SolveError(
                "The finite-difference schemes need a bounded region that every path leaves. "
                "Use the default scheme."
            )
        outline = safe.to_chart(covering(chart, 33 if safe.state_barriers else 129))
        self._low, high = outline.min(axis=0), outline.max(axis=0)
        self._spacing, self._cells = (high - self._low) / cells, cells
        ends = np.column_stack([self._low, high])
        self._walled = np.abs(ends - safe.bounds) <= 1e-9 * self._spacing[:, None]
        if chart.is_box:
            self._walled &= [
                [face.condition is not Condition.FAILURE for face in pair] for pair in chart.faces
            ]
        indices = np.indices((cells,) * size).reshape(size, -1).T
        self._indices = indices[safe.least_margin(self._low + (indices + 0.5) * self._spacing) > 0]
        self._points = self._low + (self._indices + 0.5) * self._spacing
        self._count = len(self._points)
        self._numbers = np.full((cells + 2,) * size, -1)
        self._numbers[tuple(self._indices.T + 1)] = np.arange(self._count)
        self._barrier_points: list[Array] = []
        self._arms = [[self._arm(axis, way) for axis in range(size)] for way in (-1, 1)]
        by_grade = [self._assemble(grade) for grade in problem.grades]
        *self.parts, mixed = (
            scipy.sparse.block_diag(x, "csr") for x in zip(*by_grade, strict=True)
        )
        self.coupling = (
            mixed + scipy.sparse.kron(problem.rates, scipy.sparse.eye(self._count))
        ).tocsr()
        self.coupling.eliminate_zeros()
        self.matrix = sum(self.parts, self.coupling).tocsc()

    def _neighbours(self, axis: int, way: int) -> Array:
        """The number of each node's neighbour; -1 where there is none."""
        shifted = self._indices + 1 + way * np.eye(len(self._spacing), dtype=int)[axis]
        return self._numbers[tuple(shifted.T)]

    def _mirrored(self, axis: int, way: int) -> Array:
        side = int(way > 0)
        return (self._indices[:, axis] == side * (self._cells - 1)) & self._walled[axis, side]

    def _arm(self, axis: int, way: int) -> Array:
        """The distance to each node's neighbour, or to the barrier if that comes first."""
        cut = np.flatnonzero((self._neighbours(axis, way) < 0) & ~self._mirrored(axis, way))
        step = way * self._spacing * np.eye(len(self._spacing))[axis]
        points = self._points[cut]

        def outside(shares: Array) -> Array:
            return ~(self._safe.least_margin(points[:, None] + shares[..., None] * step) > 0)

        _, shares = first_change(outside, np.zeros(len(cut)), np.ones(len(cut)), 1e-13, 2)
        self._barrier_points.append((points + shares[:, None] * step)[shares > 1e-3])
        arms = np.full(self._count, self._spacing[axis])
        arms[cut] *= shares
        return arms

    def _differences(self, axis: int, behind: Array, ahead: Array) -> scipy.sparse.csr_array:
        """`behind (f_behind - f) + ahead (f_ahead - f)`, with f = 0 on the barrier."""
        nodes = np.arange(self._count)
        result = scipy.sparse.csr_array((self._count, self._count))
        for way, weights in ((-1, behind), (1, ahead)):
            weights = np.where(self._mirrored(axis, way), 0, weights)
            other = self._neighbours(axis, way)
            links = (weights[other >= 0], (nodes[other >= 0], other[other >= 0]))
            result += scipy.sparse.csr_array(links, result.shape) - scipy.sparse.diags_array(
                weights
            )
        return result

    def _assemble(self, grade: int | None) -> list[scipy.sparse.csr_array]:
        size = len(self._spacing)
        arms = np.column_stack([*self._arms[0], *self._arms[1]])
        weights = self._process.stencil(self._safe.to_variables(self._points), arms, grade)
        for axis, side in () if self._safe.energies else np.argwhere(self._walled):
            # Where the diffusion falls as the distance to a wall, or faster, the slope there is
            # not zero, so it is carried on.
            end = finite_end(self._process, axis, side)
            if end is not None and end.order > 0.9:
                nodes = self._mirrored(axis, 2 * side - 1)
                weights[nodes, 2 * axis + 1 - side] -= weights[nodes, 2 * axis + side]
        parts = [
            self._differences(a, weights[:, 2 * a], weights[:, 2 * a + 1]) for a in range(size)
        ]
        mixed = scipy.sparse.csr_array(parts[0].shape)
        if weights[:, -1].any():
            mixed = scipy.sparse.diags_array(weights[:, -1]) @ self._mixed_derivative()
        return [*parts, mixed]

    def _mixed_derivative(self) -> scipy.sparse.csr_array:
        """Differences across the first axis of slopes along the second. Slopes are not zero on
        the barrier, so the outer difference turns one-sided there."""
        back, forth = self._arms[0][1], self._arms[1][1]
        span = back + forth
        slopes = self._differences(1, -forth / (back * span), back / (forth * span))
        behind = ((self._neighbours(0, -1) >= 0) | self._mirrored(0, -1)).astype(float)
        ahead = ((self._neighbours(0, 1) >= 0) | self._mirrored(0, 1)).astype(float)
        width = np.maximum(behind + ahead, 1) * self._spacing[0]
        return self._differences(0, -behind / width, ahead / width) @ slopes

    def lines(self, axis: int) -> Array:
        """An order of the unknowns in which `parts[axis]` is tridiagonal."""
        order = np.lexsort(np.roll(self._indices, -axis, axis=1).T)
        grades = len(self._problem.grades)
        return (order + self._count * np.arange(grades)[:, None]).ravel()

    def sample(self, fields: Array, starts: Array) -> Array:
        """Rows of unknowns at `starts`, by local interpolation that is exact for cubics."""
        shares = self._problem.start_weights
        values = np.tensordot(shares, fields.reshape(len(fields), len(shares), -1), (0, 1)).T
        points = (np.vstack([self._points, *self._barrier_points]) - self._low) / self._spacing
        values = np.vstack([values, np.zeros((len(points) - self._count, len(fields)))])
        _, distinct = np.unique(points.round(6), axis=0, return_index=True)
        points, values = points[distinct], values[distinct]
        # A slope is zero on a wall only if the noise is alive there, as it is for u.
        for axis, side in np.argwhere(self._walled) if self._safe.energies else ():
            near = np.abs(points[:, axis] - side * self._cells) < 4
            mirror = points[near]
            mirror[:, axis] = 2 * side * self._cells - mirror[:, axis]
            points, values = np.vstack([points, mirror]), np.vstack([values, values[near]])
        spline = scipy.interpolate.RBFInterpolator(
            points, values, _NEIGHBOURS[points.shape[1]], kernel="quintic", degree=3
        )
        return np.asarray(spline((self._safe.to_chart(starts) - self._low) / self._spacing).T)
