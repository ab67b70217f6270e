"""The Fokker-Planck equation `dp/dt = L(t)^T p` by Radau IIA collocation (Hairer and Wanner 1996).

It is the adjoint of the backward equation, so one pass gives the failure probability by every
horizon. The stages x solve `sum_j coupling[i, j] x_j + K_i^T x_i = right[i]`, where K is minus the
generator. Their arrays are indexed by stage, unknown and start. A singular matrix gives NaN.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cache
from itertools import pairwise

import numpy as np
from numpy.polynomial import legendre
from scipy.linalg import lapack

from ...numerics.elements import Polynomials
from ...numerics.rules import gauss_rule, tensor_rule
from ...numerics.stencils import Entries, as_matrix
from ...process.moving_frame import MovingFrame
from ...support import Array
from ..geometry.charts import Chart, Condition
from .grid import Grid
from .initial import InitialCondition
from .resolvent import Factors
from .stabilisation import Viscosity

_STAGES = 5
_INSTANT = 1e-12  # of a step
_MOST_SWEEPS = 60
_CONVERGED = 1e-9  # relative; three digits below the default tolerance
_NEAR = 1e-11  # of the time, which keeps a step's last stage on its own side of a jump


@cache
def _radau() -> tuple[Polynomials, Array]:
    """The polynomials through a step's start and its stages, and their slopes at the stages."""
    nodes = (1 + legendre.legroots([*[0] * (_STAGES - 1), -1, 1]).real) / 2
    through = Polynomials(np.array([0, *nodes[:-1], 1]))
    return through, through.derivatives[1][1:]


@dataclass(frozen=True)
class RadauStep:
    """The masses, and the probability that has failed, at a step's start and at its stages.

    Both have a column for each start.
    """

    start: float
    end: float
    masses: Array
    failed: Array
    by_barrier: Array  # the parts of the first column of `failed`, if the problem asks for them

    def holds(self, times: Array) -> Array:
        """The places of the rising `times` that lie after the start and up to the end."""
        return np.arange(*np.searchsorted(times, [self.start, self.end], side="right"))

    def weights(self, times: Array) -> tuple[Array, Array]:
        """The matrices that give a value and its rate of change at times within the step."""
        through, length = _radau()[0], self.end - self.start
        values = through.at((times - self.start) / length)
        return values, values @ through.derivatives[1] / length


class RadauStepper:
    """The masses at the inner nodes of a grid, and the probability that has failed."""

    def __init__(self, grid: Grid, moving: MovingFrame, initial: InitialCondition) -> None:
        self._grid, self._moving = grid, moving
        self._viscosity = Viscosity(grid)
        self._frame = np.repeat([[0.0], [1.0]], grid.chart.size, axis=1)  # that the masses are in
        rows, self.failed = initial.load(grid)
        self.masses = (rows if isinstance(rows, np.ndarray) else rows.toarray()).T
        self._by_barrier = np.zeros(
            grid.problem.attribution.count if grid.problem.attribution else 0
        )

    def steps(self, edges: Array) -> Iterator[RadauStep]:
        """Steps between the `edges`, which include every time at which a barrier may jump."""
        through, slopes = _radau()
        for start, end in pairwise(edges):
            length = end - start
            middle = (start + end) / 2
            times = np.minimum(start + length * through.nodes[1:], max(end * (1 - _NEAR), middle))
            if start == 0:
                self._make_consistent(times[0], _INSTANT * length)
            if self._moving.moving:
                moved = self._after_jump(self._moving.frame(start, middle)[0])
                if moved is not None:
                    self.masses, self.failed = moved
                    self._make_consistent(times[0], _INSTANT * length)
                self._frame = self._moving.frame(end, middle)[0]
            own = -slopes[:, :1, None] * self.masses / length
            found, flux, parts = self._solve(times, slopes[:, 1:] / length, own)
            gained, added = (np.linalg.solve(slopes[:, 1:] / length, x) for x in (flux, parts))
            by_barrier = self._by_barrier + np.vstack([0 * self._by_barrier, added])
            masses = np.concatenate([self.masses[None], found * self._grid.mass[:, None]])
            failed = self.failed + np.vstack([0 * self.failed, gained])
            self.masses, self.failed = masses[-1], failed[-1]
            self._by_barrier = by_barrier[-1]
            yield RadauStep(start, end, masses, failed, by_barrier)

    def failed_at(self, time: float) -> Array:
        """What has failed at the end of the last step, where a barrier may have just jumped."""
        if not self._moving.may_jump(time):
            return self.failed
        moved = self._after_jump(self._moving.exact_frame(time))
        return self.failed if moved is None else moved[1]

    def _make_consistent(self, time: float, instant: float) -> None:
        """Consistent initial values: the weights of nodes on edges pass to the inner nodes."""
        rate = np.array([[1 / instant]])
        (found,), (flux,), (parts,) = self._solve(
            np.array([time]), rate, self.masses[None] / instant
        )
        self.masses = found * self._grid.mass[:, None]
        self.failed = self.failed + instant * flux
        # What a jump has cut off goes to the barriers that paths now press on.
        parts = np.abs(parts) + 1e-300
        self._by_barrier = self._by_barrier + (self.failed[0] - self._by_barrier.sum()) * parts / (
            parts.sum() or 1
        )

    def _solve(self, times: Array, coupling: Array, right: Array) -> tuple[Array, Array, Array]:
        """The stages at these times, the rate of failure at each, and its parts by barrier."""
        operators = [self._viscosity.operator(time - self._moving.reference) for time in times]
        matrices, exits = zip(*operators, strict=True)
        found = solve_stages(self._grid, matrices, coupling, right)
        parts = np.zeros((len(times), len(self._by_barrier)))
        if parts.size:
            shares = self._grid.barrier_shares(times[len(times) // 2] - self._moving.reference)
            parts = (exits * found[..., 0]) @ shares.T
        return found, np.einsum("sn,snk->sk", exits, found), parts

    def _after_jump(self, after: Array) -> tuple[Array, Array] | None:
        """The masses in the frame `after`, and what has failed then; None if nothing moves."""
        grid, chart, before = self._grid, self._grid.chart, self._frame
        probes = grid.nodes.coordinates[[0, -1]]
        extents = np.array([np.ptp(line.breaks) for line in grid.lines])
        if (np.abs(_remap(chart, probes, before, after) - probes) < 1e-7 * extents).all():
            return None
        # A rule whose elements lie within those of both frames is exact.
        rules = []
        for axis, line in enumerate(grid.lines):
            along = np.tile(grid.mesh.through, (len(line.breaks), 1))
            along[:, axis] = line.breaks
            moves = chart.is_box or not axis
            more = _remap(chart, along, after, before)[:, axis] if moves else line.breaks
            breaks = np.union1d(line.breaks, np.clip(more, *line.breaks[[0, -1]]))
            rules.append(gauss_rule(breaks, line.degree + 1))
        points, weights = tensor_rule(rules)
        densities = self.masses[grid.inner].reshape(grid.grades, len(grid.nodes.weights), -1)
        densities = densities / grid.nodes.weights[:, None]
        columns, factors = grid.nodes.interpolation(points, inner=True)
        reading = as_matrix((columns, factors * weights[:, None]), len(grid.nodes.weights))
        moved = _remap(chart, points, before, after)
        outside = chart.beyond(moved)
        writing = as_matrix(grid.nodes.interpolation(moved[~outside]), grid.nodes.count).T
        shares = [reading @ density for density in densities]
        masses = np.vstack([writing @ share[~outside] for share in shares])
        return masses, self.failed + sum(share[outside].sum(axis=0) for share in shares)


def solve_stages(grid: Grid, matrices: Sequence[Entries], coupling: Array, right: Array) -> Array:
    """All stages at once in one variable, where the band is narrow; else one after another."""
    return (_together if grid.chart.size == 1 else _in_sweeps)(grid, matrices, coupling, right)


def _together(grid: Grid, matrices: Sequence[Entries], coupling: Array, right: Array) -> Array:
    stages = len(matrices)
    places = np.arange(grid.count).reshape(grid.nodes.count, -1).T.ravel()
    index = places * stages + np.arange(stages)[:, None]
    inner = index[:, grid.inner]
    joining = (inner.repeat(stages, axis=0), np.tile(inner, (stages, 1)))
    parts = [(*(x.ravel() for x in joining), coupling.repeat(inner.shape[1]))]
    parts += [(k[x.columns], k[x.rows], x.values) for k, x in zip(index, matrices, strict=True)]
    rows, columns, values = map(np.concatenate, zip(*parts, strict=True))
    width = int(np.abs(rows - columns).max())
    scales = 1 / np.maximum(np.bincount(columns, np.abs(values), index.size), 1e-300)
    flat = columns * (3 * width + 1) + 2 * width + rows - columns
    band = np.bincount(flat, values * scales[columns], index.size * (3 * width + 1))
    ordered = np.empty((index.size, right.shape[-1]))
    ordered[index] = right
    *_, found, info = lapack.dgbsv(width, width, band.reshape(index.size, -1).T, ordered, True)
    return np.asarray(found * scales[:, None] * (np.nan if info else 1))[index]


def _in_sweeps(grid: Grid, matrices: Sequence[Entries], coupling: Array, right: Array) -> Array:
    """Iterates with the lower factor of the coupling, which converges for stiff terms too."""
    lower, inner = coupling.copy(), grid.mass
    for k in range(len(lower)):
        lower[:, k + 1 :] -= np.outer(lower[:, k], lower[k, k + 1 :] / lower[k, k])
    factors = [Factors(grid, x * inner, k) for x, k in zip(lower.diagonal(), matrices, strict=True)]
    found, exits = np.zeros_like(right), grid.indicator(Condition.FAILURE)
    for _ in range(_MOST_SWEEPS if len(lower) > 1 else 1):
        earlier = found.copy()
        lagged = np.tensordot(coupling - lower, earlier, axes=1)
        for i, own in enumerate(factors):
            known = lagged[i] + np.tensordot(lower[i, :i], found[:i], axes=1)
            found[i] = own.solve(right[i] - inner[:, None] * known, transposed=True)
        # The flux may be tiny, and must converge on its own scale.
        change, size = np.abs(found - earlier), np.abs(found)
        if not any((x @ change).max() > _CONVERGED * (x @ size).max() for x in (inner, exits)):
            break
    return found


def _remap(chart: Chart, coordinates: Array, before: Array, after: Array) -> Array:
    """Where points of the chart lie in it once the frame has jumped."""
    values = before[0] + before[1] * chart.safe.to_variables(chart.points(coordinates))
    return chart.locate(chart.safe.to_chart((values - after[0]) / after[1]))
