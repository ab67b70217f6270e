"""Matrix Market files. SciPy's reader cuts numbers short and can crash, so it is not used."""

import re
from typing import Any

import numpy as np

from fpgen.runtime.support import ModelError

from .entries import assembled, check_shape, read_listing
from .source import DataFile

_BANNER = re.compile(r'[\s"]*%+\s*MatrixMarket', re.IGNORECASE)
_MIRRORS = {"general": 0, "symmetric": 1, "hermitian": 1, "skew-symmetric": -1}


def find_banner(lines: list[str]) -> int | None:
    return next((i for i, line in enumerate(lines[:100]) if _BANNER.match(line)), None)


def read_matrix_market(file: DataFile, lines: list[str], banner: int) -> Any:
    dense, mirror = _read_banner(file.place(banner + 1), lines[banner])
    kept = [i for i in range(banner + 1, len(lines)) if lines[i].strip(" \t,;")[:1] not in "%#"]
    if not kept:
        raise ModelError(f"{file.path} ends before the line that gives its size.")
    wanted = "the numbers of rows and columns" + ("" if dense else " and entries")
    sizes = read_listing(file, lines, kept[:1], 2 if dense else 3, wanted)
    height, width, *stated = (int(sizes.indices(i, 0, 10**10)[0]) for i in range(3 - dense))
    check_shape(file, (height, width))
    if dense:
        listing = read_listing(file, lines, kept[1:], 1, "one number")
        count = height * (height + mirror) // 2 if mirror else height * width
    else:
        listing = read_listing(file, lines, kept[1:], 3, "a row, a column and a value")
        count = stated[0]
    if len(listing.values) != count:
        raise ModelError(
            f"{sizes.place(0)}: this size calls for {count} entries, but {len(listing.values)} "
            "follow. The file may be cut short."
        )
    if not dense:
        rows, columns = listing.indices(0, 1, height) - 1, listing.indices(1, 1, width) - 1
    elif mirror:
        columns, rows = np.triu_indices(height, int(mirror < 0))
    else:
        columns, rows = np.divmod(np.arange(count), height)
    if mirror and height != width:
        raise ModelError(f"{sizes.place(0)}: a symmetric matrix must be square.")
    return assembled(rows, columns, listing.values[:, -1], (height, width), mirror, listing.place)


def _read_banner(place: str, line: str) -> tuple[bool, int]:
    """Whether every entry is listed, and the sign of the mirror image."""
    words = re.findall(r"[a-z-]+", line.lower())[1:]
    if "pattern" in words:
        raise ModelError(f"{place}: a pattern file tells where the entries are, not their values.")
    if "complex" in words:
        raise ModelError(f"{place}: the matrix is complex. Give its real parts as real matrices.")
    choices = (("matrix",), ("coordinate", "array"), ("real", "integer", "double"), _MIRRORS)
    if len(words) < 4 or any(x not in known for x, known in zip(words, choices, strict=False)):
        raise ModelError(
            f"{place}: the banner must read like '%%MatrixMarket matrix coordinate real "
            f"symmetric', not {line.strip()[:80]!r}."
        )
    return words[1] == "array", _MIRRORS[words[3]]
