"""The exact step of a shaping filter, with its covariance in square-root form.

A step draws the filter's next state together with the Legendre coefficients of its noise over the
step. The first of those is the mean, so a filter much faster than the step acts as white noise.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy.linalg import block_diag

from ..numerics.linear import exact_step
from ..support import Array
from .shaping_filter import Filter

_KNOWN = 1e-6  # of the noise's size


@dataclass(frozen=True)
class FilterStep:
    """`(next state, coefficients) = transition @ state + factor @ normals`."""

    transition: Array
    factor: Array

    @classmethod
    def of(cls, noise: Filter, dt: float, orders: int, rank: float) -> "FilterStep":
        """With as few normals as it needs: a share of the variance under `rank` is dropped."""
        size = len(noise.A)
        if not size:
            return cls(np.zeros((orders, 0)), np.eye(orders) * abs(noise.D.item()) / dt**0.5)
        # The filter, followed by repeated integrals of its output.
        unit = float(np.linalg.norm(noise.C) + abs(noise.D.item()) / dt**0.5) or 1.0
        drift = block_diag(noise.A * dt, np.eye(orders, k=-1))
        drift[size, :size] = noise.C / unit
        drive = np.vstack([noise.B * dt**0.5, noise.D / dt**0.5 / unit, np.zeros((orders - 1, 1))])
        transition, root = exact_step(drift, drive)
        # The integrals weigh by powers of 1 - s, which turns the sign of the odd polynomials.
        signs = (-1.0) ** np.arange(orders)[:, None]
        change = block_diag(np.eye(size), unit * signs * legendre_slopes(orders))
        root = change @ root
        scales = np.linalg.norm(root, axis=1)
        # Given the state, the mean of a smooth noise is known to round-off, and needs no normal.
        scales[:size], scales[size:] = scales[:size].max(), max(scales[size:].max(), _KNOWN * unit)
        # A projection of the root only ever drops variance, whatever its rows' round-off.
        _, sizes, axes = np.linalg.svd(root / scales[:, None], full_matrices=False)
        factor = root @ axes[sizes**2 > rank * sizes[0] ** 2].T
        # Fixed signs, so that one seed gives nearly the same paths for nearby parameter values.
        return cls(change @ transition[:, :size], factor * np.where(factor[size] < 0, -1, 1))


@cache
def legendre_slopes(orders: int) -> Array:
    """Row m has the derivatives at 0 of the orthonormal Legendre polynomial m on [0, 1]."""
    basis = [np.polynomial.Legendre.basis(m, [0, 1]) * (2 * m + 1) ** 0.5 for m in range(orders)]
    return np.array([[x.deriv(k)(0) for k in range(orders)] for x in basis])
