"""The kernels of the averaged system, or of a diffusion given directly."""

from dataclasses import replace

import sympy as sp

from fpgen.runtime.module.manifest import Scheme, SlowInfo
from fpgen.symbolic.algebra import gradient, landmarks
from fpgen.symbolic.steps import SlowSystem
from fpgen.symbolic.symbols import GRADE, t

from .factors import cholesky
from .lower_barriers import jump_lines, lower_barriers
from .plan import Function, Plan, Simulator, numbered, placeholders

MAX_STENCIL_VARIABLES = 2


def lower_slow(plan: Plan, system: SlowSystem, energies: bool) -> None:
    """Adds the coefficients, the stencils and the simulators."""
    size = len(system.variables)
    state = numbered("h" if energies else "y", system.variables) | {GRADE: "grade", t: "t"}
    known = [*(margin for margin in system.margins if margin is not None), *system.inscribed]
    barriers = lower_barriers(plan, "slow", state, known, system.drift, system.diffusion)
    pairs = [(i, j) for i in range(size) for j in range(i + 1) if i == j or system.diffusion[i, j]]
    plan.fields += [
        Function(
            "coefficients", "Drift, then diffusion.", state, [*system.drift, *system.diffusion]
        ),
        Function("domain", "The ends of each variable.", {}, [x for e in system.domain for x in e]),
        Function(
            "conditions",
            "The averages hold if these are positive.",
            {},
            [condition.expression for condition in system.conditions],
        ),
    ]
    own = [margin for margin in system.margins if margin is not None]
    if centres := [
        x for margin in own for x in landmarks(margin.xreplace({t: sp.S.Zero}), system.variables)
    ]:
        purpose = "Where a term of a margin is centred."
        plan.fields.append(Function("barrier_landmarks", purpose, {}, centres))
    # What stands in for a margin on the state hides no hole.
    flat = [k for k, x in enumerate(known) if k >= len(own) or _is_linear(x, system.variables)]
    if size <= MAX_STENCIL_VARIABLES:
        plan.fields.append(_stencil(system, state, energies))

    entries = placeholders("b", len(pairs))
    normals = placeholders("z", size)
    lower = sp.SparseMatrix(size, size, dict(zip(pairs, entries, strict=True)))
    factor = cholesky(lower + lower.T - sp.diag(*lower.diagonal()))
    plan.lane_functions += [
        Function(
            "slow_coefficients",
            "Drift, then the entries of the diffusion's lower triangle that are not zero.",
            state,
            [*system.drift, *(system.diffusion[pair] for pair in pairs)],
        ),
        Function(
            "slow_correlate",
            "Normals with covariance b, from independent normals z.",
            entries | normals,
            list(factor * sp.Matrix(list(normals))),
        ),
    ]
    bounded = [[end not in (sp.oo, -sp.oo) for end in ends] for ends in system.domain]
    exits = not energies and bool(known) and any(map(any, bounded))
    settings = barriers | {
        "system": "slow",
        "size": size,
        "grades": plan.manifest.grades,
        "entries": len(pairs),
        "diagonal": [pairs.index((i, i)) for i in range(size)],
        "pairs": pairs,
        "any_ends": not energies,  # the noise on an energy always dies out at rest, with no pole
        "bounded": bounded,
        "exits": exits,  # whether a barrier may lie on an end
        "most_normals": 2 * size,
    }
    plan.tables += ["ends", "exits"] if exits else ["ends"]
    plan.simulators.append(Simulator(Scheme.TRAPEZOIDAL, "trapezoidal", settings))
    info = SlowInfo(
        variables=[variable.name for variable in system.variables],
        moving_barriers=any(margin.has(t) for margin in known),
        rough=barriers["rough"],
        discontinuous=bool(jump_lines([*system.drift, *system.diffusion], system.variables)),
        flat=flat,
        barrier_slots=[
            k for k, x in enumerate(plan.values) if sp.Tuple(*known, *system.domain).has(x)
        ],
        conditions=[condition.message for condition in system.conditions],
        time_dependent=system.drift.has(t) or system.diffusion.has(t),
        lines=[(line.noise, line.group, list(line.orders)) for line in system.lines],
        readings=[noise for noise, _, _ in system.readings],
    )
    plan.manifest = replace(plan.manifest, slow=info)
    _lower_lines(plan, system, state)


def _is_linear(margin: sp.Expr, variables: tuple[sp.Symbol, ...]) -> bool:
    return bool(margin.is_polynomial(*variables)) and not gradient(margin, variables).has(
        *variables
    )


def _lower_lines(plan: Plan, system: SlowSystem, state: dict[sp.Symbol, str]) -> None:
    """The frequencies at which the averaged equations read the coloured noises' spectra."""
    if lines := system.lines:
        outputs = [*(line.weight for line in lines), *(line.frequency for line in lines)]
        plan.fields.append(Function("lines", "Their weights, then frequencies.", state, outputs))
    if system.readings:
        frequencies = [frequency for _, frequency, _ in system.readings]
        plan.fields.append(Function("readings", "Where tables are read.", {}, frequencies))


def _stencil(system: SlowSystem, state: dict[sp.Symbol, str], energies: bool) -> Function:
    """Central differences of the backward operator, on arms of any length (Shortley-Weller).

    Energies are differenced in `u = sqrt(H - H_rest)`, in which the solution is smooth.
    """
    size = len(system.variables)
    backs, forths = placeholders("back", size), placeholders("forth", size)
    slopes, curvatures = [sp.S.One] * size, [sp.S.Zero] * size
    if energies:
        heights = [x - low for x, (low, _) in zip(system.variables, system.domain, strict=True)]
        slopes = [height**-sp.S.Half / 2 for height in heights]
        curvatures = [-(height ** sp.Rational(-3, 2)) / 4 for height in heights]
    weights = []
    for i, (back, forth) in enumerate(zip(backs, forths, strict=True)):
        drift = system.drift[i] * slopes[i] + system.diffusion[i, i] * curvatures[i] / 2
        diffusion = system.diffusion[i, i] * slopes[i] ** 2
        weights += [
            (diffusion - drift * forth) / (back * (back + forth)),
            (diffusion + drift * back) / (forth * (back + forth)),
        ]
    mixed = system.diffusion[0, 1] * slopes[0] * slopes[1] if size == 2 else sp.S.Zero
    return Function(
        "stencil",
        "Per axis, the weights of the nodes behind and ahead; then the mixed derivative's.",
        state | backs | forths,
        [*weights, mixed],
    )
