"""Spectral wave density files of the National Data Buoy Center: one spectrum in each row."""

import re
from datetime import UTC, datetime
from typing import Any

from fpgen.runtime.support import Array, ModelError

from .cells import Row, split_lines
from .numerals import is_number, read_lines
from .source import open_file

HEADER = re.compile(r'[\s#"]*YY(YY)?\W+MM\W+DD\W+hh', re.IGNORECASE)
_MOST_MEGABYTES = 64
_MISSING = 999.0


def read_buoy(path: Any, date: Any) -> tuple[Array, Array]:
    """The frequencies in Hz, and the one-sided densities in m^2/Hz at a date."""
    file = open_file(path, _MOST_MEGABYTES)
    lines, _ = split_lines(file.lines())
    spectra: list[tuple[datetime, Row, Row]] = []
    header, stamp = None, 0
    for line in lines:
        if HEADER.match(line.text):  # files that were joined have several
            header, stamp = line, sum(not is_number(cell) for cell in line.cells)
        elif header is not None and not line.comment:
            if len(line.cells) != len(header.cells):
                raise ModelError(
                    f"{file.place(line.number)}: expected {len(header.cells)} numbers, as in line "
                    f"{header.number}, but found {len(line.cells)}."
                )
            spectra.append((_time(line.cells[:stamp], file.place(line.number)), header, line))
    if not spectra:
        raise ModelError(f"{file.path} holds no spectra under a line that starts '#YY MM DD hh'.")
    _, header, line = _at_date(spectra, date, str(file.path))
    stamp = sum(not is_number(cell) for cell in header.cells)
    if "MM" in line.cells[stamp:]:
        raise _missing(file.place(line.number))
    both = read_lines([(x.number, x.cells[stamp:]) for x in (header, line)], file.place)
    frequencies, densities = both.reshape(2, -1)
    if (densities == _MISSING).any():
        raise _missing(file.place(line.number))
    return frequencies, densities


def _missing(place: str) -> ModelError:
    return ModelError(f"{place}: the buoy marks values of this date as missing. Take another.")


def _time(cells: list[str], place: str) -> datetime:
    try:
        year, month, day, hour, minute = [*map(int, cells), 0][:5]
        return datetime(year + 1900 * (year < 100), month, day, hour, minute)
    except (ValueError, OverflowError):
        raise ModelError(f"{place}: {' '.join(cells)[:40]!r} is not a date and a time.") from None


def _at_date(
    spectra: list[tuple[datetime, Row, Row]], date: Any, name: str
) -> tuple[datetime, Row, Row]:
    times = [time for time, _, _ in spectra]
    if date is None and len(spectra) == 1:
        return spectra[0]
    try:
        wanted = datetime.fromisoformat(str(date))
    except ValueError:
        raise ModelError(
            f"{name} holds spectra from {min(times)} to {max(times)}. Give one as "
            f"date='{min(times):%Y-%m-%d %H:%M}', not {date!r}."
        ) from None
    if wanted.tzinfo is not None:
        wanted = wanted.astimezone(UTC).replace(tzinfo=None)
    found = [x for x in spectra if x[0] == wanted]
    found = found or [x for x in spectra if x[0].replace(minute=0) == wanted]
    if len({tuple(line.cells) for _, _, line in found}) != 1:
        nearest = min(times, key=lambda time: abs(time - wanted))
        raise ModelError(
            f"{name} holds {len(found) or 'no'} spectra at {wanted:%Y-%m-%d %H:%M}. The nearest "
            f"time is {nearest:%Y-%m-%d %H:%M}."
        )
    return found[0]
