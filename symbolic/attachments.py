"""Attachment modes: the static deflections under local dampers, springs and nonlinear forces.

Such a force bends the structure in a shape that its lowest modes lack (Craig and Chang 1977).
"""

from collections.abc import Mapping, Sequence

import numpy as np
import sympy as sp

from .freedoms import Freedoms
from .matrix_input import Matrix, Sparse
from .region import margins
from .ritz import RitzBasis
from .structure_loads import Load
from .symbols import t

# Times the last kept frequency. It bounds the step's cost, and the mass that it may add changes an
# attachment mode's response at the kept frequencies by under 0.4 %.
HIGHEST_ATTACHMENT = 16
_MOST_OF_A_KIND = 12  # for the dampers, and for the nonlinear forces
# Of the deflection under a mode's damping force, against the mode. Variances change by its square.
_SLIGHT, _STIFF = 3e-3, 0.1
_MATTERS = 0.005  # of the variance at the force's own place


def with_attachments(
    modes: RitzBasis, frequency: float, damping: Sparse | None, patterns: Matrix, room: int
) -> RitzBasis:
    """With up to `room` more vectors. `frequency` is the last kept one, and `patterns` are those
    of the nonlinear forces.

    A classical damping's force on a mode deflects the structure in that same mode. So only the
    rest of C, such as a few dampers, adds anything, and it need not be told apart first.
    """
    basis, first, least = modes, 0, _SLIGHT
    end = modes.size + min(room, _MOST_OF_A_KIND)
    while damping is not None and first < basis.size < end:
        forces = frequency * (damping @ basis.vectors[:, first:])
        first, basis = basis.size, basis.extended(forces, least, end - basis.size)
        least = _STIFF  # dampers that lock share out their forces anew, and need further vectors
    patterns, most = basis.unit(patterns), min(_MOST_OF_A_KIND, modes.size + room - basis.size)
    if patterns.shape[1] > most:  # those that the kept modes work on come first
        patterns = patterns * np.linalg.norm(modes.vectors.T @ patterns, axis=0)
    return basis.extended(patterns, most=most)


def attachments_matter(
    basis: RitzBasis,
    freedoms: Freedoms,
    damping: Sparse | None,
    forces: Mapping[int, sp.Expr],
    loads: Sequence[Load],
    conditions: Sequence[sp.Basic],
    values: Mapping[sp.Symbol, float],
) -> bool:
    """Whether the kept modes alone misjudge the motion at the local forces, for these `values`.

    Each kept mode swings with its share of a response to white noise that reaches a limit. A
    spring's deflection of the other modes is in phase with that motion, and a damper's is not.
    """
    count = len(freedoms.q)
    frequencies = np.linalg.norm(freedoms.shapes.T @ basis.loads[:, :count], axis=0)
    patterns = np.column_stack([x for load in loads for x in load.values()])
    swings = np.linalg.norm(freedoms.shapes.T @ patterns, axis=1) / frequencies**1.5
    state = [*freedoms.q, *freedoms.p]
    at_rest = {x: sp.Float(y) for x, y in values.items()} | dict.fromkeys([*state, t], sp.S.Zero)
    amplitudes = np.append(swings, swings * frequencies)
    scale = _reach(conditions, state, amplitudes, at_rest) if forces else 1.0
    if not 0 < scale < np.inf:
        return True
    in_state = sp.Matrix([freedoms.in_state(force) for force in forces.values()])
    changes = np.zeros(len(state))
    for axis, variable in enumerate(state):
        shape, moving = freedoms.shapes[:, axis % count], axis >= count
        for size in scale * amplitudes[axis] * np.array([-1, 1]):
            force = size * (damping @ shape) if moving and damping is not None else 0 * shape
            local = in_state.xreplace(at_rest | {variable: sp.Float(size)})
            force[list(forces)] += [_number(x) for x in local - in_state.xreplace(at_rest)]
            work = abs(force @ shape) * scale * swings[axis % count]
            share = ((basis.vectors[:, count:].T @ force) ** 2).sum() / (work or np.inf)
            changes[axis] = np.maximum(changes[axis], share**2 if moving else 2 * share)
    return not np.minimum(changes, 1) @ np.tile(swings**2, 2) <= _MATTERS * (swings**2).sum()


def _reach(
    conditions: Sequence[sp.Basic],
    state: Sequence[sp.Symbol],
    amplitudes: Matrix,
    at_rest: Mapping[sp.Symbol, sp.Expr],
) -> float:
    """The multiple of these amplitudes that reaches the nearest barrier, taken as flat."""
    reach = np.inf
    limits = [x for x in conditions if isinstance(x, sp.Lt | sp.Le | sp.Gt | sp.Ge)]
    for margin in (x for limit in limits for x in margins(limit)):
        slopes = [_number(margin.diff(x).xreplace(at_rest)) for x in state]
        if (swing := float(np.linalg.norm(slopes * amplitudes))) > 0:
            reach = min(reach, _number(margin.xreplace(at_rest)) / swing)
    return reach


def _number(value: sp.Expr) -> float:
    return float(value) if value.is_number and value.is_extended_real else np.nan
