"""The numbers that a built model would find at run time, for the default parameters."""

from collections.abc import Callable, Sequence
from contextlib import suppress

import numpy as np
import sympy as sp

from fpgen.runtime.mechanics.modes import mode_block, separating_block
from fpgen.runtime.numerics.minimum import NearestMinimum
from fpgen.runtime.support import Array

from .algebra import gradient, hessian, landmarks
from .groups import Group
from .model import Model
from .primitives import Work
from .wong_zakai import ItoSystem


def default_constants(
    model: Model, ito: ItoSystem, groups: Sequence[Group]
) -> dict[sp.Symbol, float]:
    """The position of rest and the modes of these groups, as far as they exist."""
    wanted = [constant for group in groups for constant in group.constants]
    if not wanted:
        return {}
    values = {x: sp.Float(value) for x, value in model.parameters.items()}
    energy, state = ito.hamiltonian.xreplace(model._loading.law_formulas()), ito.state
    slopes = _numeric(list(gradient(energy, state).xreplace(values)), state)
    bends = _numeric(list(hessian(energy, state).xreplace(values)), state)
    marks = _numeric([x.xreplace(values) for x in landmarks(energy, state)], [])(np.empty(0))

    def curvature(point: Array) -> Array:
        return bends(point).reshape(len(state), -1)

    found = {"rest": np.zeros(len(state)), "modes": np.empty(0)}
    sought = {c.index for c in wanted if c.provider == "rest"}
    with np.errstate(all="ignore"):
        for part in sorted({group.moves for group in groups}, key=len):
            if axes := [k for k in map(state.index, part) if k in sought]:
                rest = NearestMinimum(slopes, curvature, marks, axes, len(state)).nearest()
                found["rest"][axes] = np.nan if rest is None else rest
        rest = np.nan_to_num(found["rest"])
        for modes in {g.modes.state: g.modes for g in groups if g.modes}.values():
            axes = [state.index(x) for x in modes.state]
            if modes.separating:
                block = separating_block(curvature, rest, axes)
            else:
                block = mode_block(curvature(rest)[np.ix_(axes, axes)], modes.gyroscopic)
            flat = np.concatenate([x.ravel() for x in block])
            found["modes"] = np.append(
                found["modes"], flat * (1 if (block[0] > 0).all() else np.nan)
            )
    known = (c for c in wanted if c.index < len(found[c.provider]))
    numbers = {c.symbol: float(found[c.provider][c.index]) for c in known}
    return {symbol: value for symbol, value in numbers.items() if np.isfinite(value)}


def _numeric(
    entries: Sequence[sp.Expr], variables: Sequence[sp.Symbol]
) -> Callable[[Array], Array]:
    """Maps points (last axis) to the entries, which are NaN where NumPy cannot evaluate them."""
    plain = [sp.S(x).replace(lambda y: isinstance(y, Work), Work.as_gauss_sum) for x in entries]
    function = sp.lambdify(variables, plain, ["scipy", "numpy"], dummify=True)

    def evaluate(points: Array) -> Array:
        result = np.full((*points.shape[:-1], len(entries)), np.nan)
        with suppress(NameError):
            for column, values in enumerate(function(*np.moveaxis(points, -1, 0))):
                result[..., column] = np.where(np.isreal(values), np.real(values), np.nan)
        return result

    return evaluate
