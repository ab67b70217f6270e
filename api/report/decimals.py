"""Decimals in place of the exact fractions that SymPy makes of a model's numbers."""

import re
from fractions import Fraction

_DIGITS = 6
_LARGEST_DENOMINATOR = 64  # the fractions of the theory, such as 3/8, stay as they are
_LEADING = re.compile(r"(\d+)(?: \\cdot)?(?: (.*))?", re.DOTALL)
_NUMBER = re.compile(r"(?<![\w.])(?<!_\{)(\d+\.\d+|\d{7,})(?: \\cdot 10\^\{(-?\d+)\})?(?![\w.])")
_TEXT_FRACTION = re.compile(r"(?<![\w.*/])(?:(\d+)\*)?([\w']+)/(\d+)(?![\w.*])")


def in_decimals(latex: str) -> str:
    """The same formula, with its numbers to six digits."""

    def shortened(match: re.Match[str]) -> str:
        return _number(Fraction(f"{match[1]}e{match[2] or 0}"))

    return _NUMBER.sub(shortened, _without_fractions(latex))


def name_in_decimals(name: str) -> str:
    """Likewise for the plain text of a limit, whose terms are such as `3*x/100`."""

    def term(match: re.Match[str]) -> str:
        value = Fraction(int(match[1] or 1), int(match[3]))
        if match[2].isdigit():
            return f"{float(value * int(match[2])):.{_DIGITS}g}"
        return f"{float(value):.{_DIGITS}g}*{match[2]}"

    return _TEXT_FRACTION.sub(term, name)


def _without_fractions(latex: str) -> str:
    done = ""
    while (start := latex.find(r"\frac{")) >= 0:
        top, rest = _group(latex[start + len(r"\frac") :])
        bottom, rest = _group(rest)
        done += latex[:start] + _fraction(top, bottom)
        latex = rest
    return done + latex


def _fraction(top: str, bottom: str) -> str:
    (numerator, above), (denominator, below) = _factored(top), _factored(bottom)
    is_theory = denominator <= _LARGEST_DENOMINATOR and denominator % 5 and numerator < 100
    if denominator <= 1 or is_theory:
        return rf"\frac{{{_without_fractions(top)}}}{{{_without_fractions(bottom)}}}"
    number = _number(Fraction(numerator, denominator))
    above, below = _without_fractions(above), _without_fractions(below)
    if _is_sum(above) and not below:
        above = rf"\left({above}\right)"
    product = f"{number} {above}".strip()
    if below:
        return (
            rf"{number} \frac{{{above}}}{{{below}}}" if above else rf"\frac{{{number}}}{{{below}}}"
        )
    return rf"{number} \cdot {above}" if above[:1].isdigit() else product


def _factored(latex: str) -> tuple[int, str]:
    """The whole number that multiplies all the rest, and that rest."""
    match = _LEADING.fullmatch(latex)
    return (int(match[1]), match[2] or "") if match and not _is_sum(latex) else (1, latex)


def _is_sum(latex: str) -> bool:
    depth = 0
    for token in re.findall(r"\\left|\\right|\\.|[{}+-]", latex):
        depth += (token in ("{", r"\left")) - (token in ("}", r"\right"))
        if token in "+-" and not depth:
            return True
    return False


def _group(latex: str) -> tuple[str, str]:
    """What the braces at the start hold, and what follows them."""
    depth = 0
    for match in re.finditer(r"\\.|[{}]", latex):
        depth += (match[0] == "{") - (match[0] == "}")
        if not depth:
            return latex[1 : match.start()], latex[match.end() :]
    return latex, ""


def _number(value: Fraction) -> str:
    try:
        mantissa, _, exponent = f"{float(value):.{_DIGITS}g}".partition("e")
    except OverflowError:
        return str(value)
    return rf"{mantissa} \times 10^{{{int(exponent)}}}" if exponent else mantissa
