"""Runs all that a report shows."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, TypeVar

import numpy as np

from fpgen.runtime.results.rare import FailureProbability
from fpgen.runtime.results.responses import ResponseStatistics
from fpgen.runtime.support import Array, FpgenError, Notes, read_times
from fpgen.runtime.support.notes import withheld

from ..studies.check import DEFAULT_ERROR, check, paths_for
from ..studies.horizon import default_times, path_work
from ..studies.records.check import PLAIN, Check
from ..studies.records.paths import SamplePaths
from .dynamics import LoadSpectrum, NaturalMode, load_spectra, natural_modes, responses

T = TypeVar("T")
PATIENCE = 20.0  # seconds that the averaged solve may take, while the simulation runs
_BUDGET = 2e9  # steps of one oscillator in plain paths
_FEWEST_PATHS = 2000
_SHOWN_PATHS = 3
_SHOWN_STEPS = 2500
_EARLIER = (0.2, 0.4, 0.7)  # of the horizon
_EARLIER_COV, _EARLIER_SAMPLES = 0.15, 20_000


@dataclass(frozen=True)
class Findings:
    """`drawn` is the `check` with its passage times, if enough paths failed to draw a curve;
    otherwise `earlier` may add points. `missing` says why a part, by name, could not be had."""

    check: Check
    drawn: Check
    earlier: list[FailureProbability]
    modes: list[NaturalMode]
    loads: list[LoadSpectrum]
    response: ResponseStatistics | None
    paths: SamplePaths | None
    missing: dict[str, str]


def investigate(model: Any, times: Any, start: Any, **options: Any) -> Findings:
    """`options` are those of `check`. Only a fault in that ends the report."""
    system, missing = model._system, {}
    if options.get("barrier") is None:
        on_state = system.has_state and system.original.state_barriers
        options["barrier"] = "peaks" if on_state else "inscribed"
    times = None if times is None else read_times(times)
    if options.get("paths") is None and options.get("error") is None:
        options["paths"] = _affordable_paths(model, times, start, options)
    if options.get("error") is None:
        options.pop("error", None)
    drawn = check(model, times, start, PATIENCE, True, **options)
    run, horizon = drawn.simulated, float(drawn.times.max())
    result = replace(drawn, simulated=replace(run, passage_times=None))
    sampling = {name: options.get(name) for name in ("threads", "executor")} | {"seed": run.seed}
    stepping = {"dt": options.get("dt"), "grade": options.get("grade")}

    def attempt(name: str, work: Callable[[], T]) -> T | None:
        try:
            with withheld():
                return work()
        except FpgenError as refusal:
            missing[name] = str(refusal)
            return None

    def paths() -> SamplePaths:
        shown, options = min(horizon, _SHOWN_STEPS * run.dt), stepping | {"dt": run.dt}
        return model.sample_paths(shown, start, paths=_SHOWN_PATHS, seed=run.seed, **options)

    return Findings(
        check=result,
        drawn=drawn if drawn.estimators[drawn.times.argmax()] == PLAIN else result,
        earlier=attempt("earlier", lambda: _earlier(model, drawn, start, sampling | stepping))
        or [],
        modes=attempt("modes", lambda: natural_modes(system)) or [],
        loads=load_spectra(system),
        response=attempt("response", lambda: responses(model, run, start, sampling)),
        paths=attempt("paths", paths),
        missing=missing,
    )


def _affordable_paths(model: Any, times: Array | None, start: Any, options: dict[str, Any]) -> int:
    """As many as `check` runs, unless they are long. Rare-event methods make up for the rest."""
    most = paths_for(DEFAULT_ERROR)
    if times is None:
        times = default_times(model, start, Notes())
    affordable = _BUDGET / path_work(model, times.max(), options | {"start": start})
    return most if affordable > most else max(int(float(f"{affordable:.1g}")), _FEWEST_PATHS)


def _earlier(
    model: Any, found: Check, start: Any, options: dict[str, Any]
) -> list[FailureProbability]:
    """Rough estimates, if a rare failure was asked for at too few times to show its course."""
    method = found.estimators[found.times.argmax()]
    costly = method == "subset" and found.simulated.paths < paths_for(DEFAULT_ERROR)
    if len(found.times) >= len(_EARLIER) or method == PLAIN or costly:
        return []
    estimates = [
        model.failure_probability(
            time, cov=_EARLIER_COV, samples=_EARLIER_SAMPLES, start=start, **options
        )
        for time in found.times.max() * np.array(_EARLIER)
        if not np.isclose(time, found.times, rtol=0.1, atol=0).any()
    ]
    return [x for x in estimates if x.cov < 2 * _EARLIER_COV and not x.approximate]
