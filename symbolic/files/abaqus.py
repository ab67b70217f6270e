"""The .mtx files of Abaqus: lists of entries, and the matrices of a substructure."""

import math
import re
from collections.abc import Collection
from typing import Any

import numpy as np

from fpgen.runtime.support import ModelError

from .entries import MOST_SPARSE_DEGREES, Labelled, assembled, cells_of, read_listing
from .numerals import read_lines
from .source import DataFile

_BLOCK = re.compile(r"\s*\*MATRIX\s*,.*TYPE\s*=\s*([A-Z]+( [A-Z]+)*)", re.IGNORECASE)
_MOST_DIRECTIONS = 1000
_MOST_NODE = 10**10


def is_substructure(lines: list[str]) -> bool:
    return any(_BLOCK.match(line) for line in lines if "*" in line)


def read_substructure(file: DataFile, lines: list[str], usual: Collection[str]) -> Any:
    """One `*MATRIX` block: a triangle, or the whole if it is unsymmetric, column by column."""
    blocks: dict[str, list[tuple[int, list[str]]]] = {}
    block, whole = None, False
    for number, line in enumerate(map(str.strip, lines), start=1):
        if match := _BLOCK.match(line):
            if match[1].upper() in blocks:
                raise ModelError(f"{file.place(number)}: a second {match[1]} matrix. Keep one.")
            block = blocks[match[1].upper()] = []
        elif line.startswith("*") and not line.startswith("**"):
            block, whole = None, whole or "UNSYM" in line.upper()
        elif block is not None and line and not line.startswith("**"):
            block.append((number, line.replace(",", " ").split()))
    if file.part is None and usual and not any(name.lower() in usual for name in blocks):
        raise ModelError(f"{file.path} holds only the matrices {', '.join(blocks)}.")
    chosen = file.choose(blocks, usual)
    values = read_lines(chosen, file.place)
    size = math.isqrt(len(values) if whole else 2 * len(values))
    column_ends = np.cumsum(np.full(size, size) if whole else np.arange(1, size + 1))
    line_ends = np.cumsum([len(cells) for _, cells in chosen])
    if not size or column_ends[-1] != len(values) or not np.isin(column_ends, line_ends).all():
        raise ModelError(
            f"{file.place(chosen[0][0]) if chosen else file.path}: the {len(values)} numbers from "
            "here on do not fill a matrix, with each column on new lines. Is the file cut short?"
        )
    if whole:
        return values.reshape(size, size).T
    matrix = np.zeros((size, size))
    matrix[np.tril_indices(size)] = values
    return matrix + np.tril(matrix, -1).T


def read_entries(file: DataFile, lines: list[str]) -> Labelled:
    """Lines of node, direction, node, direction and value; or of row, column and value."""
    kept = [i for i, line in enumerate(lines) if line.strip()[:1] not in "*%#"]
    first = lines[kept[0]].strip() if kept else ""
    width = 5 if len(cells_of(first, 3)) > 4 else 3
    if width == 3 and (not kept or all(x.isdigit() for x in cells_of(first, 3))):
        raise ModelError(
            f"{file.path} lacks the banner of a Matrix Market file, such as '%%MatrixMarket matrix "
            "coordinate real symmetric', and does not start as Abaqus's files do."
        )
    expected = "a row, a column" if width == 3 else "node, direction, node, direction"
    listing = read_listing(file, lines, kept, width, f"{expected} and a value")
    if width == 3:
        ends = [listing.indices(i, 1, MOST_SPARSE_DEGREES) for i in (0, 1)]
        labels = np.arange(1, np.max(ends) + 1)
    else:
        ends = [
            _MOST_DIRECTIONS * listing.indices(i, -_MOST_NODE, _MOST_NODE)
            + listing.indices(i + 1, 1, _MOST_DIRECTIONS - 1)
            for i in (0, 2)
        ]
        labels = np.unique(ends)
    rows, columns = (np.searchsorted(labels, end) for end in ends)
    # Both triangles are listed where some entry has its mirror image.
    off, size = rows != columns, len(labels)
    both = np.isin((columns * size + rows)[off], (rows * size + columns)[off]).any()
    values = listing.values[:, -1]
    return Labelled(
        assembled(rows, columns, values, (size, size), int(not both), listing.place), labels
    )
