"""Asks fpgen a question, and says when its answer is right."""

import time
import warnings
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

import fpgen as fp

# A sound answer lies further off once in 16,000, and 300 draws compare about 1500 numbers.
MOST_ERRORS = 4
# A mean energy that is off by this factor halves or doubles the chance of passing the energy that
# is passed 5 to 10 % of the time, so it is the rule of `within_averaging` for a density.
ENERGY_FACTOR = 1.3


@dataclass(frozen=True)
class Reply:
    """`result` is None if the question was refused."""

    result: Any
    warnings: tuple[str, ...]
    refusal: str
    seconds: float


def ask(question: Callable[[], Any]) -> Reply:
    """Only fpgen's own refusals and warnings count. Any other exception passes through."""
    began, result, refusal = time.perf_counter(), None, ""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            result = question()
        except (fp.ModelError, fp.DerivationError, fp.SolveError) as error:
            refusal = str(error)
    texts = [str(x.message) for x in caught if issubclass(x.category, fp.ValidityWarning)]
    return Reply(result, tuple(dict.fromkeys(texts)), refusal, time.perf_counter() - began)


def within_averaging(ratio: float, barrier: str) -> bool:
    """Whether an averaged failure probability over the true one is what the manual promises."""
    return not (ratio < 0.5 or (ratio > 2 and barrier == "peaks"))


def row(cells: Iterable[Any]) -> str:
    return f"| {' | '.join(map(str, cells))} |"


def table(names: list[str], rows: Iterable[str]) -> str:
    return "\n".join(["", row(names), "|---" * len(names) + "|", *rows])
