"""Each step from a model to its averaged equations, as records of SymPy expressions."""

from collections.abc import Mapping
from dataclasses import dataclass

import sympy as sp

from .averaging import NumericAverage
from .diffusion import Diffusion, coefficient_rows, diffusion_title
from .display import Displayed, Section, text
from .groups import Group
from .integrals import Integrals
from .model import LargeStructure, Model
from .noise import Loading
from .symbols import Constant, Requirement
from .wide_band import SpectralLine
from .wong_zakai import ItoSystem


@dataclass(frozen=True)
class OriginalSystem:
    """The system before averaging, with its slow variables and barriers in terms of the state."""

    ito: ItoSystem
    loading: Loading
    groups: tuple[Group, ...]
    natural: tuple[Group, ...]  # the groups that averaging="auto" finds
    rest: tuple[sp.Expr, ...]
    variables: tuple[sp.Symbol, ...]
    energies: tuple[sp.Expr, ...]  # the value of each of `variables`
    floors: tuple[sp.Expr, ...]  # and its value at rest
    margins: tuple[sp.Expr, ...]
    slow_margins: tuple[sp.Expr | None, ...]  # in `variables`; None where the state matters
    # Bounds on coordinates, beyond which the margins with these numbers count as crossed.
    guards: tuple[tuple[sp.Symbol, Constant, Constant], ...]
    guarded: tuple[int, ...]
    energy_drift: sp.ImmutableMatrix  # in the groups' own variables
    energy_diffusion: sp.ImmutableMatrix
    outputs: Mapping[str, sp.Expr]


@dataclass(frozen=True)
class SlowSystem:
    """The diffusion that the PDE solvers see. It may depend on time and on the grade."""

    variables: tuple[sp.Symbol, ...]
    drift: sp.ImmutableMatrix
    diffusion: sp.ImmutableMatrix
    domain: tuple[tuple[sp.Expr, sp.Expr], ...]
    margins: tuple[sp.Expr | None, ...]
    conditions: tuple[Requirement, ...] = ()
    named: tuple[NumericAverage, ...] = ()
    lines: tuple[SpectralLine, ...] = ()
    readings: tuple[tuple[int, sp.Expr, Constant], ...] = ()  # of a noise's table at a frequency
    # For the simulator, a margin in the energies that stands in for each one on the state.
    inscribed: tuple[sp.Expr, ...] = ()
    # Variables that are no groups' energies: each in the state at time zero, and one such state
    # for given values of them, as an offset from rest.
    of_state: tuple[sp.Expr, ...] = ()
    to_state: tuple[sp.Expr, ...] = ()
    remarks: tuple[str, ...] = ()


@dataclass(frozen=True, repr=False)
class Steps(Displayed):
    """Each step from a model to its averaged equations. Prints as text, or as LaTeX."""

    model: Model | Diffusion
    averaging: str
    original: OriginalSystem | None  # None for a Diffusion
    slow: SlowSystem | None  # None if the model cannot be averaged
    refusal: str = ""  # why not
    constants: tuple[Constant, ...] = ()
    phased: SlowSystem | None = None  # under resonance, `slow` with its idle phases still in
    integrals: Integrals | None = None

    def _sections(self) -> list[Section]:
        sections = self.model._sections()
        original = self.original
        if original is None:
            return sections
        if isinstance(self.model, LargeStructure) or (original.ito.auxiliary and not self.slow):
            return [*sections, *original.ito._sections(), self.averaged_section()]
        if self.integrals:
            steps = self.integrals.sections()
            return [*sections, *original.ito._sections(), *steps, self.averaged_section()]
        slow = zip(original.variables, original.energies, strict=True)
        blocks = {g.modes.state: g.modes for g in original.groups if g.modes}.values()
        modal = [(x.name, value) for modes in blocks for x, value in modes.to_state.items()]
        if self.phased:
            title = diffusion_title("With all phases kept", self.phased.variables)
            steps = [Section("Modes", modal)] if modal else []
            if self.slow and self.slow.variables != self.phased.variables:
                steps.append(
                    Section(title, coefficient_rows(self.phased.drift, self.phased.diffusion))
                )
            return [*sections, *original.ito._sections(), *steps, self.averaged_section()]
        if modal:
            slow = zip(original.variables, [g.energy for g in original.groups], strict=True)
        return [
            *sections,
            *original.ito._sections(),
            Section("Slow variables", [*((x.name, energy) for x, energy in slow), *modal]),
            Section(
                diffusion_title("Ito's rule", original.variables),
                coefficient_rows(original.energy_drift, original.energy_diffusion),
            ),
            self.averaged_section(),
        ]

    def averaged_section(self, found: Mapping[sp.Symbol, float] | None = None) -> Section:
        """The averaged equations, and the meaning of the symbols that the model does not have."""
        if self.slow is None:
            return Section("Averaged equations", remarks=[f"None. {self.refusal}"])
        used = self.slow.drift.free_symbols | self.slow.diffusion.free_symbols
        used = used.union(*(item.expression.free_symbols for item in self.slow.named))
        meanings = [(text(item.value), item.meaning) for item in self.slow.named]
        values = {symbol: f", here {value:.6g}" for symbol, value in (found or {}).items()}
        meanings += [
            (c.symbol.name, c.meaning + values.get(c.symbol, ""))
            for c in self.constants
            if c.symbol in used
        ]
        return Section(
            diffusion_title("Averaged equations", self.slow.variables),
            coefficient_rows(self.slow.drift, self.slow.diffusion),
            [*self.slow.remarks, *(f"{name}: {meaning}" for name, meaning in meanings)],
        )
