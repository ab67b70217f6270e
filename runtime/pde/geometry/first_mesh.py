"""The first guess at a mesh, from the cell Peclet number `2 drift width / diffusion`.

A solution falls by a factor of e for each unit of it against the drift, and an element takes a
few such units (Roos, Stynes and Tobiska 2008). Kinks and corners get breaks of their own.
"""

from dataclasses import replace
from itertools import pairwise

import numpy as np

from ...numerics.kinks import find_kinks
from ...process.attractors import attractors
from ...process.feller import peclet
from ...support import Array, SolveError, cached
from .charts import Chart, Condition
from .mesh import ELEMENT_ACTION, GROWTH, SAMPLES, UNEVEN, Mesh, clear_of
from .ruled import RuledChart
from .swirl import narrowed

_CORE_PECLET = {1: 7.0, 2: 10.0, 3: 12.0}  # of an element between starts and barriers
_FRONT = 3.5  # an element is about this many times as wide as a front that passes it
_FAR = {1: 40.0, 2: 28.0, 3: 28.0}  # the action between the starts and the cut of an open face
_MOST_ELEMENTS = {1: 60, 2: 7, 3: 2}  # that follow the drift on an axis
_MOST_AMONG_WELLS = 400
_MOST_SPLITS = 36


def first_mesh(chart: Chart, cover: Array, shift: float = 0.0, outgoing: bool = False) -> Mesh:
    """A mesh that holds the points `cover` (rows of the chart's coordinates)."""
    if chart.opened.any():
        return _first_mesh(chart, cover, shift, outgoing)
    return replace(_closed_mesh(chart, outgoing), shift=shift)


@cached
def _closed_mesh(chart: Chart, outgoing: bool) -> Mesh:
    return _first_mesh(chart, chart.limits.T, 0.0, outgoing)


def _first_mesh(chart: Chart, cover: Array, shift: float, outgoing: bool) -> Mesh:
    limits, opened, wells = chart.limits, chart.opened, _far_wells(chart)
    if not shift or len(wells) > 1:
        cover = np.vstack([cover, wells])
    core = np.where(opened, np.column_stack([cover.min(axis=0), cover.max(axis=0)]), limits)
    through = core @ [0.55, 0.45]
    mesh = Mesh(chart, chart.faces, tuple(map(np.unique, core)), through, shift, outgoing)
    for axis, side in mesh.open_faces():
        limit = limits[axis, side]
        if np.isfinite(limit) and core[axis, 0] < core[axis, 1]:
            near, far = np.abs(core[axis, [side, 1 - side]] - limit)
            way = 1 - 2 * side
            mesh = mesh.graded(axis, limit, way * near * GROWTH, way * far, GROWTH)
    for axis in range(chart.size):
        if chart.is_box or not axis:
            mesh = mesh.with_breaks(axis, _drift_breaks(mesh, axis, len(wells) > 1))
    for axis in np.flatnonzero(opened.any(axis=1)).tolist():
        # Each side grows from the core, or a long tail on one would set the steps on the other.
        sides = [mesh.extended(axis, x, _FAR[chart.size]) for x in (0, 1) if opened[axis, x]]
        mesh = mesh.replacing(axis, np.unique(np.hstack([x.breaks[axis] for x in sides])))
        if len(mesh.breaks[axis]) < 2:
            chart.safe.checked_coefficients(chart.points(through[None]), None)
            raise SolveError("The coefficients are not defined around the start.")
        low, high = mesh.breaks[axis][[0, -1]]
        if not low < through[axis] < high:
            through[axis] = 0.7 * through[axis] + 0.15 * (low + high)
    if outgoing:
        mesh = narrowed(mesh, cover)
    periodic = chart.size == 1 and any(face.far_means for face in chart.faces[0])
    if chart.size == 1 and not chart.safe.energies and not periodic:
        mesh = _following_noise(mesh)
    for axis in range(chart.size):
        mesh = mesh.with_breaks(axis, [] if periodic else _rough_places(mesh, axis))
        for place, width in chart.safe.process.layers(axis) if chart.is_box else ():
            place, beyond = chart.safe.coordinates[axis].inverse(np.array([place, place + width]))
            mesh = mesh.crowded(axis, place, [-1, 1], beyond - place)
            mesh = mesh.with_breaks(
                axis, clear_of(np.array([place]), mesh.breaks[axis], beyond - place)
            )
    mesh = replace(mesh, barriers=_at_barriers(mesh))
    for axis, side, drift, diffusion in mesh.barriers:
        # In a grade with little noise, the drift holds paths off all but a thin layer.
        with np.errstate(all="ignore"):
            widths = diffusion / (drift * (1 - 2 * side))
        thinnest = widths[widths > 0].min(initial=np.inf)
        mesh = mesh.crowded(axis, limits[axis, side], [1 - 2 * side], thinnest)
    return mesh


@cached
def _far_wells(chart: Chart) -> Array:
    """However rarely paths get over to another well, their time there can outweigh all else."""
    safe = chart.safe
    if (
        safe.energies
        or chart.size > 1
        or not chart.opened.any()
        or any(face.far_means for face in chart.faces[0])
    ):
        return np.empty((0, chart.size))
    found = safe.to_chart(attractors(safe.process, safe.to_variables(chart.inner_point())))
    return found[(found > chart.limits[:, 0]) & (found < chart.limits[:, 1]), None]


def _following_noise(mesh: Mesh) -> Mesh:
    """With elements that shrink towards where the noise is far weaker, except at a domain's end.
    Polynomials of every degree would agree in passing over such a place."""
    ends = [face.position for face in mesh.faces[0] if face.condition is not Condition.FAILURE]
    for _ in range(_MOST_SPLITS):
        breaks = mesh.breaks[0]
        places = breaks[:-1, None] + np.diff(breaks)[:, None] * SAMPLES
        both = mesh.chart.along(mesh.through, 0, places.ravel())
        drift, diffusion = np.reshape(both, (2, *places.shape))
        least, weakest = diffusion.min(axis=1), diffusion.argmin(axis=1)
        uneven = (least > 0) & (diffusion.max(axis=1) > UNEVEN * least)
        push = np.abs(drift[range(len(drift)), weakest]) * np.diff(breaks) / len(SAMPLES)
        uneven &= push < ELEMENT_ACTION * least  # else the drift carries paths through
        for side, last in ((0, 0), (-1, len(SAMPLES) - 1)):
            uneven[side] &= not (breaks[side] in ends and weakest[side] == last)
        mesh = mesh.with_breaks(0, places[uneven, np.clip(weakest[uneven], 8, len(SAMPLES) - 9)])
        if len(mesh.breaks[0]) == len(breaks):
            break
    return mesh


def _drift_breaks(mesh: Mesh, axis: int, among_wells: bool) -> Array:
    """Against a strong drift a solution falls steadily, and each element takes a part of that.
    With it a front travels out from the barrier, and widens as the root of the distance."""
    breaks, faces = mesh.breaks[axis], mesh.faces[axis]
    barriers = [
        2 * side - 1 for side, face in enumerate(faces) if face.condition is Condition.FAILURE
    ]
    ways = barriers + [2 * side - 1 for side, x in enumerate(faces) if x.open and mesh.outgoing]
    most = _MOST_ELEMENTS[mesh.chart.size]
    if among_wells:  # paths cross between them both ways
        ways, most = [-1, 1], _MOST_AMONG_WELLS
    if len(breaks) < 2 or not ways:
        return np.empty(0)
    widths = np.diff(breaks).repeat(len(SAMPLES)) / len(SAMPLES)
    edges = np.append(breaks[0], breaks[0] + np.cumsum(widths))
    places = (breaks[:-1, None] + np.diff(breaks)[:, None] * SAMPLES).ravel()
    drift, diffusion = mesh.chart.along(mesh.through, axis, places)
    cells = peclet(drift, diffusion, widths)
    size, found = mesh.chart.size, []
    against = np.max([0 * cells, *(-way * cells for way in ways)], axis=0)
    levels = np.append(0, np.cumsum(against))
    each = max(_CORE_PECLET[size], levels[-1] / most)
    for low, high in pairwise(levels[:: len(SAMPLES)]):
        inner = np.linspace(low, high, int(np.ceil((high - low) / each)) + 1)[1:-1]
        found.append(np.interp(inner, levels, edges))
    for way in barriers:
        levels = np.sqrt(np.append(0, np.cumsum(np.maximum(way * cells[::-way], 0))))
        count = min(int(levels[-1] / _FRONT), _MOST_ELEMENTS[size])
        found.append(np.interp(np.linspace(0, levels[-1], count + 1)[1:-1], levels, edges[::-way]))
    return np.concatenate(found)


def _rough_places(mesh: Mesh, axis: int) -> list[float]:
    """Where the coefficients have kinks, or the barrier has corners."""
    chart, breaks = mesh.chart, mesh.breaks[axis]
    if chart.safe.process.has_phase and (axis != 1 or chart.opened.any()):
        return []
    if isinstance(chart, RuledChart):
        quarters = (
            [-np.pi / 2, 0, np.pi / 2]
            if mesh.faces[axis][0].condition is Condition.PERIODIC
            else []
        )
        corners = chart.corners(breaks[0], breaks[-1]) if axis else []
        taken = np.array([*breaks, *quarters])
        return [*clear_of(np.array(corners), taken, 1e-6 * np.ptp(breaks)), *quarters]

    process = chart.safe.process
    if (
        process.energies and process.energies.averages.count
    ):  # quadrature knows where its orbits change
        known = chart.safe.coordinates[axis].inverse(process.energies.breaks(axis))
        return list(clear_of(known, breaks, 1e-7 * np.ptp(breaks)))

    def coefficients(places: Array) -> Array:
        points = np.tile(mesh.through, (len(places), 1))
        points[:, axis] = places
        with np.errstate(all="ignore"):
            drift, diffusion = process.coefficients(chart.safe.to_variables(points))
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
    return list(clear_of(np.array(distinct), breaks, 1e-9 * np.diff(breaks).min()))


def _at_barriers(mesh: Mesh) -> list[tuple[int, int, Array, Array]]:
    chart, found = mesh.chart, []
    for axis, side in np.argwhere(
        [[x.condition is Condition.FAILURE for x in pair] for pair in mesh.faces]
    ):
        end, width = mesh.end_element(axis, side)
        place = np.array([end + 1e-4 * width])
        grades = range(len(chart.safe.process.rates))
        both = np.hstack([chart.along(mesh.through, axis, place, grade) for grade in grades])
        found.append((int(axis), int(side), both[0], np.maximum(both[1], 0)))
    return found
