"""A bistable piezoelectric beam on a shaking base, which feeds a resistor.

Its voltage V is an internal state, and must not pass a rating. Units are SI.
"""

import sympy as sp

import fpgen as fp

t, resistance, psd, rating = sp.symbols("t resistance psd rating")
x, V, base = (sp.Function(name)(t) for name in ("x", "V", "a"))
MASS, DAMPING, CAPACITANCE, COUPLING = 0.01, 0.02, 5e-8, 1e-4
spring = -20 * x + 8e5 * x**3  # with wells 5 mm to each side

model = fp.Model.from_equations(
    [
        sp.Eq(MASS * x.diff(t, 2) + DAMPING * x.diff(t) + spring + COUPLING * V, -MASS * base),
        sp.Eq(CAPACITANCE * V.diff(t) + V / resistance, COUPLING * x.diff(t)),
    ],
    noise=fp.WhiteNoise(psd=psd, convention="one-sided Hz"),
    safe=abs(V) < rating,
    outputs={"power": V**2 / resistance},
    parameters={resistance: 3e5, psd: 0.1, rating: 11},
)
