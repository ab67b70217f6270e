"""Antiderivatives and potentials, against quadrature."""

import pytest
import sympy as sp
from scipy.integrate import quad

from fpgen.symbolic.potentials import potential_of
from fpgen.symbolic.primitives import Work

x, y, a, b = sp.symbols("x y a b", real=True)
VALUES = {a: 0.7, b: -1.3}

CLOSED = [
    a + x * (1 + b * x**2),
    (x - a) ** 3,
    x * abs(x),
    x**3 * abs(x),
    sp.sign(x) * abs(x) ** a,
    x * abs(x) ** a,
    x * abs(x) ** sp.Rational(1, 3),
    sp.sign(b * x - a),
    sp.Max(x - a, 0) ** 2 + sp.Min(x + a, 0),
    (x - a) * sp.Heaviside(x - a),
    x * sp.Heaviside(abs(x) - a),
    sp.Max(-a, sp.Min(x, a)),
    sp.Piecewise((b * x, abs(x) < a), (x**3, x > 0), (0, True)),
    sp.sin(x) * (a + sp.cos(x)),
    sp.sin(b * x) ** 2,
    sp.tanh(b * x) + sp.atan(x) + sp.erf(x) + sp.exp(a * x),
    x * (1 - b / sp.sqrt(a**2 + x**2)),
    x / (1 + x**2),
    x * sp.exp(-(x**2)),
]
NUMERICAL = [x * sp.cos(3 * x), sp.exp(sp.sin(x)), x * sp.tanh(300 * x), 1 / (1 + x**4)]


@pytest.mark.parametrize("force", CLOSED + NUMERICAL, ids=str)
def test_the_potential_is_the_work_from_zero(force):
    potential = potential_of([force], [x])
    assert potential.has(Work) == (force in NUMERICAL)
    potential = potential.replace(lambda z: isinstance(z, Work), Work.as_gauss_sum)
    numeric = sp.lambdify(x, force.subs(VALUES))
    for end in (-2.1, -0.3, 0.0, 0.4, 2.2):
        kinks = [z for z in (-0.7, -0.7 / 1.3, -0.01, 0.01, 0.7) if 0 < z * end < end**2]
        work = quad(numeric, 0, end, points=kinks or None, epsabs=1e-12, epsrel=1e-12)[0]
        assert float(potential.subs(VALUES).subs(x, end)) == pytest.approx(work, abs=1e-9)


def test_a_polynomial_is_not_divided_by_a_parameter():
    assert potential_of([x * (1 + a * x**2)], [x]).subs(a, 0) == x**2 / 2


@pytest.mark.parametrize(
    "potential",
    [
        (sp.sqrt((1 + x) ** 2 + y**2) - a) ** 2,
        sp.sin(x) ** 2 * sp.cos(y) + sp.cos(x - y),
        sp.Max(x - y - a, 0) ** 3 + y**2,
        sp.exp(sp.sin(x) * y) * x,
    ],
    ids=str,
)
def test_a_gradient_field_gives_back_its_potential(potential):
    slopes = [sp.together(potential.diff(x)), sp.expand_trig(potential.diff(y))]
    found = potential_of(slopes, [x, y]).replace(lambda z: isinstance(z, Work), Work.as_gauss_sum)
    expected = potential - potential.subs({x: 0, y: 0})
    for point in ({x: 1.2, y: -0.8}, {x: -0.4, y: 0.9}):
        assert abs((found - expected).subs(VALUES).subs(point)) < 1e-10


@pytest.mark.parametrize("slopes", [[y, -x], [a * y, b * x], [sp.Max(y - 100, 0), 0 * x]], ids=str)
def test_a_field_with_curl_has_none(slopes):
    assert potential_of(slopes, [x, y]) is None
