"""Reads saved results, and checks the type and the shape of every field. Nothing is evaluated."""

import importlib
import io
import json
import os
import pkgutil
import zipfile
import zlib
from collections.abc import Mapping
from dataclasses import MISSING, fields
from pathlib import Path
from tokenize import TokenError
from types import NoneType, UnionType
from typing import Any, Union, get_args, get_origin, get_type_hints

import numpy as np
from numpy.lib.format import read_array

from fpgen.runtime import results
from fpgen.runtime.results.base import KINDS, Result
from fpgen.runtime.results.storage import FORMAT
from fpgen.runtime.support import FpgenError, shown
from fpgen.runtime.support.checks import read_path
from fpgen.runtime.support.files import read_bounded

from .studies import records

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
_NOT_FINITE = ("NaN", "Infinity", "-Infinity")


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


def from_dict(saved: Any) -> Result:
    """The inverse of `Result.to_dict`."""
    version = saved.get("format") if isinstance(saved, Mapping) else None
    if type(version) is not int or version < 1:
        raise ValueError("it has no format version")
    if version > FORMAT:
        raise FpgenError(
            f"This result has the newer format {version}; this fpgen reads up to {FORMAT}. "
            "Upgrade it."
        )
    for package in (results, records):
        for module in pkgutil.iter_modules(package.__path__, f"{package.__name__}."):
            importlib.import_module(module.name)  # each registers its kinds
    if (kind := KINDS.get(str(saved.get("kind")))) is None:
        raise ValueError(f"its kind, {shown(saved.get('kind'))}, is unknown to this fpgen")
    hints, values = get_type_hints(kind), {}
    for item in fields(kind):
        if item.name in saved:
            try:
                values[item.name] = _restore(saved[item.name], hints[item.name])
            except (TypeError, ValueError, OverflowError) as error:
                raise ValueError(f"in {item.name}, {error}") from None
        elif item.default is MISSING and item.default_factory is MISSING:
            raise ValueError(f"{item.name} is missing")
    result = kind(**values)
    _check_shapes(result)
    return result


def _restore(value: Any, hint: Any) -> Any:
    origin, args = get_origin(hint) or hint, get_args(hint)
    if hasattr(origin, "__value__"):  # NumPy's NDArray is an alias
        origin = get_origin(origin.__value__)
    if origin in (Union, UnionType):
        return None if value is None and NoneType in args else _restore(value, args[0])
    if origin is Any:
        return float(value) if isinstance(value, str) and value in _NOT_FINITE else value
    if origin is np.ndarray and isinstance(value, list | np.ndarray):
        return _array(value)
    if origin is float and (type(value) in (int, float) or value in _NOT_FINITE):
        return float(value)
    if origin is tuple and isinstance(value, list):
        return tuple(_restore(item, args[0]) for item in value)
    if origin in (Mapping, dict) and isinstance(value, dict):
        return {key: _restore(item, args[1]) for key, item in value.items()}
    if issubclass(origin, Result):
        value = from_dict(value)
    if not isinstance(value, origin):
        raise ValueError(f"{shown(value)} has the wrong type")
    return value


def _array(value: Any) -> Any:
    if isinstance(value, list):
        # As objects, since NumPy would read null as nan, and true or "1" as 1.
        entries = np.array(value, dtype=object).ravel()
        valid = all(type(x) in (int, float) or x in _NOT_FINITE for x in entries)
    else:
        valid = value.dtype.kind in "iuf"
    if not valid:
        raise ValueError("the entries are not an array of numbers")
    return np.array(value, dtype=float)


def _check_shapes(result: Result) -> None:
    """Axes of one name have one length, which a whole-number field of that name also gives."""
    lengths = {name: x for name, x in vars(result).items() if type(x) is int}
    for rule in filter(None, result._shapes.split(";")):
        names, axes = map(str.split, rule.split(":"))
        for name in names:
            if (value := getattr(result, name)) is None:
                continue
            shape = np.shape(value)
            if len(shape) < len(axes) and axes[-1].endswith("?"):
                shape = (*shape, 1)
            elif len(shape) < len(axes) and axes[0].endswith("?"):
                shape = (1, *shape)
            wanted = [
                int(axis) if axis.isdigit() else lengths.setdefault(axis.rstrip("?"), length)
                for axis, length in zip(axes, shape, strict=False)
            ]
            if len(shape) != len(axes) or list(shape) != wanted:
                raise ValueError(f"{name} has the shape {shape}, which does not fit the rest")
