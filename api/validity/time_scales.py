"""The fast and the slow rates of each energy, halfway to its barrier."""

from functools import cache

import numpy as np

from fpgen.runtime.averaging.averages import numeric_averages
from fpgen.runtime.averaging.one_group import frequency
from fpgen.runtime.loads.timeline import scan_time
from fpgen.runtime.mechanics.energy_surface import rest_energies, state_scales
from fpgen.runtime.module.system import System
from fpgen.runtime.process.attractors import balance
from fpgen.runtime.process.safe_set import extents
from fpgen.runtime.process.slow import slow_process
from fpgen.runtime.support import Array, cached

_STRATA = 31
_LEVELS = np.array([0.02, 0.2, 0.5, 0.9])


class TimeScales:
    """Rates of each energy with the others at rest, in units of its range `heights`.

    `drift` and `diffusion` are indexed by grade, time and energy.
    """

    def __init__(self, system: System, horizon: float) -> None:
        self.system, self.names, self.groups = system, system.variables, system.original.groups
        self.heights = heights = energy_ranges(system)
        self.masses = [info.masses for info in self.groups]
        # What follows from H alone is shared by all values of the damping and the noise, unless H
        # needs more than the wells do: a constant term, or the shape of a mode.
        wells = system.restricted_to(sorted({slot for info in self.groups for slot in info.slots}))
        self.undamped = wells if np.isfinite(rest_energies(wells)).all() else system
        self.timeline = scan_time(system, horizon) if horizon else None
        self.times = self.timeline.sample_times if self.timeline else np.zeros(1)

        shares = np.array([0.0, 0.5])[:, None, None] * np.eye(len(heights))
        points = rest_energies(system) + shares * heights
        points = np.broadcast_to(points, (len(self.times), *points.shape))
        times = self.times[:, None, None]
        both = [
            slow_process(system).coefficients(points, times, grade)
            for grade in range(system.grades)
        ]
        drift = np.array([np.einsum("tlrr->ltr", a) for a, _ in both]) / heights
        self.drift = drift[:, 1]
        self.diffusion = np.array([np.einsum("trrr->tr", b[:, 1]) for _, b in both]) / heights**2
        self.decay = np.abs(2 * (drift[:, 1] - drift[:, 0])).max(axis=(0, 1))
        self.frequency = np.array([self._frequency(r, h / 2) for r, h in enumerate(heights)])

    @property
    def line_widths(self) -> Array:
        """The half-width of each resonance. Without damping it is what the noise makes it."""
        return np.maximum(self.decay, self.diffusion.max(axis=(0, 1))) / 2

    def _frequency(self, group: int, height: float) -> float:
        """That of a single mass or mode; for several masses, a typical one."""
        if not np.isfinite(height):
            return np.nan
        if self.masses[group] == 1:
            return frequency(self.system.restricted_to(self.groups[group].slots), group, height)
        q, p = state_scales(self.undamped, height)[self.groups[group].axes].reshape(2, -1)
        return float((2 * height / q / p).mean())

    def frequencies(self) -> Array:
        """Those of the single masses and modes (columns), at amplitudes all over their ranges."""
        shares = _strata(len(self.heights)) ** 2
        table = np.tile(self.frequency, (len(shares), 1))
        for r, height in enumerate(self.heights):
            if self.masses[r] == 1 and not self.groups[r].modal:
                known = [self._frequency(r, level * height) for level in _LEVELS]
                table[:, r] = np.exp(
                    np.interp(np.log(shares[:, r]), np.log(_LEVELS), np.log(known))
                )
        return table


@cache
def _strata(size: int) -> Array:
    """Points in the unit cube, one in each stratum of each axis."""
    random = np.random.default_rng(0)
    return (np.column_stack([random.permutation(_STRATA) for _ in range(size)]) + 0.5) / _STRATA


@cached
def energy_ranges(system: System) -> Array:
    """Each energy's barrier above rest. Without one, twice the level where its drift turns."""
    process = slow_process(system)
    if process.energies and process.energies.holds_rest and np.isfinite(extents(process)).all():
        return extents(process) ** 2
    tops = numeric_averages(system).separatrices
    return np.array([min(2 * balance(process, r, top / 2), top) for r, top in enumerate(tops)])
