"""Slow systems whose variables are no groups' energies. Each is a view, with kernels of its own."""

from dataclasses import replace

import sympy as sp

from fpgen.runtime.module.manifest import SlowInfo, View
from fpgen.symbolic.algebra import gradient
from fpgen.symbolic.integrals import Integrals
from fpgen.symbolic.region import margins
from fpgen.symbolic.steps import OriginalSystem, SlowSystem
from fpgen.symbolic.symbols import GRADE, PEAKS, H

from .lower_slow import lower_slow
from .lower_time import lower_time
from .plan import Function, Plan, numbered


def lower_resonant(plan: Plan, original: OriginalSystem, system: SlowSystem, view: View) -> None:
    """The solvers get the reduced system. The simulator keeps all phases, and so has no poles."""
    if view is View.PHASED:  # both sides of a limit are then one barrier, and must count once
        plain = [x.xreplace({PEAKS.symbol: sp.S.Zero}) for x in system.margins if x is not None]
        system = replace(system, margins=tuple(dict.fromkeys(plain)))
    own = Plan(replace(plan.manifest, time_parts=[]), plan.values)
    lower_slow(own, system, energies=False)
    lower_time(own, [*system.drift, *system.diffusion, *system.margins])
    own.fields += [
        Function("of_state", "The slow variables at time zero.", _state(original), system.of_state),
        Function(
            "to_state",
            "An offset from rest with them.",
            numbered("y", system.variables),
            system.to_state,
        ),
    ]
    assert own.manifest.slow is not None
    _add(
        plan, own.fields, replace(own.manifest.slow, view=view, time_parts=own.manifest.time_parts)
    )
    if view is View.PHASED:
        plan.lane_functions += own.lane_functions
        plan.simulators += own.simulators
        plan.tables += own.tables


def lower_integrals(
    plan: Plan, original: OriginalSystem, integrals: Integrals, safe: sp.Basic
) -> None:
    """What the runtime needs to average over tori. H follows the integrals in each kernel."""
    state, ito = _state(original), original.ito
    functions = [*integrals.values, ito.hamiltonian]
    slopes = [x for function in functions for x in gradient(function, ito.state)]
    slow = numbered("h", [*integrals.variables, H])
    known = [x for x in margins(safe) if not x.free_symbols - {*slow, *plan.values}]
    rates = [*integrals.drift, *integrals.diffusion]
    fields = [
        Function("of_state", "The integrals.", state, functions),
        Function("slopes", "Their gradients.", state, slopes),
        Function("rates_in_state", "Their drift, then diffusion.", state | {GRADE: "grade"}, rates),
        Function("margins", "The margins in them alone.", slow, known),
        Function("conditions", "There are none.", {}, []),
    ]
    names = [x.name for x in integrals.variables]
    info = SlowInfo(names, False, [True] * len(known), conditions=[], time_dependent=False)
    _add(plan, fields, replace(info, view=View.INTEGRALS))


def _state(original: OriginalSystem) -> dict[sp.Symbol, str]:
    return numbered("q", original.ito.coordinates) | numbered("p", original.ito.momenta)


def _add(plan: Plan, fields: list[Function], info: SlowInfo) -> None:
    plan.fields += [replace(field, name=f"{info.view}_{field.name}") for field in fields]
    plan.manifest = replace(plan.manifest, views=[*plan.manifest.views, info])
