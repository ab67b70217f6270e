"""What a module needs for its coloured noises."""

from dataclasses import replace
from typing import Any

import sympy as sp

from fpgen.runtime.module.manifest import NoiseInfo
from fpgen.symbolic.algebra import product
from fpgen.symbolic.spectrum import OMEGA
from fpgen.symbolic.wong_zakai import ItoSystem

from .plan import Function, Plan, placeholders


class ColoredNoises:
    """The filters' states, and the columns of the excitation that their noises drive."""

    def __init__(self, ito: ItoSystem) -> None:
        self._ito = ito
        self.states = placeholders("z", sum(spectrum.order for spectrum in ito.spectra))
        self.gains = [ito.gains[:, spectrum.column] for spectrum in ito.spectra]
        self.filters: list[dict[str, Any]] = []
        first = len(ito.state)
        for index, (spectrum, gain) in enumerate(zip(ito.spectra, self.gains, strict=True)):
            self.filters.append({"index": index, "first": first, "in_p": gain.has(*ito.momenta)})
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

    def bridge_covariance(self) -> sp.ImmutableMatrix:
        """What they add to the covariance of the momenta between two steps."""
        gains = self._ito.gains
        return product(product(gains, self.over_a_step("bridge")), gains.T)

    def lower(self, plan: Plan, state: dict[sp.Symbol, str]) -> None:
        """Adds the fields and the records from which the runtime makes the filters."""
        if not self.filters:
            return
        gains = list(sp.Matrix.hstack(*self.gains))
        plan.fields.append(Function("colored_gains", "Masses by coloured noises.", state, gains))
        noises = []
        for index, spectrum in enumerate(self._ito.spectra):
            plan.tables.append(f"filter{index}")
            if spectrum.density is not None:
                purpose = "A spectral density: two-sided, in rad/s."
                plan.fields.append(
                    Function(f"density{index}", purpose, {OMEGA: "omega"}, [spectrum.density])
                )
            if spectrum.denominator:
                purpose = "The density's numerator, then its denominator, in omega^2."
                both = [*spectrum.numerator, *spectrum.denominator]
                plan.fields.append(Function(f"polynomials{index}", purpose, {}, both))
            noises.append(
                NoiseInfo(
                    column=spectrum.column,
                    order=spectrum.order,
                    rational=bool(spectrum.denominator),
                    parametric=self.gains[index].has(*self._ito.state),
                    follows_momenta=self.filters[index]["in_p"],
                    table=[x for row in spectrum.table for x in row],
                    logarithmic=spectrum.logarithmic,
                )
            )
        plan.manifest = replace(plan.manifest, noises=noises)
