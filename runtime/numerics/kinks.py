"""Edge detection by finite differences: the points of an interval where a function is not smooth.

At a kink the fourth difference falls as the spacing h, and elsewhere as `h^4` (Harten 1989).
"""

from collections.abc import Callable

import numpy as np

from ..support import Array

_SAMPLES = 257
_ZOOM = 49
_PROMINENCE = 20.0
_MOST = 16


def find_kinks(function: Callable[[Array], Array], low: float, high: float) -> list[float]:
    """`function` gives a row of values per point. A kink is a lone peak of the fourth difference
    that stays one as the samples close in on it."""
    places = low + (high - low) * (np.arange(_SAMPLES) + 0.5) / _SAMPLES
    values = function(places)
    if not np.isfinite(values).all():
        return []
    scales = np.abs(values).max(axis=0) + 1e-300
    found = []
    for left, right in _peaks(places, values / scales, 1e-9)[:_MOST]:
        zooms = 0
        while right - left > 1e-14 * max(high - low, abs(left)):
            places = np.linspace(1.5 * left - 0.5 * right, 1.5 * right - 0.5 * left, _ZOOM)
            peaks = _peaks(places, function(places) / scales, 1e-13)
            if not peaks:
                break
            (left, right), zooms = peaks[0], zooms + 1
        if zooms >= 2:
            found.append((left + right) / 2)
    return sorted(found)


def _peaks(places: Array, values: Array, least: float) -> list[tuple[float, float]]:
    """The brackets of the peaks, the highest first."""
    roughness = np.abs(np.diff(values, 4, axis=0)).max(axis=1)
    if not roughness.max() > least:
        return []
    around = np.lib.stride_tricks.sliding_window_view(roughness, 11)
    middle = around[:, 5]
    lone = (around.argmax(axis=1) == 5) & (middle > least)
    lone &= middle > _PROMINENCE * np.maximum(around[:, 0], around[:, -1])
    order = np.flatnonzero(lone)[np.argsort(-middle[lone])]
    return [(places[k + 5], places[k + 9]) for k in order]
