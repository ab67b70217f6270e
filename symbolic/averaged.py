"""The averaged equations of a model, in the user's own symbols."""

import sympy as sp

from fpgen.errors import DerivationError
from fpgen.symbolic.derivation import Derivation, derive
from fpgen.symbolic.diffusion import Diffusion, coefficient_rows
from fpgen.symbolic.display import Section
from fpgen.symbolic.model import Model


class Averaged(Diffusion):
    """A diffusion that remembers the `derivation` it came from.

    Under switching noise the coefficients are weighted by the stationary law of the grades.
    """

    def __init__(self, derivation: Derivation, model: Model) -> None:
        slow = derivation.slow
        if slow is None:
            raise DerivationError(derivation.refusal)
        self.derivation, self._scope = derivation, model._scope
        self._real, loading = self, model._loading
        law = loading.law_formulas()
        self.variables = slow.variables
        self.drift = loading.weighted(slow.drift).xreplace(law)
        self.diffusion = loading.weighted(slow.diffusion).xreplace(law)
        on_energies = [margin for margin in slow.margins if margin is not None]
        whole = len(on_energies) == len(slow.margins)
        self.safe = sp.And(*(m > 0 for m in on_energies)) if whole else model.safe
        self.domain = {
            variable: (low.xreplace(law), high)
            for variable, (low, high) in zip(slow.variables, slow.domain, strict=True)
        }
        self.parameters = model.parameters
        self._show_as_typed(model._scope.as_typed)

    def _sections(self) -> list[Section]:
        section = self.derivation.averaged_section()
        rows = coefficient_rows(self.drift, self.diffusion)
        named = [row for row in section.rows if row[0] not in dict(rows)]
        return [Section(section.title, [*rows, *named], section.remarks)]


def average(model: Model | Diffusion, averaging: str = "auto") -> Diffusion:
    """The averaged Ito equations for the energies (Zhu 7).

    `averaging` is "auto", "integrable" (one energy per degree of freedom) or "nonintegrable"
    (the total energy alone).
    """
    derivation = derive(model, averaging)
    return Averaged(derivation, model) if isinstance(model, Model) else model
