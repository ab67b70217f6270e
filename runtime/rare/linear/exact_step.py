"""Exact steps of a linear system, with each noise expanded in Legendre polynomials over a step.

Time is counted in steps here, and the polynomials are orthonormal on [0, 1].
"""

from math import comb, factorial

import numpy as np
from scipy.linalg import block_diag, expm

from ...loads.shaping_filter import Filter
from ...support.arrays import Array

MOST_ORDERS = 5
_RANK = 1e-9


def _legendre(orders: int) -> Array:
    """Row m has the coefficients of polynomial m in the powers `s**k / k!`."""
    return np.array(
        [
            [(-1) ** (m + k) * comb(m, k) * comb(m + k, k) * factorial(k) for k in range(orders)]
            for m in range(orders)
        ]
    ) * np.sqrt(2 * np.arange(orders)[:, None] + 1)


def polynomials(places: Array, orders: int) -> Array:
    """Each polynomial (column) at these places in a step."""
    powers = np.column_stack([places**k / factorial(k) for k in range(orders)])
    return powers @ _legendre(orders).T


def structure_step(drift: Array, inputs: Array, dt: float) -> tuple[Array, Array]:
    """The transition, and the state's change per unit of each input (axis 1) and polynomial."""
    size, channels = inputs.shape
    units = np.abs(inputs).max(axis=0)
    chain = np.kron(np.eye(channels), np.eye(MOST_ORDERS, k=1))
    joint = block_diag(drift * dt, chain)
    joint[:size, size::MOST_ORDERS] = inputs / units
    both = expm(joint)
    by_power = both[:size, size:].reshape(size, channels, MOST_ORDERS)
    return both[:size, :size], by_power @ _legendre(MOST_ORDERS).T * (dt * units[:, None])


def noise_step(noise: Filter, dt: float, orders: int) -> tuple[Array, Array, Array, Array]:
    """A, B, C, D of the recursion from standard normals to a noise's coefficients in each step."""
    size = len(noise.A)
    if not size:
        return (
            noise.A,
            np.zeros((0, orders)),
            np.zeros((orders, 0)),
            np.eye(orders) * noise.D / dt**0.5,
        )
    # The filter, followed by repeated integrals of its output.
    unit = float(np.linalg.norm(noise.C) + abs(noise.D.item()) / dt**0.5) or 1.0
    drift = block_diag(noise.A * dt, np.eye(orders, k=-1))
    drift[size, :size] = noise.C / unit
    drive = np.vstack([noise.B * dt**0.5, noise.D / dt**0.5 / unit, np.zeros((orders - 1, 1))])
    transition, covariance = unit_time_moments(drift, drive)
    # The integrals weigh by powers of 1 - s, which turns the sign of the odd polynomials.
    change = block_diag(np.eye(size), _legendre(orders) * (-1.0) ** np.arange(orders)[:, None])
    transition, covariance = change @ transition[:, :size], change @ covariance @ change.T
    scales = np.sqrt(np.maximum(covariance.diagonal(), 1e-300))
    scales[:size], scales[size:] = scales[:size].max(), scales[size:].max()
    variances, axes = np.linalg.eigh(covariance / scales / scales[:, None])
    kept = variances > _RANK * variances[-1]
    spread = scales[:, None] * axes[:, kept] * np.sqrt(variances[kept])
    return transition[:size], spread[:size], unit * transition[size:], unit * spread[size:]


def unit_time_moments(drift: Array, drive: Array) -> tuple[Array, Array]:
    """Van Loan's transition and covariance over a short time, doubled up to 1, which is stable."""
    size = len(drift)
    halvings = int(np.ceil(np.log2(max(2 * np.abs(drift).sum(axis=0).max(), 1))))
    both = expm(np.block([[-drift, drive @ drive.T], [0 * drift, drift.T]]) / 2**halvings)
    transition = both[size:, size:].T
    covariance = transition @ both[:size, size:]
    for _ in range(halvings):
        covariance = covariance + transition @ covariance @ transition.T
        transition = transition @ transition
    return transition, covariance
