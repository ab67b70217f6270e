"""The finished points of a sweep, in a file that outlives an interruption.

The first line names the model and the question. Each later line is one point, with the values of
all the parameters, so a sweep may be resumed with more points, or in another order.
"""

import json
import os
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from fpgen.runtime.module.system import System
from fpgen.runtime.support import SolveError
from fpgen.runtime.support.files import read_bounded
from fpgen.runtime.support.version import VERSION

from .questions import Answer, Query, described

_FORMAT = 1
_MOST_MEGABYTES = 1024


class Journal:
    """Opens the file, or starts it. Unless `seeded`, `question` takes the seed that it holds."""

    def __init__(self, path: Path, system: System, question: Query, seeded: bool) -> None:
        self._path, self.question = path, question
        self._answers: dict[str, Answer] = {}
        content = (
            read_bounded(path, _MOST_MEGABYTES, SolveError) if os.access(path, os.F_OK) else b""
        )
        if not content:
            self._append(self._header(system))
            return
        first, *lines = content.split(b"\n")
        self._accept(first, system, seeded)
        for line in lines:
            try:
                entry = json.loads(line)
                rows = np.array(entry["rows"], dtype=float)
                answer = Answer(rows, tuple(entry["notes"]), tuple(entry["warned"]))
                self._answers[_key(entry["parameters"])] = answer
            except (ValueError, KeyError, TypeError):
                continue  # cut short by a crash; that point is solved again

    def _header(self, system: System) -> dict[str, Any]:
        return {
            "fpgen sweep": _FORMAT,
            "version of fpgen": VERSION,
            "model": system.module.source.fingerprint(),
            "question": self.question.settings | {"times": described(self.question.times)},
        }

    def _accept(self, line: bytes, system: System, seeded: bool) -> None:
        try:
            header = json.loads(line)
            seed, _ = header["question"].get("seed"), header["fpgen sweep"]
        except (ValueError, KeyError, TypeError, AttributeError):
            raise SolveError(
                f"{self._path} is not the resume file of a sweep, and was left alone. "
                "Name a new file."
            ) from None
        if self.question.random and not seeded and seed is not None:
            arguments = {**self.question.arguments, "seed": seed}
            self.question = replace(self.question, arguments=arguments)
        for what, expected in self._header(system).items():
            if header.get(what) != expected:
                detail = f", {json.dumps(header[what])}" if what == "question" else ""
                raise SolveError(
                    f"{self._path} belongs to a sweep of another {what}{detail}. "
                    "Delete it, or name a new file."
                )

    def find(self, parameters: Mapping[str, float]) -> Answer | None:
        """The answer at these values, if an earlier run finished it."""
        return self._answers.get(_key(parameters))

    def add(self, parameters: Mapping[str, float], answer: Answer) -> None:
        """Keeps one point."""
        self._append(described({"parameters": parameters, **answer._asdict()}), "\n")

    def _append(self, entry: Mapping[str, Any], lead: str = "") -> None:
        """A line starts with its break, so one that was cut short cannot spoil the next."""
        try:
            with self._path.open("ab") as stream:
                stream.write((lead + json.dumps(entry)).encode())
                stream.flush()
                os.fsync(stream.fileno())
        except OSError as error:
            raise SolveError(f"Cannot write {self._path}: {error.strerror}.") from None


def _key(parameters: Mapping[str, float]) -> str:
    return json.dumps(parameters, sort_keys=True)
