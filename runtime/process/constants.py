"""Binds a module to parameter values: checks them, and computes the constants that follow."""

from collections.abc import Mapping

import numpy as np

from ..loads.spectrum import table_readings
from ..loads.switching import grade_law
from ..mechanics.equilibrium import search_rest
from ..mechanics.guards import find_guards
from ..mechanics.modes import mode_constants
from ..module.loader import Module
from ..module.manifest import Provider
from ..module.system import System
from ..support import Array, cached
from ..support.checks import check_intensity, check_rates, out_of_range


def bind(module: Module, parameters: Mapping[str, float]) -> System:
    """The system with these parameter values."""
    manifest, values = module.manifest, np.full(module.value_count, np.nan)
    values[: len(manifest.parameters)] = [parameters[name] for name in manifest.parameters]
    system = System(module, values)
    for holds, (condition, names) in zip(system.ranges_hold(), manifest.ranges, strict=True):
        if not holds:
            raise out_of_range(condition, {name: parameters[name] for name in names})
    if system.has_state:
        check_rates(system.rates)
        for grade in range(system.grades):
            where = f" in grade {grade}" if system.grades > 1 else ""
            check_intensity(system.intensity(grade), manifest.intensities, where)
    # In the manifest's order, since a provider may need the constants before its own.
    for slot, (provider, index) in enumerate(manifest.constants, len(manifest.parameters)):
        values[slot] = _provided(system, provider)[index]
    return system


@cached
def _provided(system: System, provider: Provider) -> Array:
    match provider:
        case Provider.GRADE_LAW:
            return grade_law(system)
        case Provider.REST:
            return search_rest(system).state
        case Provider.MODES:
            return mode_constants(system)
        case Provider.GUARDS:
            return find_guards(system)
        case Provider.TABLE_READINGS:
            return table_readings(system)
        case Provider.PEAKS:
            return np.zeros(1)
        case Provider.AMPLITUDES:  # these and the next are idle until a simulator sets them
            return np.zeros(len(system.original.state_barriers) * len(system.variables))
        case Provider.SIGNAL_BRIDGES:
            return np.zeros(2 * system.layout.signals)
        case Provider.BRIDGE_INTENSITY | Provider.INCREMENT_INTENSITY:
            return np.zeros(len(system.manifest.intensities))
