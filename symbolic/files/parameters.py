"""A table of parameter values: a header of names, then a row for each point."""

import re
from collections.abc import Collection
from dataclasses import replace
from functools import partial
from typing import Any

from .cells import Row
from .numerals import is_number
from .source import is_path, open_file
from .table import of_frame, read_table, without_unit

_MOST_MEGABYTES = 64
_BASE_UNIT = r"([kMGmcµμun]?(m|g|s|N|Pa|J|W|Hz|V|A|K|rad)|sec|min|h|deg|°C?|t|in|ft|lbf?|[pk]si|1)"
_FACTOR = rf"\(?{_BASE_UNIT}+\)?((\^|\*\*)?-?\d|[²³])?\)?"
_UNIT = re.compile(rf"|-+|[(\[][^%]*[)\]]|units?|{_FACTOR}([ */·.]{_FACTOR})*")


def read_parameters(given: Any, known: Collection[str]) -> tuple[list[str], Any]:
    """The names and the rows of numbers. An index and columns of remarks are left out."""
    if is_path(given):
        table = read_table(open_file(given, _MOST_MEGABYTES), partial(_split, known))
    else:
        table = of_frame(given, with_index=False)
    if not table.rows:
        return [], []
    if not table.headings:
        names = ", ".join(table.above[-1].cells) if table.above else ""
        expected = f"a number for each of {names}" if names else "a header of parameter names"
        raise table.misshapen(table.rows[0], expected)
    table = replace(table, above=table.headings[:1])
    names_by_column = {i: _name(table.heading(i), known) for i in range(table.width)}
    swept = {
        i: name
        for i, name in names_by_column.items()
        if name in known or not (table.is_remarks(i) or table.is_index(i) or not (i or name))
    }
    if not swept:
        return list(names_by_column.values()), []
    expected = f"a number for each of {', '.join(swept.values())}"
    return list(swept.values()), table.numbers(list(swept), expected, lenient=True)


def _name(heading: str, known: Collection[str]) -> str:
    if heading in known or "%" in heading:  # a percentage is not the parameter's own value
        return heading
    return without_unit(heading).lstrip("# ")


def _split(known: Collection[str], lines: list[Row]) -> tuple[list[Row], list[Row]] | None:
    """At the line that names the most parameters. One row of units may follow it."""

    def rank(line: Row) -> tuple[bool, bool, int]:
        count = sum(_name(cell, known) in known for cell in line.cells)
        names_alone = count > 0 and not any(map(is_number, line.cells))
        return names_alone, not line.comment, count

    numeric = (i for i, x in enumerate(lines) if not x.comment and all(map(is_number, x.cells)))
    header = max(lines[: min(next(numeric, 100), 100)], key=rank, default=None)
    if header is None or not rank(header)[0]:
        return None
    rows = [line for line in lines if line.number > header.number and not line.comment]
    if rows and all(map(_is_unit, rows[0].cells)):
        rows = rows[1:]
    return [header._replace(comment=False)], rows


def _is_unit(cell: str) -> bool:
    return len(cell) < 24 and bool(_UNIT.fullmatch(cell)) and not is_number(cell.strip("()[]"))
