"""`exp(L t) v` by the shift-and-invert Arnoldi method (van den Eshof and Hochbruck 2006).

The Krylov space is that of `B = s / (s - L)`, and a mode of B with the value theta decays at the
rate `s (1/theta - 1)`. Where that does not converge, Weeks's Laguerre series takes over.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
import scipy
from scipy.linalg import expm

from ..support import Array
from .refinement import BestSoFar

_BANDS = (200.0, 8.0)  # the ratio of times that share a factorisation, at each try
_FEW_TIMES = 6  # that may each get one of their own
_SIZES = (14, 19, 25, 33, 44, 58, 76)
_TERMS = (128, 192, 320, 512, 832, 1344, 2048)
_BLOCK = 64
_MOST_IN_SERIES = 200  # times, since each keeps two whole vectors
_WORST_CANCELLATION = 1e4
_MOST_EXPONENTIALS = 400


Apply = Callable[[Array], Array]
# From a shift and the earliest time: B, the first vector, and the scales.
SetUp = Callable[[float, float], tuple[Apply, Array, Array]]


@dataclass(frozen=True)
class Projection:
    """Coefficients in `basis` (rows), a row for each time, given the first vector `B v`."""

    basis: Array
    state: Array  # exp(L t) v
    integral: Array  # of that from 0 to t
    remainder: Array  # of that from t on; it holds only if every mode decays
    exact: bool


def projections(
    apply: Apply, first: Array, shift: float, times: Array, scales: Array
) -> Iterator[Projection]:
    """Ever better approximations. Vectors are compared after division by `scales`, so entries as
    small as their scales keep their relative accuracy."""
    limits = [min(size, len(first)) for size in _SIZES]
    basis = np.empty((limits[-1] + 1, len(first)))
    hessenberg = np.zeros((limits[-1] + 1, limits[-1]))
    norm = np.linalg.norm(first / scales)
    if not 0 < norm < np.inf:
        nothing = np.full((len(times), 1), 0.0 if norm == 0 else np.nan)
        yield Projection(np.zeros((1, len(first))), nothing, nothing, nothing, True)
        return
    basis[0] = first / scales / norm
    for step in range(1, limits[-1] + 1):
        known = basis[:step]
        vector = apply(basis[step - 1] * scales) / scales
        overlap = known @ vector
        vector -= overlap @ known
        again = known @ vector
        vector -= again @ known
        hessenberg[:step, step - 1] = overlap + again
        hessenberg[step, step - 1] = length = np.sqrt(vector @ vector)
        if not np.isfinite(length):
            return
        exact = length < 1e-15 * np.abs(overlap).max() or length == 0 or step == len(first)
        if exact or step in limits:
            parts = _functions(hessenberg[:step, :step], shift, times)
            yield Projection(known * (scales * norm), *parts, exact)
            if exact:
                return
        basis[step] = vector / length


def _functions(matrix: Array, shift: float, times: Array) -> tuple[Array, Array, Array]:
    with np.errstate(all="ignore"):
        values, modes = np.linalg.eig(matrix)
        try:
            parts = modes * np.linalg.solve(modes, np.eye(len(matrix))[0])
        except np.linalg.LinAlgError:
            parts = np.full_like(modes, np.inf)
        values = np.where(values == 0, 1e-300, values)
        rates = shift * (1 - values) / values
        # No true mode grows: one that seems to is a stiff one, whose value was rounded past zero.
        stiff = (rates.real < 0) & (np.abs(values) < 0.5) | (np.abs(values) < 1e-11)
        parallel = not np.abs(parts).sum(axis=1).max() < _WORST_CANCELLATION
        if parallel and not stiff.any() and len(times) <= _MOST_EXPONENTIALS:
            return _by_exponentials(matrix, shift, times)
        exponents = np.outer(times, rates)
        gone = stiff | (exponents.real > 700)
        state = np.where(gone, 0, np.exp(-exponents))
        spent = np.where(gone, 1, -np.expm1(-exponents))
        inverse = 1 / (shift * (1 - values))
        integral = np.where(rates == 0, times[:, None], spent * inverse)
        weights = (state / values, integral, state * inverse)
        return tuple((x @ parts.T).real for x in weights)


def _by_exponentials(matrix: Array, shift: float, times: Array) -> tuple[Array, Array, Array]:
    """Under a strong drift the modes are nearly parallel, and their sum would cancel."""
    size = len(matrix)
    inverse = np.linalg.pinv(matrix, 1e-300)
    joined = np.zeros((size + 1, size + 1))
    joined[:size, :size] = np.eye(size) - inverse
    joined[:size, size] = inverse[:, 0]
    both = np.array([expm(joined * (shift * time))[:size] for time in times])
    state = both[:, :, :size] @ inverse[:, 0]
    remainder = state @ np.linalg.pinv(inverse - np.eye(size), 1e-300).T / shift
    return state, both[:, :, size] / shift, remainder


def converge(
    set_up: SetUp,
    times: Array,
    assess: Callable[[Array, Projection, Array | float], Array],
    best: BestSoFar,
    aim: Callable[[int], float],
    unconverged: Callable[[bool], Array],
) -> None:
    """Approximates at the rising `times` until `unconverged` lists none, or nothing is left to try.

    `assess(rows, approximation, earlier)` offers it to `best`, and returns what the next one is
    compared with. A series ends when its rows' excess is under `aim` of the basis's size.
    """
    for rows, series in _attempts(set_up, times, unconverged):
        earlier: Array | float = np.inf
        for found in series:
            with np.errstate(all="ignore"):
                earlier = assess(rows, found, earlier)
            if best.excess[rows].max() <= aim(len(found.basis)):
                break


def _attempts(
    set_up: SetUp, times: Array, unconverged: Callable[[bool], Array]
) -> Iterator[tuple[Array, Iterator[Projection]]]:
    """Rows, each with a series: first in wide bands, then in narrow ones, and at last by Weeks.

    The last has no relative accuracy, so `unconverged` is told whether that counts.
    """
    tried = set()
    for ratio in (*_BANDS, 1.0):
        left = unconverged(True)
        for places, shift in (
            bands(times[left], ratio) if ratio > 1 or len(left) <= _FEW_TIMES else ()
        ):
            rows = left[places]
            if (key := rows.tobytes()) not in tried:
                tried.add(key)
                apply, first, scales = set_up(shift, times[rows[0]])
                yield rows, projections(apply, first, shift, times[rows], scales)
    left = unconverged(False)
    for places, _ in bands(times[left], _BANDS[-1]):
        for rows in np.array_split(left[places], 1 + len(places) // _MOST_IN_SERIES):
            yield rows, (_by_laguerre(set_up, times[rows], n) for n in _TERMS)


def _by_laguerre(set_up: SetUp, times: Array, count: int) -> Projection:
    """`exp(L t) = 2 sum_k l_k(2 s t) (1 - 2B)^k B`, with Laguerre's functions l_k (Weeks's method).

    It takes many more terms than a Krylov space has, but stays stable when a sharp front travels
    far. The later terms are tapered off, which removes the stiff modes.
    """
    shift = count / 3 / times[-1]
    apply, vector, _ = set_up(shift, times[0])
    x, taper = 2 * shift * times, scipy.special.erfc(np.linspace(-10, 5.5, count))
    before, value, area = np.zeros_like(x), np.exp(-x / 2), -np.expm1(-x / 2) / shift
    weights = np.empty((count, 2 * len(times)))
    for k in range(count):
        weights[k] = taper[k] * np.append(value, area)
        before, value = value, ((2 * k + 1 - x) * value - k * before) / (k + 1)
        area = (before - value) / shift - area
    total, block = np.zeros((2 * len(times), len(vector))), np.empty((_BLOCK, len(vector)))
    with np.errstate(all="ignore"):
        for part in weights.reshape(-1, _BLOCK, len(total)):
            for row in block:
                row[:], vector = vector, vector - 2 * apply(vector)
            total += part.T @ block
    own, other = np.eye(len(total)).reshape(2, len(times), -1)
    return Projection(total, own, other, np.nan * own, False)


def bands(times: Array, ratio: float = _BANDS[0]) -> Iterator[tuple[Array, float]]:
    """The places of rising times that can share a factorisation, and the shift for them."""
    last = len(times)
    while last:
        first = int(np.searchsorted(times, times[last - 1] / ratio))
        yield np.arange(first, last), 10 / np.sqrt(times[first]) / np.sqrt(times[last - 1])
        last = first
