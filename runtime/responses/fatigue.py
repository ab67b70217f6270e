"""The fatigue life of one output in the steady state, by rainflow counting and Miner's sum."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..loads.filters import note_filters, output_misfit
from ..module.outputs import outputs_of
from ..module.system import System
from ..numerics.rainflow import Rainflow
from ..results.responses import Fatigue
from ..simulation.job import Job
from ..simulation.setup import Setup, set_up
from ..simulation.steady import steady_start
from ..support import Array, Notes, SolveError, check_choice
from ..support.parallel import StopFlag
from .response import require_outputs
from .sampling import BLOCK, averaged
from .simulated import rough_outputs

MEASURES = {"amplitude": 0.5, "range": 1.0}  # of a cycle, as a share of its range
_LEADS = 32  # the length of a path, in the times that it takes to forget its start
_ROWS = 2**13


@dataclass(frozen=True)
class _Damage:
    """The sum of `range^exponent` per unit of time. The other sum is the effect of the ends."""

    column: int
    exponent: float
    cov: float

    def __call__(self, job: Job, starts: Array, first: int, stop: StopFlag) -> tuple[Array, Array]:
        counter = Rainflow(BLOCK, self.exponent)
        for trace in job.segments(starts, first, BLOCK, stop, [self.column], _ROWS):
            counter.add(trace[..., 0])
            if not np.isfinite(trace[:, -1]).all():
                return np.full((BLOCK, 1), np.nan), np.zeros(1)
        halved, closed = (x / job.horizon for x in counter.finish())
        return halved[:, None], (closed - halved).sum(keepdims=True)

    def allowed(self, means: Array) -> Array:
        return self.cov * means + 1e-300


def fatigue(
    system: System,
    name: str,
    curve: tuple[float, float, str],
    cov: float,
    seed: int,
    workers: tuple[Any, Any],
) -> Fatigue:
    """`curve` holds k, C and the measure of S in `N S^k = C`."""
    require_outputs(system, "fatigue")
    exponent, coefficient, measure = curve
    outputs, notes, start = outputs_of(system), Notes(system.manifest.notes), steady_start(system)
    place = outputs.names.index(check_choice("output", name, outputs.names))
    if exponent <= 2 and rough_outputs(system, 0.0)[place]:
        raise SolveError(
            f"A white noise acts on {name} directly, so with exponent={exponent:g} its countless "
            "small cycles do infinite damage. Limit the band of the noise."
        )

    def setup(refinement: int) -> Setup:
        return set_up(system, _LEADS * start.lead, start=start, seed=seed, refinement=refinement)

    found = averaged(setup, _Damage(outputs.columns[place], exponent, cov), workers, notes)
    note_filters(system, notes)
    total = found.means[0]
    errors = [
        found.errors[0],
        found.step_errors[0],
        found.others[0],
        total * output_misfit(system, start.lead) * exponent,
    ]
    rate = float(total * MEASURES[measure] ** exponent / coefficient)
    return Fatigue(
        parameters=system.parameters,
        method="rainflow",
        settings={"paths": found.paths, "dt": found.setup.job.dt, "seed": seed},
        notes=tuple(notes),
        name=name,
        exponent=exponent,
        coefficient=coefficient,
        measure=measure,
        life=1 / rate if rate else np.inf,
        error=float(np.linalg.norm(errors) / total / rate) if rate else 0.0,
    )
