"""One error class per stage, and the warning for a broken assumption."""

import reprlib
from collections.abc import Iterable
from difflib import get_close_matches


class FpgenError(Exception):
    """Base of every error that fpgen raises on purpose."""


class ModelError(FpgenError):
    """The model, or a parameter value, is not valid."""


class DerivationError(FpgenError):
    """The model is valid but cannot be averaged."""


class BuildError(FpgenError):
    """A module could not be generated, compiled, stored or loaded."""


class SolveError(FpgenError):
    """A question put to a built model is not valid, or cannot be answered."""


class Unfit(SolveError):
    """The method does not apply to this model, though another may."""


class ValidityWarning(UserWarning):
    """An assumption behind a result does not hold, or a tolerance was not met."""


class ToleranceWarning(ValidityWarning):
    """A result is less accurate than was asked for."""


class EarlyWarning(ValidityWarning):
    """A doubt about the input or the cost, which cannot wait for a result to show it."""


def shown(value: object) -> str:
    """A value for a message, cut short if it is long."""
    brief = reprlib.Repr()
    brief.maxstring = brief.maxother = 120
    try:
        return brief.repr(value)
    except ValueError:  # Python prints no integer of over 4300 digits
        return "a number that large"


def suggest(name: str, known: Iterable[str]) -> str:
    """A sentence that points from a mistyped name to the known ones."""
    names = sorted(known)
    by_lower_case = {known_name.lower(): known_name for known_name in names}
    close = get_close_matches(name.lower(), by_lower_case, n=1, cutoff=0.5)
    if close:
        return f"Did you mean {by_lower_case[close[0]]!r}?"
    return f"Choose from: {', '.join(names)}." if names else "There are none to choose from."


def check_choice(
    option: str, value: object, choices: Iterable[str], error: type[FpgenError] = SolveError
) -> str:
    """`value`, if it is one of `choices`."""
    known = list(choices)
    if not isinstance(value, str) or value not in known:
        typed = value if isinstance(value, str) else shown(value)
        raise error(f"Unknown {option} {shown(value)}. {suggest(typed, known)}")
    return value
