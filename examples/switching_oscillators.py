"""Two oscillators that share a hardening spring, under noise that jumps between two grades.

Equation 35 of Sun et al. (2020), with the values in their text. The rates are their L1;
nu1 = 1 gives L2, and nu2 = 1 gives L3.
"""

import sympy as sp

import fpgen as fp

q1, q2, p1, p2 = sp.symbols("q1 q2 p1 p2")
a, alpha1, alpha2, beta1, beta2 = sp.symbols("a alpha1:3 beta1:3")
c1, c2, c3, c4, c5, c6 = gains = sp.symbols("c1:7")
omega1, omega2, nu1, nu2, Hc = sp.symbols("omega1:3 nu1:3 Hc", positive=True)
D_high, D_low = sp.symbols("D_high D_low", nonnegative=True)

r_squared = omega1**2 * q1**2 + omega2**2 * q2**2

model = fp.Model(
    coordinates=[q1, q2],
    momenta=[p1, p2],
    hamiltonian=(p1**2 + p2**2) / 2 + r_squared / 2 + a * r_squared**2 / 4,
    damping=[beta1 - alpha1 * q1**2, beta2 - alpha2 * q2**2],
    excitation=[[c1, 0, c3 * q1, 0, c5 * p1, 0], [0, c2, 0, c4 * q2, 0, c6 * p2]],
    noise=fp.SwitchingNoise(
        grades=[fp.WhiteNoise(intensity=[2 * D] * 6) for D in (D_high, D_low)],
        rates=[[-nu1, nu1], [nu2, -nu2]],
    ),
    safe=Hc > fp.H,
    parameters={
        omega1: 1.0,
        omega2: 2.0,
        a: 1.0,
        alpha1: 0.01,
        alpha2: 0.01,
        beta1: 0.01,
        beta2: 0.01,
        **dict.fromkeys(gains, 0.1),
        D_high: 2.0,
        D_low: 1.0,
        nu1: 2.0,
        nu2: 2.0,
        Hc: 1.0,
    },
)
