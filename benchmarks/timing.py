"""Clocks and the table of ratios. Import it first: it keeps every library on one thread."""

import os
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from statistics import median

for _library in ("OMP", "OPENBLAS", "MKL", "NUMBA"):
    os.environ[f"{_library}_NUM_THREADS"] = "1"

EXAMPLES = Path(__file__).parent.parent / "examples"


@dataclass(frozen=True)
class Row:
    """One comparison. `target` is the least ratio that is acceptable, or the most if `at_most`."""

    work: str
    detail: str
    ratio: float
    target: float | None = None
    at_most: bool = False

    @property
    def holds(self) -> bool:
        if self.target is None:
            return True
        return self.ratio <= self.target if self.at_most else self.ratio >= self.target

    def __str__(self) -> str:
        target = "" if self.target is None else f"{'<=' if self.at_most else '>='} {self.target:g}"
        verdict = "" if self.holds else " MISSED"
        return f"| {self.work} | {self.detail} | {self.ratio:.3g} | {target}{verdict} |"


def seconds(work: Callable[[], object], repeats: int = 1) -> float:
    """The median time on the wall clock."""
    spans = []
    for _ in range(repeats):
        began = time.perf_counter()
        work()
        spans.append(time.perf_counter() - began)
    return median(spans)


def in_turns(*works: Callable[[], object], repeats: int) -> list[float]:
    """The median time of each, taken in turns so that a drifting machine hits all alike."""
    rounds = [[seconds(work) for work in works] for _ in range(repeats)]
    return [median(column) for column in zip(*rounds, strict=True)]
