"""A stiff rod on an elastic hinge, under a steady and a random load in fixed directions.

`model` is equation 2.14 of Roozen (1989), in which H = r^2 and the rod fails at H = 1. The
defaults are his regular case; k0 = 0 gives the vertically loaded rod, and k1 = 0 the horizontally
loaded one. `physical` is equation 2.7, in SI units.
"""

import sympy as sp

import fpgen as fp

eta, v = sp.symbols("eta v")
eps, k, k0, k1 = sp.symbols("eps k k0 k1")

model = fp.Model(
    coordinates=[eta],
    momenta=[v],
    hamiltonian=(v**2 + eta**2) / 2,
    damping=[eps * k],
    excitation=[k1 * eta - k0],
    noise=fp.WhiteNoise(intensity=[eps]),
    safe=fp.H < 1,
    parameters={eps: 0.01, k: 0.1, k0: 0.5, k1: 1.0},
)

z, p = sp.symbols("z p")
m, arm, length, mu, gamma, R = sp.symbols("m arm length mu gamma R", positive=True)
alpha, P_d, P_s, phi_d, phi_s = sp.symbols("alpha P_d P_s phi_d phi_s")

mass = m * arm**2 / length**2
stiffness = mu - P_d * sp.cos(phi_d) / length
equilibrium = -P_d * sp.sin(phi_d) / stiffness

physical = fp.Model(
    coordinates=[z],
    momenta=[p],
    hamiltonian=p**2 / (2 * mass) + stiffness * (z - equilibrium) ** 2 / 2,
    damping=[alpha],
    excitation=[P_s * (z * sp.cos(phi_s) / length - sp.sin(phi_s))],
    noise=fp.WhiteNoise(intensity=[1 / gamma]),
    safe=fp.H < R**2,
    parameters={
        m: 50.0,  # kg, at the distance `arm` from the hinge
        arm: 1.5,
        length: 2.0,
        mu: 2e4,  # N/m
        alpha: 0.5,  # N s/m
        P_d: 3e3,  # N, at the angle phi_d
        phi_d: 0.1,
        P_s: 400.0,  # N, at the angle phi_s
        phi_s: 0.02,
        gamma: 1.0,  # 1/s
        R: 10.0,  # the root of the critical energy in J
    },
)
