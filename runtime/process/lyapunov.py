"""The largest Lyapunov exponent of several energies near rest (Khasminskii 1967).

There the logarithm of their sum has a drift Q that depends on their shares alone, and the shares
have a generator L of their own. For any function u of them, the exponent lies between the least
and the largest value of `Q + L u`. Least squares finds the polynomial that makes those close.
"""

from itertools import product

import numpy as np
import scipy
from numpy.polynomial import chebyshev

from ..support import Array
from .protocol import Process

_DEGREES = {1: 0, 2: 100, 3: 20, 4: 9, 5: 5}  # by the number of energies; 2 beyond


def largest_exponent(process: Process, height: float) -> tuple[float, float] | None:
    """That of the total energy, and its error. None unless rest is a fixed point of linear motion.

    `height` is an energy so small that nonlinear terms no longer count.
    """
    size = len(process.variables)
    near, nearer = (_scaled(process, np.eye(size), x)[0] for x in (height, height / 100))
    if not np.allclose(near, nearer, rtol=1e-3, atol=1e-3 * np.abs(near).max()):
        return None
    # Energies that feed each other grow together, and the fastest such set leads.
    feeds = np.abs(nearer).max(axis=0) > 1e-5 * np.abs(nearer).max()
    count, labels = scipy.sparse.csgraph.connected_components(feeds, connection="strong")
    return max(_exponent(process, np.flatnonzero(labels == k), height / 100) for k in range(count))


def _scaled(process: Process, shares: Array, height: float) -> tuple[Array, Array]:
    """By grade: the drift and the diffusion where the total energy is the unit."""
    points = process.domain[:, 0] + height * shares
    each = [process.coefficients(points, 0.0, grade) for grade in range(len(process.rates))]
    return np.array([a for a, _ in each]) / height, np.array([b for _, b in each]) / height**2


def _exponent(process: Process, members: Array, height: float) -> tuple[float, float]:
    size, grades = len(members), len(process.rates)
    degree = _DEGREES.get(size, 2)
    orders = np.array(
        [x for x in product(range(degree + 1), repeat=size - 1) if sum(x) <= degree], int
    )
    random = np.random.default_rng(0)
    shares = np.vstack([np.eye(size), random.dirichlet([0.5] * size, 12 * len(orders))])
    drift, diffusion = _scaled(process, shares @ np.eye(len(process.variables))[members], height)
    drift, diffusion = drift[..., members], diffusion[..., members, :][..., members]
    total = diffusion.sum(axis=(-1, -2))
    growth = drift.sum(axis=-1) - total / 2
    # Ito's rule for the shares.
    projection = np.eye(size) - shares[:, :, None]
    drift = np.einsum("nij,unj->uni", projection, drift - diffusion.sum(axis=-1))
    diffusion = np.einsum("nij,unjk,nlk->unil", projection, diffusion, projection)

    def basis(*axes: int) -> Array:
        """The polynomials at the shares, differentiated along these axes."""
        values = np.ones((len(shares), len(orders)))
        for axis in range(size - 1):
            slopes = chebyshev.chebder(np.eye(degree + 1), axes.count(axis), 2)
            values *= chebyshev.chebval(2 * shares[:, axis] - 1, slopes).T[:, orders[:, axis]]
        return values

    generator = np.zeros((grades, len(shares), len(orders)))
    for i in range(size - 1):
        generator += drift[..., i, None] * basis(i)
        generator += sum(diffusion[..., i, j, None] * basis(i, j) for j in range(size - 1)) / 2
    matrix = np.kron(process.rates, basis())
    matrix += np.einsum("uv,unk->unvk", np.eye(grades), generator).reshape(matrix.shape)
    matrix = np.column_stack([matrix, -np.ones(len(matrix))])
    norms = np.maximum(np.linalg.norm(matrix, axis=0), 1e-300)
    weights = np.linalg.lstsq(matrix / norms, -growth.ravel(), rcond=None)[0] / norms
    return float(weights[-1]), float(np.abs(growth.ravel() + matrix @ weights).max())
