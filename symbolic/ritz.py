"""Ritz vectors: a structure's static deflections under chosen loads, made orthonormal in K."""

from typing import NamedTuple

import numpy as np
from scipy import linalg

from fpgen.runtime.support import Array

from .matrix_input import Matrix
from .reduction import FreeStructure

_NOTHING_NEW = 1e-5  # of a deflection, in the norm of K: its square is close to round-off


class RitzBasis(NamedTuple):
    """`loads = K vectors` is kept with them, since a product with K loses many digits."""

    structure: FreeStructure
    vectors: Matrix
    loads: Matrix

    @classmethod
    def of_modes(cls, structure: FreeStructure, squares: Array, shapes: Matrix) -> "RitzBasis":
        frequencies = np.sqrt(squares)
        return cls(structure, shapes / frequencies, structure.mass @ shapes * frequencies)

    @property
    def size(self) -> int:
        return int(self.vectors.shape[1])

    def unit(self, loads: Matrix) -> Matrix:
        """Those that move the structure, each scaled to a deflection of norm 1."""
        squares = (loads * self.structure.deflection(loads)).sum(axis=0)
        return loads[:, squares > 0] / np.sqrt(squares[squares > 0])

    def extended(
        self, loads: Matrix, least: float = _NOTHING_NEW, most: int | None = None
    ) -> "RitzBasis":
        """With what it lacks of the deflections under these loads: the `most` largest principal
        components whose norm is over `least`."""
        for floor in (least, 0.5):  # the second pass mends the orthogonality of small remainders
            loads = loads - self.loads @ (self.vectors.T @ loads)
            vectors = self.structure.deflection(loads)
            vectors -= self.vectors @ (self.loads.T @ vectors)
            squares, mixtures = np.linalg.eigh((loads.T @ vectors + vectors.T @ loads) / 2)
            lowest = max(floor**2, 1e-13 * squares.max(initial=0))
            chosen = np.flatnonzero(squares > lowest)[::-1][:most]
            mixtures = mixtures[:, chosen] / np.sqrt(squares[chosen])
            loads, vectors = loads @ mixtures, vectors @ mixtures
        return self._replace(
            vectors=np.hstack([self.vectors, vectors]), loads=np.hstack([self.loads, loads])
        )

    def modes(self, first: int, end: int, highest: float) -> tuple[Array, Matrix, Matrix]:
        """Within these vectors: squared frequencies, shapes of unit modal mass, and their loads.

        A mode above the `highest` frequency is given the mass that lowers it to that. Its
        flexibility stays exact, even if it had no mass at all.
        """
        vectors = self.vectors[:, first:end]
        flexibilities, mixtures = linalg.eigh(vectors.T @ (self.structure.mass @ vectors))
        squares = 1 / np.maximum(flexibilities[::-1], highest**-2)
        mixtures = mixtures[:, ::-1] * np.sqrt(squares)
        shapes = vectors @ mixtures
        signs = np.sign(shapes[np.abs(shapes).argmax(axis=0), np.arange(end - first)])
        return squares, shapes * signs, self.loads[:, first:end] @ mixtures * signs
