"""The parameter values of a sweep, from a grid or a table."""

import csv
import itertools
import math
import os
from collections.abc import Collection, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from fpgen.runtime.support import Array, ModelError, SolveError, numbers, suggest
from fpgen.runtime.support.checks import read_path
from fpgen.runtime.support.files import read_bounded

_MOST_POINTS = 10**6
_MOST_MEGABYTES = 64


def parameter_name(key: Any, known: Collection[str]) -> str:
    """The name of a parameter that was given as a symbol or as text."""
    name = str(getattr(key, "name", key))
    if name not in known:
        raise ModelError(f"The model has no parameter {name!r}. {suggest(name, known)}")
    return name


def read_points(points: Any, known: Collection[str]) -> tuple[tuple[str, ...], Array]:
    """The swept names, and a row of their values for each point.

    A dict of lists is a grid. A list of dicts, a DataFrame or a CSV file is a table.
    """
    if isinstance(points, Mapping):
        keys, rows = list(points), _grid(points)
    elif isinstance(points, str | os.PathLike):
        keys, rows = _file(read_path(points, "The table of points", SolveError))
    elif hasattr(points, "columns") and hasattr(points, "to_numpy"):
        keys, rows = list(points.columns), points.to_numpy()
    elif isinstance(points, Sequence) and all(isinstance(row, Mapping) for row in points):
        keys = list(points[0]) if points else []
        if any(row.keys() != set(keys) for row in points):
            raise SolveError("Every row of a table of points must name the same parameters.")
        rows = [[row[key] for key in keys] for row in points]
    else:
        raise SolveError(
            "The points must be a dict of lists (a grid), a list of dicts, a DataFrame or the "
            f"path of a CSV file, not {type(points).__name__}."
        )
    names = tuple(parameter_name(key, known) for key in keys)
    if len(set(names)) < len(names):
        raise SolveError(f"A parameter is named twice in {', '.join(names)}.")
    if not names or not len(rows):
        raise SolveError("There is nothing to sweep: give at least one parameter and one value.")
    if len(rows) > _MOST_POINTS:
        raise SolveError(f"The table has {len(rows)} points; a sweep takes up to {_MOST_POINTS}.")
    values = numbers(rows, "The swept values")
    if values.ndim != 2:
        raise SolveError("Each row of a table of points holds one number per parameter.")
    return names, values


def _grid(axes: Mapping[Any, Any]) -> Any:
    lists = [np.atleast_1d(numbers(axis, f"The values of {key}")) for key, axis in axes.items()]
    if (count := math.prod(map(len, lists))) > _MOST_POINTS:
        raise SolveError(f"The grid has {count} points; a sweep takes up to {_MOST_POINTS}.")
    if any(axis.ndim != 1 for axis in lists):
        raise SolveError("Each parameter of a grid needs a flat list of values.")
    return list(itertools.product(*lists))


def _file(path: Path) -> tuple[list[Any], Any]:
    """A header of names, then numbers. With semicolons or tabs, a decimal comma is read too."""
    raw = read_bounded(path, _MOST_MEGABYTES, SolveError)
    try:
        text = raw.decode("utf-16" if raw[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig")
        lines = {
            n: x for n, x in enumerate(text.splitlines(), 1) if x.strip(" ,;\t")[:1] not in "#"
        }
        first = next(iter(lines.values()), "")
        delimiter = next((mark for mark in ";\t" if mark in first), ",")
        table = list(csv.reader(lines.values(), delimiter=delimiter, skipinitialspace=True))
    except (UnicodeError, csv.Error):
        raise SolveError(f"{path} is not a CSV file in UTF-8. Save it as one.") from None
    header = [name.strip() for name in table[0]] if table else []
    rows = []
    for number, cells in list(zip(lines, table, strict=False))[1:]:
        try:
            row = [float(x if delimiter == "," else x.replace(",", ".")) for x in cells]
        except ValueError:
            row = []
        if len(row) != len(header) or not np.isfinite(row).all():
            raise SolveError(
                f"{path}, line {number}: expected a number for each of {', '.join(header)}, "
                f"but found {lines[number].strip()!r}."
            )
        rows.append(row)
    return header, rows
