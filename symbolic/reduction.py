"""Fewer coordinates for a structure, `q = shapes @ x`: by static condensation, or by its modes."""

from contextlib import suppress
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.linalg import ArpackError, ArpackNoConvergence, LinearOperator, eigsh, splu

from fpgen.runtime.support import EPS, Array, ModelError, announce, shown

from .expressions import as_list
from .matrix_input import MOST_DEGREES, Assembly, Matrix, Sparse

_FIXED = 1e36  # the stiffness by which Abaqus marks a boundary condition
_WIDEST_SPREAD = 1000  # of the frequencies, beyond which the step is absurd
_MOST_ENTRIES = 10**8  # of the shapes
_MOST_RESTARTS = 6  # of Lanczos's method at one shift
_MOST_SHIFTS = 5
_MOST_ROUNDING = 1e-4  # in a frequency
_UNSTABLE = (
    "K must be positive definite: the structure must be stable, and held against rigid motion. "
    "If the matrices lack the supports, give fixed=."
)
_NO_INERTIA = (
    "M must be positive definite, apart from rows of zeros. If it is singular in another way, give "
    "modes=."
)


class Reduction(NamedTuple):
    """The matrices in the new coordinates. `kept` are their rows of q; None for modes.

    `whole` is None if nothing has been left out.
    """

    shapes: Matrix
    mass: Matrix
    damping: Matrix | None
    stiffness: Matrix
    kept: list[int] | None
    whole: "FreeStructure | None" = None


class _Factors:
    """`L D L^T` of a symmetric matrix. The signs of the `pivots` are those of its eigenvalues."""

    def __init__(self, matrix: Sparse) -> None:
        sizes = np.abs(matrix.diagonal())
        self._scale = 1 / np.sqrt(np.where(sizes > 0, sizes, 1))
        scaling = sparse.diags_array(self._scale)
        try:
            self._lu = splu(
                sparse.csc_array(scaling @ matrix @ scaling),
                permc_spec="MMD_AT_PLUS_A",
                diag_pivot_thresh=0,
                options={"SymmetricMode": True},
            )
        except RuntimeError:
            raise ModelError(_UNSTABLE) from None

    def negative_pivots(self) -> int:
        return int((self._lu.U.diagonal() <= 0).sum())

    def solve(self, loads: Matrix) -> Matrix:
        scale = self._scale if loads.ndim == 1 else self._scale[:, None]
        return scale * self._lu.solve(scale * loads)


class FreeStructure:
    """The whole structure, with K factored. Arrays have all the user's rows, fixed ones too."""

    def __init__(self, assembly: Assembly, free: Array, massive: Array) -> None:
        """`massive` are the places, among the `free` rows, of those with mass."""
        self.mass, self.massive, self._free = assembly.mass, massive, free
        self._mass, self._stiffness = (x[free][:, free] for x in (self.mass, assembly.stiffness))
        self._factors = _Factors(self._stiffness)
        if self._factors.negative_pivots():
            raise ModelError(_UNSTABLE)

    def deflection(self, loads: Matrix) -> Matrix:
        return self._in_all_rows(self._factors.solve(loads[self._free]))

    def elastic_forces(self, shapes: Matrix) -> Matrix:
        return self._in_all_rows(self._stiffness @ shapes[self._free])

    def static_shapes(self) -> Matrix:
        return self._in_all_rows(_static_shapes(self._stiffness, self.massive))

    def modes(self, count: int, checked: bool = False) -> tuple[Array, Matrix]:
        """The lowest squared frequencies, and their shapes of unit modal mass."""
        solve = _lowest_modes if checked else _eigenpairs
        squares, shapes = solve(self._mass, self._stiffness, self._factors, self.massive, count)
        return squares, self._in_all_rows(shapes)

    def _in_all_rows(self, values: Matrix) -> Matrix:
        whole = np.zeros((self.mass.shape[0], values.shape[1]))
        whole[self._free] = values
        return whole


def reduce(assembly: Assembly, modes: Any, fixed: Any = None) -> Reduction:
    """To the lowest `modes`; or, without them, to the free degrees of freedom that have mass."""
    size = assembly.mass.shape[0]
    free = _free_rows(assembly.stiffness, fixed)
    mass, stiffness = (x[free][:, free] for x in (assembly.mass, assembly.stiffness))
    massive = np.flatnonzero(abs(mass).sum(axis=1))
    if not massive.size or (mass.diagonal()[massive] <= 0).any():
        raise ModelError("M must be positive definite, apart from rows of zeros.")
    count = _checked_count(modes, len(massive), size)
    if modes is None and count == size:
        mass, damping, stiffness = map(_dense, assembly)
        return _checked(Reduction(np.eye(size), mass, damping, stiffness, [*range(size)]))
    whole = FreeStructure(assembly, free, massive)
    if modes is not None:
        squares, shapes = whole.modes(count, checked=True)
        damping = projected(assembly.damping, shapes)
        return Reduction(shapes, np.eye(count), damping, np.diag(squares), None, whole)
    shapes = whole.static_shapes()
    matrices = (_dense(mass[massive][:, massive]), _symmetrised(stiffness[massive] @ shapes[free]))
    _warn_of_massless_dampers(assembly.damping, shapes, np.delete(free, massive))
    damping = projected(assembly.damping, shapes)
    kept = free[massive].tolist()
    return _checked(Reduction(shapes, matrices[0], damping, matrices[1], kept, whole))


def _free_rows(stiffness: Sparse, fixed: Any) -> Array:
    free = stiffness.diagonal() < _FIXED
    numbers = [] if fixed is None else fixed if isinstance(fixed, range) else as_list(fixed)
    for number in numbers:
        if not _counts_up_to(number, len(free)):
            raise ModelError(
                f"fixed lists degrees of freedom by their numbers, from 1 to {len(free)}, but "
                f"holds {shown(number)}."
            )
        free[number - 1] = False
    if not free.any():
        raise ModelError("Every degree of freedom is fixed.")
    return np.flatnonzero(free)


def _counts_up_to(number: Any, most: int) -> bool:
    whole = isinstance(number, Integral) and not isinstance(number, bool)
    return whole and 1 <= int(number) <= most


def _checked_count(modes: Any, massive: int, size: int) -> int:
    most = min(massive, MOST_DEGREES, _MOST_ENTRIES // size)
    if modes is None and massive > most:
        raise ModelError(
            f"M has {massive} degrees of freedom with mass, past the limit of {most}. Keep the "
            "lowest modes alone, with modes=10 for example."
        )
    if modes is None:
        return massive
    if not _counts_up_to(modes, most):
        raise ModelError(f"modes must be a whole number from 1 to {most}, not {shown(modes)}.")
    return int(modes)


def _dense(matrix: Sparse | None) -> Any:
    return None if matrix is None else matrix.toarray()


def _symmetrised(matrix: Matrix) -> Matrix:
    return (matrix + matrix.T) / 2


def projected(damping: Sparse | None, shapes: Matrix) -> Any:
    if damping is None:
        return None
    matrix = shapes.T @ (damping @ shapes)
    scale = np.sqrt(np.abs(matrix.diagonal()))
    # Rounding must not couple the modes of a classical damping.
    return np.where(np.abs(matrix) > 1e-10 * np.outer(scale, scale), matrix, 0.0)


def _checked(reduction: Reduction) -> Reduction:
    """Refuses matrices that are not positive definite, and warns of a step that is absurd."""
    for matrix, fault in ((reduction.mass, _NO_INERTIA), (reduction.stiffness, _UNSTABLE)):
        scale = np.sqrt(np.abs(matrix.diagonal()))
        if not scale.all() or np.linalg.eigvalsh(matrix / scale / scale[:, None])[0] < 1e-13:
            raise ModelError(fault)
    highest = np.sqrt(linalg.eigvalsh(reduction.stiffness, reduction.mass)[-1])
    lowest = 1 / np.sqrt(linalg.eigvalsh(reduction.mass, reduction.stiffness)[-1])
    if highest > _WIDEST_SPREAD * lowest:
        announce(
            f"The natural frequencies run from {lowest:.3g} to {highest:.3g} rad/s. The step must "
            f"follow the highest, so a simulation takes {highest / lowest:.0f} times the steps "
            "that the lowest mode needs. Keep the modes that matter, with modes=."
        )
    return reduction


def _static_shapes(stiffness: Sparse, massive: Array) -> Matrix:
    """Guyan's: each has one unit displacement, and the massless rows are in equilibrium."""
    shapes = np.zeros((stiffness.shape[0], len(massive)))
    shapes[massive] = np.eye(len(massive))
    if (others := np.delete(np.arange(len(shapes)), massive)).size:
        rows = stiffness[others]
        shapes[others] = -_Factors(rows[:, others]).solve(rows[:, massive].toarray())
    return shapes


def _warn_of_massless_dampers(damping: Sparse | None, shapes: Matrix, massless: Array) -> None:
    """Damping in proportion to the stiffness leaves these rows in equilibrium, and is exact."""
    if damping is None or not massless.size:
        return
    rows = damping[massless]
    unbalanced = np.abs(rows @ shapes).max(axis=1) > 1e-6 * (abs(rows) @ np.abs(shapes)).max(axis=1)
    if unbalanced.any():
        announce(
            f"C acts on degree of freedom {massless[unbalanced.argmax()] + 1}, which has no mass "
            "and is condensed statically. That holds only for light damping; else give it a mass."
        )


def _lowest_modes(
    mass: Sparse, stiffness: Sparse, factors: _Factors, massive: Array, count: int
) -> tuple[Array, Matrix]:
    """Squared frequencies and shapes of unit modal mass, checked by a Sturm count."""
    for wanted in (count + 1, 2 * count + 8, 4 * count + 32):
        squares, shapes = _eigenpairs(mass, stiffness, factors, massive, wanted)
        if len(squares) < count:
            raise ModelError(f"modes={count} is too many: only {len(squares)} modes have mass.")
        shapes = shapes[:, :count]
        sizes = np.abs(shapes)
        rounding = EPS * (sizes * (abs(stiffness) @ sizes)).sum(axis=0) / squares[:count]
        if rounding.max() > 1:
            raise ModelError(f"{_UNSTABLE} A mesh that is far too fine has the same effect.")
        shift = squares[count - 1] * (1 - 1e-4 - rounding[-1])
        if _Factors(stiffness - shift * mass).negative_pivots() <= (squares < shift).sum():
            break
    else:
        raise ModelError(f"The eigensolver keeps missing some of the lowest {count} modes.")
    # Rayleigh's quotient multiplies by K where the eigensolver divides, so it rounds otherwise.
    gap = np.abs((shapes * (stiffness @ shapes)).sum(axis=0) / squares[:count] - 1).max() / 2
    if gap > _MOST_ROUNDING:
        announce(
            f"K is so ill-conditioned that two ways to find a frequency differ by {100 * gap:.2g} "
            "%. Coarsen the mesh, or soften its stiffest parts."
        )
    if len(squares) > count and squares[count] < squares[count - 1] * (1 + 1e-6):
        announce(
            f"Modes {count} and {count + 1} have one frequency, so modes={count} keeps an "
            "arbitrary mixture of them. Keep both."
        )
    signs = np.sign(shapes[sizes.argmax(axis=0), np.arange(count)])
    return squares[:count], shapes * signs


def _eigenpairs(
    mass: Sparse, stiffness: Sparse, factors: _Factors, massive: Array, count: int
) -> tuple[Array, Matrix]:
    """By Lanczos's method, or from all the loads that inertia can exert."""
    size = mass.shape[0]
    if len(massive) <= 2 * count + 40:
        weights, directions = linalg.eigh(mass[massive][:, massive].toarray())
        if weights[0] < -1e-9 * weights[-1]:
            raise ModelError("M must have no negative eigenvalue.")
        loads = np.zeros((size, len(massive)))
        loads[massive] = directions * np.sqrt(np.maximum(weights, 0))
    else:
        loads = mass @ _lanczos(mass, stiffness, factors, count)
    # Deflections under inertial loads hold nothing of the null space of M.
    deflections = factors.solve(loads)
    flexibilities, mixtures = linalg.eigh(_symmetrised(loads.T @ deflections))
    order = np.flatnonzero(flexibilities > 10 * EPS * flexibilities[-1])[::-1][:count]
    shapes = deflections @ mixtures[:, order]
    return 1 / flexibilities[order], shapes / np.sqrt((shapes * (mass @ shapes)).sum(axis=0))


def _lanczos(mass: Sparse, stiffness: Sparse, factors: _Factors, count: int) -> Matrix:
    """With shift and invert. Modes that crowd together, as on an elastic foundation, converge
    only once the shift has moved up to just below them."""
    size, shift = mass.shape[0], 0.0
    start = factors.solve(mass @ np.random.default_rng(0).standard_normal(size))

    def lowest(number: int, **options: Any) -> tuple[Array, Matrix]:
        inverse = LinearOperator((size, size), factors.solve, dtype=float)
        return eigsh(stiffness, number, mass, sigma=shift, OPinv=inverse, v0=start, **options)

    try:
        for _ in range(_MOST_SHIFTS):
            with suppress(ArpackNoConvergence):
                return lowest(count, maxiter=_MOST_RESTARTS, tol=1e-12)[1]
            closer = shift + 0.99 * (lowest(1, tol=1e-3)[0].item() - shift)
            if (shifted := _Factors(stiffness - closer * mass)).negative_pivots():
                break
            shift, factors = closer, shifted
        return lowest(count, maxiter=100 * _MOST_RESTARTS)[1]
    except ArpackError as error:
        raise ModelError(f"The eigensolver failed; check M and K. {error}") from None
