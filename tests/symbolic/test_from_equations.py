"""Equations typed as a paper prints them give the model that one writes by hand."""

import numpy as np
import pytest
import sympy as sp
from models import example

import fpgen as fp
from fpgen.symbolic.wong_zakai import to_ito

t = sp.Symbol("t")
x, y, W, W1, W2, W10 = (sp.Function(name)(t) for name in ("x", "y", "W", "W1", "W2", "W10"))
dx, dy, ddx, ddy = x.diff(t), y.diff(t), x.diff(t, 2), y.diff(t, 2)
m, c, k, g = sp.symbols("m c k g")
VALUES = {m: 2.0, c: 0.1, k: 3.0, g: 0.4}


def read(equations, count=1, **options):
    arguments = {"noise": fp.WhiteNoise(intensity=[0.2] * count), "parameters": VALUES}
    return fp.Model.from_equations(equations, **arguments | options)


def assert_same(found, by_hand):
    state = zip(
        (*found.coordinates, *found.momenta), (*by_hand.coordinates, *by_hand.momenta), strict=True
    )
    renamed = dict(state)
    for name in ("hamiltonian", "damping", "damping_force", "excitation"):
        difference = sp.Matrix([getattr(found, name).xreplace(renamed) - getattr(by_hand, name)])
        assert difference.expand().is_zero_matrix, name
    assert found.safe == by_hand.safe


def test_zhu_24():
    by_hand = example("coupled_oscillators")
    a11, a12, a21, a22, b1, b2, w1, w2, Hc = sp.symbols(
        "alpha11 alpha12 alpha21 alpha22 beta1 beta2 omega1 omega2 Hc"
    )
    noises = [sp.Function(f"W{i}")(t) for i in (1, 2, 3, 4)]
    swing = x**2 + y**2
    equations = [
        sp.Eq(ddx + a11 * dx + a12 * dy + b1 * swing * dx + w1**2 * x, noises[0] + x * noises[2]),
        sp.Eq(ddy + a21 * dx + a22 * dy + b2 * swing * dy + w2**2 * y, noises[1] + y * noises[3]),
    ]
    assert_same(
        read(equations, noise=by_hand.noise, safe=Hc > fp.H, parameters=by_hand.parameters), by_hand
    )


def test_sun_35():
    by_hand = example("switching_oscillators")
    a, Hc = sp.symbols("a Hc")
    alpha, beta, w, gain = (sp.symbols(f"{name}1:7") for name in ("alpha", "beta", "omega", "c"))
    xi = [sp.Function(f"xi{i}")(t) for i in range(1, 7)]
    radius = w[0] ** 2 * x**2 + w[1] ** 2 * y**2
    equations = [
        sp.Eq(
            z.diff(t, 2)
            + (beta[i] - alpha[i] * z**2) * z.diff(t)
            + w[i] ** 2 * z
            + a * w[i] ** 2 * radius * z,
            gain[i] * xi[i] + gain[i + 2] * z * xi[i + 2] + gain[i + 4] * z.diff(t) * xi[i + 4],
        )
        for i, z in enumerate((x, y))
    ]
    found = read(equations, noise=by_hand.noise, safe=Hc > fp.H, parameters=by_hand.parameters)
    assert_same(found, by_hand)
    assert any(power.base.is_Add for power in found.hamiltonian.atoms(sp.Pow))  # the form is kept


MOTIONS = {
    "masses": [m * ddx + c * dx + k * x + g * x**3 - W, 3 * ddy + k * y],
    "inertia on the right": [sp.Eq(W - c * dx - k * x, m * ddx), sp.Eq(-y, ddy)],
    "mass matrix": [m * ddx + g * ddy + k * x - W, g * ddx + ddy + c * (dy - dx) + y],
    "cart and pendulum": [
        (m + 1) * ddx + sp.cos(y) * ddy - sp.sin(y) * dy**2 + k * x - W,
        sp.cos(y) * ddx + ddy + g * sp.sin(y) + c * dy,
    ],
    "varying inertia": [(m * (1 + x**2) * dx).diff(t) + x - dx * W, sp.Derivative(m * dy, t) + y],
    "circulatory": [ddx + k * x + g * y + c * (x - y) ** 3 - W, ddy + y - g * x + c * (y - x) ** 3],
    "forced": [ddx + (k + g * sp.cos(2 * t)) * x - sp.sin(t) - sp.exp(-t) * W, ddy + y + g],
    "friction": [ddx + g * sp.sign(dx) + c * dx * abs(dx) + x * (1 + dx**2) - W, ddy + y * abs(y)],
    "gap": [ddx + x + k * sp.Max(x - y - g, 0) - W, ddy + y - k * sp.Max(x - y - g, 0)],
    "burst": [ddx + x - sp.Piecewise((W, t < 1), (0, True)), ddy + y],
    "no rule": [ddx + x * sp.exp(sp.sin(x)) - W, ddy + y * (1 - g / sp.sqrt(1 + y**2))],
}


@pytest.mark.parametrize("name", MOTIONS)
def test_hamiltons_equations_satisfy_the_typed_ones(name):
    ito = to_ito(read(MOTIONS[name], calculus="ito"))
    q, p = sp.Matrix(ito.coordinates), sp.Matrix(ito.momenta)
    energy, push = sp.Matrix([ito.hamiltonian]), 0.37
    velocity = energy.jacobian(p).T
    force = -energy.jacobian(q).T + ito.force + ito.gains * push
    acceleration = velocity.jacobian(q) * velocity + velocity.jacobian(p) * force
    values = {sp.Symbol(s.name, real=True): value for s, value in VALUES.items()} | {fp.t: 0.8}
    for point in np.random.default_rng(0).uniform(-2, 2, (4, 4)):
        at = values | dict(zip(ito.state, point, strict=True))
        motion = [*acceleration.subs(at), *velocity.subs(at), *point[:2], push, 0.8]
        typed = list(zip((ddx, ddy, dx, dy, x, y, W, t), motion, strict=True))
        for equation in MOTIONS[name]:
            residual = equation.lhs - equation.rhs if equation.is_Equality else equation
            assert abs(residual.doit().subs(typed).subs(VALUES)) < 1e-11


@pytest.mark.parametrize("name", ["masses", "mass matrix", "cart and pendulum", "gap", "no rule"])
def test_conservative_and_inertial_forces_are_all_in_the_hamiltonian(name):
    model = read(MOTIONS[name])
    assert model.damping_force.is_zero_matrix
    assert not model.damping.has(*model.momenta)


def test_only_the_unbalanced_forces_are_left_out_of_the_hamiltonian():
    model = read(MOTIONS["circulatory"])
    assert str(list(model.damping_force)) == "[g*y, -g*x]"


def test_an_equation_between_vectors():
    left = sp.Matrix([[m, g], [g, 1]]) * sp.Matrix([ddx, ddy]) + sp.Matrix(
        [k * x, c * (dy - dx) + y]
    )
    assert_same(read(sp.Eq(left, sp.Matrix([W, 0]))), read(MOTIONS["mass matrix"]))


def test_the_order_of_coordinates_and_noises():
    equations = [ddy + y - W10 - 2 * W2, ddx + x - 3 * W1]
    found = read(equations, 3)
    assert [z.name for z in found.coordinates] == ["y", "x"]
    assert found.excitation == sp.Matrix([[0, 2, 1], [3, 0, 0]])
    named = read(equations, 3, coordinates=[x, y], noises=[W10, W1.func, "W2"])
    assert named.excitation == sp.Matrix([[0, 3, 0], [1, 0, 2]])
    one = fp.WhiteNoise(intensity=1)
    assert (
        read(equations, noise={W10: one, W1: one, W2: one}).excitation[0, :]
        == named.excitation[1, :]
    )
    with pytest.warns(fp.ValidityWarning, match="W, eta, in alphabetical order"):
        read(ddx + x - W - x * sp.Function("eta")(t), noise=fp.WhiteNoise(intensity=[1, 2]))


def test_safe_and_start_may_use_the_velocity():
    model = read(sp.Eq(m * ddx + c * dx + k * x, W), safe=(abs(x) < 4) & (abs(dx) < 2))
    built = fp.build(model)
    by_velocity = built.simulate([1], {x: 0.5, dx: 1.5}, paths=1, seed=0)
    assert by_velocity.settings["state"] == pytest.approx([0.5, 3.0])
    assert by_velocity.reliability[0] == 1
    assert built.simulate([1e-3], {"x'": 2.1}, paths=10, seed=0).reliability[0] == 0
    heavy = built.with_parameters(m=1e20).simulate([1], {dx: 1.0}, paths=1, seed=0)
    assert heavy.settings["state"] == pytest.approx([0, 1e20])
    with pytest.raises(fp.SolveError, match="without its momentum"):
        built.simulate([1], {dx: 1, "p_x": 1})


@pytest.mark.parametrize(
    ("equations", "options", "message"),
    [
        ([dx + x - W], {}, "no second derivative"),
        ([ddx + x == W], {}, "sp.Eq"),
        (["x'' + x = W"], {}, "sp.Eq"),
        ([ddx + x.diff(t, 3) - W], {}, "at most twice"),
        ([ddx + x - W.diff(t)], {}, "W is a white noise"),
        ([ddx + x.func(t - 1) - W], {}, "only a noise may be delayed"),
        ([ddx + x - W**2], {}, "linear in W"),
        ([ddx + x - abs(W)], {}, "linear in W"),
        ([ddx * (1 + dx**2) + x - W], {}, "linear in x''"),
        ([ddx * (1 + t) + x - W], {}, "holds t"),
        ([ddx + x], {}, "no noise"),
        ([ddx + x - W1 - W2], {}, "1 component.*W1, W2"),
        ([ddx + x - W - y], {"noises": [W]}, r"y\(t\) is neither"),
        ([ddx + ddy + x - W], {}, "one equation per coordinate"),
        ([ddx + x - W], {"coordinates": [y]}, "not of"),
        ([ddx + ddy - W, 2 * ddx + 3 * ddy], {}, "not symmetric"),
        ([ddx + 2 * ddy - W, 2 * ddx + ddy], {}, "not positive definite"),
        ([ddx + sp.Symbol("kk") * x - W], {}, "'kk' in equation 1.*Did you mean 'k'"),
        ([ddx + x - W], {"safe": ddx < 1}, "such as an acceleration"),
    ],
)
def test_faulty_equations_are_named(equations, options, message):
    with pytest.raises(fp.ModelError, match=message):
        read(equations, **options)
