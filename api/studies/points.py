"""The parameter values of a sweep, from a grid or a table."""

import itertools
import math
import os
from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np

from fpgen.runtime.support import Array, ModelError, SolveError, numbers, suggest

_MOST_POINTS = 10**6


def parameter_name(key: Any, known: Collection[str]) -> str:
    """The name of a parameter that was given as a symbol or as text."""
    name = str(getattr(key, "name", key))
    if name not in known:
        raise ModelError(f"The model has no parameter {name!r}. {suggest(name, known)}")
    return name


def read_points(points: Any, known: Collection[str]) -> tuple[tuple[str, ...], Array]:
    """The swept names, and a row of their values for each point.

    A dict of lists is a grid. A list of dicts, a DataFrame or a file is a table.
    """
    if isinstance(points, Mapping):
        keys, rows = list(points), _grid(points)
    elif isinstance(points, str | os.PathLike) or hasattr(points, "columns"):
        keys, rows = _table(points, known)
    elif isinstance(points, Sequence) and all(isinstance(row, Mapping) for row in points):
        keys = list(points[0]) if points else []
        if any(row.keys() != set(keys) for row in points):
            raise SolveError("Every row of a table of points must name the same parameters.")
        rows = [[row[key] for key in keys] for row in points]
    else:
        raise SolveError(
            "The points must be a dict of lists (a grid), a list of dicts, a DataFrame or the "
            f"path of a file, not {type(points).__name__}."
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


def _table(points: Any, known: Collection[str]) -> tuple[list[Any], Any]:
    from fpgen.symbolic.files.parameters import read_parameters  # few sweeps need the readers

    try:
        return read_parameters(points, known)
    except ModelError as error:
        raise SolveError(str(error)) from None
