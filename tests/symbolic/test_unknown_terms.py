"""A term that fpgen does not understand is refused by name, and never read as something else."""

import pytest
import sympy as sp

import fpgen as fp

t, s, k, alpha = sp.symbols("t s k alpha")
x, z, W = (sp.Function(name)(t) for name in "xzW")
q1, q2, p1, v1 = sp.symbols("q1 q2 p1 v1")
D, HALF = sp.Derivative, sp.Rational(1, 2)
VALUES = {k: 2, alpha: 0.5}
SMOOTH = fp.ColoredNoise(psd=1 / (1 + fp.frequency**2) ** 4, convention="one-sided Hz")
WHITE = fp.WhiteNoise(intensity=[0.04])


def typed(term=0, **more):
    equations = [x.diff(t, 2) + x + z + term - W, z.diff(t) + z - x]
    return fp.Model.from_equations(equations, noises=[W], noise=SMOOTH, parameters=VALUES, **more)


def hamiltonian(**more):
    given = {"excitation": [1], "noise": WHITE, "parameters": VALUES} | more
    return fp.Model([q1], [p1], (q1**2 + p1**2) / 2, **given)


def chain(**more):
    given = {"excitation": [0, 1], "noise": WHITE, "parameters": VALUES} | more
    return fp.Model.from_matrices([1, 1], K=[[2, -1], [-1, 1]], **given)


@pytest.mark.parametrize(
    ("term", "named"),
    [
        (D(x, (t, HALF)), "order 1/2"),
        (D(x, (t, 3 * HALF)), "order 3/2"),
        (D(x, (t, 0.5)), "order 0.5"),
        (D(x, (t, alpha)), "order alpha"),
        (D(x, (t, -alpha)), "order -alpha"),
        (D(z, (t, HALF)), "order 1/2"),
        (D(W, (t, HALF)), "order 1/2"),
        (D(W, (t, HALF)).subs(t, t - 1), "order 1/2"),
        (D(x**2, (t, HALF)), "order 1/2"),
        (D(k, (t, HALF)), "order 1/2"),
        (x.diff(t, 3), "at most twice"),
        (x.subs(t, t - 1), "only a noise may be delayed"),
        (x.subs(t, 2 * t), r"x\(2\*t\)"),
        (x.subs(t, 0), r"x\(0\)"),
        (sp.Integral(x, (t, 0, t)), "at other times"),
        (D(x, k), "by the parameter k"),
        (D(x, s), "s is not the time"),
        (D(sp.Symbol("x") * x, t), "x is a plain symbol"),
    ],
    ids=str,
)
def test_typed_equations_refuse(term, named):
    for place in ({"term": term}, {"safe": x + term < 1}, {"outputs": {"y": term}}):
        with pytest.raises(fp.ModelError, match=named):
            typed(**place)


@pytest.mark.parametrize(
    ("term", "same"),
    [
        (D(x**2, t), 2 * x * x.diff(t)),
        (D(x**4, x), 4 * x**3),
        (D(k**2 * x, k), 2 * k * x),
        (D(x, (t, 1.0)), x.diff(t)),
        (D(k * sp.sin(t), t), k * sp.cos(t)),
        (D(sp.Integral(x, (t, 0, t)), t), x),
    ],
    ids=str,
)
def test_what_has_a_meaning_is_carried_out(term, same):
    assert typed(outputs={"y": term}).outputs == typed(outputs={"y": same}).outputs


@pytest.mark.parametrize(
    ("term", "named"),
    [
        (D(q1, fp.t), "q1 is a plain symbol.*from_equations"),
        (D(q1 * sp.exp(-t), t, 2), "q1 is a plain symbol"),
        (D(q1, (fp.t, HALF)), "order 1/2"),
        (D(q1, s), "s is not the time"),
        (sp.Integral(q1, (t, 0, t)), "at other times"),
        (sp.Subs(q1, t, t - 1), "at other times"),
        (sp.Function("q1")(k), r"q1\(k\)"),
        (sp.Integral(sp.Function("q1")(s), (s, 0, t)), r"q1\(s\)"),
    ],
    ids=str,
)
def test_models_in_plain_symbols_refuse(term, named):
    for write in (
        lambda: hamiltonian(damping_force=[term]),
        lambda: hamiltonian(excitation=[1 + term]),
        lambda: hamiltonian(safe=q1 + term < 1),
        lambda: hamiltonian(outputs={"y": term}),
        lambda: chain(nonlinear_force=[term, 0]),
        lambda: chain(excitation=[0, 1 + term]),
        lambda: chain(safe=q1 + term < 1),
        lambda: chain(outputs={"y": term}),
        lambda: fp.Diffusion([q1], [term - q1], [[1]], parameters=VALUES),
        lambda: fp.Diffusion([q1], [-q1], [[1]], safe=q1 + term < 1, parameters=VALUES),
    ):
        with pytest.raises(fp.ModelError, match=named):
            write()


def test_an_acceleration_of_a_structure_is_refused_with_its_formula():
    with pytest.raises(fp.ModelError, match=r"Derivative\(v1, t\).*K q \+ C v"):
        chain(outputs={"acceleration": D(v1, fp.t) / 386.4})


def test_partial_derivatives_by_the_state_are_carried_out():
    forces = [D(k * q1**4, q1), D(k * q1**4, q2)]
    assert chain(nonlinear_force=forces).hamiltonian == (
        chain(nonlinear_force=[4 * k * q1**3, 0]).hamiltonian
    )


def test_a_constant_output_warns_and_stays_as_a_note():
    with pytest.warns(fp.ValidityWarning, match="'acceleration' is the constant 0.*plain symbol"):
        model = hamiltonian(damping=[0.1], safe=q1 < 1, outputs={"acceleration": p1.diff(fp.t)})
    m = fp.build(model)
    for result in (m.response(), m.simulate(1, paths=10, seed=1)):
        assert any("'acceleration' is the constant 0" in note for note in result.notes)


def test_a_fixed_coordinate_warns_only_as_an_output_of_the_user():
    assert chain(fixed=[1]).outputs["q1"] == 0
    with pytest.warns(fp.ValidityWarning, match="'support' is the constant 0"):
        chain(fixed=[1], outputs={"support": q1})
