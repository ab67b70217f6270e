"""Shaping filters, which turn white noise into a noise with a rational spectrum.

Spectral factorisation gives `2 pi S(omega) = |G(i omega)|^2` with G stable (Astrom 1970).
"""

from dataclasses import dataclass, field

import numpy as np

from ..support import Array, ModelError


@dataclass(frozen=True)
class Filter:
    """`dz = A z dt + B dx` and `W dt = C z dt + D dx`, for independent Wiener processes x.

    The stationary covariance of z is the identity.
    """

    A: Array
    B: Array
    C: Array
    D: Array
    # Its transfer function is `gain prod(s - zeros) / prod(s - poles)`.
    zeros: Array = field(default_factory=lambda: np.empty(0))
    poles: Array = field(default_factory=lambda: np.empty(0))
    gain: float = 0.0

    def transfer(self, omega: Array) -> Array:
        s = 1j * omega[:, None]
        padding = ((0, 0), (0, len(self.poles) - len(self.zeros)))
        above = np.pad(s - self.zeros, padding, constant_values=1)
        return self.gain * (above / (s - self.poles)).prod(axis=1)


def factorise(numerator: Array, denominator: Array, name: str) -> Filter:
    """The filter of the density `numerator / denominator`: polynomials in omega^2."""
    if not (np.isfinite(numerator).all() and np.isfinite(denominator).all() and denominator.any()):
        raise ModelError(f"The psd of {name} is not finite for these parameter values.")
    if not numerator.any():
        return realise(np.empty(0), np.empty(0), 0.0)
    numerator, denominator = np.trim_zeros(numerator, "f"), np.trim_zeros(denominator, "f")
    while numerator[-1] == denominator[-1] == 0:
        numerator, denominator = numerator[:-1], denominator[:-1]
    zeros, poles = _left_roots(numerator), _left_roots(denominator)
    undamped = -poles.real <= 1e-7 * np.abs(poles)
    if undamped.any():
        raise ModelError(
            f"The psd of {name} is infinite at {np.abs(poles[undamped][0]):g} rad/s, so the noise "
            "has no finite variance. Limit its band, or give its filter some damping."
        )
    level = numerator[0] / denominator[0]
    lone = np.sort(zeros.imag[(zeros.real == 0) & (zeros.imag != 0)])
    if level < 0 or len(zeros) > len(poles) or not np.allclose(lone, -lone[::-1], 1e-3, 0):
        raise ModelError(
            f"For these parameter values the psd of {name} is negative at some frequencies, or "
            "grows without bound."
        )
    return realise(zeros, poles, np.sqrt(2 * np.pi * level))


def _left_roots(polynomial: Array) -> Array:
    """The roots s in the left half-plane of a polynomial in `omega^2 = -s^2`."""
    squares = np.sort_complex(np.roots(polynomial))
    roots = -np.sqrt(-squares)
    # A density touches zero at double roots, which round-off may split along the real axis.
    touching = (squares.imag == 0) & (squares.real > 0)
    roots[touching] = 1j * np.sqrt(squares.real[touching]) * (-1) ** np.arange(touching.sum())
    return roots


def realise(zeros: Array, poles: Array, gain: float) -> Filter:
    """The filter with the transfer function `gain prod(s - zeros) / prod(s - poles)`.

    Its states are those of a chain of all-pass sections. They are orthonormal, which keeps
    repeated, close and far-apart poles well conditioned.
    """
    size = len(poles)
    direct = gain if len(zeros) == size else 0.0
    turning, drive, place = np.zeros((size, size)), np.zeros(size), 0
    for pole in sorted(poles[poles.imag >= 0], key=abs):
        paired = int(pole.imag > 0)
        drive[place] = np.sqrt(-2 * (1 + paired) * pole.real)
        if paired:
            turning[place + 1, place] = abs(pole)
        place += 1 + paired
    coupling = np.outer(drive, drive)
    matrix = turning - turning.T - np.tril(coupling, -1) - np.diag(coupling.diagonal()) / 2
    found = Filter(
        matrix, drive[:, None], np.zeros((1, size)), np.array([[direct]]), zeros, poles, gain
    )
    if size:
        # The output weights follow from matching the transfer function around each pole.
        offsets = np.array([-2.0, -0.5, 0.3, 1.0, 3.0])
        s = 1j * np.abs(np.abs(poles.imag)[:, None] + poles.real[:, None] * offsets).ravel()
        wanted = found.transfer(s.imag) - direct
        basis = np.linalg.solve(s[:, None, None] * np.eye(size) - matrix, drive[None, :, None])
        system = np.column_stack([basis[..., 0], wanted])
        system /= np.linalg.norm(basis, axis=1)
        system = np.vstack([system.real, system.imag])
        found.C[0] = np.linalg.lstsq(system[:, :-1], system[:, -1], rcond=None)[0]
    return found
