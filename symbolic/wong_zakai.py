"""From the physical equations to Ito equations (Zhu 2, 3)."""

from dataclasses import dataclass
from itertools import combinations

import sympy as sp

from fpgen.symbolic.algebra import derivative, gradient, product
from fpgen.symbolic.display import Displayed, Section
from fpgen.symbolic.model import Model
from fpgen.symbolic.spectrum import Spectrum
from fpgen.symbolic.symbols import t


@dataclass(frozen=True, repr=False)
class ItoSystem(Displayed):
    """`dq = dH/dp dt`, `dp = (-dH/dq + force) dt + noise`, in Ito's sense.

    `correction` is the Wong-Zakai term. Its conservative part is the gradient of `-potential`,
    which is in `hamiltonian`; its `dissipative` part is in `force`.
    """

    coordinates: tuple[sp.Symbol, ...]
    momenta: tuple[sp.Symbol, ...]
    hamiltonian: sp.Expr
    force: sp.ImmutableMatrix
    gains: sp.ImmutableMatrix
    intensity: sp.ImmutableMatrix
    covariance: sp.ImmutableMatrix
    correction: sp.ImmutableMatrix
    potential: sp.Expr
    dissipative: sp.ImmutableMatrix
    spectra: tuple[Spectrum, ...] = ()  # of coloured noises; `intensity` has their white parts

    @property
    def state(self) -> tuple[sp.Symbol, ...]:
        """The coordinates, then the momenta."""
        return (*self.coordinates, *self.momenta)

    def _sections(self) -> list[Section]:
        if not self.correction.values():
            return [Section("Wong-Zakai correction", remarks=["None."])]
        rows = [
            ("added force", self.correction),
            ("conservative part, as a potential", self.potential),
            ("dissipative part", self.dissipative),
            ("H", self.hamiltonian),
        ]
        return [Section("Wong-Zakai correction", rows)]


def wong_zakai_term(
    gains: sp.MatrixBase, intensity: sp.MatrixBase, momenta: tuple[sp.Symbol, ...]
) -> sp.ImmutableMatrix:
    """`(1/2) K_kl f_jl df_ik/dp_j`: the Ito drift less the Stratonovich drift."""
    weighted = product(gains, intensity)
    index = {momentum: j for j, momentum in enumerate(momenta)}
    term = [sp.S.Zero] * len(momenta)
    for (i, k), gain in gains.todok().items():
        for momentum in gain.free_symbols & index.keys():
            term[i] += weighted[index[momentum], k] * derivative(gain, momentum) / 2
    return sp.ImmutableMatrix(term)


def to_ito(model: Model) -> ItoSystem:
    """Adds the Wong-Zakai term and splits it into its conservative and dissipative parts."""
    q, p, intensity = model.coordinates, model.momenta, model._loading.intensity
    correction = sp.ImmutableMatrix.zeros(len(p), 1)
    if model.calculus == "stratonovich":
        correction = wong_zakai_term(model.excitation, intensity, p)
    at_zero_momentum = model._loading.weighted(correction.xreplace(dict.fromkeys(p, sp.S.Zero)))
    potential = _potential(at_zero_momentum, q)
    dissipative = correction + gradient(potential, q)
    if potential != 0:
        dissipative = dissipative.expand()
    damping = product(model.damping, gradient(model.hamiltonian, p)) + model.damping_force
    return ItoSystem(
        coordinates=q,
        momenta=p,
        hamiltonian=model.hamiltonian + potential,
        force=dissipative - damping,
        gains=model.excitation,
        intensity=intensity,
        covariance=product(product(model.excitation, intensity), model.excitation.T),
        correction=correction,
        potential=potential,
        dissipative=dissipative,
        spectra=model._loading.spectra,
    )


def _potential(force: sp.ImmutableMatrix, coordinates: tuple[sp.Symbol, ...]) -> sp.Expr:
    """V with `force = -grad V` and V(0) = 0. Zero if the force is no constant gradient field."""
    if not force.values() or force.has(t, sp.nan, sp.zoo):
        return sp.S.Zero
    for (i, x), (j, y) in combinations(enumerate(coordinates), 2):
        if sp.expand(derivative(force[i], y) - derivative(force[j], x)) != 0:
            return sp.S.Zero
    # Along the axes in turn: the coordinates not yet travelled are still zero.
    potential = sp.S.Zero
    for i, x in enumerate(coordinates):
        along = force[i].xreplace(dict.fromkeys(coordinates[i + 1 :], sp.S.Zero))
        for term in sp.Add.make_args(sp.expand(along)):
            primitive = _primitive(term, x)
            if primitive is None:
                return sp.S.Zero
            potential -= primitive - primitive.xreplace({x: sp.S.Zero})
    return sp.S.Zero if potential.has(sp.nan, sp.zoo) else potential


def _primitive(term: sp.Expr, x: sp.Symbol) -> sp.Expr | None:
    """An antiderivative by table, for powers and for functions of a linear argument."""
    constant, core = term.as_independent(x, as_Add=False)
    if core == 1 or term == 0:
        return term * x
    base, exponent = core.as_base_exp()
    if base in (x, sp.Abs(x)) and not exponent.has(x) and exponent != -1:
        return constant * x * core / (exponent + 1)
    if core == x * sp.Abs(x):
        return constant * sp.Abs(x) ** 3 / 3
    table = {
        sp.sin: lambda u: -sp.cos(u),
        sp.cos: sp.sin,
        sp.exp: sp.exp,
        sp.sinh: sp.cosh,
        sp.cosh: sp.sinh,
        sp.tanh: lambda u: sp.log(sp.cosh(u)),
        sp.sign: sp.Abs,
    }
    if core.func in table and not (slope := sp.diff(core.args[0], x)).has(x):
        return constant * table[core.func](core.args[0]) / slope
    return None
