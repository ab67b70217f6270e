"""Averages over the invariant torus on which the first integrals have given values (Zhu 8).

Each is a time average along one orbit, under the window `exp(-1 / (s (1 - s)))`, which converges
faster than any power of its length (Das, Saiki, Sander and Yorke 2017). The orbit is that of a
mixture of the integrals' own flows, so it covers the torus even where H alone is in resonance.
"""

from typing import NamedTuple

import numpy as np
import scipy

from ..mechanics.barriers import typical_energy
from ..mechanics.energy_surface import state_scales
from ..module.system import System
from ..support import Array, SolveError

_MIXTURES = 4  # some will be near a resonance themselves, and converge slowly
_TURNS = 40
_SAMPLES = 1200
_TRIES = 12
_NEWTON_STEPS = 60


class TorusMeans(NamedTuple):
    """By state and grade: the drift, then the diffusion, of the integrals and H."""

    values: Array
    others: Array  # from the orbit that converged second best: their difference is the error
    margins: Array  # the least of each on the torus


def torus_means(system: System, states: Array, scales: Array) -> TorusMeans:
    """`scales` has the size of each variable for each of the states (rows)."""
    view, rest, half = system.averaged(), system.rest, system.layout.masses
    starts, scales = (
        np.tile((states - rest) / scales, (_MIXTURES, 1)),
        np.tile(scales, (_MIXTURES, 1)),
    )

    def flows(y: Array) -> Array:
        slopes = view.integral_slopes(rest + y * scales)
        return np.concatenate([slopes[..., half:], -slopes[..., :half]], axis=-1) / scales[:, None]

    speeds = np.linalg.norm(flows(starts), axis=-1) / np.linalg.norm(starts, axis=1, keepdims=True)
    count = len(view.variables)
    weights = np.ones((_MIXTURES, count + 1))
    weights[:, :count] = np.sin(np.outer([2.9, 5.3, 7.7, 0.5], np.arange(1, count + 1))) * 0.8
    weights = weights.repeat(len(states), axis=0) / np.where(speeds > 0, speeds, np.inf)

    def mixed(_: float, y: Array) -> Array:
        return np.einsum("nk,nkj->nj", weights, flows(y.reshape(starts.shape))).ravel()

    shares, length = (np.arange(_SAMPLES) + 0.5) / _SAMPLES, 2 * np.pi * _TURNS
    orbit = scipy.integrate.solve_ivp(
        mixed, (0, length), starts.ravel(), "DOP853", shares * length, rtol=1e-8, atol=1e-9
    )
    if not orbit.success:
        raise SolveError("The first integrals do not confine the motion to a torus. Use simulate.")
    visited = rest + orbit.y.T.reshape(_SAMPLES, *starts.shape) * scales
    rates = np.stack([view.integral_rates(visited, u) for u in range(system.grades)], axis=2)
    rates = rates.reshape(_SAMPLES, _MIXTURES, len(states), system.grades, -1)
    means, early = _windowed(rates), _windowed(rates[: _SAMPLES // 2])
    sizes = np.abs(rates).max(axis=(0, 1)) + 1e-300
    ranks = (np.abs(means - early) / sizes).max(axis=(-1, -2)).argsort(axis=0)
    best, second = means[ranks[:2], np.arange(len(states))]
    margins = system.margins(visited).reshape(_SAMPLES * _MIXTURES, len(states), -1).min(axis=0)
    return TorusMeans(best, second, margins)


def _windowed(samples: Array) -> Array:
    shares = (np.arange(len(samples)) + 0.5) / len(samples)
    window = np.exp(-1 / (shares * (1 - shares)))
    return np.tensordot(window / window.sum(), samples, 1)


def states_with(
    system: System, values: Array, columns: list[int], scales: Array | None = None
) -> Array:
    """A state for each row of `values`, which are those of the integrals (then H) in `columns`.

    It is found by Gauss and Newton's method, from several starts.
    """
    view, rest = system.averaged(), system.rest
    if scales is None:
        scales = np.tile(state_scales(system, typical_energy(system)), (len(values), 1))
    y = np.random.default_rng(0).standard_normal((_TRIES, 1, len(rest))) / len(rest) ** 0.5
    y = y.repeat(len(values), axis=1)
    sizes = np.ptp(view.of_state(rest + np.vstack([y, 0 * y]) * scales)[..., columns], axis=0)
    for _ in range(_NEWTON_STEPS):
        misses = (view.of_state(rest + y * scales)[..., columns] - values) / sizes
        slopes = (
            view.integral_slopes(rest + y * scales)[..., columns, :]
            * scales[:, None]
            / sizes[..., None]
        )
        steps = (np.linalg.pinv(np.nan_to_num(slopes)) @ misses[..., None])[..., 0]
        y = y - steps / np.maximum(np.linalg.norm(steps, axis=-1, keepdims=True) / 0.5, 1)
        if np.abs(misses).max() < 1e-13:
            break
    misses = np.nan_to_num(np.abs(misses).max(axis=-1), nan=np.inf)
    if (missed := misses.min(axis=0) > 1e-7).any():
        names = np.array([*view.variables, "H"])[columns]
        wanted = ", ".join(f"{x} = {y:g}" for x, y in zip(names, values[missed][0], strict=True))
        raise SolveError(f"No state has {wanted}: that is outside the range of the integrals.")
    best = (misses > np.maximum(misses.min(axis=0), 1e-12)).argmin(axis=0)
    return rest + y[best, np.arange(len(values))] * scales
