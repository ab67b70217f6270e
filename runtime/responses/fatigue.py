"""The fatigue life of one output in the steady state, by rainflow counting and Miner's sum."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from ..loads.stand_ins import note_filters, output_errors
from ..module.methods import FATIGUE
from ..module.outputs import outputs_of
from ..module.system import System
from ..numerics.rainflow import Rainflow
from ..process.starts import read_start
from ..results.responses import Fatigue
from ..simulation.amplitude import focused_on_outputs
from ..simulation.job import Job
from ..simulation.setup import set_up
from ..simulation.steady import steady_start, warn_of_start
from ..support import Array, Notes, SolveError, check_choice
from ..support.parallel import StopFlag
from .path_moments import rough_outputs
from .records import record_length
from .response import require_outputs
from .sampling import BLOCK, averaged

MEASURES = {"amplitude": 0.5, "range": 1.0}  # of a cycle, as a share of its range
_MEMORIES = 256  # the length of a path; the cycles that its ends leave open are few by then
_ROWS = 2**13


@dataclass(frozen=True)
class _Damage:
    """The sum of `range^exponent` per unit of time. The other sum is the effect of the ends."""

    column: int
    exponent: float
    cov: float
    segment: float  # the time that is traced at once
    block: int = BLOCK

    def __call__(self, job: Job, starts: Array, first: int, stop: StopFlag) -> tuple[Array, Array]:
        counter = Rainflow(BLOCK, self.exponent)
        for trace in job.segments(
            starts, first, BLOCK, stop, [self.column], round(self.segment / job.dt)
        ):
            counter.add(trace[..., 0])
            if not np.isfinite(trace[:, -1]).all():
                return np.full((BLOCK, 1), np.nan), np.zeros(1)
        halved, closed = (x / job.horizon for x in counter.finish())
        return halved[:, None], (closed - halved).sum(keepdims=True)

    def traced(self, job: Job) -> float:
        return job.horizon

    def allowed(self, means: Array) -> Array:
        return self.cov * means + 1e-300

    wanted = allowed


def fatigue(
    system: System,
    name: str,
    curve: tuple[float, float, str],
    cov: float,
    seed: int,
    workers: tuple[Any, Any],
) -> Fatigue:
    """`curve` holds k, C and the measure of S in `N S^k = C`."""
    require_outputs(system, FATIGUE)
    exponent, coefficient, measure = curve
    outputs, notes = outputs_of(system), Notes(system.manifest.notes)
    place = outputs.names.index(check_choice("output", name, outputs.names))
    start = steady_start(system, cov / exponent)
    system = focused_on_outputs(system, np.array([np.inf]), start)
    if exponent <= 2 and rough_outputs(system, 0.0)[place]:
        raise SolveError(
            f"A white noise acts on {name} directly, so with exponent={exponent:g} its countless "
            "small cycles do infinite damage. Limit the band of the noise."
        )

    setup = partial(set_up, system, record_length(system, start, _MEMORIES), start=start, seed=seed)
    damage = _Damage(outputs.columns[place], exponent, cov, _ROWS * setup().job.dt)
    found = averaged(lambda factor: (setup(refinement=factor), damage), workers)
    found.warn(notes)
    warn_of_start(read_start(system, start), notes)
    note_filters(system, notes)
    # The damage goes as the crossing rate times a power of the standard deviation.
    of_std, of_speed = output_errors(system, (name,), True, notes)[0, :, 0]
    total = found.means[0]
    errors = [
        found.errors[0],
        found.step_errors[0],
        found.others[0],
        total * ((1 + of_std) ** max(exponent - 1, 1) * (1 + of_speed) - 1),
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
