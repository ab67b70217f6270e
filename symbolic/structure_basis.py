"""Chooses a reduced structure's attachment modes, and describes it in a reference basis."""

from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np
import sympy as sp
from scipy import linalg

from .attachments import HIGHEST_ATTACHMENT, attachments_matter, with_attachments
from .freedoms import Freedoms
from .matrix_input import MOST_DEGREES, Matrix, Sparse
from .reduction import Reduction, projected
from .reference import ModeShapes, Reference, Terms, reference_basis
from .ritz import RitzBasis
from .structure_loads import Load, force_patterns
from .symbols import H, energies, t

MOST_EXPANDED = 6  # a structure up to this size is written out, and can be averaged
_MOST_SOLVED, _MOST_SOLVED_IN_TIME = 3, 2  # the slow variables that the averaged solvers take


class Parts(NamedTuple):
    """What acts on a structure, in the user's rows and symbols."""

    damping: Sparse | None
    loads: Sequence[Load]
    forces: dict[int, sp.Expr]
    rates: Mapping[sp.Symbol, sp.Expr]  # of the internal states
    potential: sp.Expr  # of the nonlinear springs, in the kept modes


class Enriched:
    """The `reduction` with its `attachments`. `conditions` are those of safety, without them."""

    def __init__(
        self,
        reduction: Reduction,
        freedoms: Freedoms,
        parts: Parts,
        conditions: Sequence[sp.Basic],
        values: Mapping[sp.Symbol, float],
    ) -> None:
        assert reduction.whole is not None
        self._freedoms, self._parts, self.reduction = freedoms, parts, reduction
        self.force_patterns = force_patterns(parts.forces, freedoms.size)
        self._kept = kept = _kept_modes(reduction)
        self._basis = RitzBasis.of_modes(reduction.whole, *kept)
        self.attachments = ModeShapes(np.empty(0), kept.shapes[:, :0])
        count, frequency = len(kept.squares), float(np.sqrt(kept.squares[-1]))
        self.note = f"Of {freedoms.size} degrees of freedom, "
        if reduction.kept is not None:
            self.note += f"{freedoms.size - count} massless or fixed are condensed."
            return
        self.note += f"{count} modes up to {frequency:.4g} rad/s are kept."

        def attached(room: int) -> RitzBasis:
            return with_attachments(
                self._basis, frequency, parts.damping, self.force_patterns, room
            )

        room = _room(freedoms, parts, conditions)
        basis = attached(MOST_DEGREES)
        if basis.size == count:
            return
        if count <= MOST_EXPANDED and not parts.rates:  # its averaged equations change with them
            known = (parts.damping, parts.forces, parts.loads, conditions, values)
            if not attachments_matter(basis, freedoms, *known):
                return
        wanted = basis.size - count
        if room:
            self._attach(basis if wanted <= room else attached(room), frequency)
        if wanted > room and count <= MOST_EXPANDED:
            self.note += (
                f" With modes={MOST_EXPANDED + 1} or more, the local forces get all their "
                "attachment modes, but the model is no longer averaged."
            )

    def _attach(self, basis: RitzBasis, frequency: float) -> None:
        count = self._basis.size
        squares, shapes, _ = basis.modes(count, basis.size, HIGHEST_ATTACHMENT * frequency)
        self._basis, self.attachments = basis, ModeShapes(squares, shapes)
        shapes = np.hstack([self._kept.shapes, shapes])
        self.reduction = self.reduction._replace(
            shapes=shapes,
            mass=np.eye(basis.size),
            damping=projected(self._parts.damping, shapes),
            stiffness=np.diag(np.append(self._kept.squares, squares)),
        )
        self.note += (
            f" The local forces add {len(squares)} attachment mode{'s' * (len(squares) > 1)}, "
            f"up to {np.sqrt(squares[-1]):.4g} rad/s."
        )

    def reference(
        self,
        dampers_of: Callable[[Matrix, Matrix | None, Matrix], Terms],
        outputs: Mapping[str, sp.Expr],
        numbered: Mapping[sp.Symbol, Sparse],
    ) -> Reference | None:
        """None if nothing is left out. `dampers_of` takes M, C and K in any modes, and `numbered`
        are further symbols, as rows on the user's displacements and velocities."""
        parts, freedoms = self._parts, self._freedoms
        patterns = [x for load in parts.loads for x in load.values()]
        basis = reference_basis(
            self._kept,
            self._basis,
            parts.damping,
            np.column_stack([*patterns, self.force_patterns]),
        )
        if basis is None:
            return None
        (squares, shapes), count = basis.modes, basis.kept
        size, width = len(squares), 2 * len(squares) + len(parts.rates)
        rows = freedoms.rows_in(shapes)
        for symbol, row in numbered.items():
            rows[symbol] = np.append(
                row[:, : freedoms.size] @ shapes, row[:, freedoms.size :] @ shapes
            )
        places = dict(zip(parts.rates, range(2 * size, width), strict=True))
        if self.reduction.kept is None:
            places |= {x: i for i, x in enumerate(freedoms.q[:count])}
            places |= {x: i for i, x in enumerate(freedoms.p[:count], size)}
        rows = {x: np.pad(row, (0, len(parts.rates))) for x, row in rows.items()}
        rows |= {x: np.eye(1, width, place)[0] for x, place in places.items()}
        own = freedoms.q if self.reduction.kept is not None else ()
        return Reference(
            kept=count,
            squares=squares,
            attachments=basis.in_further_modes(self.attachments),
            coarse=None if basis.coarse is None else basis.in_further_modes(basis.coarse),
            dampers=dampers_of(np.eye(size), projected(parts.damping, shapes), np.diag(squares)),
            loads=[[(x, pattern @ shapes) for x, pattern in load.items()] for load in parts.loads],
            forces=[(force, shapes[row]) for row, force in parts.forces.items()],
            rates=list(parts.rates.values()),
            outputs={x.name: x for x in (*own, *parts.rates)} | dict(outputs),
            rows=rows,
        )


def _kept_modes(reduction: Reduction) -> ModeShapes:
    """A static condensation keeps all the modes that have mass."""
    if reduction.kept is None:
        return ModeShapes(reduction.stiffness.diagonal(), reduction.shapes)
    flexibilities, mixtures = linalg.eigh(reduction.mass, reduction.stiffness)
    squares = 1 / np.maximum(flexibilities[::-1], 1e-16 * flexibilities[-1])
    return ModeShapes(squares, reduction.shapes @ mixtures[:, ::-1] * np.sqrt(squares))


def _room(freedoms: Freedoms, parts: Parts, conditions: Sequence[sp.Basic]) -> int:
    """How many attachment modes leave a model all the methods that its kept modes have."""
    count = len(freedoms.q)
    if count > MOST_EXPANDED:
        return MOST_DEGREES - count
    if sp.Tuple(*conditions).has(H, *energies(count)):  # it means the energy of the kept modes
        return 0
    if parts.rates:  # never averaged; but a structure that stays numeric must rest at zero
        slopes = sp.Matrix([parts.potential.diff(x) for x in freedoms.q])
        offset = slopes.xreplace(dict.fromkeys(freedoms.q, sp.S.Zero)).values()
        return (MOST_EXPANDED if offset else MOST_DEGREES) - count
    factors = [factor for load in parts.loads for factor in load]
    timed = sp.Tuple(*factors, *parts.forces.values(), *conditions).has(t)
    # Each mode's energy is a slow variable, unless a spring joins them all in one.
    joined = count > 1 and parts.potential != 0
    if not joined and count <= (_MOST_SOLVED_IN_TIME if timed else _MOST_SOLVED):
        return 0
    return MOST_EXPANDED - count
