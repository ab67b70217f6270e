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

from fpgen.runtime.arrays import Array, tensor
from fpgen.runtime.pde.elements import Polynomials, gauss_rule
from fpgen.runtime.pde.grid import as_matrix
from fpgen.runtime.pde.riding import Riding, carried
from fpgen.runtime.pde.sources import Source
from fpgen.runtime.pde.stages import solve_stages
from fpgen.runtime.pde.viscous import ViscousGrid

_STAGES = 5
_INSTANT = 1e-12  # of a step
_NEAR = 1e-11  # of the time, which keeps a step's last stage on its own side of a jump


@cache
def _radau() -> tuple[Polynomials, Array]:
    """The polynomials through a step's start and its stages, and their slopes at the stages."""
    nodes = (1 + legendre.legroots([*[0] * (_STAGES - 1), -1, 1])) / 2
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
        through, length = _radau()[0], self.end - self.start
        values = through.at((times - self.start) / length)
        return values, values @ through.derivatives[1] / length


class March:
    """The masses at the inner nodes of a grid, and the probability that has failed."""

    def __init__(self, grid: ViscousGrid, system: Riding, source: Source) -> None:
        self._grid, self._system = grid, system
        self._inner = np.zeros(grid.count)
        self._inner[grid.inner] = 1.0
        self._frame = np.repeat([[0.0], [1.0]], grid.chart.size, axis=1)  # that the masses are in
        rows, self.failed = source.load(grid)
        self.masses = (rows if isinstance(rows, np.ndarray) else rows.toarray()).T

    def steps(self, edges: Array) -> Iterator[Step]:
        """Steps between the `edges`, which include every time at which a barrier may jump."""
        through, slopes = _radau()
        for start, end in pairwise(edges):
            length = end - start
            middle = (start + end) / 2
            times = np.minimum(start + length * through.nodes[1:], max(end * (1 - _NEAR), middle))
            if start == 0:
                self._settle(times[0], _INSTANT * length)
            if self._system.moving:
                moved = self._after_jump(self._system.frame(start, middle)[0])
                if moved is not None:
                    self.masses, self.failed = moved
                    self._settle(times[0], _INSTANT * length)
                self._frame = self._system.frame(end, middle)[0]
            own = -slopes[:, :1, None] * self.masses / length
            found, flux = self._solve(times, slopes[:, 1:] / length, own)
            gained = np.linalg.solve(slopes[:, 1:] / length, flux)
            masses = np.concatenate([self.masses[None], found * self._inner[:, None]])
            failed = self.failed + np.vstack([0 * self.failed, gained])
            self.masses, self.failed = masses[-1], failed[-1]
            yield Step(start, end, masses, failed)

    def failed_at(self, time: float) -> Array:
        """What has failed at the end of the last step, where a barrier may have just jumped."""
        if not self._system.may_jump(time):
            return self.failed
        moved = self._after_jump(self._system.exact_frame(time))
        return self.failed if moved is None else moved[1]

    def _settle(self, time: float, instant: float) -> None:
        """Passes the weights of the nodes on breaks and faces on to the inner nodes."""
        rate = np.array([[1 / instant]])
        (found,), (flux,) = self._solve(np.array([time]), rate, self.masses[None] / instant)
        self.masses = found * self._inner[:, None]
        self.failed = self.failed + instant * flux

    def _solve(self, times: Array, coupling: Array, right: Array) -> tuple[Array, Array]:
        """The stages at these times, and the rate of failure at each."""
        operators = [self._grid.operator(time - self._system.reference) for time in times]
        matrices, exits = zip(*operators, strict=True)
        found = solve_stages(self._grid, matrices, coupling, right)
        return found, np.einsum("sn,snk->sk", exits, found)

    def _after_jump(self, after: Array) -> tuple[Array, Array] | None:
        """The masses in the frame `after`, and what has failed then; None if nothing moves."""
        grid, chart, before = self._grid, self._grid.chart, self._frame
        probes = grid.coordinates[[0, -1]]
        extents = np.array([np.ptp(line.breaks) for line in grid.lines])
        if (np.abs(carried(chart, probes, before, after) - probes) < 1e-7 * extents).all():
            return None
        # A rule whose elements lie within those of both frames is exact.
        rules = []
        for axis, line in enumerate(grid.lines):
            along = np.tile(grid.mesh.through, (len(line.breaks), 1))
            along[:, axis] = line.breaks
            moves = chart.is_box or not axis
            more = carried(chart, along, after, before)[:, axis] if moves else line.breaks
            breaks = np.union1d(line.breaks, np.clip(more, *line.breaks[[0, -1]]))
            rules.append(gauss_rule(breaks, line.degree + 1))
        points = tensor([nodes for nodes, _ in rules])
        weights = reduce(np.multiply.outer, [x for _, x in rules]).ravel()
        densities = self.masses[grid.inner].reshape(grid.grades, len(grid.weights), -1)
        densities = densities / grid.weights[:, None]
        columns, factors = grid.interpolation(points, inner=True)
        reading = as_matrix((columns, factors * weights[:, None]), len(grid.weights))
        moved = carried(chart, points, before, after)
        outside = chart.beyond(moved)
        writing = as_matrix(grid.interpolation(moved[~outside]), grid.nodes).T
        shares = [reading @ density for density in densities]
        masses = np.vstack([writing @ share[~outside] for share in shares])
        return masses, self.failed + sum(share[outside].sum(axis=0) for share in shares)
