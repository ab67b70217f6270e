"""Sparse matrices as stencils and as lists of entries, which are cheaper to make than SciPy's."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import scipy

from ..support import Array

_DENSE_SAMPLER = 200_000
Stencil = tuple[Array, Array]  # columns and weights, a row for each node


class Entries(NamedTuple):
    """A sparse matrix. Entries at one place add up."""

    rows: Array
    columns: Array
    values: Array


def tensor_stencil(stencils: Sequence[Stencil], counts: Sequence[int]) -> Stencil:
    """Row by row, the tensor product of one stencil per axis."""
    columns, weights = stencils[0]
    for (more, factors), count in zip(stencils[1:], counts[1:], strict=True):
        columns = (columns[:, :, None] * count + more[:, None]).reshape(len(more), -1)
        weights = (weights[:, :, None] * factors[:, None]).reshape(len(more), -1)
    return columns, weights


def as_matrix(stencil: Stencil, width: int) -> Any:
    """A stencil as a matrix: dense if that is small."""
    columns, weights = stencil
    rows = np.arange(len(columns)).repeat(columns.shape[1])
    if len(columns) * width <= _DENSE_SAMPLER:
        flat = np.bincount(rows * width + columns.ravel(), weights.ravel(), len(columns) * width)
        return flat.reshape(-1, width)
    return scipy.sparse.csr_array((weights.ravel(), (rows, columns.ravel())), (len(columns), width))


def stencil_entries(nodes: Array, stencil: Stencil, factors: Array) -> Entries:
    """The rows `nodes`, each a row of the stencil times its factor."""
    columns, weights = stencil
    values = weights * factors[:, None]
    return Entries(nodes.repeat(columns.shape[1]), columns.ravel(), values.ravel())


def joined(parts: Sequence[Entries]) -> Entries:
    return Entries(*map(np.concatenate, zip(*parts, strict=True)))
