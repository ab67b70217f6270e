"""Rest: the minimum of the energy nearest the origin, found for each independent part of H."""

from dataclasses import dataclass

import numpy as np

from ..module.manifest import Provider
from ..module.system import System
from ..numerics.minimum import NearestMinimum
from ..support import Array, cached


@dataclass(frozen=True)
class Rest:
    """`missing` says why there is no state of rest; `state` is then zero where it has none."""

    state: Array
    missing: str


@cached
def search_rest(system: System) -> Rest:
    """Rest, part by independent part."""
    state, missing, sought = np.zeros(system.layout.size), "", _sought(system)
    for part in system.original.independent:
        axes = [axis for axis in part if axis in sought]
        with np.errstate(all="ignore"):
            found = _search(system, axes).nearest() if axes else np.empty(0)
        if found is None:
            names = ", ".join(system.original.state[axis] for axis in axes)
            missing = f"The Hamiltonian has no minimum in {names}, so there is no state of rest."
        else:
            state[axes] = found
    return Rest(state, missing)


def missing_rest(system: System) -> str:
    """Why the model has no state of rest; empty if it has one."""
    return search_rest(system).missing if system.has_state and _sought(system) else ""


def _sought(system: System) -> set[int]:
    """The axes on which SymPy could not tell where rest is."""
    return {index for provider, index in system.manifest.constants if provider is Provider.REST}


def _search(system: System, axes: list[int]) -> NearestMinimum:
    gradient, size = system.energy_gradient, system.layout.size
    return NearestMinimum(gradient, system.energy_hessian, system.landmarks(), axes, size)
