"""The audit of families that have one feature each, which also scores the averaged solvers."""

import argparse
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from audit_families import FAMILIES
from audit_models import Case, draw
from audit_scores import ask, row, table, within_averaging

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
        return not within_averaging(self.ratio, self.method) and not self.warned


def score(case: Case, method: str) -> Score:
    """Asks with the defaults, as a user would."""
    model, horizon, start = case.model, case.horizon, case.start
    questions: dict[str, Callable[[], Any]] = {
        "inscribed": lambda: model.reliability(horizon, start),
        "peaks": lambda: model.reliability(horizon, start, barrier="peaks"),
        "simulate": lambda: model.simulate(horizon, start, paths=_PATHS, seed=1),
        "failure_probability": lambda: model.failure_probability(horizon, start=start, seed=2),
    }
    reply, value, error = ask(questions[method]), np.nan, np.nan
    if (result := reply.result) is not None:
        value = result.probability if method == "failure_probability" else result.failure[0]
        error = np.hypot(np.max(result.error), case.error)
    ratio, deviation = value / case.truth, (value - case.truth) / error
    return Score(case.family.kind, method, ratio, deviation, bool(reply.warnings), reply.seconds)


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
        yield row(cells), enough and not misleading


def _sampler_rows(scores: list[Score]) -> Iterator[tuple[str, bool]]:
    for method in dict.fromkeys(x.method for x in scores):
        own = [x for x in scores if x.method == method]
        deviations = np.abs([x.deviation for x in own])
        held, misleading = int((deviations <= 1.96).sum()), sum(x.misleads for x in own)
        cells = [f"`{method}`", len(own), held, f"{deviations.max():.1f}", misleading]
        yield row(cells), held >= 0.9 * len(own) and not misleading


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
        print(table(heading.split(","), [text for text, _ in rows]))
    print(f"\nRefused: {len(scores) - len(answered)} of {len(scores)} questions.")
    alarms = [x.warned for x in averaged if x.close]
    quiet = sum(alarms) <= len(alarms) / 5
    return quiet and all(holds for rows in tables.values() for _, holds in rows)


def run(options: argparse.Namespace) -> bool:
    """Whether the families that `options` names, or all, meet every requirement."""
    chosen = [
        i for i, x in enumerate(FAMILIES) if x.name in options.families or not options.families
    ]
    print("Answer / truth, with ! for a warning:", ", ".join(options.methods))
    with ProcessPoolExecutor(options.processes) as pool:
        found = pool.map(partial(_audit_family, options=options), chosen[::-1])
        return report([x for scores in found for x in scores])
