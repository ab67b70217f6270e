"""Normal modes: the variables in which a quadratic Hamiltonian is a sum of oscillators."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import count

import sympy as sp

from .symbols import Constant


@dataclass(frozen=True)
class Modes:
    """`H = sum (y_r^2 + lambda_r x_r^2) / 2`, by rising frequency `sqrt(lambda_r)`.

    The runtime solves the eigenproblem, so the shapes and frequencies are `constants`.
    """

    state: tuple[sp.Symbol, ...]  # of the masses that the modes move
    variables: tuple[sp.Symbol, ...]  # all x, then all y
    eigenvalues: tuple[sp.Symbol, ...]
    to_modal: dict[sp.Symbol, sp.Expr]  # the state in `variables`
    to_state: dict[sp.Symbol, sp.Expr]  # and the reverse
    gyroscopic: bool  # whether H has terms in q times p
    constants: tuple[Constant, ...]
    # Whether they separate a potential that is not quadratic. Each eigenvalue is then just
    # positive if they do so for the parameter values in use.
    separating: bool = False


def normal_modes(
    state: Sequence[sp.Symbol], rest: Sequence[sp.Expr], gyroscopic: bool, first: int, slot: int
) -> Modes:
    """The modes with numbers from `first` on. Their constants start at `slot`.

    The provider lists the eigenvalues, then the matrix from modes to state, then its inverse.
    """
    size = len(state) // 2
    numbers = range(first, first + size)
    variables = [
        sp.Dummy(f"{letter}_{r}", real=True, dummy_index=r) for letter in "xy" for r in numbers
    ]
    slots: Iterator[int] = count(slot)
    constants: list[Constant] = []

    def constant(name: str, meaning: str, needed: bool = True) -> sp.Expr:
        index = next(slots)
        if not needed:
            return sp.S.Zero
        symbol = sp.Dummy(name, real=True, dummy_index=index)
        constants.append(Constant(symbol, "modes", index, meaning))
        return symbol

    def matrix(
        letter: str, rows: Sequence[sp.Symbol], columns: Sequence[sp.Symbol]
    ) -> sp.ImmutableMatrix:
        def entry(i: int, j: int) -> sp.Expr:
            row, column = rows[i].name, columns[j].name
            name = f"{letter}_{row}{column}".replace("_", "").replace(letter, f"{letter}_", 1)
            needed = gyroscopic or (i < size) == (j < size)
            return constant(name, f"the change of {row} with {column}", needed)

        span = range(2 * size)
        return sp.ImmutableMatrix([[entry(i, j) for j in span] for i in span])

    eigenvalues = [constant(f"lambda_{r}", f"the squared frequency of mode {r}") for r in numbers]
    shapes, projections = matrix("Phi", state, variables), matrix("Psi", variables, state)
    centre = sp.Matrix(rest)
    return Modes(
        state=tuple(state),
        variables=tuple(variables),
        eigenvalues=tuple(eigenvalues),
        to_modal=dict(zip(state, centre + shapes * sp.Matrix(variables), strict=True)),
        to_state=dict(zip(variables, projections * (sp.Matrix(state) - centre), strict=True)),
        gyroscopic=gyroscopic,
        constants=tuple(constants),
    )
