"""Square roots of covariance matrices, with as few columns (normal draws) as they allow."""

import sympy as sp

from fpgen.symbolic.algebra import connected_sets, product
from fpgen.symbolic.symbols import GRADE, Graded

from .printer import Ratio, Root


def cholesky(matrix: sp.MatrixBase) -> sp.ImmutableMatrix:
    """A lower factor that also holds where the matrix is only semidefinite."""
    factor = sp.SparseMatrix(matrix.rows, matrix.rows, {})
    for block in connected_sets(matrix.rows, matrix.todok()):
        for place, j in enumerate(block):
            for i in block[place:]:
                rest = matrix[i, j] - sum(factor[i, k] * factor[j, k] for k in block[:place])
                if rest != 0:
                    factor[i, j] = _root(rest) if i == j else Ratio(rest, factor[j, j])
    return sp.ImmutableMatrix(factor)


def _root(value: sp.Expr) -> sp.Expr:
    if isinstance(value, Graded):
        return Graded(GRADE, *map(_root, value.args[1:]))
    return sp.sqrt(value) if value.is_number and value.is_nonnegative else Root(value)


def merged_columns(columns: sp.MatrixBase) -> list[sp.ImmutableMatrix]:
    """Columns with the same `sum(column column^T)`; noises that hit the same rows are merged."""
    entries = columns.todok()
    rows_of = {k: [i for i, other in entries if other == k] for k in range(columns.cols)}
    merged = []
    for rows in connected_sets(columns.rows, rows_of.values()):
        own = [k for k, hit in rows_of.items() if set(hit) & set(rows)]
        block = columns.extract(range(columns.rows), own)
        if len(own) > len(rows):
            block = cholesky(product(block, block.T)).extract(range(columns.rows), rows)
        merged += [block[:, k] for k in range(block.cols)]
    return merged
