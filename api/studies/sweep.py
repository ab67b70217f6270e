"""One question at many parameter values, in parallel."""

from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import CancelledError
from contextlib import closing
from dataclasses import dataclass
from typing import Any

import numpy as np

from fpgen.runtime.simulation.duration import Forecast
from fpgen.runtime.support import Array, FpgenError, Notes, SolveError, progress
from fpgen.runtime.support.checks import read_path
from fpgen.runtime.support.forks import forked_map
from fpgen.runtime.support.machine import one_blas_thread
from fpgen.runtime.support.parallel import StopFlag, ordered_map, worker_count

from .journal import Journal
from .points import read_points
from .questions import Answer, Query
from .records.sweep import Sweep

Outcome = Answer | str  # or the reason why there is none
_MOST_NOTES = 6
_RESERVED = {"time", "reason", "remarks"}


@dataclass(frozen=True)
class Solver:
    """Answers one question at any parameter values, as the work of `ordered_map`."""

    model: Any
    question: Query

    def solve(self, values: Mapping[str, float], threads: int | None = None) -> Outcome:
        try:
            return self.question.answer(self.model.with_parameters(values), threads)
        except FpgenError as error:
            return str(error)
        except (ArithmeticError, ValueError, MemoryError) as error:  # LinAlgError is among them
            return f"{type(error).__name__}: {error}"

    def __call__(self, values: Mapping[str, float], stop: StopFlag) -> Outcome:
        def heed(*_: Any) -> None:
            if stop[0]:
                raise CancelledError

        with progress.listening(heed), one_blas_thread():
            return self.solve(values)


def solved(
    work: Callable[[Any, StopFlag], Outcome],
    items: Sequence[Any],
    random: bool,
    threads: Any,
    executor: Any,
) -> Iterator[Outcome]:
    """Kernels that simulate share threads well. The PDE solvers hold Python's lock too much."""
    with one_blas_thread():  # also undoes the workers' limits, which end in any order
        if random or executor is not None:
            yield from ordered_map(work, items, threads, executor)
        else:
            yield from forked_map(work, items, threads)


def _outcomes(
    solver: Solver, points: Sequence[Mapping[str, float]], threads: Any, executor: Any
) -> Iterator[Outcome]:
    workers = worker_count(threads, executor)
    if solver.question.random and executor is None and len(points) < 4 * workers:
        # A few long points keep the threads busier by sharing out their paths.
        yield from (solver.solve(values, workers) for values in points)
        return
    yield from solved(solver, points, solver.question.random, threads, executor)


def sweep(
    model: Any,
    points: Any,
    question: Query,
    seeded: bool,
    resume: Any,
    threads: Any,
    executor: Any,
) -> Sweep:
    """Solves each point that the resume file does not hold."""
    names, values = read_points(points, model.parameters)
    full = [model.parameters | dict(zip(names, row.tolist(), strict=True)) for row in values]
    journal = None
    if resume is not None:
        journal = Journal(read_path(resume, "resume", SolveError), model._system, question, seeded)
        question = journal.question
    found: dict[int, Outcome] = {
        index: kept for index, x in enumerate(full) if journal and (kept := journal.find(x))
    }
    pending = [index for index in range(len(full)) if index not in found]
    progress.report("Sweeping", len(found), len(full))
    solver = Solver(model, question)
    solving: Any = _outcomes(solver, [full[index] for index in pending], threads, executor)
    forecast, workers = Forecast("Sweep fewer points"), worker_count(threads, executor)
    with closing(solving):
        for done, (index, outcome) in enumerate(zip(pending, solving, strict=True)):
            found[index] = outcome
            if journal and isinstance(outcome, Answer):
                journal.add(full[index], outcome)
            # The clock starts at the first answer, which also pays for starting up.
            forecast.during(done and max(done, workers), len(pending))
            progress.report("Sweeping", len(found), len(full))
    outcomes = [found[index] for index in range(len(full))]
    for index in _to_verify(question, outcomes) if question.verify else ():
        outcomes[index] = question.verified_answer(model.with_parameters(full[index]))
    return _table(model, question, names, values, outcomes)


def _to_verify(question: Query, outcomes: list[Outcome]) -> list[int]:
    """The points with the lowest, the median and the highest answer."""
    last = 0 if question.times is None else question.times.argmax()
    answers = {i: x.value[last] for i, x in enumerate(outcomes) if isinstance(x, Answer)}
    ranked = sorted(answers, key=answers.__getitem__)
    return sorted({ranked[k] for k in (0, len(ranked) // 2, -1)}) if ranked else []


def _table(
    model: Any, question: Query, names: tuple[str, ...], values: Array, outcomes: list[Outcome]
) -> Sweep:
    times = np.empty((1, 0)) if question.times is None else question.times[:, None]
    blank = np.full((len(times), len(question.columns)), np.nan)
    answers = np.vstack([blank if isinstance(x, str) else x.rows for x in outcomes])
    inputs = [np.repeat(values, len(times), axis=0), np.tile(times, (len(values), 1))]
    taken = {*_RESERVED, *question.columns}
    headings = [f"parameter {name}" if name in taken else name for name in names]
    return Sweep(
        parameters={name: x for name, x in model.parameters.items() if name not in names},
        method=question.using,
        settings=question.settings,
        notes=tuple(_notes(names, values, outcomes)),
        names=names,
        columns=(*headings, *["time"] * times.shape[1], *question.columns),
        values=np.hstack([*inputs, answers]),
        reasons=tuple(x if isinstance(x, str) else "" for x in outcomes for _ in times),
        remarks=tuple(
            "" if isinstance(x, str) else " ".join(x.notes) for x in outcomes for _ in times
        ),
    )


def _notes(names: tuple[str, ...], values: Array, outcomes: list[Outcome]) -> Notes:
    """One note for each kind of remark, however many points share it."""
    first: dict[str, tuple[int, str, bool]] = {}
    counts: Counter[str] = Counter()
    for index, outcome in enumerate(outcomes):
        if isinstance(outcome, str):
            said = [(f"No answer. {outcome}", True)]
        else:
            said = [(note, note in outcome.warned) for note in outcome.notes]
        kinds = {"".join(filter(str.isalpha, note)): (index, note, warn) for note, warn in said}
        counts.update(kinds.keys())
        first = kinds | first
    notes = Notes()
    ranked = sorted(first, key=lambda kind: (not first[kind][2], first[kind][0]))
    for kind in ranked[:_MOST_NOTES]:
        index, note, warn = first[kind]
        where = ", ".join(f"{n} = {x:g}" for n, x in zip(names, values[index], strict=True))
        more = f" and {counts[kind] - 1} more of {len(outcomes)} points" * (counts[kind] > 1)
        (notes.warn if warn else notes.add)(f"At {where}{more}: {note}")
    if len(ranked) > _MOST_NOTES:
        notes.add("The table's reasons and remarks hold more.")
    return notes
