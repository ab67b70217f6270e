"""What a result's reader must know, collected while it is computed."""

import sys
import warnings
from types import FrameType

from fpgen.errors import ValidityWarning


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
        frame: FrameType | None = sys._getframe()
        level = 1
        while frame and frame.f_globals.get("__name__", "").startswith("fpgen."):
            frame, level = frame.f_back, level + 1
        warnings.warn(message, ValidityWarning, stacklevel=level)
