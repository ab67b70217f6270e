"""Functions of two energies, as a polar Chebyshev interpolant on the sectors of a quarter disc.

On a sector, `f = r^power sum c_jk T_j(r) T_k(angle)`; see `chebyshev`. The axes are the roots of
the energies. Friction or drag between two masses has a kink where their amplitudes are equal,
which is a ray in this plane, so only the angle needs to be split.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from ..support import Array, cached_up_to
from .adaptive import Estimate
from .chebyshev import Chebyshev, panels, tail, terms

_FEW = 150  # points, which cost less than a table
_ANGLES = Chebyshev(10)
_RADIAL_ORDERS = (2, 4, 8, 16, 32)
_NEAREST = 1e-4  # of the disc's radius
_MOST_HALVINGS = 10
_TOL = 1e-7  # relative; a digit below the default tolerance of the solvers


@dataclass(frozen=True)
class _Sector:
    powers: Array
    series: Array  # by radial order, angular order and column
    errors: Array
    sizes: Array

    def __call__(self, radii: Array, s: Array) -> Estimate:
        along = terms(2 * (radii - _NEAREST) / (1 - _NEAREST) - 1, len(self.series))
        across = terms(s, len(_ANGLES.nodes))
        values = np.einsum("pr,pa,ram->pm", along, across, self.series, optimize=True)
        found = np.stack(np.broadcast_arrays(values, self.errors, self.sizes))
        return found * radii[:, None] ** self.powers


class PolarTable:
    """Stands in for `compute`, which maps rows of two heights above rest to an estimate.

    The disc follows from the highest point asked for, so no value depends on earlier calls.
    Whatever a series cannot follow is left to `compute`.
    """

    def __init__(
        self, compute: Callable[[Array], Estimate], separatrices: Array, columns: int
    ) -> None:
        self._compute, self._ceilings, self._columns = compute, separatrices, columns

    def __call__(self, heights: Array) -> Estimate:
        totals = heights.sum(axis=1)
        if len(heights) < _FEW or not totals.any():
            return self._compute(heights)
        top = min(2.0 ** np.ceil(np.log2(totals.max())), *0.8 * self._ceilings)
        radii = np.sqrt(totals / top)
        angles = np.minimum(np.arctan2(*np.sqrt(heights).T[::-1]) / (np.pi / 2), 1 - 1e-16)
        result = np.full((3, len(heights), self._columns), np.nan)
        angles[(radii < _NEAREST) | (radii > 1)] = np.nan
        for level, number in panels(partial(self._resolved, top), _MOST_HALVINGS, angles):
            share = angles * 2**level - number
            rows = np.floor(share) == 0
            if sector := self._sector((top, level, number)):
                result[:, rows] = sector(radii[rows], 2 * share[rows] - 1)
        left = np.isnan(result).any(axis=(0, 2))
        if left.any():
            result[:, left] = self._compute(heights[left])
        return result

    @cached_up_to(None)
    def _rim(self, key: tuple[float, int, int]) -> Estimate:
        return self._arcs(key, np.ones(1))

    def _resolved(self, top: float, level: int, number: int) -> bool:
        values, errors, sizes = self._rim((top, level, number))[:, 0]
        allowed = _TOL * sizes.max(axis=0) + errors.max(axis=0)
        return not (tail(_ANGLES.series(values)) > allowed).any()

    def _arcs(self, key: tuple[float, int, int], radii: Array) -> Estimate:
        """The functions by radius and angle."""
        top, level, number = key
        angles = np.pi / 2 * (number + (1 + _ANGLES.nodes) / 2) / 2**level
        shares = np.column_stack([np.cos(angles), np.sin(angles)]) ** 2
        found = self._compute((top * radii[:, None, None] ** 2 * shares).reshape(-1, 2))
        return found.reshape(3, len(radii), len(angles), -1)

    @cached_up_to(None)
    def _sector(self, key: tuple[float, int, int]) -> _Sector | None:
        """Doubles the radial order for as long as that promises to meet the tolerance."""
        inner = self._arcs(key, _NEAREST * np.array([1.0, 2.0]))
        powers = np.log2(inner[2, 1].sum(axis=0) / inner[2, 0].sum(axis=0))
        powers = np.where(np.abs(powers - np.round(powers)) < 1e-2, np.round(powers), powers)
        powers = np.where(np.isfinite(powers), powers, 0)
        found = np.concatenate([inner[:, :1], self._rim(key)], axis=1)
        for order in _RADIAL_ORDERS:
            radial = Chebyshev(order + 1, with_ends=True)
            radii = _NEAREST + (1 - _NEAREST) * (1 + radial.nodes) / 2
            found = np.insert(found, np.arange(1, order // 2 + 1), self._arcs(key, radii[1::2]), 1)
            scaled = found / radii[:, None, None] ** powers
            series = radial.series(_ANGLES.series(scaled[0], axis=1))
            along, across = tail(series).sum(axis=0), tail(series.swapaxes(0, 1)).sum(axis=0)
            errors, sizes = scaled[1].max(axis=(0, 1)), scaled[2].max(axis=1).min(axis=0)
            allowed = _TOL * sizes + errors
            if (along <= allowed).all():
                smooth = (across <= 10 * allowed).all()
                return _Sector(powers, series, along + across + errors, sizes) if smooth else None
            if order >= 8 and not (along <= sizes * (allowed / sizes) ** (order / 40)).all():
                break
        return None
