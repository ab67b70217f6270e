"""Errors, arguments, notes, files, threads and the cache. No mathematics.

The names that most files need are gathered here.
"""

from .arguments import flag, numbers, positive, read_seed, read_times, whole
from .arrays import EPS, Array
from .cache import cached, cached_up_to
from .errors import (
    BuildError,
    DerivationError,
    FpgenError,
    ModelError,
    SolveError,
    Unfit,
    check_choice,
    shown,
    suggest,
)
from .notes import MissedTolerance, Notes, announce

__all__ = [
    "EPS",
    "Array",
    "BuildError",
    "DerivationError",
    "FpgenError",
    "MissedTolerance",
    "ModelError",
    "Notes",
    "SolveError",
    "Unfit",
    "announce",
    "cached",
    "cached_up_to",
    "check_choice",
    "flag",
    "numbers",
    "positive",
    "read_seed",
    "read_times",
    "shown",
    "suggest",
    "whole",
]
