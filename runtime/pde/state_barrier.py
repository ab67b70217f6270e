"""The largest energies at which no orbit touches a barrier on the state."""

import numpy as np
from scipy.optimize import minimize

from fpgen.runtime.arrays import Array
from fpgen.runtime.phase_space import barrier_energy, both_ways, rest_energies, state_scales
from fpgen.runtime.rays import first_exit
from fpgen.runtime.system import System

_NARROWEST = 1e-7  # stands in for a group with no share of the energy
_SEARCHES = 3


class StateBarrier:
    """One margin of the original system, which depends on the state of these `groups`."""

    def __init__(self, system: System, index: int, groups: list[int]) -> None:
        self._system, self._index, self._groups = system, index, groups
        self._rest = system.constant("rest")
        self._known: dict[bytes, float] = {}

    def reach(self, directions: Array) -> Array:
        """The multiple of each direction in u at which an orbit first touches the barrier."""
        shares = directions[:, self._groups]
        lengths = shares.max(axis=1)
        radii = np.full(len(directions), np.inf)
        for row in np.flatnonzero(lengths > 0):
            unit = np.maximum(shares[row] / lengths[row], _NARROWEST)
            if unit.tobytes() not in self._known:
                self._known[unit.tobytes()] = self._least_radius(unit)
            radii[row] = self._known[unit.tobytes()] / lengths[row]
        return radii

    def _least_radius(self, unit: Array) -> float:
        """Minimises r over the states on the barrier whose energies are at most `(r unit)^2`."""
        system, rest = self._system, self._rest
        energy = system.once(barrier_energy)
        energy = energy if np.isfinite(energy) else 1.0
        scales = np.zeros(len(rest))
        for group, share in zip(self._groups, unit, strict=True):
            axes = system.facts["original"]["groups"][group]
            scales[axes] = state_scales(system, energy * share**2)[axes]
        free = np.flatnonzero(scales)
        basis = np.diag(scales)[free]

        def margin(states: Array) -> Array:
            return system.margins("original", states)[..., self._index]

        def levels(states: Array) -> Array:
            heights = system.at("energies", states) - system.once(rest_energies)
            return np.asarray(heights[..., self._groups] / (energy * unit**2))

        random = np.random.default_rng(0).standard_normal((64, len(free)))
        rays = np.vstack([both_ways(len(free)), random])
        radii = first_exit(margin, rest, rays @ basis)
        hits = radii[np.isfinite(radii), None] * rays[np.isfinite(radii)]
        tops = levels(rest + hits @ basis).max(axis=1)
        best, at_rest = tops.min(initial=np.inf), margin(rest)
        for row in np.argsort(tops)[:_SEARCHES]:
            found = minimize(
                lambda y: y[-1],
                np.append(hits[row], tops[row]),
                method="SLSQP",
                jac="3-point",
                constraints=[
                    {"type": "ineq", "fun": lambda y: -margin(rest + y[:-1] @ basis) / at_rest},
                    {"type": "ineq", "fun": lambda y: y[-1] - levels(rest + y[:-1] @ basis)},
                ],
                options={"ftol": 1e-14, "maxiter": 200},
            )
            # Back onto the barrier along its ray, so that the value belongs to a real state.
            ray = found.x[None, :-1] @ basis
            radius = first_exit(margin, rest, ray)[0]
            if np.isfinite(radius):
                best = min(best, levels(rest + radius * ray[0]).max())
        return float(np.sqrt(max(best, 0) * energy))
