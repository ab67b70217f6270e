"""Reads numbers that a user passed, or says what is wrong with them."""

import secrets
from numbers import Integral
from typing import Any

import numpy as np

from .arrays import Array
from .checks import check_count
from .errors import SolveError, shown


def numbers(value: Any, what: str) -> Array:
    """Finite real numbers, in any shape."""
    check_count(value, what, SolveError)
    if isinstance(value, np.ma.MaskedArray) and np.ma.is_masked(value):
        raise SolveError(f"{what} must not hold masked entries. Leave them out with compressed().")
    try:
        raw = np.asarray(value)
        if raw.dtype.kind not in "iufO":
            raise TypeError
        array = np.array(raw, dtype=float, order="C")
    except (TypeError, ValueError, OverflowError):
        raise SolveError(f"{what} must be real numbers, not {shown(value)}.") from None
    if not np.isfinite(array).all():
        raise SolveError(f"{what} must be finite, not {shown(value)}.")
    return array


def read_times(value: Any, what: str = "times") -> Array:
    """One or more times, in the user's order."""
    times = np.atleast_1d(numbers(value, what))
    if times.ndim != 1 or not times.size:
        raise SolveError(f"{what} must be one number, or a flat list of at least one.")
    if times.min() < 0:
        raise SolveError(f"{what} must not be negative, but one is {times.min():g}.")
    return times


def positive(value: Any, what: str) -> float:
    """One positive number."""
    number = numbers(value, what)
    if number.size != 1 or not number.item() > 0:
        raise SolveError(f"{what} must be one positive number, not {shown(value)}.")
    return float(number.item())


def whole(value: Any, what: str, least: int = 1, most: int = 2**62) -> int:
    """One whole number; 1e6 counts."""
    number = numbers(value, what)
    if number.size != 1 or number.item() % 1 or not least <= number.item() <= most:
        limits = f"at least {least}" if most == 2**62 else f"from {least} to {most}"
        raise SolveError(f"{what} must be a whole number, {limits}, not {shown(value)}.")
    return int(number.item())


def flag(value: Any, what: str) -> bool:
    """True or False. Text is refused, since "no" would count as true."""
    if not isinstance(value, int | np.integer | np.bool_) or value not in (0, 1):
        raise SolveError(f"{what} must be True or False, not {shown(value)}.")
    return bool(value)


def read_seed(seed: Any) -> int:
    """The user's seed, or a fresh one that JSON readers keep exactly."""
    if seed is None:
        return secrets.randbits(53)
    if not isinstance(seed, Integral) or int(seed) < 0:
        raise SolveError(f"seed must be a whole number that is not negative, not {seed!r}.")
    return int(seed)
