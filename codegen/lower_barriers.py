"""What a simulator needs to see a barrier crossed between two steps."""

from collections.abc import Mapping, Sequence
from typing import Any

import sympy as sp

from fpgen.symbolic.algebra import derivative, gradient, kink_lines, product
from fpgen.symbolic.symbols import PEAKS, Constant, t

from .plan import Function, Plan
from .printer import IfLess, Magnitude


def lower_barriers(
    plan: Plan,
    system: str,
    state: Mapping[sp.Symbol, str],
    margins: Sequence[sp.Expr],
    drift: sp.MatrixBase,
    covariance: sp.MatrixBase,
    guards: Mapping[int, Sequence[tuple[sp.Symbol, Constant, Constant]]] | None = None,
) -> dict[str, Any]:
    """Adds the margins, followed by their rates, and returns the simulator's settings.

    A rough margin is one that the noise hits directly, and its rate is its variance per unit
    time. A smooth one, such as a displacement, has its rate of change. The lanes also get each
    rough margin's bend: the covariance of its variance with it, per unit time.

    `guards` gives, for some margins, bounds on coordinates beyond which they are negative.
    """
    variables = list(state)[: len(drift)]
    rough, rates, bends = [], [], []
    for margin in margins:
        margin = margin.xreplace({PEAKS.symbol: sp.S.Zero})  # only simulators use the rates
        slope = gradient(margin, variables).T
        pushed = product(slope, covariance)
        variance = product(pushed, slope.T)[0]
        bends.append(product(pushed, gradient(variance, variables))[0])
        rough.append(variance != 0)
        rates.append(variance if rough[-1] else product(slope, drift)[0] + derivative(margin, t))
    unguarded, margins, slots = margins, list(margins), set()
    for index, bounds in (guards or {}).items():
        outside = -Magnitude(margins[index])
        for x, low, high in bounds:
            within_low = IfLess(high.symbol, x, outside, margins[index])
            margins[index] = IfLess(x, low.symbol, outside, within_low)
            slots |= {plan.values.index(low.symbol), plan.values.index(high.symbol)}
    purpose = "The margins, positive while safe; then the variance or the rate of each."
    plan.fields.append(Function(f"{system}_barriers", purpose, state, [*margins, *rates]))
    plan.lane_functions.append(
        Function(f"{system}_watch", f"{purpose} Then the bends.", state, [*margins, *rates, *bends])
    )
    if slots:
        purpose = "The same, where all bounds on the coordinates are infinite."
        plan.lane_functions.append(
            Function(f"{system}_open_watch", purpose, state, [*unguarded, *rates, *bends])
        )
    return {"rough": rough, "continuous": True, "guard_slots": sorted(slots)}


def jump_lines(expressions: Sequence[sp.Expr], variables: Sequence[sp.Symbol]) -> list[sp.Expr]:
    """What changes sign where the expressions may jump as the variables change."""
    steps = sp.Tuple(*expressions).atoms(sp.sign, sp.Heaviside, sp.core.relational.Relational)
    lines = {x for x in kink_lines(sp.Tuple(*steps)) if x.has(*variables)}
    return sorted(lines, key=sp.default_sort_key)
