"""Reads structural matrices from arrays or Matrix Market files, and checks them."""

import inspect
import os
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fpgen.runtime.support import ModelError
from fpgen.runtime.support.checks import check_count

Matrix = NDArray[np.float64]
MOST_DEGREES = 500
_MOST_BYTES = 10**8


def read_matrix(given: Any, what: str, columns: tuple[int, ...] = ()) -> Matrix:
    """A dense matrix of finite reals. Without `columns` it is square, and a flat list is its
    diagonal; with them it has one of these widths, and a flat list is its only row."""
    if isinstance(given, str | os.PathLike):
        given = _from_file(Path(given), what)
    shape = getattr(given, "shape", ())
    if max(shape, default=0) > 4 * MOST_DEGREES:
        raise _too_large(what, shape)
    check_count(given, what, ModelError)
    try:
        raw = np.asarray(given.toarray() if hasattr(given, "toarray") else given)
        if raw.dtype.kind not in "iufO" or raw.ndim > 2 or not raw.size:
            raise TypeError
        matrix = raw.astype(float)
    except (TypeError, ValueError, OverflowError):
        raise ModelError(
            f"{what} must be a matrix of real numbers, or the name of a Matrix Market file. "
            "For a symbolic matrix, write the Hamiltonian in fp.Model."
        ) from None
    if not columns and matrix.ndim and len(matrix) > MOST_DEGREES:
        raise _too_large(what, matrix.shape)
    if matrix.ndim < 2:
        matrix = np.atleast_2d(matrix) if columns else np.diag(np.atleast_1d(matrix))
    if matrix.shape[1] not in (columns or matrix.shape[:1]):
        wanted = f"have {' or '.join(map(str, columns))} columns" if columns else "be square"
        raise ModelError(f"{what} has the shape {matrix.shape}, but must {wanted}.")
    if not np.isfinite(matrix).all():
        row, column = np.argwhere(~np.isfinite(matrix))[0]
        raise ModelError(f"{what}[{row}, {column}] is {matrix[row, column]}; it must be finite.")
    return matrix


def positive_definite(matrix: Matrix, what: str, meaning: str) -> Matrix:
    """The matrix, made exactly symmetric, if it is positive definite."""
    scale = np.sqrt(np.abs(matrix.diagonal()))
    scale[scale == 0] = 1
    scaled = matrix / scale / scale[:, None]
    if np.abs(scaled - scaled.T).max() > 1e-9:
        i, j = np.unravel_index(np.abs(scaled - scaled.T).argmax(), matrix.shape)
        raise ModelError(
            f"{what} must be symmetric, but {what}[{i}, {j}] is {matrix[i, j]:g} "
            f"and {what}[{j}, {i}] is {matrix[j, i]:g}."
        )
    if np.linalg.eigvalsh(scaled)[0] < 1e-13:
        raise ModelError(f"{what} must be positive definite: {meaning}.")
    return (matrix + matrix.T) / 2


def _from_file(path: Path, what: str) -> Any:
    from scipy.io import mminfo, mmread

    try:
        if path.stat().st_size > _MOST_BYTES:
            raise ModelError(f"{what}: {path} is larger than the limit of {_MOST_BYTES} bytes.")
        rows, columns, entries = mminfo(path)[:3]
        if max(rows, columns) > 4 * MOST_DEGREES or entries > 2 * rows * columns:
            raise _too_large(what, (rows, columns))
        newer = "spmatrix" in inspect.signature(mmread).parameters  # whose default is deprecated
        return mmread(path, spmatrix=False) if newer else mmread(path)
    except OSError as error:
        raise ModelError(f"{what}: cannot read {path}: {error.strerror or error}.") from None
    except (ValueError, IndexError, OverflowError, RuntimeError, EOFError) as error:
        raise ModelError(f"{what}: {path} is not a valid Matrix Market file: {error}") from None


def _too_large(what: str, shape: tuple[int, ...]) -> ModelError:
    return ModelError(
        f"{what} has the shape {shape}, past the limit of {MOST_DEGREES} degrees of freedom. "
        "Reduce the structure to its lowest modes first."
    )
