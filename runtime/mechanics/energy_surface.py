"""The scales and the energy surfaces of the original system, in the user's own units."""

import numpy as np

from ..module.system import System
from ..numerics.panel_table import NEAR
from ..numerics.roots import both_ways, first_exit
from ..numerics.rules import sobol
from ..support import Array, SolveError, cached, cached_up_to
from .auxiliary import extended_scales, saturated
from .linearisation import slopes
from .modes import mode_projection, mode_shape
from .potential import Potential
from .well import Well
from .well_1d import Well1D
from .well_nd import WellND

_POOL = 2**14
_SAME = 1e-12
_LEVEL = 1e-14  # of the energy; beside a rest that is not at zero, round-off falls by less
_STILL = 1e-6  # of the fastest rate
_SECANT = 0.02  # of the amplitude: short enough to be local, and it leaves friction a finite rate


def well(system: System, group: int) -> Well:
    """The potential well of one group."""
    return _well(system.restricted_to(system.original.groups[group].slots), group)


@cached
def _well(system: System, group: int) -> Well:
    potential = Potential(system, group)
    return Well1D(potential) if potential.size == 1 else WellND(potential)


@cached
def rest_energies(system: System) -> Array:
    """The slow variables at rest: their least values."""
    return system.energies(system.rest)


def excess_energy(system: System, states: Array) -> Array:
    """The total energy above rest."""
    return np.asarray((system.energies(states) - rest_energies(system)).sum(axis=-1))


def heights_to_reach(system: System, states: Array) -> Array:
    """Each group's energy above rest, or the height of the saddle on the way if that is more."""
    heights = system.energies(states) - rest_energies(system)
    for group, info in enumerate(system.original.groups):
        if not info.one_valley:
            own = well(system, group)
            offsets = states - system.rest
            offsets = (
                offsets @ mode_projection(system, group).T
                if info.modal
                else offsets[..., info.axes]
            )
            saddles = own.saddle_height(offsets[..., : own.potential.size])
            heights[..., group] = np.fmax(heights[..., group], saddles)
    return heights


def surface_radii(system: System, energy: float, directions: Array, scaled: bool = False) -> Array:
    """How far from rest each ray reaches this energy above rest, or else the top of the well."""

    def margin(states: Array) -> Array:
        outward = system.energy_gradient(states) * (states - system.rest)
        falling = outward.sum(axis=-1) < -_LEVEL * energy
        return np.where(falling, -1.0, energy - excess_energy(system, states))

    return first_exit(margin, system.rest, directions, scaled)


def amplitudes_along(system: System, energy: float, axes: Array) -> Array:
    """The smaller distance either way to this energy above rest along each row.

    Where the energy does not rise, it is the distance to a barrier; 1 if there is none either.
    """
    rays = np.vstack([axes, -axes])
    radii = surface_radii(system, energy, rays).reshape(2, -1).min(axis=0)
    if np.isinf(radii).any():
        reach = first_exit(lambda x: system.margins(x).min(axis=-1, initial=1), system.rest, rays)
        reach = np.where(reach > 1e-25, reach, np.inf).reshape(2, -1).min(axis=0)
        radii = np.where(np.isinf(radii), reach, radii)
    return np.where(np.isfinite(radii), radii, 1.0)


@cached
def state_scales(system: System, energy: float) -> Array:
    """The amplitude of each state variable at this energy above rest."""
    return amplitudes_along(system, energy, np.eye(system.layout.size))


def group_axes(system: System, group: int) -> Array:
    """The change of the state with each of a group's own variables, in rows."""
    info = system.original.groups[group]
    return mode_shape(system, group) if info.modal else np.eye(system.layout.size)[info.axes]


def scaled_axes(system: System, group: int, energy: float) -> Array:
    """A group's axes in rows, each as long as its amplitude at this energy above rest."""
    axes = group_axes(system, group)
    return amplitudes_along(system, energy, axes)[:, None] * axes


def free_flow(system: System, states: Array) -> Array:
    """The rate of change of the state under the Hamiltonian alone."""
    gradient, layout = system.energy_gradient(states), system.layout
    return np.concatenate([gradient[..., layout.p], -gradient[..., layout.q]], axis=-1)


def surface_pool(system: System, group: int, energy: float, seed: int) -> tuple[Array, Array]:
    """Offsets from rest on one group's energy surface, and their share of the time spent there."""
    rest, axes = system.rest, group_axes(system, group)
    height = energy - rest_energies(system)[group]
    if height <= 0:
        return np.zeros((1, len(rest))), np.ones(1)
    own = well(system, group)
    if height >= own.separatrix * (1 - NEAR):
        # Such a surface has no phases to draw, but none are needed if the start is a failure.
        kick = surface_radii(system, height * (1 + 1e-9), axes[-1:]) * axes[-1:]
        if (system.margins(rest + kick) <= 0).any():
            return np.vstack([kick, -kick]), np.full(2, 0.5)
        raise SolveError(
            f"The surface {system.variables[group]} = {energy:g} does not enclose rest in one "
            "well, so no phases can be drawn on it. Give start as a dict of state values."
        )
    random = np.random.default_rng([seed, group])
    if own.phases == 1:
        phases = (np.arange(_POOL)[:, None] + random.random()) / _POOL
    else:
        phases = sobol(own.phases, _POOL, random)
    states, weights = (x[0] for x in own.sample(np.array([height]), phases))
    return (states - own.potential.centre) @ axes, weights / weights.sum()


class SurfaceSample:
    """Rest, then states on the surface of one energy above rest."""

    def __init__(self, system: System, energy: float) -> None:
        rest = system.rest
        self._system, self._scales = system, state_scales(system, energy)
        count = max(4, 512 // len(rest))
        random = np.random.default_rng(0).standard_normal((count, len(rest)))
        directions = np.vstack([random, both_ways(len(rest))[: 2 * count]]) * self._scales
        radii = surface_radii(system, energy, directions, scaled=True)
        reached = np.isfinite(radii)
        states = np.vstack([rest, rest + radii[reached, None] * directions[reached]])
        self.states = states[excess_energy(system, states) <= energy * 1.001]

    def rates(self, time: float = 0.0, whole: bool = False) -> Array:
        """The eigenvalues of the linearised motion, in a row for each state where it is finite.

        Internal states are at zero; for the `whole` range of rates, also where they saturate.
        """
        system, states = self._system, self.states
        scales = extended_scales(system, self._scales)[: system.layout.moving]
        if system.layout.internal:
            unmoved = np.pad(states, ((0, 0), (0, system.layout.internal)))
            states = np.vstack([unmoved, saturated(system, states, scales)]) if whole else unmoved
        jacobians = slopes(system, "drift", states, _SECANT * scales, time)
        jacobians = jacobians * scales / scales[:, None]
        jacobians = jacobians[np.isfinite(jacobians).all(axis=(1, 2))]
        # A linear structure has one matrix at all states, and its eigenvalues are the main cost.
        if len(jacobians) and np.ptp(jacobians, axis=0).max() <= _SAME * np.abs(jacobians).max():
            return np.tile(np.linalg.eigvals(jacobians[0]), (len(jacobians), 1))
        return np.linalg.eigvals(jacobians)

    def modes(self) -> Array:
        """An eigenvalue for each mode that moves, with the most decay and frequency that it has."""
        rates = self.rates()
        rates = np.take_along_axis(rates, np.argsort(np.abs(rates), axis=1), axis=1)
        modes = rates.real.min(axis=0, initial=0) + 1j * np.abs(rates.imag).max(axis=0, initial=0)
        return modes[np.abs(modes) > _STILL * np.abs(modes).max()]


@cached_up_to(8)
def surface_sample(system: System, energy: float) -> SurfaceSample:
    return SurfaceSample(system, energy)
