"""Results in files. Nothing here evaluates or unpickles what it reads."""

import csv
import importlib
import io
import json
import os
import pkgutil
import zipfile
import zlib
from collections.abc import Mapping
from dataclasses import fields
from pathlib import Path
from types import UnionType
from typing import Any, BinaryIO, Union, get_args, get_origin, get_type_hints

import numpy as np

from fpgen.errors import FpgenError
from fpgen.runtime import results
from fpgen.runtime.files import replacing
from fpgen.runtime.results.base import FORMAT, KINDS, Result, plain
from fpgen.version import VERSION

_DAMAGE = (
    ValueError,
    KeyError,
    TypeError,
    EOFError,
    RecursionError,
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
    path = Path(path)
    if path.suffix.lower() not in _WRITERS:
        raise FpgenError(f"Cannot save {path}: end its name with {', '.join(_WRITERS)}.")
    if not path.parent.is_dir():
        raise FpgenError(f"Cannot save {path}: the folder {path.parent} does not exist.")
    return path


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
    path = Path(path)
    try:
        if path.suffix.lower() == ".json":
            return from_dict(json.loads(path.read_bytes()))
        if path.suffix.lower() == ".npz":
            with path.open("rb") as stream, np.load(stream, allow_pickle=False) as archive:
                arrays = {name: archive[name] for name in archive.files}
            return from_dict(json.loads(arrays.pop("metadata").item()) | arrays)
    except OSError as error:
        raise FpgenError(f"Cannot read {path}: {error.strerror or error}.") from None
    except _DAMAGE as error:
        raise FpgenError(f"{path} is damaged, or is not an fpgen result ({error}).") from None
    raise FpgenError(f"Cannot read {path}: only .json and .npz results can be opened again.")


def from_dict(saved: Mapping[str, Any]) -> Result:
    """The inverse of `Result.to_dict`."""
    if saved["format"] > FORMAT:
        raise FpgenError(
            f"This result has the newer format {saved['format']}; this fpgen reads up to "
            f"{FORMAT}. Upgrade it."
        )
    for module in pkgutil.iter_modules(results.__path__, f"{results.__name__}."):
        importlib.import_module(module.name)  # each registers its kinds
    kind = KINDS[saved["kind"]]
    hints = get_type_hints(kind)
    names = [item.name for item in fields(kind) if item.name in saved]
    return kind(**{name: _restore(saved[name], hints[name]) for name in names})


def _restore(value: Any, hint: Any) -> Any:
    origin, args = get_origin(hint) or hint, get_args(hint)
    if hasattr(origin, "__value__"):  # NumPy's NDArray is an alias
        origin = get_origin(origin.__value__)
    if value is None:
        return None
    if origin in (Union, UnionType):
        return _restore(value, args[0])
    if origin is np.ndarray:
        return np.array(value, dtype=float)
    if origin is float:
        return float(value)
    if origin is tuple:
        return tuple(_restore(item, args[0]) for item in value)
    if origin in (Mapping, dict):
        return {key: _restore(item, args[1]) for key, item in dict(value).items()}
    if isinstance(origin, type) and issubclass(origin, Result):
        return from_dict(value)
    return value
