"""Where each part of a state lies in the rows that kernels take."""

from dataclasses import dataclass

import numpy as np

from ..support import Array

GRADE, TIME = -2, -1  # the last columns of every row


@dataclass(frozen=True)
class StateLayout:
    """A row holds the state, the states of the shaping filters, the grade and the time.

    The state is the coordinates and then the momenta; or else the slow variables.
    """

    size: int
    filter_states: int = 0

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
    def width(self) -> int:
        return self.size + self.filter_states + 2

    def rows(self, states: Array, time: float | Array = 0.0, grade: int | Array = 0) -> Array:
        """The rows of these states (last axis), with the filters at zero."""
        rows = np.zeros((*states.shape[:-1], self.width))
        rows[..., : self.size] = states
        rows[..., GRADE] = grade
        rows[..., TIME] = time
        return rows
