"""From a derivation to the plan of a module."""

from collections.abc import Sequence
from dataclasses import replace

import sympy as sp

from fpgen.runtime.module.manifest import FORMAT, Manifest, Provider, View
from fpgen.symbolic.derivation import Derivation
from fpgen.symbolic.diffusion import Diffusion
from fpgen.symbolic.display import text
from fpgen.symbolic.model import LargeStructure, Model
from fpgen.symbolic.noise import Loading
from fpgen.symbolic.region import Barrier, margins
from fpgen.symbolic.symbols import GRADE, t
from fpgen.symbolic.typed_terms import Typed

from .lower_guide import guiding_variables
from .lower_linear import lower_linear
from .lower_original import lower_original
from .lower_products import lower_products
from .lower_quadrature import lower_groups, supply_averages
from .lower_reference import lower_reference
from .lower_slow import lower_slow
from .lower_time import lower_time
from .lower_views import lower_integrals, lower_resonant
from .plan import Function, Plan, numbered


def lower(derivation: Derivation) -> Plan:
    """Chooses the kernels for a model. They are still SymPy expressions."""
    model = derivation.model
    original, slow = derivation.original, derivation.slow
    manifest = Manifest(
        equations=str(derivation),
        latex=derivation.latex(),
        averaging=derivation.averaging,
        refusal=derivation.refusal,
        grades=1 if original is None else original.loading.rates.rows,
        parameters=[symbol.name for symbol in model.parameters],
        constants=[(Provider[x.provider.upper()], x.index) for x in derivation.constants],
        take_averages=[],
        format=FORMAT,
    )
    values = [*model.parameters, *(constant.symbol for constant in derivation.constants)]
    plan = Plan(manifest, values, tables=["jumps"])
    _lower_ranges(plan, model._ranges)
    named = () if slow is None else slow.named
    if isinstance(model, LargeStructure):
        lower_products(plan, model._products)
    if original is not None:
        _lower_loading(plan, original.loading)
        info = lower_original(plan, original, guiding_variables(derivation))
        info = replace(info, groups=lower_groups(plan, original, named))
        axes = [
            [k for k, x in enumerate(original.ito.state) if x in own]
            for own in (margin.free_symbols for margin in original.margins)
        ]
        plan.manifest = replace(plan.manifest, original=info, barrier_axes=axes)
    if original and derivation.integrals:
        lower_integrals(plan, original, derivation.integrals, model.safe)
    elif original and slow and derivation.phased:
        lower_resonant(plan, original, slow, View.REDUCED)
        lower_resonant(plan, original, derivation.phased, View.PHASED)
    elif slow is not None:
        lower_slow(plan, slow, energies=original is not None)
    if original is not None:
        ito = original.ito
        lower_time(plan, [*ito.driven_force, *ito.driven_gains, *original.margins])
    elif slow is not None:
        lower_time(plan, [*slow.drift, *slow.diffusion, *slow.margins])
        state = numbered("y", slow.variables) | {GRADE: "grade", t: "t"}
        fields = {"drift": list(slow.drift), "outputs": []}
        lower_linear(plan, state, slow.variables, fields, list(slow.diffusion), margins(model.safe))
    _lower_names(plan, model)
    lower_reference(plan, model)
    supply_averages(plan, named)
    return plan


def _lower_names(plan: Plan, model: Model | Diffusion) -> None:
    """What the barriers and the noises are called in results."""
    safe, typed = model.safe, Typed()
    if isinstance(model, Model):
        safe, typed = model._safe_in_state, model._typed
    as_typed = dict(typed.margins)
    barriers = [Barrier.of(as_typed.get(x, x), model.parameters) for x in margins(safe)]
    plan.fields.append(
        Function("limits", "That of each barrier.", {t: "t"}, [x.limit for x in barriers])
    )
    names = [(text(x.response), x.lower, text(x.limit) if x.limit.has(t) else "") for x in barriers]
    plan.manifest = replace(
        plan.manifest,
        barriers=names,
        noise_names=list(typed.noise_names),
        notes=list(typed.notes),
        observes=True,
    )


def _lower_loading(plan: Plan, loading: Loading) -> None:
    intensity = loading.intensity
    plan.fields += [
        Function("intensity", "The noise's intensity matrix.", {GRADE: "grade"}, [*intensity]),
        Function("rates", "The rates of jumps between grades.", {}, [*loading.rates]),
    ]
    plan.manifest = replace(plan.manifest, intensities=[text(x) for x in intensity.diagonal()])


def _lower_ranges(plan: Plan, ranges: Sequence[sp.Basic]) -> None:
    if ranges:
        holds = [sp.Piecewise((1, condition), (0, True)) for condition in ranges]
        plan.fields.append(Function("ranges", "1 for each range that holds.", {}, holds))
        named = [(str(x), sorted(symbol.name for symbol in x.free_symbols)) for x in ranges]
        plan.manifest = replace(plan.manifest, ranges=named)
