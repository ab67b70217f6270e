"""A Duffing oscillator with a limit on its displacement.

Equation 12 of Ren and Xu (2013). Their limit is `b = k sqrt(1.5)`, in standard deviations of the
oscillator with `eps = 0`. From rest, it fails by t = 15 with these probabilities:

    eps = 0.1, k = 3     7.25e-5  (the defaults)
    eps = 2,   k = 1.5   3.33e-3
    eps = 0.5, k = 2.5   2.59e-6
"""

import sympy as sp

import fpgen as fp

q, p, eps = sp.symbols("q p eps")
c, D, k = sp.symbols("c D k", positive=True)

model = fp.Model(
    coordinates=[q],
    momenta=[p],
    hamiltonian=p**2 / 2 + q**2 / 2 + eps * q**4 / 4,
    damping=[c],
    excitation=[[1]],
    noise=fp.WhiteNoise(intensity=[2 * D]),
    safe=sp.Abs(q) < k * sp.sqrt(sp.Rational(3, 2)),
    parameters={c: 0.1, D: 0.15, eps: 0.1, k: 3.0},
)
