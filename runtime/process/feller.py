"""Feller's class of an end of a diffusion, from how the coefficients scale as it is approached.

In the logarithm y of the distance, counted towards the end, the drift is `a_y` and the diffusion
`b_y`. The scale density is `exp(-int P dy)` with `P = 2 a_y / b_y`, and the speed density is its
inverse over `b_y`, so the limits of P and of the growth rate of `b_y` decide Feller's integrals.
"""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from ..support.arrays import Array
from ..support.errors import SolveError
from .protocol import Process

Kind = Literal["entrance", "exit", "regular", "natural"]
_RATIO = 256.0  # between the distances of successive looks
_ZERO = 1e-6


@dataclass(frozen=True)
class End:
    """How paths behave near one end of one variable."""

    position: float
    kind: Kind
    attracting: bool  # paths may tend to it: the scale function is finite there
    finite_speed: bool  # a stationary density would be integrable there
    order: float  # the diffusion is proportional to the distance to this power
    exponent: float | None  # the mean growth rate of the distance, where motion is linear
    moment_limit: float  # excursions towards it have finite moments below this order only
    spectrum_edge: float  # the least decay rate of paths that stay near it


def classify(
    process: Process, through: Array, axis: int, side: int, end: float, size: float
) -> End:
    """The low (`side` 0) or high end of a variable, along the line through a point.

    `size` is a typical distance in that variable, or inf if none is known.
    """
    towards = 1.0 if side else -1.0
    finite = bool(np.isfinite(end))
    for distances in _looks(end, size):
        points = np.tile(through, (len(distances), 1))
        points[:, axis] = end - towards * distances if finite else towards * distances
        if finite:
            distances = np.abs(points[:, axis] - end)
        with np.errstate(all="ignore"):
            drift, diffusion = process.coefficients(points)
            spread = diffusion[:, axis, axis] / distances**2
            push = towards * drift[:, axis] / distances + (spread if finite else -spread) / 2
        if np.isfinite(push).all() and np.isfinite(spread).all() and (spread >= 0).all():
            return _from_limits(end, push, spread, np.abs(np.diff(np.log(distances))))
    raise SolveError(
        f"Near {process.variables[axis]} = {end:g} the drift or the diffusion is not finite, or "
        "the diffusion is negative. Limit the variable with domain= or safe=."
    )


def _looks(end: float, size: float) -> list[Array]:
    """Three distances that approach the end; then less extreme ones, should the kernels fail."""
    steps = _RATIO ** np.arange(3.0)
    depths = [1e13, 1e8, 1e4, 1e1] if np.isfinite(size) else [1e30, 1e13, 1e8, 1e2]
    unit = size if np.isfinite(size) else 1.0
    if np.isinf(end):
        return [
            unit * depth * (steps / steps[-1]) ** min(np.log10(depth) / 8, 1) for depth in depths
        ]
    least = 1e-9 * abs(end)  # below this, the distance itself is lost to round-off
    return [max(unit / depth, least) * (steps[::-1] ** (0.5 if end else 1)) for depth in depths[:3]]


def _limit(values: Array) -> float:
    """The last of two values; zero if they are dying away, and infinite if they are growing."""
    before, last = np.abs(values[-2:])
    if not last >= max(_ZERO, 0.5 * before if np.isfinite(before) else 0):
        return 0.0
    return float(values[-1] * (np.inf if last > 2 * before else 1))


def _from_limits(end: float, push: Array, spread: Array, steps: Array) -> End:
    with np.errstate(all="ignore"):
        peclet = 2 * push / spread
        growth = np.nan_to_num(np.diff(np.log(spread)) / steps, posinf=0, neginf=0)
        pace = _limit(np.diff(np.log(np.abs(push) + spread)) / steps)
        before, edge = np.nan_to_num(push**2 / (2 * spread), posinf=np.inf)[1:]
    drawn, slowing = _limit(peclet), -_limit(growth)
    edge = 0.0 if edge < before / 1.2 or not drawn else np.inf if edge > 1.2 * before else edge
    attracting, finite_speed = drawn > 0, _limit(peclet[1:] - growth) < 0
    kind: Kind = "natural"
    if pace > 0:
        kind = "entrance" if not attracting else "regular" if finite_speed else "exit"
    moment_limit = np.inf
    if kind == "natural" and (slowing > 0 or drawn == 0):
        moment_limit = abs(drawn) / slowing if np.isfinite(drawn) and drawn else abs(drawn)
    linear = kind == "natural" and pace == 0 and np.isfinite(end)
    return End(
        position=end,
        kind=kind,
        attracting=attracting,
        finite_speed=finite_speed,
        order=round(2 - growth[-1], 4) if spread[-1] > 0 else np.inf,
        exponent=(-float(push[-1]) if drawn else 0.0) if linear else None,
        moment_limit=moment_limit,
        spectrum_edge=float(edge) if kind == "natural" else np.inf,
    )
