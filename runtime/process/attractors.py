"""Where paths gather, found without knowing the scale of the variables."""

import numpy as np

from ..numerics.rules import tensor
from ..support.arrays import Array
from .protocol import Process
from .safe_set import plain_set

_WIDE = 2.0 ** np.arange(-100, 100, 0.125)
_NARROW = 2.0 ** np.arange(-8, 6, 0.25)  # averaged coefficients can be costly


def _ladder(low: float, high: float, steps: Array) -> Array:
    """Values of every size between two ends."""
    values = np.unique(np.concatenate([low + steps, high - steps, steps, -steps, [0.0]]))
    with np.errstate(invalid="ignore"):
        clear = ~(np.minimum(values - low, high - values) <= 1e-9 * np.abs(values))
    return values[np.isfinite(values) & clear]


def scattered_points(process: Process) -> Array:
    """Points of every size all over the domain, among which to look for a safe one."""
    plain = plain_set(process)
    axes = [_ladder(low, high, _WIDE[320:-320]) for low, high in plain.bounds]
    most = int(2e5 ** (1 / len(axes)))
    return plain.to_variables(tensor([x[:: 1 + len(x) // most] for x in axes]))


def _line(process: Process, axis: int) -> Array:
    plain = plain_set(process)
    if not process.energies:
        return _ladder(plain.bounds[axis, 0], plain.bounds[axis, 1], _WIDE)
    origin = np.zeros(plain.size)
    extent = plain.along_axes(origin)[axis, 1] if plain.room(origin) > 0 else np.inf
    values = extent * _NARROW if np.isfinite(extent) else _WIDE[480:-480:4]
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
    low, high, rows = values[turns], values[turns + 1], np.arange(len(turns))
    for _ in range(6 if len(turns) else 0):
        inner = np.linspace(low, high, 17, axis=1)
        first = np.clip((~(drift(inner) > 0)).argmax(axis=1), 1, 16)
        low, high = inner[rows, first - 1], inner[rows, first]
    return np.where(low * high <= 0, 0.0, (low + high) / 2)


def typical_point(process: Process) -> Array:
    """A point inside the domain; the bottom of a well, if there is one."""
    plain = plain_set(process)
    low, high = plain.bounds.T
    with np.errstate(invalid="ignore"):
        u = np.where(np.isfinite(low + high), (low + high) / 2, np.clip(0, low + 1, high - 1))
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
