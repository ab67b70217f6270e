"""Unsafe points that no ray need meet, against which a chart is checked.

A plane cannot hide. Every other margin is minimised, from the start and from the places at which
SymPy found its terms to be centred.
"""

from typing import NamedTuple

import numpy as np

from ...numerics.pattern_search import descend
from ...numerics.roots import both_ways
from ...numerics.rules import tensor
from ...process.safe_set import SafeSet
from ...support import Array

_MOST_LANDMARKS = 6  # on each axis
_FAR = 1e6  # in sizes: a search that gets this far has found no hole


class UnsafePoints(NamedTuple):
    """Rows of u: some that lie past a barrier, and the middles of holes in the safe region."""

    witnesses: Array
    holes: Array


def unsafe_points(safe: SafeSet, origin: Array, sizes: Array) -> UnsafePoints:
    """`sizes` are typical distances along each axis."""
    curved = [k for k in range(safe.process.barrier_count) if k not in safe.process.flat]
    witnesses, holes = [np.empty((0, safe.size))], [np.empty((0, safe.size))]
    starts = _starts(safe, origin, sizes) if curved else origin[None]
    for barrier in curved:

        def margin(u: Array, barrier: int = barrier) -> Array:
            return safe.margins(u)[..., barrier]

        passed = np.zeros(len(starts), bool)
        for points, values in descend(margin, starts, sizes / 8, safe.bounds):
            witnesses.append(points[(values < 0) & ~passed])
            passed |= values < 0
        near = (np.abs(points - origin) < _FAR * (sizes + np.abs(starts - origin))).all(axis=1)
        found = points[near & (values <= 0)]
        holes.append(found[np.unique(np.round(found / sizes, 5), axis=0, return_index=True)[1]])
    return UnsafePoints(np.vstack(witnesses + holes), np.vstack(holes))


def _starts(safe: SafeSet, origin: Array, sizes: Array) -> Array:
    landmarks, point = safe.process.landmarks(), safe.to_variables(origin)
    landmarks = landmarks[np.isfinite(landmarks[:, 1])]
    axes = [
        np.unique([value, 0.0, *landmarks[landmarks[:, 0] == axis, 1][:_MOST_LANDMARKS]])
        for axis, value in enumerate(point)
    ]
    around = origin + sizes * np.vstack([0.5 * both_ways(safe.size), 3 * both_ways(safe.size)])
    return np.clip(np.vstack([safe.to_chart(tensor(axes)), around]), *safe.bounds.T)
