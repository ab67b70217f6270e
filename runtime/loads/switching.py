"""The law of the grade of a switching noise."""

from typing import Any

import numpy as np

from ..module.system import System
from ..support.arguments import whole
from ..support.arrays import Array
from ..support.cache import cached


@cached
def grade_law(system: System) -> Array:
    """The stationary law of the grades (Sun 17), by state reduction, which never subtracts."""
    jumps = system.rates.copy()
    for last in range(len(jumps) - 1, 0, -1):
        jumps[:last, last] /= jumps[last, :last].sum()
        jumps[:last, :last] += np.outer(jumps[:last, last], jumps[last, :last])
    law = np.ones(len(jumps))
    for grade in range(1, len(jumps)):
        law[grade] = law[:grade] @ jumps[:grade, grade]
    return np.asarray(law / law.sum())


def read_grade(system: System, grade: Any) -> int | None:
    """The `grade` argument: the grade at the start, or None for its stationary law."""
    return None if grade is None else whole(grade, "grade", 0, system.grades - 1)


def grade_weights(system: System, grade: int | None) -> Array:
    """The law of the grade at the start."""
    return grade_law(system) if grade is None else np.eye(system.grades)[grade]
