"""The passage time's law on ever larger spaces. The calls are those of `survival` and `steady`.

Where the noise misses part of the barrier, the solution is not smooth and changes shrink slowly.
The error is therefore twice the sum of all further changes, at the rate of the last two.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy.linalg import lu_factor, lu_solve

from ...numerics.refinement import BestSoFar
from ...support import Array, progress
from ..adaptivity.values import SAFETY, Approximation, in_proportion
from ..collocation.grid import Problem
from ..collocation.initial import InitialCondition
from .polytope import PolytopeSpace
from .space import Space

# In the first coordinate, in the second, and in the phase.
_DEGREES = ((10, 4, 2), (14, 6, 2), (18, 8, 3), (22, 10, 3), (26, 12, 4))
# In the widest energy, and in the other two.
_POLYTOPE_DEGREES = ((5, 3), (7, 4), (9, 5), (11, 6), (13, 7), (15, 9), (17, 11))
_MOST_UNKNOWNS = 2400
_REACH = 1.08  # by which each space moves the cut of an open face, so that the error counts it
_ROUND_OFF = 1e-10  # relative, in functions that are nearly dependent
_SLOWEST = 0.8  # the most by which a change is taken to shrink
_SPLIT_TIMES = 400
AnySpace = Space | PolytopeSpace
Allowed = Callable[[Array], Array]


def _refined(
    problem: Problem, solve: Callable[[AnySpace], Array], allowed: Allowed
) -> Approximation:
    """`solve` gives the quantity that is sought, and then others, on its first axis."""
    found: list[Array] = []
    best, has_phase = BestSoFar(), problem.chart.safe.process.has_phase
    kind = Space if has_phase else PolytopeSpace
    for level, degrees in enumerate(_DEGREES if has_phase else _POLYTOPE_DEGREES):
        size = kind.most_functions(degrees) * len(problem.grades)
        if level > 2 and size > _MOST_UNKNOWNS:
            break
        progress.report("Refining the basis")
        with np.errstate(all="ignore"):
            found.append(solve(kind(problem, degrees, _REACH**level)))
            if level < 2:
                continue
            before, last = np.abs(np.diff(found[-3:], axis=0))
            rate = np.fmin(last / before, _SLOWEST)
            error = SAFETY * np.maximum(last * rate / (1 - rate), np.maximum(last, before / 8))
            error = np.nan_to_num(error, nan=np.inf, posinf=np.inf)
            excess = np.nan_to_num(error[0] / allowed(found[-1][0]), nan=np.inf).max()
        if best.offer(excess):
            kept = Approximation(found[-1], error + _ROUND_OFF * np.abs(found[-1]))
        if excess <= 1:
            break
    # Three spaces can agree by chance, so the last one must agree with the best as well.
    return Approximation(kept.values, np.fmax(kept.error, np.abs(found[-1] - kept.values)))


def survival(
    problem: Problem, initial: InitialCondition, times: Array, allowed: Allowed
) -> Approximation:
    """The failure probability, its rate of change and the reliability."""

    splits = []

    def solve(space: AnySpace) -> Array:
        rates, modes = np.linalg.eig(space.generator)
        starts, decays = space.sampler(initial.cover) @ modes, np.exp(np.outer(times, rates))
        shares = (starts * np.linalg.solve(modes, space.one)).T
        reliability, density = (decays @ shares).real, -(decays * rates @ shares).real
        if problem.attribution and isinstance(space, PolytopeSpace):
            flows = starts[0, :, None] * np.linalg.solve(modes, space.outflows().T)
            splits.append(_split(rates, shares[:, 0], flows, times))
        return np.array([1 - reliability, density, reliability])

    found = _refined(problem, solve, allowed)
    if not splits:
        return found
    rough, fine = (in_proportion(found.values[:2, :, 0], x) for x in splits[-2:])
    return replace(found, split=(fine, float(np.abs(fine - rough)[0].max())))


def _split(rates: Array, shares: Array, flows: Array, times: Array) -> Array:
    """Each barrier's part of the failures and of their rate, from its share of the outflow.

    The series for the outflow is poor at early times, so only the share is taken from it.
    """
    edges = np.union1d(np.geomspace(1e-3 * times[0], times[-1], _SPLIT_TIMES), times)
    decays, rows = np.exp(np.outer(edges, rates)), np.searchsorted(edges, times)
    failed = np.maximum(np.minimum.accumulate(1 - (decays @ shares).real[::-1])[::-1], 0)
    outflows = (decays @ flows).real
    gains = in_proportion(np.diff(failed, prepend=0), outflows)
    return np.array([gains.cumsum(axis=0)[rows], outflows[rows]])


def moments(problem: Problem, initial: InitialCondition, order: int, tol: float) -> Approximation:
    """E[T^n] from n = 0 to `order`."""

    def solve(space: AnySpace) -> Array:
        factors, fields = lu_factor(-space.generator), [space.one]
        for n in range(1, order + 1):
            fields.append(lu_solve(factors, n * fields[-1], check_finite=False))
        values = np.array(fields) @ space.sampler(initial.cover).T
        values[0] = 1
        return values[None]

    return _only(_refined(problem, solve, lambda x: tol * np.abs(x)))


def transform(
    problem: Problem, initial: InitialCondition, shifts: Array, allowed: Allowed
) -> Approximation:
    """E[exp(-s T)] for each s."""

    def solve(space: AnySpace) -> Array:
        unit = np.eye(len(space.one))
        fields = [np.linalg.solve(s * unit - space.generator, s * space.one) for s in shifts]
        return 1 - (np.array(fields) @ space.sampler(initial.cover).T)[None]

    return _only(_refined(problem, solve, allowed))


def decay_rate(
    problem: Problem, _initial: InitialCondition, _edge: float, tol: float
) -> Approximation:
    """The least eigenvalue of -L."""

    def solve(space: AnySpace) -> Array:
        return np.full((1, 1, 1), -np.linalg.eigvals(space.generator).real.max())

    return _only(_refined(problem, solve, lambda x: tol * np.abs(x)))


def _only(found: Approximation) -> Approximation:
    return Approximation(found.values[0], found.error[0])
