"""A quarter car on an ISO 8608 class C road. It fails if its strut bottoms or its wheel lifts off.

A drive that is already under way has start="steady". Units are kg, m and s.
"""

import sympy as sp

import fpgen as fp

t, speed, damping, travel = sp.symbols("t speed damping travel")
body, wheel, road = (sp.Function(name)(t) for name in ("body", "wheel", "road"))
SPRUNG, UNSPRUNG, SPRING, TYRE = 300, 40, 2e4, 1.8e5

strut = SPRING * (body - wheel) + damping * (body - wheel).diff(t)
tyre = TYRE * (wheel - road)

model = fp.Model.from_equations(
    [sp.Eq(SPRUNG * body.diff(t, 2), -strut), sp.Eq(UNSPRUNG * wheel.diff(t, 2), strut - tyre)],
    noise=fp.spectra.road_height("C", speed=speed),
    safe=[abs(body - wheel) < travel, tyre < (SPRUNG + UNSPRUNG) * 9.81],
    outputs={"acceleration": body.diff(t, 2), "tyre_load": tyre},
    parameters={speed: 20, damping: 1500, travel: 0.05},
)
