"""Backward problems without time, `(s - L) u = f` (Zhu 21, Roozen 5).

They give moments, exit probabilities and transforms, and by Arnoldi's method the decay rate.
"""

from collections.abc import Callable
from functools import partial

import numpy as np
import scipy

from ..numerics.refinement import BestSoFar
from ..process.feller import peclet
from ..support import Array, SolveError
from .adaptivity.values import Approximation, Solution, in_proportion, solve_adaptively
from .collocation.grid import Grid, Problem
from .collocation.initial import InitialCondition
from .collocation.resolvent import Resolvent
from .geometry.charts import Chart, Condition, Face
from .rayleigh_ritz import is_swept, least_rate

Allowed = Callable[[Array], Array]
# From a grid: for each row, the field and the resolvent that gave it.
Fields = Callable[[Grid], list[tuple[Array, Resolvent]]]


def require_known_fate(chart: Chart) -> None:
    """Refuses where paths may drift off for good, in a way that the faces do not catch."""

    def loses(face: Face) -> bool:
        return (
            face.condition in (Condition.REFLECTING, Condition.NONE)
            and face.end is not None
            and face.end.attracting
            and face.end.kind == "natural"
        )

    lost = [any(map(loses, pair)) for pair in chart.faces]
    barred = [any(face.condition is Condition.FAILURE for face in pair) for pair in chart.faces]
    held = chart.is_box and any(x and not y for x, y in zip(barred, lost, strict=True))
    if any(lost) and not held:
        raise SolveError(
            "Paths may drift away in several variables at once, so what happens after an "
            "infinite time cannot be solved for. Use reliability, with a finite time."
        )


def _solved(
    problem: Problem,
    initial: InitialCondition,
    shifts: Array,
    at_once: Array,
    fields: Fields,
    allowed: Allowed,
) -> Approximation:
    """`at_once` is each row's value for a path that starts outside."""

    def solve(grid: Grid, _wanted: Array) -> Solution:
        sampler, failed = initial.load(grid)
        with np.errstate(all="ignore"):
            found = fields(grid)
            values = np.array([sampler @ field for field, _ in found]) + np.outer(at_once, failed)

        def occupation(row: int, weights: Array) -> tuple[Array, float]:
            return found[row][1].solve(weights @ sampler, True), shifts[row]

        return Solution(values[None], np.zeros_like(values), lambda row: found[row][0], occupation)

    mesh = initial.mesh(problem.chart, shifts.min())
    if shifts.any():
        mesh = mesh.with_layers(2 / shifts.max())
    found = solve_adaptively(problem, mesh, len(shifts), solve, allowed, initial.count)
    return Approximation(found.values[0], found.error[0])


def moments(problem: Problem, initial: InitialCondition, order: int, tol: float) -> Approximation:
    """E[T^n; T finite] from n = 0 to `order`, by `L mu_n = -n mu_(n-1)` (Zhu 21, Roozen 5.51)."""
    certain = not problem.chart.has(Condition.ABSORBING)

    def fields(grid: Grid) -> list[tuple[Array, Resolvent]]:
        resolvent = Resolvent(grid, 0.0)
        found = [np.ones(grid.count) if certain else resolvent.solve(grid.failing)]
        for n in range(1, order + 1):
            found.append(resolvent.solve(n * grid.mass * found[-1]))
        return [(field, resolvent) for field in found]

    share = tol if certain else tol / 2
    rows = np.arange(order + 1)
    return _solved(problem, initial, 0.0 * rows, rows == 0, fields, lambda x: share * np.abs(x))


def exits(
    problem: Problem, initial: InitialCondition, faces: list[tuple[int, int]], allowed: Allowed
) -> Approximation:
    """The chance of ever failing, then that of doing so on each of `faces`."""

    def fields(grid: Grid) -> list[tuple[Array, Resolvent]]:
        resolvent = Resolvent(grid, 0.0)
        targets = np.zeros((len(faces), grid.count))
        for target, face in zip(targets, faces, strict=True):
            target[grid.on_face(*face)] = 1
        return [(resolvent.solve(x), resolvent) for x in (grid.failing, *targets)]

    rows = np.arange(len(faces) + 1)
    return _solved(problem, initial, 0.0 * rows, rows == 0, fields, allowed)


def split_exits(
    problem: Problem, initial: InitialCondition, total: float, allowed: Allowed
) -> tuple[Array, float]:
    """The chance of failing at each barrier, wherever they meet; and its error."""
    assert problem.attribution is not None
    count = problem.attribution.count

    def fields(grid: Grid) -> list[tuple[Array, Resolvent]]:
        resolvent = Resolvent(grid, 0.0)
        return [(resolvent.solve(x * grid.failing), resolvent) for x in grid.barrier_shares()]

    found = _solved(problem, initial, np.zeros(count), np.zeros(count), fields, allowed)
    parts = in_proportion(np.array(total), found.values[:, 0])
    return parts, float((found.error[:, 0] + np.abs(parts - found.values[:, 0])).max())


def transform(
    problem: Problem, initial: InitialCondition, shifts: Array, allowed: Allowed
) -> Approximation:
    """E[exp(-s T)] for each s, by `L f = s f` (Roozen 5.21)."""

    def fields(grid: Grid) -> list[tuple[Array, Resolvent]]:
        resolvents = [Resolvent(grid, shift) for shift in shifts]
        return [(x.solve(grid.failing), x) for x in resolvents]

    return _solved(problem, initial, shifts, np.ones(len(shifts)), fields, allowed)


def decay_rate(
    problem: Problem, initial: InitialCondition, edge: float, tol: float
) -> Approximation:
    """The least eigenvalue of -L, unless a continuous spectrum begins at a lower `edge`."""

    def solve(symmetric: bool, grid: Grid, _wanted: Array) -> Solution:
        resolvent = Resolvent(grid, 0.0)
        scales = _symmetriser(grid) if symmetric else np.ones(len(grid.inner))
        mode, law = np.zeros((2, grid.count))

        def inverse(vector: Array) -> Array:
            mode[grid.inner] = vector / scales
            return resolvent.solve(mode)[grid.inner] * scales

        vector = np.ones(len(scales))
        unit, rate = np.abs(inverse(vector)).max(), np.nan
        if np.isfinite(unit):
            operator = scipy.sparse.linalg.LinearOperator(
                (len(scales),) * 2, lambda x: inverse(x) / unit, dtype=float
            )
            try:
                values, vectors = scipy.sparse.linalg.eigs(
                    operator, 1, v0=vector, tol=1e-12, maxiter=50
                )
                rate, vector = (1 / (unit * values[0])).real, np.abs(vectors[:, 0])
            except scipy.sparse.linalg.ArpackError:
                rate = edge if np.isfinite(edge) else np.nan
        mode[grid.inner], law[grid.inner] = vector / scales, vector * scales
        for _ in range(8):
            law = grid.mass * resolvent.solve(law / np.abs(law).sum(), True)
        field = mode * rate / (law @ mode) * law.sum() if not rate >= edge else 0 * mode
        time = law / law.sum() / rate
        found = np.full((1, 1, 1), np.minimum(rate, edge))
        return Solution(found, np.zeros((1, 1)), lambda _: field, lambda *_: (time, 0.0))

    def collocated(symmetric: bool) -> tuple[float, float]:
        # An eigenvalue that is too sensitive wanders from mesh to mesh, while two degrees on one
        # mesh may agree. So all the meshes are witnesses.
        found = solve_adaptively(
            problem, mesh, 1, partial(solve, symmetric), lambda x: tol * np.abs(x), witnesses=None
        )
        return found.values.item(), found.error.item()

    def variational() -> tuple[float, float]:
        rate, error = least_rate(mesh, tol)
        return min(rate, edge), error

    mesh, best = initial.mesh(problem.chart, 0.0), BestSoFar()
    methods: list[Callable[[], tuple[float, float]]] = [partial(collocated, False)]
    if problem.chart.size == 1:
        # Collocation keeps the relative accuracy of a tiny rate. Where a drift runs away, the mode
        # falls off faster than any mesh follows, and symmetrising magnifies what is left of it.
        methods.insert(0, partial(collocated, True))
        if len(problem.grades) == 1 and not problem.chart.safe.energies:
            methods.insert(0 if np.isinf(edge) and is_swept(mesh) else 1, variational)
    for method in methods:
        rate, error = method()
        with np.errstate(all="ignore"):
            excess = np.nan_to_num(np.divide(error, abs(tol * rate)), nan=np.inf, posinf=np.inf)
        if best.offer(excess):
            kept = Approximation(np.full((1, 1), rate), np.full((1, 1), error))
        if excess <= 1:
            break
    return kept


def _symmetriser(grid: Grid) -> Array:
    """With one variable, the root of the speed measure, in which the operator is symmetric.
    Without it a strong drift makes the eigenvalues sensitive to round-off."""
    drift, diffusion = (x.ravel() for x in grid.coefficients(None))
    with np.errstate(all="ignore"):
        steps = peclet(drift, diffusion, grid.nodes.weights) / 2
        logarithm = np.nan_to_num(
            np.cumsum(steps) - steps / 2 + np.log(grid.nodes.weights / diffusion) / 2
        )
    return np.tile(np.exp(np.maximum(logarithm - logarithm.max(), -300)), grid.grades)
