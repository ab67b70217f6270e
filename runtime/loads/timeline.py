"""Where and how fast a model changes with time, up to a horizon."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from ..module.system import System
from ..numerics.roots import sign_changes
from ..support import Array, cached_up_to

OfTime = Callable[[Array], Array]  # gives a row for each time
_SCAN = 2**13
_AROUND = 2.0 ** -np.arange(6, 36, 0.25)  # distances from a break, in horizons
_MOST_BREAKS_IN_DETAIL = 100
_EVEN_TIMES = 33
_WANTED_MISFIT = 1e-3  # a sine has this at 57 steps per period
_MOST_DOUBLINGS = 8


class Timeline:
    """A scan of the model's functions of time that is finest around their `breaks`.

    Those are the times of kinks, jumps and pulses, which follow from the formulas, so that no
    feature is missed for being short.
    """

    def __init__(self, horizon: float, parts: OfTime | None, marks: OfTime) -> None:
        """`parts` is None if nothing changes. The `marks` change sign at the breaks."""
        self.horizon, self._functions, self._marks = horizon, parts, marks
        timed = parts is not None
        self.breaks, self.edges = np.empty(0), np.linspace(0, horizon, (_SCAN if timed else 1) + 1)
        for _ in range(2 * timed):
            self.breaks = self._zeros()
            detailed = np.append(0, self.breaks[:_MOST_BREAKS_IN_DETAIL])[:, None]
            near = (detailed + horizon * np.append(_AROUND, -_AROUND)).ravel()
            self.edges = np.unique([*self.edges, *self.breaks, *near.clip(0, horizon)])
        if self.breaks.size:  # an edge within round-off of a break would hide the jump there
            at = np.searchsorted(self.edges, self.breaks)
            close = self.breaks - self.edges[at - 1] < 1e-13 * self.breaks
            self.edges = np.delete(self.edges, at[close] - 1)
        self._middles, self._widths = (self.edges[1:] + self.edges[:-1]) / 2, np.diff(self.edges)
        self._values = self._parts(self._middles)

    def _parts(self, times: Array) -> Array:
        if self._functions is None:
            return np.zeros((len(times), 0))
        values = self._functions(times)
        return np.where(np.isfinite(values), values, 0.0)

    def _zeros(self) -> Array:
        zeros = sign_changes(self._marks, self.edges)
        zeros = zeros[zeros < self.horizon * (1 - 1e-12)]
        return zeros[np.diff(zeros, prepend=0) > 1e-12 * self.horizon]

    @cached_property
    def extremes(self) -> Array:
        """The start, and the times at which each part is least and greatest."""
        ends = [*self._values.argmin(axis=0), *self._values.argmax(axis=0)]
        return np.unique([0.0, *self._middles[ends]])

    @property
    def sample_times(self) -> Array:
        """Even times, with the extremes of each part; only 0 if nothing changes."""
        even = np.linspace(0, self.horizon, _EVEN_TIMES if self._values.size else 1)
        return np.union1d(even, self.extremes)

    def variation(self, times: Array) -> Array:
        """The distance that the parts have travelled by each time, in units of their sizes."""
        sizes = np.maximum(np.abs(self._values).max(axis=0), 1e-300)
        moves = np.abs(np.diff(self._values / sizes, axis=0, prepend=self._values[:1] / sizes))
        # A jump is a break, and needs no steps of its own.
        moves[np.isin(self.edges[:-1], self.breaks)] = 0
        return np.interp(times, self._middles, np.cumsum(moves.max(axis=1, initial=0)))

    def misfits(self, dt: float, about_usual: bool = True) -> Array:
        """For each part, the share of its mean square that is lost if it is held over each step.

        With `about_usual` the square is taken about the median, so that a short dip counts.
        """
        held = self._parts((np.floor(self._middles / dt) + 0.5) * dt)
        usual = np.median(self._parts(np.linspace(0, self.horizon, 101)), axis=0) * about_usual
        sizes = np.maximum(np.abs(self._values - usual), 1e-3 * np.abs(self._values))
        whole = np.maximum(self._widths @ sizes**2, 1e-300)
        return np.asarray(self._widths @ (self._values - held) ** 2 / whole)

    def step_count(self, least: int) -> int:
        """The number of equal steps that follow the model, and end on its jumps if they can."""
        if not self._values.size:
            return least
        count = least
        for _ in range(_MOST_DOUBLINGS):
            counts = count + np.arange(min(count, 4096))
            places = counts[:, None] * self.breaks[:_MOST_BREAKS_IN_DETAIL] / self.horizon
            aligned = np.round(np.abs(places - np.rint(places)).sum(axis=1), 6).argmin()
            for candidate in (count, int(counts[aligned])):
                if self.misfits(self.horizon / candidate).max(initial=0) <= _WANTED_MISFIT:
                    return candidate
            count *= 2
        return count


@cached_up_to(4)
def scan_time(system: System, horizon: float) -> Timeline:
    """The timeline of a model up to `horizon`."""
    parts = system.time_parts if system.manifest.time_parts else None
    return Timeline(horizon, parts, system.time_marks)
