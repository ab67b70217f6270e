"""A van der Pol oscillator coupled to a purely cubic Duffing oscillator.

Equation 53 of Zhu, Deng and Huang (2002), with the values of case C in their figure 8.
"""

import sympy as sp

import fpgen as fp

q1, q2, p1, p2 = sp.symbols("q1 q2 p1 p2")
alpha1, alpha2, alpha3, alpha4, beta1, beta2 = sp.symbols("alpha1:5 beta1:3")
omega, k, Hc = sp.symbols("omega k Hc", positive=True)
D1, D2, D3, D4 = sp.symbols("D1:5", nonnegative=True)

model = fp.Model(
    coordinates=[q1, q2],
    momenta=[p1, p2],
    hamiltonian=(p1**2 + omega**2 * q1**2) / 2 + p2**2 / 2 + k * q2**4 / 4,
    damping=[-beta1 + alpha1 * q1**2 + alpha2 * q2**4 + alpha3 * p2**2, beta2 + alpha4 * q1**2],
    excitation=[[1, 0, q1, 0], [0, 1, 0, q2]],
    noise=fp.WhiteNoise(intensity=[2 * D1, 2 * D2, 2 * D3, 2 * D4]),
    safe=Hc > fp.H,
    parameters={
        alpha1: 0.2,
        alpha2: 0.1,
        alpha3: 0.1,
        alpha4: 0.4,
        beta1: 0.05,
        beta2: 0.1,
        omega: 1.0,
        k: 2.0,
        D1: 0.015,
        D2: 0.005,
        D3: 0.05,
        D4: 0.025,
        Hc: 0.3,
    },
)
