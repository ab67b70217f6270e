"""Guards: bounds on the coordinates that shut off the other parts of a safe set in pieces.

Past a saddle the energy is low again, so a barrier on the energy alone would let a path through.
"""

from collections.abc import Callable

import numpy as np

from ..module.system import System
from ..numerics.roots import first_exit, log_grid
from ..support import Array
from .energy_surface import well
from .equilibrium import missing_rest
from .potential import Potential
from .well_1d import Well1D
from .well_nd import WellND

_RADII = log_grid(32, 70)
_TOUCHING = 1e-9
_MOST_MAXIMA = 16
_SLACK = 1.2  # several masses: the box is drawn round a sample of the energy surface


def find_guards(system: System) -> Array:
    """The lower and the upper bound of each coordinate in turn."""
    rest = system.rest
    units = np.eye(len(rest))
    guards = np.tile([-np.inf, np.inf], (system.layout.masses, 1))

    def guarded(states: Array) -> Array:
        return system.margins(states)[..., system.original.guarded]

    def margin(states: Array) -> Array:
        return np.asarray((guarded(states) / at_rest).min(axis=-1) - _TOUCHING)

    at_rest = guarded(rest)
    if missing_rest(system) or not (at_rest > 0).all():
        return guards.ravel()
    on_state = {index for index, _ in system.original.state_barriers}
    on_energies = on_state.isdisjoint(system.original.guarded)
    for group, info in enumerate(system.original.groups):
        if info.modal or not info.mechanical:
            continue
        own, q = well(system, group), info.axes[: info.masses]
        with np.errstate(all="ignore"):
            if isinstance(own, Well1D):
                rays = np.array([-units[q[0]], units[q[0]]])
                if on_energies and not own.potential.falling(rays[:, None, q], _RADII).any():
                    continue  # one valley has no other part, and unguarded steps are quicker
                reach = [_reach(own.potential, margin, rest, ray, ray[q]) for ray in rays]
                guards[q] = rest[q] + np.array([-1, 1]) * reach
            elif isinstance(own, WellND) and (0 < own.separatrix < np.inf or own.saddle):
                kick = units[info.axes[-1:]]
                states = np.vstack([rest, rest + first_exit(margin, rest, kick) * kick])
                height = np.diff(system.hamiltonian(states)[:, 0])
                if height[0] <= own.separatrix and np.isfinite(height[0]):
                    guards[q] = _box(*own.view(height))
    return guards.ravel()


def _reach(
    potential: Potential, margin: Callable[[Array], Array], rest: Array, ray: Array, axis: Array
) -> float:
    """How far one mass can go. A barrier may only touch its way at a saddle, so each is tried."""
    reach = float(first_exit(margin, rest, ray[None])[0])
    radii = _RADII[reach > _RADII]
    for _ in range(_MOST_MAXIMA):
        radius = potential.maxima(axis[None], radii)[0][0] if len(radii) > 1 else np.inf
        if np.isinf(radius):
            break
        if margin(rest + radius * ray) <= 0:
            return float(radius)
        radii = radii[radii > radius]
        radii = radii[np.argmin(np.append(potential.falling(axis, radii), False)) :]
    return reach * (1 + 1e-4)


def _box(own: WellND, height: Array) -> Array:
    """The least and the largest value of each coordinate at this energy, with some slack."""
    rays = np.random.default_rng(0).standard_normal((512, own.potential.size))
    rays = rays / np.linalg.norm(rays, axis=1, keepdims=True) @ own.frames(height)[0]
    edge = _SLACK * own.turning(rays, height)[:, None] * rays
    return own.potential.rest[:, None] + np.column_stack([edge.min(axis=0), edge.max(axis=0)])
