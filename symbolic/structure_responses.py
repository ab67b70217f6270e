"""What is watched in a structure, under the user's names, and how much a reduction leaves out."""

from collections.abc import Collection, Sequence
from typing import Any

import numpy as np
import sympy as sp
from scipy import sparse

from fpgen.runtime.support import ModelError, announce

from .display import text
from .expressions import Scope, as_list, exact
from .freedoms import COORDINATE, MOMENTUM, VELOCITY, Freedoms
from .matrix_input import MOST_DEGREES, Sparse, read_rows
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
        self._rows: dict[str, Sparse] = {}  # each response's weights on the degrees of freedom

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
            self._rows[text(typed)] = of_q[[number]] if of_q[[number]].nnz else of_v[[number]]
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
        """Counts it among the responses; or its variables, if it is not linear in them."""
        used, size = self._freedoms.used, self._freedoms.size
        symbols = [x for x in formula.free_symbols & used.keys() if used[x][0] != MOMENTUM]
        symbols.sort(key=used.__getitem__)
        slopes = [formula.diff(x).xreplace(self._scope.values) for x in symbols]
        linear = all(sp.sympify(slope).is_number for slope in slopes)

        def row(weights: Sequence[Any], own: Sequence[sp.Symbol]) -> Sparse:
            places = ([0] * len(own), [used[x][1] for x in own])
            return sparse.csr_array(([float(x) for x in weights], places), shape=(1, size))

        if linear and len({used[x][0] for x in symbols}) == 1:
            self._rows[name] = row(slopes, symbols)
        else:
            self._rows |= {x.name: row([1], [x]) for x in symbols}

    def left_out(
        self, reduction: Reduction, loads: Sequence[Load], forced: Collection[int]
    ) -> tuple[str, ...]:
        """A note of each response's share of the static deflection that the reduction misses.

        The modes that are left out answer almost statically. `forced` rows bear nonlinear forces.
        """
        if reduction.deflection is None:
            return ()
        size, shares = self._freedoms.size, {}
        if self._rows:
            patterns = np.column_stack([x for load in loads for x in load.values()])
            found = _static_shares(reduction, sparse.vstack(list(self._rows.values())), patterns)
            shares = dict(zip(self._rows, found.max(axis=1), strict=True))
        for index in forced:
            unit = sparse.csr_array(([1.0], ([0], [index])), shape=(1, size))
            name = f"{self._freedoms.symbol(COORDINATE, index)} under its nonlinear force"
            shares[name] = _static_shares(reduction, unit, unit.toarray().T).item()
        count, largest = len(reduction.mass), max(shares.values(), default=0.0)
        if reduction.kept is None:
            highest = np.sqrt(reduction.stiffness[-1, -1])
            note = (
                f"Of {size} degrees of freedom, {count} modes up to {highest:.4g} rad/s are kept."
            )
            remedy = "Raise modes."
        else:
            note = f"Of {size} degrees of freedom, {size - count} massless or fixed are condensed."
            remedy = "Give a mass to the degrees of freedom on which forces act."
        if shares and (reduction.kept is None or largest > 1e-6):
            worst = sorted(shares, key=lambda name: -round(shares[name], 5))
            listed = [f"{name}: {_percent(shares[name])}" for name in worst[:_MOST_LISTED]]
            more = "; less of the others" * (len(worst) > _MOST_LISTED)
            note += (
                f" The share of the static response that is left out is {'; '.join(listed)}{more}."
            )
        if largest > _MOST_SHARE:
            announce(f"{note} {remedy}")
        return (note,)


def _static_shares(reduction: Reduction, rows: Sparse, loads: Any) -> Any:
    """For each response and load. Where the modes' parts cancel, their size is the measure."""
    assert reduction.deflection is not None
    deflections = reduction.deflection(loads)
    whole, weights = rows @ deflections, rows @ reduction.shapes
    amplitudes = np.linalg.solve(reduction.stiffness, reduction.shapes.T @ loads)
    parts = np.sqrt(weights**2 @ amplitudes**2) if reduction.kept is None else 0.0
    unmoved = 1e-7 * np.outer(abs(rows).sum(axis=1), np.abs(deflections).max(axis=0))
    size = np.maximum(np.maximum(np.abs(whole), parts), unmoved + 1e-300)
    return np.abs(whole - weights @ amplitudes) / size


def _percent(share: float) -> str:
    return f"{float(f'{100 * share:.2g}'):g} %" if share >= 1e-5 else "under 0.001 %"
