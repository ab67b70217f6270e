"""Arrays in .npy, .npz and .mat files, and sheets of workbooks. Nothing is unpickled."""

import io
import struct
import warnings
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from fpgen.runtime.support import ModelError

from .source import DataFile, plain

_MOST_UNPACKED = 2**30
_MOST_CELLS = 10**7
# Codes of the MAT-file format, level 5.
_MATRIX, _COMPRESSED, _SPARSE_CLASS, _COMPLEX_FLAG = 14, 15, 5, 0x800
_NUMERIC_CLASSES = range(_SPARSE_CLASS, 16)
_NUMERIC_TYPES = {1, 2, 3, 4, 5, 6, 7, 9, 12, 13}
_HEADER_BYTES = 128


@contextmanager
def _reading(file: DataFile, kind: str) -> Iterator[None]:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # of styles and versions, which hold no numbers
            yield
    except ModelError:
        raise
    except Exception as error:  # the libraries have no error of their own for a damaged file
        raise ModelError(f"{file.path} is damaged, or is not {kind} ({error}).") from None


def _members(file: DataFile) -> list[str]:
    if not file.content.startswith(b"PK\x03\x04"):
        return []
    with _reading(file, "a workbook or a .npz file"):
        entries = zipfile.ZipFile(io.BytesIO(file.content)).infolist()
    if sum(entry.file_size for entry in entries) > _MOST_UNPACKED:
        raise ModelError(f"{file.path} unpacks to over the limit of {_MOST_UNPACKED >> 20} MB.")
    return [entry.filename for entry in entries]


def read_arrays(file: DataFile) -> dict[str, Any] | None:
    """Dense and sparse arrays by name; None if the file is of another kind."""
    stream, members = io.BytesIO(file.content), _members(file)
    if file.content.startswith(b"\x93NUMPY"):
        with _reading(file, "a .npy file of numbers"):
            return {file.path.stem: np.load(stream, allow_pickle=False)}
    if members and all(name.endswith(".npy") for name in members):
        with _reading(file, "a .npz file of numbers"):
            if {"format.npy", "shape.npy", "data.npy"} <= set(members):
                from scipy.sparse import load_npz

                return {file.path.stem: _checked(load_npz(stream))}
            with np.load(stream, allow_pickle=False) as archive:
                return {name: np.asarray(archive[name]) for name in archive.files}
    if file.content.startswith(b"MATLAB 7.3"):
        raise ModelError(f"{file.path} is a MAT-file of version 7.3. Save it with -v7.")
    is_mat = file.path.suffix.lower() == ".mat" and b"\0" in file.content[:_HEADER_BYTES]
    if is_mat or file.content.startswith(b"MATLAB 5"):
        with _reading(file, "a MAT-file"):
            return _mat_arrays(file.content)
    return None


def _checked(array: Any) -> Any:
    """SciPy's compiled routines trust the indices of a sparse matrix."""
    if hasattr(array, "check_format"):
        array.check_format(full_check=True)
        if (np.diff(array.indptr) < 0).any():
            raise ValueError("its index pointers fall")
    return array


def _mat_arrays(content: bytes) -> dict[str, Any]:
    from scipy.io import loadmat

    if b"\0" not in content[:4]:  # level 4 has no header, and its reader is not compiled
        content = _numeric_variables(content)
    found = loadmat(io.BytesIO(content))
    return {name: _checked(x) for name, x in found.items() if not name.startswith("__")}


def _numeric_variables(content: bytes) -> bytes:
    """The file with its well-formed numeric arrays alone: a wrong tag crashes SciPy's reader."""
    order = "<" if content[_HEADER_BYTES - 2 : _HEADER_BYTES] == b"IM" else ">"
    kept, room = [content[:_HEADER_BYTES]], _MOST_UNPACKED
    for kind, body in _elements(content[_HEADER_BYTES:], order):
        if kind == _COMPRESSED:
            unpacker = zlib.decompressobj()
            ((kind, body),) = _elements(unpacker.decompress(body, max(room, 1)), order)
            room -= len(body)
            if not unpacker.eof:
                raise ValueError("a variable is cut short, or is too large")
        if kind != _MATRIX:
            raise ValueError("a variable has an unknown type")
        (flags,) = struct.unpack_from(order + "I", body, 8)
        if flags & 0xFF not in _NUMERIC_CLASSES:
            continue
        parts = list(_elements(body, order))
        count = (6 if flags & 0xFF == _SPARSE_CLASS else 4) + bool(flags & _COMPLEX_FLAG)
        numeric = all(kind in _NUMERIC_TYPES for kind, _ in parts[3:])
        if len(parts) != count or len(parts[0][1]) != 8 or not numeric:
            raise ValueError("an array is not laid out as the format says")
        kept += [struct.pack(order + "II", _MATRIX, len(body)), body]
    return b"".join(kept)


def _elements(data: bytes, order: str) -> Iterator[tuple[int, bytes]]:
    at = 0
    while at < len(data):
        kind, size = struct.unpack_from(order + "II", data, at)
        if kind >> 16:  # up to four bytes are packed into the tag
            yield kind & 0xFFFF, data[at + 4 : at + 8][: kind >> 16]
            at += 8
            continue
        if at + 8 + size > len(data):
            raise ValueError("it is cut short")
        yield kind, data[at + 8 : at + 8 + size]
        at += 8 + size + (0 if kind == _COMPRESSED else -size % 8)


def read_sheets(file: DataFile) -> dict[str, list[list[str]]] | None:
    """The cells of each sheet that is not empty, as text; None if the file is no workbook."""
    if not any(name.startswith("xl/") for name in _members(file)):
        return None
    with _reading(file, "a workbook"):
        values, typed = (_sheets(file, computed) for computed in (True, False))
        # A formula that was never computed must not pass for an empty cell.
        sheets = {
            name: [
                [_text(formula if x is None else x) for x, formula in zip(*rows, strict=True)]
                for rows in zip(values[name], typed[name], strict=True)
            ]
            for name in values
        }
    return {name: rows for name, rows in sheets.items() if any(map(any, rows))}


def _sheets(file: DataFile, computed: bool) -> dict[str, list[Any]]:
    from openpyxl import load_workbook

    book = load_workbook(io.BytesIO(file.content), read_only=True, data_only=computed)
    sheets: dict[str, list[Any]] = {}
    cells = 0
    for sheet in book.worksheets:
        sheet.reset_dimensions()  # some programs state them too small
        rows = sheets[sheet.title] = []
        for row in sheet.iter_rows(values_only=True):
            rows.append(row)
            if (cells := cells + len(row) + 1) > _MOST_CELLS:
                raise ModelError(f"{file.path} has more than the limit of {_MOST_CELLS} cells.")
    return sheets


def _text(value: Any) -> str:
    if isinstance(value, float):
        return repr(value)
    return "" if value is None else plain(str(value)).strip()
