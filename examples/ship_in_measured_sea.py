"""A trawler that rolls in a sea from a buoy's file, and must not heel past 30 degrees.

The ship and the spectra in the file are made up. Units are kg, m, s and radians.
"""

import sympy as sp

import fpgen as fp

t, GM, B2, limit = sp.symbols("t GM B2 limit")
phi, slope = sp.Function("phi")(t), sp.Function("slope")(t)
INERTIA, WEIGHT, B1, VANISHING_ANGLE, SLOPE_FACTOR = 6.7e6, 5.9e6, 2e5, 1.1, 0.7

sea = fp.spectra.ndbc("buoy.txt", "2024-11-03 12:00")
wavenumber = (2 * sp.pi * fp.frequency) ** 2 / 9.81  # in deep water; the buoy's frequency is in Hz

rate = phi.diff(t)
righting = WEIGHT * GM * phi * (1 - (phi / VANISHING_ANGLE) ** 2)
waves = WEIGHT * GM * SLOPE_FACTOR * slope

model = fp.Model.from_equations(
    [sp.Eq(INERTIA * phi.diff(t, 2) + B1 * rate + B2 * rate * abs(rate) + righting, waves)],
    noise=sea.filtered(wavenumber),
    safe=abs(phi) < limit * sp.pi / 180,
    parameters={GM: 0.7, B2: 2e6, limit: 30},
)
