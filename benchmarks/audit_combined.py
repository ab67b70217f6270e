"""Scores draws of combined features, and counts the outcomes for each feature."""

import argparse
import time
import traceback
from collections import Counter
from collections.abc import Callable, Iterable
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

from audit_draws import DRAWS_PER_BUILD, Draw, posed, truth
from audit_exact import Estimates
from audit_features import BUILT_IN, STARTS
from audit_models import with_values, written
from audit_questions import QUESTIONS, Problem, deviation
from audit_scores import Reply, ask, row, table

import fpgen as fp

RIGHT, WARNED, REFUSED, WRONG, CRASHED = "right", "warned", "refused", "SILENTLY WRONG", "CRASHED"
_VAGUE = 0.2  # an error over this share of its value says little
_ROUGH = 0.1  # four errors of this share would let a factor of 1.5 pass
_ORDER = [one.name for options in (QUESTIONS, *BUILT_IN, STARTS) for one in options]
Drawing = Callable[[int, int], list[Draw]]


@dataclass(frozen=True)
class Verdict:
    """Any warning makes the `outcome` "warned", whether or not the answer `agrees`."""

    number: int
    features: tuple[str, ...]
    outcome: str
    agrees: bool = False
    vague: bool = False
    text: str = ""

    def __str__(self) -> str:
        return f"{self.number:3} {self.outcome} | {', '.join(self.features)} | {self.text}"


def _misses(draw: Draw, answer: Estimates, true: Estimates) -> list[str]:
    return [name for name in true if not draw.question.agrees(answer[name], true[name])]


def _sizes(estimates: Estimates) -> list[str]:
    """The names of those that have a relative error. The mean of a response may be zero."""
    return [name for name in estimates if not name.startswith("mean") or len(estimates) == 1]


def _undecided(answer: Estimates, true: Estimates) -> bool:
    """Whether a number is two errors off, against a truth too rough to show it wrong."""
    return any(
        deviation(answer[name], true[name]) > 2 and true[name].error > _ROUGH * true[name].value
        for name in _sizes(true)
    )


def judged(draw: Draw, reply: Reply, true: Estimates) -> Verdict:
    """Its text has the numbers that miss, or else the one that is furthest off."""
    verdict = partial(Verdict, draw.number, tuple(one.name for one in draw.features))
    if (answer := reply.result) is None:
        return verdict(REFUSED, text=reply.refusal)
    misses = _misses(draw, answer, true)
    offs = {name: deviation(answer[name], true[name]) for name in true}
    texts = [
        f"{name} {answer[name].value:.5g} ± {answer[name].error:.2g}, "
        f"truth {true[name].value:.5g} ± {true[name].error:.2g} ({offs[name]:.1f} errors)"
        for name in sorted(misses or [max(offs, key=offs.get)], key=offs.get, reverse=True)[:3]
    ]
    vague = any(answer[name].error > _VAGUE * answer[name].value for name in _sizes(true))
    outcome = WARNED if reply.warnings else WRONG if misses else RIGHT
    return verdict(outcome, not misses, vague, " | ".join(["; ".join(texts), *reply.warnings]))


def _score(draw: Draw, problem: Problem, building: Reply, folder: Path | None) -> Verdict:
    def question() -> Estimates:
        return draw.question.answer(with_values(building.result, problem.values), problem)

    reply = building if building.result is None else ask(question)
    reply = replace(reply, warnings=tuple(dict.fromkeys(building.warnings + reply.warnings)))
    began = time.perf_counter()
    true = truth(draw, problem, folder)
    verdict = judged(draw, reply, true)
    # The truth gets the first doubt, and its finer form decides.
    if verdict.outcome == WRONG or (verdict.outcome == RIGHT and _undecided(reply.result, true)):
        verdict = judged(draw, reply, truth(draw, replace(problem, care=1), folder))
    seconds = f"{reply.seconds:.1f} s, truth {time.perf_counter() - began:.1f} s"
    if verdict.outcome != RIGHT:
        seconds += " | " + " ".join(f"{x}={value:g}" for x, value in problem.values.items())
    return replace(verdict, text=f"{verdict.text} | {seconds}")


def score_build(
    build: int, drawing: Drawing, seed: int, numbers: Iterable[int], folder: Path | None = None
) -> list[Verdict]:
    """Those of the `numbers` that share this build. It prints each verdict."""
    draws, building, verdicts = drawing(seed, build), None, []

    def built() -> fp.CompiledModel:
        first = draws[0]
        return fp.build(written(first.system, posed(first, folder).values, first.frozen))

    for draw in (one for one in draws if one.number in numbers):
        try:
            building = building or ask(built)
            verdict = _score(draw, posed(draw, folder), building, folder)
        except Exception:  # a fault of fpgen or of the audit, which must not hide the other draws
            names = tuple(one.name for one in draw.features)
            verdict = Verdict(draw.number, names, CRASHED, text=traceback.format_exc(limit=-4))
        print(verdict, flush=True)
        verdicts.append(verdict)
    return verdicts


def _counts(name: str, verdicts: list[Verdict]) -> str:
    outcomes = Counter(one.outcome for one in verdicts)
    cells = [name, len(verdicts), *(outcomes[x] for x in (RIGHT, WARNED, REFUSED, WRONG))]
    cells.append(sum(one.outcome == WARNED and one.agrees for one in verdicts))
    return row([*cells, sum(one.outcome == RIGHT and one.vague for one in verdicts)])


def report(verdicts: list[Verdict], most_flagged: float) -> bool:
    """Prints the table. Says whether at most this share is warned or refused, and none worse."""
    names = dict.fromkeys([*_ORDER, *(name for one in verdicts for name in one.features)])
    groups = {name: [one for one in verdicts if name in one.features] for name in names}
    heading = ["Feature", "Draws", "Right", "Warned", "Refused", "Silently wrong"]
    heading += ["Warned, though right", "Right, with an error over a fifth"]
    rows = [_counts(name, own) for name, own in (groups | {"All": verdicts}).items() if own]
    print(table(heading, rows), end="\n\n")
    numbers = {
        outcome: sorted(one.number for one in verdicts if one.outcome == outcome)
        for outcome in (WARNED, REFUSED, WRONG, CRASHED)
    }
    for outcome, own in numbers.items():
        print(f"{outcome.capitalize()}:", *own or ["none"])
    flagged = len(numbers[WARNED] + numbers[REFUSED])
    return not numbers[WRONG] + numbers[CRASHED] and flagged / len(verdicts) <= most_flagged


def run(drawing: Drawing, count: int, most_flagged: float, options: argparse.Namespace) -> bool:
    numbers = options.only or range(options.draws or count)
    builds = sorted({number // DRAWS_PER_BUILD for number in numbers})
    work = partial(
        score_build, drawing=drawing, seed=options.seed, numbers=numbers, folder=options.truths
    )
    with ProcessPoolExecutor(options.processes) as pool:
        return report([one for own in pool.map(work, builds) for one in own], most_flagged)
