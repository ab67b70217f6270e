"""The failure probability of a model that changes with time.

The grid and the time steps are refined in turn, until each agrees with its coarser neighbour.
"""

from dataclasses import replace
from itertools import pairwise

import numpy as np

from ..process.moving_frame import MovingFrame
from ..support import progress
from ..support.arrays import Array
from ..support.errors import SolveError
from .adaptivity.densities import Densities
from .adaptivity.values import Approximation
from .collocation.grid import Grid, Problem
from .collocation.initial import InitialCondition
from .collocation.radau import RadauStepper
from .geometry.charts import Condition
from .geometry.mesh import Mesh
from .survival import Tolerance as SteadyTolerance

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
_ROUND_OFF = 1e-11
_SAFETY = 2.0
_DWARFED = 1e-4
_EARLY = 2.0 ** -np.arange(0, 60, 0.25)

Level = tuple[int, int, int]  # of the grid, of the steps, and of the reach towards open faces


class Tolerance(SteadyTolerance):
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
    level, best = (1, 1, int(bool(passes.mesh.open_faces()))), None
    for _ in range(_MOST_ROUNDS):
        progress.report("Refining the grid and the steps")
        found = passes.curves(level)
        with np.errstate(all="ignore"):
            limits = allowed(found[0])
            shares = np.zeros((len(level), *limits.shape))
            for kind in np.flatnonzero(level):
                change = (
                    _SAFETY * np.abs(found[0] - passes.curves(_moved(level, kind, -1))[0]) / limits
                )
                # Two passes can agree at one start by chance, so its nearby copies count too.
                worst = change.reshape(len(times), initial.copies, -1).max(axis=1)
                shares[kind] = np.tile(np.nan_to_num(worst, nan=np.inf), initial.copies)
        excess = shares.sum(axis=0).max()
        if best is None or excess < best[0]:
            best = excess, found, shares.sum(axis=0) * limits, level
        sizes, before = shares.max(axis=(1, 2)), level
        for kind in np.flatnonzero((sizes > 1 / 3) & (sizes > sizes.max() / 30) & (excess > 1)):
            if passes.affordable(_moved(level, kind, 1)):
                level = _moved(level, kind, 1)
        if level == before:
            break
    assert best is not None
    doubt = best[2] + passes.quadrature_error(best[3])
    own = np.s_[..., : best[1].shape[-1] // initial.copies]
    (failure, density), error = best[1][own], doubt[own]
    values = np.array([failure, density, 1 - failure])
    return Approximation(
        values, np.broadcast_to(error + _ROUND_OFF * np.abs(failure), values.shape)
    )


def _moved(level: Level, kind: int | np.intp, change: int) -> Level:
    grid, steps, reach = (x + change * (k == kind) for k, x in enumerate(level))
    return int(grid), int(steps), int(reach)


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
        self._known: dict[Level, Array] = {}
        if len(_step_edges(self._frame, self._open, 1)) > _MOST_STEPS:
            raise SolveError("The model changes too often for the PDE solver. Use simulate.")

    def affordable(self, level: Level) -> bool:
        """Whether there is such a level, within the limits on work."""
        if level[0] >= len(_LEVELS[self._size]):
            return False
        mesh, steps = self._mesh(level), len(_step_edges(self._frame, self._open, level[1]))
        return _work(mesh) * len(self._problem.grades) * steps <= _MOST_WORK

    def _mesh(self, level: Level) -> Mesh:
        steep, gentle, parts = _LEVELS[self._size][level[0]]
        mesh, axes, degrees = self.mesh, [], []
        for breaks, faces in zip(mesh.breaks, mesh.faces, strict=True):
            for side in (0, 1):
                way, face = breaks[:: 2 * side - 1], faces[side]
                if face.open:
                    breaks = np.union1d(breaks, _further(way, face.position, level[2]))
            varied = self._size == 1 or any(
                x.open or x.condition is Condition.FAILURE for x in faces
            )
            places = np.linspace(0, len(breaks) - 1, (len(breaks) - 1) * parts**varied + 1)
            axes.append(np.interp(places, np.arange(len(breaks)), breaks))
            degrees.append(steep if varied else gentle)
        return graded(replace(mesh, breaks=tuple(axes), degrees=tuple(degrees)), level[0])

    def curves(self, level: Level) -> Array:
        """The failure probability and its rate of change, by time and start."""
        if level not in self._known:
            self._known[level] = self._march(Grid(self._problem, self._mesh(level)), level[1])
        return self._known[level]

    def quadrature_error(self, level: Level) -> Array | float:
        """What the error of the averaged coefficients adds to that of the probability."""
        perturbed = Grid(self._problem, self._mesh(level)).perturbed()
        if perturbed is None:
            return 0.0
        return np.nan_to_num(np.abs(self._march(perturbed, level[1]) - self.curves(level))[0])

    def _march(self, grid: Grid, steps: int) -> Array:
        march, times = RadauStepper(grid, self._frame, self._source), self._open
        found = np.zeros((2, len(self._times), len(march.failed)))
        found[0, len(times) :] = 1
        for step in march.steps(_step_edges(self._frame, times, steps)):
            rows = step.holds(times)
            found[:, rows] = np.array(step.weights(times[rows])) @ step.failed
            if rows.size and abs(times[rows[-1]] - step.end) < 1e-11 * step.end:
                found[0, rows[-1]] = march.failed_at(times[rows[-1]])
        return found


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
    """The masses on one grid at rising times, with the steps refined until they solve_adaptively."""
    masses, flaw = np.full((len(times), grid.count), np.inf), np.full(len(times), np.inf)
    for level in range(_MOST_ROUNDS // 2):
        edges, found = _step_edges(frame, times, level), np.empty_like(masses)
        if level > 1 and len(edges) * grid.grades * _work(grid.mesh) > _MOST_WORK:
            break
        for step in RadauStepper(grid, frame, initial).steps(edges):
            rows = step.holds(times)
            found[rows] = step.weights(times[rows])[0] @ step.masses[..., 0]
        masses, flaw = found, np.abs(found - masses).sum(axis=1)
        if flaw.max() < tol / 3:
            break
    return Densities(grid, masses, flaw)


def graded(mesh: Mesh, level: int) -> Mesh:
    """With ever thinner elements towards each barrier, for the layer that weak noise leaves."""
    size = mesh.chart.size
    thinnest = _THINNEST[size] / _THINNING[size] ** level
    for axis, breaks in enumerate(mesh.breaks):
        for side, face in enumerate(mesh.faces[axis]):
            if face.condition is Condition.FAILURE and not face.open:
                inner, end = breaks[:: 2 * side - 1][-2:]
                least = thinnest * np.diff(breaks).max() / abs(inner - end)
                count = max(int(np.ceil(-np.log(least) / np.log(_GRADING))), 0)
                mesh = mesh.with_breaks(axis, end + (inner - end) * np.geomspace(least, 0.4, count))
    return mesh


def _further(breaks: Array, limit: float, doublings: int) -> Array:
    """More breaks beyond the last one, towards an open face."""
    powers = np.arange(1, 2 * doublings + 1) / 2
    if np.isinf(limit):
        return breaks[0] + (breaks[-1] - breaks[0]) * 2**powers
    gaps = (breaks[-1] - limit) / 16**powers
    return limit + gaps[np.abs(gaps) > 1e-12 * abs(limit)]
