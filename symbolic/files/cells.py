"""Splits lines of text into cells, and tells the headings from the data."""

import csv
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from .numerals import ERROR_CELL, is_missing, is_number

_DELIMITERS = ("\t", ";", ",", "|", " ")
_SAMPLED_LINES = 200
_MOST_JOINED = 10
_HASH = rf"(?!{ERROR_CELL}|#+[,;\t])#+"
_COMMENT_LINE = re.compile(rf'[\s"]*(?:{_HASH}|%+|!|//|```)')
_NUMBERED_LABEL = r"(?<=[^\W\d] )#\d+[,;\t]"  # as in run #2,0.5
_COMMENT_TAIL = re.compile(rf'\s(?!{_NUMBERED_LABEL})({_HASH}|//)[^"]*$')
_DECLARED = re.compile(r'"?sep=(.)"?[,;\t ]*', re.IGNORECASE)
_RULE = re.compile(r"[-=+|: ]*(---|===)[-=+|: ]*")
_LIKE_A_NUMBER = re.compile(r"[+-]?[.,]?\d(?!/)")
_SPOILT_BETWEEN_BLANKS = re.compile(rf"(.*[,;])?{_LIKE_A_NUMBER.pattern}")  # as in 2 Hz,0.5


class Row(NamedTuple):
    """A row of a file, with its number there. Its cells keep their places, but for empty ends."""

    number: int
    cells: list[str]
    comment: bool = False
    text: str = ""


def split_lines(texts: Sequence[str], delimiter: str | None = None) -> tuple[list[Row], str]:
    """The lines that are not empty, and the delimiter that suits them best."""
    found: list[tuple[int, str, bool]] = []
    for number, text in _joined(texts):
        if not found and (declared := _DECLARED.fullmatch(text)):
            delimiter = declared[1] if declared[1] in _DELIMITERS else delimiter
        elif mark := _COMMENT_LINE.match(text):
            quote = '"' if '"' in mark[0] else ""  # it may open the first of several names
            found.append((number, quote + text[mark.end() :].strip(), True))
        elif text.strip() and not _RULE.fullmatch(text):
            found.append((number, _COMMENT_TAIL.sub("", text), False))
    if delimiter is None:
        data = [text for _, text, comment in found if not comment]
        sample = data[:: len(data) // _SAMPLED_LINES + 1]
        delimiter = max(_DELIMITERS, key=lambda mark: _score(sample, mark))
    lines = [Row(n, split(text, delimiter), comment, text) for n, text, comment in found]
    return [line for line in lines if line.cells], delimiter


def _joined(texts: Sequence[str]) -> Iterator[tuple[int, str]]:
    """Numbered lines. A quoted remark may run over several, if none of them can be a row."""
    resume = 0
    for index, text in enumerate(texts):
        if index < resume:
            continue
        if text.count('"') % 2 and not _COMMENT_LINE.match(text):
            following = texts[index + 1 : index + _MOST_JOINED]
            count = next((i + 1 for i, line in enumerate(following) if '"' in line), 0)
            inside = [line.partition('"')[0] for line in following[:count]]
            if any(inside) and not any(re.search(r"\d\s*[,;\t|]|^\W*\d", x) for x in inside):
                text, resume = " ".join([text, *following[:count]]), index + count + 1
        yield index + 1, text


def split(text: str, delimiter: str) -> list[str]:
    if '"' not in text:
        cells = text.split(None if delimiter == " " else delimiter)
    else:
        text = " ".join(text.split()) if delimiter == " " else text
        try:
            cells = next(csv.reader([text], delimiter=delimiter, skipinitialspace=delimiter != " "))
        except csv.Error:
            cells = [text]
    return trimmed([cell.strip().strip("'") for cell in cells])


def trimmed(cells: list[str]) -> list[str]:
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _score(sample: Sequence[str], delimiter: str) -> tuple[int, int]:
    """Whole numbers count for a delimiter, and spoilt ones against it."""
    cells = [cell for text in sample for cell in split(text, delimiter)]
    spoilt = _SPOILT_BETWEEN_BLANKS if delimiter == " " else _LIKE_A_NUMBER
    score = sum(1 if is_number(x) else -bool(spoilt.match(x)) for x in cells)
    return score, sum(delimiter in text for text in sample) * (delimiter != " ")


def names_in(line: Row, width: int, delimiter: str) -> list[str]:
    """A heading's cells. Between blanks, a name may have several words and a unit."""
    if len(line.cells) == width or delimiter not in (" ", "\t"):
        return line.cells
    text = line.text.strip()
    ways = [re.split(gap, text) for gap in (r"\s*\t\s*|\s{2,}", r"\s+(?![\s(\[])", r"\s*[,;]\s*")]
    return next((cells for cells in ways if len(cells) == width), line.cells)


def first_data(lines: Sequence[Row]) -> int:
    """The index of the first row of data, below titles and rows of names or units."""
    sample = lines[:: len(lines) // _SAMPLED_LINES + 1]
    starts = Counter(
        next((i for i, cell in enumerate(line.cells) if is_number(cell)), None) for line in sample
    )
    labels = next((start for start, _ in starts.most_common() if start is not None), 0)
    # Where most rows start with a number, one that starts with a word is no row of labelled data.
    labels = 0 if starts[0] >= starts[labels] else labels
    rows = [[cell for cell in line.cells[labels:] if cell] for line in lines]
    first = next((i for i, cells in enumerate(rows) if not _is_heading(cells)), len(rows))
    if first and len(rows[first - 1]) > 1 and is_number(rows[first - 1][-1]):
        return first - 1  # right above the data, a word and a number may be a spoilt row of them
    if first < len(lines) - 1 and _numbers_its_columns(lines[first], lines[first + 1]):
        return first + 1
    return first


def _numbers_its_columns(line: Row, below: Row) -> bool:
    """As pandas heads columns that have no names."""
    return line.cells == ["", *map(str, range(len(line.cells) - 1))] and bool(below.cells[0])


def _is_heading(cells: Sequence[str]) -> bool:
    """A title or a row of names or units. A first row of data with a typo in it is neither."""
    if not cells:
        return True
    if is_missing(cells[0]) and (len(cells) == 1 or cells[0].strip("#") or is_number(cells[1])):
        return False
    if len(re.findall(r"[^\W\d_]", cells[0])) > 1 and not _LIKE_A_NUMBER.match(cells[0]):
        return True
    if len(cells) == 1:
        return not re.fullmatch(r"\S?[+-]?[.,]?\d\S*", cells[0]) or cells[0].startswith("1/")
    return not all(map(_LIKE_A_NUMBER.match, cells)) and not any(map(is_number, cells))
