"""What a result's reader must know, collected while it is computed."""

import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from types import FrameType

from .errors import EarlyWarning, ToleranceWarning, ValidityWarning

_withheld: ContextVar[list[str] | None] = ContextVar("fpgen_withheld", default=None)


@contextmanager
def withheld() -> Iterator[list[str]]:
    """Collects this thread's warnings instead of raising them. Results keep them as notes."""
    messages: list[str] = []
    token = _withheld.set(messages)
    try:
        yield messages
    finally:
        _withheld.reset(token)


class MissedTolerance(str):
    """A note that warns as a `ToleranceWarning`, also when a study passes it on."""


class Notes(list[str]):
    """The notes of one result, each said once."""

    def add(self, message: str) -> None:
        """A remark."""
        if message not in self:
            self.append(message)

    def warn(self, message: str) -> None:
        """A broken assumption or a missed tolerance: a note, and a warning at the user's line."""
        if message in self:
            return
        self.append(message)
        if (messages := _withheld.get()) is not None:
            messages.append(message)
            return
        _warn(
            message, ToleranceWarning if isinstance(message, MissedTolerance) else ValidityWarning
        )


def announce(message: str) -> None:
    """Warns at once, also on the command line. No result keeps it."""
    _warn(message, EarlyWarning)


def _warn(message: str, category: type[Warning]) -> None:
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame and frame.f_globals.get("__name__", "").startswith("fpgen."):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)
