"""What typed equations hold beyond Hamilton's form: internal states, signals and accelerations."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import sympy as sp

from fpgen.runtime.support import ModelError

from .algebra import derivative, gradient, inverse, product
from .equations import TypedEquations
from .noise import Loading
from .potentials import vanishes
from .reference import Reference
from .signals import Signal


class Typed(NamedTuple):
    """What `from_equations` or `from_matrices` tells a model besides its arguments."""

    signals: tuple[Signal, ...] = ()
    internal_gains: sp.ImmutableMatrix | None = None  # the excitation of the internal states
    margins: tuple[tuple[sp.Expr, sp.Expr], ...] = ()  # each in the state, and as it was typed
    noise_names: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()  # for the reader of every result
    written: tuple[tuple[Any, Any], ...] = ()  # the rows that show it as it was typed
    reference: Reference | None = None  # for a structure of which something is left out
    listed_outputs: tuple[str, ...] = ()  # those that the user did not ask for


def internal_rates(read: TypedEquations) -> dict[sp.Symbol, sp.Expr]:
    """Each z', solved for from the first-order equations."""
    if not read.internal:
        return {}
    matrix = sp.Matrix([gradient(x, read.internal_rates).T for x in read.first_order])
    linear = all(
        is_linear_in(x, z, read.internal_rates)
        for x in read.first_order
        for z in read.internal_rates
    )
    if not linear or (solving := inverse(matrix)) is None:
        raise ModelError(
            "The first-order equations must be linear in "
            f"{', '.join(map(str, read.internal_rates))}, "
            "and fix each of them."
        )
    rest = sp.Matrix(read.first_order).xreplace(dict.fromkeys(read.internal_rates, sp.S.Zero))
    return dict(zip(read.internal_rates, -product(solving, rest), strict=True))


def is_linear_in(expression: sp.Expr, variable: sp.Symbol, others: Sequence[sp.Symbol]) -> bool:
    """Whether it is a multiple of the variable plus a rest, with none of `others` in the factor."""
    enclosing = expression.atoms(sp.Function, sp.Max, sp.Min, sp.Rel)
    enclosed = any(x.has(variable) for x in enclosing - expression.atoms(sp.Piecewise))
    return not (enclosed or derivative(expression, variable).has(variable, *others))


class NoiseUses:
    """Sorts the noises' readings into `columns` of the excitation, and `signals`.

    `watched` are the formulas of `safe` and the outputs.
    """

    def __init__(
        self,
        read: TypedEquations,
        loading: Loading,
        equations: Sequence[sp.Expr],
        watched: Sequence[sp.Basic],
    ) -> None:
        colored = {spectrum.column for spectrum in loading.spectra}
        in_equations, in_watched = (
            sp.Tuple(*equations).free_symbols,
            sp.Tuple(*watched).free_symbols,
        )
        readings = {x: r for x, r in read.readings.items() if x in in_equations | in_watched}
        for symbol, reading in readings.items():
            if reading.noise not in colored and (symbol in in_watched or symbol not in read.noises):
                where = " in safe or an output" if symbol in read.noises else ""
                raise ModelError(
                    f"{symbol} has no meaning{where}: {read.noises[reading.noise]} is a white "
                    "noise, "
                    "which has no value at any one time. Nor has a rate of change on which it "
                    "acts, such as an acceleration. Use an fp.ColoredNoise."
                )
        linear = {
            x: all(is_linear_in(own, x, list(readings)) for own in equations) for x in readings
        }
        with_signals = {
            r.noise for x, r in readings.items() if x in in_watched or x not in read.noises
        }
        moving = (*read.velocities, *read.internal)

        def is_column(number: int, noise: sp.Symbol) -> bool:
            follows = any(derivative(own, noise).has(*moving) for own in equations)
            plain = linear.get(noise, True) and not (follows and number in with_signals)
            return plain or number not in colored

        self.columns = [x for number, x in enumerate(read.noises) if is_column(number, x)]
        signals = [
            Signal(x, *reading, linear[x], x in in_watched)
            for x, reading in readings.items()
            if x in in_watched or x not in self.columns
        ]
        self.signals = tuple(sorted(signals, key=lambda x: (x.column, x.symbol.name)))


def with_rates(
    formula: Any, rates: Mapping[sp.Symbol, sp.Expr], noises: Sequence[sp.Symbol]
) -> Any:
    """With accelerations and other rates written out, and without the noises that then cancel."""
    if not isinstance(formula, sp.Expr) or not formula.has(*rates):
        return formula
    formula = formula.xreplace(rates)
    cancelled = [x for x in noises if formula.has(x) and vanishes(derivative(formula, x))]
    return formula.xreplace(dict.fromkeys(cancelled, sp.S.Zero))
