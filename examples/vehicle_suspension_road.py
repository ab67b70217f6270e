"""The body and wheel of vehicle_suspension.py on an ISO 8608 road of class D, in SI units.

The road's height pushes the wheel through the tyre. The car fails when its suspension runs out of
travel. The masses share a nonlinear spring and are well damped, so this model is simulated and not
averaged. The values are those of a typical quarter car.
"""

import sympy as sp

import fpgen as fp

q1, q2, p1, p2 = sp.symbols("q1 q2 p1 p2")
m1, m2, k, k3, k_tyre, c, v, limit = sp.symbols("m1 m2 k k3 k_tyre c v limit", positive=True)

travel = q1 - q2
potential = k * travel**2 / 2 + k3 * travel**4 / 4 + k_tyre * q2**2 / 2
# The road is not level with the resting wheel at first. Without this ramp it would start as a kerb.
onto_road = sp.Min(fp.t, 1)

model = fp.Model(
    coordinates=[q1, q2],
    momenta=[p1, p2],
    hamiltonian=p1**2 / (2 * m1) + p2**2 / (2 * m2) + potential,
    damping=[[c, -c], [-c, c]],
    excitation=[[0], [k_tyre * onto_road]],
    noise=fp.spectra.road_height("D", speed=v),
    safe=sp.Abs(travel) < limit,
    parameters={
        m1: 300.0,
        m2: 40.0,
        k: 2e4,
        k3: 1e6,
        k_tyre: 1.8e5,
        c: 1500.0,
        v: 20.0,
        limit: 0.08,
    },
)
