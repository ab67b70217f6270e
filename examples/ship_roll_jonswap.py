"""The ship of ship_roll.py in a JONSWAP beam sea, in SI units.

The waves roll it through their slope. In deep water that is the elevation times the wavenumber
`frequency^2 / g`, and the share r of it acts on the hull. The ship fails at the heel phi_max,
short of the angle phi_v at which its righting moment vanishes. The values are illustrative.
"""

import sympy as sp

import fpgen as fp

phi, p = sp.symbols("phi p")
omega, phi_v, phi_max, Hs, Tp, r = sp.symbols("omega phi_v phi_max Hs Tp r", positive=True)
c1, c2 = sp.symbols("c1 c2", nonnegative=True)

potential = omega**2 * (phi**2 / 2 - phi**4 / (4 * phi_v**2))
sea = fp.spectra.jonswap(height=Hs, period=Tp)
slope = fp.ColoredNoise(psd=sea.psd * (fp.frequency**2 / 9.81) ** 2, convention=sea.convention)

model = fp.Model(
    coordinates=[phi],
    momenta=[p],
    hamiltonian=p**2 / 2 + potential,
    damping_force=[c1 * p + c2 * p * sp.Abs(p)],
    excitation=[[r * omega**2]],
    noise=slope,
    safe=potential.subs(phi, phi_max) > fp.H,
    parameters={
        omega: 1.0,
        phi_v: 1.0,
        phi_max: 0.6,
        c1: 0.02,
        c2: 0.03,
        Hs: 2.5,
        Tp: 10.0,
        r: 0.7,
    },
)
