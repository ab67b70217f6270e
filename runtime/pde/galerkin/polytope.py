"""Three energies within flat barriers, at whose edges collocation converges slowly.

The functions are polynomials in the energies times one that vanishes on the whole boundary (Rvachev
and Sheiko 1995). The weight is the stationary density of linear modes with the same mean energies.
"""

from functools import reduce

import numpy as np
from numpy.polynomial import legendre
from scipy.linalg import block_diag

from ...mechanics.barriers import hidden_planes
from ...numerics.rules import gauss, tensor, tensor_rule
from ...process.attractors import balance
from ...support import Array, cached
from ..collocation.grid import Problem
from ..geometry.charts import Chart
from .space import orthonormalised

_SPARE_ACTION = 9.0  # where an energy is cut off, beyond what it gains from nearing a barrier
_EXTRA_NODES = 8
_STEP = 1e-5


@cached
def polytope_of(chart: Chart) -> tuple[Array, Array] | None:
    """The rows c of the distinct barriers `c . u = 1` and the mean energies, if it is one."""
    safe, process = chart.safe, chart.safe.process
    barriers = safe.state_barriers
    if chart.size != 3 or not barriers or process.barrier_count > len(barriers):
        return None
    if process.time_dependent or any(x.plane is None for x in barriers):
        return None
    planes = np.array([x.plane for x in barriers])
    planes = planes[~hidden_planes(planes)]
    if not planes.any(axis=0).all():
        return None
    tops = planes.max(axis=0) ** -2.0
    means = np.array([balance(process, axis, 100 * top) for axis, top in enumerate(tops)])
    return (planes, means) if (means > 1e-12 * tops).all() else None


class PolytopeSpace:
    """As `Space`. Its variables x are u over the roots of the mean energies, the widest first."""

    def __init__(self, problem: Problem, degrees: tuple[int, ...], reach: float) -> None:
        found = polytope_of(problem.chart)
        assert found is not None
        self._problem, self._units = problem, np.sqrt(found[1])
        self._order = np.argsort(-found[0].max(axis=0) * self._units)
        self._planes = planes = (found[0] * self._units)[:, self._order]
        # The likeliest point of each barrier, as far as that barrier counts.
        squares = (planes**2).sum(axis=1)
        spare = np.maximum(_SPARE_ACTION + 1 / squares.max() - 1 / squares, 0)
        cuts = ((planes.T / squares + np.sqrt(spare)) * (spare > 0)).max(axis=1)
        self._cuts = np.minimum(1 / planes.max(axis=0), reach * cuts)
        self._cuts[0] = 1 / planes[:, 0].max()
        self._degrees = (degrees[0], degrees[1], degrees[1])
        powers = tensor([np.arange(n + 1) for n in self._degrees]).astype(int)
        self._powers = powers[((powers / self._degrees) ** 1.5).sum(axis=1) <= 1]

        x, masses = self._rule()
        places = (x[:, 0], *self._face[0].T[1:])
        self._tables = [self._table(axis, place) for axis, place in enumerate(places)]
        product_rule = self._product_rule(x)
        weighted = masses * product_rule[:, 0, 0]
        gram = self._form(weighted * product_rule[:, 0, 0], 0, 0)
        self._orthonormal = orthonormal = orthonormalised(gram)
        blocks = []
        for grade in problem.grades:
            factors = np.zeros((len(x), 4, 4))
            current, spread = self._coefficients(x, grade)
            factors[:, 0, 1:], factors[:, 1:, 1:] = current, -spread
            factors = product_rule.transpose(0, 2, 1) @ factors @ product_rule
            weak = sum(self._form(masses * factors[:, a, b], a, b) for a, b in np.ndindex(4, 4))
            blocks.append(orthonormal.T @ weak @ orthonormal)
        self.generator = block_diag(*blocks) + np.kron(problem.rates, np.eye(len(blocks[0])))
        # The first polynomial is 1.
        self.one = np.tile(self._form(weighted, 0, 0)[0] @ orthonormal, len(blocks))

    @staticmethod
    def most_functions(degrees: tuple[int, ...]) -> int:
        return degrees[0] * degrees[1] ** 2 // 2

    def _rule(self) -> tuple[Array, Array]:
        """Lines along the first axis, from the wall to the barrier. Keeps their ends as `_face`."""
        along = gauss(2 * self._degrees[0] + 2 * _EXTRA_NODES)
        across = gauss(2 * self._degrees[1] + _EXTRA_NODES)
        feet, areas = tensor_rule([across, across])
        feet = feet * self._cuts[1:]
        with np.errstate(divide="ignore"):
            tops = ((1 - feet @ self._planes[:, 1:].T) / self._planes[:, 0]).min(axis=1)
        feet, areas, tops = feet[tops > 0], areas[tops > 0], tops[tops > 0]
        ends = np.column_stack([tops, feet])
        self._face = ends, areas * _weight(ends)
        x = ends.repeat(len(along.points), axis=0)
        x[:, 0] = np.outer(tops, along.points).ravel()
        return x, np.outer(areas * tops, along.weights).ravel() * _weight(x)

    def _table(self, axis: int, x: Array) -> tuple[Array, Array]:
        """The polynomials of one axis (columns) at points, and their slopes."""
        degree, share = self._degrees[axis], x[:, None] / self._cuts[axis]
        values = legendre.legvander(2 * share[:, 0] ** 2 - 1, degree)
        slopes = values[:, :-1] @ legendre.legder(np.eye(degree + 1))
        return values, slopes * 4 * share / self._cuts[axis]

    def _form(self, masses: Array, test: int, trial: int) -> Array:
        """The sums over the nodes of the masses times two polynomials, first along each line.

        `test` and `trial` are 0 for the value, or 1 more than the axis of a derivative.
        """
        lines = len(self._face[0])
        pairs, pair_of = np.unique(self._powers[:, 1:], axis=0, return_inverse=True)
        along, across = [], []
        for side in (test, trial):
            first, second, third = (x[side == axis + 1] for axis, x in enumerate(self._tables))
            along.append(first.reshape(lines, -1, first.shape[1]))
            across.append(second[:, pairs[:, 0]] * third[:, pairs[:, 1]])
        on_lines = along[0].transpose(0, 2, 1) @ (masses.reshape(lines, -1, 1) * along[1])
        whole = np.tensordot(on_lines, across[0][:, :, None] * across[1][:, None], (0, 0))
        power, pair = self._powers[:, 0], pair_of.ravel()
        return np.asarray(whole[power[:, None], power, pair[:, None], pair])

    def _product_rule(self, x: Array) -> Array:
        """Matrices from a polynomial's value and slopes to those of the function that it makes."""
        layers = []
        for plane in self._planes:  # the solution rises to each barrier in a layer of this shape
            steepness = 2 / (plane @ plane)
            rise = np.exp(-steepness * (1 - x @ plane[:, None]))
            layers.append((1 - rise, -steepness * rise * plane))
        edge, edge_slopes = reduce(_both, layers)
        matrices = edge[:, :, None] * np.eye(4)
        matrices[:, 1:, 0] = edge_slopes
        return matrices

    def _functions(self, x: Array) -> Array:
        """For each point, the values of the functions (columns) and then their three slopes."""
        tables = [self._table(axis, x[:, axis]) for axis in range(3)]
        polynomials = np.ones((len(x), 4, len(self._powers)))
        for side, axis in np.ndindex(4, 3):
            polynomials[:, side] *= tables[axis][side == axis + 1][:, self._powers[:, axis]]
        return self._product_rule(x) @ polynomials

    def _scaled(self, x: Array, grade: int | None) -> tuple[Array, Array]:
        order, units = self._order, self._units[self._order]
        drift, diffusion = self._problem.chart.safe.coefficients(
            (x * units)[:, np.argsort(order)], grade
        )
        return drift[:, order] / units, diffusion[:, order][:, :, order] / np.outer(
            units, 2 * units
        )

    def _coefficients(self, x: Array, grade: int | None) -> tuple[Array, Array]:
        """c and half the diffusion b, for `L f = div(w b grad f) / 2w + c . grad f`."""
        current, spread = self._scaled(x, grade)
        current = current - np.einsum("kab,kb->ka", spread, 1 / x - 2 * x)
        for axis, unit in enumerate(np.eye(3)):
            behind, ahead = (
                self._scaled(x * (1 + way * _STEP * unit), grade)[1] for way in (-1, 1)
            )
            current -= (ahead - behind)[:, axis] / (2 * _STEP * x[:, axis, None])
        return current, spread

    def sampler(self, coordinates: Array) -> Array:
        x = (self._problem.chart.points(coordinates) / self._units)[:, self._order]
        rows = self._functions(x)[:, 0] @ self._orthonormal
        rows[(x > self._cuts * (1 + 1e-12)).any(axis=1)] = np.nan
        return np.kron(self._problem.start_weights, rows)

    def outflows(self) -> Array:
        """For each barrier (row), the rate at which each weighted function flows out there."""
        attribution, (ends, areas) = self._problem.attribution, self._face
        assert attribution is not None
        nearest = (ends @ self._planes.T).argmax(axis=1)
        normals = self._planes[nearest] / self._planes[nearest, :1]
        safe, slopes = self._problem.chart.safe, self._functions(ends)[:, 1:]
        points = safe.to_variables((ends * self._units[self._order])[:, np.argsort(self._order)])
        shares = attribution.on_faces(points, safe.process.domain[:, 0]).T * areas
        each = [
            -shares
            @ np.einsum(
                "ka,kab,kbn->kn", normals, self._scaled(ends, grade)[1], slopes, optimize=True
            )
            for grade in self._problem.grades
        ]
        return np.hstack([x @ self._orthonormal for x in each])


def _both(first: tuple[Array, Array], second: tuple[Array, Array]) -> tuple[Array, Array]:
    """From two values with their slopes: zero where either is, and the other where one is 1."""
    (f, df), (g, dg) = first, second
    square = f**2 + g**2 - (f * g) ** 2 + 1e-200
    return f * g / np.sqrt(square), (g**3 * df + f**3 * dg) / square**1.5


def _weight(x: Array) -> Array:
    return x.prod(axis=1) * np.exp(-(x**2).sum(axis=1))
