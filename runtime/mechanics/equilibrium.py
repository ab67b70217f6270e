"""Rest."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from ..module.system import System
from ..numerics.minimum import NearestMinimum
from ..support.arrays import Array


@dataclass(frozen=True)
class Rest:
    """`missing` says why there is no state of rest; `state` is then zero where it has none."""

    state: Array
    missing: str


def search_rest(system: "System") -> Rest:
    """Rest, part by independent part."""
    facts = system.facts["original"]
    state, missing = np.zeros(len(facts["state"])), ""
    sought = {index for provider, index in system.facts["constants"] if provider == "rest"}
    for part in facts["independent"]:
        axes = [axis for axis in part if axis in sought]
        with np.errstate(all="ignore"):
            found = _search(system, axes).nearest() if axes else np.empty(0)
        if found is None:
            names = ", ".join(facts["state"][axis] for axis in axes)
            missing = f"The Hamiltonian has no minimum in {names}, so there is no state of rest."
        else:
            state[axes] = found
    return Rest(state, missing)


def find_rest(system: "System") -> Array:
    """The state of rest."""
    return system.once(search_rest).state


def missing_rest(system: "System") -> str:
    """Why the model has no state of rest; empty if it has one."""
    sought = any(provider == "rest" for provider, _ in system.facts["constants"])
    return system.once(search_rest).missing if sought else ""


def _search(system: "System", axes: list[int]) -> "NearestMinimum":
    return NearestMinimum(
        partial(system.at, "energy_gradient"),
        partial(system.field, "energy_curvature"),
        system.constant("landmarks"),
        axes,
        len(system.facts["original"]["state"]),
    )
