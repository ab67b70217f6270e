"""A model as it was typed, for display alone. What is shown here has been checked elsewhere."""

import math
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import sympy as sp

from .display import History, Words
from .expressions import as_list, named
from .roles import uses
from .symbols import t

Written = tuple[tuple[Any, Any], ...]
_MOST_ENTRIES = 100  # of a matrix that is written out


def as_written(item: sp.Basic) -> sp.Basic:
    """With a `History` for each function of time, and without the conditions on parameters."""
    histories = {
        term: History(sp.Symbol(use.name), use.order, t - use.delay)
        for term, use in uses(item).items()
    }
    return _without_ranges(item.xreplace(histories))


def _without_ranges(item: sp.Basic) -> sp.Basic:
    ranges = [x for x in item.atoms(sp.Piecewise) if len(x.args) == 1 and x.args[0].expr == 1]
    return item.xreplace(dict.fromkeys(ranges, sp.S.One))


def written_structure(safe: Any, internal: Any, outputs: Any, **given: Any) -> Written:
    """The equation of `Model.from_matrices`, and then the arguments that were given."""
    given = {name: x for name, x in given.items() if x is not None and x is not False}

    def term(name: str) -> sp.Expr:
        return Words(name) if name in given else sp.S.Zero

    M, C, K, q, W = sp.symbols("M C K q W")
    displacement, load = History(q, 0, t), History(W, 0, t)
    left = M * History(q, 2, t) + C * History(q, 1, t) + K * displacement + term("nonlinear_force")
    ground = M * (term("influence") or 1) * term("base_excitation")
    rows: list[tuple[Any, Any]] = [(left, term("excitation") * load - ground * load)]
    rows += [(name, _entries(value)) for name, value in given.items()]
    rows += [(f"{name}'", _entries(rate)) for name, rate in named(internal, "internal")]
    if "limits" in given:
        size = sp.Abs((term("responses") or 1) * displacement, evaluate=False)
        rows.append(("safe", sp.Lt(size, term("limits"), evaluate=False)))
    rows += [("safe", _entries(x)) for x in ([] if safe is None else as_list(safe))]
    return (*rows, *((name, _entries(formula)) for name, formula in named(outputs)))


def _entries(value: Any) -> sp.Basic:
    """A formula, a small matrix or a list; or else words for it."""
    if isinstance(value, str | os.PathLike):
        return Words(f"the file {Path(value).name}")
    if isinstance(value, Mapping):
        if len(value) > _MOST_ENTRIES:
            return Words(f"{len(value)} entries")
        pairs = [(Words(str(key)), _entries(item)) for key, item in value.items()]
        return sp.Tuple(*(sp.Tuple(*pair) for pair in pairs))
    shape = getattr(value, "shape", ())
    if math.prod(shape) > _MOST_ENTRIES:
        return Words(f"an array of {' by '.join(map(str, shape))}")
    value = value.toarray() if hasattr(value, "toarray") else value
    value = value.tolist() if hasattr(value, "tolist") else value
    if isinstance(value, list | tuple):
        rows = [as_list(row) for row in value]
        if sum(map(len, rows)) > _MOST_ENTRIES or len({*map(len, rows)}) != 1:
            return Words(f"{len(rows)} rows")
        entries = [[_entries(entry) for entry in row] for row in rows]
        if all(
            isinstance(entry, sp.Expr) and not entry.is_Matrix for row in entries for entry in row
        ):
            return sp.ImmutableMatrix(entries)
        return Words(f"{len(rows)} rows")
    try:
        return _without_ranges(sp.sympify(int(value) if value is True else value, strict=True))
    except sp.SympifyError:
        return Words(type(value).__name__)
