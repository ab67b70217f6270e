"""Writes results to files."""

import csv
import io
import json
import math
import os
from collections.abc import Mapping
from dataclasses import fields, is_dataclass
from pathlib import Path
from typing import Any, BinaryIO, ClassVar, Protocol

import numpy as np

from ..support import FpgenError
from ..support.files import destination, replacing
from ..support.version import VERSION

FORMAT = 1


class Saved(Protocol):
    """A dataclass that is also a table."""

    __dataclass_fields__: ClassVar[dict[str, Any]]
    kind: ClassVar[str]

    def to_dict(self) -> dict[str, Any]: ...

    def _columns(self) -> dict[str, Any]: ...


def save(result: Saved, path: str | os.PathLike[str]) -> None:
    """Writes a result in the format that the suffix names."""
    path = check_destination(path)
    try:
        with replacing(path) as stream:
            _WRITERS[path.suffix.lower()](result, stream)
    except OSError as error:
        raise FpgenError(f"Cannot write {path}: {error.strerror}.") from None


def check_destination(path: str | os.PathLike[str]) -> Path:
    """Rejects a path that no result can be saved to, before the work is done."""
    return destination(path, _WRITERS, "save")


def _split(result: Saved) -> tuple[dict[str, Any], dict[str, Any]]:
    """The arrays, and everything else as plain values."""
    values = {item.name: getattr(result, item.name) for item in fields(result)}
    arrays = {name: value for name, value in values.items() if isinstance(value, np.ndarray)}
    rest = {name: plain(value) for name, value in values.items() if name not in arrays}
    return arrays, {"format": FORMAT, "kind": result.kind, "fpgen": VERSION, **rest}


def _write_json(result: Saved, stream: BinaryIO) -> None:
    stream.write(json.dumps(result.to_dict(), allow_nan=False).encode())


def _write_csv(result: Saved, stream: BinaryIO) -> None:
    def inert(value: Any) -> Any:
        # A spreadsheet would run a cell that starts like a formula.
        formula = isinstance(value, str) and value.startswith(("=", "+", "-", "@", "\t", "\r"))
        return f"'{value}" if formula else value.item() if isinstance(value, np.generic) else value

    text, columns = io.StringIO(), result._columns()
    rows = [list(columns), *zip(*columns.values(), strict=True)]
    csv.writer(text).writerows([inert(value) for value in row] for row in rows)
    # Without a byte-order mark, Excel would read Greek letters in the local code page.
    stream.write(text.getvalue().encode("ascii" if text.getvalue().isascii() else "utf-8-sig"))


def _write_npz(result: Saved, stream: BinaryIO) -> None:
    arrays, rest = _split(result)
    np.savez_compressed(stream, metadata=np.array(json.dumps(rest)), **arrays)


def _write_mat(result: Saved, stream: BinaryIO) -> None:
    from scipy.io import savemat

    arrays, rest = _split(result)
    scalars = {item.name: getattr(result, item.name) for item in fields(result)}
    single = {name: x for name, x in scalars.items() if isinstance(x, float | str)}
    savemat(stream, {**arrays, **single, "format": FORMAT, "metadata": json.dumps(rest)})


_WRITERS = {".json": _write_json, ".csv": _write_csv, ".npz": _write_npz, ".mat": _write_mat}


def plain(value: Any) -> Any:
    """A value in the types of strict JSON."""
    if is_dataclass(value) and hasattr(value, "to_dict"):
        return value.to_dict()
    if isinstance(value, np.ndarray | np.generic):
        finite = value.dtype.kind == "f" and np.isfinite(value).all()
        return value.tolist() if finite else plain(value.tolist())
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return "NaN" if math.isnan(value) else "Infinity" if value > 0 else "-Infinity"
    return value
