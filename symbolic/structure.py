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
from .structure_loads import applied_loads, base_loads, gains_of, local_forces, split_forces
from .structure_responses import Watched
from .symbols import H, energies, t
from .typed_terms import Typed
from .written import written_structure

MOST_EXPANDED = 6  # a structure up to this size is written out, and can be averaged
_MOST_ALL_OUTPUTS = 50  # up to this size every coordinate stays an output of a reduced structure
Damping = list[tuple[sp.Expr, Matrix]]  # a sum of matrices, each times a factor


class Matrices(NamedTuple):
    """The linear forces of a large structure, and the `potential` of its nonlinear springs."""

    mobility: Matrix
    stiffness: Matrix
    dampers: Damping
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
    mass, stiffness, size = reduction.mass, reduction.stiffness, len(reduction.mass)
    freedoms = Freedoms(names, assembly.mass, reduction, scope)
    freedoms.declare_those_in([excitation, nonlinear_force, safe, internal, outputs])
    q, p, in_state = freedoms.q, freedoms.p, freedoms.in_state
    rates = dict(named(internal, "internal"))
    if rates:
        scope.declare([*rates], "internal")
    variables = (*scope.variables, t)

    dampers = [] if reduction.damping is None else [(sp.S.One, reduction.damping)]
    dampers += _classical_damping(mass, stiffness, modal_damping, rayleigh, scope)
    forces = local_forces(nonlinear_force, freedoms, scope, variables)
    potential, others = split_forces(forces, freedoms, variables)
    watched = Watched(freedoms, scope)
    for condition in [] if safe is None else as_list(safe):
        watched.add_condition(
            scope.read(condition, "safe", (*variables, H, *energies(min(size, MOST_MASSES))))
        )
    watched.add_limits(responses, limits)
    loads = base_loads(base_excitation, influence, assembly.mass, scope)
    loads += applied_loads(excitation, freedoms, scope, variables)
    formulas = {
        name: scope.expression(formula, f"The output {name}", (*variables, H))
        for name, formula in named(outputs)
    }
    for name, formula in formulas.items():
        watched.add_formula(name, formula)
    model |= {
        "coordinates": q,
        "momenta": p,
        "excitation": gains_of(loads, freedoms),
        "damping_force": others,
        "safe": watched.conditions or None,
        "parameters": parameters,
        "internal": {
            name: in_state(scope.expression(rate, f"The rate of {name}", variables))
            for name, rate in rates.items()
        },
        "outputs": {
            name: in_state(formula) for name, formula in (_eliminated(freedoms) | formulas).items()
        },
    }
    typed = Typed(
        margins=tuple(watched.typed_margins.items()),
        notes=watched.left_out(reduction, loads, forces),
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
    mass: Matrix, stiffness: Matrix, modal: Any, rayleigh: Any, scope: Scope
) -> Damping:
    if modal is None and rayleigh is None:
        return []
    squares, shapes = eigh(stiffness, mass)
    frequencies, forces = np.sqrt(squares), mass @ shapes
    terms: Damping = []
    if modal is not None:
        ratios = as_list(modal)
        ratios = list(
            scope.vector(
                ratios * (len(mass) if len(ratios) == 1 else 1), "modal_damping", len(mass)
            )
        )
        numeric = [float(x) if x.is_number else 0.0 for x in ratios]
        if min(numeric) < 0:
            raise ModelError(f"modal_damping must not be negative, but holds {min(numeric):g}.")
        symbolic = dict.fromkeys(x for x in ratios if not x.is_number)
        weights = [(sp.S.One, numeric), *((x, [y == x for y in ratios]) for x in symbolic)]
        terms += [(x, forces * (2 * frequencies * w) @ forces.T) for x, w in weights if any(w)]
    if isinstance(rayleigh, Mapping):
        modes = list(rayleigh)
        if len(modes) != 2 or not all(
            isinstance(n, Integral) and 1 <= int(n) <= len(mass) for n in modes
        ):
            raise ModelError(
                f"rayleigh must give the ratios of two modes from 1 to {len(mass)}, such as "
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
