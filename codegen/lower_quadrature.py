"""What the runtime needs to compute the numeric averages, and how the kernels receive them."""

from collections.abc import Sequence
from dataclasses import replace

import sympy as sp

from fpgen.runtime.module.manifest import AverageInfo, AverageKind, GroupInfo
from fpgen.symbolic.algebra import gradient, hessian, kink_lines, landmarks
from fpgen.symbolic.averaging import KINETIC, NumericAverage
from fpgen.symbolic.groups import Group, is_quadratic
from fpgen.symbolic.steps import OriginalSystem
from fpgen.symbolic.wong_zakai import ItoSystem

from .plan import Function, Plan, numbered, placeholders
from .printer import Lookup, Magnitude

MOST_LOOKUP_AXES = 3
_NO_SLOPE = (sp.sign, sp.floor, sp.ceiling, sp.gamma, sp.re, sp.im, sp.arg, sp.conjugate)


def lower_groups(
    plan: Plan, system: OriginalSystem, named: Sequence[NumericAverage]
) -> list[GroupInfo]:
    """Adds the fields that describe each group's well, and the expressions to be averaged."""
    groups = []
    for index, group in enumerate(system.groups):
        integrands = [item.expression for item in named if index in item.groups]
        fields = _well_fields(plan, index, group, integrands, system.ito)
        plan.fields += fields
        info = GroupInfo(
            axes=[system.ito.state.index(x) for x in group.moves],
            modal=group.modes is not None,
            mechanical=group.mobility is not None,
            constant_mass=not sp.Tuple(*group.mobility or ()).has(*group.state),
            linear=is_quadratic(group.energy, group.state),
            one_valley=group.rule is not None or bool(plan.products),
            slots=_slots(plan, [*(x for field in fields for x in field.outputs), *group.rest]),
        )
        groups.append(info)
    ito, every = system.ito, (*system.groups, *system.natural)
    if any(constant.provider in ("rest", "modes") for g in every for constant in g.constants):
        state = numbered("q", ito.coordinates) | numbered("p", ito.momenta)
        curvature = list(hessian(ito.hamiltonian, ito.state))
        plan.fields += [
            Function("energy_curvature", "The second derivatives of H.", state, curvature),
            Function(
                "landmarks",
                "Where a term of H is centred.",
                {},
                landmarks(ito.hamiltonian, ito.state),
            ),
        ]
    averages = _lower_averages(plan, system, named, [group.slots for group in groups])
    plan.manifest = replace(plan.manifest, averages=averages)
    return groups


def _lower_averages(
    plan: Plan, system: OriginalSystem, named: Sequence[NumericAverage], slots: Sequence[list[int]]
) -> list[AverageInfo]:
    batches = []
    keys = [(item.kind, item.groups, item.noise) for item in named]
    for number, (kind, groups, noise) in enumerate(dict.fromkeys(keys)):
        columns = [k for k, key in enumerate(keys) if key == (kind, groups, noise)]
        expressions = [named[k].expression for k in columns]
        variables = [x for index in groups for x in system.groups[index].state]
        momenta = [x for index in groups for x in system.groups[index].momenta]
        purpose = f"What the runtime turns into {', '.join(str(named[k].value) for k in columns)}."
        inputs = numbered("z", variables) | {KINETIC: "kinetic"}
        plan.fields.append(Function(f"integrands{number}", purpose, inputs, expressions))
        own_slots = {*_slots(plan, expressions), *(s for r in groups for s in slots[r])}
        density = None if noise is None else system.ito.spectra[noise].density
        factors = _separated(expressions, system.groups[groups[0]]) if kind == "surface" else []
        if factors:
            plan.fields += [
                Function(f"integrands{number}_in_{x}", f"Their factors in {x}.", inputs, part)
                for x, part in zip("qp", factors, strict=True)
            ]
        weights_name = f"integrands{number}_weights" if kind == "joint" else ""
        if weights_name:
            weights = dict.fromkeys(x for k in columns for x in named[k].weights or [sp.S.One])
            plan.fields.append(Function(weights_name, "What multiplies them.", {}, list(weights)))
            kinks = {x for x in kink_lines(sp.Tuple(*expressions)) if x.has(*variables)}
            purpose, ordered = (
                "What changes sign at their kinks.",
                sorted(kinks, key=sp.default_sort_key),
            )
            plan.fields.append(Function(f"integrands{number}_kinks", purpose, inputs, ordered))
        batch = AverageInfo(
            kind=AverageKind[kind.upper()],
            groups=list(groups),
            kernel=f"integrands{number}",
            columns=columns,
            momenta=sp.Tuple(*expressions).has(*momenta),
            noise=noise,
            orbit_slots=sorted(own_slots),
            slots=sorted({*own_slots, *_slots(plan, [density or 0])}),
            separable=bool(factors),
            weights=weights_name,
        )
        batches.append(batch)
    return batches


def _separated(expressions: Sequence[sp.Expr], group: Group) -> list[Sequence[sp.Expr]]:
    """The factors free of p and those in p alone, if the latter's means depend on K alone."""
    q, p = group.coordinates, group.momenta
    if len(q) != 2 or group.mobility is None or group.mobility.has(*q):
        return []
    in_q, in_p = zip(*(x.as_independent(*p, as_Add=False) for x in expressions), strict=True)
    factors = sp.Tuple(*in_p)
    return [in_q, in_p] if factors.has(*p) and not factors.has(*q, KINETIC) else []


def supply_averages(plan: Plan, named: Sequence[NumericAverage]) -> None:
    """Fields take the numeric averages as further inputs; lanes look them up in a table.

    Each quantity has a row of that table, followed by one for its slope along each energy.
    """
    values = [item.value for item in named]
    inputs = placeholders("named", len(named))
    if not named:
        return
    for place, field in enumerate(plan.fields):
        if sp.Tuple(*field.outputs).has(*values):
            outputs = sp.Tuple(*field.outputs).xreplace(dict(zip(values, inputs, strict=True)))
            plan.fields[place] = replace(field, inputs={**field.inputs, **inputs}, outputs=outputs)
            plan.manifest.take_averages.append(field.name)
    lookups = {}
    for column, value in enumerate(values):
        energies = (*value.args, *(value.args[0],) * MOST_LOOKUP_AXES)[:MOST_LOOKUP_AXES]
        for row, quantity in enumerate([value, *(sp.Derivative(value, x) for x in value.args)]):
            lookups[quantity] = Lookup(column * (MOST_LOOKUP_AXES + 1) + row, *energies)
    plan.lane_functions = [
        replace(function, outputs=sp.Tuple(*function.outputs).xreplace(lookups))
        for function in plan.lane_functions
    ]
    plan.tables.append("named")


def _slots(plan: Plan, expressions: Sequence[sp.Expr]) -> list[int]:
    """The places of the values that these expressions depend on."""
    used = sp.Tuple(*expressions).free_symbols
    return [slot for slot, symbol in enumerate(plan.values) if symbol in used]


def _well_fields(
    plan: Plan, index: int, group: Group, integrands: Sequence[sp.Expr], ito: ItoSystem
) -> list[Function]:
    variables = group.state if group.mobility is None else group.coordinates
    inputs, mobility = numbered("z", variables), list(group.mobility or ())
    potential, slopes = group.potential, list(gradient(group.potential, variables))
    if plan.products:  # whose symbols hide their dependence on the state
        slopes = [*-ito.restoring, *ito.velocity]
    kinks: list[sp.Expr] = []
    if len(variables) == 1:
        found = set(kink_lines(sp.Tuple(potential, *mobility, *integrands)))
        kinks = [x for x in found if x.free_symbols - {*plan.values} == {*variables}]
    return [
        Function(
            f"landscape{index}",
            "The potential, the scale of its rounding error, and its gradient.",
            inputs,
            [potential, _rounding(potential, variables), *slopes],
        ),
        Function(
            f"details{index}",
            "The scale of the gradient's rounding error, then what changes sign at each kink.",
            inputs,
            [*(_rounding(x, variables) for x in slopes), *sorted(kinks, key=sp.default_sort_key)],
        ),
        Function(f"mobility{index}", "The inverse of the mass matrix.", inputs, mobility),
    ]


def _rounding(expression: sp.Expr, variables: Sequence[sp.Symbol]) -> sp.Expr:
    """A running bound on the rounding error, in units of the machine's precision."""

    def size(x: sp.Expr) -> sp.Expr:
        return abs(x) if x.is_Number else Magnitude(x)

    def bound(x: sp.Expr) -> sp.Expr:
        if not x.has(*variables) or x.is_Symbol:
            return size(x)
        if x.is_Add or isinstance(x, sp.Abs):
            return sp.Add(*map(bound, x.args))
        if x.is_Mul:
            varying = [k for k, factor in enumerate(x.args) if factor.has(*variables)]
            others = [map(size, x.args[:k] + x.args[k + 1 :]) for k in varying]
            return sp.Add(
                *(sp.Mul(bound(x.args[k]), *rest) for k, rest in zip(varying, others, strict=True))
            )
        if x.is_Pow and x.base.has(*variables) and not x.base.is_Symbol:
            return size(x) + size(x.exp) * size(x.base ** (x.exp - 1)) * bound(x.base)
        if isinstance(x, sp.Piecewise):
            return sp.Piecewise(*((bound(value), where) for value, where in x.args))
        if isinstance(x, sp.Function) and len(x.args) == 1 and x.func not in _NO_SLOPE:
            return size(x) + size(x.fdiff()) * bound(x.args[0])
        return size(x)

    return bound(expression)
