"""Makes a record from saved values, and raises ValueError if they do not form one."""

import importlib
import pkgutil
from collections.abc import Mapping
from dataclasses import MISSING, fields
from types import NoneType, UnionType
from typing import Any, Union, get_args, get_origin, get_type_hints

import numpy as np

from .. import results
from ..support.errors import FpgenError, shown
from .base import FORMAT, KINDS, Result

_NOT_FINITE = ("NaN", "Infinity", "-Infinity")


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
    for module in pkgutil.iter_modules(results.__path__, f"{results.__name__}."):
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
            if axes[-1].endswith("?") and len(shape) < len(axes):
                shape = (*shape, 1)
            wanted = [
                int(axis) if axis.isdigit() else lengths.setdefault(axis.rstrip("?"), length)
                for axis, length in zip(axes, shape, strict=False)
            ]
            if len(shape) != len(axes) or list(shape) != wanted:
                raise ValueError(f"{name} has the shape {shape}, which does not fit the rest")
