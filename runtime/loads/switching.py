"""The law of the grade of a switching noise."""

from typing import Any

import numpy as np

from ..module.system import System
from ..numerics.linear import mean_visits
from ..support import Array, cached, whole


@cached
def grade_law(system: System) -> Array:
    """The stationary law of the grades (Sun 17)."""
    if system.grades == 1:
        return np.ones(1)
    with np.errstate(all="ignore"):  # the visits are infinite
        _, law = mean_visits(system.rates, np.zeros(system.grades))
    return law / law.sum()


def read_grade(system: System, grade: Any) -> int | None:
    """The `grade` argument: the grade at the start, or None for its stationary law."""
    return None if grade is None else whole(grade, "grade", 0, system.grades - 1)


def grade_weights(system: System, grade: int | None) -> Array:
    """The law of the grade at the start."""
    return grade_law(system) if grade is None else np.eye(system.grades)[grade]
