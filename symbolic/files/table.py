"""A table of columns under headings: from text, a workbook, arrays or a DataFrame."""

import re
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from numbers import Integral
from typing import Any

import numpy as np

from fpgen.runtime.support import Array, ModelError, announce, suggest

from .binary import read_arrays, read_sheets
from .cells import Row, first_data, names_in, split_lines, trimmed
from .numerals import is_missing, is_number, read_numbers
from .source import DataFile

_INDEX_NAME = re.compile(r"|#|index|unnamed: 0|no\.?|nr\.?|row|id|case|run|sample", re.IGNORECASE)
_UNIT = re.compile(r"\s*[(\[](.*)[)\]]\s*$")
_QUANTITY = re.compile(r"[+-]?(\d*[.,]\d+([eE][+-]?\d+)? ?|\d+ )[^\d\s.,]{1,6}\d?")  # no remark
_MOST_CELLS = 2 * 10**7


@dataclass(frozen=True)
class Table:
    """`above` are the lines over the data, comments among them. `origin` starts each place."""

    origin: str
    above: list[Row]
    rows: list[Row]
    delimiter: str = ""

    def place(self, line: Row) -> str:
        return f"{self.origin} {line.number}"

    @cached_property
    def _usual_width(self) -> int:
        counts = Counter(len(row.cells) for row in self.rows)
        return max(counts, key=counts.__getitem__, default=0)

    @cached_property
    def headings(self) -> list[Row]:
        """The lines that name the columns or give their units. Comments do if no others do."""
        width = self._usual_width
        lines = [x._replace(cells=names_in(x, width, self.delimiter)) for x in self.above]
        exact = [line for line in lines if len(line.cells) == width]
        proper = [x for x in exact if not x.comment]
        if not proper and self.delimiter != " ":  # the last columns may be mostly empty
            proper = [x for x in lines[-2:] if not x.comment and len(x.cells) > width]
        if proper:
            return [x for x in proper if len(x.cells) == len(proper[-1].cells)]
        return [x for x in exact if x in lines[-2:] and not any(map(is_number, x.cells))]

    @property
    def width(self) -> int:
        return len(self.headings[0].cells) if self.headings else self._usual_width

    def heading(self, column: int) -> str:
        """All that stands over a column."""
        return " ".join(line.cells[column] for line in self.headings).strip()

    def cells(self, column: int) -> list[str]:
        return [row.cells[column] if column < len(row.cells) else "" for row in self.rows]

    def is_remarks(self, column: int) -> bool:
        """Whether it is empty, or has a name and holds mostly words."""
        cells = self.cells(column)
        if not any(cells):
            return True
        sample = cells[:: len(cells) // 1000 + 1]
        numeric = sum(is_number(x) or is_missing(x) or bool(_QUANTITY.fullmatch(x)) for x in sample)
        worded = sum(bool(x) for x in sample) - numeric
        return bool(self.heading(column)) and worded >= max(numeric, 1)

    def is_index(self, column: int) -> bool:
        """Whether it only numbers the rows, as pandas and R do."""
        unnamed = bool(self.headings) and _INDEX_NAME.fullmatch(self.heading(column))
        return bool(unnamed) and not column and all(x.isdigit() for x in self.cells(column))

    def data_columns(self, least: int) -> list[int]:
        """Those that hold numbers; all that hold anything, if that would leave too few."""
        columns = [i for i in range(self.width) if not self.is_remarks(i)]
        if len(columns) < least:
            return [i for i in range(self.width) if any(self.cells(i))]
        return [i for i in columns if len(columns) == least or not self.is_index(i)]

    def column(self, wanted: Any) -> int:
        """The column with this name, or with this number from 1."""
        if isinstance(wanted, Integral) and 1 <= int(wanted) <= self.width:
            return int(wanted) - 1
        names = [
            (name, i)
            for line in self.headings
            for i, cell in enumerate(line.cells)
            for name in (cell, without_unit(cell))
        ]
        found = {i for name, i in names if name.lower() == str(wanted).lower()}
        if len(found) != 1:
            hint = suggest(str(wanted), {name for name, _ in names if name}) if names else ""
            raise ModelError(
                f"{self.place(self.rows[0])}: column={wanted!r} must be the name of one column, "
                f"or a number from 1 to {self.width}. {hint}"
            )
        return found.pop()

    def numbers(self, columns: Sequence[int], expected: str, lenient: bool = False) -> Array:
        """These columns of every row. `expected` says in words what a row should hold."""
        width = self.width
        least = width if self.delimiter == " " else max(columns) + 1
        for row in self.rows:
            if not least <= len(row.cells) <= width or not all(row.cells[i] for i in columns):
                raise self.misshapen(row, expected)
        values = read_numbers(
            [row.cells[i] for row in self.rows for i in columns],
            lambda index: self.place(self.rows[index // len(columns)]),
            self.delimiter == ";",  # it comes from locales in which a point may group thousands
            lenient,
        )
        return values.reshape(-1, len(columns))

    def misshapen(self, row: Row, expected: str, remedy: str = "") -> ModelError:
        found = ", ".join(repr(cell[:40]) for cell in row.cells[:8])
        if self.delimiter == "," and len(row.cells) > 2 and "." not in row.text:
            remedy += " With decimal commas, separate the cells with a semicolon."
        return ModelError(f"{self.place(row)}: expected {expected}, but found {found}.{remedy}")


def without_unit(name: str) -> str:
    return _UNIT.sub("", name)


def read_table(
    file: DataFile,
    split_at: Callable[[list[Row]], tuple[list[Row], list[Row]] | None] | None = None,
    delimiter: str | None = None,
) -> Table:
    """`split_at` may tell the lines above the data from its rows, if it knows the names."""
    if (arrays := read_arrays(file)) is not None:
        return _of_arrays(file, arrays)
    if (sheets := read_sheets(file)) is not None:
        with_numbers = {k: x for k, x in sheets.items() if any(any(map(is_number, r)) for r in x)}
        rows = file.choose(with_numbers or sheets)
        lines = [Row(n, cells) for n, row in enumerate(rows, start=1) if (cells := trimmed(row))]
        origin, delimiter = f"{file.path}, row", ""
    else:
        if file.part is not None:
            raise ModelError(f"{file.path} is text, and has no part {file.part!r}.")
        lines, delimiter = split_lines(file.lines(), delimiter)
        origin = f"{file.path}, line"
    parts = split_at(lines) if split_at else None
    above, data = parts or _split_at_numbers(lines)
    if delimiter == "\t" and data and _is_padded(above, data):
        above, data = (
            [x._replace(cells=[*filter(None, x.cells)]) for x in y] for y in (above, data)
        )
    table = Table(origin, above, data, delimiter)
    if data and delimiter != " ":
        _warn_of_hidden_rows(table, lines)
    return table


def _warn_of_hidden_rows(table: Table, lines: list[Row]) -> None:
    """Of a comment that is a row but for its first cell, which may be a label or an error."""
    first = table.rows[0]
    start = max((x.number for x in table.above if not x.comment), default=first.number)
    numeric = [is_number(cell) for cell in first.cells]
    for line in (x for x in lines if x.comment and x.number > start):
        own = [is_number(cell) for cell in line.cells]
        switched_off = own[0] and numeric[0]
        if own[1:] == numeric[1:] and any(own[1:]) and not switched_off:
            announce(f"{table.place(line)} looks like a row, but is skipped as a comment.")
            return


def _split_at_numbers(lines: list[Row]) -> tuple[list[Row], list[Row]]:
    proper = [line for line in lines if not line.comment]
    data = proper[first_data(proper) :]
    return [x for x in lines if not data or x.number < data[0].number], data


def _is_padded(above: list[Row], data: list[Row]) -> bool:
    """Whether tabs only line the cells up, so that an empty cell is no missing value."""
    counts = {sum(map(bool, row.cells)) for row in data}
    names = [sum(map(bool, line.cells)) for line in above if not line.comment]
    aligned = all(len(row.cells) == len(data[0].cells) for row in [*above[-1:], *data])
    return len(counts) == 1 and max(names, default=0) <= min(counts) and not aligned


def _of_arrays(file: DataFile, arrays: dict[str, Any]) -> Table:
    """One array; or vectors of one length, as columns under their names."""
    sized = {name: x for name, x in arrays.items() if np.prod(x.shape) > 1} or arrays
    sizes = {max(x.shape, default=0) for x in sized.values()}
    vectors = all(isinstance(x, np.ndarray) and x.size in sizes for x in sized.values())
    if file.part is None and len(sized) > 1 and len(sizes) == 1 and vectors:
        return of_columns(str(file.path), {name: x.ravel() for name, x in sized.items()})
    array = file.choose(sized)
    if array.ndim not in (1, 2) or not 0 < np.prod(array.shape, dtype=float) <= _MOST_CELLS:
        raise ModelError(f"{file.path} holds an array of the shape {array.shape}, not a table.")
    array = array.toarray() if hasattr(array, "toarray") else array
    if array.dtype.names:
        return of_columns(str(file.path), {name: array[name] for name in array.dtype.names})
    array = array.reshape(len(array), -1)
    rows = array.T if len(array) < array.shape[1] else array
    return Table(f"{file.path}, row", [], _lines(rows.tolist()))


def of_columns(origin: str, columns: Mapping[Any, Any]) -> Table:
    """From equally long columns by name."""
    names = Row(0, [str(getattr(name, "name", name)) for name in columns])
    rows = zip(*(np.asarray(x).tolist() for x in columns.values()), strict=True)
    return Table(f"{origin}, row", [names], _lines(list(rows)))


def of_frame(frame: Any, with_index: bool) -> Table:
    """From a DataFrame or a Series. Only those of pandas have an index."""
    if len(frame.shape) == 1:
        columns = {frame.name or "values": frame}
    elif len(columns := {name: frame[name] for name in frame.columns}) < frame.shape[1]:
        raise ModelError("The DataFrame names a column twice.")
    index = {frame.index.name or "": frame.index} if with_index else {}
    return of_columns("The DataFrame", index | columns)


def _lines(rows: Sequence[Sequence[Any]]) -> list[Row]:
    return [Row(number, list(map(_cell, row))) for number, row in enumerate(rows, start=1)]


def _cell(value: Any) -> str:
    """Fractions and exact constants are numbers too, though they do not print as such."""
    if type(value) not in (str, int, float):
        with suppress(TypeError, ValueError, OverflowError):
            return repr(float(value))
    return str(value)
