"""A car body and its wheel on a road whose roughness jumps between two grades.

Equation 47 of Sun et al. (2020), with the values in their text. The rates are their L1;
nu1 = 1 gives L2, and nu2 = 1 gives L3. The paper names no barrier, so Hc is ours.
"""

import sympy as sp

import fpgen as fp

q1, q2, p1, p2 = sp.symbols("q1 q2 p1 p2")
alpha, c = sp.symbols("alpha c")
omega1, omega2, nu1, nu2, Hc = sp.symbols("omega1:3 nu1:3 Hc", positive=True)
D_high, D_low = sp.symbols("D_high D_low", nonnegative=True)

travel = q1 - q2
potential = omega1**2 * travel**2 / 2 + alpha * travel**4 / 4 + omega2**2 * q2**2 / 2

model = fp.Model(
    coordinates=[q1, q2],
    momenta=[p1, p2],
    hamiltonian=(p1**2 + p2**2) / 2 + potential,
    damping=[[c, -c], [-c, c]],
    excitation=[[0], [1]],
    noise=fp.SwitchingNoise(
        grades=[fp.WhiteNoise(intensity=[2 * D]) for D in (D_high, D_low)],
        rates=[[-nu1, nu1], [nu2, -nu2]],
    ),
    safe=Hc > fp.H,
    parameters={
        omega1: 1.0,
        omega2: 1.0,
        alpha: 1.0,
        c: 0.01,
        D_high: 0.02,
        D_low: 0.01,
        nu1: 2.0,
        nu2: 2.0,
        Hc: 1.0,
    },
)
