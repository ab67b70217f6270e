"""Matrices of simple structures, and their responses with every degree of freedom kept."""

import numpy as np
from scipy import linalg, sparse


def cantilever(count, lumped=False):
    """M and K of a beam of unit length, mass and bending stiffness."""
    h = 1 / count
    scale = np.outer([1, h, 1, h], [1, h, 1, h])
    k = np.array([[12, 6, -12, 6], [6, 4, -6, 2], [-12, -6, 12, -6], [6, 2, -6, 4]]) * scale / h**3
    m = np.array([[156, 22, 54, -13], [22, 4, 13, -3], [54, 13, 156, -22], [-13, -3, -22, 4]])
    m = np.diag([h / 2, 0, h / 2, 0]) if lumped else m * scale * h / 420
    places = 2 * np.arange(count)[:, None, None] + np.arange(4)
    rows, columns = (x.ravel() for x in np.broadcast_arrays(places, places.transpose(0, 2, 1)))
    return [sparse.csr_array((np.tile(x.ravel(), count), (rows, columns)))[2:, 2:] for x in (m, k)]


def chain(count):
    drifts = sparse.eye_array(count) - sparse.eye_array(count, k=-1)
    return sparse.eye_array(count), drifts.T @ drifts


def modal_damping(mass, stiffness, ratio):
    squares, shapes = linalg.eigh(stiffness, mass)
    return mass @ shapes * (2 * ratio * np.sqrt(squares)) @ shapes.T @ mass


def first_order(mass, damping, stiffness, load):
    """The drift and the drive of the displacements and the velocities."""
    zero, unit = np.zeros_like(mass), np.eye(len(mass))
    forces = np.linalg.solve(mass, np.column_stack([-stiffness, -damping, load]))
    drift = np.vstack([np.hstack([zero, unit]), forces[:, :-1]])
    return drift, np.append(zero[0], forces[:, -1])


def covariance(drift, drive, time=np.inf):
    """Under a unit white noise, from rest."""
    drift, (scales, _) = linalg.matrix_balance(drift, permute=False, separate=True)
    steady = linalg.solve_continuous_lyapunov(drift, -np.outer(drive / scales, drive / scales))
    if time < np.inf:
        decay = linalg.expm(drift * time)
        steady = steady - decay @ steady @ decay.T
    return steady * np.outer(scales, scales)
