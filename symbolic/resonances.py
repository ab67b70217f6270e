"""Resonances: relations `h . omega = 0` between the frequencies of modes and harmonic forces.

Under them the frequencies at which the modes' phases are measured follow from a few free ones.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from numbers import Integral
from typing import Any

import numpy as np
import sympy as sp

from fpgen.runtime.support import ModelError, suggest

from .harmonics import Harmonic

_WIDTH = 0.15  # the detuning, over the frequency at which the two sides of a relation meet
_HIGHEST_ORDER = 4


@dataclass(frozen=True)
class Resonances:
    """`names` are those of the modes, then of the forces. `ties` has a row for each of them, which
    gives its frequency in those that stay `free`."""

    names: tuple[str, ...]
    relations: tuple[Harmonic, ...]
    ties: sp.ImmutableMatrix
    free: tuple[int, ...]

    @classmethod
    def of(cls, names: Sequence[str], modes: int, relations: Sequence[Harmonic]) -> "Resonances":
        """Forces stay free before modes do, and early modes before later ones."""
        order = [*reversed(range(modes)), *range(modes, len(names))]
        matrix = sp.Matrix(len(relations), len(names), lambda i, j: relations[i][order[j]])
        reduced, pivots = matrix.rref()
        columns = [j for j in range(len(names)) if j not in pivots]
        ties = sp.zeros(len(names), len(columns))
        for place, column in enumerate(columns):
            ties[order[column], place] = 1
            for row, pivot in enumerate(pivots):
                ties[order[pivot], place] = -reduced[row, column]
        free = tuple(order[column] for column in columns)
        return cls(tuple(names), tuple(relations), sp.ImmutableMatrix(ties), free)

    def keeps(self, harmonic: Harmonic) -> bool:
        """Whether this combination of the phases changes slowly."""
        return not any(sp.Matrix([harmonic]) * self.ties)

    def frequencies(self, natural: Sequence[Any]) -> list[Any]:
        """Those at which the phases are measured, from the natural ones."""
        return list(self.ties * sp.Matrix([natural[k] for k in self.free]))

    def __str__(self) -> str:
        def side(relation: Harmonic, sign: int) -> str:
            terms = zip((sign * n for n in relation), self.names, strict=True)
            return " + ".join(f"{n if n > 1 else ''} w({x})".strip() for n, x in terms if n > 0)

        return "; ".join(f"{side(x, 1)} = {side(x, -1)}" for x in self.relations) or "none"


def find_resonances(
    names: Sequence[str], modes: int, frequencies: Sequence[float], harmonics: Iterable[Harmonic]
) -> Resonances:
    """Among the harmonics in the equations, those that nearly stand still; the nearest first.

    A force that drives a mode directly is kept however far off it is, since it has no other way in.
    """

    def detuning(harmonic: Harmonic) -> float:
        return float(2 * abs(np.dot(harmonic, frequencies)) / np.dot(np.abs(harmonic), frequencies))

    found = Resonances.of(names, modes, ())
    low = {
        max(h, tuple(-n for n in h)) for h in harmonics if 0 < sum(map(abs, h)) <= _HIGHEST_ORDER
    }
    for harmonic in sorted(low, key=lambda h: (detuning(h), h)):
        forces = [k for k in range(modes, len(names)) if harmonic[k]]
        direct = sum(map(abs, harmonic[:modes])) == 1 and len(forces) == 1 and min(harmonic) < 0
        unused = direct and not any(x[forces[0]] for x in found.relations)
        if found.keeps(harmonic) or not (detuning(harmonic) <= _WIDTH or unused):
            continue
        trial = Resonances.of(names, modes, (*found.relations, harmonic))
        if _is_possible(trial, modes, frequencies):
            found = trial
    return found


def read_resonances(
    given: Sequence[Mapping[Any, Any]],
    names: Sequence[str],
    modes: int,
    frequencies: Sequence[float],
) -> Resonances:
    """From dicts of whole numbers by name, such as `{"H1": 2, "H2": -1}`."""
    relations = []
    for relation in given:
        for name in relation.keys() - {*names}:
            raise ModelError(f"resonances names {name!r}. {suggest(name, names)}")
        relations.append(tuple(relation.get(name, 0) for name in names))
    found = Resonances.of(names, modes, relations)
    if not _is_possible(found, modes, frequencies):
        raise ModelError(
            f"The resonances {found} leave a frequency that is not positive, or tie two forces."
        )
    return found


def checked_resonances(given: Any) -> tuple[dict[str, int], ...] | None:
    """The argument `resonances` of a model."""
    if given is None:
        return None
    relations = [given] if isinstance(given, Mapping) else given
    if not isinstance(relations, list | tuple) or not all(
        isinstance(x, Mapping) and x and all(isinstance(n, Integral) for n in x.values())
        for x in relations
    ):
        raise ModelError(
            'resonances is a list of dicts of whole numbers: {"H1": 2, "H2": -1} says that twice '
            'the first frequency is the second, and {"H1": 1, "force": -1} that it is the force\'s.'
        )
    return tuple({str(getattr(k, "name", k)): int(n) for k, n in x.items()} for x in relations)


def _is_possible(resonances: Resonances, modes: int, natural: Sequence[float]) -> bool:
    forces_free = {*range(modes, len(natural))} <= {*resonances.free}
    return forces_free and all(x > 0 for x in resonances.frequencies(natural))
