"""Functions of two energies, as Chebyshev series on the sectors of a quarter disc.

The axes are the roots of the energies. Friction or drag between two masses has a kink where
their swings are equal, which is a ray in this plane, so only the angle needs to be split.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import chebyshev

from ..support.arrays import Array
from ..support.cache import cached_up_to
from .adaptive import Estimate

_FEW = 150  # points, which cost less than a table
_ANGLES = chebyshev.chebpts1(10)
_TO_SERIES = np.linalg.inv(chebyshev.chebvander(_ANGLES, len(_ANGLES) - 1))
_RADIAL_ORDERS = (2, 4, 8, 16, 32)
_NEAREST = 1e-4  # of the disc's radius
_MOST_HALVINGS = 10
_TOL = 1e-7


@dataclass(frozen=True)
class _Sector:
    """Each function is a power of the radius times a series in the radius and the angle."""

    powers: Array
    series: Array  # by radial order, angular order and column
    errors: Array
    sizes: Array

    def __call__(self, radii: Array, s: Array) -> Estimate:
        along = chebyshev.chebvander(
            2 * (radii - _NEAREST) / (1 - _NEAREST) - 1, len(self.series) - 1
        )
        across = chebyshev.chebvander(s, len(_ANGLES) - 1)
        values = np.einsum("pr,pa,ram->pm", along, across, self.series, optimize=True)
        found = np.stack(np.broadcast_arrays(values, self.errors, self.sizes))
        return found * radii[:, None] ** self.powers


class PolarTable:
    """Stands in for `compute`, which maps rows of two heights above rest to an estimate.

    The disc follows from the highest point asked for, so no value depends on earlier calls.
    Whatever a series cannot follow is left to `compute`.
    """

    def __init__(self, compute: Callable[[Array], Estimate], ceilings: Array, columns: int) -> None:
        self._compute, self._ceilings, self._columns = compute, ceilings, columns

    def __call__(self, heights: Array) -> Estimate:
        totals = heights.sum(axis=1)
        if len(heights) < _FEW or not totals.any():
            return self._compute(heights)
        top = min(2.0 ** np.ceil(np.log2(totals.max())), *0.8 * self._ceilings)
        radii = np.sqrt(totals / top)
        angles = np.minimum(np.arctan2(*np.sqrt(heights).T[::-1]) / (np.pi / 2), 1 - 1e-16)
        result = np.full((3, len(heights), self._columns), np.nan)
        stack = [(0, 0, np.flatnonzero((radii >= _NEAREST) & (radii <= 1)))]
        while stack:
            level, number, rows = stack.pop()
            key, share = (top, level, number), angles[rows] * 2**level - number
            if not rows.size:
                continue
            if level < _MOST_HALVINGS and not _resolved(self._rim(key)):
                stack += [(level + 1, 2 * number + k, rows[(share >= 0.5) == k]) for k in (0, 1)]
                continue
            if sector := self._sector(key):
                result[:, rows] = sector(radii[rows], 2 * share - 1)
        left = np.isnan(result).any(axis=(0, 2))
        if left.any():
            result[:, left] = self._compute(heights[left])
        return result

    @cached_up_to(None)
    def _rim(self, key: tuple[float, int, int]) -> Estimate:
        return self._arcs(key, np.ones(1))

    def _arcs(self, key: tuple[float, int, int], radii: Array) -> Estimate:
        """The functions by radius and angle."""
        top, level, number = key
        angles = np.pi / 2 * (number + (1 + _ANGLES) / 2) / 2**level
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
            nodes = chebyshev.chebpts2(order + 1)
            radii = _NEAREST + (1 - _NEAREST) * (1 + nodes) / 2
            found = np.insert(found, np.arange(1, order // 2 + 1), self._arcs(key, radii[1::2]), 1)
            scaled = found / radii[:, None, None] ** powers
            to_series = np.linalg.inv(chebyshev.chebvander(nodes, order))
            series = np.einsum("kr,la,ram->klm", to_series, _TO_SERIES, scaled[0])
            along = np.abs(series[-2:]).sum(axis=(0, 1))
            across = np.abs(series[:, -2:]).sum(axis=(0, 1))
            errors, sizes = scaled[1].max(axis=(0, 1)), scaled[2].max(axis=1).min(axis=0)
            allowed = _TOL * sizes + errors
            if (along <= allowed).all():
                smooth = (across <= 10 * allowed).all()
                return _Sector(powers, series, along + across + errors, sizes) if smooth else None
            if order >= 8 and not (along <= sizes * (allowed / sizes) ** (order / 40)).all():
                break
        return None


def _resolved(arc: Estimate) -> bool:
    values, errors, sizes = arc[:, 0]
    tail = np.abs(_TO_SERIES[-2:] @ values).sum(axis=0)
    return not (tail > _TOL * sizes.max(axis=0) + errors.max(axis=0)).any()
