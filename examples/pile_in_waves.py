"""The first mode of a pile, under Morison's inertia and drag in a JONSWAP sea.

u is the water's velocity 5 m below the surface, in deep water. Units are kg, m and s.
"""

import sympy as sp

import fpgen as fp

t, height, period, limit = sp.symbols("t height period limit")
x, u = sp.Function("x")(t), sp.Function("u")(t)
MASS, STIFFNESS, DAMPING = 2e5, 4.93e5, 1.26e4  # a period of 4 s, and 2 % of critical
INERTIA, DRAG = 2e4, 1e4  # in kg, and in kg/m

sea, omega = fp.spectra.jonswap(height=height, period=period), fp.frequency
flow = fp.ColoredNoise(
    psd=sea.psd * (omega * sp.exp(-5 * omega**2 / 9.81)) ** 2, convention=sea.convention
)
relative = u - x.diff(t)

model = fp.Model.from_equations(
    [
        sp.Eq(
            MASS * x.diff(t, 2) + DAMPING * x.diff(t) + STIFFNESS * x,
            INERTIA * u.diff(t) + DRAG * relative * abs(relative),
        )
    ],
    noise=flow,
    safe=abs(x) < limit,
    outputs={"stress": 300 * x},  # in MPa, at the mud line
    parameters={height: 8, period: 12, limit: 0.4},
)
