"""A mass on a linear spring, shaken at its base, that must stay within 2.24 cm.

Equation 11 of Ren and Xu (2013), in SI units. From rest and watched every 0.02 s, it fails within
20 s with the probability 3.09e-3.
"""

import math

import sympy as sp

import fpgen as fp

q, p = sp.symbols("q p")
m, c, k, G0, b = sp.symbols("m c k G0 b", positive=True)

model = fp.Model(
    coordinates=[q],
    momenta=[p],
    hamiltonian=p**2 / (2 * m) + k * q**2 / 2,
    damping=[c],
    excitation=[[m]],
    noise=fp.WhiteNoise(psd=[G0], convention="two-sided rad/s"),
    safe=sp.Abs(q) < b,
    parameters={m: 1e4, c: 800 * math.pi, k: 4e4 * math.pi**2, G0: 1e-4, b: 0.0224},
)
