"""The origin and the units in which a linear system's matrices are well scaled."""

import numpy as np

from ..loads.timeline import scan_time
from ..mechanics.auxiliary import extended_scales
from ..mechanics.barriers import typical_energy
from ..mechanics.energy_surface import rest_energies, state_scales
from ..module.system import StateField, System
from ..numerics.roots import both_ways, first_exit
from ..process.starts import Start
from ..support import Array

_MOST_BREAKS = 257


class Frame:
    """Offsets of the extended state from rest, or from a diffusion's start, in typical sizes."""

    def __init__(self, system: System, begin: Start, horizon: float) -> None:
        self.system, self.begin, self.horizon = system, begin, horizon
        self.equations = system.equations()
        self.moving = self.equations.layout.moving
        if system.has_state:
            self.scales = extended_scales(system, state_scales(system, typical_energy(system)))
            self.centre = np.pad(system.rest, (0, len(self.scales) - len(system.rest)))
        else:
            self.centre, size = begin.point, len(begin.point)
            reach = first_exit(
                lambda x: system.slow_margins(x).min(axis=-1), self.centre, both_ways(size)
            )
            reach = reach.reshape(2, size).min(axis=0)
            self.scales = np.where(np.isfinite(reach) & (reach > 1e-25), reach, 1.0)
        self.size = len(self.centre)
        timeline = scan_time(system, horizon)
        ends = np.concatenate([[0], timeline.breaks, [horizon]])
        self.sample_times = np.union1d(
            timeline.sample_times, (ends[1:] + ends[:-1])[:_MOST_BREAKS] / 2
        )

    def at(self, field: StateField, points: Array, times: Array | float = 0.0) -> Array:
        """A field at scaled offsets."""
        return field(self.centre + points * self.scales, times)

    def at_centre(self, field: StateField, times: Array) -> Array:
        """A field at the centre, over time."""
        return self.at(field, np.zeros((len(times), self.size)), times)

    @property
    def start(self) -> Array | None:
        """The scaled state at time zero; None if that is random."""
        begin = self.begin
        state = begin.state if self.system.has_state else begin.point
        if state is None and (begin.point == rest_energies(self.system)).all():
            state = self.centre
        if state is None or begin.law is not None:
            return None
        state = np.pad([*state, *begin.internal], (0, self.size))[: self.size]
        return ((state - self.centre) / self.scales)[: self.moving]
