"""The symbolic stage from end to end, with every intermediate result kept."""

from dataclasses import dataclass

import sympy as sp

from fpgen.errors import DerivationError, ModelError, check_choice
from fpgen.symbolic import symbols
from fpgen.symbolic.averaging import Averager
from fpgen.symbolic.diffusion import Diffusion, coefficient_rows, diffusion_title
from fpgen.symbolic.display import Displayed, Section
from fpgen.symbolic.groups import AVERAGING, Group, find_groups
from fpgen.symbolic.ito_rule import ito_rule
from fpgen.symbolic.model import Model
from fpgen.symbolic.region import margins
from fpgen.symbolic.symbols import Condition, Constant, H
from fpgen.symbolic.wong_zakai import ItoSystem, to_ito


@dataclass(frozen=True)
class OriginalSystem:
    """The system before averaging, with its slow variables and barriers in terms of the state."""

    ito: ItoSystem
    groups: tuple[Group, ...]
    rest: tuple[sp.Expr, ...]
    variables: tuple[sp.Symbol, ...]
    energies: tuple[sp.Expr, ...]  # the value of each of `variables`
    floors: tuple[sp.Expr, ...]  # and its value at rest
    margins: tuple[sp.Expr, ...]
    slow_margins: tuple[sp.Expr | None, ...]  # in `variables`; None where the state matters
    energy_drift: sp.ImmutableMatrix
    energy_diffusion: sp.ImmutableMatrix


@dataclass(frozen=True)
class SlowSystem:
    """The diffusion that the PDE solvers see. It may depend on time and on the grade."""

    variables: tuple[sp.Symbol, ...]
    drift: sp.ImmutableMatrix
    diffusion: sp.ImmutableMatrix
    domain: tuple[tuple[sp.Expr, sp.Expr], ...]
    margins: tuple[sp.Expr | None, ...]
    conditions: tuple[Condition, ...] = ()


@dataclass(frozen=True, repr=False)
class Derivation(Displayed):
    """Each step from a model to its averaged equations. Prints as text, or as LaTeX."""

    model: Model | Diffusion
    averaging: str
    original: OriginalSystem | None  # None for a Diffusion
    slow: SlowSystem | None  # None if the model cannot be averaged
    refusal: str = ""  # why not
    constants: tuple[Constant, ...] = ()

    def _sections(self) -> list[Section]:
        sections = self.model._sections()
        original = self.original
        if original is None:
            return sections
        slow = zip(original.variables, original.energies, strict=True)
        return [
            *sections,
            *original.ito._sections(),
            Section("Slow variables", [(x.name, energy) for x, energy in slow]),
            Section(
                diffusion_title("Ito's rule", original.variables),
                coefficient_rows(original.energy_drift, original.energy_diffusion),
            ),
            self.averaged_section(),
        ]

    def averaged_section(self) -> Section:
        """The averaged equations, and the meaning of the symbols that the model does not have."""
        if self.slow is None:
            return Section("Averaged equations", remarks=[f"None. {self.refusal}"])
        used = self.slow.drift.free_symbols | self.slow.diffusion.free_symbols
        return Section(
            diffusion_title("Averaged equations", self.slow.variables),
            coefficient_rows(self.slow.drift, self.slow.diffusion),
            [f"{c.symbol.name}: {c.meaning}" for c in self.constants if c.symbol in used],
        )


def check_arguments(model: object, averaging: object) -> None:
    """Rejects what is neither a model nor a known kind of averaging."""
    check_choice("averaging", averaging, AVERAGING, ModelError)
    if not isinstance(model, Model | Diffusion):
        raise ModelError(f"Expected an fp.Model or an fp.Diffusion, not {type(model).__name__}.")


def derive(model: Model | Diffusion, averaging: str = "auto") -> Derivation:
    """Wong-Zakai correction, Ito's rule and averaging.

    A model that cannot be averaged still gets its other steps, and the reason as `refusal`.
    """
    check_arguments(model, averaging)
    if isinstance(model, Diffusion):
        model = model._real
        ends = tuple(model.domain.values())
        given = SlowSystem(model.variables, model.drift, model.diffusion, ends, margins(model.safe))
        return Derivation(model, averaging, None, given)
    ito = to_ito(model)
    natural = find_groups(ito)
    groups = natural if averaging == "auto" else find_groups(ito, averaging)
    original = _original_system(model, ito, groups, natural)
    needed = [constant for group in (*groups, *natural) for constant in group.constants]
    constants = tuple(dict.fromkeys([*model._loading.constants, *needed]))
    try:
        return Derivation(model, averaging, original, _average(original), constants=constants)
    except DerivationError as error:
        return Derivation(model, averaging, original, None, str(error), constants)


def _original_system(
    model: Model, ito: ItoSystem, groups: tuple[Group, ...], natural: tuple[Group, ...]
) -> OriginalSystem:
    at_rest = {x: value for g in groups for x, value in zip(g.state, g.rest, strict=True)}
    lowest = ito.hamiltonian.xreplace(at_rest)
    numbered = symbols.energies(len(natural))
    for symbol in sorted(model.safe.free_symbols - {*numbered}, key=str):
        if symbols.energy_number(symbol.name):
            raise ModelError(
                f"safe names the energy {symbol}, but the Hamiltonian splits into only "
                f"{len(natural)} independent part(s). Use fp.H for the total."
            )
    in_state = {H: ito.hamiltonian} | {x: g.energy for x, g in zip(numbered, natural, strict=True)}
    if len(groups) == 1:
        variables, floors = (H,), (lowest,)
        in_slow = {numbered[0]: H - lowest} if len(natural) == 1 else {}
    else:
        variables, floors = numbered, (sp.S.Zero,) * len(groups)
        in_slow = {H: sp.Add(*numbered) + lowest}
    energies = tuple(in_state[x] for x in variables)
    barriers = margins(model.safe)
    fast = {*ito.state, *numbered} - {*variables}
    slow_margins = [margin.xreplace(in_slow) for margin in barriers]
    # The Hamiltonian flow conserves each energy, so only the momentum equations' extra terms count.
    drift, diffusion = ito_rule(energies, ito.momenta, ito.force, ito.covariance)
    return OriginalSystem(
        ito=ito,
        groups=groups,
        rest=tuple(at_rest[x] for x in ito.state),
        variables=variables,
        energies=energies,
        floors=floors,
        margins=tuple(margin.xreplace(in_state) for margin in barriers),
        slow_margins=tuple(None if m.free_symbols & fast else m for m in slow_margins),
        energy_drift=drift,
        energy_diffusion=diffusion,
    )


def _average(original: OriginalSystem) -> SlowSystem:
    if original.ito.spectra:
        raise DerivationError("Coloured noise cannot be averaged.")
    above_rest = [x - low for x, low in zip(original.variables, original.floors, strict=True)]
    mean = Averager(original.groups, above_rest)
    return SlowSystem(
        variables=original.variables,
        drift=original.energy_drift.applyfunc(mean),
        diffusion=original.energy_diffusion.applyfunc(mean),
        domain=tuple((low, sp.oo) for low in original.floors),
        margins=original.slow_margins,
        conditions=tuple(c for g in original.groups if g.rule for c in g.rule.conditions),
    )
