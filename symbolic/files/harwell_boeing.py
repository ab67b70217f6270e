"""Assembled real matrices in Harwell-Boeing and Rutherford-Boeing files.

SciPy's reader takes no symmetric matrix, and every structural one is stored so.
"""

import re
from typing import Any

import numpy as np

from fpgen.runtime.support import Array, ModelError

from .entries import assembled, check_shape
from .numerals import read_lines
from .source import DataFile

_TYPE = re.compile(r"\s*([RCPIQ][SUHZR][AE])\s+(\d{1,12})\s+(\d{1,12})\s+(\d{1,12})\b", re.I)
_FORMAT = re.compile(r"\(\s*(?:([+-]?\d+)P\s*,?\s*)?\d*\s*(?:I|ES?|D|F|G)([1-9]\d?)[^)]*\)", re.I)
_MIRRORS = {"S": 1, "H": 1, "Z": -1, "U": 0, "R": 0}


def find_header(lines: list[str]) -> int | None:
    """The index of the line that gives the type and the size."""
    last = min(len(lines) - 1, 10)
    return next((i for i in range(1, last) if _TYPE.match(lines[i]) and "(" in lines[i + 1]), None)


def read_harwell_boeing(file: DataFile, lines: list[str], header: int) -> Any:
    kind, *sizes = _TYPE.findall(lines[header].upper())[0]
    height, width, count = map(int, sizes)
    if kind[0] not in "RI" or kind[2] != "A":
        raise ModelError(
            f"{file.place(header + 1)}: the type {kind} is a pattern, complex or not assembled. "
            "Give a matrix of the type RSA or RUA."
        )
    check_shape(file, (height, width))
    cards, formats = lines[header - 1].split(), _FORMAT.findall(lines[header + 1])
    if len(cards) < 4 or not all(re.fullmatch(r"\d{1,12}", x) for x in cards) or len(formats) < 3:
        raise ModelError(
            f"{file.place(header)}: expected the counts of lines here, and three Fortran formats "
            "two lines below."
        )
    start = header + 2 + (len(cards) > 4 and int(cards[4]) > 0)  # a right-hand side has a line
    sections = []
    for length, form, wanted in zip(cards[1:4], formats, (width + 1, count, count), strict=False):
        sections.append(_section(file, lines[start : start + int(length)], start, form, wanted))
        start += int(length)
    pointers, rows, values = sections
    counts = np.diff(pointers)
    whole = all((x == np.rint(x)).all() for x in (pointers, rows))
    ordered = pointers[0] == 1 and pointers[-1] == count + 1 and (counts >= 0).all()
    if not (whole and ordered and ((rows >= 1) & (rows <= height)).all()):
        raise ModelError(f"{file.place(header + 1)}: the indices below do not fit this size.")
    columns = np.repeat(np.arange(width), counts.astype(np.int64))
    return assembled(
        rows.astype(np.int64) - 1,
        columns,
        values,
        (height, width),
        _MIRRORS[kind[1]],
        lambda index: f"{file.path}, entry {index + 1}",
    )


def _section(
    file: DataFile, lines: list[str], start: int, form: tuple[str, str], wanted: int
) -> Array:
    scale, field = int(form[0][:3] or 0), int(form[1])
    rows = [line.split() for line in lines]
    if sum(map(len, rows)) != wanted:  # full fields touch each other
        rows = [
            [line[at : at + field].strip() for at in range(0, len(line.rstrip()), field)]
            for line in lines
        ]
    if sum(map(len, rows)) != wanted:
        raise ModelError(
            f"{file.place(start + 1)}: expected {wanted} numbers from here on, but found "
            f"{sum(map(len, rows))}. The file may be cut short."
        )
    values = read_lines(list(enumerate(rows, start + 1)), file.place)
    if scale:  # Fortran's scale factor acts on numbers that have no exponent
        bare = [not re.search(r".[eEdD+-]", cell) for cells in rows for cell in cells]
        values[np.array(bare, dtype=bool)] /= 10.0 ** min(scale, 300)
    return values
