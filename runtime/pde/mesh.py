"""Where the elements of a chart begin and end, and a first guess at what a question needs."""

from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Self

import numpy as np

from fpgen.errors import SolveError
from fpgen.runtime.arrays import Array
from fpgen.runtime.pde.kinks import find_kinks
from fpgen.runtime.pde.shapes import Chart, Faces
from fpgen.runtime.pde.wells import wells
from fpgen.runtime.quadrature import means

_FOLDS = 12.0  # how many times a solution may fall by a factor of e within one element
_CORE_FOLDS = {1: 7.0, 2: 10.0, 3: 12.0}  # likewise between the starts and the barriers
_FRONT = 3.5  # an element is about this many times as wide as a front that passes it
_FAR = {1: 40.0, 2: 28.0, 3: 28.0}  # the folds between the starts and the cut of an open face
_MOST_ELEMENTS = {1: 60, 2: 7, 3: 2}  # that follow the drift on an axis
_MOST_AMONG_WELLS = 400
_MOST_SPLITS = 36
_UNEVEN = 64.0  # the most by which the diffusion may vary within one element
_MOST_ADDED = {1: 60, 2: 3, 3: 2}  # towards an open face at once
_GROWTH = 4.0
_EXTREME = 1e70
_SAMPLES = (np.arange(64) + 0.5) / 64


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
        return self._replacing(axis, breaks)

    def _replacing(self, axis: int, breaks: Array) -> Self:
        return replace(self, breaks=(*self.breaks[:axis], breaks, *self.breaks[axis + 1 :]))

    def open_faces(self) -> list[tuple[int, int]]:
        """The axis and the side of each face that is cut off."""
        return [
            (a, side) for a, pair in enumerate(self.faces) for side in (0, 1) if pair[side].open
        ]

    def extended(self, axis: int, side: int, folds: float = _FOLDS) -> Self:
        """Reaching further towards an open face, until paths are this much less likely to count."""
        way, limit = 2 * side - 1, self.faces[axis][side].position
        breaks = list(self.breaks[axis][::way])
        for _ in range(_MOST_ADDED[self.chart.size]):
            here, span = breaks[-1], abs(breaks[-1] - breaks[0])
            gap = abs(limit - here)
            if gap < max(1e-9 * abs(limit) if np.isfinite(limit) else 0, span / _EXTREME):
                break
            if np.isinf(limit) and len(breaks) > 1 and span > _EXTREME * abs(breaks[1] - breaks[0]):
                break
            longest = (
                gap * (1 - 1 / _GROWTH)
                if np.isfinite(limit)
                else 2 * span or self._first_step(axis)
            )
            step, gained = self._step(axis, here, way, longest, span)
            if step is None:
                break
            breaks.append(here + way * step)
            folds -= gained
            if folds <= 0:
                break
        return self._replacing(axis, np.array(breaks[::way]))

    def _first_step(self, axis: int) -> float:
        """How far a coordinate spreads while the paths find a barrier along another one."""
        times = []
        for other, pair in enumerate(self.faces):
            for face in pair if other != axis and not self.shift else ():
                gap = abs(face.position - self.through[other])
                if face.condition == "fail" and gap:
                    spread = self.chart.along(self.through, other, self.through[other, None])[1][0]
                    times += [gap**2 / spread] if spread > 0 else []
        if not times:
            return np.inf
        spread = self.chart.along(self.through, axis, self.through[axis, None])[1][0]
        return float(3 * np.sqrt(spread * max(times))) if spread > 0 else np.inf

    def _step(
        self, axis: int, here: float, way: int, longest: float, span: float
    ) -> tuple[float | None, float]:
        """The length of the next element, and the folds across it. None if there is no way on."""
        longest = longest if span else min(longest, self._even_noise(axis, here, way))
        step = longest if np.isfinite(longest) else abs(here) or 1.0
        shortest = min(span, step) / 256 if span else 1e-12 * abs(here) or 1e-60
        folds = self._folds(axis, here, way * step)
        while folds < _FOLDS / 4 and step * 2 <= min(longest, 1e60):
            step *= 2
            folds = self._folds(axis, here, way * step)
        if np.isinf(folds):  # no noise, and a drift that holds paths back
            return step, np.inf
        while not folds <= _FOLDS and step > shortest:
            step *= 0.7
            folds = self._folds(axis, here, way * step)
        return (None, 0.0) if np.isnan(folds) else (step, folds)

    def _even_noise(self, axis: int, here: float, way: int) -> float:
        """How far the noise keeps its order of magnitude: the only scale of a power-law tail."""
        if self.chart.safe.system.has_state or not self.chart.is_box:
            return np.inf
        steps = np.append(0, 2.0 ** np.arange(-100, 100))
        try:
            spread = self.chart.along(self.through, axis, here + way * steps)[1]
        except SolveError:
            return np.inf
        louder = (spread > _UNEVEN * spread[0]) & (spread[0] > 0)
        return float(steps[louder].min(initial=np.inf))

    def _folds(self, axis: int, here: float, step: float) -> float:
        """Minus the logarithm of the chance of crossing (and of returning), by the WKB method."""
        try:
            drift, spread = self.chart.along(self.through, axis, here + step * _SAMPLES[3::8])
        except SolveError:
            return np.nan
        with np.errstate(all="ignore"):
            root = np.sqrt(drift**2 + 2 * spread * self.shift)
            alone = self.chart.size == 1 and not self.outgoing
            rates = (root + (root if alone else -drift * np.sign(step))) / spread
            rates = np.where(
                spread == 0, np.where(drift * step > 0, self.shift / root, np.inf), rates
            )
            return float(np.where(spread >= 0, rates, np.nan).mean() * abs(step))

    def with_layers(self, time: float, around: Array | None = None) -> Self:
        """Crowded where a solution is steep at this time: by barriers, or `around` a point."""
        mesh, chart = self, self.chart
        if around is None:
            for axis, side, _, spread in _at_barriers(self):
                place = self.faces[axis][side].position
                mesh = mesh.crowded(axis, place, [1 - 2 * side], np.sqrt(spread.mean() * time))
            return mesh
        at_pole = not chart.is_box and not around[0]
        for axis in range(1 if at_pole else chart.size):
            nudged = around + 1e-4 * (self.through - around)
            spread = chart.along(nudged, axis, nudged[axis, None])[1][0]
            mesh = mesh.crowded(axis, around[axis], [-1, 1], np.sqrt(max(spread, 0) * time))
        return mesh

    def crowded(self, axis: int, place: float, ways: list[int], width: float) -> Self:
        """With elements that shrink towards a layer of this width, if it is thin."""
        breaks = self.breaks[axis]
        at = min(max(int(np.searchsorted(breaks, place)), 1), len(breaks) - 1)
        room = breaks[at] - breaks[at - 1]
        if not 0 < width < 0.05 * room:
            return self
        width = max(width, 1e-13 * max(room, abs(place)))
        distances = 4 * width * 3.0 ** np.arange(np.log(room / width / 6) / np.log(3))
        more = place + np.outer(ways, distances).ravel()
        return self.with_breaks(axis, _clear_of(more, breaks, np.abs(more - place) / 3))


def _clear_of(places: Array, breaks: Array, room: Array) -> Array:
    return places[np.abs(places[:, None] - breaks).min(axis=1) > room]


def _at_barriers(mesh: Mesh) -> list[tuple[int, int, Array, Array]]:
    """The axis and the side of each barrier, and the drift and diffusion across it by grade."""
    chart, found = mesh.chart, []
    if "barriers" in chart.kept:
        return list(chart.kept["barriers"])
    for axis, side in np.argwhere([[x.condition == "fail" for x in pair] for pair in mesh.faces]):
        breaks = mesh.breaks[axis][:: 1 - 2 * side]
        place = breaks[:1] + 1e-4 * (breaks[1] - breaks[0])
        grades = range(chart.safe.system.grades)
        both = np.hstack([chart.along(mesh.through, axis, place, grade) for grade in grades])
        found.append((int(axis), int(side), both[0], np.maximum(both[1], 0)))
    if not mesh.open_faces():
        chart.kept["barriers"] = found
    return found


def first_mesh(chart: Chart, cover: Array, shift: float = 0.0, outgoing: bool = False) -> Mesh:
    """A mesh that holds the points `cover` (rows of the chart's coordinates)."""
    limits = chart.limits
    opened = np.array([[face.open for face in pair] for pair in chart.faces])
    if not opened.any() and ("mesh", outgoing) in chart.kept:
        return replace(chart.kept["mesh", outgoing], shift=shift)
    if chart.is_box and not chart.safe.system.has_state:
        cover = np.vstack([cover, _far_wells(chart, cover[0], shift)])
    core = np.where(opened, np.column_stack([cover.min(axis=0), cover.max(axis=0)]), limits)
    through = core @ [0.55, 0.45]
    mesh = Mesh(chart, chart.faces, tuple(map(np.unique, core)), through, shift, outgoing)
    for axis, side in mesh.open_faces():
        limit = limits[axis, side]
        if np.isfinite(limit) and core[axis, 0] < core[axis, 1]:
            near, far = np.abs(core[axis, [side, 1 - side]] - limit)
            count = int(np.ceil(np.log(far / near) / np.log(_GROWTH)))
            mesh = mesh.with_breaks(
                axis, limit + (1 - 2 * side) * np.geomspace(near, far, count + 1)
            )
    for axis in range(chart.size):
        if chart.is_box or not axis:
            mesh = mesh.with_breaks(axis, _drift_breaks(mesh, axis))
    for axis in np.flatnonzero(opened.any(axis=1)).tolist():
        # Each side grows from the core, or a long tail on one would set the steps on the other.
        sides = [mesh.extended(axis, x, _FAR[chart.size]) for x in (0, 1) if opened[axis, x]]
        mesh = mesh._replacing(axis, np.unique(np.hstack([x.breaks[axis] for x in sides])))
        if len(mesh.breaks[axis]) < 2:
            chart.safe.checked_coefficients(chart.points(through[None]), None)
            raise SolveError("The coefficients are not defined around the start.")
        low, high = mesh.breaks[axis][[0, -1]]
        if not low < through[axis] < high:
            through[axis] = 0.7 * through[axis] + 0.15 * (low + high)
    if chart.size == 1 and not chart.safe.system.has_state:
        mesh = _following_noise(mesh)
    for axis in range(chart.size):
        mesh = mesh.with_breaks(axis, _rough_places(mesh, axis))
    for axis, side, drift, spread in _at_barriers(mesh):
        # In a grade with little noise, the drift holds paths off all but a thin layer.
        with np.errstate(all="ignore"):
            widths = spread / (drift * (1 - 2 * side))
        thinnest = widths[widths > 0].min(initial=np.inf)
        mesh = mesh.crowded(axis, limits[axis, side], [1 - 2 * side], thinnest)
    if not opened.any():
        chart.kept["mesh", outgoing] = mesh
    return mesh


def _far_wells(chart: Chart, through: Array, shift: float) -> Array:
    """However rarely paths get over to another well, their time there can outweigh all else."""
    if chart.size > 1 or not any(face.open for face in chart.faces[0]):
        return np.empty((0, chart.size))
    if "wells" not in chart.kept:
        safe = chart.safe
        found = safe.to_chart(wells(safe.system, safe.to_variables(through)))
        chart.kept["wells"] = found[
            (found > chart.limits[:, 0]) & (found < chart.limits[:, 1]), None
        ]
    return np.asarray(
        chart.kept["wells"][: None if not shift or len(chart.kept["wells"]) > 1 else 0]
    )


def _following_noise(mesh: Mesh) -> Mesh:
    """With elements that shrink towards where the noise is far weaker, except at a domain's end.
    Polynomials of every degree would agree in passing over such a place."""
    ends = [face.position for face in mesh.faces[0] if face.condition != "fail"]
    for _ in range(_MOST_SPLITS):
        breaks = mesh.breaks[0]
        places = breaks[:-1, None] + np.diff(breaks)[:, None] * _SAMPLES
        both = mesh.chart.along(mesh.through, 0, places.ravel())
        drift, spread = np.reshape(both, (2, *places.shape))
        least, weakest = spread.min(axis=1), spread.argmin(axis=1)
        uneven = (least > 0) & (spread.max(axis=1) > _UNEVEN * least)
        push = np.abs(drift[range(len(drift)), weakest]) * np.diff(breaks) / len(_SAMPLES)
        uneven &= push < _FOLDS * least  # else the drift carries paths through
        for side, last in ((0, 0), (-1, len(_SAMPLES) - 1)):
            uneven[side] &= not (breaks[side] in ends and weakest[side] == last)
        mesh = mesh.with_breaks(0, places[uneven, np.clip(weakest[uneven], 8, len(_SAMPLES) - 9)])
        if len(mesh.breaks[0]) == len(breaks):
            break
    return mesh


def _drift_breaks(mesh: Mesh, axis: int) -> Array:
    """Against a strong drift a solution falls steadily, and each element takes a few folds of that.
    With it a front travels out from the barrier, and widens as the root of the distance."""
    breaks, faces = mesh.breaks[axis], mesh.faces[axis]
    barriers = [2 * side - 1 for side, face in enumerate(faces) if face.condition == "fail"]
    ways = barriers + [2 * side - 1 for side, x in enumerate(faces) if x.open and mesh.outgoing]
    most = _MOST_ELEMENTS[mesh.chart.size]
    if len(mesh.chart.kept.get("wells", ())) > 1:  # paths cross between them both ways
        ways, most = [-1, 1], _MOST_AMONG_WELLS
    if len(breaks) < 2 or not ways:
        return np.empty(0)
    widths = np.diff(breaks).repeat(len(_SAMPLES)) / len(_SAMPLES)
    edges = np.append(breaks[0], breaks[0] + np.cumsum(widths))
    places = (breaks[:-1, None] + np.diff(breaks)[:, None] * _SAMPLES).ravel()
    drift, spread = mesh.chart.along(mesh.through, axis, places)
    with np.errstate(all="ignore"):
        folds = np.nan_to_num(2 * drift / spread, posinf=0, neginf=0) * widths
    size, found = mesh.chart.size, []
    against = np.max([0 * folds, *(-way * folds for way in ways)], axis=0)
    levels = np.append(0, np.cumsum(against))
    each = max(_CORE_FOLDS[size], levels[-1] / most)
    for low, high in pairwise(levels[:: len(_SAMPLES)]):
        inner = np.linspace(low, high, int(np.ceil((high - low) / each)) + 1)[1:-1]
        found.append(np.interp(inner, levels, edges))
    for way in barriers:
        levels = np.sqrt(np.append(0, np.cumsum(np.maximum(way * folds[::-way], 0))))
        count = min(int(levels[-1] / _FRONT), _MOST_ELEMENTS[size])
        found.append(np.interp(np.linspace(0, levels[-1], count + 1)[1:-1], levels, edges[::-way]))
    return np.concatenate(found)


def _rough_places(mesh: Mesh, axis: int) -> list[float]:
    """Where the coefficients have kinks, or the barrier has corners."""
    chart, breaks = mesh.chart, mesh.breaks[axis]
    if not chart.is_box:
        quarters = [-np.pi / 2, 0, np.pi / 2] if mesh.faces[axis][0].condition == "periodic" else []
        corners = chart.corners(breaks[0], breaks[-1]) if axis else []
        return [
            *_clear_of(
                np.array(corners), np.array([*breaks, *quarters]), np.array(1e-6) * np.ptp(breaks)
            ),
            *quarters,
        ]

    system = chart.safe.system
    if system.facts.get("named"):  # quadrature knows where its orbits change
        known = chart.safe.coordinates[axis].inverse(means.breaks(system)[axis])
        return list(_clear_of(known, breaks, np.array(1e-7 * np.ptp(breaks))))

    def coefficients(places: Array) -> Array:
        points = np.tile(mesh.through, (len(places), 1))
        points[:, axis] = places
        with np.errstate(all="ignore"):
            drift, diffusion = system.coefficients(chart.safe.to_variables(points))
        return np.hstack([drift, diffusion.reshape(len(places), -1)])

    # Each element on its own, but a little wider, since a peak needs samples on both sides.
    spans = pairwise(breaks) if len(breaks) < 12 else [breaks[[0, -1]]]
    found = [
        kink
        for low, high in spans
        for kink in find_kinks(
            coefficients,
            *np.clip([1.05 * low - 0.05 * high, 1.05 * high - 0.05 * low], *breaks[[0, -1]]),
        )
    ]
    distinct = [
        x for k, x in enumerate(found) if not k or x - found[k - 1] > 1e-3 * np.diff(breaks).min()
    ]
    return list(_clear_of(np.array(distinct), breaks, np.array(1e-9 * np.diff(breaks).min())))
