"""The forces on a structure, each as a numeric pattern over its degrees of freedom and a factor."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import sympy as sp
from scipy import sparse

from fpgen.runtime.support import Array, ModelError
from fpgen.runtime.support.checks import check_count

from .expressions import Scope, as_list
from .files.source import is_path
from .freedoms import COORDINATE, Freedoms
from .matrix_input import Matrix, Sparse, read_rows
from .potentials import potential_of
from .products import expanded
from .symbols import t

Load = dict[sp.Expr, Array]  # what one noise drives: a sum of patterns, each times its factor
_MOST_EXPANDED_OPERATIONS = 200  # in a force that is multiplied out to find its like terms


def base_loads(base: Any, influence: Any, mass: Sparse, scope: Scope) -> list[Load]:
    """The inertial forces of each direction in which the ground moves."""
    if base is None or base is False:
        if influence is not None:
            raise ModelError("influence= needs base_excitation=.")
        return []
    size = mass.shape[0]
    moved = read_rows(np.ones(size) if influence is None else influence, "influence", (size,))
    factors = [1 if x is True else x for x in as_list(base)]
    factors = scope.vector(
        factors, "base_excitation (one per row of influence)", moved.shape[0], [t]
    )
    return [{x: -row} for x, row in zip(factors, (moved @ mass).toarray(), strict=True)]


def applied_loads(
    excitation: Any, freedoms: Freedoms, scope: Scope, variables: Sequence[sp.Symbol]
) -> list[Load]:
    """One for each column of `excitation`."""
    if excitation is None:
        return []
    size = freedoms.size
    if is_path(excitation):
        raise ModelError("excitation takes an array, a list or a dict by coordinate, not a file.")
    check_count(excitation, "excitation", ModelError)
    excitation = excitation.toarray() if sparse.issparse(excitation) else excitation
    if isinstance(excitation, sp.MatrixBase) and excitation.rows == size:
        excitation = excitation.tolist()
    rows = {i: as_list(row) for i, row in freedoms.by_row(excitation, "excitation").items()}
    widths = {len(row) for row in rows.values()}
    if len(widths) != 1 or 0 in widths:
        raise ModelError(f"excitation has the wrong shape: rows of the lengths {sorted(widths)}.")
    loads: list[Load] = [{} for _ in range(widths.pop())]
    for index, row in rows.items():
        for load, entry in zip(loads, row, strict=True):
            terms = [(entry, sp.S.One)]
            if not (isinstance(entry, float) and np.isfinite(entry)) and not _is_zero(entry):
                gain = scope.expression(entry, "excitation", variables)
                terms = [term.as_coeff_Mul() for term in sp.Add.make_args(gain)]
            for number, factor in terms:
                if factor not in load:
                    load[factor] = np.zeros(size)
                load[factor][index] += float(number)
    return loads


def _is_zero(entry: Any) -> bool:
    return isinstance(entry, int | float | sp.Number) and entry == 0


def gains_of(loads: Sequence[Load], freedoms: Freedoms) -> sp.ImmutableMatrix:
    """The excitation of the model's own momenta."""
    if not loads:
        raise ModelError("Give excitation= for forces on the masses, or base_excitation=.")
    columns = [
        expanded(
            freedoms.shapes.T @ np.column_stack(list(load.values())),
            [freedoms.in_state(factor) for factor in load],
        )
        for load in loads
    ]
    return sp.ImmutableMatrix(columns).T


def local_forces(
    given: Any, freedoms: Freedoms, scope: Scope, variables: Sequence[sp.Symbol]
) -> dict[int, sp.Expr]:
    """The nonlinear forces that are not zero, by row and in the user's symbols."""
    rows = {} if given is None else freedoms.by_row(given, "nonlinear_force")
    return {
        index: scope.expression(force, "nonlinear_force", variables)
        for index, force in rows.items()
        if not _is_zero(force)
    }


def force_patterns(forces: dict[int, sp.Expr], size: int) -> Matrix:
    """Columns that span the nonlinear forces. One between two points takes a single column."""
    terms: dict[sp.Expr, dict[int, float]] = {}
    for index, force in forces.items():
        if sp.count_ops(force) <= _MOST_EXPANDED_OPERATIONS:
            force = sp.expand(force)
        for term in sp.Add.make_args(force):
            number, core = term.as_coeff_Mul()
            if core.free_symbols:
                terms.setdefault(core, {})[index] = float(number)
    patterns: dict[tuple[Any, ...], Array] = {}
    for weights in terms.values():
        rows = sorted(weights)
        column = np.zeros(size)
        column[rows] = [weights[row] / weights[rows[0]] for row in rows]
        patterns[(*rows, *column[rows].round(9))] = column
    return np.reshape([patterns[key] for key in sorted(patterns)], (-1, size)).T


def split_forces(
    forces: dict[int, sp.Expr], freedoms: Freedoms, variables: Sequence[sp.Symbol]
) -> tuple[sp.Expr, sp.ImmutableMatrix]:
    """The potential of the terms in q alone, if they have one, and the other forces."""
    present = sp.Tuple(*forces.values()).free_symbols & freedoms.used.keys()
    places = [freedoms.used[symbol] for symbol in present]
    rows = sorted({*forces, *(index for kind, index in places if kind == COORDINATE)})
    coordinates = [freedoms.symbol(COORDINATE, index) for index in rows]
    moving = {*variables} - {*coordinates}
    whole = [forces.get(index, sp.S.Zero) for index in rows]
    static = [x.as_independent(*x.free_symbols & moving, t, as_Add=True)[0] for x in whole]
    potential = potential_of(static, coordinates) if any(x != 0 for x in static) else None
    if potential is not None:
        whole = [force - part for force, part in zip(whole, static, strict=True)]
    others = expanded(freedoms.shapes[rows].T, [freedoms.in_state(force) for force in whole])
    return freedoms.in_state(potential or sp.S.Zero), sp.ImmutableMatrix(others)
