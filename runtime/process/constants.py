"""Numbers that follow from the parameters by a numerical step, and that the kernels take."""

from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from ..loads.spectrum import table_readings
from ..mechanics.equilibrium import find_rest
from ..mechanics.guards import find_guards
from ..mechanics.modes import mode_constants
from ..support.arrays import Array

if TYPE_CHECKING:
    from ..module.system import System


def grade_law(system: "System") -> Array:
    """The stationary law of the grades (Sun 17), by state reduction, which never subtracts."""
    jumps = system.rates.copy()
    for last in range(len(jumps) - 1, 0, -1):
        jumps[:last, last] /= jumps[last, :last].sum()
        jumps[:last, :last] += np.outer(jumps[:last, last], jumps[last, :last])
    law = np.ones(len(jumps))
    for grade in range(1, len(jumps)):
        law[grade] = law[:grade] @ jumps[:grade, grade]
    return np.asarray(law / law.sum())


def no_excess(system: "System") -> Array:
    """Over a step of no length, a coloured noise shows no intensity beyond its white part's."""
    return np.zeros(len(system.facts["intensities"]))


def no_swings(system: "System") -> Array:
    """The margins that stand in for barriers on the state are idle until a simulator sets them."""
    return np.zeros(len(system.facts["original"]["state_barriers"]) * len(system.variables))


# Manifests name these, so a name keeps its meaning in every release.
PROVIDERS: dict[str, Callable[["System"], Array]] = {
    "grade_law": grade_law,
    "rest": find_rest,
    "modes": mode_constants,
    "swings": no_swings,
    "walls": find_guards,
    "table_readings": table_readings,
    "bridge_intensity": no_excess,
    "increment_intensity": no_excess,
}
