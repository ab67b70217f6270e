"""Stable rational functions with common poles, by vector fitting (Gustavsen and Semlyen 1999).

It uses an orthonormal basis (Deschrijver, Haegeman and Dhaene 2007), and Gustavsen's relaxed
normalisation (2006). Only linear least squares is needed.
"""

from functools import cached_property

import numpy as np
from scipy.linalg import null_space

from ..support import Array


class AllPassChain:
    """The states of all-pass sections in a row, `z' = A z + B u`, one for each stable pole.

    They are orthonormal under a white u, which keeps repeated, close and far-apart poles well
    conditioned. A state feeds only its own section of up to two, and the later ones.
    """

    def __init__(self, poles: Array) -> None:
        self.poles = np.asarray(poles, complex)
        self._sections = sorted(self.poles[self.poles.imag >= 0], key=abs)
        size = len(poles)
        turning, self.B, place = np.zeros((size, size)), np.zeros(size), 0
        for pole in self._sections:
            paired = int(pole.imag > 0)
            self.B[place] = np.sqrt(-2 * (1 + paired) * pole.real)
            if paired:
                turning[place + 1, place] = abs(pole)
            place += 1 + paired
        coupling = np.outer(self.B, self.B)
        self.A = turning - turning.T - np.tril(coupling, -1) - np.diag(coupling.diagonal()) / 2

    def __call__(self, omega: Array) -> Array:
        """The transfer function to each state (column), and last to u itself, which is 1."""
        s, passed, columns = 1j * omega, np.ones(len(omega), complex), []
        for pole in self._sections:
            if pole.imag > 0:
                below = (s - pole) * (s - pole.conjugate())
                common = np.sqrt(-4 * pole.real) * passed / below
                columns += [common * s, common * abs(pole)]
                passed = passed * below.conj() / below
            else:
                columns.append(np.sqrt(-2 * pole.real) * passed / (s - pole))
                passed = passed * (s + pole) / (s - pole)
        return np.column_stack([*columns, np.ones(len(omega))])

    def falling(self, roll_off: int) -> Array:
        """Orthonormal weights (columns) for the sums of those that fall as `omega^-roll_off`."""
        size = len(self.B)
        if roll_off < 2:
            return np.eye(size + 1, size + 1 - roll_off)
        markov = [self.B]
        for _ in range(roll_off - 2):
            markov.append(self.A @ markov[-1])
        rows = np.array(markov) / np.linalg.norm(markov, axis=1, keepdims=True)
        return np.pad(null_space(np.linalg.qr(rows.T)[0].T), ((0, 1), (0, 0)))


class VectorFit:
    """The weighted least-squares fit of each column of `values`, for given poles."""

    def __init__(
        self, poles: Array, omega: Array, values: Array, weights: Array, roll_off: int = 0
    ) -> None:
        self.chain, self._values, self._weights = AllPassChain(poles), values, weights
        self.allowed, self._all = self.chain.falling(roll_off), self.chain(omega)
        self.basis = self._all @ self.allowed

    @cached_property
    def coefficients(self) -> Array:
        """Of the `basis`, in a row for each column of the values."""
        pairs = zip(self._values.T, self._weights.T, strict=True)
        return np.array([_solved(_real(w[:, None] * self.basis), _real(w * v)) for v, w in pairs])

    def relocated(self) -> Array:
        """Better poles: the zeros of the sigma for which `sigma * values` is fitted best."""
        known, blocks = self.basis.shape[1], []
        for value, weight in zip(self._values.T, self._weights.T, strict=True):
            joined = weight[:, None] * np.hstack([self.basis, -value[:, None] * self._all])
            blocks.append(np.asarray(np.linalg.qr(_real(joined), mode="r"))[known:, known:])
        # Sigma has the mean 1 where the values matter, which shuts out the solution zero.
        power = (np.abs(self._values * self._weights) ** 2).sum(axis=1)
        size = np.sqrt(power.sum())
        rows = np.vstack([*blocks, power @ self._all.real / size])
        *residues, constant = _solved(rows, np.append(np.zeros(len(rows) - 1), size))
        constant = np.copysign(max(abs(constant), 1e-8), constant)
        zeros = np.linalg.eigvals(self.chain.A - np.outer(self.chain.B, residues) / constant)
        return -np.abs(zeros.real) + 1j * zeros.imag


def _real(rows: Array) -> Array:
    return np.concatenate([rows.real, rows.imag])


def _solved(matrix: Array, wanted: Array) -> Array:
    sizes = np.linalg.norm(matrix, axis=0) + 1e-300
    return np.linalg.lstsq(matrix / sizes, wanted, rcond=1e-13)[0] / sizes
