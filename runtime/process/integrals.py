"""The averaged diffusion of two first integrals, in variables whose range is a quadrant.

On the surface of the energy E above rest, one integral J runs from `low(E)` to `high(E)`. With the
share `s = (J - low) / (high - low)`, the variables are `s E` and `(1 - s) E`. For a central force
they are near the energies of the two circular modes. The coefficients follow by Ito's rule, and are
kept as Chebyshev series in `log E` and s.
"""

from copy import copy

import numpy as np
import scipy
from numpy.polynomial import chebyshev

from ..averaging.tori import states_with, torus_means
from ..loads.switching import grade_weights
from ..mechanics.barriers import StateBarrier, barrier_energy
from ..mechanics.energy_surface import state_scales
from ..module.system import System
from ..numerics.chebyshev import Chebyshev, terms
from ..numerics.roots import first_exit
from ..support import Array, SolveError, cached
from .protocol import Energies, Process

_ENERGIES, _SHARES = Chebyshev(22), Chebyshev(9)
_DEPTH = np.log(1e4)  # of the table below its top; further down the coefficients are held
_WIDEST = 6.0  # times the least energy that fails, for a barrier that some states never reach
_RAYS = 256
NO_RANGE = (
    "The solvers cannot find the range of these integrals: they do so for two that fix the energy, "
    "on closed energy surfaces. Give the range yourself, as the domain= of an fp.Diffusion with "
    "the coefficients from drift and diffusion, or use simulate."
)


class _Quadrant(Energies):
    """Barriers on the state are tabulated with the coefficients."""

    def state_barriers(self, time: float) -> list[StateBarrier]:
        return []

    def separatrix(self, group: int) -> float:
        return np.inf


class IntegralProcess(Process):
    """It reaches up to the barrier."""

    variables, domain = ("s E", "(1 - s) E"), np.array([[0, np.inf]] * 2)

    def __init__(self, system: System) -> None:
        self._system, self._view = system, system.averaged()
        self.rates, self.energies = system.rates, _Quadrant(system)
        self._at_rest = self._view.of_state(system.rest)
        self._top = self._highest_energy()
        energies = self._top * np.exp(_DEPTH * (_ENERGIES.nodes - 1) / 2)
        scales = np.array([state_scales(system, energy) for energy in energies])
        self._free = self._free_integral(scales[-1])
        low, high = np.transpose([self._range(*x) for x in zip(energies, scales, strict=True)])
        # s E = gain J - offset E
        self._log_gain = _ENERGIES.series(np.log(energies / (high - low)))
        self._offset = _ENERGIES.series(low / (high - low))

        shares = np.tile((_SHARES.nodes + 1) / 2, len(energies))
        energy, low, high, scales = (
            x.repeat(len(_SHARES.nodes), axis=0) for x in (energies, low, high, scales)
        )
        free, columns = low + shares * (high - low), [self._free, 2]
        states = states_with(
            system, np.column_stack([free, energy]) + self._at_rest[columns], columns, scales
        )
        means = torus_means(system, states, scales)
        self._table, self._other_table = (
            _series(self._transformed(x, energy, free, shares))
            for x in (means.values, means.others)
        )
        self._integrals = _series((self._view.of_state(states) - self._at_rest) / energy[:, None])
        on_state = len(self._view.slow.rough) < len(system.original.rough)
        used = (system.margins(system.rest) - means.margins) / np.sqrt(energy[:, None])
        self._used = _series(used) if on_state else None
        self.barrier_count = len(system.original.rough if on_state else self._view.slow.rough)
        self.flat = range(self.barrier_count if on_state else 0)

    def _highest_energy(self) -> float:
        system, least = self._system, barrier_energy(self._system)
        if len(self._view.variables) != 2 or not np.isfinite(least):
            raise SolveError(NO_RANGE)
        rays = np.random.default_rng(0).standard_normal((_RAYS, len(system.rest)))
        rays *= state_scales(system, least)
        radii = first_exit(lambda x: system.margins(x).min(axis=-1), system.rest, rays)
        with np.errstate(all="ignore"):
            reached = (
                self._view.of_state(system.rest + radii[:, None] * rays)[:, -1] - self._at_rest[-1]
            )
        return float(min(1.02 * np.nan_to_num(reached, nan=np.inf).max(), _WIDEST * least))

    def _free_integral(self, scales: Array) -> int:
        """The one that is least a function of the energy."""
        states = self._system.rest + scales * np.random.default_rng(0).uniform(
            -0.5, 0.5, (8, len(scales))
        )
        slopes = self._view.integral_slopes(states) * scales
        slopes /= np.linalg.norm(slopes, axis=-1, keepdims=True)
        sizes = np.linalg.svd(slopes, compute_uv=False).max(axis=0)
        if not sizes[1] > 1e-6 > sizes[2]:
            raise SolveError(NO_RANGE)
        return int(((slopes[:, :2] * slopes[:, 2:]).sum(axis=-1) ** 2).mean(axis=0).argmin())

    def _range(self, energy: float, scales: Array) -> tuple[float, float]:
        """The least and the largest value of the free integral on one surface, above its rest."""
        view, rest, columns = self._view, self._system.rest, [self._free, 2]
        rays = np.random.default_rng(0).standard_normal((64, len(rest)))
        radii = first_exit(
            lambda y: energy + self._at_rest[2] - view.of_state(rest + y * scales)[..., 2],
            0 * rest,
            rays,
        )
        if not np.isfinite(radii).all():
            raise SolveError(NO_RANGE)
        starts = radii[:, None] * rays
        values = view.of_state(rest + starts * scales)[:, self._free]
        units = np.array([np.ptp(values), energy])

        def extreme(way: int) -> float:
            def both(y: Array) -> Array:
                return (view.of_state(rest + y * scales) - self._at_rest)[columns] / units

            def slopes(y: Array) -> Array:
                return view.integral_slopes(rest + y * scales)[columns] * scales / units[:, None]

            found = scipy.optimize.minimize(
                lambda y: way * both(y)[0],
                starts[(way * values).argmin()],
                jac=lambda y: way * slopes(y)[0],
                method="SLSQP",
                constraints={
                    "type": "eq",
                    "fun": lambda y: both(y)[1] - 1,
                    "jac": lambda y: slopes(y)[1],
                },
                options={"ftol": 1e-15, "maxiter": 300},
            )
            if not abs(both(found.x)[1] - 1) < 1e-8:
                raise SolveError(NO_RANGE)
            return float(both(found.x)[0] * units[0])

        return extreme(1), extreme(-1)

    def _place(self, energy: Array) -> Array:
        with np.errstate(divide="ignore"):
            return np.clip(1 + 2 * np.log(energy / self._top) / _DEPTH, -1, 1)

    def _transformed(self, means: Array, energy: Array, free: Array, shares: Array) -> Array:
        """The two drifts, and the diffusions over the factors that vanish at the edges."""
        place, columns = self._place(energy), [self._free, 2]

        def with_slopes(series: Array) -> list[Array]:
            """A function of log E and its first two derivatives."""
            return [
                chebyshev.chebval(place, chebyshev.chebder(series, k, 2 / _DEPTH)) for k in range(3)
            ]

        (log_gain, g1, g2), (offset, c1, c2) = (
            with_slopes(self._log_gain),
            with_slopes(self._offset),
        )
        gain, zero = np.exp(log_gain), 0 * energy
        slope = np.array([gain, gain * g1 * free / energy - offset - c1]).T
        bend = gain * (g1**2 + g2 - g1) * free / energy**2 - (c1 + c2) / energy
        curvature = np.array([[zero, gain * g1 / energy], [gain * g1 / energy, bend]]).T
        slopes = np.stack([slope, [0, 1] - slope], axis=1)
        drift = means[..., :3][..., columns]
        diffusion = means[..., 3:].reshape(*drift.shape[:-1], 3, 3)[..., columns, :][..., columns]
        ito = np.einsum("nij,nuij->nu", curvature, diffusion)[..., None] * [0.5, -0.5]
        drift = np.einsum("nri,nui->nur", slopes, drift) + ito
        diffusion = np.einsum("nri,nuij,nsj->nurs", slopes, diffusion, slopes)
        factors = energy[:, None] * np.column_stack([shares, shares * (1 - shares), 1 - shares])
        return np.concatenate(
            [drift, diffusion[..., [0, 0, 1], [0, 1, 1]] / factors[:, None]], axis=-1
        )

    def _read(self, table: Array, points: Array) -> Array:
        energy = points.sum(axis=-1)
        share = points[..., 0] / np.maximum(energy, 1e-300)
        by_energy = terms(self._place(energy).ravel(), len(table))
        by_share = terms(2 * share.ravel() - 1, table.shape[1])
        found = np.einsum("nj,nj...->n...", by_share, np.tensordot(by_energy, table, 1))
        return found.reshape(*energy.shape, *table.shape[2:])

    def coefficients(
        self, points: Array, time: float | Array = 0.0, grade: int | None = None
    ) -> tuple[Array, Array]:
        found = grade_weights(self._system, grade) @ self._read(self._table, points)
        first, second = points[..., 0], points[..., 1]
        mixed = found[..., 3] * first * second / np.maximum(first + second, 1e-300)
        diffusion = np.stack([found[..., 2] * first, mixed, mixed, found[..., 4] * second], axis=-1)
        return found[..., :2], diffusion.reshape(*points.shape, 2)

    def margins(self, points: Array, time: float | Array = 0.0) -> Array:
        energy = points.sum(axis=-1, keepdims=True)
        if self._used is not None:
            return self._system.margins(self._system.rest) - np.sqrt(energy) * self._read(
                self._used, points
            )
        return self._view.integral_margins(
            self._at_rest + energy * self._read(self._integrals, points)
        )

    def perturbed(self, points: Array) -> Process:
        """From the other orbits, and without the last terms of the series."""
        other = copy(self)
        other._table = self._other_table[:-1, :-1]
        return other

    def point_of(self, state: Array) -> Array:
        """The two variables at a state."""
        values = self._view.of_state(state) - self._at_rest
        if not values[2] > 0:
            return np.zeros(2)
        gain, offset = (
            chebyshev.chebval(self._place(values[2]), x) for x in (self._log_gain, self._offset)
        )
        share = np.clip(np.exp(gain) * values[self._free] / values[2] - offset, 0, 1)
        return values[2] * np.array([share, 1 - share])


def _series(values: Array) -> Array:
    """From values at the nodes, by energy and then by share."""
    grid = values.reshape(len(_ENERGIES.nodes), len(_SHARES.nodes), *values.shape[1:])
    return _SHARES.series(_ENERGIES.series(grid), 1)


@cached
def integral_process(system: System) -> IntegralProcess:
    return IntegralProcess(system)


def integral_coefficients(system: System, values: Array) -> tuple[Array, Array]:
    """The averaged drift and diffusion of the integrals themselves, at rows of their values."""
    view, size = system.averaged(), values.shape[-1]
    states = states_with(system, values, list(range(size)))
    energies = view.of_state(states)[:, -1] - view.of_state(system.rest)[-1]
    scales = np.array([state_scales(system, max(x, 1e-100)) for x in energies])
    states = np.where(energies[:, None] > 0, states, system.rest + scales)
    means = grade_weights(system, None) @ torus_means(system, states, scales).values
    diffusion = means[:, size + 1 :].reshape(-1, size + 1, size + 1)
    return means[:, :size], diffusion[:, :size, :size]
