"""Reads of a bounded size, and writes that leave the earlier file whole if they fail."""

import os
import secrets
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, BinaryIO

from .checks import read_path
from .errors import FpgenError


@contextmanager
def replacing(path: Path) -> Iterator[BinaryIO]:
    """A file that takes the place of `path` only once it is complete."""
    aside = path.parent / f".fpgen-{secrets.token_hex(6)}.part"
    try:
        with aside.open("xb") as stream:
            yield stream
            stream.flush()
            os.fsync(stream.fileno())
        aside.replace(path)
    finally:
        aside.unlink(missing_ok=True)


def destination(given: Any, suffixes: Collection[str], verb: str) -> Path:
    """A path to write to. What is sure to fail is refused here, before any work is done."""
    path = read_path(given, f"The file to {verb}")
    if path.suffix.lower() not in suffixes:
        reason = f"end its name with {', '.join(suffixes)}"
    elif not os.path.isdir(path.parent):  # noqa: PTH112 - pathlib raises on a name that is too long
        reason = f"the folder {path.parent} does not exist"
    elif os.path.isdir(path):  # noqa: PTH112
        reason = "it is a folder"
    elif not os.access(path.parent, os.W_OK):
        reason = f"the folder {path.parent} is read-only"
    else:
        return path
    raise FpgenError(f"Cannot {verb} {path}: {reason}.")


def read_bounded(path: Path, megabytes: int, error: type[FpgenError] = FpgenError) -> bytes:
    """The content of a file, or of a pipe, that is no larger than this."""
    most, blocks = megabytes << 20, list[bytes]()
    try:
        if path.stat().st_size <= most:
            with path.open("rb") as stream:
                while len(blocks) <= megabytes and (block := stream.read(1 << 20)):
                    blocks.append(block)
            if len(blocks) <= megabytes:
                return b"".join(blocks)
    except OSError as failure:
        raise error(f"Cannot read {path}: {failure.strerror}.") from None
    raise error(f"Cannot read {path}: it is larger than the limit of {megabytes} MB.")
