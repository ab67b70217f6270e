"""Finds a file, unpacks it and decodes its text."""

import bz2
import codecs
import gzip
import io
import os
import re
import sys
import unicodedata
import zlib
from collections.abc import Collection, Mapping
from pathlib import Path
from types import FrameType
from typing import Any, NamedTuple, TypeVar

from fpgen.runtime.support import ModelError, suggest
from fpgen.runtime.support.files import read_bounded

T = TypeVar("T")
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_NOT_TEXT = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"\x89HDF", b"%PDF")
# Typographic minus signs, and characters of no width.
_PLAIN = dict.fromkeys((0x2212, 0x2013), "-") | dict.fromkeys((0xFEFF, 0x200B, 0x200E), "")
# Only widths and spaces are folded: a superscript must not turn into a digit.
_FOLDED = re.compile(r"[\u00a0\u2000-\u200a\u202f\u3000\uff01-\uff5e]")


class DataFile(NamedTuple):
    """The content of `path`. A `part`, written `path:part`, is a sheet, a variable or a block."""

    path: Path
    content: bytes
    part: str | None = None

    def place(self, line: int) -> str:
        return f"{self.path}, line {line}"

    def choose(self, parts: Mapping[str, T], usual: Collection[str] = ()) -> T:
        """The part that was named; or else the one with a `usual` name, or the only one."""
        if self.part is not None:
            if self.part not in parts:
                raise ModelError(f"{self.path} holds no {self.part!r}. {suggest(self.part, parts)}")
            return parts[self.part]
        names = [name for name in parts if name.lower() in usual] or list(parts)
        if not names:
            raise ModelError(f"{self.path} holds no numbers.")
        if len(names) > 1:
            raise ModelError(
                f"{self.path} holds {', '.join(names[:12])}. Pick one, as in "
                f"'{self.path}:{names[0]}'."
            )
        return parts[names[0]]

    def lines(self) -> list[str]:
        """The text, in any encoding and with any line ending."""
        raw = self.content
        if raw.startswith(_NOT_TEXT):
            raise ModelError(
                f"{self.path} is an old or damaged workbook, or another binary file. Save it as "
                "CSV or .xlsx."
            )
        encoding = next((name for mark, name in _MARKS if raw.startswith(mark)), "utf-8")
        if encoding == "utf-8" and raw.count(0) > len(raw) // 4:
            encoding = "utf-16-le" if raw[1::2].count(0) > raw[::2].count(0) else "utf-16-be"
        try:
            text = raw.decode(encoding)
        except UnicodeError:
            # Digits are the same in every code page, so a wrong one can only spoil words.
            text = raw.decode("cp1252" if encoding == "utf-8" else encoding, errors="replace")
        return plain(text).replace("\r\n", "\n").replace("\r", "\n").split("\n")


def plain(text: str) -> str:
    """Without the typography that hides a number."""
    if not text.isascii():
        text = _FOLDED.sub(lambda x: unicodedata.normalize("NFKC", x[0]), text.translate(_PLAIN))
    return text.replace("\x1a", "")


def is_path(given: Any) -> bool:
    return isinstance(given, str | os.PathLike)


def open_file(given: Any, megabytes: int) -> DataFile:
    """A relative path is looked for in the working folder, then beside the calling script."""
    name = os.fspath(given) if is_path(given) else None
    if not isinstance(name, str) or "\0" in name:
        raise ModelError(f"{given!r} cannot be read: it is not the path of a file.")
    path, part = _located(name), None
    whole, _, last = name.rpartition(":")
    if not _exists(path) and whole and _exists(_located(whole)):
        path, part = _located(whole), last
    content = read_bounded(path, megabytes, ModelError)
    if content.startswith(b"\x1f\x8b") or re.match(rb"BZh\d1AY", content):
        content = _unpacked(path, content, megabytes)
    return DataFile(path, content, part)


def _exists(path: Path) -> bool:
    return os.path.exists(path)  # noqa: PTH110 - pathlib raises on a name that is too long


def _located(name: str) -> Path:
    path = Path(os.path.expanduser(name))  # noqa: PTH111 - pathlib raises on an unknown user
    frame: FrameType | None = sys._getframe()
    while frame and re.match(r"fpgen\.(?!examples)", frame.f_globals.get("__name__", "")):
        frame = frame.f_back
    script = frame.f_globals.get("__file__") if frame else None
    if not _exists(path) and script and _exists(beside := Path(script).parent / path):
        return beside
    return path


def _unpacked(path: Path, content: bytes, megabytes: int) -> bytes:
    opener = bz2.open if content.startswith(b"BZh") else gzip.open
    blocks: list[bytes] = []
    try:
        with opener(io.BytesIO(content), "rb") as stream:
            while len(blocks) <= megabytes and (block := stream.read(1 << 20)):
                blocks.append(block)
    except (OSError, EOFError, zlib.error) as error:
        raise ModelError(f"{path} is a damaged archive: {error}.") from None
    if len(blocks) > megabytes:
        raise ModelError(f"{path} unpacks to more than the limit of {megabytes} MB.")
    return b"".join(blocks)
