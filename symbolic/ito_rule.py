"""Ito's rule for functions of a diffusion (Zhu 6)."""

from collections.abc import Sequence

import sympy as sp

from .algebra import derivative, gradient, product


def ito_rule(
    functions: Sequence[sp.Expr],
    variables: Sequence[sp.Symbol],
    drift: sp.MatrixBase,
    covariance: sp.MatrixBase,
) -> tuple[sp.ImmutableMatrix, sp.ImmutableMatrix]:
    """The drift and the diffusion matrix of `functions`, still written in `variables`."""
    slopes = sp.ImmutableMatrix([gradient(function, variables).T for function in functions])
    noisy = covariance.todok().items()
    curvature = [
        sp.Add(*(value * derivative(slopes[r, i], variables[j]) / 2 for (i, j), value in noisy))
        for r in range(len(functions))
    ]
    return (
        product(slopes, drift) + sp.ImmutableMatrix(curvature),
        product(product(slopes, covariance), slopes.T),
    )
