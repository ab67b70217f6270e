"""Finds out whether a system's formulas are linear for its parameter values."""

from collections.abc import Callable

import numpy as np

from ...loads.timeline import scan_time
from ...mechanics.auxiliary import extended_scales
from ...mechanics.barriers import typical_energy
from ...mechanics.energy_surface import rest_energies, state_scales
from ...module.system import StateField, System
from ...numerics.linear import jacobian
from ...numerics.roots import both_ways, first_exit
from ...process.starts import Start
from ...support import Array
from ..sampling.request import Unfit

_PROBES = 512
_SAMPLE_TIMES = 257
_TOLERANCE = 1e-7


class Probe:
    """Evaluates a system at offsets from its centre, in units of the way to the barrier."""

    def __init__(self, system: System, begin: Start, horizon: float) -> None:
        """The offsets are those of the extended state, whose first `moving` ones have equations."""
        self.system, self.begin, self.horizon = system, begin, horizon
        self.equations = system.equations()
        self.moving = self.equations.layout.moving
        if system.has_state:
            self.scales = extended_scales(system, state_scales(system, typical_energy(system)))
            self.centre = np.pad(system.rest, (0, len(self.scales) - len(system.rest)))
        else:
            self.centre, size = self.begin.point, len(self.begin.point)
            reach = first_exit(
                lambda x: system.slow_margins(x).min(axis=-1), self.centre, both_ways(size)
            )
            reach = reach.reshape(2, size).min(axis=0)
            self.scales = np.where(np.isfinite(reach) & (reach > 1e-25), reach, 1.0)
        self.size = len(self.centre)
        random = np.random.default_rng(0)
        # Most probes lie near the barrier. Far ones find a stop, but forgive a tiny cubic term.
        octaves = np.append(np.linspace(-4, 2, _PROBES * 3 // 4), np.linspace(-8, 12, _PROBES // 4))
        self.points = 2 ** octaves[:, None] * random.standard_normal((_PROBES, self.size))
        timeline = scan_time(system, horizon)
        ends = np.concatenate([[0], timeline.breaks, [horizon]])
        self.sample_times = np.union1d(
            timeline.sample_times, (ends[1:] + ends[:-1])[:_SAMPLE_TIMES] / 2
        )
        self.times = horizon * random.random(_PROBES)
        self.times[::2] = np.resize(self.sample_times, _PROBES // 2)
        self._tolerance = _TOLERANCE * np.maximum(4 ** (octaves[:, None] - 2), 1)

    def at(self, field: StateField, points: Array, times: Array | float = 0.0) -> Array:
        """A field at scaled offsets."""
        return field(self.centre + points * self.scales, times)

    def at_centre(self, field: StateField, times: Array) -> Array:
        """A field at the centre, over time."""
        return self.at(field, np.zeros((len(times), self.size)), times)

    def agree(self, found: Array, expected: Array, size: Array) -> Array:
        """For each column, whether two values at the probes differ by far less than `size`."""
        return (np.abs(found - expected) <= self._tolerance * size).all(axis=0)

    def is_linear(self, change: Array, matrix: Array, base: Array) -> Array:
        """For each column, whether its `change` from `base` at the probes is the matrix's."""
        size = (np.abs(self.points) + 1e-6 * np.abs(self.centre / self.scales)) @ np.abs(matrix).T
        return self.agree(change, self.points @ matrix.T, size + 1e-6 * np.abs(base))

    def start(self, method: str) -> Array:
        """The scaled state at time zero, which must be certain."""
        begin = self.begin
        state = begin.state if self.system.has_state else begin.point
        if state is None and (begin.point == rest_energies(self.system)).all():
            state = self.centre
        if state is None or begin.law is not None:
            raise unfit(method, "the start is random; a dict of state values would do")
        state = np.pad([*state, *begin.internal], (0, self.size))[: self.size]
        return ((state - self.centre) / self.scales)[: self.moving]


def unfit(method: str, reason: str) -> Unfit:
    """The refusal of a method for linear systems."""
    return Unfit(f'method="{method}" does not apply: {reason}. Use "guided", "subset" or "auto".')


def linear_margins(probe: Probe, method: str) -> tuple[Array, Callable[[Array], Array], Array]:
    """The barriers as `outputs x < limits(t)`, and the number of the one that each row is part of.

    A bound on `abs(c x)` or `(c x)**2` gives two rows.
    """
    margins, count = probe.equations.margins, len(probe.equations.info.rough)
    base = probe.at_centre(margins, probe.times)
    used = base - probe.at(margins, probe.points, probe.times)
    time = probe.times[np.isfinite(base).all(axis=1).argmax()]
    at_centre = probe.at_centre(margins, np.array([time]))

    def root(values: Array, power: int) -> Array:
        return np.sign(values) * np.abs(values) ** (1 / power)

    def slopes(power: int, around: Array, step: float) -> Array:
        def used_up(points: Array) -> Array:
            return root(at_centre - probe.at(margins, points, time), power)

        return jacobian(used_up, around, step)

    # Where a limit is infinite, there is nothing to compare.
    known = np.isfinite(base)
    base, outputs = np.where(known, base, 0), slopes(1, np.zeros(probe.size), 1.0)
    found = probe.is_linear(np.where(known, used, probe.points @ outputs.T), outputs, base)
    powers, mirrored = np.ones(count), ~found
    for power in (1, 2):
        matrix = slopes(power, probe.points[_PROBES // 2] * 4, 1e-4)
        expected = np.abs(probe.points @ matrix.T) ** power
        size = (np.abs(probe.points) @ np.abs(matrix).T) ** power + 1e-6 * np.abs(base)
        fits = ~found & probe.agree(np.where(known, used, expected), expected, size)
        outputs[fits], powers[fits], found = matrix[fits], power, found | fits
    if not found.all():
        raise unfit(method, "a barrier, such as one on the energy, is not linear in the state")

    def limits(times: Array) -> Array:
        margin = probe.at_centre(margins, times)
        margin = np.sign(margin) * np.abs(margin) ** (1 / powers)
        return np.hstack([margin, margin[:, mirrored]])

    return (
        np.vstack([outputs, -outputs[mirrored]]),
        limits,
        np.append(range(count), np.flatnonzero(mirrored)),
    )
