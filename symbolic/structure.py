"""A structure given by its mass, damping and stiffness matrices."""

from collections.abc import Mapping
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np
import sympy as sp
from scipy.linalg import eigh

from fpgen.runtime.support import ModelError

from .expressions import Scope, as_list, exact, named
from .freedoms import COORDINATE, Freedoms
from .limits import MOST_MASSES
from .matrix_input import Matrix, read_assembly
from .products import expanded, quadratic_form
from .reduction import reduce
from .reference import Terms
from .structure_basis import MOST_EXPANDED, Enriched, Parts
from .structure_loads import applied_loads, base_loads, gains_of, local_forces, split_forces
from .structure_responses import Watched
from .symbols import H, energies, t
from .typed_terms import Typed
from .written import written_structure

_MOST_ALL_OUTPUTS = 50  # up to this size every coordinate stays an output of a reduced structure


class Matrices(NamedTuple):
    """The linear forces of a large structure, and the `potential` of its nonlinear springs."""

    mobility: Matrix
    stiffness: Matrix
    dampers: Terms
    potential: sp.Expr


def structure_arguments(
    M: Any,
    C: Any,
    K: Any,
    *,
    excitation: Any,
    base_excitation: Any,
    influence: Any,
    modal_damping: Any,
    rayleigh: Any,
    nonlinear_force: Any,
    responses: Any,
    limits: Any,
    safe: Any,
    modes: Any,
    fixed: Any,
    internal: Any,
    outputs: Any,
    names: Mapping[str, Any],
    parameters: Mapping[Any, Any] | None,
    **model: Any,
) -> tuple[Typed, dict[str, Any], Matrices | None]:
    """The arguments of the model for `Model.from_matrices`, and the matrices that stay numeric."""
    assembly, scope = read_assembly(M, C, K), Scope(parameters, final=False)
    reduction = reduce(assembly, modes, fixed)
    count = len(reduction.mass)
    freedoms = Freedoms(names, assembly.mass, reduction, scope)
    freedoms.declare_those_in([excitation, nonlinear_force, safe, internal, outputs])
    in_state = freedoms.in_state
    rates = dict(named(internal, "internal"))
    if rates:
        scope.declare([*rates], "internal")
    variables = (*scope.variables, t)

    def dampers_of(mass: Matrix, damping: Matrix | None, stiffness: Matrix) -> Terms:
        given = [] if damping is None else [(sp.S.One, damping)]
        return given + _classical_damping(mass, stiffness, count, modal_damping, rayleigh, scope)

    def watch() -> Watched:
        watched = Watched(freedoms, scope)
        for condition in conditions:
            watched.add_condition(condition)
        watched.add_limits(responses, limits)
        return watched

    dampers = dampers_of(reduction.mass, reduction.damping, reduction.stiffness)
    forces = local_forces(nonlinear_force, freedoms, scope, variables)
    allowed = (*variables, H, *energies(min(count, MOST_MASSES)))
    conditions = [scope.read(x, "safe", allowed) for x in ([] if safe is None else as_list(safe))]
    watched = watch()
    loads = base_loads(base_excitation, influence, assembly.mass, scope)
    loads += applied_loads(excitation, freedoms, scope, variables)
    formulas = {
        name: scope.expression(formula, f"The output {name}", (*variables, H))
        for name, formula in named(outputs)
    }
    internal_rates = {
        scope.symbols[name]: scope.expression(rate, f"The rate of {name}", variables)
        for name, rate in rates.items()
    }
    gains, (potential, others) = (
        gains_of(loads, freedoms),
        split_forces(forces, freedoms, variables),
    )
    formulas_and_coordinates = _eliminated(freedoms) | formulas
    notes: tuple[str, ...] = ()
    reference = None
    if reduction.whole is not None:
        parts = Parts(assembly.damping, loads, forces, internal_rates, potential)
        enriched = Enriched(reduction, freedoms, parts, watched.conditions, scope.values)
        reduction, notes = enriched.reduction, (enriched.note,)
        if enriched.attachments.squares.size:
            freedoms.attach(enriched.attachments.shapes)
            watched, gains = watch(), gains_of(loads, freedoms)
            potential, others = split_forces(forces, freedoms, variables)
        reference = enriched.reference(dampers_of, formulas_and_coordinates, watched.numbered)
        if reference and enriched.attachments.squares.size:
            dampers = reference.reduced_dampers()
        for name, formula in formulas.items():
            watched.add_formula(name, formula)
        watched.warn_of_static_shares(reduction, loads, enriched.force_patterns, enriched.note)
    q, p, stiffness, size = freedoms.q, freedoms.p, reduction.stiffness, len(freedoms.q)
    model |= {
        "coordinates": q,
        "momenta": p,
        "excitation": gains,
        "damping_force": others,
        "safe": watched.conditions or None,
        "parameters": parameters,
        "internal": {z.name: in_state(rate) for z, rate in internal_rates.items()},
        "outputs": {name: in_state(x) for name, x in formulas_and_coordinates.items()},
    }
    typed = Typed(
        margins=tuple(watched.typed_margins.items()),
        notes=notes,
        reference=reference,
        written=written_structure(
            safe,
            internal,
            outputs,
            M=assembly.mass,
            C=assembly.damping,
            K=assembly.stiffness,
            modal_damping=modal_damping,
            rayleigh=rayleigh,
            nonlinear_force=nonlinear_force,
            excitation=excitation,
            base_excitation=base_excitation,
            influence=influence,
            responses=responses,
            limits=limits,
        ),
    )
    if size > MOST_EXPANDED:
        return typed, model, Matrices(freedoms.mobility, stiffness, dampers, potential)
    damping = sum(
        (x * sp.Matrix(c).applyfunc(lambda y: exact(float(y))) for x, c in dampers), sp.zeros(size)
    )
    hamiltonian = quadratic_form(freedoms.mobility, p) + quadratic_form(stiffness, q) + potential
    return typed, model | {"hamiltonian": hamiltonian, "damping": damping}, None


def _eliminated(freedoms: Freedoms) -> dict[str, sp.Expr]:
    """The user's coordinates that the state has lost, and that are wanted as outputs."""
    rows = sorted(index for kind, index in freedoms.used.values() if kind == COORDINATE)
    rows = [*range(freedoms.size)] if freedoms.size <= _MOST_ALL_OUTPUTS else rows
    symbols = [freedoms.symbol(COORDINATE, index) for index in rows]
    return {x.name: x for x in symbols if x not in freedoms.state}


def _classical_damping(
    mass: Matrix, stiffness: Matrix, count: int, modal: Any, rayleigh: Any, scope: Scope
) -> Terms:
    """The arguments speak of the lowest `count` modes. Any others take the last ratio."""
    if modal is None and rayleigh is None:
        return []
    squares, shapes = eigh(stiffness, mass)
    frequencies, forces = np.sqrt(squares), mass @ shapes
    terms: Terms = []
    if modal is not None:
        ratios = as_list(modal)
        ratios = ratios * (count if len(ratios) == 1 else 1)
        ratios = list(scope.vector(ratios, "modal_damping", count))
        ratios += ratios[-1:] * (len(mass) - count)
        numeric = [float(x) if x.is_number else 0.0 for x in ratios]
        if min(numeric) < 0:
            raise ModelError(f"modal_damping must not be negative, but holds {min(numeric):g}.")
        symbolic = dict.fromkeys(x for x in ratios if not x.is_number)
        weights = [(sp.S.One, numeric), *((x, [y == x for y in ratios]) for x in symbolic)]
        terms += [(x, forces * (2 * frequencies * w) @ forces.T) for x, w in weights if any(w)]
    if isinstance(rayleigh, Mapping):
        modes = list(rayleigh)
        if len(modes) != 2 or not all(
            isinstance(n, Integral) and 1 <= int(n) <= count for n in modes
        ):
            raise ModelError(
                f"rayleigh must give the ratios of two modes from 1 to {count}, such as "
                "{1: 0.05, 3: 0.05}, or the factors (of M, of K)."
            )
        own = frequencies[np.array(modes) - 1]
        if np.isclose(own[0], own[1], rtol=1e-9, atol=0):
            raise ModelError(f"rayleigh needs two frequencies, but modes {modes} have the same.")
        factors = np.linalg.inv(np.column_stack([1 / own, own]) / 2)
        rayleigh = expanded(factors, scope.vector(list(rayleigh.values()), "rayleigh", 2))
    if rayleigh is not None:
        terms += zip(scope.vector(rayleigh, "rayleigh", 2), (mass, stiffness), strict=True)
    return terms
