"""The numeric averages as the table that the averaged simulator reads (fpgen_lookup.h)."""

import numpy as np

from ..averaging.averages import numeric_averages
from ..module.system import System
from ..numerics.roots import first_exit
from ..process.slow import slow_process
from ..support import Array, SolveError

_NODES = {1: 4097, 2: 49, 3: 17}
_ROWS = 1 + len(_NODES)  # a quantity, and its slope along each axis
_SAMPLE_TIMES = 33
_ROAMING = 100  # without a barrier, how far the table reaches past what the drift at rest brings


def lane_table(system: System, horizon: float) -> Array:
    """Covers the energies that a path can reach before `horizon`."""
    averages = numeric_averages(system)
    tops = _tops(system, horizon)
    averages.require_closed(averages.floors + tops)
    offsets = np.zeros(_ROWS * averages.count)
    rows: list[Array] = []
    for batch in system.manifest.averages:
        groups = batch.groups
        if len(groups) not in _NODES:
            raise SolveError(
                f"A term of the damping or the noise ties {len(groups)} energies together, and the "
                f"averaged simulator takes up to {len(_NODES)}. Simulate the original system."
            )
        count = _NODES[len(groups)]
        axes = [tops[r] * np.linspace(0, 1, count) ** 2 for r in groups]
        grid = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1)
        found = averages.batch(batch, grid.reshape(-1, len(groups)), keep=True)[0]
        header = np.zeros((len(_NODES), 3))
        header[: len(groups)] = [
            (count, averages.floors[r], x[1]) for r, x in zip(groups, axes, strict=True)
        ]
        for column, values in zip(batch.columns, found.T, strict=True):
            values = values.reshape(grid.shape[:-1])
            slopes = [np.gradient(values, x / x[-1], axis=k) / x[-1] for k, x in enumerate(axes)]
            for row, entries in enumerate([values, *slopes], _ROWS * column):
                offsets[row] = len(offsets) + sum(map(len, rows))
                rows.append(np.concatenate([header.ravel(), entries.ravel(order="F")]))
    return np.concatenate([offsets, *rows])


def _tops(system: System, horizon: float) -> Array:
    averages = numeric_averages(system)
    size, times = len(averages.floors), np.linspace(0, horizon, _SAMPLE_TIMES)

    def margin(points: Array) -> Array:
        margins = [system.slow_margins(points, time).min(axis=-1, initial=1) for time in times]
        return np.max(margins, axis=0)

    reach = first_exit(margin, averages.floors, np.eye(size))
    if np.isinf(reach).any():
        drift = slow_process(system).coefficients(np.tile(averages.floors, (len(times), 1)), times)[
            0
        ]
        brought = _ROAMING * horizon * np.abs(drift).sum(axis=1).max()
        # An energy without a barrier must be free to rise.
        reach = np.where(
            np.isinf(reach),
            np.where(np.isinf(averages.separatrices), brought or 1.0, 2 * averages.separatrices),
            reach,
        )
    return reach
