"""From the physical equations to Ito equations (Zhu 2, 3)."""

from dataclasses import dataclass

import sympy as sp

from .algebra import derivative, gradient, product
from .display import Displayed, Section
from .model import Model
from .potentials import potential_of
from .primitives import is_finite
from .signals import Signal
from .spectrum import Spectrum
from .symbols import t


@dataclass(frozen=True, repr=False)
class ItoSystem(Displayed):
    """`dq = dH/dp dt`, `dp = (-dH/dq + force) dt + noise`, in Ito's sense.

    `correction` is the Wong-Zakai term. Its conservative part is the gradient of `-potential`,
    which is in `hamiltonian`; its `dissipative` part is in `force`.
    """

    coordinates: tuple[sp.Symbol, ...]
    momenta: tuple[sp.Symbol, ...]
    hamiltonian: sp.Expr
    velocity: sp.ImmutableMatrix  # dH/dp
    restoring: sp.ImmutableMatrix  # -dH/dq
    force: sp.ImmutableMatrix
    gains: sp.ImmutableMatrix
    intensity: sp.ImmutableMatrix
    covariance: sp.ImmutableMatrix
    correction: sp.ImmutableMatrix
    potential: sp.Expr
    dissipative: sp.ImmutableMatrix
    spectra: tuple[Spectrum, ...]  # of coloured noises; `intensity` has their white parts
    internal: tuple[sp.Symbol, ...]
    signals: tuple[Signal, ...]
    # `force` and `gains`, followed by the rows of the internal states.
    driven_force: sp.ImmutableMatrix
    driven_gains: sp.ImmutableMatrix

    @property
    def driven(self) -> tuple[sp.Symbol, ...]:
        """The variables that a noise can act on."""
        return (*self.momenta, *self.internal)

    @property
    def auxiliary(self) -> tuple[sp.Symbol, ...]:
        """What a formula may hold besides the state and the time."""
        return (*self.internal, *(signal.symbol for signal in self.signals))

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
    gains = model.excitation.col_join(model._internal_gains)
    whole = sp.ImmutableMatrix.zeros(gains.rows, 1)
    if model.calculus == "stratonovich":
        whole = wong_zakai_term(gains, intensity, (*p, *model.internal))
    correction, signals = whole[: len(p), :], model._typed.signals
    varying = (t, *model.internal, *(signal.symbol for signal in signals))
    at_zero_momentum = model._loading.weighted(correction.xreplace(dict.fromkeys(p, sp.S.Zero)))
    potential, dissipative = sp.S.Zero, correction
    if (
        at_zero_momentum.values()
        and is_finite(at_zero_momentum)
        and not at_zero_momentum.has(*varying)
    ):
        found = potential_of(list(-at_zero_momentum), q)
        if found is not None:
            potential, dissipative = found, (correction - at_zero_momentum).expand()
    velocity, restoring = model._hamiltonian_flow()
    damping = product(model.damping, velocity) + model.damping_force
    rates = [
        rate + added for rate, added in zip(model.internal.values(), whole[len(p) :], strict=True)
    ]
    return ItoSystem(
        coordinates=q,
        momenta=p,
        hamiltonian=model.hamiltonian + potential,
        velocity=velocity,
        restoring=restoring - gradient(potential, q),
        force=dissipative - damping,
        gains=model.excitation,
        intensity=intensity,
        covariance=product(product(model.excitation, intensity), model.excitation.T),
        correction=correction,
        potential=potential,
        dissipative=dissipative,
        spectra=model._loading.spectra,
        internal=tuple(model.internal),
        signals=signals,
        driven_force=sp.ImmutableMatrix([*(dissipative - damping), *rates]),
        driven_gains=gains,
    )
