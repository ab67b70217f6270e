"""The times at which a rising curve reaches given levels, by inverse interpolation.

A geometric scan and multisection bracket each level. Then a polynomial `t(value)` of degree five
is read at the level, and its change from degree four is the error (Davis 1975).
"""

from collections.abc import Callable

import numpy as np

from ..support import Array, SolveError

Curve = Callable[[Array], tuple[Array, Array]]  # values and errors at rising times
_DOUBLINGS = 2.0 ** np.arange(1, 7)
_SECTIONS = np.linspace(0, 1, 9)
_MOST_SCANS = 60


def first_times(curve: Curve, levels: Array, guess: float) -> tuple[Array, Array]:
    """The times and their errors; inf for a level above the one at which the curve flattens."""
    times = guess * _DOUBLINGS / _DOUBLINGS[2]
    values = curve(times)[0]
    for _ in range(_MOST_SCANS):
        rising = values[-1] <= 0 or values[-1] - values[-4] > 1e-9 * values[-1]
        if values[0] >= levels.min():
            more = times[0] / _DOUBLINGS[::-1]
            times, values = np.append(more, times), np.append(curve(more)[0], values)
        elif values[-1] < levels.max() and rising:
            more = times[-1] * _DOUBLINGS
            times, values = np.append(times, more), np.append(values, curve(more)[0])
        else:
            break
    else:
        if values[0] >= levels.min() or values[-1] > 0:
            raise SolveError(f"The level is not met between t = {times[0]:g} and {times[-1]:g}.")
    found, error = np.full(len(levels), np.inf), np.zeros(len(levels))
    met = np.flatnonzero(levels <= values.max())
    if not len(met):
        return found, error
    after = (values >= levels[met, None]).argmax(axis=1)
    low, high, rows = times[after - 1], times[after], np.arange(len(met))
    for _ in range(2):
        inner = low[:, None] + (high - low)[:, None] * _SECTIONS
        distinct, places = np.unique(inner, return_inverse=True)
        values, errors = (x[places].reshape(inner.shape) for x in curve(distinct))
        reached = values >= levels[met, None]
        after = np.maximum(np.where(reached.any(axis=1), reached.argmax(axis=1), 8), 1)
        low, high = inner[rows, after - 1], inner[rows, after]
    for row, level in enumerate(levels[met]):
        near = np.clip(after[row] - 3, 0, len(_SECTIONS) - 6) + np.arange(6)
        own, rise = values[row, near], values[row, -1] - values[row, 0]
        time, misfit = (low[row] + high[row]) / 2, high[row] - low[row]
        if (np.diff(own) > 0).all():
            fits = (np.polynomial.Polynomial.fit(own, inner[row, near], n) for n in (5, 4))
            time, rough = (float(fit(level)) for fit in fits)
            misfit = abs(time - rough)
        slope = rise / np.ptp(inner[row])
        found[met[row]] = time
        # The curve's own error moves the time by itself over the slope, which is a secant's.
        error[met[row]] = misfit + (2 * errors[row].max() / slope if slope > 0 else np.inf)
    return found, error
