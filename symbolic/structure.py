"""A structure given by its mass, damping and stiffness matrices."""

from collections.abc import Mapping, Sequence
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np
import sympy as sp

from fpgen.runtime.support import ModelError

from .expressions import Scope, as_list, exact, named
from .matrix_input import Matrix, positive_definite, read_matrix
from .potentials import potential_of
from .products import expanded, quadratic_form
from .symbols import H, energies, t

MOST_EXPANDED = 6  # a structure up to this size is written out, and can be averaged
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
    internal: Any,
    outputs: Any,
    names: Mapping[str, Any],
    parameters: Mapping[Any, Any] | None,
    **model: Any,
) -> tuple[dict[str, Any], Matrices | None]:
    """The arguments of the model for `Model.from_matrices`, and the matrices that stay numeric."""
    mass = positive_definite(read_matrix(M, "M"), "M", "every degree of freedom needs inertia")
    size = len(mass)
    stiffness = positive_definite(
        _sized(K, "K", size), "K", "the structure must be stable, and held against rigid motion"
    )
    scope = Scope(parameters, final=False)
    q, p, v = (
        scope.declare(sp.symbols(f"{letter}1:{size + 1}") if given is None else given, what)
        for letter, (what, given) in zip("qpv", names.items(), strict=True)
    )
    for what, symbols in zip(names, (q, p, v), strict=True):
        if len(symbols) != size:
            raise ModelError(f"M has {size} rows, but there are {len(symbols)} {what}.")
    rates = dict(named(internal, "internal"))
    z = scope.declare([*rates], "internal") if rates else ()
    variables, mobility = (*q, *p, *v, *z, t), _inverse(mass)

    def in_momenta(item: Any) -> Any:
        used = [i for i, symbol in enumerate(v) if symbol in item.free_symbols]
        return item.xreplace(
            dict(zip((v[i] for i in used), expanded(mobility[used], p), strict=True))
        )

    dampers = [] if C is None or (np.isscalar(C) and C == 0) else [(sp.S.One, _sized(C, "C", size))]
    dampers += _classical_damping(mass, stiffness, modal_damping, rayleigh, scope)
    forces = sp.ImmutableMatrix.zeros(size, 1)
    if nonlinear_force is not None:
        forces = in_momenta(scope.vector(nonlinear_force, "nonlinear_force", size, variables))
    potential, others = _split(forces, q, (*p, *z, t))
    conditions = [] if safe is None else as_list(safe)
    allowed = (*variables, H, *energies(size))
    conditions = [scope.read(condition, "safe", allowed) for condition in conditions]
    conditions += _limits(responses, limits, q, v, scope)
    gains = _gains(excitation, base_excitation, influence, mass, scope, variables)
    model |= {
        "coordinates": q,
        "momenta": p,
        "excitation": in_momenta(gains),
        "damping_force": others,
        "safe": [in_momenta(condition) for condition in conditions] or None,
        "parameters": parameters,
        "internal": {
            name: in_momenta(scope.expression(rate, f"The rate of {name}", variables))
            for name, rate in rates.items()
        },
        "outputs": {
            name: in_momenta(scope.expression(formula, f"The output {name}", (*variables, H)))
            for name, formula in named(outputs)
        },
    }
    if size > MOST_EXPANDED:
        return model, Matrices(mobility, stiffness, dampers, potential)
    damping = sum(
        (x * sp.Matrix(c).applyfunc(lambda y: exact(float(y))) for x, c in dampers), sp.zeros(size)
    )
    hamiltonian = quadratic_form(mobility, p) + quadratic_form(stiffness, q) + potential
    return model | {"hamiltonian": hamiltonian, "damping": damping}, None


def _sized(given: Any, what: str, size: int) -> Matrix:
    matrix = read_matrix(given, what)
    if len(matrix) != size:
        raise ModelError(f"{what} has {len(matrix)} rows, but M has {size}.")
    return matrix


def _inverse(mass: Matrix) -> Matrix:
    inverse = np.linalg.inv(mass)
    return (inverse + inverse.T) / 2


def _classical_damping(
    mass: Matrix, stiffness: Matrix, modal: Any, rayleigh: Any, scope: Scope
) -> Damping:
    if modal is None and rayleigh is None:
        return []
    from scipy.linalg import eigh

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


def _split(
    forces: sp.ImmutableMatrix, coordinates: Sequence[sp.Symbol], moving: Sequence[sp.Symbol]
) -> tuple[sp.Expr, sp.ImmutableMatrix]:
    """The potential of the terms in q alone, if they have one, and the other forces."""
    static = forces.applyfunc(lambda force: force.as_independent(*moving, as_Add=True)[0])
    potential = potential_of(list(static), coordinates) if static.values() else None
    return (sp.S.Zero, forces) if potential is None else (potential, forces - static)


def _limits(
    responses: Any, limits: Any, q: Sequence[sp.Symbol], v: Sequence[sp.Symbol], scope: Scope
) -> list[sp.Basic]:
    if limits is None:
        if responses is not None:
            raise ModelError("responses= needs limits=: one for all, or one for each row.")
        return []
    size = len(q)
    rows = (
        np.eye(size) if responses is None else read_matrix(responses, "responses", (size, 2 * size))
    )
    if not rows.any(axis=1).all():
        raise ModelError(f"Row {int(rows.any(axis=1).argmin())} of responses is all zeros.")
    bounds = as_list(limits)
    bounds = scope.vector(bounds * (len(rows) if len(bounds) == 1 else 1), "limits", len(rows), [t])
    if any(bound.is_nonpositive for bound in bounds):
        raise ModelError("limits bound the size of each response, so they must be positive.")
    pairs = zip(expanded(rows, [*q, *v]), bounds, strict=True)
    return [sp.Lt(side * x, bound, evaluate=False) for x, bound in pairs for side in (1, -1)]


def _gains(
    excitation: Any,
    base: Any,
    influence: Any,
    mass: Matrix,
    scope: Scope,
    variables: Sequence[sp.Symbol],
) -> sp.ImmutableMatrix:
    """The columns of the base's acceleration, then those of the forces."""
    size, columns = len(mass), []
    if base is not None and base is not False:
        moved = (
            np.ones((1, size))
            if influence is None
            else read_matrix(influence, "influence", (size,))
        )
        factors = [1 if x is True else x for x in as_list(base)]
        factors = scope.vector(
            factors, "base_excitation (one per row of influence)", len(moved), [t]
        )
        inertia = sp.Matrix(mass @ moved.T).applyfunc(lambda x: exact(float(x)))
        columns.append(-inertia * sp.diag(*factors))
    elif influence is not None:
        raise ModelError("influence= needs base_excitation=.")
    if excitation is not None:
        excitation = excitation.toarray() if hasattr(excitation, "toarray") else excitation
        width = len(as_list(as_list(excitation)[0])) if as_list(excitation) else 1
        columns.append(scope.matrix(excitation, "excitation", (size, width), variables))
    if not columns:
        raise ModelError("Give excitation= for forces on the masses, or base_excitation=.")
    return sp.ImmutableMatrix.hstack(*columns)
