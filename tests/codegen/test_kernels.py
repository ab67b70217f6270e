"""Generated code against mpmath, on random expressions."""

import os

import mpmath as mp
import numpy as np
import pytest
import sympy as sp

import fpgen as fp
from fpgen.runtime.module.manifest import Scheme
from fpgen.runtime.simulation.job import Job

x, y, a = sp.symbols("x y a", real=True)
OUTPUTS = 24
UNARY = [
    *(sp.sin, sp.cos, sp.atan, sp.tanh, sp.erf, sp.erfc, sp.asinh, sp.Abs, sp.sign, sp.sech),
    lambda u: sp.exp(sp.atan(u)),
    lambda u: sp.log(1 + u**2),
    lambda u: sp.sqrt(2 + sp.sin(u)),
    lambda u: sp.tan(sp.tanh(u)),
    lambda u: sp.asin(sp.cos(u) / 2),
    lambda u: sp.sinh(sp.sin(u)),
    lambda u: sp.Abs(u) ** sp.Rational(4, 3),
    lambda u: (1 + u**2) ** sp.Rational(-3, 4),
    lambda u: sp.Abs(u) ** a,
    lambda u: u**3,
    lambda u: -u,
    lambda u: sp.Heaviside(u - sp.Rational(1, 7)),
]
BINARY = [
    *(sp.Add, sp.Mul, sp.Add, sp.Mul),
    lambda u, v: u - v,
    lambda u, v: u / (1 + v**2),
    lambda u, v: sp.Max(u, v, evaluate=False),
    lambda u, v: sp.Min(u, v, evaluate=False),
    lambda u, v: sp.atan2(u, 1 + v**2),
    lambda u, v: sp.Piecewise((u, (x > 0) & (y <= a - 1)), (v, (x < -1) | (y > 1)), (u * v, True)),
]


def random_expression(random, depth):
    if depth == 0:
        return [x, y, x * a, y + a, x - sp.Rational(2, 3)][random.integers(5)]
    if random.random() < 0.5:
        return UNARY[random.integers(len(UNARY))](random_expression(random, depth - 1))
    parts = [random_expression(random, depth - 1) for _ in range(2)]
    return BINARY[random.integers(len(BINARY))](*parts)


@pytest.mark.parametrize("seed", range(int(os.environ.get("FPGEN_TEST_SEEDS", 1))))
def test_fields_and_lanes_equal_mpmath(seed):
    random = np.random.default_rng(seed)
    expressions = [random_expression(random, 3) for _ in range(OUTPUTS)]
    # x and y stand still, so one step of length 1 adds each expression to its own variable.
    variables, size = [x, y, *sp.symbols(f"z:{OUTPUTS}")], OUTPUTS + 2
    diffusion = fp.Diffusion(variables, [0, 0, *expressions], [0] * size, parameters={a: 1.3})
    model = fp.build(diffusion)
    points = np.zeros((37, size + 2))
    points[:, :2] = random.normal(0, 1.5, (37, 2))
    with mp.workdps(40):
        # lambdify would take sech through complex numbers, which atan2 refuses.
        real = [e.replace(sp.sech, lambda u: 1 / sp.cosh(u)) for e in expressions]
        exact = sp.lambdify([x, y, a], real, "mpmath")
        expected = [[complex(v) for v in exact(*map(mp.mpf, (*row[:2], 1.3)))] for row in points]
    in_fields = model.drift(points[:, :size])
    job = Job.of(model._system, Scheme.TRAPEZOIDAL, dt=1.0, horizon=1.0, seed=0)
    in_lanes = job.run(points, 0, len(points), keep_finals=True).finals
    for found in (in_fields[:, 2:], in_lanes[:, 2:size]):
        np.testing.assert_allclose(found, expected, rtol=1e-11, atol=1e-13)
