"""Results in files. Nothing here evaluates or unpickles what it reads."""

import csv
import io
import json
import os
import zipfile
import zlib
from dataclasses import fields
from pathlib import Path
from tokenize import TokenError
from typing import Any, BinaryIO

import numpy as np
from numpy.lib.format import read_array

from ..support.checks import read_path
from ..support.errors import FpgenError
from ..support.files import destination, read_bounded, replacing
from ..support.version import VERSION
from .base import FORMAT, Result, plain
from .restoring import from_dict

_MOST_MEGABYTES = 1024
_DAMAGE = (
    OSError,
    OverflowError,
    TokenError,
    ValueError,
    KeyError,
    TypeError,
    EOFError,
    RuntimeError,  # too deep a nesting, or an archive that is locked or of an unknown kind
    zipfile.BadZipFile,
    zlib.error,
)


def save(result: Result, path: str | os.PathLike[str]) -> None:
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


def _split(result: Result) -> tuple[dict[str, Any], dict[str, Any]]:
    """The arrays, and everything else as plain values."""
    values = {item.name: getattr(result, item.name) for item in fields(result)}
    arrays = {name: value for name, value in values.items() if isinstance(value, np.ndarray)}
    rest = {name: plain(value) for name, value in values.items() if name not in arrays}
    return arrays, {"format": FORMAT, "kind": result.kind, "fpgen": VERSION, **rest}


def _write_json(result: Result, stream: BinaryIO) -> None:
    stream.write(json.dumps(result.to_dict(), allow_nan=False).encode())


def _write_csv(result: Result, stream: BinaryIO) -> None:
    def inert(value: Any) -> Any:
        # A spreadsheet would run a cell that starts like a formula.
        formula = isinstance(value, str) and value.startswith(("=", "+", "-", "@", "\t", "\r"))
        return f"'{value}" if formula else value.item() if isinstance(value, np.generic) else value

    text, columns = io.StringIO(), result._columns()
    rows = [list(columns), *zip(*columns.values(), strict=True)]
    csv.writer(text).writerows([inert(value) for value in row] for row in rows)
    stream.write(text.getvalue().encode())


def _write_npz(result: Result, stream: BinaryIO) -> None:
    arrays, rest = _split(result)
    np.savez_compressed(stream, metadata=np.array(json.dumps(rest)), **arrays)


def _write_mat(result: Result, stream: BinaryIO) -> None:
    from scipy.io import savemat

    arrays, rest = _split(result)
    scalars = {item.name: getattr(result, item.name) for item in fields(result)}
    single = {name: x for name, x in scalars.items() if isinstance(x, float | str)}
    savemat(stream, {**arrays, **single, "format": FORMAT, "metadata": json.dumps(rest)})


_WRITERS = {".json": _write_json, ".csv": _write_csv, ".npz": _write_npz, ".mat": _write_mat}


def read(path: str | os.PathLike[str]) -> Result:
    """Opens a result that was saved as `.json` or `.npz`. Needs no cache and no compiler."""
    path = read_path(path, "The file to read")
    if path.suffix.lower() not in (".json", ".npz"):
        raise FpgenError(f"Cannot read {path}: only .json and .npz results can be opened again.")
    content = read_bounded(path, _MOST_MEGABYTES)
    try:
        is_json = path.suffix.lower() == ".json"
        return from_dict(json.loads(content) if is_json else _unpack(content, path))
    except MemoryError:
        raise FpgenError(f"{path} is damaged, or is too large for the free memory.") from None
    except _DAMAGE as error:
        raise FpgenError(f"{path} is damaged, or is not an fpgen result ({error}).") from None


def _unpack(content: bytes, path: Path) -> Any:
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        if sum(entry.file_size for entry in archive.infolist()) > _MOST_MEGABYTES << 20:
            raise FpgenError(f"{path} unpacks to more than the limit of {_MOST_MEGABYTES} MB.")
        arrays = {
            name.removesuffix(".npy"): read_array(archive.open(name), allow_pickle=False)
            for name in archive.namelist()
        }
    if "metadata" not in arrays:
        raise ValueError("it has no metadata")
    return json.loads(arrays.pop("metadata").item()) | arrays
