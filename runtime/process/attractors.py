"""Where paths gather: the stable zeros of the drift, found without knowing their scale."""

from typing import Any

import numpy as np

from ..numerics.roots import first_change, log_grid
from ..numerics.rules import tensor
from ..support import Array
from .feller import point_within
from .protocol import Process
from .safe_set import plain_set

_WIDE = log_grid(8)
_STRIDE, _MOST_STRIDES = 4.0, 18  # in the logarithm
_NARROW = 2.0 ** np.arange(-8, 6, 0.25)  # averaged coefficients can be costly


def _all_sizes(low: float, high: float, steps: Array) -> Array:
    """Values of every size between two ends."""
    values = np.unique(np.concatenate([low + steps, high - steps, steps, -steps, [0.0]]))
    with np.errstate(invalid="ignore"):
        clear = ~(np.minimum(values - low, high - values) <= 1e-9 * np.abs(values))
    return values[np.isfinite(values) & clear]


def scattered_points(process: Process) -> Array:
    """Points of every size all over the domain, among which to look for a safe one."""
    plain = plain_set(process)
    axes = [_all_sizes(low, high, log_grid(8, 60)) for low, high in plain.bounds]
    most = int(2e5 ** (1 / len(axes)))
    return plain.to_variables(tensor([x[:: 1 + len(x) // most] for x in axes]))


def _line(process: Process, axis: int) -> Array:
    plain = plain_set(process)
    if not process.energies:
        return _all_sizes(plain.bounds[axis, 0], plain.bounds[axis, 1], _WIDE)
    origin = np.zeros(plain.size)
    extent = plain.along_axes(origin)[axis, 1] if plain.least_margin(origin) > 0 else np.inf
    values = extent * _NARROW if np.isfinite(extent) else log_grid(2, 40)
    return values[values < plain.to_chart(process.energies.averages.tops)[axis]]


def _zeros(process: Process, u: Array, axis: int) -> Array:
    """On the line through u, the places to which the drift pushes from both sides."""
    plain = plain_set(process)

    def drift(values: Array) -> Array:
        points = np.tile(u, (*values.shape, 1))
        points[..., axis] = values
        return plain.coefficients(points, None)[0][..., axis]

    values = _line(process, axis)
    pushes = drift(values)
    values, pushes = values[np.abs(pushes) > 0], pushes[np.abs(pushes) > 0]
    turns = np.flatnonzero((pushes[:-1] > 0) & (pushes[1:] < 0))[:32]
    low, high = first_change(lambda x: ~(drift(x) > 0), values[turns], values[turns + 1], 1e-7)
    return np.where(low * high <= 0, 0.0, (low + high) / 2)


def typical_point(process: Process) -> Array:
    """A point inside the domain; the bottom of a well, if there is one."""
    plain = plain_set(process)
    u = point_within(plain.bounds)
    if process.energies:
        u = np.array([np.median(_line(process, axis)) for axis in range(plain.size)])
    for axis in list(range(plain.size)) * (1 if plain.size == 1 else 4):
        if len(zeros := _zeros(process, u, axis)):
            u[axis] = zeros[np.abs(zeros - u[axis]).argmin()]
    return plain.to_variables(u)


def attractors(process: Process, through: Array) -> Array:
    """The bottoms of the wells on the lines through a point, in rows."""
    plain = plain_set(process)
    u, found = plain.to_chart(through), [np.empty((0, plain.size))]
    for axis in range(plain.size):
        zeros = _zeros(process, u, axis)
        found.append(np.where(np.arange(plain.size) == axis, zeros[:, None], u))
    return plain.to_variables(np.vstack(found))


def bottleneck(process: Process, low: float, high: float) -> Array:
    """Where one variable's drift is weakest beside its noise, if that is between two values.

    Paths linger there, as they do in a well. It is a row of one value, or there is no row.
    """
    values = _all_sizes(low, high, _WIDE)
    values = values[(values > low) & (values < high), None]
    with np.errstate(all="ignore"):
        drift, diffusion = process.coefficients(values)
        speeds = np.nan_to_num(drift[:, 0] ** 2 / diffusion[:, 0, 0], nan=np.inf, posinf=np.inf)
    inner = len(values) > 2 and speeds.min() < speeds[[0, -1]].min() / 2
    return values[[speeds.argmin()] if inner else []]


def balance(process: Process, axis: int, highest: float) -> float:
    """How far above its low end one variable's drift turns down, with the others at theirs.

    It walks from level to level, since each new range of energies may cost a quadrature.
    """
    lows = process.domain[:, 0]

    def rising(logs: Any) -> Array:
        points = lows + np.exp(logs)[..., None] * np.eye(len(lows))[axis]
        return process.coefficients(points)[0][..., axis] > 0

    top = np.log(highest)
    level = min(0.0, top)
    upward = rising(level)
    for _ in range(_MOST_STRIDES):
        beyond = min(level + _STRIDE, top) if upward else level - _STRIDE
        if beyond == level:
            return highest
        if rising(beyond) != upward:
            turn = first_change(lambda x: ~rising(x), min(level, beyond), max(level, beyond), 1e-5)[
                1
            ]
            return float(np.exp(turn[0]))
        level = beyond
    return np.nan
