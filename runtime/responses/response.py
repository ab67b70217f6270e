"""Picks the route to a model's response statistics, and writes them up."""

from typing import Any

from ..loads.filters import note_filters, note_table
from ..loads.spectrum import densities
from ..module.outputs import outputs_of
from ..module.system import System
from ..process.starts import read_start
from ..results.responses import ResponseStatistics
from ..simulation.setup import Setup, set_up
from ..simulation.steady import require_steady_loads, steady_start
from ..support import Array, Notes, SolveError, Unfit
from . import simulated
from .linear import LinearResponses


def require_outputs(system: System, feature: str) -> None:
    if not system.has_state:
        raise SolveError(f"{feature} needs a Model. For a Diffusion, use stationary or forward.")
    system.require_observing(feature)


def response(
    system: System, times: Array | None, start: Any, cov: float, seed: int, workers: tuple[Any, Any]
) -> ResponseStatistics:
    """In the steady state, or else at `times`."""
    require_outputs(system, "response")
    notes = Notes(system.manifest.notes)
    horizon = 1.0 if times is None else float(times.max())
    if times is None:
        require_steady_loads(system)
    elif not horizon:
        raise SolveError("times needs at least one positive time.")
    begin = read_start(system, start)
    try:
        linear, method = LinearResponses(system, begin, horizon), "exact"
        found = linear.steady() if times is None else linear.at_times(times)
    except Unfit:
        method = "simulation"
        if times is None:
            start = steady_start(system)
            horizon = simulated.record_length(start.lead)

        def setup(refinement: int) -> Setup:
            return set_up(system, horizon, start=start, seed=seed, refinement=refinement)

        if times is None:
            found = simulated.steady(setup, cov, workers, notes)
        else:
            found = simulated.at_times(setup, times, cov, workers, notes)
    if method == "exact" and times is None:
        for density in densities(system):
            note_table(system, density, notes)
    else:
        note_filters(system, notes)
    fields = found._asdict()
    settings = fields.pop("settings") or {}
    return ResponseStatistics(
        parameters=system.parameters,
        method=method,
        settings=settings if times is None else settings | begin.settings,
        notes=tuple(notes),
        names=outputs_of(system).names,
        times=times,
        **fields,
    )
