"""Exact time steps of the filters.

A step draws a filter's next state together with the integral of its noise over the step, which
is what moves the momenta. So a filter much faster than the step acts as the white noise it nears.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import expm

from ..loads.filters import filters
from ..loads.shaping_filter import Filter
from ..module.manifest import Provider
from ..module.system import System
from ..support.arrays import Array
from .control import control_weights

_NEGLIGIBLE_VARIANCE = 1e-12
_STEPS_PER_PEAK_PERIOD = 32
_MOST_REFINEMENT = 16


@dataclass(frozen=True)
class FilterStep:
    """`(z_next, integral) = transition @ z + spread @ normals`."""

    transition: Array
    spread: Array

    @classmethod
    def of(cls, part: Filter, dt: float) -> "FilterStep":
        """The step of one noise's filter, with as few normals as its covariance needs."""
        transition, covariance = _moments(part, dt)
        scales = np.sqrt(np.maximum(covariance.diagonal(), 1e-300))
        scales[:-1] = scales[:-1].max(initial=0)
        variances, axes = np.linalg.eigh(covariance / scales / scales[:, None])
        kept = np.flatnonzero(variances > _NEGLIGIBLE_VARIANCE * variances[-1])[::-1]
        spread = scales[:, None] * axes[:, kept] * np.sqrt(variances[kept])
        # Fixed signs, so that one seed gives nearly the same paths for nearby parameter values.
        return cls(transition, spread * np.where(spread[-1] < 0, -1, 1))

    def table(self) -> Array:
        """The counts of states and of normals, then the columns of the two matrices."""
        columns = np.hstack([self.transition, self.spread]).T
        return np.concatenate([[self.transition.shape[1], self.spread.shape[1]], columns.ravel()])


def _moments(part: Filter, dt: float) -> tuple[Array, Array]:
    """Van Loan's exponential over a short time, then doubled up to `dt`, which is stable."""
    size = len(part.A)
    halvings = int(np.ceil(np.log2(max(2 * np.abs(part.A).sum(axis=0).max(initial=0) * dt, 1))))
    short = dt / 2**halvings
    unit = np.linalg.norm(part.C) * short + abs(part.D.item()) * np.sqrt(short) or 1.0
    drift = np.pad(np.vstack([part.A, part.C / unit]), ((0, 0), (0, 1))) * short
    drive = np.vstack([part.B, part.D / unit])
    both = expm(np.block([[-drift, drive @ drive.T * short], [np.zeros_like(drift), drift.T]]))
    transition = both[size + 1 :, size + 1 :].T
    covariance = transition @ both[: size + 1, size + 1 :]
    for _ in range(halvings):
        covariance = covariance + transition @ covariance @ transition.T
        transition = transition @ transition
    units = np.append(np.ones(size), unit)[:, None]
    return transition[:, :size] * units, covariance * units * units.T


def _integral_variance(part: Filter, dt: float) -> float:
    transition, covariance = _moments(part, dt)
    return float(transition[-1] @ transition[-1] + covariance[-1, -1])


def stepped(
    system: System, dt: float, splitting: bool = True, guided_until: float = 0.0
) -> tuple[System, list[Array]]:
    """The system with the constants that its coloured noises have at this step, and their tables.

    For paths that are guided until some time, each table ends with the weights of the control.
    """
    if not system.manifest.noises:
        return system, []
    white, tables = system.intensity().diagonal(), []
    bridge, increment = np.zeros((2, len(white)))
    for index, (info, part) in enumerate(zip(system.manifest.noises, filters(system), strict=True)):
        own_step = dt / 2 if splitting and info.follows_momenta else dt
        step, weights = FilterStep.of(part, own_step), np.empty(0)
        if guided_until:
            weights = control_weights(system, index, part, step.spread, dt, guided_until)
        tables.append(np.append(step.table(), weights))
        half, whole = _integral_variance(part, dt / 2), _integral_variance(part, dt)
        # The Brownian bridge that strays as far from its chord, at the midpoint, as the integral.
        bridge[info.column] = max(4 * half - whole, 0) / dt - white[info.column]
        increment[info.column] = whole / dt - white[info.column]
    constants = {Provider.BRIDGE_INTENSITY: bridge, Provider.INCREMENT_INTENSITY: increment}
    return system.with_constants(constants), tables


def filter_step_limit(system: System, limit: float) -> float:
    """Shortens a step until it follows each spectrum's peak, but by no more than a set factor.

    A peak far above the model's own frequencies hardly moves it.
    """
    shortest = limit
    for part in filters(system):
        poles = np.linalg.eigvals(part.A)
        omega = np.append(0, poles.imag[poles.imag > 0])
        shifted = 1j * omega[:, None, None] * np.eye(len(poles)) - part.A
        gains = np.abs(part.C @ np.linalg.solve(shifted, part.B[None]) + part.D).ravel()
        # The velocity that a peak gives a free mass counts, in comparison with the other peaks.
        effect = gains / np.maximum(omega, 2 * np.pi / (64 * limit))
        fastest = omega[effect >= 0.3 * effect.max()].max()
        if fastest > 0:
            shortest = min(shortest, 2 * np.pi / fastest / _STEPS_PER_PEAK_PERIOD)
    return max(shortest, limit / _MOST_REFINEMENT)
