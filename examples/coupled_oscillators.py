"""Two linear oscillators coupled through their damping, under additive and parametric noise.

Equation 24 of Zhu, Deng and Huang (2002), with the values of case C in their figure 2.
"""

import sympy as sp

import fpgen as fp

q1, q2, p1, p2 = sp.symbols("q1 q2 p1 p2")
alpha11, alpha12, alpha21, alpha22 = sp.symbols("alpha11 alpha12 alpha21 alpha22")
beta1, beta2 = sp.symbols("beta1 beta2")
omega1, omega2, Hc = sp.symbols("omega1 omega2 Hc", positive=True)
D1, D2, D3, D4 = sp.symbols("D1:5", nonnegative=True)

swing = q1**2 + q2**2

model = fp.Model(
    coordinates=[q1, q2],
    momenta=[p1, p2],
    hamiltonian=(p1**2 + omega1**2 * q1**2) / 2 + (p2**2 + omega2**2 * q2**2) / 2,
    damping=[[alpha11 + beta1 * swing, alpha12], [alpha21, alpha22 + beta2 * swing]],
    excitation=[[1, 0, q1, 0], [0, 1, 0, q2]],
    noise=fp.WhiteNoise(intensity=[2 * D1, 2 * D2, 2 * D3, 2 * D4]),
    safe=Hc > fp.H,
    parameters={
        alpha11: 0.01,
        alpha12: 0.03,
        alpha21: 0.04,
        alpha22: 0.04,
        beta1: 0.1,
        beta2: 0.4,
        omega1: 1.0,
        omega2: 0.707,
        D1: 0.015,
        D2: 0.005,
        D3: 0.05,
        D4: 0.005,
        Hc: 0.3,
    },
)
