"""The causal factor G of a spectral matrix, `S = G G*`, by Wilson's Newton iteration (1972).

The causal part of a function comes from its Hilbert transform. That is taken exactly for straight
lines between the frequencies, so these may crowd at a narrow line and span any number of decades.
"""

import numpy as np
from scipy.special import xlogy

from ..support import Array

_MOST_ROUNDS = 40
_TOLERANCE = 1e-6
_DISTANT = 100  # widths of a cell, beyond which its midpoint stands for it without cancellation


def adjoint(matrices: Array) -> Array:
    return matrices.conj().swapaxes(-1, -2)


def causal_factor(omega: Array, spectrum: Array) -> Array:
    """For positive definite matrices at rising positive frequencies, and `exp(+i omega t)`."""
    below, above = _mean_logarithms(omega, -1), _mean_logarithms(omega, 1)

    def causal_part(values: Array) -> Array:
        """The real part is even in the frequency, and the imaginary part odd."""
        changes = np.diff(values, axis=0)
        of_even = np.tensordot(below - above, changes.real, 1)
        of_odd = np.tensordot(below + above, changes.imag, 1)
        return (values + (of_odd - 1j * of_even) / np.pi) / 2

    # This is the answer already if the matrices are diagonal (Kolmogorov's formula).
    unit = np.eye(spectrum.shape[-1])
    factor = np.exp(causal_part(np.log(np.einsum("wii->wi", spectrum).real)))[..., None] * unit
    for _ in range(_MOST_ROUNDS):
        whitened = np.linalg.solve(factor, adjoint(np.linalg.solve(factor, spectrum)))
        if np.abs(whitened - unit).max() < _TOLERANCE:
            break
        factor = factor @ causal_part(whitened + unit)
    return factor


def _mean_logarithms(omega: Array, sign: int) -> Array:
    """That of `abs(nu + sign omega)` for each omega (row), over each cell of nu."""
    gaps, widths = omega + sign * omega[:, None], np.diff(omega)
    middles = np.abs(gaps[:, 1:] + gaps[:, :-1]) / 2
    means = np.log(middles)
    rows, cells = np.nonzero(middles < _DISTANT * widths)
    low, high = gaps[rows, cells], gaps[rows, cells + 1]
    means[rows, cells] = (xlogy(high, np.abs(high)) - xlogy(low, np.abs(low))) / widths[cells] - 1
    return means
