"""Scores fpgen on random models against a separate simulator: python benchmarks/audit.py

It prints a line for each model, then Markdown tables, and fails if a requirement is missed.
"""

import timing  # noqa: F401, I001

import argparse
import sys
import time
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from audit_families import FAMILIES
from audit_models import Case, draw

import fpgen as fp

AVERAGED = ("inscribed", "peaks")
SAMPLERS = ("simulate", "failure_probability")
_PATHS = 40_000
_LEAST_CLOSE = {"one mass, white noise": 0.9, "one mass, coloured noise": 2 / 3}


@dataclass(frozen=True)
class Score:
    """One method's answer for one model. A refusal has no `ratio` to the truth."""

    kind: str
    method: str
    ratio: float
    deviation: float  # from the truth, in standard errors of the two together
    warned: bool
    seconds: float

    @property
    def close(self) -> bool:
        return abs(self.ratio - 1) <= 0.25

    @property
    def misleads(self) -> bool:
        """Whether it is wrong by more than the method allows, with no warning."""
        if self.method in SAMPLERS:
            return abs(self.deviation) > 5 and not self.warned
        return (self.ratio < 0.5 or (self.ratio > 2 and self.method == "peaks")) and not self.warned


def score(case: Case, method: str) -> Score:
    """Asks with the defaults, as a user would."""
    model, horizon, start = case.model, case.horizon, case.start
    questions: dict[str, Callable[[], Any]] = {
        "inscribed": lambda: model.reliability(horizon, start),
        "peaks": lambda: model.reliability(horizon, start, barrier="peaks"),
        "simulate": lambda: model.simulate(horizon, start, paths=_PATHS, seed=1),
        "failure_probability": lambda: model.failure_probability(horizon, start=start, seed=2),
    }
    began, value, error = time.perf_counter(), np.nan, np.nan
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            result = questions[method]()
            value = result.probability if method == "failure_probability" else result.failure[0]
            error = np.hypot(np.max(result.error), case.error)
        except (fp.DerivationError, fp.SolveError):
            pass
    deviation, seconds = (value - case.truth) / error, time.perf_counter() - began
    return Score(case.family.kind, method, value / case.truth, deviation, bool(caught), seconds)


def _audit_family(index: int, options: argparse.Namespace) -> list[Score]:
    family, scores = FAMILIES[index], []
    for number in range(options.models):
        case = draw(family, number, options.seed)
        own = [score(case, method) for method in options.methods]
        cells = [f"{x.ratio:8.3g}{'!' if x.warned else ' '}{x.seconds:5.1f} s" for x in own]
        print(f"{family.name:15} {number} {case.units:9} {case.truth:.4f}", *cells, flush=True)
        scores += own
    return scores


def _averaged_rows(scores: list[Score]) -> Iterator[tuple[str, bool]]:
    for kind, method in dict.fromkeys((x.kind, x.method) for x in scores):
        own = [x for x in scores if (x.kind, x.method) == (kind, method)]
        ratios = np.array([x.ratio for x in own])
        close, misleading = [x for x in own if x.close], sum(x.misleads for x in own)
        cells = [kind, f'`"{method}"`', len(own), f"{ratios.min():.2g} to {ratios.max():.2g}"]
        cells += [len(close), sum(x.warned for x in close), misleading]
        enough = method != "peaks" or len(close) >= _LEAST_CLOSE.get(kind, 0) * len(own)
        yield _row(cells), enough and not misleading


def _sampler_rows(scores: list[Score]) -> Iterator[tuple[str, bool]]:
    for method in dict.fromkeys(x.method for x in scores):
        own = [x for x in scores if x.method == method]
        deviations = np.abs([x.deviation for x in own])
        held, misleading = int((deviations <= 1.96).sum()), sum(x.misleads for x in own)
        cells = [f"`{method}`", len(own), held, f"{deviations.max():.1f}", misleading]
        yield _row(cells), held >= 0.9 * len(own) and not misleading


def _row(cells: list[Any]) -> str:
    return f"| {' | '.join(map(str, cells))} |"


def report(scores: list[Score]) -> bool:
    """Prints the tables, and says whether every requirement holds."""
    answered = [x for x in scores if np.isfinite(x.ratio)]
    averaged = [x for x in answered if x.method in AVERAGED]
    tables = {
        "Models,`barrier`,Count,Answer / truth,Within 25 %,Of those warned,Misleading": list(
            _averaged_rows(averaged)
        ),
        "Method,Count,95 % interval holds the truth,Worst in errors,Misleading": list(
            _sampler_rows([x for x in answered if x.method in SAMPLERS])
        ),
    }
    for heading, rows in tables.items():
        names = heading.split(",")
        print("", _row(names), "|---" * len(names) + "|", *(row for row, _ in rows), sep="\n")
    print(f"\nRefused: {len(scores) - len(answered)} of {len(scores)} questions.")
    alarms = [x.warned for x in averaged if x.close]
    quiet = sum(alarms) <= len(alarms) / 5
    return quiet and all(holds for rows in tables.values() for _, holds in rows)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("families", nargs="*", help="by default, all")
    parser.add_argument("--seed", type=int, default=3, help="seeds 1 and 2 served for tuning")
    parser.add_argument("--models", type=int, default=5, help="in each family")
    parser.add_argument("--methods", nargs="+", default=AVERAGED + SAMPLERS)
    options = parser.parse_args()
    names = [family.name for family in FAMILIES]
    if unknown := set(options.families) - set(names):
        parser.error(f"Unknown family {unknown.pop()!r}. Choose from: {', '.join(names)}.")
    chosen = [names.index(name) for name in options.families or names]
    print("Answer / truth, with ! for a warning:", ", ".join(options.methods))
    with ProcessPoolExecutor() as pool:
        found = pool.map(partial(_audit_family, options=options), chosen[::-1])
        return int(not report([x for scores in found for x in scores]))


if __name__ == "__main__":
    sys.exit(main())
