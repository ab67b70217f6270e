"""The times to simulate to when the user names none, and what reaching them costs."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from fpgen.runtime.simulation.setup import set_up
from fpgen.runtime.support import Array, Notes
from fpgen.runtime.support.notes import withheld

_MOST_STEPS = 6000  # about a hundred periods
_PILOT_PATHS = 200
_INTERVALS = 10
_ROUND = np.array([1, 2, 2.5, 4, 5, 8, 10])


def path_work(model: Any, horizon: float, options: Mapping[str, Any]) -> float:
    """Of one path of `simulate` with these options, in steps of one oscillator."""
    start = model._resolved(options["start"], options.get("grade"), original=True)
    setup = set_up(model._system, horizon, start=start, seed=0, dt=options.get("dt"))
    return max((horizon - setup.initial.time) / setup.job.dt * setup.job.step_cost, 1.0)


def default_times(model: Any, start: Any, notes: Notes) -> Array:
    """Round times that cover most failures, or as far as many paths can be taken.

    Pilot simulations of growing length find the range, so no averaging is needed.
    """
    horizon, start = 1e-12, model._resolved(start, original=True)
    while horizon < 1e15:
        horizon *= 30
        longest = _MOST_STEPS * set_up(model._system, horizon, start=start, seed=0).job.dt
        with withheld():
            pilot = model.simulate(min(horizon, longest), start, paths=_PILOT_PATHS, seed=0)
        if pilot.failure[0] >= 0.9:
            ended = np.sort(np.nan_to_num(pilot.passage_times, nan=0.0, posinf=np.inf))
            horizon = ended[int(0.9 * _PILOT_PATHS) - 1] or 1.0
            break
        if horizon >= longest:
            horizon = longest
            notes.add(
                "Many paths outlive the times shown, which were cut short to keep the simulation "
                "affordable. Give the times that the design must last."
            )
            break
    rough = horizon / _INTERVALS
    steps = _ROUND * 10.0 ** np.floor(np.log10(rough))
    step = steps[np.abs(np.log(steps / rough)).argmin()]
    return np.array([float(f"{step * index:.12g}") for index in range(1, _INTERVALS + 1)])
