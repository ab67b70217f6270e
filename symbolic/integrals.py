"""First integrals other than the energies of groups (Zhu 5-8).

Ito's rule gives their equations, and the runtime averages those over each invariant torus.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations

import sympy as sp

from fpgen.runtime.support import DerivationError

from .algebra import gradient
from .diffusion import coefficient_rows, diffusion_title
from .display import Section, text
from .ito_rule import ito_rule
from .potentials import vanishes
from .symbols import integral_names, t
from .wong_zakai import ItoSystem


@dataclass(frozen=True)
class Integrals:
    """`drift` and `diffusion` are in the state. They are of the integrals, and last of H."""

    variables: tuple[sp.Symbol, ...]
    values: tuple[sp.Expr, ...]
    drift: sp.ImmutableMatrix
    diffusion: sp.ImmutableMatrix

    def sections(self) -> list[Section]:
        rows = [(x.name, value) for x, value in zip(self.variables, self.values, strict=True)]
        title = diffusion_title("Ito's rule", self.variables)
        return [
            Section("Slow variables", rows, ["They are conserved, and in involution."]),
            Section(title, coefficient_rows(self.drift[:-1, :], self.diffusion[:-1, :-1])),
        ]

    def averaged(self) -> tuple[sp.ImmutableMatrix, sp.ImmutableMatrix]:
        """Zhu 8, as labelled averages."""
        size = len(self.variables)

        def label(name: str) -> sp.Expr:
            return sp.Function(name, real=True)(*self.variables)

        def entry(i: int, j: int) -> sp.Expr:
            return label(f"b_{min(i, j) + 1}{max(i, j) + 1}")

        drift = sp.ImmutableMatrix([label(f"a_{i + 1}") for i in range(size)])
        return drift, sp.ImmutableMatrix(size, size, entry)


def poisson_bracket(first: sp.Expr, second: sp.Expr, ito: ItoSystem) -> sp.Expr:
    q, p = ito.coordinates, ito.momenta
    return gradient(first, q).dot(gradient(second, p)) - gradient(first, p).dot(gradient(second, q))


def central_integrals(ito: ItoSystem) -> tuple[sp.Expr, ...]:
    """The energy and the angular momentum of a central force in a plane; else nothing."""
    if len(ito.coordinates) != 2:
        return ()
    (x, y), (px, py) = ito.coordinates, ito.momenta
    mobilities = [ito.hamiltonian.diff(p, 2) for p in ito.momenta]
    for ratio in (sp.S.One, mobilities[1] / mobilities[0]):  # unequal masses stretch the plane
        momentum = ratio * x * py - y * px
        if not ratio.has(*ito.state) and vanishes(poisson_bracket(momentum, ito.hamiltonian, ito)):
            return ito.hamiltonian, momentum
    return ()


def checked_integrals(values: Sequence[sp.Expr], ito: ItoSystem) -> Integrals:
    """Raises the first Poisson bracket that is not zero."""
    variables = integral_names(len(values))
    named = [*zip(variables, values, strict=True), ("H", ito.hamiltonian)]
    for (a, first), (b, second) in sorted(combinations(named, 2), key=lambda x: x[1][0] != "H"):
        if not vanishes(bracket := poisson_bracket(first, second, ito)):
            fault = f"{a} is not conserved" if b == "H" else f"{a} and {b} are not in involution"
            raise DerivationError(
                f"{fault}: the Poisson bracket {{{a}, {b}}} is {text(sp.expand(bracket))}."
            )
    functions = [*values, ito.hamiltonian]
    drift, diffusion = ito_rule(functions, ito.momenta, ito.force, ito.covariance)
    return Integrals(variables, tuple(values), drift, diffusion)


def require_steady_white_noise(ito: ItoSystem) -> None:
    if ito.spectra or sp.Tuple(*ito.force, *ito.gains).has(t):
        raise DerivationError(
            "Averaging over first integrals takes white noise, and loads that do not change with "
            "time. Try averaging='modal'."
        )
