"""From a derivation to the plan of a module."""

from fpgen.symbolic.derivation import Derivation
from fpgen.symbolic.display import text
from fpgen.symbolic.model import Model
from fpgen.symbolic.structure import LargeStructure
from fpgen.symbolic.symbols import GRADE

from .lower_original import lower_original
from .lower_products import lower_products
from .lower_quadrature import lower_groups, supply_named
from .lower_slow import lower_slow
from .lower_time import lower_time
from .plan import Function, Plan


def lower(derivation: Derivation) -> Plan:
    """Chooses the kernels for a model. They are still SymPy expressions."""
    model = derivation.model
    plan = Plan(
        heading=str(derivation),
        values=[*model.parameters, *(constant.symbol for constant in derivation.constants)],
        tables=["jumps"],
    )
    grades = 1
    if isinstance(model, Model):
        intensity, rates = model._loading.intensity, model._loading.rates
        grades = rates.rows
        plan.fields += [
            Function("intensity", "The noise's intensity matrix.", {GRADE: "grade"}, [*intensity]),
            Function("rates", "The rates of jumps between grades.", {}, [*rates]),
        ]
        plan.facts["intensities"] = [text(entry) for entry in intensity.diagonal()]
    if isinstance(model, LargeStructure):
        lower_products(plan, model._products)
    named = () if derivation.slow is None else derivation.slow.named
    if derivation.original is not None:
        lower_original(plan, derivation.original, grades, guided=derivation.slow is not None)
        lower_groups(plan, derivation.original, named)
    if derivation.slow is not None:
        lower_slow(plan, derivation.slow, grades, energies=derivation.original is not None)
    if (original := derivation.original) is not None:
        lower_time(plan, [*original.ito.force, *original.ito.gains, *original.margins])
    elif (slow := derivation.slow) is not None:
        lower_time(plan, [*slow.drift, *slow.diffusion, *slow.margins])
    supply_named(plan, named)
    plan.facts |= {
        "equations": plan.heading,
        "latex": derivation.latex(),
        "parameters": [symbol.name for symbol in model.parameters],
        "constants": [[constant.provider, constant.index] for constant in derivation.constants],
        "averaging": derivation.averaging,
        "refusal": derivation.refusal,
        "grades": grades,
    }
    return plan
