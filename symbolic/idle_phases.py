"""Drops the phases that a symmetry of the resonant equations makes idle.

A mode on its own keeps its energy. Two modes that share a phase keep Stokes's variables
`S1 + i S2 = 2 sqrt(H_r H_s) exp(i phi)` and `S3 = H_r - H_s`, where phi is their slow phase
difference. The length of S is the sum of their energies.
"""

from collections.abc import Iterator
from dataclasses import replace

import sympy as sp

from .display import text
from .harmonics import parts
from .ito_rule import ito_rule
from .resonant import Mode, ResonantAveraging
from .steps import SlowSystem
from .symbols import energy
from .terms import Terms


def without_idle_phases(averaging: ResonantAveraging) -> SlowSystem:
    """By Ito's rule, at the point where each idle phase is zero. Energies come last."""
    phased, modes = averaging.system, averaging.modes
    kept: dict[sp.Symbol, sp.Expr] = {}  # each variable, in all the A and B
    lone: dict[sp.Symbol, sp.Expr] = {}
    gauge: dict[sp.Symbol, sp.Expr] = {}
    pairs: list[_Pair] = []
    for weights in _symmetries(averaging):
        first, *others = sorted(weights, key=lambda r: abs(weights[r]))
        if not others:
            root = sp.sqrt(energy(first + 1) / modes[first].stiffness)
            lone[energy(first + 1)] = modes[first].energy
            gauge |= {modes[first].cosine: root, modes[first].sine: sp.S.Zero}
        elif len(others) == 1 and (order := weights[others[0]] / weights[first]).is_Integer:
            pairs.append(_Pair(modes[first], modes[others[0]], int(order), 3 * len(pairs) + 1))
            kept |= pairs[-1].stokes
            gauge |= pairs[-1].gauge
    kept = {x: x for x in phased.variables if x not in gauge} | kept | lone

    def reduced(expression: sp.Expr) -> sp.Expr:
        expression = expression.xreplace(gauge)
        for pair in pairs:
            expression = pair.in_stokes(expression)
        return expression

    drift, diffusion = ito_rule(
        list(kept.values()), phased.variables, phased.drift, phased.diffusion
    )
    in_state = dict(zip(phased.variables, phased.of_state, strict=True))
    meanings = [f"{x} = {text(value)}" for x, value in kept.items() if x != value]
    return replace(
        phased,
        variables=tuple(kept),
        drift=drift.applyfunc(reduced),
        diffusion=diffusion.applyfunc(reduced),
        domain=tuple((sp.S.Zero if x in lone else -sp.oo, sp.oo) for x in kept),
        margins=tuple(map(reduced, phased.margins)),
        of_state=tuple(value.xreplace(in_state) for value in kept.values()),
        to_state=tuple(map(reduced, phased.to_state)),
        remarks=(*phased.remarks, *meanings),
    )


def _symmetries(averaging: ResonantAveraging) -> Iterator[dict[int, sp.Rational]]:
    """For each free phase that has its modes to itself: how fast each of them turns with it."""
    ties, count = averaging.resonances.ties, len(averaging.modes)
    columns = [k for k, free in enumerate(averaging.resonances.free) if free < count]
    for column in reversed(columns):
        weights = {r: ties[r, column] for r in range(count) if ties[r, column]}
        if not any(ties[r, other] for r in weights for other in columns if other != column):
            yield weights


class _Pair:
    """The second mode's phase turns `order` times as fast as the first's."""

    def __init__(self, first: Mode, second: Mode, order: int, number: int) -> None:
        names = sp.symbols(f"S{number}:{number + 3}", real=True)
        own, other = (mode.cosine - sp.I * mode.sine for mode in (first, second))
        turned = other * (sp.conjugate(own) if order > 0 else own) ** abs(order)
        scale = 2 * sp.sqrt(first.stiffness) * sp.sqrt(second.stiffness)
        scale /= (first.cosine**2 + first.sine**2) ** sp.Rational(abs(order) - 1, 2)
        values = [*(scale * part for part in parts(turned)), first.energy - second.energy]
        self.stokes = dict(zip(names, values, strict=True))

        a, b = sp.symbols("a b", cls=sp.Dummy, positive=True)
        cos, sin = sp.symbols("cos sin", cls=sp.Dummy, real=True)
        self._polar = (a, b, cos, sin)
        self.gauge = {
            first.cosine: a,
            first.sine: sp.S.Zero,
            second.cosine: b * cos,
            second.sine: -b * sin,
        }
        length = sp.sqrt(sp.Add(*(x**2 for x in names)))
        area = 2 * sp.sqrt(first.stiffness) * sp.sqrt(second.stiffness) * a * b
        self._angles = {cos: names[0] / area, sin: names[1] / area}
        self._sizes = {
            a: sp.sqrt(length + names[2]) / sp.sqrt(2 * first.stiffness),
            b: sp.sqrt(length - names[2]) / sp.sqrt(2 * second.stiffness),
        }

    def in_stokes(self, expression: sp.Expr) -> sp.Expr:
        """With `sin^2 = 1 - cos^2`, so that what is a polynomial in S comes out as one."""
        _, _, cos, sin = self._polar
        terms = Terms(self._polar)

        def lowered(power: sp.Pow) -> sp.Expr:
            return (1 - cos**2) ** (power.exp // 2) * sin ** (power.exp % 2)

        expanded = sp.Add(*(value * factor for factor, value in terms(expression).items()))
        expanded = expanded.replace(
            lambda x: x.is_Pow and x.base == sin and x.exp.is_Integer, lowered
        )
        return sp.Add(
            *(
                sp.factor_terms(value) * factor.xreplace(self._angles).xreplace(self._sizes)
                for factor, value in terms(expanded).items()
            )
        )
