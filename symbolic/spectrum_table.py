"""A spectral density given at a list of frequencies."""

import math
import os
import re
from collections.abc import Mapping
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
import sympy as sp

from fpgen.runtime.support import ModelError

from .expressions import rows_of
from .table_file import Row, read_columns

MOST_ROWS = 200_000
Pairs = tuple[tuple[float, float], ...]


def is_table(psd: Any) -> bool:
    """Whether `psd` is a file or has rows, and so is no expression."""
    if isinstance(psd, sp.Expr) and not isinstance(psd, sp.MatrixBase):
        return False
    if isinstance(psd, str | os.PathLike | Mapping) or hasattr(psd, "to_numpy"):
        return True
    rows = rows_of(psd)
    return rows is not None and [len(row) for row in rows] != [1]


def read_table(table: Any, convention: str, logarithmic: bool) -> Pairs:
    """Checked (frequency, density) pairs, by rising frequency."""
    if isinstance(table, str | os.PathLike):
        pairs, places, headings = read_columns(Path(table))
        for row in headings:
            _check_unit(row, convention)
    else:
        pairs = _from_array(table)
        places = [f"Row {number} of the psd table" for number in range(1, len(pairs) + 1)]
    if not 2 <= len(pairs) <= MOST_ROWS:
        raise ModelError(f"A psd table needs from 2 to {MOST_ROWS} rows, not {len(pairs)}.")
    for place, pair in zip(places, pairs, strict=True):
        _check_pair(place, pair, logarithmic)
    steps = [later[0] - earlier[0] for earlier, later in pairwise(pairs)]
    rising = 2 * sum(step > 0 for step in steps) >= len(steps)
    for place, (frequency, _), step in zip(places[1:], pairs[1:], steps, strict=True):
        if step == 0 or (step > 0) != rising:
            raise ModelError(
                f"{place}: the frequency {frequency:g} follows {frequency - step:g}. "
                "Frequencies must all rise or all fall, and none may repeat."
            )
    return tuple(pairs if rising else reversed(pairs))


def _from_array(table: Any) -> list[tuple[float, float]]:
    try:
        if isinstance(table, Mapping) or (hasattr(table, "items") and np.ndim(table) == 1):
            table = list(table.items())
        raw = np.asarray(table)
        array = np.empty(0) if raw.dtype.kind == "c" else raw.astype(float)
    except (TypeError, ValueError):
        array = np.empty(0)
    if array.ndim != 2 or 2 not in array.shape:
        raise ModelError(
            "A psd table holds real numbers only: rows of (frequency, density), or the pair "
            "(frequencies, densities) of equal lengths. A factor with symbols goes in excitation."
        )
    # Two by two is two rows, unless it is a tuple of two lists or arrays.
    by_columns = array.shape[1] != 2 or (
        len(array) == 2 and isinstance(table, tuple) and not isinstance(table[0], tuple)
    )
    rows: Any = array.T if by_columns else array
    return [(float(row[0]), float(row[1])) for row in rows]


def _check_pair(place: str, pair: tuple[float, float], logarithmic: bool) -> None:
    remedies = (
        "List the frequencies from zero up, also for a two-sided density.",
        "Give the density itself, not decibels.",
    )
    for name, value, remedy in zip(("frequency", "density"), pair, remedies, strict=True):
        if not math.isfinite(value):
            raise ModelError(f"{place}: the {name} is {value}; it must be finite.")
        if value < 0:
            raise ModelError(f"{place}: the {name} {value:g} is negative. {remedy}")
        if value == 0 and logarithmic:
            raise ModelError(
                f"{place}: log-log interpolation cannot take a {name} of zero. Drop the row, or "
                "use interpolation='linear'."
            )


def _check_unit(heading: Row, convention: str) -> None:
    if len(heading.cells) != 2:
        return
    found = re.findall(r"(?<![a-z])(rad/s|[km]?hz|rpm)", heading.cells[0].lower())
    if len(found) == 1 and not convention.lower().endswith(" " + found[0]):
        raise ModelError(
            f"{heading.place}: the frequencies are headed {heading.cells[0]!r}, but the "
            f"convention is {convention!r}. Change one of them."
        )
