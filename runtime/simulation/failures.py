"""Where and how early paths fail."""

from dataclasses import dataclass

import numpy as np

from ..module.system import Equations, StateField, System
from ..process.starts import Start
from ..support import Array, Notes

EARLY = 0.25  # of the horizon
_SAMPLE_TIMES = 33
_MOST_EARLY = 0.5  # of the failures, unless failure is that likely anyway
_FEWEST_FAILURES = 10


@dataclass(frozen=True)
class Margins:
    """The barriers' margins in `spans`: their sizes at rest, or at a diffusion's start."""

    field: StateField
    spans: Array

    @classmethod
    def of(cls, equations: Equations, centre: Array, horizon: float) -> "Margins":
        times = np.linspace(0, horizon, _SAMPLE_TIMES)
        margins = np.abs(equations.margins(np.tile(centre, (len(times), 1)), times))
        spans = np.median(np.where(np.isfinite(margins), margins, 0), axis=0)
        return cls(equations.margins, np.where(spans > 0, spans, 1.0))

    def used(self, states: Array) -> Array:
        """The share of each margin (rows) that each of a simulator's rows has used up."""
        margins = self.field.on_rows(states)
        return 1 - np.ascontiguousarray(margins.T) / self.spans[:, None]

    def crossed(self, finals: Array) -> Array:
        """The barrier at which each path failed, from its last row."""
        with np.errstate(all="ignore"):
            return np.nan_to_num(self.used(finals), nan=-np.inf).argmax(axis=0)


def note_sudden_start(
    system: System, begin: Start, probability: float, early: float, failures: float, notes: Notes
) -> None:
    """`early` is the share of the `failures` that fall in the first part of the horizon."""
    if not system.has_state or begin.steady or begin.state is None or system.manifest.time_parts:
        return
    from_rest = np.array_equal(begin.state, system.rest) and not any(begin.internal)
    if from_rest and failures >= _FEWEST_FAILURES and probability < _MOST_EARLY < early:
        notes.add(
            f"{100 * early:.0f} % of the failures fall in the first quarter of the time, because "
            "the "
            'load starts at full strength on a system at rest. start="steady" leaves that jolt out.'
        )
