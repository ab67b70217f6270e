"""`fp.average`, with the numbers that a built model would find at run time. Nothing is compiled."""

from collections.abc import Callable, Sequence
from contextlib import suppress

import numpy as np
import sympy as sp

from fpgen.runtime.mechanics.modes import mode_block
from fpgen.runtime.numerics.minimum import NearestMinimum
from fpgen.runtime.support import Array
from fpgen.symbolic.algebra import gradient, hessian, landmarks
from fpgen.symbolic.averaged import Averaged
from fpgen.symbolic.derivation import Derivation, derive
from fpgen.symbolic.diffusion import Diffusion
from fpgen.symbolic.model import Model
from fpgen.symbolic.primitives import Work


def average(model: Model | Diffusion, averaging: str = "auto") -> Diffusion:
    """The averaged Ito equations for the energies (Zhu 7).

    `averaging` is "auto", "integrable" (one energy per degree of freedom) or "nonintegrable"
    (the total energy alone). Mode shapes and positions of rest are numbers if the Hamiltonian has
    no parameters. Otherwise they are symbols, whose default values are in `.parameters`.
    """
    derivation = derive(model, averaging)
    if not isinstance(model, Model):
        return model
    with np.errstate(all="ignore"):
        found = _constants(derivation, model) if derivation.slow else {}
    return Averaged(derivation, model, found)


def _constants(derivation: Derivation, model: Model) -> dict[sp.Symbol, float]:
    wanted = [c for c in derivation.constants if c.provider in ("rest", "modes")]
    if derivation.original is None or not wanted:
        return {}
    groups, ito = derivation.original.groups, derivation.original.ito
    energy = ito.hamiltonian.xreplace(derivation.original.loading.law_formulas())
    values = {x: sp.Float(value) for x, value in model.parameters.items()}
    slopes, state = gradient(energy, ito.state).xreplace(values), ito.state
    bends = _numeric(list(hessian(energy, state).xreplace(values)), state)

    def curvature(point: Array) -> Array:
        return bends(point).reshape(len(state), -1)

    found = {"rest": np.full(len(state), np.nan), "modes": np.empty(0)}
    sought = {c.index for c in wanted if c.provider == "rest"}
    marks = _numeric([x.xreplace(values) for x in landmarks(energy, state)], [])(np.empty(0))
    for part in {group.moves for group in derivation.original.natural}:
        if axes := [k for k in map(state.index, part) if k in sought]:
            search = NearestMinimum(
                _numeric(list(slopes), state), curvature, marks, axes, len(state)
            )
            found["rest"][axes] = np.nan if (rest := search.nearest()) is None else rest
    for modes in {g.modes.state: g.modes for g in groups if g.modes}.values():
        axes = [state.index(x) for x in modes.state]
        block = mode_block(curvature(np.zeros(len(state)))[np.ix_(axes, axes)], modes.gyroscopic)
        flat = np.concatenate([x.ravel() for x in block])
        found["modes"] = np.append(found["modes"], flat if (block[0] > 0).all() else np.nan * flat)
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
