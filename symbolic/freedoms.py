"""The user's degrees of freedom, and what each is in the state of the reduced structure."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import sympy as sp
from sympy.core.function import AppliedUndef

from fpgen.runtime.support import ModelError

from .expressions import Scope, as_list, name_of
from .matrix_input import Matrix, Sparse
from .products import expanded
from .reduction import Reduction

COORDINATE, MOMENTUM, VELOCITY = range(3)


class Freedoms:
    """A symbol is declared only once it is used, since there may be a great many."""

    def __init__(
        self, names: Mapping[str, Any], mass: Sparse, reduction: Reduction, scope: Scope
    ) -> None:
        self.size, self._scope, self._mass = mass.shape[0], scope, mass
        self.shapes = reduction.shapes
        inverse = np.linalg.inv(reduction.mass)
        self.mobility = (inverse + inverse.T) / 2
        self._names: list[list[str]] = []
        self._places: dict[str, tuple[int, int]] = {}
        for kind, (what, given) in enumerate(names.items()):
            own = [f"{'qpv'[kind]}{i + 1}" for i in range(self.size)] if given is None else given
            self._names.append([name_of(item, what) for item in as_list(own)])
            if len(self._names[kind]) != self.size:
                count = len(self._names[kind])
                raise ModelError(f"M has {self.size} rows, but there are {count} {what}.")
            for index, name in enumerate(self._names[kind]):
                if self._places.setdefault(name, (kind, index)) != (kind, index):
                    raise ModelError(f"{name!r} is declared twice among the variables.")
        self._whats = list(names)
        self.used: dict[sp.Symbol, tuple[int, int]] = {}
        if reduction.kept is None:
            modes = [f"mode{i + 1}" for i in range(len(reduction.mass))]
            self.q = scope.declare(modes, "the modes")
            self.p = scope.declare([f"p_{name}" for name in modes], "the modes")
        else:
            self.q = tuple(self.symbol(COORDINATE, i) for i in reduction.kept)
            self.p = tuple(self.symbol(MOMENTUM, i) for i in reduction.kept)
        self.state = {*self.q, *self.p}

    def attach(self, shapes: Matrix) -> None:
        """Adds attachment modes of unit modal mass, after the kept modes."""
        names = [f"attachment{i + 1}" for i in range(shapes.shape[1])]
        self.q += self._scope.declare(names, "the modes")
        self.p += self._scope.declare([f"p_{name}" for name in names], "the modes")
        self.state = {*self.q, *self.p}
        self.shapes, self.mobility = np.hstack([self.shapes, shapes]), np.eye(len(self.q))

    def rows_in(self, shapes: Matrix) -> dict[sp.Symbol, Matrix]:
        """Each symbol in use, as weights on the amplitudes of these shapes and then their rates."""
        rows, none = {}, np.zeros(shapes.shape[1])
        for symbol, (kind, index) in self.used.items():
            row = (self._mass[[index]] @ shapes)[0] if kind == MOMENTUM else shapes[index]
            rows[symbol] = np.append(row, none) if kind == COORDINATE else np.append(none, row)
        return rows

    def symbol(self, kind: int, index: int) -> sp.Symbol:
        known = self._scope.symbols.get(name := self._names[kind][index])
        if known not in self.used:
            (known,) = self._scope.declare([name], self._whats[kind])
            self.used[known] = (kind, index)
        return known

    def declare_those_in(self, formulas: Any) -> None:
        for name in sorted(set(_names_in(formulas)) & self._places.keys()):
            self.symbol(*self._places[name])

    def by_row(self, given: Any, what: str) -> dict[int, Any]:
        """From a list with an entry for each degree of freedom, or a dict by coordinate."""
        if not isinstance(given, Mapping):
            if len(entries := as_list(given)) != self.size:
                raise ModelError(
                    f"{what} has the wrong shape: {len(entries)} entries, not {self.size}."
                )
            return dict(enumerate(entries))
        rows = {}
        for key, entry in given.items():
            kind, index = self._places.get(name_of(key, f"The keys of {what}"), (None, 0))
            if kind != COORDINATE:
                raise ModelError(f"The key {key} of {what} is not a coordinate.")
            rows[index] = entry
        return rows

    def in_state(self, item: Any) -> Any:
        """An expression or a condition in the user's symbols, in those of the model."""
        formulas = {}
        for symbol in item.free_symbols & self.used.keys() - self.state:
            kind, index = self.used[symbol]
            row = self._mass[[index]] @ self.shapes if kind == MOMENTUM else self.shapes[[index]]
            (formulas[symbol],) = (
                expanded(row, self.q)
                if kind == COORDINATE
                else expanded(row @ self.mobility, self.p)
            )
        return item.xreplace(formulas)


def _names_in(item: Any) -> Iterator[str]:
    if isinstance(item, sp.Basic | sp.MatrixBase):
        yield from (str(x.name) for x in item.atoms(sp.Symbol, AppliedUndef))
    elif isinstance(item, Mapping):
        yield from _names_in(list(item.values()))
    elif isinstance(item, list | tuple) or getattr(item, "dtype", None) == np.dtype(object):
        for entry in as_list(item):
            if not isinstance(entry, int | float):
                yield from _names_in(entry)
