"""Bounds on the coordinates that shut off the other parts of a safe set that falls into pieces.

Past a saddle the energy is low again, so a barrier on the energy alone would let a path through.
"""

from typing import TYPE_CHECKING

import numpy as np

from fpgen.runtime.arrays import Array
from fpgen.runtime.quadrature.basin import Basin
from fpgen.runtime.quadrature.landscape import ladder
from fpgen.runtime.quadrature.wells import well
from fpgen.runtime.rays import first_exit
from fpgen.runtime.rest import missing_rest

if TYPE_CHECKING:
    from fpgen.runtime.system import System

_TOUCHING = 1e-9
_MOST_RIDGES = 16
_SLACK = 1.2  # several masses: the box is drawn round a sample of the energy surface


def find_walls(system: "System") -> Array:
    """The lower and the upper bound of each coordinate in turn."""
    facts, rest = system.facts["original"], system.constant("rest")
    walls = np.tile([-np.inf, np.inf], (len(rest) // 2, 1))
    if missing_rest(system):
        return walls.ravel()

    def margins(states: Array) -> Array:
        return system.margins("original", states)[..., facts["walled_barriers"]]

    at_rest = margins(rest)

    def room(states: Array) -> Array:
        return np.asarray((margins(states) / at_rest).min(axis=-1) - _TOUCHING)

    for group, axes in enumerate(facts["groups"] if (at_rest > 0).all() else ()):
        if facts["modes"][group] or not facts["mechanical"][group]:
            continue
        own, q = well(system, group), axes[: len(axes) // 2]
        land, units = own.land, np.eye(len(rest))
        with np.errstate(all="ignore"):
            if not isinstance(own, Basin):
                for side, axis in zip((1, 0), own.axes, strict=True):
                    radii = ladder(32)
                    for _ in range(_MOST_RIDGES):
                        radius = land.ridges(axis[None], radii)[0][0]
                        if np.isinf(radius) or room(rest + radius * axis * units[q[0]]) <= 0:
                            walls[q[0], side] = rest[q[0]] + radius * axis[0]
                            break
                        radii = radii[radii > radius]
                        radii = radii[np.argmin(land.falling(axis, radii)) :]
            elif 0 < own.ceiling < np.inf:
                kick = units[axes[-1]]
                speed = first_exit(room, rest, kick[None])[0]
                height = np.diff(
                    system.at("hamiltonian", np.array([rest, rest + speed * kick]))[:, 0]
                )
                if height[0] <= own.ceiling:
                    rays = (
                        np.random.default_rng(0).standard_normal((512, len(q)))
                        @ own.frames(height)[0]
                    )
                    edge = _SLACK * own.turning(rays, height)[:, None] * rays
                    walls[q] = rest[q, None] + np.column_stack([edge.min(axis=0), edge.max(axis=0)])
    return walls.ravel()
