"""Tells the kind of a matrix file from its content, and reads it."""

import re
from typing import Any

from fpgen.runtime.support import ModelError

from . import abaqus, harwell_boeing, matrix_market
from .binary import read_arrays
from .entries import Labelled
from .source import open_file
from .table import read_table

_MOST_MEGABYTES = 1024
_USUAL_NAMES = {
    "M": ("m", "mass"),
    "C": ("c", "damping", "viscous damping"),
    "K": ("k", "stiffness"),
}


def read_matrix_file(given: Any, what: str) -> Labelled:
    """Of several matrices in a file, it takes the one that is named like `what`."""
    file, usual = open_file(given, _MOST_MEGABYTES), _USUAL_NAMES.get(what, (what,))
    if (arrays := read_arrays(file)) is not None:
        return Labelled(file.choose(arrays, usual))
    if not file.content.startswith(b"PK"):
        lines = file.lines()
        if (banner := matrix_market.find_banner(lines)) is not None:
            return Labelled(matrix_market.read_matrix_market(file, lines, banner))
        if abaqus.is_substructure(lines):
            return Labelled(abaqus.read_substructure(file, lines, usual))
        if (header := harwell_boeing.find_header(lines)) is not None:
            return Labelled(harwell_boeing.read_harwell_boeing(file, lines, header))
        if re.search(r"\.mtx(\.gz|\.bz2)?$", file.path.name, re.IGNORECASE):
            return abaqus.read_entries(file, lines)
    table = read_table(file)
    if not table.rows:
        raise ModelError(f"{file.path} holds no rows of numbers.")
    columns = table.data_columns(1)
    if len(columns) == len(table.rows) + 1 and not any(map(str.isdigit, table.cells(columns[0]))):
        columns = columns[table.headings != [] and not table.heading(columns[0]) :]  # row labels
    values = table.numbers(columns, f"{len(columns)} numbers")
    return Labelled(values.ravel() if 1 in values.shape else values)
