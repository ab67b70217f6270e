"""Functions of one positive variable, as piecewise Chebyshev series in its logarithm.

On a panel, `f = exp(power s) sum c_k T_k(s)`, so a power law is exact; see `chebyshev`. Panels are
computed when first needed but fixed in advance, so no value depends on what was asked before.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..support import EPS, Array, cached
from .adaptive import Estimate
from .chebyshev import Chebyshev, tail, terms

NEAR = 1e-12  # the least relative distance from an edge that is told apart from it
_ORDER = 24
_BASIS = Chebyshev(_ORDER)
_WIDTH = 4.0
_MOST_HALVINGS = 7
_TOL = 1e-10  # relative; four digits below the default tolerance of the solvers


@dataclass(frozen=True)
class _Panel:
    powers: Array
    series: Array  # by order, then as an Estimate
    good: bool


class PanelTable:
    """Stands in for `compute`, which maps heights above rest to an estimate with `columns`.

    Between two breaks a and b the variable is `log((h - a)/(b - h))`, in which a root or a
    logarithm at either end is smooth.
    """

    def __init__(
        self, compute: Callable[[Array], Estimate], edges: Array, floor: float, columns: int
    ) -> None:
        self._compute, self._edges, self._floor, self._columns = compute, edges, floor, columns
        self._panels: dict[tuple[int, int, int], _Panel] = {}
        self._near_floor: Estimate | None = None

    def __call__(self, heights: Array) -> Estimate:
        result = np.empty((3, len(heights), self._columns))
        low = heights < self._floor
        segments = np.searchsorted(self._edges[1:-1], heights, side="right")
        with np.errstate(all="ignore"):
            if low.any():
                found, powers = self._at_floor()
                result[:, low] = found * (np.maximum(heights[low, None], 0) / self._floor) ** powers
            for segment in np.unique(segments[~low]):
                rows = np.flatnonzero(~low & (segments == segment))
                first, last = self._range(int(segment))
                x = np.clip(self._variable(segment, heights[rows]), first, last)
                result[:, rows] = self._in_segment(int(segment), np.minimum(x, last - 1e-9))
        return result

    def _variable(self, segment: int, heights: Array) -> Array:
        a, b = self._edges[segment : segment + 2]
        above = np.log(np.maximum(heights - a, 0))
        return above if np.isinf(b) else above - np.log(np.maximum(b - heights, 0))

    @cached
    def _range(self, segment: int) -> Array:
        a, b = self._edges[segment : segment + 2]
        ends = np.array([max(a * (1 + NEAR), self._floor), min(b * (1 - NEAR), 1e300)])
        return self._variable(segment, ends)

    def _in_segment(self, segment: int, x: Array) -> Estimate:
        """Level by level, since panels that are computed together cost little more than one."""
        result, rows = np.empty((3, len(x), self._columns)), np.arange(len(x))
        for level in range(_MOST_HALVINGS + 1):
            numbers, owners = np.unique(np.floor(x[rows] / _WIDTH * 2**level), return_inverse=True)
            spans = np.clip((numbers[:, None] + [0, 1]) * _WIDTH / 2**level, *self._range(segment))
            found = self._panels_at(segment, level, numbers.astype(int).tolist(), spans)
            done = np.array([panel.good or level == _MOST_HALVINGS for panel in found])[owners]
            own, (first, last) = owners[done], spans[owners[done]].T
            s = (2 * x[rows[done]] - first - last) / (last - first)
            powers, series = (
                np.array([p.powers for p in found]),
                np.array([p.series for p in found]),
            )
            values = np.einsum("nk,nkec->enc", terms(s, _ORDER), series[own])
            result[:, rows[done]] = values * np.exp(s[:, None] * powers[own])
            if not (rows := rows[~done]).size:
                break
        return result

    def _panels_at(
        self, segment: int, level: int, numbers: list[int], spans: Array
    ) -> list[_Panel]:
        new = [
            k for k, number in enumerate(numbers) if (segment, level, number) not in self._panels
        ]
        if new:
            a, b = self._edges[segment : segment + 2]
            first, last = spans[new].T[..., None]
            x = (first + last) / 2 + (last - first) / 2 * _BASIS.nodes
            heights = a + (np.exp(x) if np.isinf(b) else (b - a) / (1 + np.exp(-x)))
            found = np.split(self._computed(heights.ravel()), len(new), axis=1)
            for k, own, estimate in zip(new, heights, found, strict=True):
                self._panels[segment, level, numbers[k]] = self._panel(own, estimate, a, b)
        return [self._panels[segment, level, number] for number in numbers]

    def _computed(self, heights: Array) -> Estimate:
        """The first call also takes the floor, which nearly every solve asks for."""
        if self._near_floor is not None:
            return self._compute(heights)
        found = self._compute(np.append(heights, [self._floor, 2 * self._floor]))
        self._near_floor = found[:, -2:]
        return found[:, :-2]

    def _panel(self, heights: Array, found: Estimate, a: float, b: float) -> _Panel:
        powers = np.log(found[2, -1] / found[2, 0]) / (_BASIS.nodes[-1] - _BASIS.nodes[0])
        powers = np.where(np.isfinite(powers), powers, 0)
        values, errors, sizes = found * np.exp(-_BASIS.nodes[:, None] * powers)
        series = np.zeros((_ORDER, 3, self._columns))
        series[:, 0], series[0, 2] = _BASIS.series(values), sizes.mean(axis=0)
        last_terms, errors = tail(series[:, 0]), errors.max(axis=0)
        series[0, 1] = last_terms + errors
        # Next to a break, the rounding of the energy itself shows in the values.
        jitter = (EPS * heights / np.minimum(heights - a, b - heights)).max()
        allowed = _TOL * sizes.min(axis=0) + errors + 4 * jitter * sizes.max(axis=0)
        undefined = np.isnan(values).all(axis=0)
        return _Panel(powers, series, bool(((last_terms <= allowed) | undefined).all()))

    @cached
    def _at_floor(self) -> tuple[Estimate, Array]:
        """The functions at the floor, and the power law that each follows there."""
        if self._near_floor is None:
            self._computed(np.empty(0))
        found = np.asarray(self._near_floor)
        powers = np.log2(found[2, 1] / found[2, 0])
        return found[:, :1], np.where(np.isfinite(powers) & (abs(powers) > 1e-4), powers, 0)
