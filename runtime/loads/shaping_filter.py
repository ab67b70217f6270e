"""Shaping filters, which turn white noise into a noise with a rational spectrum.

Spectral factorisation gives `2 pi S(omega) = |G(i omega)|^2` with G stable (Astrom 1970).
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.linalg import block_diag

from ..numerics.vector_fit import AllPassChain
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
    chains: Sequence[AllPassChain]  # the states of each input

    @classmethod
    def of(cls, chains: Sequence[AllPassChain], outputs: Sequence[Array]) -> "Filter":
        """For each input: its chain, and in rows the weights of its states and then of itself."""
        return cls(
            block_diag(*(chain.A for chain in chains)),
            block_diag(*(chain.B[:, None] for chain in chains)),
            np.hstack([x[:, :-1] for x in outputs]),
            np.hstack([x[:, -1:] for x in outputs]),
            chains,
        )

    @property
    def poles(self) -> Array:
        return np.concatenate([chain.poles for chain in self.chains])

    def transfer(self, omega: Array) -> Array:
        """By frequency, output and input."""
        weights = np.split(self.C, np.cumsum([len(x.B) for x in self.chains[:-1]]), axis=1)
        parts = [chain(omega)[:, :-1] @ x.T for chain, x in zip(self.chains, weights, strict=True)]
        return np.stack(parts, axis=-1) + self.D


def constant_gain(gain: float, outputs: int = 1) -> Filter:
    """The filter without states: of a white noise, or of none."""
    return Filter.of([AllPassChain(np.empty(0))], [np.full((outputs, 1), gain)])


def factorise(numerator: Array, denominator: Array, name: str) -> Filter:
    """The filter of the density `numerator / denominator`: polynomials in omega^2."""
    if not (np.isfinite(numerator).all() and np.isfinite(denominator).all() and denominator.any()):
        raise ModelError(f"The psd of {name} is not finite for these parameter values.")
    if not numerator.any():
        return constant_gain(0.0)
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
    gain = np.sqrt(2 * np.pi * level)
    return realise(poles, partial(_ratio, zeros, poles, gain), gain * (len(zeros) == len(poles)))


def _ratio(zeros: Array, poles: Array, gain: float, omega: Array) -> Array:
    s = 1j * omega[:, None]
    above = np.pad(s - zeros, ((0, 0), (0, len(poles) - len(zeros))), constant_values=1)
    return gain * (above / (s - poles)).prod(axis=1)


def _left_roots(polynomial: Array) -> Array:
    """The roots s in the left half-plane of a polynomial in `omega^2 = -s^2`."""
    squares = np.sort_complex(np.roots(polynomial))
    roots = -np.sqrt(-squares)
    # A density touches zero at double roots, which round-off may split along the real axis.
    touching = (squares.imag == 0) & (squares.real > 0)
    roots[touching] = 1j * np.sqrt(squares.real[touching]) * (-1) ** np.arange(touching.sum())
    return roots


def realise(poles: Array, transfer: Callable[[Array], Array], direct: float) -> Filter:
    """The filter with these poles whose transfer function is given, and tends to `direct`."""
    if not len(poles):
        return constant_gain(direct)
    # The output weights follow from matching the transfer function around each pole.
    chain, offsets = AllPassChain(poles), np.array([-2.0, -0.5, 0.3, 1.0, 3.0])
    omega = np.abs(np.abs(poles.imag)[:, None] + poles.real[:, None] * offsets).ravel()
    basis = chain(omega)[:, :-1]
    system = np.column_stack([basis, transfer(omega) - direct])
    system /= np.linalg.norm(basis, axis=1, keepdims=True)
    system = np.vstack([system.real, system.imag])
    weights = np.linalg.lstsq(system[:, :-1], system[:, -1], rcond=None)[0]
    return Filter.of([chain], [np.append(weights, direct)[None]])
