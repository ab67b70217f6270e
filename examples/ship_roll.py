"""A ship that rolls in beam seas, with linear and quadratic damping.

The righting moment softens, and vanishes at the angle phi_v. The barrier is the energy of that
angle: the separatrix, beyond which the ship capsizes. The values are illustrative.
"""

import sympy as sp

import fpgen as fp

phi, p = sp.symbols("phi p")
omega, phi_v = sp.symbols("omega phi_v", positive=True)
c1, c2, D = sp.symbols("c1 c2 D", nonnegative=True)

potential = omega**2 * (phi**2 / 2 - phi**4 / (4 * phi_v**2))

model = fp.Model(
    coordinates=[phi],
    momenta=[p],
    hamiltonian=p**2 / 2 + potential,
    damping_force=[c1 * p + c2 * p * sp.Abs(p)],
    excitation=[[1]],
    noise=fp.WhiteNoise(intensity=[2 * D]),
    safe=potential.subs(phi, phi_v) > fp.H,
    parameters={omega: 1.0, phi_v: 1.0, c1: 0.02, c2: 0.03, D: 0.002},
)
