"""Products of numeric matrices with the state. The matrices never become expressions."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from hashlib import sha256

import numpy as np
import sympy as sp

from .expressions import exact
from .matrix_input import Matrix


@dataclass(frozen=True, eq=False, repr=False)
class Product:
    """`matrix @ vector`, with one symbol for each entry of the result."""

    name: str
    matrix: Matrix
    vector: tuple[sp.Symbol, ...]

    @cached_property
    def entries(self) -> sp.ImmutableMatrix:
        """The symbols that stand for the result."""
        return sp.ImmutableMatrix(
            [
                sp.Dummy(f"{self.name}_{i + 1}", real=True, dummy_index=i)
                for i in range(len(self.matrix))
            ]
        )

    def __repr__(self) -> str:
        return f"{self.name}:{sha256(self.matrix.tobytes()).hexdigest()}"


def expanded(matrix: Matrix, vector: Sequence[sp.Expr]) -> list[sp.Expr]:
    """`matrix @ vector` written out, for a matrix that is small or sparse."""
    return [
        sp.Add(*(exact(float(row[j])) * vector[j] for j in np.flatnonzero(row).tolist()))
        for row in matrix
    ]


def quadratic_form(matrix: Matrix, vector: Sequence[sp.Expr]) -> sp.Expr:
    """`vector^T matrix vector / 2` written out."""
    pairs = zip(*np.nonzero(matrix), strict=True)
    return sp.Add(*(exact(float(matrix[i, j])) * vector[i] * vector[j] / 2 for i, j in pairs))
