"""Measures what averaging costs, against simulation of the original system."""

import math
from collections.abc import Mapping
from dataclasses import asdict, replace
from typing import Any

import numpy as np

from fpgen.runtime.module.system import System
from fpgen.runtime.results.curves import Reliability, Simulation
from fpgen.runtime.solvers.request import BARRIERS
from fpgen.runtime.support import (
    DerivationError,
    FpgenError,
    Notes,
    SolveError,
    check_choice,
    positive,
    read_seed,
    read_times,
)
from fpgen.runtime.support.notes import withheld

from ..validity import measures as validity
from ..validity.causes import likely_causes
from ..validity.judgement import bare_answers
from .horizon import default_times
from .questions import described
from .records.check import Check
from .verdict import Comparison, simulated_failure

_SHARE_OF_ERROR = 0.97  # left to the simulation; the solver of the averaged equations has the rest
_FEWEST_FAILURES = 400  # plain simulation then knows their probability to 5 %
_MOST_RARE_TIMES = 4
_LEAST_ERROR = 1e-6
_RARE_COV = 0.03
_EARLY_RARE_COV = 0.1
_CURVE_TIMES = 61
_PLAIN = "plain"


def check(
    model: Any,
    times: Any,
    start: Any,
    error: Any,
    paths: Any,
    switching: str,
    barrier: str,
    options: Mapping[str, Any],
) -> Check:
    """`options` are those that `simulate` and `failure_probability` share."""
    system, notes = model._system, Notes()
    check_choice("switching", switching, ("coupled", "weighted"))
    check_choice("barrier", barrier, BARRIERS)
    if paths is None:
        if (error := positive(error, "error")) < _LEAST_ERROR:
            raise SolveError(f"error={error:g} would need over 1e11 paths: the least is 1e-6.")
        paths = math.ceil((0.5 / (_SHARE_OF_ERROR * error)) ** 2)
    options = {**options, "start": start, "seed": read_seed(options["seed"])}
    times = default_times(model, start, notes) if times is None else read_times(times)
    averaged: Reliability | None = None
    curve: Reliability | None = None
    solver = {"switching": switching, "grade": options["grade"], "barrier": barrier}
    with withheld() as warned:
        try:
            averaged = model.reliability(times, start, verify=False, **solver)
            curve = _smooth(model, averaged, start, solver)
        except (DerivationError, SolveError) as reason:
            refusal = str(reason)  # if the fault is in the arguments, simulate raises it too
        plain = model.simulate(times, paths=paths, keep_times=False, **options)
        simulated, estimators, doubts = _with_rare_events(model, plain, options, notes)
    for note in (*(averaged.notes if averaged else ()), *simulated.notes):
        (notes.warn if note in warned + doubts else notes.add)(note)

    if averaged is None:
        measures: tuple[validity.Measure, ...] = ()
        gap, spread, status = np.full(len(times), np.nan), simulated.error, "simulated only"
        verdict = (
            f"There is no averaged answer to check: {refusal} "
            f"{simulated_failure(simulated, int(times.argmax()))}. " + _about_step(plain)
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
        | {"seed": simulated.seed, "dt": described(options["dt"]), "switching": switching}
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
    failure, error, interval = (
        x.copy() for x in (plain.failure, plain.error, plain.failure_interval)
    )
    estimators, said = np.full(len(times), _PLAIN, dtype=object), list(plain.notes)
    doubts: list[str] = []
    for time in scarce[::-1][:_MOST_RARE_TIMES]:
        cov = _RARE_COV if time == times.max() else _EARLY_RARE_COV
        rows = times == time
        if error[rows][0] <= cov * failure[rows][0]:
            continue
        try:
            with withheld() as warned:
                rare = model.failure_probability(time, cov=cov, **options)
        except FpgenError as refusal:
            notes.add(
                f"Few paths failed by t = {time:g}, and no rare-event estimate exists: {refusal}"
            )
            break
        if rare.approximate or not 0 < rare.cov < 1 or not rare.error < error[rows][0]:
            break
        failure[rows], error[rows] = rare.probability, rare.error
        interval[rows], estimators[rows] = rare.interval, rare.method
        said = [note for note in said if not note.startswith("No path failed")]
        doubts += warned
        if rare.probability < 1e-6 * failure.max():
            break  # earlier ones are rarer still, and weigh nothing beside the last
    simulated = replace(
        plain,
        notes=tuple(dict.fromkeys(said + doubts)),
        failure=failure,
        reliability=np.where(estimators == _PLAIN, plain.reliability, 1 - failure),
        error=error,
        failure_interval=interval,
        interval=1 - interval[:, ::-1],
    )
    return simulated, tuple(estimators), doubts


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


def _about_step(simulated: Simulation) -> str:
    """With nothing else to compare with, what the measurement of the time step showed."""
    assert simulated.step_error is not None
    if simulated.failure.max() * simulated.paths < _FEWEST_FAILURES:
        return "Too few paths failed to test the time step."
    worst = np.argmax(simulated.step_error / simulated.error)
    fact = f"The time step changes R by about {simulated.step_error[worst]:.1g}"
    if simulated.step_error[worst] <= simulated.error[worst]:
        return f"{fact}, which is within the noise."
    return f"{fact}, so dt={simulated.dt:.3g} is too coarse."
