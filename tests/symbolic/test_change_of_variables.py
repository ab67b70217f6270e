"""Ito's rule on a Diffusion, against results that are known by hand."""

import pytest
import sympy as sp
from models import LINEAR_MEAN, D, Hc, c, linear, q

import fpgen as fp

x, y, u, v, r, k0, k1, mu, s = sp.symbols("x y u v r k0 k1 mu s")


def same(left, right):
    return sp.simplify(left - right) == 0


def growth(**changes):
    arguments = {"safe": x < 3, "domain": {x: (0, sp.oo)}, "parameters": {mu: 0.1, s: 0.4}}
    return fp.Diffusion([x], [mu * x], [s**2 * x**2], **arguments | changes)


def test_energy_to_amplitude_gives_roozen_3_5():
    rod = linear(
        excitation=[[k1 * q - k0]],
        noise=fp.WhiteNoise(intensity=[1]),
        parameters={c: 0.1, k0: 0.2, k1: 0.3, Hc: 1},
    )
    amplitude = fp.average(rod).change_variables({r: sp.sqrt(fp.H)})
    assert amplitude.variables == (r,)
    assert same(amplitude.drift[0], k0**2 / 8 / r + (3 * k1**2 / 16 - c / 2) * r)
    assert same(amplitude.diffusion[0] / 2, k0**2 / 8 + k1**2 * r**2 / 16)
    assert amplitude.domain == {r: (0, sp.oo)}
    assert same(amplitude.safe.gts - amplitude.safe.lts, Hc - r**2)


def test_the_logarithm_of_geometric_growth_has_constant_coefficients():
    changed = growth().change_variables({y: sp.log(x)})
    assert same(changed.drift[0], mu - s**2 / 2)
    assert changed.diffusion[0] == s**2
    assert changed.domain == {y: (-sp.oo, sp.oo)}
    back = changed.change_variables({x: sp.exp(y)})
    assert (back.drift, back.diffusion, back.domain) == (
        growth().drift,
        growth().diffusion,
        growth().domain,
    )


@pytest.mark.parametrize(
    ("formula", "ends"),
    [
        (1 / x, (0, sp.oo)),
        (-mu * x + 1, (-sp.oo, 1)),
        (sp.atan(x), (0, sp.pi / 2)),
        (x**s, (0, sp.oo)),
    ],
)
def test_coefficients_and_domain_follow_the_forward_rule(formula, ends):
    changed = growth().change_variables({y: formula})
    slope, at = formula.diff(x), {x: 0.7, mu: 0.1, s: 0.4}
    drift = mu * x * slope + s**2 * x**2 * slope.diff(x) / 2
    there = at | {y: formula.subs(at)}
    assert float(changed.drift[0].subs(there)) == pytest.approx(float(drift.subs(at)))
    assert float(changed.diffusion[0].subs(there)) == pytest.approx(
        float(((s * x * slope) ** 2).subs(at))
    )
    assert changed.domain[y] == ends


def test_a_linear_map_of_two_variables():
    pair = fp.Diffusion([x, y], [-x, -2 * y], [1, 3], safe=x + y < 1)
    changed = pair.change_variables({u: x + y, v: x - y})
    assert changed.diffusion == sp.Matrix([[4, -2], [-2, 4]])
    assert same(changed.drift[0], -(3 * u - v) / 2)
    assert changed.safe == (u < 1)


def test_an_inverse_and_a_domain_may_be_given():
    with pytest.raises(fp.ModelError, match="inverse="):
        growth().change_variables({y: x / (1 + x)})
    changed = growth().change_variables(
        {y: x / (1 + x)}, inverse={x: y / (1 - y)}, domain={y: (0, 1)}
    )
    assert same(changed.diffusion[0], (s * y * (1 - y)) ** 2)


def test_switching_noise_is_weighted():
    grades = [fp.WhiteNoise(intensity=[2 * D]), fp.WhiteNoise(intensity=[8 * D])]
    averaged = fp.average(linear(noise=fp.SwitchingNoise(grades, [[-1, 1], [2, -2]])))
    assert same(averaged.change_variables({r: sp.sqrt(fp.H)}).diffusion[0], D)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda: growth(domain=None).change_variables({y: x**2}), "one-to-one"),
        (lambda: growth(domain=None).change_variables({y: sp.log(x)}), "not real"),
        (lambda: growth().change_variables({y: x**2}, inverse={x: y}), "not undone"),
        (lambda: growth().change_variables({y: u * x}), "'u'"),
        (lambda: growth().change_variables({mu: x}), "declared twice"),
        (lambda: growth().change_variables(sp.sqrt(x)), "dict"),
        (lambda: fp.average(linear(safe=q < 1)).change_variables({r: sp.sqrt(fp.H)}), "safe="),
    ],
)
def test_a_bad_change_is_refused(change, message):
    with pytest.raises(fp.ModelError, match=message):
        change()


def test_the_amplitude_fails_when_the_energy_does():
    amplitude = fp.build(fp.average(linear()).change_variables({r: sp.sqrt(2 * fp.H)}))
    assert amplitude.moments(1, start=0).mean == pytest.approx(LINEAR_MEAN)
