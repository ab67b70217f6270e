"""Assembles the Jacobians that SymPy has derived, from the manifest and the kernels."""

import numpy as np

from ..support import Array, cached
from .loader import Module
from .manifest import JacobianInfo


def assembled(module: Module, info: JacobianInfo, entries: Array) -> Array:
    """A matrix for each row of the `entries` that a kernel gave.

    The formulas of a large structure hold products of its matrices with the state. Those have
    columns of their own in `info`, which the chain rule removes.
    """
    leading = entries.shape[:-1]
    flat = np.zeros((*leading, info.shape[0] * info.shape[1]))
    flat[..., info.places[: len(info.numbers)]] = info.numbers
    flat[..., info.places[len(info.numbers) :]] = entries
    matrices = flat.reshape(*leading, *info.shape)
    for name, first in reversed(module.manifest.products):
        factor = _stored_matrix(module, name)
        matrices, by_product = np.split(matrices, [-len(factor)], axis=-1)
        matrices[..., first : first + len(factor)] += by_product @ factor
    return matrices


@cached
def _stored_matrix(module: Module, name: str) -> Array:
    """A table holds each row as its first column, the width of its band, and that band."""
    assert module.manifest.original is not None
    table, size = module.tables[name], len(module.manifest.original.state) // 2
    matrix, place = np.zeros((size, size)), 0
    for row in matrix:
        first, width = table[place : place + 2].astype(int)
        row[first : first + width] = table[place + 2 : place + 2 + width]
        place += 2 + width
    return matrix
