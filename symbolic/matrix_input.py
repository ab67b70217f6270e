"""Reads structural matrices from arrays or files, and checks them."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from fpgen.runtime.support import ModelError, announce
from fpgen.runtime.support.checks import check_count

from .files.entries import MOST_SPARSE_DEGREES, Labelled
from .files.matrices import read_matrix_file
from .files.source import is_path

Matrix = NDArray[np.float64]
Sparse = Any
MOST_DEGREES = 500


class Assembly(NamedTuple):
    """A structure's sparse matrices, in the user's degrees of freedom."""

    mass: Sparse
    damping: Sparse | None
    stiffness: Sparse


def read_assembly(M: Any, C: Any, K: Any) -> Assembly:
    """Of one size, with the mass and the stiffness exactly symmetric."""
    if K is None:
        raise ModelError("The stiffness is missing. Without C, name it: from_matrices(M, K=K).")
    undamped = C is None or (np.isscalar(C) and C == 0)
    given = {"M": M, "K": K} | ({} if undamped else {"C": C})
    read = {what: _read(matrix, what) for what, matrix in given.items()}
    matrices = _aligned({what: Labelled(_sparse(x, what), y) for what, (x, y) in read.items()})
    size = matrices["M"].shape[0]
    for what, matrix in matrices.items():
        if matrix.shape[0] != size:
            raise ModelError(f"{what} has {matrix.shape[0]} rows, but M has {size}.")
    if is_path(C) and _is_one_triangle(matrices["C"]):
        announce(f"C: {C} holds one triangle only, and is read so. Is it meant to be symmetric?")
    return Assembly(
        _symmetric(matrices["M"], "M"), matrices.get("C"), _symmetric(matrices["K"], "K")
    )


def read_rows(given: Any, what: str, widths: tuple[int, ...]) -> Sparse:
    """A matrix of one of these widths. A flat list is its only row."""
    return _sparse(_read(given, what).matrix, what, widths)


def _read(given: Any, what: str) -> Labelled:
    try:
        return read_matrix_file(given, what) if is_path(given) else Labelled(given)
    except ModelError as error:
        raise ModelError(f"{what}: {error}") from None


def _sparse(given: Any, what: str, widths: tuple[int, ...] = ()) -> Sparse:
    """Finite reals. Without `widths` the matrix is square, and a flat list is its diagonal."""
    shape = getattr(given, "shape", ())
    if max(shape, default=0) > max((MOST_SPARSE_DEGREES, *widths)):
        raise _too_large(what, shape)
    if not sparse.issparse(given):
        check_count(given, what, ModelError)
    try:
        raw: Any = given if sparse.issparse(given) else np.asarray(given)
        if raw.dtype.kind not in "iufO" or raw.ndim > 2 or 0 in raw.shape:
            raise TypeError
        raw = raw.astype(float)
    except (TypeError, ValueError, OverflowError):
        raise ModelError(
            f"{what} must be a matrix of real numbers, or the name of a file. "
            "For a symbolic matrix, write the Hamiltonian in fp.Model."
        ) from None
    # MATLAB has no flat arrays.
    if raw.ndim < 2 or (1 in raw.shape and (not widths or raw.shape[1] not in widths)):
        flat = np.ravel(raw.toarray() if sparse.issparse(raw) else raw)
        raw = flat[None] if widths else sparse.diags_array(flat)
    matrix = sparse.csr_array(raw)
    if not widths and matrix.shape[0] > MOST_SPARSE_DEGREES:
        raise _too_large(what, matrix.shape)
    if matrix.shape[1] not in (widths or matrix.shape[:1]):
        wanted = f"have {' or '.join(map(str, widths))} columns" if widths else "be square"
        raise ModelError(f"{what} has the shape {matrix.shape}, but must {wanted}.")
    matrix.sum_duplicates()
    matrix.eliminate_zeros()
    if not np.isfinite(matrix.data).all():
        entries = matrix.tocoo()
        at = np.isfinite(entries.data).argmin()
        place = f"{what}[{entries.row[at]}, {entries.col[at]}]"
        raise ModelError(f"{place} is {entries.data[at]}; it must be finite.")
    return matrix


def _aligned(read: dict[str, Labelled]) -> dict[str, Sparse]:
    """Gives a matrix the empty rows that its file left out, and that the stiffness has."""
    wanted, matrices = read["K"].labels, {}
    for what, (matrix, labels) in read.items():
        matrices[what] = matrix
        if wanted is None or labels is None:
            continue
        if not np.isin(labels, wanted).all():
            raise ModelError(f"The file of {what} has degrees of freedom that the file of K lacks.")
        entries, places = matrix.tocoo(), np.searchsorted(wanted, labels)
        matrices[what] = sparse.csr_array(
            (entries.data, (places[entries.row], places[entries.col])), shape=(len(wanted),) * 2
        )
    return matrices


def _is_one_triangle(matrix: Sparse) -> bool:
    return bool(sparse.tril(matrix, -1).nnz) != bool(sparse.triu(matrix, 1).nnz)


def _symmetric(matrix: Sparse, what: str) -> Sparse:
    scale = np.sqrt(np.abs(matrix.diagonal()))
    scale[scale == 0] = 1
    gaps = (matrix - matrix.T).tocoo()
    with np.errstate(over="ignore"):
        sizes = np.abs(gaps.data) / scale[gaps.row] / scale[gaps.col]
    if sizes.max(initial=0) > 1e-9:
        i, j = gaps.row[sizes.argmax()], gaps.col[sizes.argmax()]
        cause = (
            " It holds one triangle only: in a Matrix Market file, write 'symmetric' for 'general'."
        )
        raise ModelError(
            f"{what} must be symmetric, but {what}[{i}, {j}] is {matrix[i, j]:g} and "
            f"{what}[{j}, {i}] is {matrix[j, i]:g}.{cause * _is_one_triangle(matrix)}"
        )
    return sparse.csr_array(matrix / 2 + matrix.T / 2)


def _too_large(what: str, shape: tuple[int, ...]) -> ModelError:
    return ModelError(
        f"{what} has the shape {shape}, past the limit of {MOST_SPARSE_DEGREES} degrees of freedom."
    )
