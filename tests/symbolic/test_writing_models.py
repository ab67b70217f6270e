"""The many ways to write one model, and the slips in writing it."""

import numpy as np
import pytest
import sympy as sp
from models import LINEAR_MEAN, D, Hc, c, linear, p, q, run_fpgen

import fpgen as fp

D2, rho, time = sp.symbols("D2 rho t")
HEIGHTS = (0.3, 2.0)


def coefficients(model):
    averaged = fp.average(model)
    both = sp.Matrix([averaged.drift[0], averaged.diffusion[0]]).subs(averaged.parameters)
    return np.array([both.subs(fp.H, h) for h in HEIGHTS], dtype=float).ravel()


def assert_is_linear(model):
    expected = [x for h in HEIGHTS for x in (0.1 - 0.1 * h, 0.2 * h)]
    assert coefficients(model) == pytest.approx(expected, rel=1e-14)


def test_any_name_will_do():
    names = [
        "lambda",
        "gamma",
        "y0",
        "dt",
        "ω",
        r"\omega_{0}",
        "a_{1}",
        "a_1",
        "\"'''\n*/ x",
        "c.k",
    ]
    x, y, damping, noise, *ones = map(sp.Symbol, names)
    values = [1.0, 2.0, 3.0, 4.0, 5.0, 6.0]
    one = sum(z * value for z, value in zip(ones, values, strict=True)) / 91
    model = fp.Model(
        [x],
        [y],
        (y**2 + one * x**2) / 2,
        damping=[damping],
        excitation=[1],
        noise=fp.WhiteNoise(intensity=2 * noise),
        safe=fp.H < 5,
        parameters={damping: 0.1, noise: 0.1} | dict(zip(ones, values, strict=True)),
    )
    m = fp.build(model)
    assert m.moments(1).mean == pytest.approx(LINEAR_MEAN)
    assert m.with_parameters({"a_1": 0}).parameters["a_{1}"] == 3
    assert m.simulate([1], {x: 1.0}, paths=1, seed=0).settings["start"] == pytest.approx([0.5])


def test_floats_are_read_as_exact_numbers():
    floats = linear(hamiltonian=0.5 * p**2 + 1 / 2 * q**2.0 + 0.25 * q**4.0)
    assert floats._structure() == linear(hamiltonian=p**2 / 2 + q**2 / 2 + q**4 / 4)._structure()
    quartic = fp.average(linear(hamiltonian=0.5 * p**2.0 + 0.25 * q**4.0))
    assert quartic.drift[0] == D - 4 * c * fp.H / 3


def test_numpy_values():
    assert_is_linear(
        linear(
            hamiltonian=np.float64(0.5) * p ** np.int64(2) + q**2 * np.float32(0.5),
            damping=np.array([[0.1]]),
            excitation=np.ones((1, 1), dtype=int),
            noise=fp.WhiteNoise(intensity=np.array([0.2])),
            parameters={Hc: np.int32(5)},
        )
    )


def test_symbols_of_one_name_are_one_symbol():
    twin, positive = sp.Symbol("q", real=True), sp.Symbol("c", positive=True)
    changed = linear(
        hamiltonian=(p**2 + q * twin) / 2, damping=[positive], safe=Hc > sp.Symbol("H")
    )
    assert changed._structure() == linear()._structure()


def test_coordinates_may_be_functions_of_time():
    x, y = sp.Function("q")(time), sp.Function("p")(time)
    changed = linear(coordinates=[x], momenta=[y], hamiltonian=(x**2 + y**2) / 2)
    assert changed._structure() == linear()._structure()


@pytest.mark.parametrize(
    ("psd", "convention"),
    [
        (D / sp.pi, "two-sided rad/s"),
        (2 * D / sp.pi, "one-sided rad/s"),
        (2 * D, "two-sided Hz"),
        (4 * D, "one-sided Hz"),
    ],
)
def test_spectral_conventions(psd, convention):
    assert_is_linear(linear(noise=fp.WhiteNoise(psd=psd, convention=convention)))


def test_stratonovich_is_ito_with_less_damping():
    shared = {"excitation": [[1, p]], "noise": fp.WhiteNoise(intensity=[2 * D, 0.04])}
    ito = linear(**shared, damping=[c - 0.02], calculus="ito")
    assert coefficients(linear(**shared)) == pytest.approx(coefficients(ito), rel=1e-14)
    assert coefficients(ito)[0] == pytest.approx(0.1 - (0.1 - 2 * 0.02) * 0.3)


def test_correlated_noises():
    def both(correlation):
        noise = fp.WhiteNoise(intensity=[[2 * D, 2 * D * rho], [2 * D * rho, 2 * D]])
        return linear(
            excitation=[[1, 1]],
            noise=noise,
            safe=None,
            parameters={c: 0.1, D: 0.1, rho: correlation},
        )

    m = fp.build(both(0))
    for correlation, mean in ((0, 2), (1, 4), (-0.5, 1)):
        changed = m.with_parameters(rho=correlation)
        assert changed.drift([mean])[0] == pytest.approx(0, abs=1e-14)
        variance = changed.diffusion([1.0])[0]
        assert variance == pytest.approx(0.2 * mean)
    for make in (lambda: both(1.2), lambda: m.with_parameters(rho=1.2)):
        with pytest.raises(fp.ModelError, match="correlations"):
            make()


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"damping": [sp.Symbol("cc")]}, "'cc' in damping has no value.*Did you mean 'c'"),
        ({"noise": fp.WhiteNoise(intensity=[-2 * D])}, r"noise 1, -2\*D, is -0.2"),
        ({"parameters": {c: np.nan, D: 1, Hc: 1}}, "'c' must be a finite"),
        ({"parameters": {c: 1j, D: 1, Hc: 1}}, "'c' must be a finite real"),
        ({"parameters": {c: D, D: 1, Hc: 1}}, "'c' must be a finite real"),
        ({"damping": [float("nan")]}, "damping must be real and finite"),
        ({"damping": [[c, c]]}, "damping has the wrong shape"),
        ({"excitation": [[1, q]]}, "excitation.*wrong shape"),
        ({"hamiltonian": p**2 + sp.I * q**2}, "hamiltonian.*holds I"),
        ({"parameters": {c: 1, D: 1, Hc: 1, "H1": 2}}, "'H1' is reserved"),
        ({"parameters": {c: 1, D: 1, Hc: 1, q: 2}}, "'q' is declared twice"),
        ({"safe": (q < 1) | (p < 1)}, r"union \(\|\)"),
        ({"safe": sp.Symbol("H", positive=True) > 0}, "decided it at once"),
        ({"safe": sp.Eq(q, 1)}, "must be an inequality"),
        ({"safe": 5}, "must be an inequality"),
        ({"safe": "H < 5"}, "safe.*never parsed"),
        ({"safe": lambda h: h < 5}, "safe.*Apply the function"),
        ({"hamiltonian": "p**2/2"}, "hamiltonian.*never parsed"),
        ({"hamiltonian": q**2}, "no kinetic term"),
        ({"hamiltonian": p**2 + q**2 * time}, "hamiltonian may not depend on 't'"),
        ({"damping": [sp.sin]}, "damping.*Apply the function"),
        ({"damping": [sp.Lambda(q, q**2)]}, "damping.*Apply the function"),
        ({"damping": [sp.Function("f")(q)]}, r"damping holds the undefined function f\(q\)"),
        ({"damping": [q < 1]}, "damping must be a value"),
        ({"damping_force": [sp.Function("q")(time).diff(time)]}, "from_equations"),
        ({"noise": 0.2}, "fp.WhiteNoise"),
        ({"calculus": "Itô"}, "Did you mean 'ito'"),
    ],
)
def test_a_slip_is_named(changes, message):
    with pytest.raises(fp.ModelError, match=message):
        linear(**changes)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"damping": [sp.besselj(0, q)]}, "In damping: besselj"),
        ({"excitation": [sp.LambertW(q**2)]}, "In excitation: LambertW"),
        (
            {"hamiltonian": p**2 + sp.Integral(sp.tan(time), (time, 0, q))},
            "In hamiltonian: Integral",
        ),
        ({"hamiltonian": p**2 + sp.gamma(2 + q**2)}, "slope of hamiltonian: polygamma"),
        ({"damping_force": [sp.DiracDelta(q) * p]}, "In damping_force: DiracDelta"),
        ({"safe": sp.Si(q) < 1}, "In safe: Si"),
    ],
)
def test_a_function_that_cannot_be_compiled_is_named_with_its_argument(changes, message):
    with pytest.raises(fp.BuildError, match=message):
        fp.build(linear(**changes))


def test_a_mistyped_parameter_gets_a_suggestion():
    with pytest.raises(fp.ModelError, match=r"no parameter 'hc'\. Did you mean 'Hc'"):
        fp.build(linear()).with_parameters(hc=1)


def test_pythons_and_in_a_model_file_gets_its_remedy(tmp_path):
    path = tmp_path / "model.py"
    path.write_text("import fpgen as fp\nsafe = fp.H < 1 and fp.t < 2\n")
    done = run_fpgen("derive", path)
    assert done.returncode == 2
    assert "line 2" in done.stderr
    assert "&" in done.stderr
