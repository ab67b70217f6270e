"""The potential's other wells, and about how much of the stationary law each of them holds.

Between two wells the stationary density changes by `exp(-int beta dH)`, where beta is twice the
power that damping takes over the variance that noise gives to H. For linear damping and additive
white noise, beta is constant and this is Boltzmann's law.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import scipy

from ..loads.spectrum import densities
from ..loads.switching import grade_law
from ..mechanics.barriers import driven_energy, typical_energy
from ..mechanics.energy_surface import free_flow, state_scales
from ..module.system import System
from ..numerics.linear import jacobian
from ..numerics.roots import both_ways
from ..support import Array, cached

_RADII = 2.0 ** np.arange(-10, 20, 1 / 16)  # in units of a typical amplitude
_RAYS_PER_MASS, _MOST_RAYS = 32, 160  # at random
_TRIED = 6  # of the nearest dips along the rays, and of the lowest
_STRIDE = 0.04  # of the distance from rest: that of the radii, so that no descent leaps a hump
_WAY = np.linspace(0, 1, 513)[:, None]
_AROUND = np.linspace(-0.25, 0.25, 32)[:, None]  # of that way
_SAME_DEPTH, _SAME_SHAPE = 1e-7, 1e-4  # a bottom's place is known less well than its energy


class OtherWell(NamedTuple):
    """The state and the energy at its bottom, and the `odds` of it against the well of rest."""

    bottom: Array
    energy: float
    odds: float


@cached
def other_wells(system: System) -> list[OtherWell]:
    """The nearest first. Copies of the well of rest are left out: the energy has one law in all."""
    with np.errstate(all="ignore"):
        return [way.well() for way in _ways(system) if not way.ends_in_a_copy()]


def humps(system: System) -> list[tuple[Array, float]]:
    """The bottom of each other well, and the height above rest of the hump on the way to it. Those
    that only repeat a periodic potential are left out."""
    return [(way.bottom, way.depth) for way in _ways(system) if not way.is_a_period()]


@cached
def periods(system: System) -> list[Array]:
    """The shortest shift of the state that leaves the energy as it is, in each direction found."""
    shifts = sorted(
        (x.bottom - system.rest for x in _ways(system) if x.is_a_period()), key=np.linalg.norm
    )
    found: list[Array] = []
    for shift in shifts:
        if np.linalg.matrix_rank(np.array([*found, shift]), 1e-3 * np.linalg.norm(shift)) > len(
            found
        ):
            found.append(shift)
    return found


@cached
def _ways(system: System) -> list["_Way"]:
    if all(group.one_valley for group in system.original.groups):
        return []
    with np.errstate(all="ignore"):
        scales = state_scales(system, driven_energy(system) or typical_energy(system))
        ways = (_Way(system, bottom, scales) for bottom in _bottoms(system, scales))
        return [way for way in ways if way.has_hump()]


def _energy(system: System, states: Array) -> Array:
    return system.hamiltonian(states)[..., 0]


def _bottoms(system: System, scales: Array) -> Iterator[Array]:
    """The minima of H that lie downhill from its dips along rays from rest."""
    dips = []
    for ray in _rays(system, scales):
        offsets = np.pad(ray, (0, len(ray))) * _RADII[:, None]
        slopes = (system.energy_gradient(system.rest + offsets * scales) * offsets) @ scales
        dips.append(offsets[1:][(slopes[:-1] < 0) & (slopes[1:] >= 0)])
    offsets = np.vstack(dips)
    energies = _energy(system, system.rest + offsets * scales)
    nearest = np.argsort(np.linalg.norm(offsets, axis=1))
    tried = {*nearest[:_TRIED], *np.argsort(energies)[:_TRIED]}
    for offset in offsets[[k for k in nearest if k in tried]]:
        reach = np.linalg.norm(offset) * scales
        if (bottom := _descend(system, system.rest + offset * scales, reach)) is not None:
            yield bottom


def _rays(system: System, scales: Array) -> Array:
    """Along each coordinate; with several, also at random, and along the deflection under a force
    on each, which is where a spring that snaps through leads."""
    q, masses = system.layout.q, system.layout.masses
    rays = [np.eye(masses)]
    if masses > 1:
        stiffness = jacobian(
            lambda x: system.energy_gradient(x * scales) * scales, system.rest / scales, 0.5
        )
        rays.append(np.linalg.pinv(np.nan_to_num(stiffness[q, q], posinf=0, neginf=0)))
        count = min(_RAYS_PER_MASS * (masses - 1), _MOST_RAYS) // 2
        rays.append(np.random.default_rng(0).standard_normal((count, masses)))
    units = np.vstack(rays) / (np.linalg.norm(np.vstack(rays), axis=1, keepdims=True) + 1e-300)
    return np.vstack([units, -units])


def _descend(system: System, start: Array, reach: Array) -> Array | None:
    """The minimum downhill from a state; None if H still falls at this distance."""
    unit = np.ptp(_energy(system, system.rest + _WAY * (start - system.rest)))

    def scaled(step: Array) -> tuple[float, Array]:
        state = start + step * reach
        return float(_energy(system, state) / unit), system.energy_gradient(state) * reach / unit

    step, options = np.zeros(len(start)), {"ftol": 0, "gtol": 1e-12, "maxiter": 100}
    for _ in range(round(1 / _STRIDE)):
        before, box = step, step[:, None] + [-_STRIDE, _STRIDE]
        step = scipy.optimize.minimize(
            scaled, before, jac=True, method="L-BFGS-B", bounds=box, options=options
        ).x
        if np.abs(step - before).max() < 0.99 * _STRIDE:
            return np.asarray(start + step * reach)
    return None


class _Way:
    """The straight line from rest to another minimum."""

    def __init__(self, system: System, bottom: Array, scales: Array) -> None:
        self._system, self.bottom, self._scales = system, bottom, scales
        self._span = bottom - system.rest
        self._energies = _energy(system, system.rest + _WAY * self._span)
        self._top = self._energies.max()
        self.depth = self._top - self._energies[0]

    def has_hump(self) -> bool:
        """False if the descent has only come back to rest."""
        apart = np.abs(self._span / self._scales).max() > _RADII[0] / 2
        return bool(apart and self._top > self._energies[[0, -1]].max())

    def is_a_period(self) -> bool:
        """Whether the energy repeats itself beyond the other minimum, and on the other side."""
        with np.errstate(all="ignore"):
            states = self._system.rest + (_WAY + np.array([1, -1])[:, None, None]) * self._span
            changes = np.abs(_energy(self._system, states) - self._energies)
        return bool((changes <= _SAME_SHAPE * self.depth).all())

    def ends_in_a_copy(self) -> bool:
        """Whether energy, damping and noise are those of rest, either shifted or mirrored."""
        if abs(self._energies[-1] - self._energies[0]) > _SAME_DEPTH * self.depth:
            return False

        def profile(bottom: Array) -> Array:
            states = bottom + _AROUND * self._span
            heights = _energy(self._system, states) - self._energies[0]
            return np.array([heights, *self._powers(states, bottom)])

        here, there = profile(self._system.rest), profile(self.bottom)
        allowed = _SAME_SHAPE * np.abs(here).max(axis=1, keepdims=True)
        return any(not (np.abs(here - there[:, ::way]) > allowed).any() for way in (1, -1))

    def well(self) -> OtherWell:
        rest, hump = self._system.rest, self._energies.argmax()
        middles = rest + (_WAY[1:] + _WAY[:-1]) / 2 * self._span
        sides = [self._powers(middles[:hump], rest), self._powers(middles[hump:], self.bottom)]
        taken, variance = np.hstack(sides)
        beta = 2 * taken / variance
        exponent = np.nan_to_num(-beta @ np.diff(self._energies), nan=np.inf)
        # A beta that varies is only sampled here, so half of the exponent is given away.
        if not np.ptp(beta) <= 0.01 * np.abs(beta).max():
            exponent /= 2
        return OtherWell(self.bottom, float(self._energies[-1]), float(np.exp(exponent)))

    def _powers(self, states: Array, bottom: Array) -> Array:
        """The power that damping takes, and the variance of H per unit time, in the well of this
        `bottom`. Each mass in turn moves both ways, with half of the energy left to the hump."""
        system, layout = self._system, self._system.layout
        kicks = np.pad(both_ways(layout.masses), ((0, 0), (layout.masses, 0))) * self._scales
        states = states[:, None]
        unit = _energy(system, states + kicks) - _energy(system, states)
        kinetic = np.maximum(self._top - _energy(system, states), 1e-3 * self.depth) / 2
        moving = states + kicks * np.sqrt(kinetic / unit)[..., None]
        slopes = system.energy_gradient(moving)

        def squared(gains: Array) -> Array:
            return np.einsum("...ni,...i->...n", gains, slopes[..., layout.p]) ** 2

        taken = variance = np.zeros(moving.shape[:-1])
        shape = (*moving.shape[:-1], -1, layout.masses)
        for grade, share in enumerate(grade_law(system)):
            forces = system.flow(moving, 0.0, grade) - free_flow(system, moving)
            white = system.white_gains(moving, 0.0, grade)
            taken = taken - share * (slopes * forces).sum(axis=-1)
            if white.size:
                variance = variance + share * squared(white.reshape(shape)).sum(axis=-1)
        if system.manifest.noises:
            gains = system.colored_gains(moving).reshape(*moving.shape[:-1], layout.masses, -1)
            variance = variance + squared(gains.swapaxes(-1, -2)) @ self._intensities(bottom)
        return np.array([taken.sum(axis=1), variance.sum(axis=1)])

    def _intensities(self, bottom: Array) -> Array:
        """Those of the white noises that act like the coloured ones, at a well's frequencies."""
        scales = self._scales

        def flow(scaled: Array) -> Array:
            return free_flow(self._system, scaled * scales) / scales

        linearised = np.nan_to_num(jacobian(flow, bottom / scales, 1e-3))
        frequencies = np.abs(np.linalg.eigvals(linearised))
        return np.array([2 * np.pi * x(frequencies).mean() for x in densities(self._system)])
