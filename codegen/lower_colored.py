"""What a module needs for its coloured noises."""

from dataclasses import replace
from functools import partial
from typing import Any

import sympy as sp

from fpgen.runtime.module.manifest import NoiseInfo
from fpgen.symbolic.algebra import derivative, product
from fpgen.symbolic.marks import feature_marks
from fpgen.symbolic.signals import bridge_constants
from fpgen.symbolic.spectrum import OMEGA
from fpgen.symbolic.wong_zakai import ItoSystem

from .plan import Function, Plan, placeholders


class ColoredNoises:
    """The filters' states, and the columns of the excitation that their noises drive."""

    def __init__(self, ito: ItoSystem) -> None:
        self._ito = ito
        self.states = placeholders("z", sum(spectrum.order for spectrum in ito.spectra))
        self.gains = [ito.driven_gains[:, spectrum.column] for spectrum in ito.spectra]
        self.filters: list[dict[str, Any]] = []
        first = len(ito.state) + len(ito.auxiliary)
        places = dict(enumerate(ito.signals, len(ito.state) + len(ito.internal)))
        for index, (spectrum, gain) in enumerate(zip(ito.spectra, self.gains, strict=True)):
            signals = [(k, x.linear) for k, x in places.items() if x.column == spectrum.column]
            self.filters.append(
                {"index": index, "first": first, "in_p": gain.has(*ito.driven), "signals": signals}
            )
            first += spectrum.order

    def white_intensity(self) -> sp.ImmutableMatrix:
        """The intensity of the noises that no filter supplies."""
        filtered = {spectrum.column for spectrum in self._ito.spectra}
        kept = {at: x for at, x in self._ito.intensity.todok().items() if at[0] not in filtered}
        return sp.ImmutableMatrix(sp.SparseMatrix(*self._ito.intensity.shape, kept))

    def over_a_step(self, kind: str) -> sp.ImmutableMatrix:
        """The intensity that they show over a step, beyond their white parts'."""
        entries = {(x.column, x.column): x.over_a_step(kind).symbol for x in self._ito.spectra}
        return sp.ImmutableMatrix(sp.SparseMatrix(*self._ito.intensity.shape, entries))

    def covariance(self) -> sp.ImmutableMatrix:
        """That of the driven variables and the signals between two steps, with the white noises."""
        ito, gains = self._ito, self._ito.driven_gains
        total = product(product(gains, ito.intensity + self.over_a_step("bridge")), gains.T)
        constants = [x.symbol for x in bridge_constants(len(ito.signals))]
        for signal, intensity in zip(ito.signals, constants[1::2], strict=True):
            if signal.linear:
                gain = ito.driven_force.applyfunc(partial(derivative, variable=signal.symbol))
                total += intensity * product(gain, gain.T)
        return sp.diag(total, *constants[::2]).as_immutable()

    def lower(self, plan: Plan, state: dict[sp.Symbol, str]) -> None:
        """Adds the fields and the records from which the runtime makes the filters."""
        if not self.filters:
            return
        gains = list(sp.Matrix.hstack(*self.gains))
        plan.fields.append(
            Function("colored_gains", "By driven variable, then by noise.", state, gains)
        )
        noises = []
        for index, spectrum in enumerate(self._ito.spectra):
            plan.tables.append(f"filter{index}")
            if spectrum.density is not None:
                purpose = "A spectral density: two-sided, in rad/s."
                plan.fields.append(
                    Function(f"density{index}", purpose, {OMEGA: "omega"}, [spectrum.density])
                )
                marks = feature_marks([spectrum.density], [OMEGA])
                purpose = "Zero at a line, an edge or a kink of that density."
                plan.fields.append(
                    Function(f"density_marks{index}", purpose, {OMEGA: "omega"}, [OMEGA, *marks])
                )
            if spectrum.denominator:
                purpose = "The density's numerator, then its denominator, in omega^2."
                both = [*spectrum.numerator, *spectrum.denominator]
                plan.fields.append(Function(f"polynomials{index}", purpose, {}, both))
            signals = [x for x in self._ito.signals if x.column == spectrum.column]
            if signals:
                plan.tables.append(f"signals{index}")
                delays = [x.delay for x in signals]
                plan.fields.append(Function(f"delays{index}", "Those of its signals.", {}, delays))
            noises.append(
                NoiseInfo(
                    column=spectrum.column,
                    order=spectrum.order,
                    rational=bool(spectrum.denominator),
                    parametric=self.gains[index].has(*self._ito.state, *self._ito.auxiliary)
                    or not all(x.linear for x in signals),
                    follows_momenta=self.filters[index]["in_p"],
                    table=[x for row in spectrum.table for x in row],
                    logarithmic=spectrum.logarithmic,
                    signals=[(x.order, x.linear) for x in signals],
                    roll_off=spectrum.roll_off,
                    spare=spectrum.spare,
                )
            )
        plan.manifest = replace(plan.manifest, noises=noises)
