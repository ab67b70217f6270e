"""Where each part of a state lies in the rows that kernels take."""

from dataclasses import dataclass

import numpy as np

from ..support import Array

GRADE, TIME = -2, -1  # the last columns of every row


@dataclass(frozen=True)
class StateLayout:
    """A row holds the state, the internal states, the signals, the states of the shaping filters,
    the grade and the time.

    The state is the coordinates and then the momenta; or else the slow variables. With the next two
    parts it makes the extended state, which is all that a model's formulas hold.
    """

    size: int
    filter_states: int = 0
    internal: int = 0
    signals: int = 0

    @property
    def masses(self) -> int:
        return self.size // 2

    @property
    def q(self) -> slice:
        return slice(self.masses)

    @property
    def p(self) -> slice:
        return slice(self.masses, self.size)

    @property
    def state(self) -> slice:
        return slice(self.size)

    @property
    def moving(self) -> int:
        """The number of variables that have an equation."""
        return self.size + self.internal

    @property
    def driven(self) -> slice:
        """The momenta and the internal states, on which noises act."""
        return slice(self.masses, self.moving)

    @property
    def extended(self) -> int:
        return self.moving + self.signals

    @property
    def width(self) -> int:
        return self.extended + self.filter_states + 2

    def rows(self, states: Array, time: float | Array = 0.0, grade: int | Array = 0) -> Array:
        """The rows that begin with these values (last axis), and are zero after them."""
        rows = np.zeros((*states.shape[:-1], self.width))
        rows[..., : states.shape[-1]] = states
        rows[..., GRADE] = grade
        rows[..., TIME] = time
        return rows
