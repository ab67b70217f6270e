"""From second-order equations to a Hamiltonian, damping and excitation (Zhu 24 to 25)."""

import re
import warnings
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import sympy as sp

from fpgen.runtime.support import ModelError
from fpgen.runtime.support.errors import ValidityWarning

from .algebra import additive_terms, derivative, gradient, inverse, product
from .equations import TypedEquations
from .expressions import as_list, named
from .noise import Loading, read_loading
from .potentials import conservative_split, vanishes
from .region import margins
from .symbols import t
from .typed_terms import NoiseUses, Typed, internal_rates, is_linear_in, with_rates


def model_arguments(
    equations: Any,
    coordinates: Any,
    noises: Any,
    noise: Any,
    safe: Any,
    parameters: Any,
    integrals: Any,
    outputs: Any,
) -> tuple[Typed, dict[str, Any]]:
    """The arguments of the `Model` that moves as these equations say."""
    if isinstance(noise, Mapping):
        if noises is not None:
            raise ModelError("noise= is a dict, which names the noises already: leave out noises=.")
        noises, noise = list(noise), list(noise.values())
    read = TypedEquations(equations, coordinates, noises, parameters)
    loading = read_loading(noise, read.scope)
    _check_noise(read, loading, ordered=noises is not None)
    q, v, rates = read.coordinates, read.velocities, internal_rates(read)
    residuals = _with_positive_inertia([x.xreplace(rates) for x in read.residuals], read)
    mass = _coefficients(
        residuals, read.accelerations, read, (*v, *read.internal, *read.readings, t)
    )
    _check_mass(mass, read)
    mobility = inverse(mass)
    if mobility is None:
        raise ModelError(
            "The mass matrix is singular, or couples too many coordinates to be inverted in "
            "symbols. Give the masses as numbers, or use fp.Model.from_matrices."
        )
    loads = sp.Matrix(residuals).xreplace(dict.fromkeys(read.accelerations, sp.S.Zero))
    equations = [*-loads, *rates.values()]
    rates |= dict(zip(read.accelerations, -product(mobility, loads), strict=True))

    p = _momenta(read)
    speeds = product(mobility, sp.Matrix(p))
    in_momenta = dict(zip(v, speeds, strict=True))
    kinetic = sp.Add(
        *(p[i] * term / 2 for i in range(len(p)) for term in sp.Add.make_args(speeds[i]))
    )

    def in_state(formula: Any) -> Any:
        formula = with_rates(formula, rates, read.noises)
        return formula.xreplace(in_momenta) if isinstance(formula, sp.Basic) else formula

    conditions, typed_margins = _conditions(safe, read, in_state)
    formulas = {name: in_state(read.formula(x, f"the output {name}")) for name, x in named(outputs)}
    watched = [x for x in (*conditions, *formulas.values()) if isinstance(x, sp.Basic)]
    uses = NoiseUses(read, loading, equations, watched)
    columns = [x if x in uses.columns else sp.Dummy() for x in read.noises]
    gains = _coefficients(equations, columns, read, columns).xreplace(in_momenta)
    quiet = [x.xreplace(dict.fromkeys(uses.columns, sp.S.Zero)) for x in equations]

    varying = (*v, *read.internal, *read.readings, t)
    forces = [_split(-force, varying) for force in quiet[: len(q)]]
    potential, unbalanced = conservative_split([still for still, _ in forces], q)
    moving = _less_inertial([moving for _, moving in forces], mass, q, v)
    damping, others = _damping(moving, v)
    names = tuple(x.name for x in read.noises)
    given = () if integrals is None else as_list(integrals)
    return Typed(
        uses.signals,
        gains[len(q) :, :].as_immutable(),
        tuple(typed_margins.items()),
        names,
        written=read.written(safe, outputs),
    ), {
        "coordinates": q,
        "momenta": p,
        "hamiltonian": kinetic + potential,
        "damping": damping.xreplace(in_momenta),
        "damping_force": (others + sp.Matrix(unbalanced)).xreplace(in_momenta),
        "excitation": gains[: len(q), :],
        "noise": noise,
        "safe": None if safe is None else conditions,
        "integrals": [in_state(read.formula(x, "integrals")) for x in given] or None,
        "internal": dict(zip(read.internal, map(in_state, quiet[len(q) :]), strict=True)),
        "outputs": formulas,
        "parameters": parameters,
    }


def _conditions(
    safe: Any, read: TypedEquations, in_state: Callable[[sp.Expr], sp.Expr]
) -> tuple[list[Any], dict[sp.Expr, sp.Expr]]:
    """The parts of `safe` in the state, and the typed form of each margin that this changes."""
    conditions, typed = [], {}
    for part in [] if safe is None else as_list(safe):
        part = read.formula(part, "safe")
        for clause in part.args if isinstance(part, sp.And) else [part]:
            inequality = isinstance(clause, sp.Lt | sp.Le | sp.Gt | sp.Ge)
            if not (
                inequality
                and clause.has(*read.velocities, *read.accelerations, *read.internal_rates)
            ):
                conditions.append(clause)
                continue
            for margin in margins(clause):
                limit, varying = margin.as_independent(*read.scope.variables, as_Add=True)
                conditions.append(sp.Lt(-in_state(varying), limit))
                typed[limit + in_state(varying)] = margin
    return conditions, typed


def _check_noise(read: TypedEquations, loading: Loading, ordered: bool) -> None:
    names, intensity = [x.name for x in read.noises], loading.intensity
    if intensity.rows != len(names):
        raise ModelError(
            f"noise= has {intensity.rows} component(s), but the equations have the noises "
            f"{', '.join(names)}. Give one intensity for each, in this order."
        )
    numbered = len({re.sub(r"[0-9]+", "", name) for name in names}) == 1
    alike = len({*intensity.diagonal()}) == 1 and not loading.spectra
    if not (ordered or numbered or alike):
        warnings.warn(
            f"The intensities were given to {', '.join(names)}, in alphabetical order. "
            "Name the order with noises=.",
            ValidityWarning,
            stacklevel=4,
        )


def _at_origin(expression: Any, read: TypedEquations) -> Any:
    """Its number for the default values, at q = 0; NaN where it has none."""
    values = dict.fromkeys(expression.free_symbols, sp.S.Zero) | read.scope.values
    try:
        return np.array(sp.Matrix([expression]).xreplace(values).evalf(), dtype=float)
    except TypeError:
        return np.full((1, 1), np.nan)


def _with_positive_inertia(residuals: Sequence[sp.Expr], read: TypedEquations) -> list[sp.Expr]:
    """An equation may have its inertia on either side."""
    return [
        -residual if _at_origin(derivative(residual, own), read).item() < 0 else residual
        for residual, own in zip(residuals, read.accelerations, strict=True)
    ]


def _coefficients(
    residuals: Sequence[sp.Expr],
    variables: Sequence[sp.Symbol],
    read: TypedEquations,
    forbidden: Sequence[sp.Symbol],
) -> sp.Matrix:
    """The matrix of the terms in `variables`, which must enter linearly."""
    matrix = sp.Matrix([gradient(residual, variables).T for residual in residuals])
    for row, residual in enumerate(residuals):
        for variable, entry in zip(variables, matrix.row(row), strict=True):
            held = entry.free_symbols & {*read.accelerations, *forbidden}
            if held or not is_linear_in(residual, variable, ()):
                fault = (
                    f"its coefficient holds {min(held, key=str)}" if held else "a function holds it"
                )
                raise ModelError(
                    f"Equation {read.numbers[row]} must be linear in {variable}, but {fault}. "
                    "White noise must enter linearly, and inertia may depend on the coordinates "
                    "only."
                )
    return matrix


def _check_mass(mass: sp.Matrix, read: TypedEquations) -> None:
    names = ", ".join(x.name for x in read.coordinates)
    if not all(vanishes(entry) for entry in (mass - mass.T).values()):
        raise ModelError(
            f"The mass matrix {mass.tolist()} is not symmetric. Give Lagrange's equations for "
            f"{names} in this order, without dividing any of them through."
        )
    numbers = _at_origin(mass, read)
    if np.isfinite(numbers).all() and (numbers.diagonal() != 0).all():
        scale = np.sqrt(np.abs(numbers.diagonal()))
        if np.linalg.eigvalsh(numbers / scale / scale[:, None])[0] > 1e-13:
            return
    elif mass.has(*read.coordinates):
        return  # such as polar coordinates, whose origin is no state of the system
    raise ModelError(f"The mass matrix {mass.tolist()} of {names} is not positive definite.")


def _split(force: sp.Expr, moving: Sequence[sp.Symbol]) -> tuple[sp.Expr, sp.Expr]:
    """The terms that are free of `moving` once sums are multiplied out, and the others."""
    if not force.has(*moving):
        return force, sp.S.Zero
    if force.is_Add:
        still, others = zip(*(_split(term, moving) for term in force.args), strict=True)
        return sp.Add(*still), sp.Add(*others)
    if force.is_Mul:
        first, rest = force.as_two_terms()
        (a, b), (c, d) = _split(first, moving), _split(rest, moving)
        return (a * c, b * rest + a * d) if a * c != 0 else (sp.S.Zero, force)
    if force.is_Pow and force.exp.is_Integer and force.exp > 0:
        still = _split(force.base, moving)[0] ** force.exp
        return still, force - still
    return sp.S.Zero, force


def _less_inertial(
    forces: Sequence[sp.Expr], mass: sp.Matrix, q: Sequence[sp.Symbol], v: Sequence[sp.Symbol]
) -> list[sp.Expr]:
    """Without the centrifugal and Coriolis terms, which Hamilton's equations hold already."""
    if not mass.has(*q):
        return list(forces)
    speeds = sp.Matrix(v)
    momenta = product(mass, speeds)
    pulls = gradient(sp.expand_mul(momenta.dot(speeds)) / 2, q)
    left = []
    for force, momentum, pull in zip(forces, momenta, pulls, strict=True):
        like_terms: dict[sp.Expr, sp.Expr] = {}
        for term in sp.Add.make_args(sp.expand(force - gradient(momentum, q).dot(speeds) + pull)):
            factor, core = term.as_independent(*v, as_Add=False)
            like_terms[core] = like_terms.get(core, 0) + factor
        left.append(sp.Add(*(x * core for core, x in like_terms.items() if not vanishes(x))))
    return left


def _damping(forces: Sequence[sp.Expr], v: Sequence[sp.Symbol]) -> tuple[sp.Matrix, sp.Matrix]:
    """The terms with a velocity as a factor, as a matrix, and the rest."""
    matrix, others = sp.zeros(len(v)), sp.zeros(len(v), 1)
    for row, force in enumerate(forces):
        for term in additive_terms(force, v):
            powers = term.as_powers_dict()
            columns = [
                j for j, x in enumerate(v) if (n := sp.S(powers.get(x, 0))).is_Integer and n > 0
            ]
            if columns:
                column = row if row in columns else columns[0]
                matrix[row, column] += term / v[column]
            else:
                others[row] += term
    return matrix, others


def _momenta(read: TypedEquations) -> list[sp.Symbol]:
    momenta: list[sp.Symbol] = []
    for coordinate in read.coordinates:
        name = f"p_{coordinate.name}"
        while name in read.scope.symbols:
            name += "_"
        momenta += read.scope.declare([name], "momenta")
    return momenta
