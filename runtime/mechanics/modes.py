"""The normal modes of the parts of a Hamiltonian that are quadratic and coupled.

They solve `K x = lambda M x`; with gyroscopic terms they are Williamson's normal form (1936).
"""

from collections.abc import Callable

import numpy as np

from ..module.system import System
from ..support import Array, cached

# The squared frequencies, rising; the state from the modal variables (all x, then all y); and back.
Block = tuple[Array, Array, Array]
_DISTANCES = 10.0 ** np.arange(-15, 12, 0.5)  # from rest, which cover any choice of units
_SEPARATION = 1e-6  # the coupling that is left when a rotation is typed to a few digits


@cached
def mode_blocks(system: System) -> list[Block]:
    """For each coupled part, the variables in which `H = sum (y^2 + lambda x^2) / 2`."""
    rest = np.nan_to_num(system.rest)
    hessian, original = system.energy_hessian(rest), system.original
    return [
        separating_block(system.energy_hessian, rest, axes)
        if number in original.separating
        else mode_block(hessian[np.ix_(axes, axes)], gyroscopic)
        for number, (axes, gyroscopic) in enumerate(original.mode_blocks)
    ]


def separating_block(hessian: Callable[[Array], Array], rest: Array, axes: list[int]) -> Block:
    """The directions in which the stiffness is diagonal everywhere, by their frequency at rest.

    In place of the squared frequencies it holds 1 if there are such directions, and else -1.
    """
    size, random = len(axes) // 2, np.random.default_rng(0)
    q, p = axes[:size], axes[size:]
    curvature = hessian(rest)[np.ix_(axes, axes)]
    at_rest, changes = curvature[:size, :size].copy(), []
    for distance in _DISTANCES:
        state = rest.copy()
        state[q] += distance * random.standard_normal(size) * hessian(rest)[p, p] ** 0.5
        change = hessian(state)[np.ix_(q, q)] - at_rest
        if _SEPARATION**0.5 * np.abs(at_rest).max() < np.abs(change).max() < np.inf:
            changes.append(change / np.abs(change).max())
    changes.append(at_rest / (np.abs(at_rest).max() or 1))
    curvature[:size, :size] = np.tensordot(random.uniform(0.5, 1.5, len(changes)), changes, 1)
    _, shapes, projections = mode_block(curvature, False)
    modal = shapes[:size, :size].T @ np.array(changes) @ shapes[:size, :size]
    diagonals = np.einsum("kii->ki", modal)
    coupling = np.abs(modal - diagonals[..., None] * np.eye(size)).max(axis=(1, 2))
    separates = (coupling <= _SEPARATION * np.abs(diagonals).max(axis=1)).all()
    order = np.argsort(
        np.round(diagonals[-1] / (np.abs(diagonals[-1]).max() or 1), 9), kind="stable"
    )
    order = np.append(order, order + size)
    return np.full(size, 1.0 if separates else -1.0), shapes[:, order], projections[order]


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
    return _of_mode(system, group, lambda block: block[1].T)


def mode_projection(system: System, group: int) -> Array:
    """The change of a mode's x (first row) and y (second row) with the whole state."""
    return _of_mode(system, group, lambda block: block[2])


def _of_mode(system: System, group: int, matrix: Callable[[Block], Array]) -> Array:
    group_axes = [info.axes for info in system.original.groups]
    axes = group_axes[group]
    block = mode_blocks(system)[[own for own, _ in system.original.mode_blocks].index(axes)]
    number = group - group_axes.index(axes)
    rows = np.zeros((2, system.layout.size))
    rows[:, axes] = matrix(block)[[number, number + len(axes) // 2]]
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
