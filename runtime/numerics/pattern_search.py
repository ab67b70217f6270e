"""Local minima from many starts at once, by pattern search (Hooke and Jeeves 1961).

It needs no slopes and no scale, since a step doubles when it succeeds and halves when it fails.
"""

from collections.abc import Callable, Iterator
from itertools import product

import numpy as np

from ..support import Array

_ROUNDS = 120


def descend(
    function: Callable[[Array], Array], starts: Array, steps: Array, bounds: Array
) -> Iterator[tuple[Array, Array]]:
    """The points (rows) and their values after each round. `bounds` has a row for each axis."""
    pattern = np.array(list(product((0, -1, 1), repeat=starts.shape[1]))) * steps
    points, sizes, rows = starts, np.ones(len(starts)), np.arange(len(starts))
    for _ in range(_ROUNDS):
        trials = np.clip(points[:, None] + sizes[:, None, None] * pattern, *bounds.T)
        with np.errstate(all="ignore"):
            values = np.nan_to_num(function(trials), nan=np.inf, posinf=np.inf)
        best = values.argmin(axis=1)
        points, sizes = trials[rows, best], sizes * np.where(best, 2, 0.25)
        yield points, values[rows, best]
