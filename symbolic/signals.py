"""Coloured noises as signals: their values, derivatives and delayed values inside formulas.

The derivative of order k has a value if `omega^2k S(omega)` is integrable. If that is merely
bounded, it is a white noise in part, and has a meaning only where a force is linear in it.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import sympy as sp

from fpgen.runtime.support import ModelError

from .noise import Loading
from .spectrum import Spectrum
from .symbols import Constant

DELAY_STATES = 24  # of the all-pass filter for each delay, at most
_MOST_DELAYS = 4
_SLACK = 0.01  # in the power of the spectrum's tail


class Signal(NamedTuple):
    """A derivative of the noise in this `column` of the excitation, `delay` ago."""

    symbol: sp.Symbol
    column: int
    order: int
    delay: sp.Expr
    linear: bool  # whether the equations are linear in it
    watched: bool  # whether `safe` or an output holds it


def bridge_constants(count: int) -> list[Constant]:
    """For each signal: the intensity with which it, then its integral, wanders within a step."""
    return [
        Constant(sp.Dummy("wander", real=True, dummy_index=k), "signal_bridges", k, "of a signal")
        for k in range(2 * count)
    ]


def with_signals(
    loading: Loading, signals: Sequence[Signal], values: Mapping[sp.Symbol, float]
) -> Loading:
    """With room in each filter for its signals. Refuses those that have no meaning."""
    spectra = [
        _for_signals(x, [signal for signal in signals if signal.column == x.column], values)
        for x in loading.spectra
    ]
    return replace(loading, spectra=tuple(spectra))


def delays_of(signals: Sequence[Signal]) -> list[sp.Expr]:
    return list(dict.fromkeys(signal.delay for signal in signals if signal.delay != 0))


def _for_signals(
    spectrum: Spectrum, signals: Sequence[Signal], values: Mapping[sp.Symbol, float]
) -> Spectrum:
    if not signals:
        return spectrum
    power = spectrum.tail_power(values)

    def has_value(order: int) -> bool:
        return power + 2 * order < -1 - _SLACK

    for signal in signals:
        needs_value = signal.watched or not signal.linear
        if not has_value(signal.order) and (needs_value or power + 2 * signal.order > _SLACK):
            use = "in safe, an output or a nonlinear term" if needs_value else "even as a force"
            raise ModelError(
                f"{signal.symbol} has no meaning {use}: the psd goes as frequency^{power:.3g} at "
                "high frequency, so its variance is infinite. Limit the band of the psd."
            )
    if len(delays := delays_of(signals)) > _MOST_DELAYS:
        raise ModelError(f"A noise takes up to {_MOST_DELAYS} delays, not {len(delays)}.")
    # One more derivative sets the rate at which a signal crosses a level.
    wanted = range(max(signal.order for signal in signals) + 2)
    roll_off = max(sum(map(has_value, wanted)), len(wanted) - 2)
    spare = DELAY_STATES * len(delays)
    return spectrum._replace(roll_off=roll_off, spare=spare)
