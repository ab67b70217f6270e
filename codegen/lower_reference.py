"""What a module needs to measure what its structure's reduction leaves out."""

from dataclasses import replace
from typing import Any

import numpy as np
import sympy as sp

from fpgen.runtime.module.manifest import Band, ReferenceInfo
from fpgen.runtime.support import Array
from fpgen.symbolic.diffusion import Diffusion
from fpgen.symbolic.linear_forms import Form, LinearForms
from fpgen.symbolic.model import Model
from fpgen.symbolic.reference import Reference
from fpgen.symbolic.region import margins
from fpgen.symbolic.symbols import t

from .plan import Function, Plan, numbered


def lower_reference(plan: Plan, model: Model | Diffusion) -> None:
    """Adds the record, and the kernel of all in it that depends on parameters or is not linear."""
    if not isinstance(model, Model) or (reference := model._typed.reference) is None:
        return
    in_forms, terms = LinearForms(reference.rows), dict[sp.Basic, int]()

    def term(formula: sp.Expr) -> int:
        return terms.setdefault(in_forms(_without_ranges(formula)), len(terms))

    dampers = [(term(x), [_band(row) for row in matrix]) for x, matrix in reference.dampers]
    loads = [[(term(x), pattern.tolist()) for x, pattern in load] for load in reference.loads]
    forces = [(term(x), pattern.tolist()) for x, pattern in reference.forces]
    rates = [term(x) for x in reference.rates]
    arguments = list(in_forms.forms.values())

    def parts(formula: sp.Expr) -> set[sp.Symbol]:
        # An energy is the reduced model's own, and counts as a constant.
        own = formula.free_symbols - {*reference.rows, *plan.values, t}
        formula = _without_ranges(formula).xreplace(dict.fromkeys(own, sp.pi))
        return set(in_forms(formula).free_symbols)

    names = [*(x.name for x in (*model.coordinates, *model.internal)), *model.outputs]
    outputs = [parts(reference.outputs.get(name, sp.S.Zero)) for name in names]
    as_typed = {_without_ranges(x): typed for x, typed in model._typed.margins}
    barriers = [parts(as_typed.get(x, x)) for x in margins(model._safe_in_state)]
    places = {symbol: place for place, symbol in enumerate(in_forms.forms.values())}
    bases = [x for x in (reference.attachments, reference.coarse) if x is not None]
    info = ReferenceInfo(
        kept=reference.kept,
        squares=reference.squares.tolist(),
        bases=[np.column_stack([squares, shapes.T]).tolist() for squares, shapes in bases],
        dampers=dampers,
        loads=loads,
        forces=forces,
        rates=rates,
        forms=[
            [(term(x), _band(row)) for x, row in _by_factor(form, reference).items()]
            for form in list(in_forms.forms)
        ],
        arguments=len(arguments),
        outputs=[sorted(places[x] for x in own & places.keys()) for own in outputs],
        barriers=[sorted(places[x] for x in own & places.keys()) for own in barriers],
    )
    purpose = "The factors and the nonlinear forces of the structure in its reference basis."
    inputs = numbered("u", arguments) | {t: "t"}
    plan.fields.append(Function("reference_terms", purpose, inputs, list(terms)))
    plan.manifest = replace(plan.manifest, reference=info)


def _by_factor(form: Form, reference: Reference) -> dict[sp.Expr, Array]:
    """A linear form as rows on the reference's state, each with a factor in the parameters."""
    rows: dict[sp.Expr, Any] = {}
    for variable, slope in form:
        number, factor = slope.as_coeff_Mul()
        rows[factor] = rows.get(factor, 0) + float(number) * reference.rows[variable]
    return rows


def _band(row: Array) -> Band:
    filled = np.flatnonzero(row)
    return (int(filled[0]), row[filled[0] : filled[-1] + 1].tolist()) if filled.size else (0, [])


def _without_ranges(formula: sp.Expr) -> sp.Expr:
    """The model has taken these factors of 1 as conditions on its parameters."""
    ranges = [x for x in formula.atoms(sp.Piecewise) if len(x.args) == 1 and x.args[0].expr == 1]
    return formula.xreplace(dict.fromkeys(ranges, sp.S.One))
