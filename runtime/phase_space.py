"""The scales and the energy surfaces of the original system, in the user's own units."""

import numpy as np
from scipy.special import ndtri

from fpgen.errors import SolveError
from fpgen.runtime.arrays import Array
from fpgen.runtime.rays import first_exit
from fpgen.runtime.system import System

_POOL = 2**14


def rest_energies(system: System) -> Array:
    """The slow variables at rest: their least values."""
    return system.at("energies", system.constant("rest"))


def excess_energy(system: System, states: Array) -> Array:
    """The total energy above rest."""
    return np.asarray((system.at("energies", states) - system.once(rest_energies)).sum(axis=-1))


def both_ways(size: int) -> Array:
    """The unit vectors along each axis, then their opposites."""
    return np.vstack([np.eye(size), -np.eye(size)])


def barrier_energy(system: System) -> float:
    """About the least energy above rest at which the system can fail; inf if none is found."""
    rest = system.constant("rest")
    if not system.barrier_count("original"):
        return np.inf
    axes = both_ways(len(rest))
    radii = first_exit(lambda x: system.margins("original", x).min(axis=-1), rest, axes)
    hit = np.isfinite(radii)
    energies = excess_energy(system, rest + radii[hit, None] * axes[hit])
    return float(energies[energies > 0].min(initial=np.inf))


def surface_radii(system: System, energy: float, directions: Array) -> Array:
    """How far from rest each ray reaches this energy above rest, or else the top of the well."""

    def room(states: Array) -> Array:
        outward = system.at("energy_gradient", states) * (states - system.constant("rest"))
        return np.where(outward.sum(axis=-1) < 0, -1.0, energy - excess_energy(system, states))

    return first_exit(room, system.constant("rest"), directions)


def state_scales(system: System, energy: float) -> Array:
    """The size of each state variable's swing at this energy above rest."""
    size = len(system.constant("rest"))
    scales = surface_radii(system, energy, both_ways(size)).reshape(2, size).min(axis=0)
    return np.where(np.isfinite(scales), scales, 1.0)


def surface_pool(system: System, group: int, energy: float, seed: int) -> tuple[Array, Array]:
    """Offsets from rest on one group's energy surface, and their share of the time spent there.

    By the co-area formula the point on the ray along d has the weight `r^N / (r d . grad H)`.
    """
    from scipy.stats import qmc  # slow to import, and rarely needed

    rest, axes = system.constant("rest"), system.facts["original"]["groups"][group]
    height = energy - system.once(rest_energies)[group]
    if height <= 0:
        return np.zeros((1, len(rest))), np.ones(1)
    uniform = qmc.Sobol(len(axes), seed=np.random.default_rng([seed, group])).random(_POOL)
    normals = ndtri(uniform + 2.0**-32)
    directions = np.zeros((_POOL, len(rest)))
    directions[:, axes] = normals / np.linalg.norm(normals, axis=1, keepdims=True)
    directions *= state_scales(system, height)
    radii = np.concatenate([surface_radii(system, height, d) for d in np.split(directions, 64)])
    offsets = np.where(np.isfinite(radii), radii, 0)[:, None] * directions
    if not np.allclose(excess_energy(system, rest + offsets), height, rtol=1e-6, atol=0):
        raise SolveError(
            f"The surface {system.variables[group]} = {energy:g} does not enclose rest in one "
            "well, so no phases can be drawn on it. Give start as a dict of state values."
        )
    outward = (system.at("energy_gradient", rest + offsets) * offsets).sum(axis=1)
    weights = (radii / radii.max()) ** len(axes) / outward
    return offsets, weights / weights.sum()
