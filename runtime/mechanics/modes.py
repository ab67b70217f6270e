"""The normal modes of the parts of a Hamiltonian that are quadratic and coupled.

They solve `K x = lambda M x`; with gyroscopic terms they are Williamson's normal form (1936).
"""

import numpy as np

from ..module.system import System
from ..support import Array, cached

# The squared frequencies, rising; the state from the modal variables (all x, then all y); and back.
Block = tuple[Array, Array, Array]


@cached
def mode_blocks(system: System) -> list[Block]:
    """For each coupled part, the variables in which `H = sum (y^2 + lambda x^2) / 2`."""
    hessian = system.energy_hessian(np.zeros(system.layout.size))
    blocks = system.original.mode_blocks
    return [mode_block(hessian[np.ix_(axes, axes)], gyroscopic) for axes, gyroscopic in blocks]


def mode_block(curvature: Array, gyroscopic: bool) -> Block:
    """The modes of one part, from the second derivatives of its energy."""
    try:
        return _gyroscopic(curvature) if gyroscopic else _standing(curvature)
    except np.linalg.LinAlgError:  # no modes: the averaged solvers refuse on these lambdas
        return -np.ones(len(curvature) // 2), np.eye(len(curvature)), np.eye(len(curvature))


def mode_constants(system: System) -> Array:
    """All the blocks as one flat array."""
    return np.concatenate([x.ravel() for block in mode_blocks(system) for x in block])


def mode_shape(system: System, group: int) -> Array:
    """The change of the whole state with a mode's x (first row) and y (second row)."""
    group_axes = [info.axes for info in system.original.groups]
    axes = group_axes[group]
    shapes = mode_blocks(system)[[own for own, _ in system.original.mode_blocks].index(axes)][1]
    number = group - group_axes.index(axes)
    rows = np.zeros((2, system.layout.size))
    rows[:, axes] = shapes[:, [number, number + len(axes) // 2]].T
    return rows


def _standing(curvature: Array) -> Block:
    size = len(curvature) // 2
    root = np.linalg.cholesky(curvature[size:, size:])
    squares, vectors = np.linalg.eigh(root.T @ curvature[:size, :size] @ root)
    squares[np.abs(squares) < 1e-14 * np.abs(squares).max()] = 0  # a rigid motion
    in_q, in_p, zero = root @ vectors, np.linalg.solve(root.T, vectors), np.zeros((size, size))
    return (
        squares,
        np.block([[in_q, zero], [zero, in_p]]),
        np.block([[in_p.T, zero], [zero, in_q.T]]),
    )


def _gyroscopic(curvature: Array) -> Block:
    """Williamson's form: where H is a sum of squares, the flow is a rotation in each plane."""
    size = len(curvature) // 2
    root = np.linalg.cholesky(curvature)
    flow = root.T @ np.kron([[0, 1], [-1, 0]], np.eye(size)) @ root
    frequencies, vectors = (x[..., size:] for x in np.linalg.eigh(1j * flow))
    planes = np.sqrt(2) * np.hstack([vectors.imag, vectors.real])
    scales = np.append(frequencies, np.ones(size))
    return frequencies**2, np.linalg.solve(root.T, planes) * scales, (root @ planes / scales).T
