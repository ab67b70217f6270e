"""What the simulator of slow variables must know about the ends of their domain."""

import numpy as np

from ..module.system import System
from ..process.feller import End, finite_end, point_within
from ..process.slow import slow_domain, slow_process
from ..support import Array, Notes, cached


@cached
def _classes(system: System) -> dict[tuple[int, int], End]:
    """By axis and side. The noise on an energy always dies out at rest, which needs no class."""
    sides = () if system.has_state else np.ndindex(slow_domain(system).shape)
    found = {(axis, side): finite_end(slow_process(system), axis, side) for axis, side in sides}
    return {place: end for place, end in found.items() if end is not None}


def ends_table(system: System) -> Array:
    """Each end of each slow variable, followed by its kind: 0 if the noise dies out there, 2 if
    the drift has a pole, and otherwise 1, a mirror."""
    domain = slow_domain(system)
    kinds = np.zeros_like(domain)
    for place, end in _classes(system).items():
        if end.noisy:
            kinds[place] = 2 if end.pole else 1
    return np.stack([domain, kinds], axis=-1).ravel()


@cached
def exits_table(system: System) -> Array:
    """For the barriers that lie on a singular end, where a Brownian bridge would be wrong.

    It holds 1 for each such barrier. Then for each end that paths reach, the power of the distance
    that is a squared Bessel process; and last, whether there is any such end.
    """
    domain = slow_domain(system)
    on_end, powers = np.zeros(len(system.slow.rough), bool), np.zeros_like(domain)
    for (axis, side), end in _classes(system).items():
        points = np.tile(point_within(domain), (2, 1))
        points[0, axis] = end.position
        there, inside = system.slow_margins(points)
        barriers = np.abs(there) < 1e-14 * np.abs(inside)
        if barriers.any() and (end.pole or not end.noisy):
            on_end |= barriers
            powers[axis, side] = 2 - end.order if end.kind in ("regular", "exit") else 0
    return np.concatenate([on_end, powers.ravel(), [powers.any()]])


def warn_of_exits(system: System, notes: Notes) -> None:
    """Modules of an earlier release cross such barriers by a Brownian bridge."""
    if not system.has_state and "exits" not in system.manifest.tables and exits_table(system).any():
        notes.warn(
            "A barrier lies on an end where the noise dies out, and this stored module simulates "
            "that with a bias that no step shows. Build the module again."
        )
