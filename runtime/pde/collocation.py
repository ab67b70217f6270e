"""The backward operator by Chebyshev collocation on charts that join along their second axis."""

from collections.abc import Sequence
from functools import reduce
from itertools import combinations_with_replacement

import numpy as np
from scipy.linalg import block_diag

from fpgen.runtime.arrays import Array
from fpgen.runtime.pde.charts import Chart
from fpgen.runtime.pde.chebyshev import chebyshev
from fpgen.runtime.pde.problem import Problem


class _Patch:
    """One chart's grid. The map's derivatives come from the grid itself."""

    def __init__(self, chart: Chart, degrees: Sequence[int]) -> None:
        self.chart, self.size = chart, len(degrees)
        self.grids = [chebyshev(degree) for degree in degrees]
        self._mapped = chart.points([grid.nodes for grid in self.grids])
        self.points = self._mapped.reshape(-1, self.size)
        self.indices = np.indices(self._mapped.shape[:-1]).reshape(self.size, -1).T
        self.at_end = np.stack([self.indices == 0, self.indices == np.array(degrees)], axis=-1)
        self.inner = np.flatnonzero(~self.at_end.any(axis=(1, 2)))
        self._jacobian = np.stack([self._map_derivative(a) for a in range(self.size)], axis=-1)

    def _map_derivative(self, *axes: int) -> Array:
        result = self._mapped
        for axis in axes:
            moved = np.tensordot(self.grids[axis].derivatives[1], result, axes=(1, axis))
            result = np.moveaxis(moved, 0, axis)
        return result.reshape(-1, self.size)

    def rows(self, nodes: Array, *axes: int) -> Array:
        """The rows at `nodes` of the derivative along `axes`."""
        return _row_products(
            [
                grid.derivatives[axes.count(axis)][self.indices[nodes, axis]]
                for axis, grid in enumerate(self.grids)
            ]
        )

    def operator(self, problem: Problem, grade: int | None, time: float) -> Array:
        """The rows of the backward operator at the inner nodes."""
        inner = self.inner
        drift, diffusion = problem.coefficients(self.points[inner], grade, time)
        inverse = np.linalg.inv(self._jacobian[inner])
        diffusion = inverse @ diffusion @ inverse.transpose(0, 2, 1)
        matrix = np.zeros((len(inner), len(self.points)))
        for a, b in combinations_with_replacement(range(self.size), 2):
            weight = diffusion[:, a, b, None] * (0.5 if a == b else 1.0)
            matrix += weight * self.rows(inner, a, b)
            drift = drift - weight * self._map_derivative(a, b)[inner]
        drift = (inverse @ drift[..., None])[..., 0]
        for axis in range(self.size):
            matrix += drift[:, axis, None] * self.rows(inner, axis)
        return matrix

    def normal_rows(self, nodes: Array, axis: int) -> Array:
        """The rows of the derivative across a face. At a pole it is the one along `axis`."""
        scales = self.chart.region.extents  # shared by all charts, so that joined normals agree
        inverse = np.linalg.pinv(self._jacobian[nodes] / scales[:, None], 1e-11)
        normal = inverse[:, axis] / np.linalg.norm(inverse[:, axis], axis=1, keepdims=True)
        weights = (inverse @ normal[..., None])[..., 0]
        return np.sum([weights[:, a, None] * self.rows(nodes, a) for a in range(self.size)], axis=0)

    def faces(self) -> list[tuple[str, int, int, Array]]:
        """`(condition, axis, side, nodes)`. A node on two faces belongs to the earlier one."""
        listed = [
            (face, axis, side)
            for axis, ends in enumerate(self.chart.faces)
            for side, face in enumerate(ends)
        ]
        taken = np.zeros(len(self.points), dtype=bool)
        faces = []
        for face, axis, side in sorted(listed, key=lambda item: item[0] != "absorbing"):
            nodes = np.flatnonzero(self.at_end[:, axis, side] & ~taken)
            taken[nodes] = True
            faces.append((face, axis, side, nodes))
        return faces  # type: ignore[return-value]


def _row_products(factors: Sequence[Array]) -> Array:
    """Kronecker products, row by row."""
    return reduce(lambda a, b: (a[:, :, None] * b[:, None, :]).reshape(len(a), -1), factors)


class Collocation:
    """The unknowns are the values at the inner nodes, grade after grade."""

    def __init__(self, problem: Problem, charts: Sequence[Chart], degrees: Sequence[int]) -> None:
        self._problem = problem
        self._patches = patches = [_Patch(chart, degrees) for chart in charts]
        self._block = len(patches[0].points)
        self._inner = np.concatenate([k * self._block + p.inner for k, p in enumerate(patches)])
        self._edge = np.setdiff1d(np.arange(self._block * len(patches)), self._inner)
        conditions = self._conditions()
        self._edge_values = -np.linalg.solve(conditions[:, self._edge], conditions[:, self._inner])

    def _conditions(self) -> Array:
        blocks: list[Array] = []

        def placed(index: int, rows: Array) -> Array:
            wide = np.zeros((len(rows), self._block * len(self._patches)))
            wide[:, index * self._block : (index + 1) * self._block] = rows
            return wide

        for index, patch in enumerate(self._patches):
            for face, axis, side, nodes in patch.faces():
                if face == "absorbing":
                    blocks.append(placed(index, patch.rows(nodes)))
                elif face == "reflecting":
                    blocks.append(placed(index, patch.normal_rows(nodes, axis)))
                elif side == 1:
                    after = self._patches[index + 1]
                    twins = next(f[3] for f in after.faces() if f[:3] == ("joined", axis, 0))
                    values = placed(index, patch.rows(nodes)) - placed(index + 1, after.rows(twins))
                    slopes = placed(index, patch.normal_rows(nodes, axis))
                    blocks += [values, slopes - placed(index + 1, after.normal_rows(twins, axis))]
        return np.vstack(blocks)

    def _on_unknowns(self, rows: Array) -> Array:
        return rows[:, self._inner] + rows[:, self._edge] @ self._edge_values

    def matrix(self, time: float = 0.0) -> Array:
        """The operator, with the boundary conditions and the jumps between grades in it."""
        problem = self._problem
        blocks = [
            self._on_unknowns(
                block_diag(*(p.operator(problem, grade, time) for p in self._patches))
            )
            for grade in problem.grades
        ]
        if len(blocks) == 1:
            return blocks[0]
        return np.asarray(block_diag(*blocks) + np.kron(problem.rates, np.eye(len(self._inner))))

    def locate(self, u: Array) -> list[Array]:
        """The coordinates of points in each chart. They do not depend on the degrees."""
        return [patch.chart.locate(u) for patch in self._patches]

    def sampler(self, located: Sequence[Array]) -> Array:
        """The matrix that takes the unknowns to the solution at located points."""
        beyond = [np.abs(cube - 0.5)[:, 1:].max(axis=1, initial=0) for cube in located]
        owner = np.argmin(beyond, axis=0)
        rows = [
            _row_products([g.interpolation(x) for g, x in zip(patch.grids, cube.T, strict=True)])
            * (owner == index)[:, None]
            for index, (patch, cube) in enumerate(zip(self._patches, located, strict=True))
        ]
        single = self._on_unknowns(np.hstack(rows))
        return np.hstack([weight * single for weight in self._problem.start_weights])
