"""What is watched in a structure, under the user's names, and the static share that is left out."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import sympy as sp
from scipy import sparse

from fpgen.runtime.support import ModelError, announce

from .display import text
from .expressions import Scope, as_list, exact
from .freedoms import COORDINATE, VELOCITY, Freedoms
from .matrix_input import MOST_DEGREES, Matrix, Sparse, read_rows
from .products import expanded
from .reduction import Reduction
from .region import Barrier, margins
from .structure_loads import Load
from .symbols import t

_MOST_RESPONSES = 4 * MOST_DEGREES
_MOST_NAMED_TERMS = 4
_MOST_LISTED = 20
_MOST_SHARE = 0.05


class Watched:
    """Collects the `conditions` of safety in the model's state, and each margin as it was typed."""

    def __init__(self, freedoms: Freedoms, scope: Scope) -> None:
        self._freedoms, self._scope = freedoms, scope
        self.conditions: list[sp.Basic] = []
        self.typed_margins: dict[sp.Expr, sp.Expr] = {}
        self.numbered: dict[sp.Symbol, Sparse] = {}  # the rows of `responses` that have no formula
        self._rows: dict[str, Sparse] = {}  # each displacement's weights on the degrees of freedom

    def add_condition(self, condition: sp.Basic) -> None:
        in_state = self._freedoms.in_state
        for clause in sp.And.make_args(condition):
            if not isinstance(clause, sp.Lt | sp.Le | sp.Gt | sp.Ge) or in_state(clause) == clause:
                self.conditions.append(in_state(clause))
                continue
            for margin in margins(clause):
                limit, varying = margin.as_independent(*self._scope.variables, as_Add=True)
                self._add_barrier(-in_state(varying), limit, margin)
                response = Barrier.of(margin, self._scope.values).response
                self.add_formula(text(response), response)

    def add_limits(self, responses: Any, limits: Any) -> None:
        """`abs(responses @ q) < limits`. A long row goes by its number, as in `response3`."""
        if limits is None:
            if responses is not None:
                raise ModelError("responses= needs limits=: one for all, or one for each row.")
            return
        freedoms, size = self._freedoms, self._freedoms.size
        rows = sparse.eye_array(size) if responses is None else responses
        rows = read_rows(rows, "responses", (size, 2 * size))
        count, filled = rows.shape[0], np.diff(rows.indptr)
        if count > _MOST_RESPONSES:
            raise ModelError(
                f"limits would bound {count} responses, past the limit of {_MOST_RESPONSES}. Pick "
                "some with responses=."
            )
        if not filled.all():
            raise ModelError(f"Row {int(filled.argmin())} of responses is all zeros.")
        bounds = as_list(limits)
        bounds = bounds * (count if len(bounds) == 1 else 1)
        bounds = self._scope.vector(bounds, "limits", count, [t])
        if any(bound.is_nonpositive for bound in bounds):
            raise ModelError("limits bound the size of each response, so they must be positive.")
        rows.resize((count, 2 * size))
        of_q, of_v = rows[:, :size], rows[:, size:]
        weights = np.hstack([of_q @ freedoms.shapes, of_v @ freedoms.shapes @ freedoms.mobility])
        formulas = expanded(weights, [*freedoms.q, *freedoms.p])
        for number, (formula, bound) in enumerate(zip(formulas, bounds, strict=True)):
            typed = self._as_typed(rows[[number]], number)
            if typed.is_Dummy:
                self.numbered[typed] = rows[[number]]
            if not of_v[[number]].nnz:
                self._rows[text(typed)] = of_q[[number]]
            for side in (1, -1) if formula != 0 else ():  # what is fixed reaches no limit
                self._add_barrier(side * formula, bound, bound - side * typed)

    def _as_typed(self, row: Sparse, number: int) -> sp.Expr:
        if row.nnz > _MOST_NAMED_TERMS:
            return sp.Dummy(f"response{number + 1}", real=True, dummy_index=number)
        size, symbol = self._freedoms.size, self._freedoms.symbol
        return sp.Add(
            *(
                exact(weight) * symbol(COORDINATE if index < size else VELOCITY, index % size)
                for index, weight in zip(row.indices.tolist(), row.data.tolist(), strict=True)
            )
        )

    def _add_barrier(self, response: sp.Expr, limit: sp.Expr, typed: sp.Expr) -> None:
        condition = sp.Lt(response, limit, evaluate=False)
        self.conditions.append(condition)
        self.typed_margins |= dict.fromkeys(margins(condition), typed)

    def add_formula(self, name: str, formula: sp.Expr) -> None:
        """Counts it among the displacements; or its coordinates, if it is not linear in them."""
        used, size = self._freedoms.used, self._freedoms.size
        symbols = sorted(formula.free_symbols & used.keys(), key=used.__getitem__)
        if not symbols or any(used[x][0] != COORDINATE for x in symbols):
            return  # a velocity has no static part
        slopes = [formula.diff(x).xreplace(self._scope.values) for x in symbols]
        linear = all(sp.sympify(slope).is_number for slope in slopes)

        def row(weights: Sequence[Any], own: Sequence[sp.Symbol]) -> Sparse:
            places = ([0] * len(own), [used[x][1] for x in own])
            return sparse.csr_array(([float(x) for x in weights], places), shape=(1, size))

        if linear:
            self._rows[name] = row(slopes, symbols)
        else:
            self._rows |= {x.name: row([1], [x]) for x in symbols}

    def warn_of_static_shares(
        self, reduction: Reduction, loads: Sequence[Load], forces: Matrix, note: str
    ) -> None:
        """If the reduction misses much of a static deflection: that of a displacement under a
        load, or that under one of the patterns of nonlinear `forces` at a condensed row."""
        shares = {}
        if self._rows:
            patterns = np.column_stack([x for load in loads for x in load.values()])
            found = _static_shares(reduction, sparse.vstack(list(self._rows.values())), patterns)
            shares = dict(zip(self._rows, found.max(axis=1), strict=True))
        # Kept modes miss much of a point's deflection even where its force is too weak to matter.
        for pattern in forces.T if reduction.kept is not None else ():
            row = sparse.csr_array(pattern[None])
            name = f"{text(self._as_typed(row, 0))} under its nonlinear force"
            shares[name] = _static_shares(reduction, row, pattern[:, None]).item()
        worst = sorted(shares, key=lambda name: -round(shares[name], 5))
        large = [
            f"{x}: {float(f'{100 * shares[x]:.2g}'):g} %" for x in worst if shares[x] > _MOST_SHARE
        ]
        if large:
            more = "; less of the others" * (len(large) > _MOST_LISTED)
            remedy = (
                "Raise modes."
                if reduction.kept is None
                else "Give a mass to the degrees of freedom on which forces act."
            )
            announce(
                f"{note} The share of the static response that is left out is "
                f"{'; '.join(large[:_MOST_LISTED])}{more}. {remedy}"
            )


def _static_shares(reduction: Reduction, rows: Sparse, loads: Any) -> Any:
    """For each response and load. Where the modes' parts cancel, their size is the measure."""
    assert reduction.whole is not None
    deflections = reduction.whole.deflection(loads)
    whole, weights = rows @ deflections, rows @ reduction.shapes
    amplitudes = np.linalg.solve(reduction.stiffness, reduction.shapes.T @ loads)
    parts = np.sqrt(weights**2 @ amplitudes**2) if reduction.kept is None else 0.0
    unmoved = 1e-7 * np.outer(abs(rows).sum(axis=1), np.abs(deflections).max(axis=0))
    size = np.maximum(np.maximum(np.abs(whole), parts), unmoved + 1e-300)
    return np.abs(whole - weights @ amplitudes) / size
