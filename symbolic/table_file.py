"""Reads two columns of numbers from a text file, as people and spreadsheets save them."""

import codecs
import csv
import re
import unicodedata
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple, NoReturn

from fpgen.runtime.support import ModelError

MOST_BYTES = 2**24
_DELIMITERS = ("\t", ";", ",", "|", " ")
_SAMPLED_LINES = 200
# A spreadsheet's error, such as #DIV/0! or #N/A, is a cell and no comment.
_HASH = r"#(?!N/A|[A-Z/0]+[!?]|#*[,;\t])"
_COMMENT = re.compile(rf'^[\s"]*({_HASH}|%|!|//|```).*|\s({_HASH}|//).*')
_NAMES_FREQUENCY = re.compile(r"fr[eé][qck]u|freq|omega|^[fwω]\b|^[\[(]?(hz|rad/s)", re.IGNORECASE)
_NAMES_DENSITY = re.compile(r"dens|dichte|[pa]sd|spe[ck]tr|^[sg]\w{0,2}\b", re.IGNORECASE)
_NUMBER = re.compile(r"[+-]?([0-9]+([.,][0-9]+|\.)?|[.,][0-9]+)([eEdD][+-]?[0-9]+)?")
_GROUPED = re.compile(r"\+?[1-9][0-9]{0,2}[.,][0-9]{3}")
_MISSING = re.compile(r"[+-]?(nan|inf|infinity|n/?a|null|none)", re.IGNORECASE)
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_NOT_TEXT = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"\x1f\x8b", b"\x93NUMPY", b"MATLAB 5", b"%PDF")
# Typographic minus signs, and characters of no width.
_PLAIN = dict.fromkeys((0x2212, 0x2013), "-") | dict.fromkeys((0xFEFF, 0x200B, 0x200E, 0x1A), "")


class Row(NamedTuple):
    """The cells of a line that are not empty, and where the line is."""

    place: str
    cells: list[str]


class Columns(NamedTuple):
    """The numbers of a file, the place of each pair, and the rows of words above them."""

    pairs: list[tuple[float, float]]
    places: list[str]
    headings: list[Row]


def read_columns(path: Path) -> Columns:
    """The file is parsed and never evaluated. What is ambiguous is refused, with its line."""
    lines = [_COMMENT.sub("", line).strip() for line in re.split(r"\r\n|\r|\n", _text(path))]
    numbered = [(number, line) for number, line in enumerate(lines, start=1) if line]
    sample = [line for _, line in numbered[:: len(numbered) // _SAMPLED_LINES + 1]]
    delimiter = max(_DELIMITERS, key=lambda d: sum(_score(_cells(line, d)) for line in sample))
    rows = [Row(f"{path}, line {number}", _cells(line, delimiter)) for number, line in numbered]
    rows = [row for row in rows if row.cells]
    first = next((i for i, row in enumerate(rows) if not _is_heading(row.cells)), len(rows))
    if first and len(rows[first - 1].cells) > 1 and _NUMBER.fullmatch(rows[first - 1].cells[-1]):
        first -= 1  # right above the data, a word and a number may be a spoilt row of them
    rows = _named_columns(rows, first)
    data = rows[first:]
    if not data:
        found = f" Its last row, {rows[-1].place}, is {_shown(rows[-1].cells)}." if rows else ""
        raise ModelError(f"{path} holds no rows of two plain numbers.{found}")
    for row in data:
        _check_cells(row)
    _check_decimal_mark(data, delimiter)
    pairs = [(_number(row.cells[0]), _number(row.cells[1])) for row in data]
    return Columns(pairs, [row.place for row in data], rows[:first])


def _text(path: Path) -> str:
    try:
        with path.open("rb") as stream:
            raw = stream.read(MOST_BYTES + 1)
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or error
        raise ModelError(f"The table {str(path)!r} cannot be read: {reason}.") from None
    if len(raw) > MOST_BYTES:
        raise ModelError(f"{path} is larger than {MOST_BYTES >> 20} MB. Average it over bands.")
    if raw.startswith(_NOT_TEXT):
        raise ModelError(f"{path} is a workbook or another binary file. Save it as CSV.")
    encoding = next((name for mark, name in _MARKS if raw.startswith(mark)), "utf-8")
    if encoding == "utf-8" and raw.count(0) > len(raw) // 4:
        encoding = "utf-16-le" if raw[1::2].count(0) > raw[::2].count(0) else "utf-16-be"
    # Digits are the same in every code page, so what does not decode can only spoil words.
    text = raw.decode(encoding, errors="replace").translate(_PLAIN)
    # Only widths and spaces are folded: a superscript must not turn into a digit.
    return re.sub(
        r"[\u00a0\u2000-\u200a\u202f\u3000\uff01-\uff5e]",
        lambda match: unicodedata.normalize("NFKC", match[0]),
        text,
    )


def _cells(line: str, delimiter: str) -> list[str]:
    line = " ".join(line.split()) if delimiter == " " else line
    try:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=delimiter != " "))
    except csv.Error:
        cells = [line]
    return [cell for raw in cells if (cell := raw.strip().strip("'"))]


def _score(cells: Sequence[str]) -> int:
    numeric = sum(bool(_NUMBER.fullmatch(cell)) for cell in cells)
    return (numeric > 0) * (len(cells) > 1) * (1 + (numeric == len(cells)) + (len(cells) == 2))


def _is_heading(cells: Sequence[str]) -> bool:
    """A title or a row of names or units. A first row of data with a typo in it is neither."""
    if _MISSING.fullmatch(cells[0]):
        return False
    if len(re.findall(r"[^\W\d_]", cells[0])) > 1 and not cells[0][0].isdigit():
        return True
    almost_numbers = len(cells) > 1 and all(re.match(r"[+-]?[.,]?\d(?!/)", x) for x in cells)
    return not almost_numbers and not any(_NUMBER.fullmatch(cell) for cell in cells)


def _named_columns(rows: list[Row], first: int) -> list[Row]:
    """The frequency's and the density's column alone, if a heading tells which they are."""
    for _, names in rows[:first]:
        densities = [i for i, name in enumerate(names) if _NAMES_DENSITY.search(name)]
        others = [i for i in range(len(names)) if i not in densities]
        frequencies = [i for i in others if _NAMES_FREQUENCY.search(names[i])]
        if len(names) == 2 and len(frequencies) == 1:
            densities = [1 - frequencies[0]]
        if len(frequencies) == len(densities) == 1 and all(
            len(row.cells) == len(names) for row in rows[first:]
        ):
            return [
                Row(place, [cells[i] for i in frequencies + densities])
                if len(cells) == len(names)
                else Row(place, cells)
                for place, cells in rows
            ]
    return rows


def _check_cells(row: Row) -> None:
    for cell in row.cells:
        if not _NUMBER.fullmatch(cell):
            _refuse(
                row,
                f"{_shown([cell])} is not a plain number. Write numbers without units or thousands "
                "separators, and start a line of words with #.",
            )
    if len(row.cells) != 2:
        _refuse(
            row,
            f"expected two numbers, a frequency and a density, but found {len(row.cells)}: "
            f"{_shown(row.cells)}. Keep those two columns; with decimal commas, separate them "
            "with a semicolon.",
        )


def _check_decimal_mark(rows: Sequence[Row], delimiter: str) -> None:
    marked = {m: [(row, x) for row in rows for x in row.cells if m in x] for m in ".,"}
    if marked["."] and marked[","]:
        (row, cell), (other, other_cell) = (x[0] for x in sorted(marked.values(), key=len))
        _refuse(
            row,
            f"{cell!r} and {other_cell!r} ({other.place}) mix commas and points. Use one decimal "
            "mark, and no thousands separators.",
        )
    # Semicolons come from locales in which a point may group thousands.
    doubtful = marked[","] or (marked["."] if delimiter == ";" else [])
    if doubtful and all(_GROUPED.fullmatch(cell) for _, cell in doubtful):
        row, cell = doubtful[0]
        _refuse(
            row,
            f"the mark in {cell!r} may be a decimal mark or a thousands separator. Remove it if "
            f"it groups thousands, or else write {cell}0.",
        )


def _number(cell: str) -> float:
    return float(cell.replace(",", ".").lower().replace("d", "e"))


def _shown(cells: Sequence[str]) -> str:
    return ", ".join(repr(cell[:40]) for cell in cells[:6])


def _refuse(row: Row, cause: str) -> NoReturn:
    raise ModelError(f"{row.place}: {cause}")
