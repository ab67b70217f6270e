"""What every result can do."""

import html
import os
from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from typing import Any, ClassVar, TypeVar, dataclass_transform

import numpy as np

from ..support import FpgenError, SolveError, shown, suggest
from ..support.version import VERSION
from . import drawing
from .drawing import Axes
from .printing import cell, error_text, measured, rounded, wrapped
from .storage import FORMAT, plain, save

KINDS: dict[str, type["Result"]] = {}
_SHOWN_ROWS = 24
R = TypeVar("R")


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Result:
    """An answer, with the `parameters`, `method` and `settings` that gave it, and its `notes`."""

    kind: ClassVar[str]
    title: ClassVar[str]
    # The axes of the fields, checked on reading: "a b: n; c: n 2". An axis "n?" is absent if 1.
    _shapes: ClassVar[str] = ""
    # The columns to which "error" applies, and the digits of those that have no error of their own.
    _measured: ClassVar[tuple[str, ...]] = ()
    _digits: ClassVar[Mapping[str, int]] = {}

    parameters: Mapping[str, float]
    method: str
    settings: Mapping[str, Any] = field(default_factory=dict)
    notes: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        object.__setattr__(self, "notes", tuple(self.notes))
        object.__setattr__(self, "parameters", dict(self.parameters))
        for item in fields(self):
            value = getattr(self, item.name)
            if isinstance(value, np.ndarray):
                value.setflags(write=False)

    def _columns(self) -> dict[str, Any]:
        """The result as a table: equally long columns by name."""
        raise NotImplementedError

    def _errors(self, columns: Mapping[str, Any]) -> dict[str, Any]:
        """The errors of those columns that have some. They set the digits that are printed."""
        return dict.fromkeys(self._measured, columns.get("error"))

    def _summary(self) -> dict[str, Any]:
        """Single figures to show above the table."""
        return {}

    def _draw(self, ax: Axes, **options: Any) -> None:
        raise NotImplementedError

    def plot(self, ax: Axes | None = None, **options: Any) -> Axes:
        """Draws the result on `ax`, or on a new figure, and returns the axis."""
        if ax is None:
            from matplotlib import pyplot

            _, ax = pyplot.subplots(figsize=(5.5, 3.6), layout="constrained")
        elif not hasattr(ax, "errorbar"):
            raise SolveError(
                f"ax must be one Matplotlib axis, not {shown(ax)}. Give options by name, and save "
                "with plot().figure.savefig(path)."
            )
        try:
            self._draw(ax, **options)
        except (AttributeError, TypeError, ValueError) as error:
            if not options:
                raise
            raise SolveError(f"Cannot plot with {shown(options)}: {error}") from error
        drawing.finish(ax)
        return ax

    def to_dataframe(self) -> Any:
        """The table that `.csv` holds, as a pandas DataFrame."""
        try:
            import pandas
        except ImportError:
            raise FpgenError("to_dataframe needs pandas: pip install pandas") from None
        return pandas.DataFrame(self._columns())

    def to_dict(self) -> dict[str, Any]:
        """Plain values that strict JSON can hold: inf and nan are "Infinity" and "NaN"."""
        own = {item.name: plain(getattr(self, item.name)) for item in fields(self)}
        # A field that an earlier release did not save stays out.
        added = {item.name for item in fields(self) if item.default is None}
        own = {name: x for name, x in own.items() if x is not None or name not in added}
        return {"format": FORMAT, "kind": self.kind, "fpgen": VERSION, **own}

    def save(self, path: str | os.PathLike[str]) -> None:
        """Writes `.json`, `.csv`, `.npz` or `.mat`. `fp.read` opens JSON and NPZ again."""
        save(self, path)

    def _cells(self, limit: int | None = _SHOWN_ROWS) -> list[list[str]]:
        columns = self._columns()
        errors = self._errors(columns)

        def texts(name: str) -> list[str]:
            if name in errors:
                return list(map(measured, columns[name], errors[name]))
            if name in self._digits:
                return [rounded(value, self._digits[name]) for value in columns[name]]
            return list(map(error_text if name == "error" else cell, columns[name]))

        rows = [list(row) for row in zip(*map(texts, columns), strict=True)]
        if limit is not None and len(rows) > limit:
            half = limit // 2
            rows = [*rows[:half], ["..."] * len(columns), *rows[-half:]]
        return [list(columns), *rows]

    def _heading(self) -> list[str]:
        figures = [f"{name}: {cell(value)}" for name, value in self._summary().items()]
        return [f"{self.title} ({self.method})", *figures]

    def _lines(self, limit: int | None = _SHOWN_ROWS) -> list[str]:
        """The heading and the table. No number is ever split over two lines."""
        cells = self._cells(limit)
        widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
        table = ["  ".join(map(str.rjust, row, widths)) for row in cells]
        return [*map(wrapped, self._heading()), *table]

    def _note_lines(self) -> list[str]:
        return [wrapped(f"Note: {note}") for note in self.notes]

    def __repr__(self) -> str:
        return "\n".join([*self._lines(), *self._note_lines()])

    def _repr_html_(self) -> str:
        def tagged(tag: str, items: Any) -> str:
            return "".join(f"<{tag}>{html.escape(item)}</{tag}>" for item in items)

        (title, *figures), (header, *rows) = self._heading(), self._cells()
        body = "".join(f"<tr>{tagged('td', row)}</tr>" for row in rows)
        return (
            f"{tagged('b', [title])}{tagged('div', figures)}"
            f"<table><tr>{tagged('th', header)}</tr>{body}</table>{tagged('p', self.notes)}"
        )


@dataclass_transform(frozen_default=True, kw_only_default=True, eq_default=False)
def record(cls: type[R]) -> type[R]:
    """Makes a subclass of `Result` a frozen record that `fp.read` knows by its `kind`."""
    made: Any = dataclass(frozen=True, kw_only=True, repr=False, eq=False)(cls)
    KINDS[made.kind] = made
    return cls


class UnknownName(SolveError, KeyError):
    """A result was indexed with a name that it does not hold."""

    def __str__(self) -> str:
        return str(self.args[0])  # a KeyError would put quotes round the message


def look_up(what: str, key: Any, known: Mapping[str, R]) -> R:
    """The entry that a name or a symbol stands for."""
    name = str(getattr(key, "name", key))
    if name not in known:
        raise UnknownName(f"The result has no {what} {name!r}. {suggest(name, known)}")
    return known[name]
