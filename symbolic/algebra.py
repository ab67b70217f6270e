"""Small, predictable manipulations. None of them calls a search that could hang."""

from collections.abc import Iterable, Iterator, Sequence
from functools import lru_cache

import sympy as sp


@lru_cache(maxsize=2**14)
def derivative(expression: sp.Expr, variable: sp.Symbol) -> sp.Expr:
    """The derivative almost everywhere, with powers of `abs` merged so that zero is no 0/0."""
    if not expression.has(variable):
        return sp.S.Zero
    result = sp.diff(expression, variable)
    if result.has(sp.DiracDelta):
        result = result.replace(sp.DiracDelta, lambda *_: sp.S.Zero)
    return sp.powsimp(result, combine="exp", deep=True) if result.has(sp.Abs) else result


def gradient(expression: sp.Expr, variables: Sequence[sp.Symbol]) -> sp.ImmutableMatrix:
    """The column of derivatives. Term by term, so that a long sum costs linear time."""
    parts: dict[sp.Symbol, list[sp.Expr]] = {variable: [] for variable in variables}
    for term in sp.Add.make_args(expression):
        for variable in term.free_symbols & parts.keys():
            parts[variable].append(derivative(term, variable))
    return sp.ImmutableMatrix([sp.Add(*parts[variable]) for variable in variables])


def additive_terms(expression: sp.Expr, variables: Iterable[sp.Symbol]) -> list[sp.Expr]:
    """The terms of a sum, with constant factors multiplied in and powers left whole."""
    variables = tuple(variables)
    terms = []
    for term in sp.Add.make_args(expression):
        constant, varying = term.as_independent(*variables, as_Add=False)
        if varying.is_Add:
            terms += [constant * inner for inner in additive_terms(varying, variables)]
        else:
            terms.append(term)
    return terms


def product(left: sp.MatrixBase, right: sp.MatrixBase) -> sp.ImmutableMatrix:
    """A matrix product that skips zeros and simplifies nothing."""
    by_row: dict[int, list[tuple[int, sp.Expr]]] = {}
    for (row, column), value in right.todok().items():
        by_row.setdefault(row, []).append((column, value))
    terms: dict[tuple[int, int], list[sp.Expr]] = {}
    for (row, inner), factor in left.todok().items():
        for column, value in by_row.get(inner, ()):
            terms.setdefault((row, column), []).append(factor * value)
    entries = {index: sp.Add(*parts) for index, parts in terms.items()}
    return sp.ImmutableMatrix(sp.SparseMatrix(left.rows, right.cols, entries))


def connected_sets(count: int, links: Iterable[Iterable[int]]) -> list[list[int]]:
    """The parts of `range(count)` that the `links` join, ordered by their first member."""
    edges = []
    for link in links:
        members = list(link)
        edges += [(members[0], other) for other in members[1:]]
    parts = sp.utilities.iterables.connected_components((list(range(count)), edges))
    return sorted(sorted(part) for part in parts)


def hessian(expression: sp.Expr, variables: Sequence[sp.Symbol]) -> sp.ImmutableMatrix:
    """The matrix of second derivatives."""
    return sp.ImmutableMatrix([gradient(x, variables).T for x in gradient(expression, variables)])


def inverse(matrix: sp.MatrixBase) -> sp.ImmutableMatrix | None:
    """The inverse, block by block; None if it is singular, or too large to write out."""
    result = sp.zeros(matrix.rows)
    for block in connected_sets(matrix.rows, matrix.todok()):
        part = matrix.extract(block, block)
        rational = all(entry.is_Rational for entry in part)
        if len(block) > (16 if rational else 4):
            return None
        # On stand-ins, because SymPy would try to simplify the entries themselves.
        names = {entry: sp.Dummy() for entry in part.values() if not entry.is_Rational}
        plain = part.applyfunc(lambda entry, names=names: names.get(entry, entry))
        back = {name: entry for entry, name in names.items()}
        determinant = plain.det().xreplace(back)
        if determinant == 0:
            return None
        own = plain.inv() if rational else plain.adjugate().xreplace(back) / determinant
        for (i, j), entry in own.todok().items():
            result[block[i], block[j]] = entry
    return sp.ImmutableMatrix(result)


def kink_lines(expression: sp.Basic) -> Iterator[sp.Expr]:
    """What changes sign where the expression is not smooth."""
    for node in expression.atoms(sp.Abs, sp.sign, sp.Heaviside):
        yield node.args[0]
    for node in expression.atoms(sp.Max, sp.Min):
        yield from (a - b for k, a in enumerate(node.args) for b in node.args[:k])
    for node in expression.atoms(sp.core.relational.Relational):
        yield node.lhs - node.rhs
    for node in expression.atoms(sp.Pow):
        if not node.exp.is_Integer:
            yield node.base


def landmarks(expression: sp.Expr, state: Sequence[sp.Symbol]) -> list[sp.Expr]:
    """Each state variable's number, followed by a value at which a sum within vanishes."""
    found = set()
    for inner in expression.atoms(sp.Add):
        own = [x for x in state if x in inner.free_symbols]
        if len(own) == 1 and inner.is_polynomial(*own):
            slope = gradient(inner, own)[0]
            if slope != 0 and not slope.has(*own):
                found.add(sp.Tuple(state.index(own[0]), -inner.xreplace({own[0]: 0}) / slope))
    return [x for pair in sorted(found, key=sp.default_sort_key) for x in pair]
