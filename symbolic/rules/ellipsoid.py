"""Averages over an ellipsoid `z^T C^-1 z = 1`, from the moments of a normal law (Wick's rule).

This averages over the momenta for any mass matrix, and over the directions of a potential that
depends on one quadratic form.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, reduce

import numpy as np
import sympy as sp

from ..algebra import gradient
from . import verify

_HIGHEST_DEGREE = 16
_MOST_NODES = 10**6


@dataclass(frozen=True)
class _Homogeneous:
    """A monomial, times `|l|^power sign(l)^signs` for one linear form l."""

    counts: tuple[int, ...]
    slopes: sp.ImmutableMatrix
    power: sp.Expr
    signs: int


def ellipsoid_mean(
    factor: sp.Expr, variables: Sequence[sp.Symbol], covariance: sp.MatrixBase
) -> tuple[sp.Expr, sp.Expr] | None:
    """The mean of a homogeneous `factor` and its degree, or None if no rule applies."""
    form = _read(factor, variables)
    if form is None or not _verified(factor, variables):
        return None
    degree = form.power + sum(form.counts)
    radial = 2 ** (degree / 2) * rising(sp.Rational(len(variables), 2), degree / 2)
    return _normal_mean(form, covariance) / radial, degree


def rising(start: sp.Expr, count: sp.Expr) -> sp.Expr:
    """`Gamma(start + count) / Gamma(start)`, with rational arguments reduced to (0, 1]."""
    if count.is_Integer:
        return sp.rf(start, count)
    ratio = sp.gamma(start + count) / sp.gamma(start)
    return sp.expand_func(ratio) if ratio.is_number else ratio


def _read(factor: sp.Expr, variables: Sequence[sp.Symbol]) -> _Homogeneous | None:
    counts, lines, power, signs = dict.fromkeys(variables, 0), set(), sp.S.Zero, 0
    for part in sp.Mul.make_args(factor) if factor != 1 else ():
        base, exponent = part.as_base_exp()
        natural = exponent.is_Integer and exponent > 0
        if base in counts and natural:
            counts[base] += int(exponent)
        elif isinstance(base, sp.sign) and natural:
            signs += int(exponent)
            lines.add(base.args[0])
        elif isinstance(base, sp.Abs) and not exponent.has(*variables):
            power += exponent
            lines.add(base.args[0])
        else:
            return None
    if len(lines) > 1 or sum(counts.values()) > _HIGHEST_DEGREE or (power + 1).is_nonpositive:
        return None
    line = lines.pop() if lines else sp.S.Zero
    slopes = gradient(line, variables)
    linear = line.is_polynomial(*variables) and not slopes.has(*variables)
    if not linear or line.xreplace(dict.fromkeys(variables, sp.S.Zero)) != 0:
        return None
    return _Homogeneous(tuple(counts.values()), slopes, power, signs)


def _normal_mean(form: _Homogeneous, covariance: sp.MatrixBase) -> sp.Expr:
    if (sum(form.counts) + form.signs) % 2:
        return sp.S.Zero
    indices = tuple(i for i, count in enumerate(form.counts) for _ in range(count))
    shared = covariance * form.slopes
    variance = form.slopes.dot(shared)
    straight = variance == 0

    @cache
    def mean(left: tuple[int, ...], taken: int) -> sp.Expr:
        """With `z = l shared / variance + a residual`, each z is paired off or becomes an l."""
        if not left:
            half = (form.power + taken) / 2
            return sp.S.One if straight else (2 * variance) ** half * rising(sp.S.Half, half)
        i, others = left[0], left[1:]
        slope = sp.S.Zero if straight else shared[i] / variance
        total = slope * mean(others, taken + 1) if slope != 0 else sp.S.Zero
        for j in dict.fromkeys(others):
            place, residual = others.index(j), covariance[i, j] - slope * shared[j]
            if residual != 0:
                paired = mean(others[:place] + others[place + 1 :], taken)
                total += others.count(j) * residual * paired
        return total

    return mean(indices, 0)


def _verified(factor: sp.Expr, variables: Sequence[sp.Symbol]) -> bool:
    present = [x for x in variables if factor.has(x)]
    if not present:
        return True
    factor = factor.xreplace(verify.trial_values(factor.free_symbols - {*present}))
    form, size = _read(factor, present), len(present)
    if form is None:
        return False
    root = np.eye(size) + np.tril(np.ones((size, size))) / 4
    # Turn the first axis along the linear form, so that the others carry a polynomial.
    along = root.T @ np.array(form.slopes, dtype=float)
    turn = np.linalg.qr(np.hstack([along, np.eye(size)]))[0]
    rules = [np.polynomial.hermite_e.hermegauss(sum(form.counts) // 2 + 1)] * size
    if along.any():
        rules[0] = (verify.LINE, verify.LINE_WEIGHTS * np.exp(-(verify.LINE**2) / 2))
    if np.prod([float(len(nodes)) for nodes, _ in rules]) > _MOST_NODES:
        return False
    grid = np.stack(np.meshgrid(*(nodes for nodes, _ in rules), indexing="ij"))
    weights = reduce(np.multiply.outer, (w for _, w in rules))
    states = np.tensordot(root @ turn, grid, axes=1)
    with np.errstate(all="ignore"):
        values = verify.evaluate(factor, dict(zip(present, states, strict=True)))
        return verify.agrees(_normal_mean(form, sp.Matrix(root @ root.T)), values, weights)
