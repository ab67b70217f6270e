"""Measured histories: PEER records, and plain columns with or without the times."""

import re
from typing import Any, NamedTuple

import numpy as np

from fpgen.runtime.support import Array, ModelError, announce

from .cells import split_lines
from .numerals import is_number, read_lines, read_numbers, words
from .source import DataFile, open_file
from .table import Table, read_table

_MOST_MEGABYTES = 64
_PEER_SIZES = (
    re.compile(r"NPTS\s*=\s*(\d{1,12})[\s,;]*DT\s*=\s*(\S+?),?(?:\s|SEC|$)", re.IGNORECASE),
    re.compile(r"^\s*(\d{1,12})[\s,]+(\S+?),?\s+NPTS\W+DT", re.IGNORECASE),
)
_TIME = re.compile(r"^(t|time|times|zeit|temps|tiempo|sec|seconds)(\b|_)", re.IGNORECASE)
_UNIT = re.compile(r"[(\[](.+)[)\]]$")
_SECONDS = {
    r"n(ano)?s(ec(ond)?s?)?": 1e-9,
    r"([uµμ]|micro)s(ec(ond)?s?)?": 1e-6,
    r"m(illi)?s(ec(ond)?s?)?": 1e-3,
    r"s(ec(ond)?s?)?": 1.0,
    r"min(ute)?s?": 60.0,
    r"h|h(ou)?rs?": 3600.0,
    r"d|days?": 86400.0,
}
_MOST_JITTER = 0.25  # of a step: rounded times stay within it, and a lost row does not


class Measured(NamedTuple):
    """What a file says. It may give no step and no unit."""

    values: Array
    dt: float | None
    unit: str


def read_history(path: Any, column: Any) -> Measured:
    file = open_file(path, _MOST_MEGABYTES)
    if file.path.suffix.lower() not in (".xlsx", ".xlsm", ".npy", ".npz", ".mat"):
        lines = file.lines()
        for index, line in enumerate(lines[:20]):
            if sizes := _PEER_SIZES[0].search(line) or _PEER_SIZES[1].search(line):
                return _peer(file, lines, index, int(sizes[1]), sizes[2])
        if _has_decimal_commas_alone(lines):
            return from_table(read_table(file, delimiter="\t"), column)
    return from_table(read_table(file), column)


def _peer(file: DataFile, lines: list[str], header: int, count: int, step: str) -> Measured:
    (dt,) = read_numbers([step], lambda _: file.place(header + 1))
    rows = [(number, words(line)) for number, line in enumerate(lines[header + 1 :], header + 2)]
    rows = [(number, cells) for number, cells in rows if cells and cells[0][0] not in "#*"]
    values = read_lines(rows, file.place)
    # Some records fill their last line with zeros.
    padding = len(rows[-1][1]) if rows else 0
    if not 0 <= len(values) - count < max(padding, 1) or values[count:].any():
        raise ModelError(
            f"{file.place(header + 1)}: the record states {count} points, but {len(values)} follow."
        )
    unit = re.search(r"UNITS\s+OF\s+([A-Z0-9/^*]+)", " ".join(lines[:header]), re.IGNORECASE)
    return Measured(values[:count], float(dt), unit[1].lower() if unit else "")


def _has_decimal_commas_alone(lines: list[str]) -> bool:
    """Whether rows such as `0,25` are one number each, since what leads them is no time."""
    rows = [x.cells for x in split_lines(lines[:200], "\t")[0] if not x.comment][-100:]
    numbers = [cells[0] for cells in rows if len(cells) == 1 and is_number(cells[0])]
    leading = [cell.partition(",")[0] for cell in numbers if "," in cell]
    return 2 * len(numbers) > len(rows) and 2 * len(set(leading)) <= len(leading) > 0


def from_table(table: Table, column: Any) -> Measured:
    """Of several columns, the times are the one that is named so, or else the first."""
    if not table.rows:
        raise ModelError(f"{table.origin} 1: there are no rows of numbers.")
    columns = table.data_columns(1)
    if len(table.rows) == 1 and len(columns) > 2 and not table.headings:
        return Measured(table.numbers(columns, "numbers")[0], None, "")
    named = [i for i in columns if _TIME.search(table.heading(i))]
    chosen = None if column is None else table.column(column)
    time = named[0] if named else columns[0] if len(columns) > 1 else None
    if not named and (time == chosen or (chosen is not None and not _rises(table, columns[0]))):
        time = None
    others = [i for i in columns if i != time] if chosen is None else [chosen]
    if len(others) != 1:
        remedy = " Pick the values with column=, by name or by number from 1."
        raise table.misshapen(table.rows[0], "a value, or a time and a value", remedy)
    unit = _unit(table, others[0])
    if time is None:
        return Measured(table.numbers(others, "a number")[:, 0], None, unit)
    times, values = table.numbers([time, *others], "a time and a value").T
    return Measured(values, _step(table, times) * _in_seconds(table, time), unit)


def _in_seconds(table: Table, column: int) -> float:
    """The unit of the times, which may also end their name, as in `time_ms`."""
    stated = _unit(table, column)
    unit = stated or re.split(r"[_/ ]", table.heading(column))[-1]
    for spellings, seconds in _SECONDS.items():
        if re.fullmatch(spellings, unit.lower()):
            return seconds
    if stated.strip("-"):
        announce(f"{table.place(table.headings[-1])}: times in {stated!r} are taken as seconds.")
    return 1.0


def _rises(table: Table, column: int) -> bool:
    return bool((np.diff(table.numbers([column], "a number")[:, 0]) >= 0).all())


def _unit(table: Table, column: int) -> str:
    """In brackets after the name, or in a row of its own."""
    if found := _UNIT.search(table.heading(column)):
        return found[1].strip()
    return table.headings[-1].cells[column] if len(table.headings) > 1 and table.width > 1 else ""


def _step(table: Table, times: Array) -> float:
    if len(times) < 2:
        raise ModelError(f"{table.place(table.rows[0])}: a record needs more than one row.")
    with np.errstate(all="ignore"):
        dt, steps = (times[-1] - times[0]) / (len(times) - 1), np.diff(times)
        drift = np.abs(times - times[0] - dt * np.arange(len(times)))
        slips = np.abs(steps - np.median(steps))
        even = dt > 0 and drift.max() <= _MOST_JITTER * dt and slips.max() <= 2 * _MOST_JITTER * dt
    if not even:
        row = int(slips.argmax()) + 1
        raise ModelError(
            f"{table.place(table.rows[row])}: the time {times[row]:g} follows {times[row - 1]:g}. "
            "The times must rise in equal steps; resample the record, or pick its column=."
        )
    return float(f"{dt:.12g}")
