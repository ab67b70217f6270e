"""Exact formulas, against textbook results and the PDE solver."""

import threading
import time
from concurrent.futures import ThreadPoolExecutor

import pytest
import sympy as sp
from models import LINEAR_MEAN, D, Hc, built, c, example, example_path, linear, q, run_fpgen

import fpgen as fp
from fpgen.symbolic import exact
from fpgen.symbolic.deadline import finishes

x, k0, k1, mu, s, L = sp.symbols("x k0 k1 mu s L")
VALUES = {mu: 0.3, s: 0.8, L: 2.0}


def number(formulas, name, model, start):
    values = {symbol: sp.Float(value) for symbol, value in model.parameters.items()}
    by_name = {symbol.name: value for symbol, value in values.items()}
    formula = getattr(formulas, name).subs(formulas.variable, start)
    return float(formula.subs({z: by_name[z.name] for z in formula.free_symbols}).evalf(10))


def rod(first, second):
    return linear(
        excitation=[[k1 * q - k0]],
        noise=fp.WhiteNoise(intensity=[1]),
        parameters={c: 0.1, k0: first, k1: second, Hc: 1},
    )


def diffusion(drift, spread, **options):
    return fp.Diffusion([x], [drift], [spread], parameters=VALUES, **options)


def test_the_linear_oscillator():
    formulas = fp.derive(linear()).exact()
    assert formulas.stationary_density == c / D * sp.exp(-c * fp.H / D)
    assert formulas.exit_probability == 1
    assert number(formulas, "mean_time", linear(), 0) == pytest.approx(LINEAR_MEAN, rel=1e-8)


def test_the_mean_time_agrees_with_the_pde():
    model = linear(parameters={c: 0.02, D: 0.03, Hc: 2})
    solved = built("linear").with_parameters(model.parameters).moments(1, start=0.7).mean
    assert number(fp.derive(model).exact(), "mean_time", model, 0.7) == pytest.approx(solved)


def test_the_three_cases_of_the_rod():
    r, a0, a1, a2 = 0.5, 0.2**2 / 8, 0.3**2 / 16, 3 * 0.3**2 / 16 - 0.05
    integrand = ((a1 / a0 * x**2 + 1) ** (0.5 - a2 / 2 / a1) - 1) / x / (a1 - a2)  # Roozen 4.2
    regular = fp.derive(rod(0.2, 0.3)).exact()
    expected = float(sp.Integral(integrand, (x, r, 1)).evalf())
    assert number(regular, "mean_time", rod(0.2, 0.3), r**2) == pytest.approx(expected)

    stable = fp.derive(rod(0, 0.3)).exact()
    assert number(stable, "exit_probability", rod(0, 0.3), r**2) == pytest.approx(
        r ** (1 - a2 / a1)
    )
    assert stable.mean_time == sp.oo
    assert stable.stationary_density is None

    unstable = fp.derive(rod(0, 0.9)).exact()
    expected = float(sp.log(1 / r)) / (2 * 0.9**2 / 16 - 0.05)  # Roozen 5.3
    assert number(unstable, "mean_time", rod(0, 0.9), r**2) == pytest.approx(expected)
    assert "These take k0 = 0." in unstable.notes


def test_brownian_motion_between_two_barriers_and_above_one():
    model = diffusion(mu, s**2, safe=(x > 0) & (x < L))
    formulas, pull = fp.derive(model).exact(), 2 * 0.3 / 0.64
    chance = float((1 - sp.exp(-pull * 0.5)) / (1 - sp.exp(-pull * 2)))
    assert number(formulas, "exit_probability", model, 0.5) == pytest.approx(chance)
    assert number(formulas, "mean_time", model, 0.5) == pytest.approx((2 * chance - 0.5) / 0.3)
    escaping = fp.derive(diffusion(mu, s**2, safe=x > 0)).exact()
    assert (escaping.exit_probability, escaping.mean_time) == (sp.exp(-2 * mu * x / s**2), sp.oo)
    assert sp.simplify(fp.derive(diffusion(-mu, s**2, safe=x > 0)).exact().mean_time) == x / mu


@pytest.mark.parametrize(
    ("centre", "width"), [(0, 1), (3, 0.5), (1000, 1), (2e-9, 1e-9), (-3e7, 1e7)]
)
def test_a_gaussian_density_in_any_units(centre, width):
    model = diffusion(-mu * (x - centre), 2 * mu * width**2)
    peak = number(fp.derive(model).exact(), "stationary_density", model, centre)
    assert peak == pytest.approx(1 / width / (2 * 3.141592653589793) ** 0.5)


def test_a_drift_with_a_jump():
    model = diffusion(-sp.sign(x), 2, safe=abs(x) < 1)
    formulas = fp.derive(model).exact()
    assert number(formulas, "mean_time", model, 0) == pytest.approx(float(sp.E) - 2)


def test_what_has_no_closed_form_is_an_explicit_integral():
    model = diffusion(-(x**3), 2)
    formulas = fp.derive(model).exact()
    assert formulas.stationary_density.has(sp.Integral)
    expected = float(sp.sqrt(2) / sp.gamma(0.25))
    assert number(formulas, "stationary_density", model, 0) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("model", "reason"),
    [
        (lambda: example("coupled_oscillators"), "one slow variable"),
        (lambda: linear(safe=q < 1), "bounds the state"),
        (lambda: diffusion(-x * fp.t, 1, safe=x < 1), "changes with time"),
        (lambda: diffusion(-x, 1, safe=x**2 > 1), "not one interval"),
        (lambda: diffusion(-x, x, safe=x < 1), "not positive"),
        (lambda: diffusion(-x, x**2, safe=abs(x) < 1), "not positive"),
    ],
)
def test_the_reason_is_given_where_there_is_no_formula(model, reason):
    formulas = fp.derive(model()).exact()
    assert formulas.mean_time is None
    assert reason in str(formulas)


def test_a_wrong_formula_is_withheld(monkeypatch):
    monkeypatch.setattr(exact, "_merged", lambda product: 1.001 * product)
    formulas = fp.derive(linear()).exact()
    assert formulas.mean_time is None
    assert "could not be confirmed" in str(formulas)


def test_the_time_limit_stops_the_work_from_any_thread():
    stopped = threading.Event()

    def endless():
        try:
            while True:
                time.sleep(0.001)
        finally:
            stopped.set()

    with ThreadPoolExecutor(1) as pool:
        assert not pool.submit(finishes, endless, 0.5).result()
    assert stopped.wait(60)


def test_only_the_derive_command_and_exact_compute_them():
    assert "Exact" not in str(fp.derive(linear()))
    shown = run_fpgen("derive", example_path("linear_oscillator")).stdout
    assert "stationary density = " in shown
