"""`exp(A t)` applied to a vector, exactly in time."""

import numpy as np
from scipy.linalg import expm, lu_factor, lu_solve

from fpgen.runtime.arrays import Array

_DIRECT_SIZE = 80
_KRYLOV_SIZES = (20, 28, 38, 50, 66, 86, 110)


def evolve(matrix: Array, sampler: Array, times: Array, tol: float) -> tuple[Array, Array, Array]:
    """`sampler exp(matrix t) 1`, its rate of change, and an estimate of its error; a row per time.

    A large matrix is first projected onto a shift-and-invert Krylov space, which converges at a
    rate that does not depend on the grid if the times span no more than about two decades.
    """
    size = len(matrix)
    if size <= _DIRECT_SIZE:
        values, rates = _small(matrix, sampler, np.ones(size), times)
        return values, rates, np.zeros_like(values)
    shift = np.sqrt(times.min() * times.max()) / 10
    factors = lu_factor(np.eye(size) - shift * matrix, overwrite_a=True, check_finite=False)
    limits = [limit for limit in _KRYLOV_SIZES if limit < size]
    basis = np.zeros((limits[-1] + 1, size))
    hessenberg = np.zeros((limits[-1] + 1, limits[-1]))
    basis[0] = 1 / np.sqrt(size)
    values = rates = error = np.full((len(times), len(sampler)), np.inf)
    for step in range(1, limits[-1] + 1):
        vector = lu_solve(factors, basis[step - 1], check_finite=False)
        for _ in range(2):
            overlap = basis[:step] @ vector
            vector -= overlap @ basis[:step]
            hessenberg[:step, step - 1] += overlap
        hessenberg[step, step - 1] = length = np.linalg.norm(vector)
        exhausted = length < 1e-14 * abs(hessenberg[0, 0])
        if exhausted or step in limits:
            reduced = (np.eye(step) - np.linalg.inv(hessenberg[:step, :step])) / shift
            start, earlier = np.sqrt(size) * np.eye(step)[0], values
            values, rates = _small(reduced, sampler @ basis[:step].T, start, times)
            with np.errstate(invalid="ignore"):
                error = np.zeros_like(values) if exhausted else np.abs(values - earlier)
            if error.max() < tol:
                break
        basis[step] = vector / length
    return values, rates, error


def _small(matrix: Array, sampler: Array, start: Array, times: Array) -> tuple[Array, Array]:
    with np.errstate(over="ignore", invalid="ignore"):
        rates, modes = np.linalg.eig(matrix)
        weights = sampler @ modes * np.linalg.solve(modes, start)
        if np.abs(weights).sum(axis=1).max() < 1e5:
            decays = np.exp(np.outer(times, rates))
            return (decays @ weights.T).real, ((decays * rates) @ weights.T).real
        # Under a strong drift the modes are nearly parallel, and their sum would cancel.
        states = np.array([expm(matrix * time) @ start for time in times])
        return states @ sampler.T, states @ (sampler @ matrix).T
