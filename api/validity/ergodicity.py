"""Tests ergodicity: seeks a first integral that keeps a group from covering its energy surface."""

from functools import cache

import numpy as np

from fpgen.runtime.mechanics.energy_surface import state_scales
from fpgen.runtime.module.system import System
from fpgen.runtime.numerics.linear import jacobian
from fpgen.runtime.support import Array, cached

_HESSIANS = 24
_NUDGE = 1e-4
_MOST_MASSES_FOR_SYMMETRY = 16


@cache
def directions(count: int, size: int) -> Array:
    """A fixed sample of unit vectors, in rows."""
    normals = np.random.default_rng(0).standard_normal((count, size))
    return normals / np.linalg.norm(normals, axis=1, keepdims=True)


@cached
def weakest_exchange(system: System, group: int, energy: float) -> tuple[float, str]:
    """How far the group is from having a second integral, from 0 to about 1, and which one."""
    axes = system.original.groups[group].axes
    scales = state_scales(system, energy)[axes]
    rest, masses = system.rest, len(axes) // 2

    def slopes(offsets: Array) -> Array:
        """The energy's gradient, in units of the energy and of each variable's amplitude."""
        states = np.broadcast_to(rest, (*offsets.shape[:-1], len(rest))).copy()
        states[..., axes] += offsets * scales
        return system.energy_gradient(states)[..., axes] * scales / energy

    symmetric = masses <= _MOST_MASSES_FOR_SYMMETRY
    count = _HESSIANS + (4 * masses**2 if symmetric else 0)
    offsets = directions(count, len(axes))
    offsets = offsets[np.isfinite(slopes(offsets)).all(axis=1)]
    hessians = jacobian(slopes, offsets[:_HESSIANS], _NUDGE).swapaxes(1, 2)
    if len(offsets) < count / 2 or not np.isfinite(hessians).all():
        return np.inf, ""
    # Pairs of (q, p) were scaled apart, so undo that before q and p are compared.
    actions = scales[:masses] * scales[masses:] / energy
    actions = actions / actions.mean()
    stiffness = hessians[:, :masses, :masses] / actions[:, None]
    found = [_modal_coupling(hessians[:, masses:, masses:] / actions[:, None] @ stiffness)]
    if symmetric and found[0][0] > 1e-6:
        torque = _least_torque(offsets, slopes(offsets) / np.tile(actions, 2))
        found.append((torque, "it conserves an angular momentum"))
    return min(found)


def _modal_coupling(dynamics: Array) -> tuple[float, str]:
    """The weakest link between the modes, from `M^-1 K` at several states.

    If the energy splits in any linear coordinates, these matrices share their blocks.
    """
    mean = dynamics.mean(axis=0)
    if np.abs(dynamics - mean).max() <= 1e-6 * np.abs(mean).max():
        return 0.0, "its Hamiltonian is quadratic for these values"
    modes = np.linalg.eig(mean)[1]
    modal = np.abs(np.linalg.pinv(modes) @ dynamics @ modes)
    sizes = np.sqrt((modal**2).mean(axis=0))
    links = np.sqrt(sizes * sizes.T / np.outer(sizes.diagonal(), sizes.diagonal()))
    for middle in range(len(links)):  # the strongest chain of links between each pair
        links = np.maximum(links, np.minimum(links[:, middle, None], links[middle]))
    return float(links.min()), "its Hamiltonian is separable or quadratic for these values"


def _least_torque(offsets: Array, slopes: Array) -> float:
    """The least rate of change of any `p^T A q`, relative to the size of its terms."""
    (q, p), (force, velocity) = np.split(offsets, 2, axis=1), np.split(slopes, 2, axis=1)
    torques = (force[:, :, None] * q[:, None]).reshape(len(q), -1)
    transports = (p[:, :, None] * velocity[:, None]).reshape(len(q), -1)
    sizes = np.sqrt((torques**2 + transports**2).sum(axis=0))
    return float(
        np.linalg.svd((torques - transports) / np.maximum(sizes, 1e-300), compute_uv=False)[-1]
    )
