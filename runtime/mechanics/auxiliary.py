"""The sizes of the internal states and of the signals, which no energy tells."""

import numpy as np

from ..module.system import System
from ..numerics.roots import both_ways, first_exit, log_grid
from ..support import Array, cached

_ROUNDS = 3  # an internal state may be driven through others


def sampled_density(system: System, noise: int) -> tuple[Array, Array]:
    """Frequencies of every size, and a coloured noise's density at them."""
    if table := system.manifest.noises[noise].table:
        return np.array(table[::2]), np.array(table[1::2])
    omega = log_grid(4, 30)
    return omega, np.nan_to_num(system.density(noise, omega), posinf=0, neginf=0)


@cached
def signal_sizes(system: System) -> Array:
    """About the standard deviation of each signal."""
    sizes = []
    for noise, info in enumerate(system.manifest.noises):
        omega, density = sampled_density(system, noise)
        sizes += [
            np.sqrt((density * omega ** (2 * order + 1)).max()) or 1.0 for order, _ in info.signals
        ]
    return np.array(sizes)


def extended_scales(system: System, scales: Array) -> Array:
    """Those of the state, followed by how far each internal state moves in a radian of the
    motion, and by the sizes of the signals."""
    layout = system.layout
    scales = np.concatenate([scales, np.zeros(layout.internal), signal_sizes(system)])
    own, centre = (
        slice(layout.size, layout.moving),
        np.pad(system.rest, (0, len(scales) - layout.size)),
    )
    for _ in range(_ROUNDS if layout.internal else 0):
        with np.errstate(all="ignore"):
            flows = system.whole_flow(centre + both_ways(len(scales)) * scales)
            speeds = np.nan_to_num(np.abs(flows), posinf=0).max(axis=0)
            rate = (speeds[layout.q] / scales[layout.q]).max() or 1.0
            kicks = np.abs(system.white_gains(centre)).reshape(-1, layout.moving - layout.masses)
        moves = speeds[own] / rate + kicks[:, layout.masses :].sum(axis=0) / np.sqrt(rate)
        scales[own] = np.where(scales[own] > 0, scales[own], moves)
    return np.where(scales > 0, scales, 1.0)


def saturated(system: System, states: Array, scales: Array) -> Array:
    """Each state, followed by the values at which its internal states would stop moving.

    A hysteretic state changes fastest next to that value.
    """
    layout = system.layout
    found = np.pad(states, ((0, 0), (0, layout.internal)))
    origins = found.copy()
    for axis in range(layout.size, layout.moving):
        for way in (-1, 1):
            rows = np.flatnonzero(way * system.whole_flow(origins)[:, axis] > 0)
            rays = np.tile(way * scales[axis] * np.eye(layout.moving)[axis], (len(rows), 1))
            reach = first_exit(
                lambda x, axis=axis, way=way: way * system.whole_flow(x)[..., axis],  # type: ignore[misc]
                origins[rows],
                rays,
            )
            found[rows, axis] = way * scales[axis] * np.where(reach < 1, reach, 0)
    return found
