"""The barriers in terms of energy: the least that can fail, and the inscribed region.

That region holds the largest energies at which no orbit touches a barrier on the state. For a flat
barrier and linear modes it is `sum c_r sqrt(H_r) < 1`; else it is found by SLSQP (Kraft 1988).
"""

import numpy as np
import scipy

from ..module.manifest import Provider
from ..module.system import System
from ..numerics.roots import both_ways, first_exit, log_grid
from ..support import Array, SolveError, cached, cached_up_to
from .auxiliary import sampled_density, signal_sizes
from .energy_surface import excess_energy, free_flow, heights_to_reach, scaled_axes

INSCRIBED = (
    "safe limits the state, and the largest region of energies inside that limit was used. "
    'barrier="peaks" estimates the limit itself.'
)
_NARROWEST = 1e-7  # stands in for a group with no share of the energy
_SEARCHES = 3
_HIGH = 10  # times the mean energy


@cached
def barrier_energy(system: System) -> float:
    """About the least energy above rest at which the system can fail; inf if none is found."""
    rest = system.rest
    if not system.original.rough:
        return np.inf
    axes = both_ways(len(rest))
    radii = system.margins.exits(rest, axes).min(axis=1)
    hit = np.isfinite(radii)
    energies = heights_to_reach(system, rest + radii[hit, None] * axes[hit]).sum(axis=-1)
    return float(energies[energies > 0].min(initial=np.inf))


def typical_energy(system: System, least: float = 0.0) -> float:
    """The energy at which a system is probed: that of its barrier, or else what drives it.

    Only one with neither, and no `least` energy, has no scale; it is probed at 1. A question
    about the outputs has measured its own.
    """
    energy = system.focus.energy or barrier_energy(system)
    return energy if np.isfinite(energy) else max(least, driven_energy(system)) or 1.0


@cached
def driven_energy(system: System, horizon: float = np.inf) -> float:
    """A high value of the energy that the noise gives, against the damping or within a horizon.

    It is zero if no noise acts at rest, or if nothing bounds that energy.
    """
    rest, p = system.rest, system.layout.p
    times = np.append(0, log_grid(1, 30))
    states, kicks = np.tile(rest, (len(times), 1)), []
    with np.errstate(all="ignore"):
        for time, columns in zip(times, _noise_columns(system, states, times), strict=True):
            kicked = np.tile(rest, (len(columns), 1))
            kicked[:, p] += np.nan_to_num(columns, posinf=0, neginf=0)
            powers = (system.energy_gradient(kicked) * (kicked - rest)).sum(axis=1) / 2
            if powers.sum() > 0 and time <= horizon:
                kicks.append((powers.sum(), time, tuple(kicked[powers.argmax()] - rest)))
    if not kicks:
        return 0.0
    power, time, direction = max(kicks)

    def gain(states: Array) -> Array:
        forces = system.flow(states, time) - free_flow(system, states)
        return power + (system.energy_gradient(states) * forces).sum(axis=-1)

    radius = first_exit(gain, rest, np.array([direction]))[0]
    mean = power * horizon
    if np.isfinite(radius):
        mean = min(mean, excess_energy(system, rest + radius * np.array(direction)).item())
    return _HIGH * mean if np.isfinite(mean) else 0.0


def _noise_columns(system: System, states: Array, times: Array) -> Array:
    """The forces of unit white noises in rows. A coloured noise counts as its highest density."""
    layout, noises = system.layout, system.manifest.noises
    shape = (len(states), -1, layout.moving - layout.masses)
    columns, place = [system.white_gains(states, times).reshape(shape)], layout.moving
    for index, info in enumerate(noises):
        omega, density = sampled_density(system, index)
        gains = system.colored_gains(states, times)[:, None, index :: len(noises)]
        columns.append(gains * np.sqrt(2 * np.pi * density.max(initial=0)))
        for order, _ in info.signals:
            moved, size = (
                layout.rows(states)[:, : layout.extended],
                signal_sizes(system)[place - layout.moving],
            )
            moved[:, place], place = size, place + 1
            change = (system.whole_flow(moved, times) - system.whole_flow(states, times))[
                :, None, layout.driven
            ]
            columns.append(
                change / size * np.sqrt(2 * np.pi * (density * omega ** (2 * order)).max())
            )
    return np.concatenate(columns, axis=1)[..., : layout.masses]


def rest_is_safe(system: System, times: float | Array = 0.0) -> Array:
    """Whether the state of rest lies inside the safe region, at each time."""
    states = np.broadcast_to(system.rest, (*np.shape(times), system.layout.size))
    return np.asarray((system.margins(states, times) > 0).all(axis=-1))


class StateBarrier:
    """One margin of the original system, which depends on the state of these `groups`."""

    def __init__(self, system: System, index: int, groups: list[int]) -> None:
        self._system, self._index, self._groups = system, index, groups
        self._rest = system.rest
        self._amplitudes = self._along_one_axis()
        if self._amplitudes is None:
            self._amplitudes = self._linear_amplitudes()

    @property
    def _energy(self) -> float:
        return typical_energy(self._system)

    def _along_one_axis(self) -> Array | None:
        """A single mass reaches a limit on its displacement with the least energy by standing
        there."""
        system, known = self._system, self._system.manifest.barrier_axes
        if len(self._groups) != 1 or not known:
            return None
        info = system.original.groups[self._groups[0]]
        if (
            info.modal
            or not info.mechanical
            or info.masses > 1
            or known[self._index] != info.axes[:1]
        ):
            return None
        rays = np.outer([-1.0, 1.0], np.eye(len(self._rest))[info.axes[0]])
        radii = system.margins.exits(self._rest, rays)[:, self._index]
        reached = self._rest + radii[radii < np.inf, None] * rays[radii < np.inf]
        least = heights_to_reach(system, reached)[:, self._groups].min(initial=np.inf)
        return np.array([least**-0.5]) if 0 < least < np.inf else None

    def _margin(self, states: Array) -> Array:
        return self._system.margins(states)[..., self._index]

    def _linear_amplitudes(self) -> Array | None:
        """For a flat barrier and linear oscillators, the share of the margin that u = 1 takes."""
        groups = [self._system.original.groups[r] for r in self._groups]
        if not all(info.linear and info.mechanical for info in groups):
            return None
        bases = [scaled_axes(self._system, group, self._energy) for group in self._groups]
        if any(len(basis) != 2 for basis in bases):
            return None
        basis, at_rest = np.vstack(bases), self._margin(self._rest)
        slopes = 1 - self._margin(self._rest + basis) / at_rest
        probes = 3 * np.random.default_rng(0).standard_normal((64, len(basis)))
        found = 1 - self._margin(self._rest + probes @ basis) / at_rest
        if not np.allclose(found, probes @ slopes, rtol=0, atol=1e-11):
            return None
        return np.asarray(np.linalg.norm(slopes.reshape(-1, 2), axis=1) / np.sqrt(self._energy))

    @property
    def plane(self) -> Array | None:
        """The factors c of all the groups, if orbits are known to touch it where `c . u = 1`."""
        if self._amplitudes is None:
            return None
        factors = np.zeros(len(self._system.variables))
        factors[self._groups] = self._amplitudes
        return factors

    def amplitudes(self) -> Array:
        """The factors c with which orbits touch the barrier where `c . u = 1`."""
        if self._amplitudes is not None:
            return self._amplitudes
        if len(self._groups) > 1:
            raise SolveError(
                "The averaged simulator takes a barrier on the state of several groups only if it "
                "is flat and they are linear. Use reliability, or simulate the original system."
            )
        return np.array([1 / self._least_radius((1.0,))])

    def reach(self, directions: Array) -> Array:
        """The multiple of each direction in u at which an orbit first touches the barrier."""
        shares = directions[:, self._groups]
        if self._amplitudes is not None:
            with np.errstate(divide="ignore"):
                return np.asarray(1 / (shares @ self._amplitudes))
        lengths = shares.max(axis=1)
        radii = np.full(len(directions), np.inf)
        for row in np.flatnonzero(lengths > 0):
            unit = np.maximum(shares[row] / lengths[row], _NARROWEST)
            radii[row] = self._least_radius(tuple(unit)) / lengths[row]
        return radii

    @cached_up_to(None)
    def _least_radius(self, direction: tuple[float, ...]) -> float:
        """The least r with a state on the barrier whose energies are at most `(r direction)^2`."""
        rest, energy, margin = self._rest, self._energy, self._margin
        unit = np.array(direction)
        shares = zip(self._groups, unit, strict=True)
        basis = np.vstack(
            [scaled_axes(self._system, group, energy * share**2) for group, share in shares]
        )

        def levels(states: Array) -> Array:
            heights = heights_to_reach(self._system, states)
            return np.asarray(heights[..., self._groups] / (energy * unit**2))

        random = np.random.default_rng(0).standard_normal((64, len(basis)))
        rays = np.vstack([both_ways(len(basis)), random])
        radii = first_exit(margin, rest, rays @ basis)
        hits = radii[np.isfinite(radii), None] * rays[np.isfinite(radii)]
        tops = levels(rest + hits @ basis).max(axis=1)
        best, at_rest = tops.min(initial=np.inf), margin(rest)
        for row in np.argsort(tops)[:_SEARCHES]:
            found = scipy.optimize.minimize(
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


def hidden_planes(planes: Array) -> Array:
    """Which barriers `c . u = 1` lie on or behind another. Of equal ones the first counts."""
    behind = (planes[:, None] <= planes * (1 + 1e-9)).all(axis=2)
    return np.asarray((behind & (~behind.T | np.tri(len(planes), k=-1, dtype=bool))).any(axis=1))


@cached
def with_state_barriers(system: System) -> System:
    """A copy whose slow margins also keep every orbit off the barriers on the state."""
    barriers = system.original.state_barriers if system.has_state else ()
    if not barriers:
        return system
    if system.original.moving_barriers:
        raise SolveError(
            "The averaged simulator cannot follow a moving barrier when safe bounds the state. "
            "Simulate the original system, or give safe in terms of the energies."
        )
    if not rest_is_safe(system):
        raise SolveError("The state of rest lies outside the safe region.")
    amplitudes = np.zeros((len(barriers), len(system.variables)))
    for row, (index, groups) in zip(amplitudes, barriers, strict=True):
        row[groups] = StateBarrier(system, index, groups).amplitudes()
    # The bridge test takes barriers as independent, and would count both sides of a limit.
    amplitudes[hidden_planes(amplitudes)] = 0
    return system.with_constants({Provider.AMPLITUDES: amplitudes})
