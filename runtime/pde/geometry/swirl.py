"""The range of a density in a plane where the drift turns about a centre.

Along a line that misses the centre such a drift can push outwards for ever. Along the rays from the
centre only its inward part is seen.
"""

from dataclasses import replace

import numpy as np

from ...numerics.roots import log_grid
from ...support import Array
from .mesh import Mesh

_ANGLES = np.linspace(0, 2 * np.pi, 16, endpoint=False)
_ACTION = 14.0  # from the top of the density to the edge of the range
_ELEMENTS = 6
_TOO_WIDE = 10.0


def narrowed(mesh: Mesh, cover: Array) -> Mesh:
    """An even mesh over the range that rays find, if the axes have led far beyond that."""
    chart = mesh.chart
    if chart.size != 2 or not (chart.is_box and np.isinf(chart.limits).all()):
        return mesh
    boxes = [_box(mesh, centre, cover) for centre in (np.zeros(2), cover.mean(axis=0))]
    low, high = boxes[0] if np.isfinite(boxes[0]).all() else boxes[1]
    if not (np.array([np.ptp(x) for x in mesh.breaks]) > _TOO_WIDE * (high - low)).any():
        return mesh
    return replace(mesh, breaks=tuple(np.linspace(low, high, _ELEMENTS + 1).T))


def _box(mesh: Mesh, centre: Array, cover: Array) -> Array:
    """Its lowest and its highest corner, which are infinite unless every ray is held back."""
    radii, rays = log_grid(16, 60), np.column_stack([np.cos(_ANGLES), np.sin(_ANGLES)])
    points = centre + radii[:, None, None] * rays
    with np.errstate(all="ignore"):
        drift, diffusion = mesh.chart.safe.coefficients(points, None)
        # The noise is averaged over the directions, since the swirl carries it round.
        noise = np.trace(diffusion, axis1=-2, axis2=-1) / 2
        slopes = -2 * (drift * rays).sum(axis=-1) / noise
        action = np.cumsum(slopes * np.gradient(radii)[:, None], axis=0)
        beyond = action - np.minimum.accumulate(action) > _ACTION
    if not beyond.any(axis=0).all():
        return np.array([[-np.inf] * 2, [np.inf] * 2])
    ends = np.vstack([points[beyond.argmax(axis=0), range(len(rays))], cover])
    return np.array([ends.min(axis=0), ends.max(axis=0)])
