"""Picks the route to a model's response statistics, and writes them up."""

from typing import Any

import numpy as np

from ..loads.spectrum import densities
from ..loads.stand_ins import note_filters, note_table, output_errors
from ..module.methods import RESPONSE, STEADY_STATE, Method
from ..module.outputs import outputs_of
from ..module.system import System
from ..process.starts import Steady, read_start
from ..results.responses import ResponseStatistics
from ..simulation.amplitude import focused_on_outputs
from ..simulation.steady import steady_start, warn_of_start
from ..support import Array, Notes, SolveError, Unfit
from .linear import LinearOutputs
from .linear_steady import LinearSpectra
from .linear_transient import linear_at_times
from .simulated_steady import simulated_steady
from .simulated_transient import simulated_at_times
from .statistics import Statistics


def require_outputs(system: System, method: Method) -> None:
    method.require(system)
    system.require_observing(method.name)


def response(
    system: System, times: Array | None, start: Any, cov: float, seed: int, workers: tuple[Any, Any]
) -> ResponseStatistics:
    """In the steady state, or else at `times`."""
    require_outputs(system, RESPONSE)
    notes = Notes(system.manifest.notes)
    if times is None:
        STEADY_STATE.require(system)
    elif not times.any():
        raise SolveError("times needs at least one positive time.")
    begin = read_start(system, Steady(gaussian=True) if times is None else start)
    try:
        outputs, method = (
            LinearOutputs(system, begin, 1.0 if times is None else times.max()),
            "exact",
        )
    except Unfit:
        outputs, method = None, "simulation"
    if times is None:
        start = begin.steady if outputs else steady_start(system, cov / 2)
        system = focused_on_outputs(system, np.array([np.inf]), start)
        if outputs:
            found = LinearSpectra(outputs).statistics()
        else:
            found = simulated_steady(system, start, cov, seed, workers, notes)
    else:
        system = focused_on_outputs(system, times, start)
        if outputs:  # again, with the filters that are fitted for these times
            found = linear_at_times(LinearOutputs(system, begin, times.max()), times)
        else:
            found = simulated_at_times(system, times, start, cov, seed, workers, notes)
    warn_of_start(read_start(system, start), notes)
    fields = _with_stand_ins(
        system, found, times, not outputs or times is not None, notes
    )._asdict()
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


def _with_stand_ins(
    system: System, found: Statistics, times: Array | None, filtered: bool, notes: Notes
) -> Statistics:
    """With their effects in the errors. A time takes the worse of the two nearest in the focus."""
    if filtered:
        note_filters(system, notes)
    for density in densities(system):
        note_table(system, density, notes)
    shares, known = (
        output_errors(system, outputs_of(system).names, filtered, notes),
        system.focus.times,
    )
    if times is None:
        of_std, of_speed = shares[0]
    else:
        later = np.minimum(np.searchsorted(known, times), len(known) - 1)
        earlier = np.maximum(np.searchsorted(known, times, "right") - 1, 0)
        of_std, of_speed = np.maximum(shares[earlier], shares[later]).swapaxes(0, 1)
    std, rate = (np.nan_to_num(x, posinf=0) for x in (found.std, found.crossing_rate))
    return found._replace(
        error=np.hypot(found.error, of_std * std),
        crossing_rate_error=np.hypot(found.crossing_rate_error, (of_std + of_speed) * rate),
    )
