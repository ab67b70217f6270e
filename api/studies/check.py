"""Measures what averaging costs, against simulation of the original system."""

import math
from collections.abc import Mapping
from contextlib import nullcontext
from dataclasses import asdict, replace
from functools import partial
from typing import Any

import numpy as np

from fpgen.runtime.module.system import System
from fpgen.runtime.results.curves import Reliability, Simulation
from fpgen.runtime.results.rare import FailureProbability
from fpgen.runtime.solvers.request import BARRIERS
from fpgen.runtime.support import (
    Array,
    DerivationError,
    FpgenError,
    Notes,
    SolveError,
    check_choice,
    positive,
    read_seed,
    read_times,
)
from fpgen.runtime.support.background import in_background
from fpgen.runtime.support.notes import withheld

from ..validity import measures as validity
from ..validity.causes import likely_causes
from ..validity.judgement import bare_answers
from .horizon import default_times, path_work
from .questions import described
from .records.check import PLAIN, Check
from .verdict import Comparison, simulated_failure

DEFAULT_ERROR = 1e-3
_SHARE_OF_ERROR = 0.97  # left to the simulation; the solver of the averaged equations has the rest
_FEWEST_FAILURES = 400  # plain simulation then knows their probability to 5 %
_MOST_RARE_TIMES = 4
_LEAST_ERROR = 1e-6
_RARE_COV = 0.03
_EARLY_RARE_COV = 0.1
_RARE_BUDGET = 5e9  # steps of one oscillator in subset simulation
_CURVE_TIMES = 61


def check(
    model: Any,
    times: Any,
    start: Any,
    patience: float | None = None,
    keep_times: bool = False,
    /,
    *,
    error: Any = DEFAULT_ERROR,
    paths: Any = None,
    switching: str = "coupled",
    barrier: str = "inscribed",
    dt: Any = None,
    seed: Any = None,
    grade: Any = None,
    threads: Any = None,
    executor: Any = None,
) -> Check:
    """With `patience`, the averaged equations are given up after that many seconds."""
    system, notes = model._system, Notes()
    check_choice("switching", switching, ("coupled", "weighted"))
    check_choice("barrier", barrier, BARRIERS)
    paths = paths_for(error) if paths is None else paths
    options = {"start": start, "dt": dt, "seed": read_seed(seed), "grade": grade}
    options |= {"threads": threads, "executor": executor}
    times = default_times(model, start, notes) if times is None else read_times(times)
    solver = {"switching": switching, "grade": grade, "barrier": barrier}
    solve = partial(_averaged, model, times, start, solver)
    solving = nullcontext(solve) if patience is None else in_background(solve, patience)
    with solving as solved, withheld() as warned:
        plain = model.simulate(
            times, paths=paths, keep_times=None if keep_times else False, **options
        )
        simulated, estimators, doubts = _with_rare_events(model, plain, options, notes)
        try:
            averaged, curve, warnings, refusal = solved()
        except TimeoutError:
            averaged, curve, warnings = None, None, []
            refusal = f"The solve took over {patience:g} s, and was stopped; check waits for it."
    for note in (*(averaged.notes if averaged else ()), *simulated.notes):
        (notes.warn if note in warned + warnings + doubts else notes.add)(note)

    if averaged is None:
        measures: tuple[validity.Measure, ...] = ()
        gap, spread, status = np.full(len(times), np.nan), simulated.error, "simulated only"
        verdict = (
            f"There is no averaged answer to check: {refusal} "
            f"{simulated_failure(simulated, int(times.argmax()))}. "
            + _about_step(simulated, estimators)
        )
    else:
        measures = validity.measures(system, switching, float(times.max()))
        comparison = Comparison(averaged, simulated)
        gap, spread, status = comparison.gap, comparison.error, comparison.status
        subject = "Averaging" if system.has_state else "The backward equation"
        verdict = comparison.words(subject, _cause(system, averaged, status))
    if simulated.broken:
        status = "inconclusive"
        verdict = f"{simulated.broken} paths broke down, so no figure here is sure. {verdict}"
    return Check(
        parameters=system.parameters,
        method=simulated.method if averaged is None else f"{averaged.method}, {simulated.method}",
        settings=dict(simulated.settings)
        | {"seed": simulated.seed, "dt": described(dt), "switching": switching}
        | ({"barrier": barrier} if barrier == "peaks" else {}),
        notes=tuple(notes),
        times=times,
        averaged=averaged,
        curve=curve,
        simulated=simulated,
        estimators=estimators,
        gap=gap,
        error=spread,
        status=status,
        verdict=verdict,
        measures={x.name: {k: v for k, v in asdict(x).items() if k != "name"} for x in measures},
    )


def paths_for(error: Any) -> int:
    """Enough to bring the gap's standard error under this, whatever the probability."""
    if (error := positive(error, "error")) < _LEAST_ERROR:
        raise SolveError(f"error={error:g} would need over 1e11 paths: the least is 1e-6.")
    return math.ceil((0.5 / (_SHARE_OF_ERROR * error)) ** 2)


def _averaged(
    model: Any, times: Array, start: Any, solver: Mapping[str, Any]
) -> tuple[Reliability | None, Reliability | None, list[str], str]:
    """The answer, its curve and its warnings; or else why there is none."""
    with withheld() as warned:
        try:
            averaged = model.reliability(times, start, verify=False, **solver)
        except (DerivationError, SolveError) as reason:
            return None, None, [], str(reason)
        return averaged, _smooth(model, averaged, start, solver), warned, ""


def _smooth(
    model: Any, averaged: Reliability, start: Any, solver: Mapping[str, Any]
) -> Reliability:
    """The averaged answer at enough times to draw it, and to no more accuracy than that needs."""
    times = np.linspace(0, averaged.times.max(), _CURVE_TIMES)
    tol = max(1e-4, averaged.settings["tol"])
    try:
        with bare_answers():
            curve: Reliability = model.reliability(times, start, tol=tol, **solver)
    except SolveError:
        return averaged
    return curve


def _with_rare_events(
    model: Any,
    plain: Simulation,
    options: Mapping[str, Any],
    notes: Notes,
) -> tuple[Simulation, tuple[str, ...], list[str]]:
    """Replaces the latest few values that rest on too few failures. Also returns the warnings."""
    times = plain.times
    scarce = np.unique(times[(plain.failure * plain.paths < _FEWEST_FAILURES) & (times > 0)])
    failure, error, interval, step_error, by_barrier = (
        np.array(getattr(plain, name))
        for name in ("failure", "error", "failure_interval", "step_error", "by_barrier")
    )
    estimators, said = np.full(len(times), PLAIN, dtype=object), list(plain.notes)
    doubts: list[str] = []
    for time in scarce[::-1][:_MOST_RARE_TIMES]:
        cov = _RARE_COV if time == times.max() else _EARLY_RARE_COV
        rows = times == time
        if error[rows][0] <= cov * failure[rows][0]:
            continue
        try:
            rare, warned, costly = _rare_estimate(model, time, cov, options)
        except FpgenError as refusal:
            notes.add(
                f"Few paths failed by t = {time:g}, and no rare-event estimate exists: {refusal}"
            )
            break
        if rare.approximate or not 0 < rare.cov < 1 or not rare.error < error[rows][0]:
            break
        failure[rows], error[rows] = rare.probability, rare.error
        interval[rows], estimators[rows] = rare.interval, rare.method
        unseen = (times < time) & (failure == 0)  # failure by then is no more likely than later
        interval[unseen, 1] = np.minimum(interval[unseen, 1], rare.interval[1])
        step_error[rows], by_barrier[rows] = rare.step_error, rare.by_barrier
        said = [note for note in said if not note.startswith("No path failed")]
        doubts += warned
        if costly:
            break  # and earlier ones would cost more still
        if rare.probability < 1e-6 * failure.max():
            break  # earlier ones are rarer still, and weigh nothing beside the last
    simulated = replace(
        plain,
        notes=tuple(dict.fromkeys(said + doubts)),
        failure=failure,
        reliability=np.where(estimators == PLAIN, plain.reliability, 1 - failure),
        error=error,
        step_error=step_error,
        by_barrier=by_barrier,
        failure_interval=interval,
        interval=1 - interval[:, ::-1],
    )
    return simulated, tuple(estimators), doubts


def _rare_estimate(
    model: Any, time: float, cov: float, options: Mapping[str, Any]
) -> tuple[FailureProbability, list[str], bool]:
    """A rough estimate first, and then one to `cov` unless that would be costly.

    Also returns the estimate's warnings, and whether it was too costly to sharpen.
    """
    with withheld() as warned:
        rare = model.failure_probability(time, cov=_EARLY_RARE_COV, **options)
    work = rare.samples * path_work(model, time, options) * (rare.cov / _RARE_COV) ** 2
    costly = rare.stopped_by == "budget" or (rare.method == "subset" and work > _RARE_BUDGET)
    if cov < rare.cov and not costly:
        with withheld() as warned:
            rare = model.failure_probability(time, cov=cov, **options)
    return rare, warned, costly or rare.stopped_by == "budget"


def _cause(system: System, averaged: Reliability, status: str) -> str:
    if not system.has_state:
        return "Nothing is averaged in a Diffusion, so the gap is numerical: lower dt."
    if status not in ("conservative", "unsafe"):
        return ""
    switching = averaged.settings.get("switching", "coupled")
    causes = likely_causes(system, float(averaged.times.max()), switching)
    if averaged.settings.get("barrier") == "inscribed" and status == "conservative":
        causes.insert(
            0, 'without barrier="peaks", a barrier on the state shrinks to one on the energy'
        )
    return f"Likely cause: {'; '.join(causes)}." if causes else ""


def _about_step(simulated: Simulation, estimators: tuple[str, ...]) -> str:
    """With nothing else to compare with, what the measurement of the time step showed."""
    assert simulated.step_error is not None
    counted = simulated.failure * simulated.paths >= _FEWEST_FAILURES
    resolved = counted | (np.array(estimators) != PLAIN)
    if not resolved.any():
        return "Too few paths failed to test the time step."
    worst = np.argmax(np.where(resolved, simulated.step_error / simulated.error, -1))
    fact = f"The time step changes R by about {simulated.step_error[worst]:.1g}"
    if simulated.step_error[worst] <= simulated.error[worst]:
        return f"{fact}, which is within the noise."
    return f"{fact}, so dt={simulated.dt:.3g} is too coarse."
