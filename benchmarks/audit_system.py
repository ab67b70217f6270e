"""The parts that features set, and the equations that they make together.

A system has no units. It is one mass with frequency 1, or a chain whose first mode has frequency 1,
modal mass 1 and amplitude 1 at the top. A part's formulas are in `x` and `v`.
"""

from dataclasses import dataclass, replace

import numpy as np
import sympy as sp
from audit_families import Colored, Family, V, Values, White, X, Z, slope, v, w, x, zeta

mass, omega_n, length, limit = sp.symbols("mass omega_n length limit", positive=True)
gain, corner, kept, far = sp.symbols("gain corner kept far", positive=True)

_LINKS = np.eye(len(X)) - np.eye(len(X), k=-1)
_SQUARES, _MODES = np.linalg.eigh(_LINKS.T @ _LINKS)
CHAIN_SHAPE = _MODES[:, 0] / _MODES[-1, 0]
CHAIN_MASS = 1 / (CHAIN_SHAPE**2).sum()
CHAIN_STIFFNESS = CHAIN_MASS / _SQUARES[0] * _LINKS.T @ _LINKS
_MODAL_DAMPING = 2 * CHAIN_MASS * _MODES * np.sqrt(_SQUARES / _SQUARES[0]) @ _MODES.T
ATTACHMENT = 2  # the mass of a chain that local forces join to the ground


@dataclass(frozen=True)
class Chain:
    """The load shakes the ground, or else pushes the top."""

    on_ground: bool
    damper: sp.Expr = sp.S.Zero


@dataclass(frozen=True)
class System:
    noise: White | Colored
    load: sp.Expr = w
    sizing_load: sp.Expr | None = None  # a quadratic in `w` that is about as strong as `load`
    envelope: sp.Expr = sp.S.One
    force: sp.Expr = sp.S.Zero  # the nonlinearity
    potential: sp.Expr = sp.S.Zero  # of `force`
    rest: sp.Expr = sp.S.Zero  # the displacement at the bottom of a well
    branch: sp.Expr = sp.S.Zero  # the force of the internal state
    internal: tuple[sp.Expr, ...] = ()
    chain: Chain | None = None
    responses: tuple[sp.Expr, ...] = (x, -x)
    on_energy: bool = False
    start: tuple[sp.Expr, sp.Expr] | None = (sp.S.Zero, sp.S.Zero)  # from rest; None if steady

    @property
    def energy(self) -> sp.Expr:
        return (x**2 + v**2) / 2 + self.potential

    @property
    def acting(self) -> sp.Expr:
        return gain * self.load.xreplace({w: self.envelope * w, slope: self.envelope * slope})

    def at_attachment(self, formula: sp.Expr) -> sp.Expr:
        """In the motion of the attached mass, scaled to that of the top."""
        share = CHAIN_SHAPE[ATTACHMENT]
        return formula.xreplace({x: X[ATTACHMENT] / share, v: V[ATTACHMENT] / share})

    def state(self, displacement: float, velocity: float) -> list[float]:
        """In the shape of the first mode, with the internal states at zero."""
        shape = CHAIN_SHAPE if self.chain else np.ones(1)
        moving = np.concatenate([displacement * shape, velocity * shape]).tolist()
        return moving + [0.0] * len(self.internal)

    def linear_part(self, values: Values) -> Family:
        """Without its nonlinear forces, and under the plain load `w`."""
        branch = all(rate.subs(values).is_polynomial(x, v, *Z) for rate in self.internal)
        system = self if branch else replace(self, branch=sp.S.Zero, internal=())
        return replace(system, force=sp.S.Zero, load=w / gain, envelope=sp.S.One).family()

    def family(self) -> Family:
        """The equations, with every mode of a chain."""
        inner = {"internal": Z[0]} if self.internal else {}
        if not self.chain:
            return Family(
                "combination",
                [self.acting - 2 * zeta * v - x + self.force + self.branch],
                noises=(self.noise,),
                responses=(self.energy,) if self.on_energy else self.responses,
                internal=self.internal,
                outputs={"displacement": x, "velocity": v, **inner},
            )
        forces = list(-CHAIN_STIFFNESS @ X - zeta * (_MODAL_DAMPING @ V))
        local = CHAIN_SHAPE[ATTACHMENT] * self.at_attachment(self.force + self.branch)
        forces[ATTACHMENT] += local - self.chain.damper * V[ATTACHMENT]
        if self.chain.on_ground:
            forces = [force - CHAIN_MASS * self.acting for force in forces]
        else:
            forces[-1] += self.acting
        return Family(
            "combination",
            forces,
            noises=(self.noise,),
            responses=tuple(one.xreplace({x: X[-1], v: V[-1]}) for one in self.responses),
            masses=(sp.Float(CHAIN_MASS),) * len(X),
            internal=tuple(map(self.at_attachment, self.internal)),
            outputs={"displacement": X[-1], "velocity": V[-1], "drift": X[0], **inner},
        )
