"""A richer basis than a reduced structure keeps, in which the runtime measures what is left out."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from hashlib import sha256
from typing import Any, NamedTuple

import numpy as np
import sympy as sp
from scipy import linalg

from fpgen.runtime.support import Array, ModelError

from .matrix_input import Matrix, Sparse
from .reduction import projected
from .ritz import RitzBasis

# At 2 % of damping, the modes past the first few dozen overlap, and waves die on their way.
_FURTHER_MODES, _FURTHER_MODES_IF_LARGE = 96, 48
_LARGE = 5000  # rows, beyond which the eigensolver's time is felt
_MOST_FURTHER_MODES = 144  # if that makes them all
_MOST_RESIDUALS = 16  # at each step
_KRYLOV_STEPS = 2
_HIGHEST = 1000  # times the last kept frequency: a mode up there answers statically

Terms = list[tuple[sp.Expr, Matrix]]  # a sum of arrays, each times a factor


class ModeShapes(NamedTuple):
    """Shapes of unit modal mass, and their squared frequencies."""

    squares: Array
    shapes: Matrix


@dataclass(frozen=True, eq=False, repr=False)
class Reference:
    """The structure in the modes of that basis, of which the first `kept` are the model's.

    Its state is their displacements, their velocities and the internal states. The formulas hold
    the user's symbols, each of which is one of the `rows` times that state.
    """

    kept: int
    squares: Array
    # In the further modes. The model's attachment modes; and, unless the reference is the whole
    # structure, a basis half as rich, whose difference from it tells what the reference lacks.
    attachments: ModeShapes
    coarse: ModeShapes | None
    dampers: Terms
    loads: list[Terms]  # for each noise
    forces: Terms
    rates: list[sp.Expr]  # of the internal states
    outputs: Mapping[str, sp.Expr]
    rows: Mapping[sp.Symbol, Array]

    def reduced_dampers(self) -> Terms:
        """In the kept and the attachment modes."""
        change = linalg.block_diag(np.eye(self.kept), self.attachments.shapes)
        return [(factor, projected(matrix, change)) for factor, matrix in self.dampers]

    def __repr__(self) -> str:
        def spelled(item: Any) -> str:
            if isinstance(item, np.ndarray):
                return sha256(item.tobytes()).hexdigest()
            if isinstance(item, Mapping):
                return spelled(sorted(item.items(), key=lambda entry: str(entry[0])))
            return str([*map(spelled, item)] if isinstance(item, list | tuple) else item)

        text = spelled([getattr(self, field.name) for field in fields(self)])
        return f"reference:{sha256(text.encode()).hexdigest()}"


class ReferenceBasis(NamedTuple):
    """Its `modes` are the `kept` ones and then the further ones; `loads` are K times the latter."""

    kept: int
    modes: ModeShapes
    loads: Matrix
    coarse: ModeShapes | None

    def in_further_modes(self, other: ModeShapes) -> ModeShapes:
        """Shapes that are orthogonal to the kept modes, as combinations of the further ones."""
        weights = self.loads.T @ other.shapes / self.modes.squares[self.kept :, None]
        return ModeShapes(other.squares, weights)


def reference_basis(
    kept: ModeShapes, basis: RitzBasis, damping: Sparse | None, patterns: Matrix
) -> ReferenceBasis | None:
    """Adds further modes to `basis`, which starts with the `kept` ones, and the residual vectors
    of the dampers and of these `patterns` of force. None if the kept modes lack nothing."""
    structure, count = basis.structure, len(kept.squares)
    frequency, missing = float(np.sqrt(kept.squares[-1])), len(structure.massive) - count
    forces = patterns = basis.unit(patterns)
    if damping is not None:
        forces = np.hstack([patterns, frequency * (damping @ basis.vectors)])
    whole, inertia, half = missing <= _MOST_FURTHER_MODES, patterns[:, :0], 0
    further = _FURTHER_MODES if len(patterns) <= _LARGE else _FURTHER_MODES_IF_LARGE
    if not missing:  # the kept modes hold all but the deflection under forces on massless rows
        forces = forces * (structure.mass.diagonal() == 0)[:, None]
    else:
        try:
            squares, shapes = structure.modes(count + (missing if whole else further))
            # The last kept mode may be another mixture of modes that share its frequency.
            inertia = basis.unit(structure.mass @ shapes[:, squares > 0.999 * kept.squares[-1]])
        except ModelError:  # the eigensolver failed, and the residual vectors must do
            whole = False
    first, second = np.hsplit(inertia, [inertia.shape[1] if whole else further // 2])
    basis = basis.extended(first).extended(forces, most=_MOST_RESIDUALS)
    if not whole:
        half, basis = basis.size, _with_inertia(basis.extended(second), patterns)
    if basis.size == count:
        return None
    squares, shapes, loads = basis.modes(count, basis.size, _HIGHEST * frequency)
    modes = ModeShapes(np.append(kept.squares, squares), np.hstack([kept.shapes, shapes]))
    coarse = (
        ModeShapes(*basis.modes(count, half, _HIGHEST * frequency)[:2]) if half > count else None
    )
    return ReferenceBasis(count, modes, loads, coarse)


def _with_inertia(basis: RitzBasis, patterns: Matrix) -> RitzBasis:
    """With the motions in which loads set the structure at once, and with Krylov's sequence of
    deflections under inertial forces. They stand for the highest modes and for those between."""
    structure = basis.structure
    masses = structure.mass.diagonal()[:, None]
    sudden = np.divide(patterns, masses, out=0 * patterns, where=masses > 0)
    remainder = patterns - basis.loads @ (basis.vectors.T @ patterns)
    vectors = structure.deflection(remainder)
    for _ in range(_KRYLOV_STEPS):
        first = basis.size
        basis = basis.extended(basis.unit(structure.mass @ vectors), most=_MOST_RESIDUALS)
        vectors = basis.vectors[:, first:]
    return basis.extended(basis.unit(structure.elastic_forces(sudden)), most=_MOST_RESIDUALS)
