"""Artificial viscosity, and spectral vanishing viscosity (Tadmor 1989), for noise that dies away.

Each adds a diffusion of the order of `|drift| spacing`.
"""

from collections.abc import Iterator

import numpy as np
from numpy.polynomial import legendre

from ...numerics.stencils import Entries, joined, stencil_entries
from ...support import Array
from ..geometry.charts import Condition
from .grid import Grid

# In units of the drift times the spacing of the nodes.
_LAYER_DIFFUSION = 2.0
_RIPPLE_DIFFUSION = 0.5
_DEAD_DIFFUSION = 1e-4


class Viscosity:
    """Adds diffusion of two kinds where the drift is too strong for an element.

    The thin elements at a barrier get enough to hold its boundary layer. All others get it on
    their highest Legendre terms alone, which damps ripples and leaves smooth solutions as they
    are. Both shrink as the grid is refined, so the error estimate includes them.
    """

    def __init__(self, grid: Grid) -> None:
        self.grid, nodes = grid, grid.nodes
        self._spacings, self._ripples = np.empty_like(nodes.coordinates), []
        for axis, line in enumerate(grid.lines):
            widths = line.widths_at(nodes.coordinates[:, axis])
            self._spacings[:, axis] = widths / line.degree
            columns, _ = nodes.inner_derivative((axis, axis))
            polynomials = legendre.legvander(2 * line.element.inner.nodes - 1, line.degree - 1)
            highest = polynomials[:, -2:] @ line.element.tail
            curvatures = highest @ line.element.whole.derivatives[2][1:-1]
            within = nodes.indices[axis, nodes.inner] % (line.degree + 1) - 1
            self._ripples.append((columns, curvatures[within] / widths[:, None] ** 2))
        self._beside = {}  # the inner nodes of the elements at each face
        for axis, side in nodes.on_faces:
            inner_break = grid.lines[axis].breaks[-2 if side else 1]
            self._beside[axis, side] = (nodes.coordinates[:, axis] > inner_break) == side
        self._exits = grid.indicator(Condition.FAILURE)

    def operator(self, time: float) -> tuple[Entries, Array]:
        """The grid's entries, and the weight of each node in the rate of failure at this time.

        No path fails at a barrier where the noise is dead and the drift points inward. What the
        grid lets through there is its own error, which a long quiet time would add up.
        """
        grid, sealed = self.grid, set(self._beside)
        damping: list[Entries] = []
        coefficients = [grid.coefficients(grade, time) for grade in grid.problem.grades]
        for number, (drift, diffusion) in enumerate(coefficients):
            diagonal, unit = np.einsum("kii->ki", diffusion), np.abs(drift) * self._spacings
            for (axis, side), nodes in self._beside.items():
                own, inward = diagonal[nodes, axis], drift[nodes, axis] * (0.5 - side) >= 0
                if not (inward & (own <= _DEAD_DIFFUSION * unit[nodes, axis])).all():
                    sealed.discard((axis, side))
                diagonal[nodes, axis] = np.maximum(own, _LAYER_DIFFUSION * unit[nodes, axis])
            shortfall = np.maximum(_RIPPLE_DIFFUSION * unit - diagonal, 0)
            if shortfall.any():
                damping += self._damping(shortfall, number * grid.nodes.count)
        killing = grid.killing(time)
        exits = self._exits + killing
        for face in sealed:
            exits[grid.on_face(*face)] = 0
        return joined([grid.entries(coefficients, killing), *damping]), exits

    def _damping(self, shortfall: Array, offset: int) -> Iterator[Entries]:
        """The diffusion of the highest terms along each axis, in the grade at this offset."""
        nodes = self.grid.nodes
        for axis, (columns, weights) in enumerate(self._ripples):
            # Only a strength that is constant across an element is sure to damp.
            blocks = nodes.by_element(shortfall[:, axis])
            middle = blocks.take([blocks.shape[2 + 2 * axis] // 2], 2 + 2 * axis)
            strength = np.broadcast_to(middle, blocks.shape).ravel()
            rows = np.flatnonzero(strength)
            stencil = (columns[rows] + offset, weights[rows])
            yield stencil_entries(nodes.inner[rows] + offset, stencil, -strength[rows] / 2)
