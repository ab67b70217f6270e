"""Design points: where the rising energy surface first touches a barrier on the state.

Each is a local minimum of the energy on the barrier, found by SLSQP (Kraft 1988). As in the
first-order reliability method, the tangent plane there stands in for the barrier.
"""

from dataclasses import dataclass

import numpy as np
import scipy

from ..module.system import System
from ..numerics.linear import jacobian
from ..numerics.roots import both_ways, first_exit
from ..support import Array
from .barriers import typical_energy
from .energy_surface import heights_to_reach, scaled_axes

_RAYS = 24
_MOST_SEARCHES = 8
_PARALLEL = 0.95  # the cosine from which two tangent planes count as one


@dataclass(frozen=True)
class DesignPoint:
    """The response `y = normal . (state - rest)` is 1 here, and must stay below that."""

    barrier: int
    groups: list[int]
    parts: Array  # each group's share of the offset from rest, in rows
    normal: Array
    slope: float  # by which the barrier's margin falls with y

    @property
    def offset(self) -> Array:
        return self.parts.sum(axis=0)


def design_points(system: System, barrier: int, groups: list[int]) -> list[DesignPoint]:
    """Those of one margin: one if it is flat, and two for a bound such as `x**2 < 1`."""
    rest, energy = system.rest, typical_energy(system)
    bases = [scaled_axes(system, group, energy) for group in groups]
    basis, at_rest = np.vstack(bases), system.margins(rest)[barrier]

    def margin(y: Array) -> Array:
        return system.margins(rest + y @ basis)[..., barrier] / at_rest

    def height(y: Array) -> Array:
        return heights_to_reach(system, rest + y @ basis).sum(axis=-1) / energy

    def on_barrier(rays: Array) -> Array:
        radii = first_exit(margin, np.zeros(len(basis)), rays)
        return radii[np.isfinite(radii), None] * rays[np.isfinite(radii)]

    def is_new(y: Array, known: list[Array]) -> bool:
        """Adds the tangent plane at y to the `known` ones, unless it is among them."""
        slopes = jacobian(lambda x: margin(x)[..., None], y, 1e-6 * np.abs(y).max())[0]
        cosines = [slopes @ x / np.linalg.norm(slopes) / np.linalg.norm(x) for x in known]
        if fresh := slopes @ y < 0 and max(cosines, default=0) < _PARALLEL:
            known.append(slopes)
        return bool(fresh)

    random = np.random.default_rng(0).standard_normal((_RAYS, len(basis)))
    hits = on_barrier(np.vstack([both_ways(len(basis)), random]))
    tried: list[Array] = []
    planes: list[Array] = []
    found = []
    for hit in hits[np.argsort(height(hits))]:
        if len(tried) == _MOST_SEARCHES or not is_new(hit, tried):
            continue
        beyond = {"type": "ineq", "fun": lambda y: -margin(y)}
        lowest = scipy.optimize.minimize(
            height, hit, method="SLSQP", jac="3-point", constraints=beyond, options={"ftol": 1e-12}
        )
        point = min([hit, *on_barrier(lowest.x[None])], key=lambda y: float(height(y)))
        if is_new(point, planes):
            slope = float(-planes[-1] @ point)
            own = np.split(point, np.cumsum([len(x) for x in bases])[:-1])
            parts = np.array([y @ axes for y, axes in zip(own, bases, strict=True)])
            sizes = np.linalg.norm(basis, axis=0)  # so that units do not skew the solve
            sizes[sizes == 0] = 1
            normal = np.linalg.lstsq(basis / sizes, -planes[-1] / slope, rcond=None)[0] / sizes
            found.append(DesignPoint(barrier, groups, parts, normal, slope * at_rest))
    return found
