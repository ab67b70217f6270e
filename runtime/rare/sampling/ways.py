"""Tells the ways to fail apart, so that two methods can be compared on each."""

from dataclasses import dataclass

import numpy as np

from ...mechanics.barriers import typical_energy
from ...mechanics.energy_surface import state_scales
from ...module.system import System
from ...simulation.failures import Margins
from ...support import Array
from .request import RareRequest


@dataclass(frozen=True)
class Ways:
    """A way is a barrier and, where a mass can escape over a saddle, the one furthest out."""

    system: System
    margins: Margins
    amplitudes: Array | None  # of the coordinates, if any can escape

    @classmethod
    def of(cls, request: RareRequest) -> "Ways":
        system, amplitudes = request.system, None
        centre = system.rest if system.has_state else request.begin.point
        if system.layout.masses > 1 and not all(x.one_valley for x in system.original.groups):
            amplitudes = state_scales(system, typical_energy(system))[system.layout.q]
        return cls(system, Margins.of(system.equations(), centre, request.horizon), amplitudes)

    def offsets(self, states: Array) -> Array:
        """Each coordinate (rows) in its amplitudes from rest; none unless one can escape."""
        if self.amplitudes is None:
            return np.empty((0, len(states)))
        q = self.system.layout.q
        return ((states[:, q] - self.system.rest[q]) / self.amplitudes).T

    def totals(self, finals: Array, weights: Array) -> Array:
        """The weight of failed paths by barrier (rows) and by mass, from their last states."""
        masses = 1 if self.amplitudes is None else len(self.amplitudes)
        totals = np.zeros((len(self.margins.spans), masses))
        if len(finals):
            with np.errstate(all="ignore"):
                barriers = self.margins.crossed(finals)
                furthest = (
                    np.abs(self.offsets(finals)).argmax(axis=0) if masses > 1 else 0 * barriers
                )
            np.add.at(totals, (barriers, furthest), weights)
        return totals
