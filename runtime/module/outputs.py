"""A model's outputs: its coordinates, its internal states, and the formulas that it names."""

import numpy as np

from ..support import Array, cached
from .system import System


class Outputs:
    """`columns` are their places in what a simulator can trace."""

    def __init__(self, system: System) -> None:
        self._system, layout, info = system, system.layout, system.original
        self.names = (*info.state[layout.q], *info.internal, *info.outputs)
        self._own = [*range(layout.masses), *range(layout.size, layout.moving)]
        first = layout.width + 2 * len(info.rough)
        self.columns = [*self._own, *range(first, first + len(info.outputs))]

    def __call__(self, states: Array, time: float | Array = 0.0) -> Array:
        return self.on_rows(self._system.layout.rows(states, time))

    def on_rows(self, rows: Array) -> Array:
        named = (
            self._system.named_outputs.on_rows(rows)
            if self._system.original.outputs
            else rows[..., :0]
        )
        return np.concatenate([rows[..., self._own], named], axis=-1)

    def with_own_slopes(self, named: Array) -> Array:
        """The Jacobian of all the outputs, from that of the named ones."""
        own = np.eye(named.shape[-1])[self._own]
        return np.concatenate([np.broadcast_to(own, named.shape[:-2] + own.shape), named], axis=-2)


@cached
def outputs_of(system: System) -> Outputs:
    return Outputs(system)
