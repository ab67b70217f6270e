"""A water tower whose support softens, on shaking ground. Units are kg, m and s."""

import sympy as sp

import fpgen as fp

t, c, limit = sp.symbols("t c limit")
x, ground = sp.Function("x")(t), sp.Function("a_g")(t)
motion = sp.Eq(5e4 * x.diff(t, 2) + c * x.diff(t) + 2e6 * x - 1e7 * x**3, -5e4 * ground)
soil = fp.spectra.kanai_tajimi(omega_g=15.6, zeta_g=0.6, psd=0.005, convention="two-sided rad/s")
model = fp.Model.from_equations(
    [motion], noise=soil, safe=abs(x) < limit, parameters={c: 1.3e4, limit: 0.15}
)
