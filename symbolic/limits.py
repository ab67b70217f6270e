"""Limits on the symbolic work, far above what models need, so that a derivation always ends."""

from collections.abc import Iterable
from time import process_time

import sympy as sp

from fpgen.runtime.support import DerivationError, ModelError

MOST_MASSES = 200
MOST_NODES = 200_000
MOST_DEPTH = 60
MOST_SECONDS = 60.0


def check_size(what: str, expressions: Iterable[sp.Basic]) -> None:
    """Rejects an expression that is too long or too deeply nested when it is written out."""
    measured: dict[int, tuple[int, int]] = {}  # nodes and depth; shared parts are visited once

    def measure(node: sp.Basic, level: int) -> tuple[int, int]:
        if id(node) not in measured:
            parts = [measure(arg, level + 1) for arg in node.args] if level <= MOST_DEPTH else []
            depth = max((depth for _, depth in parts), default=0)
            measured[id(node)] = (1 + sum(nodes for nodes, _ in parts), 1 + depth)
        nodes, depth = measured[id(node)]
        if nodes > MOST_NODES or depth + level > MOST_DEPTH:
            raise ModelError(
                f"{what} is too large: the limits are {MOST_NODES} symbols and operations, nested "
                f"{MOST_DEPTH} deep. Simplify it, or fit a shorter formula to it."
            )
        return nodes, depth

    kept = list(expressions)  # an id is only unique while its object lives
    for expression in kept:
        measure(expression, 0)


class Budget:
    """The processor time that averaging may take."""

    def __init__(self) -> None:
        self._end = process_time() + MOST_SECONDS

    def check(self) -> None:
        """Gives up once the time is spent."""
        if process_time() > self._end:
            raise DerivationError(
                f"Averaging was given up after {MOST_SECONDS:g} seconds, because the damping and "
                "the excitation have too many terms."
            )
