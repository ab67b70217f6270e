"""The symbolic stage from end to end, with every intermediate result kept."""

import sympy as sp

from fpgen.runtime.support import DerivationError, ModelError, check_choice

from . import symbols
from .algebra import additive_terms, gradient, product
from .averaging import Averager
from .default_values import default_constants
from .diffusion import Diffusion
from .display import text
from .exact import ExactFormulas, exact_formulas
from .groups import AVERAGING, Group, find_groups, is_quadratic
from .idle_phases import without_idle_phases
from .integrals import Integrals, central_integrals, checked_integrals, require_steady_white_noise
from .ito_rule import ito_rule
from .limits import check_size
from .linearisation import modal_groups
from .model import LargeStructure, Model
from .region import margins
from .resonant import ResonantAveraging
from .signals import bridge_constants
from .steps import OriginalSystem, SlowSystem, Steps
from .structure_basis import MOST_EXPANDED
from .symbols import PEAKS, Constant, H
from .wide_band import WideBand
from .wong_zakai import ItoSystem, to_ito

_LINEARISED = ("modal", "resonant")


class Derivation(Steps):
    """The steps, and the exact formulas that follow from them."""

    def exact(self, *, time_limit: float = 10.0) -> ExactFormulas:
        """The stationary density, exit probability and mean passage time of one slow variable.

        They are closed forms or explicit integrals, found within `time_limit` seconds.
        """
        return exact_formulas(self, time_limit)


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
        check_size("The diffusion", [*model.drift, *model.diffusion, model.safe])
        ends = tuple(model.domain.values())
        given = SlowSystem(model.variables, model.drift, model.diffusion, ends, margins(model.safe))
        return Derivation(model, averaging, None, given)
    check_size("The Hamiltonian", [model.hamiltonian])
    forces = (model.damping, model.damping_force, model.excitation)
    check_size("The damping or the excitation", [x for part in forces for x in part.values()])
    ito = to_ito(model)
    of_noises = (*model._loading.constants, *bridge_constants(len(ito.signals)))
    if isinstance(model, LargeStructure):
        refusal = (
            f"A structure of more than {MOST_EXPANDED} degrees of freedom keeps its matrices "
            "numeric, and is not averaged."
        )
        whole = _whole_structure(model, ito)
        return Derivation(model, averaging, whole, None, refusal, of_noises)
    groups, natural, integrals = _slow_variables(model, ito, averaging)
    original = _original_system(model, ito, groups, natural, averaging in _LINEARISED)
    needed = [constant for group in (*groups, *natural) for constant in group.constants]
    needed += [guard for _, *both in original.guards for guard in both]
    needed += [x for row in _amplitudes(original) for x in row]
    constants = tuple(dict.fromkeys([*of_noises, *needed]))
    phased = None
    try:
        _refuse_auxiliary(original)
        if integrals:
            slow = _over_tori(model, original, integrals)
        elif averaging == "resonant" and (resonant := ResonantAveraging(model, original)).is_needed:
            phased, slow = resonant.system, without_idle_phases(resonant)
            constants += (PEAKS,)
        else:
            _refuse_forcing(model)
            slow = _average(original)
    except DerivationError as error:
        return Derivation(model, averaging, original, None, str(error), constants)
    constants += tuple(constant for *_, constant in slow.readings)
    return Derivation(model, averaging, original, slow, "", constants, phased, integrals)


def uses_default_values(model: Model | Diffusion, averaging: str) -> bool:
    """Whether the derivation looks at them: for rest and resonances, or to separate masses."""
    if not isinstance(model, Model) or averaging != "integrable":
        return averaging in _LINEARISED
    coordinates = model.coordinates
    coupled = [
        x
        for x in additive_terms(model.hamiltonian, coordinates)
        if len(x.free_symbols & {*coordinates}) > 1
    ]
    return bool(coupled) and not is_quadratic(model.hamiltonian, (*coordinates, *model.momenta))


def _slow_variables(
    model: Model, ito: ItoSystem, averaging: str
) -> tuple[tuple[Group, ...], tuple[Group, ...], Integrals | None]:
    """The groups to average over, those whose energies `safe` names, and any other integrals."""
    if averaging in _LINEARISED:
        modal = modal_groups(model, ito)
        return modal, modal, None
    natural = find_groups(ito)
    if averaging != "integrable":
        return natural if averaging == "auto" else find_groups(ito, averaging), natural, None
    if not model.integrals:
        groups = find_groups(ito, averaging)
        tests = [x for g in groups if g.modes and g.modes.separating for x in g.modes.eigenvalues]
        found = default_constants(model, ito, groups) if tests else {}
        if all(len(g.coordinates) == 1 for g in groups) and all(x in found for x in tests):
            return groups, groups, None
    if not (values := model.integrals or central_integrals(ito)):
        raise DerivationError(
            "averaging='integrable' needs one first integral per degree of freedom, but H couples "
            "several, does not separate after a linear change of coordinates, and is no central "
            "force in a plane. Give integrals=, or use averaging='auto' or 'modal'."
        )
    return natural, natural, checked_integrals(values, ito)


def _over_tori(model: Model, original: OriginalSystem, integrals: Integrals) -> SlowSystem:
    require_steady_white_noise(original.ito)
    if model.safe.has(symbols.t):
        raise DerivationError("Averaging over first integrals takes barriers that stand still.")
    return SlowSystem(
        integrals.variables,
        *integrals.averaged(),
        domain=((-sp.oo, sp.oo),) * len(integrals.variables),
        margins=(None,) * len(original.margins),
        of_state=integrals.values,
        remarks=("Each is the time average of Ito's coefficient on the torus (Zhu 8).",),
    )


def _original_system(
    model: Model,
    ito: ItoSystem,
    groups: tuple[Group, ...],
    natural: tuple[Group, ...],
    linearised: bool,
) -> OriginalSystem:
    at_rest = {x: value for group in groups for x, value in group.rest_in_state.items()}
    lowest = ito.hamiltonian.xreplace(at_rest)
    numbered = symbols.energies(len(natural))
    for symbol in sorted(model._safe_in_state.free_symbols - {*numbered}, key=str):
        if symbols.energy_number(symbol.name):
            raise ModelError(
                f"safe names the energy {symbol}, but the Hamiltonian splits into only "
                f"{len(natural)} independent part(s). Use fp.H for the total."
            )
    in_state = {H: ito.hamiltonian}
    in_state |= {x: g.energy_in_state for x, g in zip(numbered, natural, strict=True)}
    if len(groups) == 1:
        variables, floors = (H,), (lowest,)
        in_slow = {numbered[0]: H - lowest} if len(natural) == 1 else {}
    else:
        variables, floors = numbered, (sp.S.Zero,) * len(groups)
        in_slow = {H: sp.Add(*numbered) + lowest}
    energies = tuple(in_state[x] for x in variables)
    if linearised and len(groups) == 1:
        energies = (lowest + groups[0].energy_in_state,)
    barriers = margins(model._safe_in_state)
    fast = {*ito.state, *ito.auxiliary, *numbered} - {*variables}
    slow_margins = [margin.xreplace(in_slow) for margin in barriers]
    drift, diffusion = _energy_equations(ito, groups, energies)
    hilly = [x for g in groups if not (g.rule or g.modes) and g.mobility for x in g.coordinates]
    guarded = {k: split for k, m in enumerate(barriers) if (split := _splits(m, ito, hilly))}
    bounded = [x for x in ito.coordinates if any(x in split for split in guarded.values())]
    return OriginalSystem(
        ito=ito,
        loading=model._loading,
        groups=groups,
        natural=natural,
        rest=tuple(at_rest[x] for x in ito.state),
        variables=variables,
        energies=energies,
        floors=floors,
        margins=tuple(margin.xreplace(in_state) for margin in barriers),
        slow_margins=tuple(None if m.free_symbols & fast else m for m in slow_margins),
        guards=tuple((x, *_guards(x, ito.coordinates.index(x))) for x in bounded),
        guarded=tuple(guarded),
        energy_drift=drift,
        energy_diffusion=diffusion,
        outputs={name: x.xreplace(in_state) for name, x in model.outputs.items()},
    )


def _splits(margin: sp.Expr, ito: ItoSystem, hilly: list[sp.Symbol]) -> list[sp.Symbol]:
    """The coordinates along which the set where a fixed margin is positive may fall into pieces."""
    own = [x for x in ito.state if x in margin.free_symbols]
    if margin.has(symbols.t, *ito.auxiliary):
        return []
    if any(x == H or symbols.energy_number(x.name) for x in margin.free_symbols):
        return [] if own else hilly
    wavy = len(own) == 1 and own[0] in ito.coordinates and not is_quadratic(margin, (*own,))
    return own if wavy else []


def _amplitudes(original: OriginalSystem) -> list[list[Constant]]:
    """For each barrier on the state, the share of its margin that `sqrt(H_r - H_rest)` takes."""
    size, meaning = len(original.variables), "the share of a margin per root of an energy"
    return [
        [
            Constant(sp.Dummy("swing", real=True, dummy_index=index), "amplitudes", index, meaning)
            for index in range(row * size, (row + 1) * size)
        ]
        for row in range(original.slow_margins.count(None))
    ]


def _inscribed(original: OriginalSystem) -> tuple[sp.Expr, ...]:
    on_state = zip(original.margins, original.slow_margins, strict=True)
    found = []
    for margin, row in zip(
        (m for m, s in on_state if s is None), _amplitudes(original), strict=True
    ):
        each = zip(row, original.variables, original.floors, original.groups, strict=True)
        shares = [(c.symbol, x - low) for c, x, low, group in each if margin.has(*group.moves)]
        power = 2 if len(shares) == 1 else 1  # linear in the energy, where there is only one
        found.append(1 - sp.Add(*(c**power * h ** sp.Rational(power, 2) for c, h in shares)))
    return tuple(found)


def _whole_structure(model: LargeStructure, ito: ItoSystem) -> OriginalSystem:
    """One group that rests at zero. Its energy equation is not formed, since nothing uses it."""
    if any(symbols.energy_number(symbol.name) for symbol in model.safe.free_symbols):
        raise ModelError("A large structure has no modal energies in safe. Use fp.H for the total.")
    rest, total = (sp.S.Zero,) * len(ito.state), ito.hamiltonian
    groups = (Group(ito.coordinates, ito.momenta, total, rest, None, (), None, total),)
    barriers, none = margins(model.safe), sp.ImmutableMatrix([])
    written_out = model._written_out_hamiltonian() + ito.potential if model.safe.has(H) else H
    return OriginalSystem(
        ito=ito,
        loading=model._loading,
        groups=groups,
        natural=groups,
        rest=rest,
        variables=(H,),
        energies=(total,),
        floors=(sp.S.Zero,),
        margins=tuple(margin.xreplace({H: written_out}) for margin in barriers),
        slow_margins=tuple(None if m.has(*ito.state, *ito.auxiliary) else m for m in barriers),
        guards=(),
        guarded=(),
        energy_drift=none,
        energy_diffusion=none,
        outputs={name: x.xreplace({H: total}) for name, x in model.outputs.items()},
    )


def _guards(coordinate: sp.Symbol, number: int) -> tuple[Constant, Constant]:
    low, high = (
        Constant(
            sp.Dummy(f"{coordinate.name}_{side}", real=True, dummy_index=index),
            "guards",
            index,
            f"the {side} {coordinate.name} that is safe",
        )
        for index, side in enumerate(("least", "largest"), 2 * number)
    )
    return low, high


def _energy_equations(
    ito: ItoSystem, groups: tuple[Group, ...], energies: tuple[sp.Expr, ...]
) -> tuple[sp.ImmutableMatrix, sp.ImmutableMatrix]:
    """The Hamiltonian flow conserves each energy, so only the other forces and the noise count."""
    blocks = {group.modes.state: group.modes for group in groups if group.modes}.values()
    if not blocks:
        return ito_rule(energies, ito.momenta, ito.force, ito.covariance)
    to_modal = {x: value for modes in blocks for x, value in modes.to_modal.items()}
    driven = {x: x for x in ito.momenta if x not in to_modal}
    driven |= {x: y for modes in blocks for x, y in modes.to_state.items() if y.has(*ito.momenta)}
    slopes = sp.ImmutableMatrix([gradient(value, ito.momenta).T for value in driven.values()])
    force, covariance = (x.xreplace(to_modal) for x in (ito.force, ito.covariance))
    covariance = product(product(slopes, covariance), slopes.T)
    return ito_rule([g.energy for g in groups], list(driven), product(slopes, force), covariance)


def _refuse_auxiliary(original: OriginalSystem) -> None:
    ito = original.ito
    if ito.internal:
        raise DerivationError(
            f"The internal state {ito.internal[0]} has a memory that the energies do not hold, so "
            "the model cannot be averaged."
        )
    used = sp.Tuple(*ito.force, *ito.gains, *original.margins)
    for signal in (x for x in ito.auxiliary if used.has(x)):
        raise DerivationError(
            f"Averaging takes a noise only as a force that is linear in it, but the equations or "
            f"safe hold the signal {signal}."
        )


def _refuse_forcing(model: Model) -> None:
    """A force that is left at zero velocity averages to nothing, however hard it drives."""
    still = model.damping_force.xreplace(dict.fromkeys(model.momenta, sp.S.Zero))
    for force in still.values():
        if force.has(symbols.t):
            driving = -force.as_independent(symbols.t, as_Add=True)[1]
            raise DerivationError(
                f"The deterministic force {text(driving)} cannot be "
                "averaged: its work depends on the phase of the motion, which averaging drops. "
                "For a harmonic force, averaging='resonant' keeps it."
            )


def _average(original: OriginalSystem) -> SlowSystem:
    mean = Averager(original.groups, original.variables, original.floors)
    drift, diffusion = original.energy_drift.applyfunc(mean), original.energy_diffusion
    upper = {(i, j): mean(entry) for (i, j), entry in diffusion.todok().items() if i <= j}
    colored = WideBand(original.ito, original.groups, original.variables, mean)
    return SlowSystem(
        variables=original.variables,
        drift=drift + colored.drift,
        diffusion=sp.ImmutableMatrix(
            *diffusion.shape, lambda *at: upper.get((min(at), max(at)), 0) + colored.diffusion[at]
        ),
        domain=tuple((low, sp.oo) for low in mean.floors),
        margins=original.slow_margins,
        conditions=mean.conditions,
        named=mean.named,
        lines=tuple(colored.lines),
        readings=tuple((*key, constant) for key, constant in colored.readings.items()),
        inscribed=_inscribed(original),
    )
