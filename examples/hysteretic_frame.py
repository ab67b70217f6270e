"""A ten-storey frame with Bouc-Wen storeys, in an earthquake that builds and fades.

Each storey keeps a tenth of its stiffness once it has yielded. Units are kg, m and s.
"""

import sympy as sp

import fpgen as fp

t, S0, yield_drift, drift_limit = sp.symbols("t S0 yield_drift drift_limit")
STOREYS, MASS, HARDENING = 10, 2e5, 0.1
floors = [sp.Function(f"x{k + 1}")(t) for k in range(STOREYS)]
states = [sp.Function(f"z{k + 1}")(t) for k in range(STOREYS)]
noise = sp.Function("a")(t)
ground = fp.envelopes.jennings(rise=2, fade=10, decay=0.3) * noise

drifts = [floor - below for floor, below in zip(floors, [0, *floors], strict=False)]
shears, equations = [], []
for storey, (drift, z) in enumerate(zip(drifts, states, strict=True)):
    stiffness, speed = 2.4e8 - 1.2e7 * storey, drift.diff(t)
    shears.append(stiffness * (HARDENING * drift + (1 - HARDENING) * z + 0.012 * speed))
    equations.append(
        sp.Eq(z.diff(t), speed - (abs(speed) * z + speed * abs(z)) / (2 * yield_drift))
    )
for floor, below, above in zip(floors, shears, [*shears[1:], 0], strict=True):
    equations.append(sp.Eq(MASS * (floor.diff(t, 2) + ground), above - below))

model = fp.Model.from_equations(
    equations,
    noise=fp.spectra.kanai_tajimi(omega_g=15.6, zeta_g=0.6, psd=S0, convention="two-sided rad/s"),
    safe=[abs(drift) < drift_limit for drift in drifts],
    outputs={"base_shear": shears[0], "roof_acceleration": floors[-1].diff(t, 2) + ground},
    parameters={S0: 0.005, yield_drift: 0.015, drift_limit: 0.04},
)
