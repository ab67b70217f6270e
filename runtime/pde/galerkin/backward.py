"""The passage time's law on ever larger spaces. The calls are those of `survival` and `steady`.

Where the noise misses part of the barrier, the solution is not smooth and changes shrink slowly.
The error is therefore twice the sum of all further changes, at the rate of the last two.
"""

from collections.abc import Callable

import numpy as np
from scipy.linalg import lu_factor, lu_solve

from ...numerics.refinement import BestSoFar
from ...support import Array, progress
from ..adaptivity.values import SAFETY, Approximation
from ..collocation.grid import Problem
from ..collocation.initial import InitialCondition
from .space import Space

# In the first coordinate, in the second, and in the phase.
_DEGREES = ((10, 4, 2), (14, 6, 2), (18, 8, 3), (22, 10, 3), (26, 12, 4))
_MOST_UNKNOWNS = 2400
_REACH = 1.08  # by which each space moves the cut of an open face, so that the error counts it
_ROUND_OFF = 1e-10  # relative, in functions that are nearly dependent
_SLOWEST = 0.8  # the most by which a change is taken to shrink
Allowed = Callable[[Array], Array]


def _refined(problem: Problem, solve: Callable[[Space], Array], allowed: Allowed) -> Approximation:
    """`solve` gives the quantity that is sought, and then others, on its first axis."""
    found: list[Array] = []
    best = BestSoFar()
    for level, degrees in enumerate(_DEGREES):
        size = degrees[0] * degrees[1] * (2 * degrees[2] + 1) * len(problem.grades)
        if level > 2 and size > _MOST_UNKNOWNS:
            break
        progress.report("Refining the basis")
        with np.errstate(all="ignore"):
            found.append(solve(Space(problem, degrees, _REACH**level)))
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

    def solve(space: Space) -> Array:
        rates, modes = np.linalg.eig(space.generator)
        shares = (space.sampler(initial.cover) @ modes * np.linalg.solve(modes, space.one)).T
        decays = np.exp(np.outer(times, rates))
        reliability, density = (decays @ shares).real, -(decays * rates @ shares).real
        return np.array([1 - reliability, density, reliability])

    return _refined(problem, solve, allowed)


def moments(problem: Problem, initial: InitialCondition, order: int, tol: float) -> Approximation:
    """E[T^n] from n = 0 to `order`."""

    def solve(space: Space) -> Array:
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

    def solve(space: Space) -> Array:
        unit = np.eye(len(space.one))
        fields = [np.linalg.solve(s * unit - space.generator, s * space.one) for s in shifts]
        return 1 - (np.array(fields) @ space.sampler(initial.cover).T)[None]

    return _only(_refined(problem, solve, allowed))


def decay_rate(
    problem: Problem, _initial: InitialCondition, _edge: float, tol: float
) -> Approximation:
    """The least eigenvalue of -L."""

    def solve(space: Space) -> Array:
        return np.full((1, 1, 1), -np.linalg.eigvals(space.generator).real.max())

    return _only(_refined(problem, solve, lambda x: tol * np.abs(x)))


def _only(found: Approximation) -> Approximation:
    return Approximation(found.values[0], found.error[0])
