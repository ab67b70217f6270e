"""Feller's class of an end of a diffusion, from how the coefficients scale as it is approached.

In the logarithm y of the distance, counted towards the end, the drift is `a_y` and the diffusion
`b_y`. The scale density is `exp(-int P dy)` with `P = 2 a_y / b_y`, and the speed density is its
inverse over `b_y`, so the limits of P and of the growth rate of `b_y` decide Feller's integrals
(Feller 1952; Roozen 4).
"""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from ..support import Array, SolveError
from .protocol import Process

Kind = Literal["entrance", "exit", "regular", "natural"]
_RATIO = 256.0  # between the distances of successive probes
_ZERO = 1e-6
_WINDOW = 2048
_LEAST_TILT = 1e-6  # of an oscillating drift: below it, round-off in the phase hides the mean


@dataclass(frozen=True)
class End:
    """How paths behave near one end of one variable."""

    position: float
    kind: Kind
    attracting: bool  # paths may tend to it: the scale function is finite there
    finite_speed: bool  # a stationary density would be integrable there
    order: float  # the diffusion is proportional to the distance to this power
    pole: bool  # the drift grows without bound on the way there
    exponent: float | None  # the mean growth rate of the distance, where motion is linear
    moment_limit: float  # excursions towards it have finite moments below this order only
    spectrum_edge: float  # the least decay rate of paths that stay near it
    # If the drift is periodic towards an infinite end: its mean, and that of the diffusion.
    far_means: tuple[float, float] | None = None

    @property
    def noisy(self) -> bool:
        """Whether the noise lives on up to the end."""
        return self.order < 0.1


def peclet(drift: Array, diffusion: Array, widths: Array) -> Array:
    """`2 drift width / diffusion` of each cell. Its running sum is minus the logarithm of the scale
    density. It is zero where there is no noise."""
    with np.errstate(all="ignore"):
        return np.nan_to_num(2 * drift / diffusion, posinf=0, neginf=0) * widths


def point_within(ends: Array) -> Array:
    """A point of a box, with ends in rows: its middle, or a unit inside a half-line, or zero."""
    low, high = ends.T
    with np.errstate(invalid="ignore"):
        return np.where(np.isfinite(low + high), (low + high) / 2, np.clip(0, low + 1, high - 1))


def finite_end(process: Process, axis: int, side: int) -> End | None:
    """The class of an end of the domain, if it is finite and the coefficients exist near it."""
    end, through = process.domain[axis, side], point_within(process.domain)
    try:
        size = abs(through[axis] - end)
        return classify(process, through, axis, side, end, size) if np.isfinite(end) else None
    except SolveError:
        return None


def classify(
    process: Process, through: Array, axis: int, side: int, end: float, size: float
) -> End:
    """The low (`side` 0) or high end of a variable, along the line through a point.

    `size` is a typical distance in that variable, or inf if none is known.
    """
    towards = 1.0 if side else -1.0
    finite = bool(np.isfinite(end))
    far_means = None
    if not (finite or process.energies):
        with np.errstate(all="ignore"):
            unit = towards * (size if np.isfinite(size) else 1.0)
            far_means = _homogenised(process, through, axis, unit)
    for distances in _probes(end, size):
        points = np.tile(through, (len(distances), 1))
        points[:, axis] = end - towards * distances if finite else towards * distances
        if finite:
            distances = np.abs(points[:, axis] - end)
        with np.errstate(all="ignore"):
            drift, diffusion = process.coefficients(points)
            drift, diffusion = drift[:, axis], diffusion[:, axis, axis]
            if far_means:
                drift, diffusion = np.outer(far_means, np.ones(len(points)))
            variance = diffusion / distances**2
            push = towards * drift / distances + (variance if finite else -variance) / 2
        if np.isfinite(push).all() and np.isfinite(variance).all() and (variance >= 0).all():
            steps = np.abs(np.diff(np.log(distances)))
            return replace(_from_limits(end, drift, push, variance, steps), far_means=far_means)
    raise SolveError(
        f"Near {process.variables[axis]} = {end:g} the drift or the diffusion is not finite, or "
        "the diffusion is negative. Limit the variable with domain= or safe=."
    )


def _homogenised(
    process: Process, through: Array, axis: int, unit: float
) -> tuple[float, float] | None:
    """If the drift is periodic far out, the constant coefficients with its mean scale density.

    A smooth window makes the mean of a periodic function converge fast, and the median over three
    spacings guards against one that resonates with the period.
    """
    shares = (np.arange(_WINDOW) + 0.5) / _WINDOW
    lines, distances = np.tile(through, (3, 3, _WINDOW, 1)), unit * np.array([1e6, 1e7, 1e8])
    lines[..., axis] = distances[:, None, None] * (
        1 + np.sqrt([2e-4, 3e-4, 5e-4])[:, None] * shares
    )
    drift, diffusion = process.coefficients(lines)
    inverse = 1 / diffusion[..., axis, axis]
    ratios = drift[..., axis] * inverse
    sizes, slopes = np.abs(ratios).mean(axis=(1, 2)), np.diff(ratios)
    turns = (slopes[..., 1:] * slopes[..., :-1] < -((1e-4 * sizes[:, None, None]) ** 2)).sum(
        axis=(1, 2)
    )
    if not (turns > _WINDOW / 20).all():
        return None
    window = np.exp(-1 / (shares * (1 - shares)))
    ratio, inverse = (np.median(x @ window, axis=1) / window.sum() for x in (ratios, inverse))
    if np.ptp(sizes) > 0.1 * sizes.min():  # it grows or fades, and is no periodic function
        return None
    tilt = np.median(ratio) * (abs(np.median(ratio)) > _LEAST_TILT * sizes[0])
    return float(tilt / np.median(inverse)), float(1 / np.median(inverse))


def _probes(end: float, size: float) -> list[Array]:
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


def _from_limits(end: float, drift: Array, push: Array, variance: Array, steps: Array) -> End:
    with np.errstate(all="ignore"):
        slope = 2 * push / variance
        growth = np.nan_to_num(np.diff(np.log(variance)) / steps, posinf=0, neginf=0)
        speeding = _limit(np.diff(np.log(np.abs(push) + variance)) / steps)
        before, edge = np.nan_to_num(push**2 / (2 * variance), posinf=np.inf)[1:]
    drawn, slowing = _limit(slope), -_limit(growth)
    edge = 0.0 if edge < before / 1.2 or not drawn else np.inf if edge > 1.2 * before else edge
    attracting, finite_speed = drawn > 0, _limit(slope[1:] - growth) < 0
    kind: Kind = "natural"
    if speeding > 0:
        kind = "entrance" if not attracting else "regular" if finite_speed else "exit"
    moment_limit = np.inf
    if kind == "natural" and (slowing > 0 or drawn == 0):
        moment_limit = abs(drawn) / slowing if np.isfinite(drawn) and drawn else abs(drawn)
    linear = kind == "natural" and speeding == 0 and np.isfinite(end)
    return End(
        position=end,
        kind=kind,
        attracting=attracting,
        finite_speed=finite_speed,
        order=round(2 - growth[-1], 4) if variance[-1] > 0 else np.inf,
        pole=bool(abs(drift[-1]) > 10 * abs(drift[0])),
        exponent=(-float(push[-1]) if drawn else 0.0) if linear else None,
        moment_limit=moment_limit,
        spectrum_edge=float(edge) if kind == "natural" else np.inf,
    )
