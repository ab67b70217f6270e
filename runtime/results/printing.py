"""Numbers to the digits that their errors support, and sentences that fit the terminal."""

import math
import shutil
import sys
import textwrap
from typing import Any

_MOST_DIGITS = 7
_WIDEST = 100


def cell(value: Any) -> str:
    """A value that has no error, as it is shown in a table."""
    return f"{value:.{_MOST_DIGITS}g}" if isinstance(value, float) else str(value)


def rounded(value: float, digits: int) -> str:
    """With this many significant digits, the zeros at the end among them."""
    if not value or not math.isfinite(value):
        return f"{value + 0.0:g}"
    scientific = f"{value:.{digits - 1}e}"
    exponent = int(scientific.partition("e")[2])
    if not -4 <= exponent < 6:
        return scientific
    return f"{float(scientific):.{max(digits - 1 - exponent, 0)}f}"


def error_text(error: float) -> str:
    """An error is itself known to two digits at best."""
    return rounded(error, 2)


def measured(value: float, error: float) -> str:
    """The value down to the place of its error's second digit."""
    if not (value and math.isfinite(value) and 0 < error < math.inf):
        return cell(float(value))
    digits = math.floor(math.log10(abs(value))) - math.floor(math.log10(error)) + 2
    if digits < 1:
        return "0"
    return rounded(value, digits) if digits < _MOST_DIGITS else cell(float(value))


def with_error(value: float, error: float) -> str:
    return f"{measured(value, error)} ± {error_text(error)}"


def wrapped(text: str) -> str:
    """Broken between words, where a terminal would cut them. A file or a pipe gets whole lines."""
    if not (sys.stdout and sys.stdout.isatty()):
        return text
    wrapper = textwrap.TextWrapper(
        min(shutil.get_terminal_size().columns, _WIDEST),
        subsequent_indent="  ",
        break_long_words=False,
        break_on_hyphens=False,
    )
    return "\n".join(map(wrapper.fill, text.split("\n")))
