"""A spectral density, or a gain, given at a list of frequencies."""

import math
import re
from collections.abc import Mapping
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import sympy as sp

from fpgen.runtime.support import ModelError

from .expressions import rows_of
from .files.buoy import HEADER
from .files.source import is_path, open_file
from .files.table import Table, of_frame, read_table

MOST_ROWS = 200_000
MOST_MEGABYTES = 16
Pairs = tuple[tuple[float, float], ...]
_FREQUENCY = re.compile(r"fr[eé][qck]u|freq|omega|^[fwω]\b|^[\[(]?(hz|rad/s)", re.IGNORECASE)
_PERIOD = re.compile(
    r"^((\w+[ _])?p[eé]riod[eos]?([ _]t\w?)?|tp?) ?([(\[/].*)?$|(^|[ _\[(])(s|sec|seconds)[\])]?$",
    re.IGNORECASE,
)
_VALUES = {
    "density": re.compile(r"dens|dichte|[pa]sd|spe[ck]tr|^[sg]\w{0,2}\b|^pxx", re.IGNORECASE),
    "gain": re.compile(r"ampl|rao|gain|magn|ratio|transm|^\|?h\b", re.IGNORECASE),
}


class Curve(NamedTuple):
    """Pairs as they were given, the place of each, and what stands over the two columns."""

    pairs: list[tuple[float, float]]
    places: list[str]
    headings: tuple[str, str] = ("", "")
    heading_place: str = ""

    @property
    def axis(self) -> str | None:
        """What the heading says the first column is in: a unit of frequency, or "period"."""
        heading = self.headings[0].lower()
        units = set(re.findall(r"(?<![a-z])(rad/s|[km]?hz|rpm)", heading))
        if units:
            return units.pop().replace("hz", "Hz") if len(units) == 1 else None
        if re.match(r"\\?omega|ω|(angular|circular)\W+freq", heading):
            return "rad/s"
        return "period" if _PERIOD.search(heading) and not _FREQUENCY.search(heading) else None

    def refuse_heading(self, column: int, cause: str) -> ModelError:
        which = ("first column is", "values are")[column]
        return ModelError(
            f"{self.heading_place}: the {which} headed {self.headings[column]!r}, {cause}"
        )

    def refuse_decibels(self, conversion: str) -> None:
        if re.search(r"(?<![a-z])(db|decibel)", self.headings[1].lower()):
            raise self.refuse_heading(1, f"but decibels are not read. Give {conversion}.")


def is_table(psd: Any) -> bool:
    """Whether `psd` is a file or has rows, and so is no expression."""
    if isinstance(psd, sp.Expr) and not isinstance(psd, sp.MatrixBase):
        return False
    if is_path(psd) or isinstance(psd, Mapping) or hasattr(psd, "to_numpy"):
        return True
    rows = rows_of(psd)
    return rows is not None and [len(row) for row in rows] != [1]


def read_densities(table: Any, convention: str, logarithmic: bool, column: Any = None) -> Pairs:
    """Checked (frequency, density) pairs, by rising frequency."""
    curve = read_curve(table, "density", column)
    _check_headings(curve, convention)
    return in_order(curve, "density", logarithmic)


def read_curve(given: Any, what: str, column: Any) -> Curve:
    """Two columns of a file, a DataFrame or an array. `what` is "density" or "gain"."""
    if is_path(given):
        file = open_file(given, MOST_MEGABYTES)
        table = read_table(file)
        if any(HEADER.match(line.text) for line in (*table.above, *table.rows[:1])):
            raise ModelError(f"{file.path} holds a buoy's spectra. Read one with fp.spectra.ndbc.")
        return _from_table(table, what, column)
    if hasattr(given, "columns") and hasattr(given, "index") and _is_upright(given, column):
        width = given.shape[1]
        indexed = width == 1 or bool(_FREQUENCY.search(str(given.index.name)))
        return _from_table(of_frame(given, indexed), what, column)
    if column is not None:
        raise ModelError("column= goes with a file or a DataFrame.")
    pairs = _from_array(given, what)
    table_name = "psd" if what == "density" else what
    return Curve(pairs, [f"Row {n + 1} of the {table_name} table" for n in range(len(pairs))])


def _is_upright(frame: Any, column: Any) -> bool:
    """Two long rows are the frequencies and the values, as in an array."""
    named = any(_FREQUENCY.search(str(name)) for name in frame.columns)
    return len(frame) != 2 or frame.shape[1] <= 2 or named or column is not None


def _from_table(table: Table, what: str, column: Any) -> Curve:
    if not table.rows:
        last = table.above[-1] if table.above else None
        found = f" Its last row, {table.place(last)}, is {last.cells[:6]}." if last else ""
        raise ModelError(f"{table.origin.rpartition(',')[0]} holds no rows of numbers.{found}")
    columns, expected = table.data_columns(2), f"two numbers, a frequency and a {what}"
    if len(columns) < 2:
        raise table.misshapen(table.rows[0], expected)

    def named(pattern: re.Pattern[str], among: list[int]) -> list[int]:
        return [i for i in among if any(pattern.search(x.cells[i]) for x in table.headings)]

    values = named(_VALUES[what], columns) if column is None else [table.column(column)]
    if len(values) == len(columns):  # such as "Spectral line, PSD", or a unit row with "s"
        values = [i for i in values if i not in named(_FREQUENCY, columns)][-1:]
    others = [i for i in columns if i not in values]
    axis = (named(_FREQUENCY, others) or named(_PERIOD, others) or columns)[0]
    rest = [i for i in columns if i != axis]
    values = [i for i in values if i != axis] or (rest if column is None else [])
    if column is None and len(values) == 1 and table.is_index(values[0]):
        raise table.misshapen(table.rows[0], expected, " The first column only numbers the rows.")
    if len(values) != 1:
        names = [table.heading(i) for i in rest if table.heading(i)]
        choice = f": one of {', '.join(map(repr, names))}" if names else ", by its number from 1"
        raise table.misshapen(table.rows[0], expected, f" Pick the {what} with column={choice}.")
    pairs = table.numbers([axis, values[0]], expected).tolist()
    return Curve(
        [(x, y) for x, y in pairs],
        [table.place(row) for row in table.rows],
        (table.heading(axis), table.heading(values[0])),
        table.place(table.headings[0]) if table.headings else "",
    )


def _from_array(table: Any, what: str) -> list[tuple[float, float]]:
    try:
        if isinstance(table, Mapping) or (hasattr(table, "items") and np.ndim(table) == 1):
            table = list(table.items())
        raw = np.asarray(table)
        if raw.dtype.kind == "c" and what == "gain":
            raw = np.where(raw.imag == 0, raw.real, np.abs(raw))
        array = np.empty(0) if raw.dtype.kind == "c" else raw.astype(float)
    except (TypeError, ValueError):
        array = np.empty(0)
    if array.ndim != 2 or 2 not in array.shape:
        raise ModelError(
            f"A table holds real numbers only: rows of (frequency, {what}), or a pair of equally "
            "long lists. A factor with symbols goes in excitation, or in noise.filtered."
        )
    # Two by two is two rows, unless it is a tuple of two lists or arrays.
    by_columns = array.shape[1] != 2 or (
        len(array) == 2 and isinstance(table, tuple) and not isinstance(table[0], tuple)
    )
    rows: Any = array.T if by_columns else array
    return [(float(row[0]), float(row[1])) for row in rows]


def in_order(curve: Curve, what: str, logarithmic: bool = False) -> Pairs:
    """The pairs, once checked, with the first column rising."""
    pairs, places = curve.pairs, curve.places
    if not 2 <= len(pairs) <= MOST_ROWS:
        raise ModelError(f"A table needs from 2 to {MOST_ROWS} rows, not {len(pairs)}.")
    for place, pair in zip(places, pairs, strict=True):
        _check_pair(place, pair, what, logarithmic)
    steps = [later[0] - earlier[0] for earlier, later in pairwise(pairs)]
    rising = 2 * sum(step > 0 for step in steps) >= len(steps)
    for place, (frequency, _), step in zip(places[1:], pairs[1:], steps, strict=True):
        if step == 0 or (step > 0) != rising:
            raise ModelError(
                f"{place}: the frequency {frequency:g} follows {frequency - step:g}. "
                "Frequencies must all rise or all fall, and none may repeat."
            )
    return tuple(pairs if rising else reversed(pairs))


def _check_pair(place: str, pair: tuple[float, float], what: str, logarithmic: bool) -> None:
    remedies = (
        "List the frequencies from zero up, also for a two-sided density.",
        f"Give the {what} itself, not decibels.",
    )
    for name, value, remedy in zip(("frequency", what), pair, remedies, strict=True):
        if not math.isfinite(value):
            raise ModelError(f"{place}: the {name} is {value}; it must be finite.")
        if value < 0:
            raise ModelError(f"{place}: the {name} {value:g} is negative. {remedy}")
        if value == 0 and logarithmic:
            raise ModelError(
                f"{place}: log-log interpolation cannot take a {name} of zero. Drop the row, or "
                "use interpolation='linear'."
            )


def _check_headings(curve: Curve, convention: str) -> None:
    unit, density = convention.split()[-1], curve.headings[1].lower().replace(" ", "")
    if curve.axis == "period":
        raise curve.refuse_heading(
            0, "but a psd is given against frequency. List 1/period in Hz, with the density per Hz."
        )
    contradiction = f"but the convention is {convention!r}. Change one of them."
    if curve.axis not in (None, unit):
        raise curve.refuse_heading(0, contradiction)
    curve.refuse_decibels("the density itself: the reference times 10**(dB/10)")
    if re.search(r"(√|sqrt|rt)\(?hz", density):
        raise curve.refuse_heading(1, "which is the root of a density. Square them.")
    if re.search(r"/hz" if unit == "rad/s" else r"/\(rad/s|s/rad", density):
        raise curve.refuse_heading(1, contradiction)
