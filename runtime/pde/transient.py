"""The failure probability of a model that changes with time, by the method of lines.

The grid, the time steps and the reach towards open faces are refined in turn, until each agrees
with its coarser neighbour. The error is the sum of those three changes; see `collocation.radau`.
"""

from dataclasses import replace
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from ..numerics.refinement import BestSoFar, worst_neighbour
from ..numerics.rules import subdivided
from ..process.moving_frame import MovingFrame
from ..support import Array, SolveError, cached, progress
from .adaptivity.densities import Densities
from .adaptivity.values import SAFETY, Approximation, in_proportion
from .collocation.grid import Grid, Problem
from .collocation.initial import InitialCondition
from .collocation.radau import RadauStepper
from .geometry.charts import Condition
from .geometry.mesh import Mesh
from .survival import Tolerance

# The degree on an axis that ends at a barrier, the degree on the others, and the number of parts
# that each element is cut into.
_LEVELS = {
    1: ((10, 0, 1), (14, 0, 1), (19, 0, 1), (20, 0, 2), (21, 0, 4), (22, 0, 8), (23, 0, 16)),
    2: ((6, 5, 1), (8, 7, 1), (11, 9, 1), (12, 10, 2), (13, 11, 4), (15, 13, 7)),
}
_THINNEST = {1: 4e-3, 2: 0.12}  # share of the elements at a barrier, on the first level
_THINNING = {1: 5.0, 2: 2.0}  # from one level to the next
_GRADING = 5.0
_MORE_STEPS = 1.5
_MOST_STEPS = 20_000
_MOST_WORK = 4e6  # in one pass: unknowns times steps, times the nodes along the shorter of two axes
_MOST_STEP_ENDS = 16  # further times are interpolated within the steps
_MOST_GRADED_PIECES = 20
_MOST_ROUNDS = 16
_MOST_STARTS = 2000
_ROUND_OFF = 1e-11  # relative; that of one solve, over some fifty steps
_DWARFED = 1e-4
_EARLY = 2.0 ** -np.arange(0, 60, 0.25)


class Level(NamedTuple):
    """How far each thing is refined."""

    grid: int
    steps: int
    reach: int

    def moved(self, kind: Any, change: int) -> "Level":
        return Level(*(x + change * int(k == kind) for k, x in enumerate(self)))


class TransientTolerance(Tolerance):
    """For a curve in rows by time. Early values that the last one dwarfs need no digits of their
    own, which would cost many short steps."""

    def __call__(self, probability: Array) -> Array:
        return super().__call__(np.fmax(np.abs(probability), _DWARFED * probability[-1]))


def survival(
    problem: Problem, initial: InitialCondition, times: Array, allowed: Tolerance
) -> Approximation:
    """The failure probability, its rate of change and the reliability, at positive rising times."""
    if len(initial.cover) > _MOST_STARTS:
        raise SolveError(f"With time in the model, give at most {_MOST_STARTS} starts at once.")
    passes = _Passes(problem, initial, times, initial.mesh(problem.chart, 10 / times[-1]))
    level, best = Level(1, 1, int(bool(passes.mesh.open_faces()))), BestSoFar()
    for _ in range(_MOST_ROUNDS):
        progress.report("Refining the grid and the steps")
        found = passes.curves(level)[0]
        with np.errstate(all="ignore"):
            limits = allowed(found)
            coarser = [passes.curves(level.moved(k, -min(x, 1)))[0] for k, x in enumerate(level)]
            shares = worst_neighbour(SAFETY * np.abs(found - coarser) / limits, initial.count)
        shares = np.nan_to_num(shares, nan=np.inf)
        excess, sizes, before = shares.sum(axis=0).max(), shares.max(axis=(1, 2)), level
        if best.offer(excess):
            chosen, error = level, shares.sum(axis=0) * limits[:, : initial.count]
        for kind in np.flatnonzero((sizes > 1 / 3) & (sizes > sizes.max() / 30) & (excess > 1)):
            if passes.affordable(level.moved(kind, 1)):
                level = level.moved(kind, 1)
        if level == before:
            break
    failure, density = passes.curves(chosen)[..., : initial.count]
    error = error + passes.quadrature_error(chosen)[:, : initial.count] + _ROUND_OFF * abs(failure)
    values = np.array([failure, density, 1 - failure])
    split = None
    if problem.attribution:
        levels = (chosen, chosen.moved(0, -min(chosen.grid, 1)))
        fine, rough = (in_proportion(values[:2, :, 0], passes.by_barrier(x)) for x in levels)
        split = fine, float(np.abs(fine - rough)[0].max())
    return Approximation(values, np.broadcast_to(error, values.shape), None, split)


class _Passes:
    """Marches through the same `times` at any level of refinement."""

    def __init__(
        self, problem: Problem, initial: InitialCondition, times: Array, mesh: Mesh
    ) -> None:
        frame = problem.chart.safe.process
        assert isinstance(frame, MovingFrame)
        self._problem, self._source, self._frame, self._times = problem, initial, frame, times
        self._size = problem.chart.size
        self.mesh = mesh.with_layers(times[0])
        # From the closing on every path has failed, and there is nothing to solve.
        self._open = times[times < frame.closing * (1 - 1e-9)]
        if len(_step_edges(self._frame, self._open, 1)) > _MOST_STEPS:
            raise SolveError("The model changes too often for the PDE solver. Use simulate.")

    def affordable(self, level: Level) -> bool:
        """Whether there is such a level, within the limits on work."""
        if level.grid >= len(_LEVELS[self._size]):
            return False
        mesh, steps = self._mesh(level), len(_step_edges(self._frame, self._open, level.steps))
        return _work(mesh) * len(self._problem.grades) * steps <= _MOST_WORK

    def _mesh(self, level: Level) -> Mesh:
        steep, gentle, parts = _LEVELS[self._size][level.grid]
        mesh, degrees = self.mesh, []
        for axis, side in mesh.open_faces():
            mesh = mesh.widened(axis, side, level.reach)
        for axis, faces in enumerate(mesh.faces):
            varied = self._size == 1 or any(
                x.open or x.condition is Condition.FAILURE for x in faces
            )
            mesh = mesh.replacing(axis, subdivided(mesh.breaks[axis], parts if varied else 1))
            degrees.append(steep if varied else gentle)
        return graded(replace(mesh, degrees=tuple(degrees)), level.grid)

    def curves(self, level: Level) -> Array:
        """The failure probability and its rate of change, by time and start."""
        return self._at(level)[0]

    def by_barrier(self, level: Level) -> Array:
        """Those of the first start, by time and barrier."""
        return self._at(level)[1]

    @cached
    def _at(self, level: Level) -> tuple[Array, Array]:
        return self._march(Grid(self._problem, self._mesh(level)), level.steps)

    def quadrature_error(self, level: Level) -> Array:
        """What the error of the averaged coefficients adds to that of the probability."""
        perturbed = Grid(self._problem, self._mesh(level)).perturbed()
        if perturbed is None:
            return np.zeros_like(self.curves(level)[0])
        return np.nan_to_num(np.abs(self._march(perturbed, level.steps)[0] - self.curves(level))[0])

    def _march(self, grid: Grid, steps: int) -> tuple[Array, Array]:
        march, times = RadauStepper(grid, self._frame, self._source), self._open
        found = np.zeros((2, len(self._times), len(march.failed)))
        found[0, len(times) :] = 1
        attribution = self._problem.attribution
        parts = np.zeros((2, len(self._times), attribution.count if attribution else 0))
        for step in march.steps(_step_edges(self._frame, times, steps)):
            rows = step.holds(times)
            found[:, rows] = np.array(step.weights(times[rows])) @ step.failed
            parts[:, rows] = np.array(step.weights(times[rows])) @ step.by_barrier
            parts[0, len(times) :] = step.by_barrier[-1]
            if rows.size and abs(times[rows[-1]] - step.end) < 1e-11 * step.end:
                found[0, rows[-1]] = march.failed_at(times[rows[-1]])
        return found, parts


def _work(mesh: Mesh) -> int:
    nodes = [(len(x) - 1) * (n + 1) for x, n in zip(mesh.breaks, mesh.degrees, strict=True)]
    return int(np.prod(nodes) * (min(nodes) if len(nodes) > 1 else 2))


def _step_edges(frame: MovingFrame, times: Array, level: int) -> Array:
    """Steps that are short after the start and after each break, and where the model moves."""
    timeline = frame.timeline
    if not times.size:
        return np.zeros(1)
    breaks = timeline.breaks[timeline.breaks < times[-1] * (1 - 1e-12)]
    places = np.union1d(timeline.edges[timeline.edges < times[-1]], times[-1] * _EARLY)
    origins = np.append(0, breaks)
    piece = np.searchsorted(origins, places[:-1], side="right") - 1
    delays = np.diff(origins, append=times[-1]) / (8 if len(breaks) < _MOST_GRADED_PIECES else 1)
    delays[0] = min(delays[0], times[0] / 4)
    growth = np.diff(places) / (places[:-1] - origins[piece] + delays[piece])
    clock = np.append(0, np.cumsum(np.log1p(growth))) + 2 * timeline.variation(places)
    clock *= _MORE_STEPS**level

    chosen = times[np.unique(np.linspace(0, len(times) - 1, _MOST_STEP_ENDS).astype(int))]
    joints = frame.joints[frame.joints < times[-1]]
    fixed = np.unique([0.0, *breaks, *joints, *chosen])
    fixed = fixed[np.append(np.diff(fixed) > 1e-12 * fixed[1:], True)]
    edges = [fixed]
    for low, high in pairwise(np.interp(fixed, places, clock)):
        # Every level must shorten every step, or two of them would agree for no good reason.
        count = max(int(np.ceil(high - low)), 1 + level)
        edges.append(np.interp(np.linspace(low, high, count + 1)[1:-1], clock, places))
    return np.unique(np.concatenate(edges))


def densities(
    frame: MovingFrame, initial: InitialCondition, times: Array, tol: float, grid: Grid
) -> Densities:
    """The masses on one grid at rising times, with the steps refined until they agree."""
    masses, change = np.full((len(times), grid.count), np.inf), np.full(len(times), np.inf)
    for level in range(_MOST_ROUNDS // 2):
        edges, found = _step_edges(frame, times, level), np.empty_like(masses)
        if level > 1 and len(edges) * grid.grades * _work(grid.mesh) > _MOST_WORK:
            break
        for step in RadauStepper(grid, frame, initial).steps(edges):
            rows = step.holds(times)
            found[rows] = step.weights(times[rows])[0] @ step.masses[..., 0]
        masses, change = found, np.abs(found - masses).sum(axis=1)
        if change.max() < tol / 3:
            break
    return Densities(grid, masses, change)


def graded(mesh: Mesh, level: int) -> Mesh:
    """With ever thinner elements towards each barrier, for the layer that weak noise leaves."""
    size = mesh.chart.size
    thinnest = _THINNEST[size] / _THINNING[size] ** level
    for axis, breaks in enumerate(mesh.breaks):
        for side, face in enumerate(mesh.faces[axis]):
            if face.condition is Condition.FAILURE and not face.open:
                end, width = mesh.end_element(axis, side)
                share = thinnest * np.diff(breaks).max() / abs(width)
                count = np.ceil(-np.log(share) / np.log(_GRADING))
                ratio = (0.4 / share) ** (1 / (count - 1)) if count > 1 else _GRADING
                mesh = mesh.graded(axis, end, share * width, width / (2 if count > 1 else 1), ratio)
    return mesh
