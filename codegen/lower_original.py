"""The kernels of the system before averaging."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import sympy as sp

from fpgen.runtime.module.manifest import OriginalInfo, Scheme, Switched
from fpgen.symbolic.algebra import derivative, product
from fpgen.symbolic.display import text
from fpgen.symbolic.steps import OriginalSystem
from fpgen.symbolic.symbols import GRADE, t
from fpgen.symbolic.wong_zakai import wong_zakai_term

from .factors import cholesky, merged_columns
from .lower_barriers import jump_lines, lower_barriers
from .lower_colored import ColoredNoises
from .lower_guide import lower_guide
from .lower_linear import lower_linear
from .plan import Function, Plan, Simulator, numbered, placeholders

_SHORT_OPERATIONS = 24


def lower_original(plan: Plan, system: OriginalSystem, guiding: Sequence[sp.Expr]) -> OriginalInfo:
    """Adds the fields that describe the system, and its two simulators. The groups come later."""
    ito = system.ito
    q, p = ito.coordinates, ito.momenta
    colored = ColoredNoises(ito)
    driven, state = ito.driven, numbered("q", q) | numbered("p", p) | numbered("a", ito.auxiliary)
    state |= colored.states | {GRADE: "grade", t: "t"}
    colored.lower(plan, state)
    velocity, restoring = ito.velocity, ito.restoring
    free_flow = sp.ImmutableMatrix([*velocity, *restoring, *[0] * len(ito.internal)])

    def flow_under(force: sp.MatrixBase) -> sp.ImmutableMatrix:
        return free_flow + sp.zeros(len(q), 1).col_join(force)

    flow = flow_under(ito.driven_force)
    drift = flow.col_join(sp.zeros(len(ito.signals), 1))
    covariance = sp.diag(sp.zeros(len(q)), colored.covariance())
    guards = dict.fromkeys(system.guarded, system.guards)
    barriers = lower_barriers(plan, "original", state, system.margins, drift, covariance, guards)
    plan.fields += [
        Function("rest", "The state of least energy.", {}, system.rest),
        Function("hamiltonian", "H.", state, [ito.hamiltonian]),
        Function("energy_gradient", "dH/dq, then dH/dp.", state, [*-restoring, *velocity]),
        Function("energies", "The slow variables.", state, system.energies),
        Function("original_flow", "The Ito drift of the state.", state, list(flow)),
        Function("excitation", "By driven variable, then by noise.", state, list(ito.driven_gains)),
        outputs := Function("outputs", "The named outputs.", state, [*system.outputs.values()]),
    ]

    columns = product(ito.driven_gains, cholesky(colored.white_intensity()))
    every = merged_columns(columns)
    dependent = [columns[:, k] for k in range(columns.cols) if columns[:, k].has(*driven)]
    free = [k for k in range(columns.cols) if not columns[:, k].has(*driven)]
    additive = merged_columns(columns.extract(range(len(driven)), free))
    families = _commuting_families(dependent, driven)
    # The flows of the momentum-dependent noises are Stratonovich's, whatever the model's calculus.
    damping = ito.driven_force - wong_zakai_term(ito.driven_gains, ito.intensity, driven)
    # Euler's kick is linear in a step's increment, so the mean of its square term is added.
    square_term = wong_zakai_term(ito.driven_gains, colored.over_a_step("increment"), driven)
    euler_flow = flow_under(ito.driven_force + square_term)
    # The integrals of the coloured noises over a step follow the white increments.
    free_gains = [gain for gain in colored.gains if not gain.has(*driven)]
    every_kick, free_kick = every + colored.gains, additive + free_gains
    plan.lane_functions += [
        replace(outputs, name="named_outputs"),
        Function("velocity", "dH/dp.", state, list(velocity)),
        Function("restoring", "-dH/dq.", state, list(restoring)),
        Function("damping", "All other forces, in Stratonovich's sense.", state, list(damping)),
        Function("ito_drift", "The Ito drift of the state.", state, list(euler_flow)),
        _kick("all_noise", "all noises", state, every_kick, len(driven)),
        _kick(
            "additive_noise", "the noises whose gains are free of p", state, free_kick, len(driven)
        ),
        *(
            _kick(
                f"momentum_noise{index}", "commuting noises with gains in p", state, f, len(driven)
            )
            for index, f in enumerate(families)
        ),
        *(
            _kick(f"momentum_noise{index}", "a coloured noise", state, [gain], len(driven))
            for index, gain in enumerate(
                [g for g in colored.gains if g.has(*driven)], len(families)
            )
        ),
    ]
    shared = {"system": "original", "size": len(state) - 2, "masses": len(q)}
    shared |= {"driven": len(driven), "outputs": len(system.outputs)}
    shared |= {"grades": plan.manifest.grades, "filters": colored.filters, "exits": False}
    shared["most_normals"] = 2 * (columns.cols + len(colored.states) + len(colored.filters))
    splitting = {
        "draws": len(additive),
        "families": [len(family) for family in families],
        "separable": not velocity.has(*q),
        "stages": ["begin", "step", "finish"],
    }
    white = [*additive, *(column for family in families for column in family)]
    gains = [entry for column in white for entry in column]
    purpose = "The gains of independent unit white noises, one column after another."
    plan.fields.append(Function("white_columns", purpose, state, gains))
    fields = {"drift": list(flow), "outputs": outputs.outputs}
    all_gains = [*gains, *(entry for column in colored.gains for entry in column)]
    lower_linear(plan, state, (*ito.state, *ito.auxiliary), fields, all_gains, system.margins)
    if guiding and (white or colored.gains):
        splitting["guide"] = lower_guide(plan, system, guiding, state, white, colored.gains)
        splitting["stages"] = ["begin", "consult", "step", "finish"]
    euler = {"draws": len(every), "continuous": False}
    euler["one_turn"] = _is_short(sp.Tuple(*euler_flow, *gains, *system.margins))
    plan.simulators += [
        Simulator(Scheme.SPLITTING, "splitting", shared | barriers | splitting),
        Simulator(Scheme.EULER, "euler", shared | barriers | euler),
    ]
    may_jump = {
        Switched.HAMILTONIAN: ([ito.hamiltonian], ito.state),
        Switched.GAINS: (gains, driven),
        Switched.MARGINS: (system.margins, driven),
    }
    blocks = {group.modes.state: group.modes for group in system.natural if group.modes}
    parts = dict.fromkeys(group.moves for group in system.natural)
    return OriginalInfo(
        variables=[variable.name for variable in system.variables],
        moving_barriers=any(margin.has(t) for margin in system.margins),
        rough=barriers["rough"],
        discontinuous=bool(jump_lines(list(ito.driven_force), (*ito.state, *ito.auxiliary))),
        state=[symbol.name for symbol in ito.state],
        filter_states=len(colored.states),
        groups=[],
        independent=[[ito.state.index(x) for x in part] for part in parts],
        mode_blocks=[
            ([ito.state.index(x) for x in block], modes.gyroscopic)
            for block, modes in blocks.items()
        ],
        separating=[k for k, modes in enumerate(blocks.values()) if modes.separating],
        switches=_lower_switches(plan, state, may_jump),
        state_barriers=[
            (index, [r for r, group in enumerate(system.groups) if margin.has(*group.moves)])
            for index, margin in enumerate(system.margins)
            if system.slow_margins[index] is None
        ],
        guarded=list(system.guarded),
        internal=[symbol.name for symbol in ito.internal],
        signals=[signal.symbol.name for signal in ito.signals],
        outputs=list(system.outputs),
        changing_loads=flow.has(t) or ito.driven_gains.has(t),
    )


def _lower_switches(
    plan: Plan,
    state: dict[sp.Symbol, str],
    fields: Mapping[Switched, tuple[Sequence[sp.Expr], Sequence[sp.Symbol]]],
) -> dict[Switched, list[str]]:
    """What changes sign where a field may jump in the variables that it is differentiated in."""
    texts = {}
    for name, (outputs, variables) in fields.items():
        if ordered := jump_lines(outputs, variables):
            purpose = f"What changes sign where {name} may jump."
            plan.fields.append(Function(f"{name}_switches", purpose, state, ordered))
            texts[name] = [text(x) for x in ordered]
    return texts


def _is_short(formulas: sp.Tuple) -> bool:
    """Whether a step is so little work that a turn for each of its stages would cost more."""
    if len(formulas) > _SHORT_OPERATIONS or formulas.has(sp.Function):
        return False
    return bool(sp.count_ops(formulas) <= _SHORT_OPERATIONS)


def _kick(
    name: str, what: str, state: dict[sp.Symbol, str], columns: Sequence[sp.MatrixBase], size: int
) -> Function:
    increments = placeholders("w", len(columns))
    total = sum((c * w for c, w in zip(columns, increments, strict=True)), sp.zeros(size, 1))
    purpose = f"The change of p from {what}, for Wiener increments w that follow the state."
    return Function(name, purpose, state | increments, list(total))


def _commuting_families(
    columns: Sequence[sp.MatrixBase], momenta: Sequence[sp.Symbol]
) -> list[list[sp.MatrixBase]]:
    """Noises that commute have no Levy area, so one flow moves them all."""

    def along(direction: sp.MatrixBase, column: sp.MatrixBase) -> sp.MatrixBase:
        moved = [(momenta[j], speed) for (j, _), speed in direction.todok().items()]
        return column.applyfunc(lambda gain: sum(derivative(gain, p) * v for p, v in moved))

    def commute(a: sp.MatrixBase, b: sp.MatrixBase) -> bool:
        return not (along(a, b) - along(b, a)).expand().values()

    families: list[list[sp.MatrixBase]] = []
    for column in columns:
        family = next((f for f in families if all(commute(column, other) for other in f)), None)
        if family is None:
            families.append([column])
        else:
            family.append(column)
    return families
