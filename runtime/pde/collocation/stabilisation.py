"""A grid that stays sound when the noise dies away and only the drift is left."""

import numpy as np
from numpy.polynomial import legendre

from ...support.arrays import Array
from .grid import Entries, Grid

# In units of the drift times the spacing of the nodes.
_LAYER_DIFFUSION = 2.0
_RIPPLE_DIFFUSION = 0.5
_DEAD_DIFFUSION = 1e-4


class ViscousGrid(Grid):
    """Adds diffusion of two kinds where the drift is too strong for an element.

    The thin elements at a barrier get enough to hold its boundary layer. All others get it on
    their highest Legendre terms alone, which damps ripples and leaves smooth solutions as they
    are. Both shrink as the grid is refined, so the error estimate includes them.
    """

    def __init__(self, grid: Grid) -> None:
        self.__dict__.update(grid.__dict__)
        self._spacings, self._ripples = np.empty_like(self.coordinates), []
        for axis, line in enumerate(self.lines):
            owners = np.searchsorted(line.breaks[1:-1], self.coordinates[:, axis])
            self._spacings[:, axis] = line.widths[owners] / line.degree
            columns, _ = self._derivative(self._inner, (axis, axis))
            nodes, degree = line.element.inner.nodes, line.degree
            highest = legendre.legvander(2 * nodes - 1, degree - 1)[:, -2:] @ line.element.tail
            bends = highest @ line.element.whole.derivatives[2][1:-1]
            within = self._indices[axis, self._inner] % (degree + 1) - 1
            self._ripples.append((columns, bends[within] / line.widths[owners, None] ** 2))
        self._beside = {
            (axis, side): (self.coordinates[:, axis] > self.lines[axis].breaks[1 - 3 * side])
            == side
            for axis, side in self.faces
        }
        self._exits, self._shortfalls = self.indicator("fail"), [np.empty(0)]
        self._sealed = set(self.faces)

    def coefficients(self, grade: int | None, time: float = 0.0) -> tuple[Array, Array]:
        drift, diffusion = super().coefficients(grade, time)
        diagonal, unit = np.einsum("kii->ki", diffusion), np.abs(drift) * self._spacings
        for (axis, side), nodes in self._beside.items():
            own, inward = diagonal[nodes, axis], drift[nodes, axis] * (0.5 - side) >= 0
            if not (inward & (own <= _DEAD_DIFFUSION * unit[nodes, axis])).all():
                self._sealed.discard((axis, side))
            diagonal[nodes, axis] = np.maximum(own, _LAYER_DIFFUSION * unit[nodes, axis])
        shortfall = np.maximum(_RIPPLE_DIFFUSION * unit - diagonal, 0)
        for axis in range(len(self.lines) if shortfall.any() else 0):
            # Only a strength that is constant across an element is sure to damp.
            blocks = self.by_element(shortfall[:, axis])
            middle = blocks.take([blocks.shape[2 + 2 * axis] // 2], 2 + 2 * axis)
            shortfall[:, axis] = np.broadcast_to(middle, blocks.shape).ravel()
        self._shortfalls.append(shortfall)
        return drift, diffusion

    def operator(self, time: float) -> tuple[Entries, Array]:
        """`entries`, and 1 at the nodes through which paths can fail at this time.

        None can at a barrier where the noise is dead and the drift points inward. What the grid
        lets through there is its own error, which a long quiet time would add up.
        """
        self._shortfalls, self._sealed = [], set(self.faces)
        parts, exits = [self.entries(time)], self._exits.copy()
        for number, shortfall in enumerate(self._shortfalls):
            for axis, (columns, weights) in enumerate(self._ripples):
                lacking = shortfall[:, axis]
                rows, offset = np.flatnonzero(lacking), number * self.nodes
                nodes = self._inner[rows].repeat(columns.shape[1]) + offset
                values = -lacking[rows, None] / 2 * weights[rows]
                parts.append(Entries(nodes, columns[rows].ravel() + offset, values.ravel()))
        for face in self._sealed:
            exits[self.faces[face]] = 0
        return Entries(*map(np.concatenate, zip(*parts, strict=True))), exits
