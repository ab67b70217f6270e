"""Tells by random probes whether a module is linear, if it was stored without its degrees."""

from collections.abc import Callable
from functools import partial

import numpy as np

from ..mechanics.barriers import driven_energy
from ..mechanics.energy_surface import state_scales
from ..numerics.linear import jacobian
from ..support import Array
from .frame import Frame

Field = Callable[[Array, Array], Array]  # of scaled offsets and times
_PROBES = 512
_TOLERANCE = 1e-7


class Probe:
    """Points around the barrier's size, and around those of the start and of the response."""

    def __init__(self, frame: Frame) -> None:
        self._frame, system, random = frame, frame.system, np.random.default_rng(0)
        sizes = [1.0, np.abs(frame.start if frame.start is not None else 0).max()]
        if system.has_state and (energy := driven_energy(system, frame.horizon)):
            sizes.append((state_scales(system, energy) / frame.scales[system.layout.state]).max())
        # Most probes lie near those sizes. Far ones find a stop, but forgive a tiny cubic term.
        octaves = np.append(np.linspace(-4, 2, _PROBES * 3 // 4), np.linspace(-8, 12, _PROBES // 4))
        radii = 2**octaves * np.resize(np.maximum(sizes, 1), _PROBES)
        self._points = radii[:, None] * random.standard_normal((_PROBES, frame.size))
        self._times = frame.horizon * random.random(_PROBES)
        self._times[::2] = np.resize(frame.sample_times, _PROBES // 2)
        self._tolerance = _TOLERANCE * np.maximum(4 ** (octaves[:, None] - 2), 1)

    def is_linear(self, field: Field, matrix: Array) -> bool:
        """Whether the field is `matrix @ offsets` plus a function of time."""
        base = field(0 * self._points, self._times)
        return bool(self._are_linear(field(self._points, self._times) - base, matrix, base).all())

    def is_constant(self, field: Field) -> bool:
        """Whether it is a function of time alone."""
        base, found = (
            field(x, self._times).reshape(_PROBES, -1) for x in (0 * self._points, self._points)
        )
        return bool(self._agree(found, base, np.abs(base).max(axis=0, initial=0)).all())

    def flat_barriers(self) -> tuple[Array, Callable[[Array], Array], Array] | None:
        """As `barriers.flat_barriers`; None if one is curved."""
        frame, points, times = self._frame, self._points, self._times
        margins, count = frame.equations.margins, len(frame.equations.info.rough)
        base = frame.at_centre(margins, times)
        used = base - frame.at(margins, points, times)
        time = times[np.isfinite(base).all(axis=1).argmax()]
        at_centre = frame.at_centre(margins, np.array([time]))

        def used_up(power: int, offsets: Array) -> Array:
            return _root(at_centre - frame.at(margins, offsets, time), power)

        # Where a limit is infinite, there is nothing to compare.
        known = np.isfinite(base)
        base = np.where(known, base, 0)
        outputs = jacobian(partial(used_up, 1), np.zeros(frame.size), 1.0)
        found = self._are_linear(np.where(known, used, points @ outputs.T), outputs, base)
        powers, mirrored = np.ones(count), ~found
        for power in (1, 2):
            around = points[_PROBES // 2] * 4
            matrix = jacobian(partial(used_up, power), around, 1e-4 * np.abs(around).max())
            expected = np.abs(points @ matrix.T) ** power
            size = (np.abs(points) @ np.abs(matrix).T) ** power + 1e-6 * np.abs(base)
            fits = ~found & self._agree(np.where(known, used, expected), expected, size)
            outputs[fits], powers[fits], found = matrix[fits], power, found | fits
        if not found.all():
            return None

        def limits(times: Array) -> Array:
            margin = _root(frame.at_centre(margins, times), powers)
            return np.hstack([margin, margin[:, mirrored]])

        barriers = np.append(range(count), np.flatnonzero(mirrored))
        return np.vstack([outputs, -outputs[mirrored]]), limits, barriers

    def _agree(self, found: Array, expected: Array, size: Array) -> Array:
        """For each column, whether two values at the probes differ by far less than `size`."""
        return (np.abs(found - expected) <= self._tolerance * size).all(axis=0)

    def _are_linear(self, change: Array, matrix: Array, base: Array) -> Array:
        reach = np.abs(self._points) + 1e-6 * np.abs(self._frame.centre / self._frame.scales)
        size = reach @ np.abs(matrix).T + 1e-6 * np.abs(base)
        return self._agree(change, self._points @ matrix.T, size)


def _root(values: Array, power: Array | int) -> Array:
    return np.sign(values) * np.abs(values) ** (1 / power)
