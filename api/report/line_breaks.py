"""Cuts a formula into short pieces, since a browser never breaks a line inside MathML."""

import html
from collections.abc import Iterable, Iterator
from xml.etree.ElementTree import Element

_WIDEST = 40  # characters, about, that a piece may have
_WIDEST_MATRIX = 72
_BREAKS = {"+", "\N{MINUS SIGN}", "\N{LOGICAL AND}", "=", "<", ">"}
_STACKED = ("mfrac", "mover", "munder", "munderover")


def pieces(row: Iterable[Element]) -> list[list[Element]]:
    """They end before a sign, or else where they would grow too wide."""
    found: list[list[Element]] = [[]]
    for element in (part for whole in row for part in _opened(whole)):
        if _is_break(element) and found[-1]:
            found.append([Element("mrow")])  # keeps the operator's spacing
        elif sum(map(_width, found[-1])) + _width(element) > _WIDEST and element.tag != "mo":
            found.append([])
        found[-1].append(element)
    return [piece for piece in found if piece]


def _is_break(element: Element) -> bool:
    return element.tag == "mo" and html.unescape(element.text or "") in _BREAKS


def _width(element: Element) -> float:
    if element.tag == "mtable":
        rows = [[_width(cell) for cell in row] for row in element]
        columns = range(max(map(len, rows), default=0))
        return sum(max(row[k] for row in rows if k < len(row)) for k in columns)
    widths = [_width(child) for child in element]
    if element.tag in _STACKED:
        return max(widths, default=0)
    if element.tag in ("msub", "msup", "msubsup") and widths:
        return widths[0] + 0.75 * max(widths[1:], default=0)
    gaps = 2 * (_is_break(element) or element.tag == "mtd")
    return len(html.unescape(element.text or "")) + gaps + sum(widths)


def _opened(element: Element) -> Iterator[Element]:
    """The element itself; or if it is too wide, the same written along the line."""
    has_table = element.find(".//mtable") is not None or element.tag == "mtable"
    fits = _width(element) <= (_WIDEST_MATRIX if has_table else _WIDEST) or not len(element)
    if fits and element.tag not in ("mtr", "mtd"):
        yield element
        return
    parts: list[Element | str] = [*element]
    match element.tag, parts:
        case "mfrac", [top, bottom]:
            parts = ["(", top, ")", "/", "(", bottom, ")"]
        case "msqrt", _:
            parts = ["\N{SQUARE ROOT}", "(", *parts, ")"]
        case "mroot", [base, degree]:
            parts = ["(", base, ")", "^", "(", _sign("1", "mn"), "/", degree, ")"]
        case "msup", [Element() as base, Element() as power] if _width(power) > _WIDEST / 2:
            parts = [base, "^", "(", power, ")"]
        case "msup" | "msub" | "msubsup", [base, *scripts]:
            scripted = Element(str(element.tag))
            scripted.extend([Element("mrow"), *element[1:]])
            parts = [base, scripted] if _width(scripted) <= _WIDEST else [base, *scripts]
        case "mtable" | "mtr", _:
            mark = ";" if element.tag == "mtable" else ","
            parts = [x for part in parts for x in (mark, Element("mspace"), part)][2:]
    for part in parts:
        if isinstance(part, str):
            yield _sign(part)
        elif part.tag == "mo":
            yield _sign(part.text or "")  # a bracket stretches no more
        else:
            yield from _opened(part)


def _sign(text: str, tag: str = "mo") -> Element:
    element = Element(tag)
    element.text = text
    return element
