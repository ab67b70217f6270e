"""A measured history, and the load that is fitted to it."""

from functools import cached_property
from typing import Any

import numpy as np
import sympy as sp

from fpgen.runtime.results import drawing
from fpgen.runtime.support import Array, ModelError, SolveError, numbers, positive, shown
from fpgen.symbolic.expressions import exact
from fpgen.symbolic.files.histories import Measured, from_table, read_history
from fpgen.symbolic.files.source import is_path
from fpgen.symbolic.files.table import of_frame
from fpgen.symbolic.noise import ColoredNoise
from fpgen.symbolic.symbols import t

from .record_fit import Modulation, fit_envelope, periodogram, smoothed_spectrum

_FEWEST_VALUES = 16
_METRES = {"m": 1.0, "cm": 0.01, "mm": 0.001, "in": 0.0254, "ft": 0.3048}
# Each unit's size in metres and seconds, and its power of time.
_UNITS = {"g": (9.80665, 2), "gal": (0.01, 2)} | {
    length + per: (size, power)
    for length, size in _METRES.items()
    for per, power in (("", 0), ("/s", 1), ("/s2", 2), ("/s/s", 2))
}


class Record:
    """Equally spaced `values` from time zero, a step `dt` apart, in a `unit` that is only text.

    `envelope() * noise()` has the record's energy, its spread over time and its spectrum. The
    record's mean is no part of them.
    """

    def __init__(self, values: Any, dt: Any = None, *, unit: str = "") -> None:
        if is_path(values):
            raise ModelError("Read a record's file with fp.Record.read(path).")
        if dt is None:
            raise ModelError("A record needs the time between its values: give dt=.")
        try:
            self._values, self._dt = np.array(numbers(values, "A record")), positive(dt, "dt")
        except SolveError as error:
            raise ModelError(str(error)) from None
        if self._values.ndim != 1 or len(self._values) < 2:
            raise ModelError(f"A record is a flat list of values, not {shown(values)}.")
        if not np.isfinite(self._values).all():
            raise ModelError(f"Value {np.isfinite(self._values).argmin()} is not finite.")
        self._values.setflags(write=False)
        self._unit = str(unit)

    @classmethod
    def read(
        cls, source: Any, *, dt: Any = None, unit: str | None = None, column: Any = None
    ) -> "Record":
        """From a PEER file, or from columns in a file or a DataFrame.

        `dt` and `unit` supply what the file does not say. `column` picks the values among several,
        by name or by number from 1.
        """
        found = _measured(source, column)
        record = cls(found.values, found.dt if dt is None else dt, unit=unit or found.unit)
        if found.dt is not None and abs(record.dt - found.dt) > 1e-3 * found.dt:
            raise ModelError(f"dt={record.dt:g}, but the record has a step of {found.dt:g}.")
        if unit and found.unit and _plain(unit) != _plain(found.unit):
            raise ModelError(
                f"unit={unit!r}, but the record is in {found.unit!r}. Convert with .to({unit!r})."
            )
        return record

    @property
    def values(self) -> Array:
        return self._values

    @property
    def dt(self) -> float:
        return self._dt

    @property
    def unit(self) -> str:
        return self._unit

    @property
    def times(self) -> Array:
        return self.dt * np.arange(len(self.values), dtype=float)

    def to(self, unit: str) -> "Record":
        """In another unit of length, velocity or acceleration, such as "m/s^2" for "g"."""
        own, other = _UNITS.get(_plain(self.unit)), _UNITS.get(_plain(unit))
        if own is None or other is None or own[1] != other[1]:
            raise ModelError(
                f"Cannot convert {self.unit!r} to {unit!r}. The units are g, gal, and "
                f"{', '.join(_METRES)}, alone or per s or per s^2."
            )
        return Record(self.values * (own[0] / other[0]), self.dt, unit=unit)

    def noise(self) -> ColoredNoise:
        """The stationary noise at the envelope's peak, one-sided in Hz and in the record's unit."""
        spectrum = smoothed_spectrum(self._centred, self.dt, self._modulation.duration)
        return ColoredNoise(psd=spectrum, convention="one-sided Hz")

    def envelope(self) -> sp.Expr:
        """Straight lines in `fp.t` with a peak of 1; or just 1, if the record looks stationary."""
        if self._modulation.stationary:
            return sp.S.One
        times, heights = ([exact(x) for x in row.tolist()] for row in self._modulation[:2])
        lines = [
            (low + (high - low) * (t - start) / (end - start), t < end)
            for start, end, low, high in zip(times, times[1:], heights, heights[1:], strict=False)
        ]
        return sp.Piecewise(*lines, (0, True))

    def plot(self) -> Any:
        """Draws the record within its envelope, and its spectrum. Returns the two axes."""
        from matplotlib import pyplot

        _, axes = pyplot.subplots(1, 2, figsize=(9, 3.4), layout="constrained")
        history, spectrum = axes
        (times, heights, _), duration = self._modulation, self._modulation.duration
        band = 2 * heights * np.sqrt((self._centred**2).sum() * self.dt / duration)
        history.plot(self.times, self.values, color="0.55", linewidth=0.5, label="Record")
        for side, label in ((1, "Envelope, two standard deviations"), (-1, None)):
            history.plot(times, self.values.mean() + side * band, color="C0", label=label)
        history.set(xlabel="Time", ylabel=drawing.label(self.unit or "Value"))
        raw = periodogram(self._centred, self.dt, duration)
        fitted = np.array(self.noise().psd)[1:].T
        spectrum.loglog(*(x[1:] for x in raw), color="0.55", linewidth=0.5, label="Periodogram")
        spectrum.loglog(*fitted, color="C0", label="Fitted spectrum")
        spectrum.set(xlabel="Frequency (Hz)", ylabel="One-sided density")
        spectrum.set_ylim(1e-6 * fitted[1].max(), 2 * raw[1].max())
        for ax in axes:
            drawing.finish(ax)
        return axes

    @cached_property
    def _centred(self) -> Array:
        spread = np.abs(self.values - self.values[0]).max()
        if len(self.values) < _FEWEST_VALUES or not 1e-100 < spread < 1e100:
            raise ModelError(f"A fit needs at least {_FEWEST_VALUES} values, and they must vary.")
        return self.values - self.values.mean()

    @cached_property
    def _modulation(self) -> Modulation:
        return fit_envelope(self._centred, self.dt)

    def __repr__(self) -> str:
        peak = f"{np.abs(self.values).max():.4g} {self.unit}".strip()
        return f"Record of {len(self.values)} values, dt = {self.dt:g}, peak {peak}"


def _measured(source: Any, column: Any) -> Measured:
    if not hasattr(source, "to_numpy") or not hasattr(source, "index"):
        return read_history(source, column)
    if source.index.dtype.kind in "mM":
        source = source.set_axis((source.index - source.index[0]).total_seconds().rename("time"))
    return from_table(of_frame(source, source.index.dtype.kind == "f"), column)


def _plain(unit: str) -> str:
    text = str(unit).lower().replace("sec", "s").replace("²", "2")
    return "".join(x for x in text if x not in "^* ")
