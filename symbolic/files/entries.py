"""Lists of a sparse matrix's entries: their lines, their indices and their symmetry."""

import re
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from fpgen.runtime.support import Array, ModelError, announce

from .numerals import read_numbers
from .source import DataFile

MOST_SPARSE_DEGREES = 200_000
_BLOCK = 2**15  # lines that are split at once, which bounds the memory


class Labelled(NamedTuple):
    """A matrix. If its file leaves out empty rows, `labels` tell which ones it has."""

    matrix: Any
    labels: Array | None = None


class Listing(NamedTuple):
    """Rows of numbers, and where each stands."""

    values: Array
    place: Callable[[int], str]

    def indices(self, column: int, lowest: int, highest: int) -> Array:
        found = self.values[:, column]
        wrong = (found != np.rint(found)) | (found < lowest) | (found > highest)
        if wrong.any():
            row = int(wrong.argmax())
            raise ModelError(
                f"{self.place(row)}: the index {found[row]:.12g} must be a whole number from "
                f"{lowest} to {highest}."
            )
        return found.astype(np.int64)


def cells_of(line: str, width: int) -> list[str]:
    """Between blanks, where a comma is a decimal mark; or else between commas or semicolons."""
    cells = line.split()
    if len(cells) == width and ", " not in line and ";" not in line:
        return cells
    if width == 1 and not line.endswith(","):
        return cells
    gap = r"[\s;]+" if ";" in line else r"[\s,]+"
    return [cell.strip('"') for cell in re.split(gap, line) if cell]


def read_listing(
    file: DataFile, lines: Sequence[str], kept: Sequence[int], width: int, expected: str
) -> Listing:
    """The `kept` lines, which must each hold `width` numbers."""

    def place(row: int) -> str:
        return file.place(kept[row] + 1)

    def block(start: int) -> Array:
        cells: list[str] = []
        for row, index in enumerate(kept[start : start + _BLOCK], start):
            line = lines[index].partition("%")[0].strip()
            found = cells_of(line, width)
            if len(found) != width:
                raise ModelError(f"{place(row)}: expected {expected}, but found {line[:80]!r}.")
            cells += found
        return read_numbers(cells, lambda index: place(start + index // width))

    blocks = [block(start) for start in range(0, len(kept), _BLOCK)]
    return Listing(np.concatenate([np.empty(0), *blocks]).reshape(-1, width), place)


def check_shape(file: DataFile, shape: tuple[int, ...]) -> None:
    if max(shape) > 2 * MOST_SPARSE_DEGREES or min(shape) < 1:
        raise ModelError(
            f"{file.path} has the shape {shape}, but must have from 1 to {MOST_SPARSE_DEGREES} "
            "degrees of freedom."
        )


def assembled(
    rows: Array,
    columns: Array,
    values: Array,
    shape: tuple[int, int],
    mirror: int,
    place: Callable[[int], str],
) -> Any:
    """The matrix, from indices that count from 0. Entries of one place add up.

    `mirror` is 1 if they stand for a symmetric matrix, -1 for a skew one, and else 0.
    """
    keys = rows * shape[1] + columns
    order = np.argsort(keys, kind="stable")
    if (repeats := order[1:][np.diff(keys[order]) == 0]).size:
        announce(
            f"{place(int(repeats.min()))}: this entry has been listed before. {repeats.size} such "
            "entries are added to the earlier ones, as in an assembly."
        )
    matrix = sparse.csr_array((values, (rows, columns)), shape=shape)
    if not mirror:
        return matrix
    if shape[0] != shape[1]:
        raise ModelError(f"{place(0)}: a symmetric matrix is square, but this one is {shape}.")
    off = (rows != columns) & (values != 0)
    twice = off & np.isin(columns * shape[1] + rows, keys[off])
    if not twice.any():
        return matrix + mirror * (sparse.tril(matrix, -1) + sparse.triu(matrix, 1)).T
    if abs(matrix - mirror * matrix.T).max() > 1e-12 * abs(values[off]).max():
        raise ModelError(
            f"{place(int(twice.argmax()))}: the file is declared symmetric and lists this entry in "
            "both triangles, but the triangles differ. Keep one of them."
        )
    return matrix
