"""The averaged equations of a model, in the user's own symbols."""

from collections.abc import Mapping

import sympy as sp

from fpgen.runtime.support import DerivationError

from .diffusion import Diffusion, coefficient_rows, diffusion_title
from .display import Section
from .model import Model
from .steps import Steps
from .symbols import PEAKS


class Averaged(Diffusion):
    """A diffusion that remembers the `derivation` it came from.

    Under switching noise the coefficients are weighted by the stationary law of the grades.
    `found` has the values of mode shapes and positions of rest, for the model's default parameters.
    """

    remarks: tuple[str, ...] = ()

    def __init__(
        self, derivation: Steps, model: Model, found: Mapping[sp.Symbol, float] | None = None
    ) -> None:
        slow = derivation.slow
        if slow is None or derivation.original is None:
            raise DerivationError(derivation.refusal)
        self.derivation, self._scope = derivation, model._scope
        self._ranges = model._ranges
        self._real, loading = self, model._loading
        self._found, law = dict(found or {}), loading.law_formulas()
        ito = derivation.original.ito
        if ito.hamiltonian.free_symbols <= {*ito.state}:
            law = {
                **law,
                **{
                    x: sp.Integer(v) if v.is_integer() else sp.Float(v)
                    for x, v in self._found.items()
                },
            }
        self.numbers = law = {**law, PEAKS.symbol: sp.S.Zero}
        self.variables = slow.variables
        self.drift = loading.weighted(slow.drift).xreplace(law)
        self.diffusion = loading.weighted(slow.diffusion).xreplace(law)
        on_energies = [margin for margin in slow.margins if margin is not None]
        whole = len(on_energies) == len(slow.margins)
        self.safe = sp.And(*(m.xreplace(law) > 0 for m in on_energies)) if whole else model.safe
        self.domain = {
            variable: (low.xreplace(law), high)
            for variable, (low, high) in zip(slow.variables, slow.domain, strict=True)
        }
        shown = sp.Tuple(self.drift, self.diffusion, self.safe, *self.domain.values()).free_symbols
        self.parameters = model.parameters | {x: v for x, v in self._found.items() if x in shown}
        self._show_as_typed(model._scope.as_typed)

    def found_symbols(self, expression: sp.Basic) -> set[sp.Symbol]:
        """Those in it that stand for mode shapes and positions of rest."""
        return expression.free_symbols & self._found.keys()

    def _sections(self) -> list[Section]:
        section = self.derivation.averaged_section(self._found)
        rows = coefficient_rows(self.drift, self.diffusion)
        named = [row for row in section.rows if row[0] not in dict(rows)]
        title = diffusion_title("Averaged equations", self.variables)
        return [Section(title, [*rows, *named], [*section.remarks, *self.remarks])]
