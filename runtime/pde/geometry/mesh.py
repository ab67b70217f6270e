"""Where the elements of a chart begin and end.

Layers and singular ends get geometric grading (Gui and Babuska 1986). An open face is cut off
where the WKB action, minus the logarithm of the chance to get there, is large enough.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ...numerics.roots import log_grid
from ...process.slow import HELD
from ...support import Array, SolveError
from .charts import Chart, Condition, Faces

ELEMENT_ACTION = 12.0  # how many times a solution may fall by a factor of e within one element
UNEVEN = 64.0  # the most by which the diffusion may vary within one element
_MOST_ADDED = {1: 60, 2: 3, 3: 2}  # towards an open face at once
GROWTH = 4.0
_RIPPLE_SAMPLES = np.linspace(0, 1, 256)
_MOST_PERIODS = 6000
_MOST_PERIODIC_ACTION = 25.0  # at once, since under a slight tilt it takes many periods
_EXTREME = 1e70
# Of a separatrix's height: where the last element begins, and where it ends. The coefficients are
# singular at the separatrix itself.
_BRINK = np.array([0.9, HELD])
SAMPLES = (np.arange(64) + 0.5) / 64


@dataclass(frozen=True)
class Mesh:
    """The `breaks` between elements on each axis, and the inner nodes per element."""

    chart: Chart
    faces: Faces
    breaks: tuple[Array, ...]
    through: Array  # the point through which lines are drawn to look at the coefficients
    shift: float  # the inverse of the time for which paths roam
    outgoing: bool  # whether paths that never come back matter
    degrees: tuple[int, ...] = ()
    # The axis and the side of each barrier, and the drift and diffusion across it by grade.
    barriers: Sequence[tuple[int, int, Array, Array]] = ()

    def with_breaks(self, axis: int, more: Array | list[float]) -> Self:
        """With more breaks, except those that would leave a sliver or lie outside."""
        breaks = self.breaks[axis]
        for place in more:
            at = int(np.searchsorted(breaks, place))
            if 0 < at < len(breaks):
                left, right = breaks[at - 1 : at + 1]
                if min(place - left, right - place) > max(
                    1e-13 * abs(place), 1e-13 * (right - left)
                ):
                    breaks = np.insert(breaks, at, place)
        return self.replacing(axis, breaks)

    def replacing(self, axis: int, breaks: Array) -> Self:
        """With other breaks on one axis."""
        return replace(self, breaks=(*self.breaks[:axis], breaks, *self.breaks[axis + 1 :]))

    def open_faces(self) -> list[tuple[int, int]]:
        """The axis and the side of each face that is cut off."""
        return [
            (a, side) for a, pair in enumerate(self.faces) for side in (0, 1) if pair[side].open
        ]

    def brink(self, axis: int) -> Array:
        """The ends of the last element under the separatrix of an energy; inf if there is none."""
        safe = self.chart.safe
        if not (safe.energies and self.chart.is_box):
            return np.full(2, np.inf)
        heights = _BRINK * safe.energies.separatrix(axis)
        return safe.coordinates[axis].inverse(safe.process.domain[axis, 0] + heights)

    def ends_at_separatrix(self, axis: int, side: int) -> bool:
        """Whether an open face cannot be cut off any further out."""
        return bool(side and self.breaks[axis][-1] >= self.brink(axis)[1] * (1 - 1e-9))

    def beyond_separatrix(self, axis: int) -> SolveError:
        """The refusal of a question whose paths get past such a face."""
        energies = self.chart.safe.energies
        assert energies is not None
        remedy = "Paths get that far. Ask for their first passage, with safe within that energy"
        return energies.averages.refusal(axis, remedy)

    def extended(self, axis: int, side: int, action: float = ELEMENT_ACTION) -> Self:
        """Reaching further towards an open face, until paths are this much less likely to count."""
        way, limit = 2 * side - 1, self.faces[axis][side].position
        if self.chart.size == 1 and (means := self.faces[axis][side].far_means):
            return self._by_periods(way, action, *means)
        breaks, brink = list(self.breaks[axis][::way]), self.brink(axis)
        for _ in range(_MOST_ADDED[self.chart.size]):
            here, span = breaks[-1], abs(breaks[-1] - breaks[0])
            gap = abs(limit - here)
            if gap < max(1e-9 * abs(limit) if np.isfinite(limit) else 0, span / _EXTREME):
                break
            if np.isinf(limit) and len(breaks) > 1 and span > _EXTREME * abs(breaks[1] - breaks[0]):
                break
            longest = (
                gap * (1 - 1 / GROWTH) if np.isfinite(limit) else 2 * span or self._first_step(axis)
            )
            if side and np.isfinite(brink).all():
                if not (ahead := brink[brink > here * (1 + 1e-9)]).size:
                    break
                longest = min(longest, ahead[0] - here)
            step, gained = self._step(axis, here, way, longest, span)
            if step is None:
                break
            breaks.append(here + way * step)
            action -= gained
            if action <= 0:
                break
        return self.replacing(axis, np.array(breaks[::way]))

    def _by_periods(self, way: int, action: float, drift: float, diffusion: float) -> Self:
        """As `extended`, under a periodic drift with these means. Each element is one period."""
        breaks = self.breaks[0][::way]
        for width in log_grid(1):
            ripple = self.chart.along(self.through, 0, breaks[-1] + way * width * _RIPPLE_SAMPLES)[
                0
            ]
            rises = np.diff(ripple) > 1e-9 * np.abs(ripple).max()
            crests = np.flatnonzero(rises[:-1] & ~rises[1:])
            if len(crests) > 4 and np.ptp(ripple) > 1e-3 * np.abs(ripple).max():
                break
        else:
            return self
        period = width * np.diff(_RIPPLE_SAMPLES[crests]).mean()
        # Paths go out and come back no faster than at the mean drift, and linger in each well.
        root = np.sqrt(drift**2 + 2 * diffusion * self.shift)
        rate = (root + (-way * drift if self.outgoing else root)) / diffusion
        count = min(
            np.ceil(min(action, _MOST_PERIODIC_ACTION) / (rate * period + 1e-300)) + 2,
            _MOST_PERIODS - len(breaks),
        )
        further = breaks[-1] + way * period * np.arange(1, count + 1)
        return self.replacing(0, np.append(breaks, further)[::way])

    def _first_step(self, axis: int) -> float:
        """How far a coordinate spreads while the paths find a barrier along another one."""
        times = []
        for other, pair in enumerate(self.faces):
            for face in pair if other != axis and not self.shift else ():
                gap = abs(face.position - self.through[other])
                if face.condition is Condition.FAILURE and gap:
                    diffusion = self.chart.along(self.through, other, self.through[other, None])[1][
                        0
                    ]
                    times += [gap**2 / diffusion] if diffusion > 0 else []
        if not times:
            return np.inf
        diffusion = self.chart.along(self.through, axis, self.through[axis, None])[1][0]
        return float(3 * np.sqrt(diffusion * max(times))) if diffusion > 0 else np.inf

    def _step(
        self, axis: int, here: float, way: int, longest: float, span: float
    ) -> tuple[float | None, float]:
        """The length of the next element, and the action across it. None if there is no way on."""
        longest = longest if span else min(longest, self._even_noise(axis, here, way))
        step = longest if np.isfinite(longest) else abs(here) or 1.0
        shortest = min(span, step) / 256 if span else 1e-12 * abs(here) or 1e-60
        action = self._action(axis, here, way * step)
        while action < ELEMENT_ACTION / 4 and step * 2 <= min(longest, 1e60):
            step *= 2
            action = self._action(axis, here, way * step)
        if np.isinf(action):  # no noise, and a drift that holds paths back
            return step, np.inf
        while not action <= ELEMENT_ACTION and step > shortest:
            step *= 0.7
            action = self._action(axis, here, way * step)
        return (None, 0.0) if np.isnan(action) else (step, action)

    def _even_noise(self, axis: int, here: float, way: int) -> float:
        """How far the noise keeps its order of magnitude: the only scale of a power-law tail."""
        if self.chart.safe.energies or not self.chart.is_box:
            return np.inf
        steps = np.append(0, log_grid(1))
        try:
            diffusion = self.chart.along(self.through, axis, here + way * steps)[1]
        except SolveError:
            return np.inf
        louder = (diffusion > UNEVEN * diffusion[0]) & (diffusion[0] > 0)
        return float(steps[louder].min(initial=np.inf))

    def _action(self, axis: int, here: float, step: float) -> float:
        """Minus the logarithm of the chance of crossing (and of returning), by the WKB method."""
        try:
            drift, diffusion = self.chart.along(self.through, axis, here + step * SAMPLES[3::8])
        except SolveError:
            return np.nan
        with np.errstate(all="ignore"):
            root = np.sqrt(drift**2 + 2 * diffusion * self.shift)
            alone = self.chart.size == 1 and not self.outgoing
            rates = (root + (root if alone else -drift * np.sign(step))) / diffusion
            rates = np.where(
                diffusion == 0, np.where(drift * step > 0, self.shift / root, np.inf), rates
            )
            return float(np.where(diffusion >= 0, rates, np.nan).mean() * abs(step))

    def with_layers(self, time: float, around: Array | None = None) -> Self:
        """Crowded where a solution is steep at this time: by barriers, or `around` a point."""
        mesh, chart = self, self.chart
        if around is None:
            for axis, side, _, diffusion in self.barriers:
                place = self.faces[axis][side].position
                mesh = mesh.crowded(axis, place, [1 - 2 * side], np.sqrt(diffusion.mean() * time))
            return mesh
        at_pole = not chart.is_box and not around[0]
        for axis in range(1 if at_pole else chart.size):
            nudged = around + 1e-4 * (self.through - around)
            diffusion = chart.along(nudged, axis, nudged[axis, None])[1][0]
            mesh = mesh.crowded(axis, around[axis], [-1, 1], np.sqrt(max(diffusion, 0) * time))
        return mesh

    def end_element(self, axis: int, side: int) -> tuple[float, float]:
        """The low or the high end of an axis, and the signed way to the next break."""
        end, inner = self.breaks[axis][[-1, -2] if side else [0, 1]]
        return end, inner - end

    def graded(self, axis: int, place: float, nearest: float, reach: float, ratio: float) -> Self:
        """With breaks at the signed distance `nearest`, growing by `ratio` short of `reach`."""
        offsets = nearest * float(ratio) ** np.arange(np.log(reach / nearest) / np.log(ratio))
        return self.with_breaks(
            axis, clear_of(place + offsets, self.breaks[axis], abs(offsets) / 3)
        )

    def crowded(self, axis: int, place: float, ways: list[int], width: float) -> Self:
        """Graded towards a layer of this width, if it is thin beside its element."""
        breaks, mesh = self.breaks[axis], self
        element = np.diff(breaks)[np.searchsorted(breaks[1:-1], place)]
        for way in ways if 0 < width < 0.05 * element else ():
            nearest = 4 * max(width, 1e-13 * max(element, abs(place)))
            mesh = mesh.graded(axis, place, way * nearest, way * element * 2 / 3, 3)
        return mesh

    def widened(self, axis: int, side: int, doublings: int) -> Self:
        """Reaching further towards an open face by geometry alone, whatever the drift is now."""
        breaks, limit = self.breaks[axis], self.faces[axis][side].position
        end, other = breaks[-side], breaks[side - 1]
        powers = np.arange(1, 2 * doublings + 1) / 2
        if np.isinf(limit):
            return self.replacing(axis, np.union1d(breaks, other + (end - other) * 2**powers))
        gaps = (end - limit) / 16**powers
        return self.replacing(
            axis, np.union1d(breaks, limit + gaps[abs(gaps) > 1e-12 * abs(limit)])
        )


def clear_of(places: Array, breaks: Array, gap: Array | float) -> Array:
    """The places that are further than `gap` from every break."""
    return places[np.abs(places[:, None] - breaks).min(axis=1) > gap]
