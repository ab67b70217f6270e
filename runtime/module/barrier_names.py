"""What results call the barriers, and the order in which they list them."""

from typing import NamedTuple

import numpy as np

from ..support import Array, cached
from .system import System


class BarrierNames(NamedTuple):
    """`order` holds the numbers of the barriers: by response, and then from the lowest limit up."""

    names: tuple[str, ...]
    order: list[int]

    def listed(self, values: Array) -> Array:
        """Values for each barrier (last axis), in the order of the names."""
        return values[..., self.order]


@cached
def barrier_names(system: System) -> BarrierNames:
    """Each is its equation, such as "x = -1". A module that does not hold them gives numbers."""
    count, known = len(system.equations().info.rough), system.manifest.barriers
    if len(known) != count or not count:
        return BarrierNames(tuple(f"barrier {k + 1}" for k in range(count)), list(range(count)))
    limits, responses = system.limits(np.zeros(1))[0] + 0.0, [x[0] for x in known]
    order = sorted(
        range(count), key=lambda k: (responses.index(responses[k]), not known[k][1], limits[k])
    )
    names = [f"{responses[k]} = {known[k][2] or format(limits[k], '.12g')}" for k in order]
    return BarrierNames(tuple(names), order)
