"""A noise's derivatives and delayed values, as further outputs of its shaping filter.

A derivative multiplies the transfer function by s. A delay multiplies it by Pade's all-pass
approximation of `exp(-s delay)`, whose poles are those of a Bessel filter (Storch 1954).
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..support import Array, ModelError
from .shaping_filter import Filter, realise

_MOST_DELAY_STATES = 24
_PHASE_ERROR = 1e-3


class Readings(NamedTuple):
    """The filter of a noise, and one for each of its signals. All have the same states."""

    noise: Filter
    signals: tuple[Filter, ...]

    @property
    def values(self) -> Array:
        """The weights of the states in each signal (row)."""
        return np.reshape([x.C[0] for x in self.signals], (len(self.signals), len(self.noise.A)))

    def transfers(self, omega: Array) -> Array:
        """From the noise to each signal (row)."""
        plain, *signals = (x.transfer(omega)[:, 0, 0] for x in (self.noise, *self.signals))
        return np.array(signals) / np.where(plain == 0, np.inf, plain)


def with_signals(plain: Filter, orders: list[int], delays: Array, highest: float) -> Readings:
    """The delays are followed up to the frequency `highest`, as far as their states allow."""
    if not (np.isfinite(delays) & (delays >= 0)).all():
        raise ModelError(f"A noise's delays must not be negative, but they are {delays.tolist()}.")
    if not orders or not plain.C.any():
        return Readings(plain, (plain,) * len(orders))
    all_passes = {delay: _all_pass_poles(delay, highest) for delay in np.unique(delays[delays > 0])}
    poles = np.concatenate([plain.poles, *all_passes.values()])

    def reading(order: int, delay: float) -> Filter:
        own = derivative(plain, order)
        if not all_passes:
            return own

        def transfer(omega: Array) -> Array:
            s, late = 1j * omega[:, None], all_passes.get(delay, np.empty(0))
            return own.transfer(omega)[:, 0, 0] * ((s + late) / (s - late)).prod(axis=1)

        return realise(poles, transfer, own.D.item())

    return Readings(reading(0, 0.0), tuple(map(reading, orders, delays)))


def derivative(plain: Filter, order: int = 1) -> Filter:
    """The filter of a derivative of the output. The lower ones must have no white part."""
    for _ in range(order):
        direct = plain.C @ plain.B
        direct[
            np.abs(direct) < 1e-9 * np.abs(plain.C).max(initial=0) * np.abs(plain.B).max(initial=0)
        ] = 0
        plain = replace(plain, C=plain.C @ plain.A, D=direct)
    return plain


def _all_pass_poles(delay: float, highest: float) -> Array:
    from scipy.signal import besselap  # slow to import

    s = 1j * highest * np.linspace(0, 1, 33)[:, None]
    for count in range(2, _MOST_DELAY_STATES + 1, 2):
        poles = besselap(count, "delay")[1] * 2 / delay
        errors = ((s + poles) / (s - poles)).prod(axis=1) - np.exp(-s[:, 0] * delay)
        if np.abs(errors).max() < _PHASE_ERROR:
            break
    return poles


def signal_table(readings: Readings, orders: list[int], dt: float) -> Array:
    """What a simulator reads, as its `read_signal` says.

    Over a step, a signal's integral is `(c - C) A^-1` times the change of the states, plus the
    noise's own integral. A derivative has neither the C nor that last term.
    """
    noise, rows = readings.noise, []
    for values, order in zip(readings.values, orders, strict=True):
        plain = float(not order)
        changes = np.linalg.solve(noise.A.T, values - plain * noise.C[0])
        rows += [values, changes / dt, [plain / dt]]
    return np.concatenate([[len(noise.A)], *rows])
