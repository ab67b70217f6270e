"""The named quantities as the table that the averaged simulator reads (fpgen_lookup.h)."""

from functools import partial

import numpy as np

from ..averaging.averages import Averages
from ..mechanics.wells import shared
from ..module.system import System
from ..numerics.roots import first_exit
from ..support.arrays import Array
from ..support.errors import SolveError

_NODES = {1: 4097, 2: 49, 3: 17}
_ROWS = 1 + len(_NODES)  # a quantity, and its slope along each axis
_LOOKS_IN_TIME = 33
_ROAMING = 100  # without a barrier, how far the table reaches past what the drift at rest brings


def lane_table(system: System, horizon: float) -> Array:
    """Covers the energies that a path can reach before `horizon`."""
    means = system.once(Averages)
    tops = _tops(system, horizon)
    means.require_closed(means.floors + tops)
    offsets = np.zeros(_ROWS * means.count)
    rows: list[Array] = []
    for batch in system.facts["named"]:
        groups = batch["groups"]
        if len(groups) not in _NODES:
            raise SolveError(
                f"A term of the damping or the noise ties {len(groups)} energies together, and the "
                f"averaged simulator takes up to {len(_NODES)}. Simulate the original system."
            )
        count = _NODES[len(groups)]
        axes = [tops[r] * np.linspace(0, 1, count) ** 2 for r in groups]
        grid = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1)
        compute = partial(means.batch, batch, grid.reshape(-1, len(groups)))
        name = (batch["field"], means.is_idle(batch), *tops[groups])
        found = shared(system, name, batch["slots"], compute)[0]
        header = np.zeros((len(_NODES), 3))
        header[: len(groups)] = [
            (count, means.floors[r], x[1]) for r, x in zip(groups, axes, strict=True)
        ]
        for column, values in zip(batch["columns"], found.T, strict=True):
            values = values.reshape(grid.shape[:-1])
            slopes = [np.gradient(values, x / x[-1], axis=k) / x[-1] for k, x in enumerate(axes)]
            for row, entries in enumerate([values, *slopes], _ROWS * column):
                offsets[row] = len(offsets) + sum(map(len, rows))
                rows.append(np.concatenate([header.ravel(), entries.ravel(order="F")]))
    return np.concatenate([offsets, *rows])


def _tops(system: System, horizon: float) -> Array:
    means = system.once(Averages)
    size, times = len(means.floors), np.linspace(0, horizon, _LOOKS_IN_TIME)

    def room(points: Array) -> Array:
        margins = [system.margins("slow", points, time).min(axis=-1, initial=1) for time in times]
        return np.max(margins, axis=0)

    reach = first_exit(room, means.floors, np.eye(size))
    if np.isinf(reach).any():
        drift = system.coefficients(np.tile(means.floors, (len(times), 1)), times)[0]
        brought = _ROAMING * horizon * np.abs(drift).sum(axis=1).max()
        # An energy without a barrier must be free to rise.
        reach = np.where(
            np.isinf(reach),
            np.where(np.isinf(means.ceilings), brought or 1.0, 2 * means.ceilings),
            reach,
        )
    return reach
