"""The one place where text becomes numbers. A cell is read whole, or refused with its line."""

import math
import re
from collections.abc import Callable, Sequence

import numpy as np

from fpgen.runtime.support import Array, ModelError, announce

# Fortran writes D for E, and leaves the letter out of an exponent of three digits.
_NUMBER = re.compile(r"[+-]?([0-9]+([.,][0-9]+|\.)?|[.,][0-9]+)([eEdD][+-]?[0-9]+)?")
_BARE_EXPONENT = re.compile(r"([+-]?[0-9]?\.[0-9]+)([+-][0-9]{3})")
# Thousands that cannot be taken for decimals: 1,234.5 and 1.234,5 and 1 234 and 1,234,567.
_CLEARLY_GROUPED = re.compile(
    r"[+-]?[1-9][0-9]{0,2}(?P<mark>[ '\u2019]|[.,](?=[0-9]{3}[.,]))[0-9]{3}((?P=mark)[0-9]{3})*"
    r"((?!(?P=mark))[.,][0-9]+)?"
)
_PERHAPS_GROUPED = re.compile(r"[+-]?[1-9][0-9]{0,2}[.,][0-9]{3}")
_ONLY_PLAIN = re.compile(r"[0-9eE.+\- ]*")
# A spreadsheet's error, in any language, is a cell and no comment.
ERROR_CELL = r"#(N/[ADB]\b|NV\b|[¡¿]?[A-Z\u0410-\u042f/0_]+[!?])"
_MISSING = re.compile(rf"(?i:[+-]?(nan|inf|infinity|n/?a|null|none))|{ERROR_CELL}|#+|Err:\d+")


def is_number(cell: str) -> bool:
    return bool(_NUMBER.fullmatch(cell)) or _spelled_out(cell) is not None


def is_missing(cell: str) -> bool:
    """Whether the cell says that it should have held a number."""
    return bool(_MISSING.fullmatch(cell))


def _spelled_out(cell: str) -> str | None:
    if _NUMBER.fullmatch(cell):
        return cell
    if match := _BARE_EXPONENT.fullmatch(cell):
        return f"{match[1]}e{match[2]}"
    if match := _CLEARLY_GROUPED.fullmatch(cell):
        return cell.replace(match["mark"], "")
    return None


def read_numbers(
    cells: Sequence[str],
    place: Callable[[int], str],
    points_may_group: bool = False,
    lenient: bool = False,
) -> Array:
    """Finite numbers. `place` says where the cell with an index stands.

    If `lenient`, a mark that may group thousands is taken for a decimal mark, with a warning.
    """
    values = None if points_may_group else _all_plain(cells)
    if values is not None:
        return values
    spelled, found = [], []
    for index, cell in enumerate(cells):
        text = _spelled_out(cell)
        if text is None and is_missing(cell):
            raise ModelError(
                f"{place(index)}: {cell[:40]!r} stands where a number is missing. Fill it in, or "
                "delete the row."
            )
        if text is None:
            raise ModelError(
                f"{place(index)}: {cell[:40]!r} is not a plain number. Write numbers without "
                "units, and start a line of words with #."
            )
        value = float(text.replace(",", ".").lower().replace("d", "e"))
        if not math.isfinite(value):
            raise ModelError(f"{place(index)}: {cell[:40]!r} is too large for double precision.")
        spelled.append(text)
        found.append(value)
    _check_marks(spelled, place, points_may_group, lenient)
    return np.array(found, dtype=float)


def _all_plain(cells: Sequence[str]) -> Array | None:
    """The fast way, for cells that need no interpretation."""
    joined = " ".join(cells).replace("D", "e").replace("d", "e")
    if not _ONLY_PLAIN.fullmatch(joined):
        return None
    try:
        values = np.array(list(map(float, joined.split(" "))))
    except ValueError:
        return None
    return values if len(values) == len(cells) and np.isfinite(values).all() else None


def _check_marks(
    cells: Sequence[str], place: Callable[[int], str], points_may_group: bool, lenient: bool
) -> None:
    points, commas = ([i for i, cell in enumerate(cells) if mark in cell] for mark in ".,")

    def may_group(indices: list[int]) -> bool:
        return bool(indices) and all(_PERHAPS_GROUPED.fullmatch(cells[i]) for i in indices)

    if points and commas and (not lenient or may_group(points) or may_group(commas)):
        rare, usual = (indices[0] for indices in sorted((points, commas), key=len))
        raise ModelError(
            f"{place(rare)}: {cells[rare]!r} and {cells[usual]!r} ({place(usual)}) mix commas and "
            "points. Use one decimal mark, and no thousands separators."
        )
    doubtful = commas or (points if points_may_group else [])
    if may_group(doubtful):
        cell = cells[doubtful[0]]
        doubt = (
            f"{place(doubtful[0])}: the mark in {cell!r} may be a decimal mark or a thousands "
            f"separator. Remove it if it groups thousands, or else write {cell}0."
        )
        if not lenient:
            raise ModelError(doubt)
        announce(f"{doubt} It is read as a decimal mark.")


def read_lines(lines: Sequence[tuple[int, list[str]]], place: Callable[[int], str]) -> Array:
    """The numbers of all these numbered lines of cells, one after another."""
    numbers = [number for number, cells in lines for _ in cells]
    return read_numbers([x for _, cells in lines for x in cells], lambda i: place(numbers[i]))


def words(line: str) -> list[str]:
    """The cells between blanks. Fortran's fixed fields leave none before a minus sign."""
    return re.sub(r"([eEdD][+-][0-9]{2})(?=-)", r"\1 ", line).split()
