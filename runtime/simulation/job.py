"""One simulation, cut into chunks of paths that can run anywhere and in any order."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import expm

from ..loads.filters import with_signal_values
from ..mechanics.barriers import with_state_barriers
from ..module.layout import TIME
from ..module.manifest import Scheme
from ..module.system import Equations, System, Tables
from ..support import Array
from ..support.parallel import StopFlag
from .colored import signal_tables, stepped
from .ends import ends_table, exits_table
from .lookup import lane_table

_NEVER = 2**52  # steps between looks at the barriers
_LEAD_STREAM, _SEGMENT_STREAM = 105, 106


class Paths(NamedTuple):
    """What a chunk of paths did. States are rows that end with the grade and the time."""

    passage: Array  # the time at which each failed or broke; inf for a survivor
    broken: Array  # whether it turned to NaN or overflowed
    finals: Array
    trace: Array
    weights: Array  # likelihood ratios; 1 unless a guide steers the paths

    def head(self, count: int) -> "Paths":
        return Paths(*(x[:count] for x in self))

    def ended_by(self, horizon: float) -> Array:
        """Which paths failed or broke. The last step may reach past the horizon."""
        return self.passage <= horizon * (1 + 1e-12)

    def passage_times(self, horizon: float) -> Array:
        """As results give them: inf for a survivor, and NaN for a broken path."""
        return np.where(self.ended_by(horizon), np.where(self.broken, np.nan, self.passage), np.inf)


@dataclass(frozen=True)
class Job:
    """A scheme with its step and horizon. A path's noise depends on `seed` and its number alone.

    `stepping` is the system with the constants of this step, and `tables` are what the kernel
    reads. A worker gets both, so it fits no filter and computes no average.
    """

    system: System
    scheme: Scheme
    dt: float
    horizon: float
    seed: int | tuple[int, ...]
    watch_stride: int
    stepping: System
    tables: Tables
    merged: bool = False  # whether each step takes the noise of two steps half as long

    @classmethod
    def of(
        cls,
        system: System,
        scheme: Scheme,
        dt: float,
        horizon: float,
        seed: int,
        watch_stride: int = 0,
        guide: Array | None = None,
        merged: bool = False,
    ) -> "Job":
        """Prepares the job. Its paths are steered if there is a `guide` table."""
        jumps = expm(system.rates * (dt / 2 if merged else dt))
        tables = Tables(np.cumsum(jumps, axis=1).ravel(), guide=guide)
        if scheme is Scheme.TRAPEZOIDAL:
            stepping = with_state_barriers(system)
            averages = lane_table(stepping, horizon) if system.manifest.averages else None
            exits = exits_table(system) * (not watch_stride)
            tables = tables._replace(ends=ends_table(system), exits=exits, averages=averages)
        else:
            guided_until = 0.0 if guide is None else max(horizon, dt)
            stepping, filters = stepped(
                system, dt, scheme is Scheme.SPLITTING, guided_until, merged
            )
            tables = tables._replace(filters=filters, signals=signal_tables(system, dt))
        return cls(system, scheme, dt, horizon, seed, watch_stride, stepping, tables, merged)

    def guided(self, guide: Array) -> "Job":
        """This job, steered by a table."""
        return replace(self, tables=self.tables._replace(guide=guide)).with_step(1)

    @property
    def unwatched(self) -> "Job":
        """This job, with paths that never fail."""
        return replace(self, watch_stride=_NEVER)

    @cached_property
    def _key(self) -> NDArray[np.uint64]:
        return np.random.SeedSequence(self.seed).generate_state(4, np.uint64).view(np.uint64)

    def _with_stream(self, *numbers: int) -> "Job":
        return replace(self, seed=(*np.ravel(np.array(self.seed, object)), *numbers))

    def with_step(self, factor: float, merged: bool = False) -> "Job":
        """This job with a multiple of its step, which looks at the barriers at the same times."""
        stride = self.watch_stride and max(round(self.watch_stride / factor), 1)
        dt, guide = factor * self.dt, self.tables.guide
        job = Job.of(self.system, self.scheme, dt, self.horizon, 0, stride, guide, merged)
        return replace(job, seed=self.seed)

    @property
    def equations(self) -> Equations:
        """Those that the scheme steps."""
        return self.stepping.equations(averaged=self.scheme is Scheme.TRAPEZOIDAL)

    @property
    def steps(self) -> int:
        """From time zero to the horizon."""
        return int(np.ceil(self.horizon / self.dt - 1e-6))

    @property
    def step_cost(self) -> float:
        """The work of one step, in steps of one oscillator."""
        layout = self.equations.layout
        return max((layout.moving + layout.filter_states) / 2, 1)

    def run(
        self,
        starts: Array,
        first: int,
        count: int,
        stop: StopFlag | None = None,
        keep_finals: bool = False,
        trace_rows: int = 0,
        until: float | None = None,
        columns: Sequence[int] | None = None,
    ) -> Paths:
        """Paths `first` to `first + count`, from one row of `starts` each or from a shared row.

        They stop at the horizon, or at `until`, from where their `finals` can be resumed. Before
        time zero they cannot fail. The trace holds `columns`, or else the whole rows.
        """
        until = self.horizon if until is None else until
        if until < self.dt / 2 and starts[0, TIME] < -self.dt / 2:
            return self.unwatched._run(starts, first, count, stop, True, until)
        starts = self.at_time_zero(starts, first, count, stop)
        return self._run(starts, first, count, stop, keep_finals, until, trace_rows, columns)

    def advanced(self, rows: Array, first: int, until: float) -> Array:
        """Each row at a later time; NaN if its path is broken."""
        alive = np.asarray(np.isfinite(rows).all(axis=1))
        if not alive.any():
            return rows
        starts = np.where(alive[:, None], rows, rows[alive.argmax()])
        paths = self.run(starts, first, len(rows), keep_finals=True, until=until)
        return np.where((alive & ~paths.broken)[:, None], paths.finals, np.nan)

    def at_time_zero(
        self, starts: Array, first: int, count: int, stop: StopFlag | None = None
    ) -> Array:
        """The rows of paths that set out earlier, when they get there. Other rows are completed."""
        if starts[0, TIME] < -self.dt / 2:
            lead = self.unwatched._with_stream(_LEAD_STREAM)
            starts = lead._run(starts, first, count, stop, True, 0.0).finals
            starts[:, TIME] = 0
        return with_signal_values(self.system, starts)

    def segments(
        self,
        starts: Array,
        first: int,
        count: int,
        stop: StopFlag,
        columns: Sequence[int],
        rows: int,
    ) -> Iterator[Array]:
        """The trace of paths that never fail, from time zero to the horizon, `rows` steps at
        once."""
        steps = self.steps
        for number, done in enumerate(range(0, steps, rows)):
            job = self.unwatched._with_stream(_SEGMENT_STREAM, number) if number else self.unwatched
            length = min(rows, steps - done)
            paths = job.run(
                starts, first, count, stop, True, length, (done + length) * self.dt, columns
            )
            if stop[0]:
                return
            starts = paths.finals
            yield paths.trace

    def _run(
        self,
        starts: Array,
        first: int,
        count: int,
        stop: StopFlag | None,
        keep_finals: bool,
        until: float,
        trace_rows: int = 0,
        columns: Sequence[int] | None = None,
    ) -> Paths:
        starts = with_signal_values(self.system, starts) if starts[0, TIME] < 0 else starts
        passage, finals, trace, weights = self.stepping.simulate(
            self.scheme,
            self.tables,
            starts,
            first_path=first,
            paths=count,
            key=self._key,
            dt=self.dt,
            horizon=until,
            watch_stride=self.watch_stride,
            merged=self.merged,
            keep_finals=keep_finals,
            trace_rows=trace_rows,
            columns=np.array(range(starts.shape[1]) if columns is None else columns, np.int64),
            stop=np.zeros(1, np.intc) if stop is None else stop,
        )
        if (crossed := self.equations.margins.on_rows(starts) <= 0).any():
            outside = crossed.any(axis=1)
            if self.watch_stride:  # a path that resumes between two monitoring times is not seen
                outside &= np.rint(starts[:, TIME] / self.dt) % self.watch_stride == 0
                outside &= self.watch_stride != _NEVER
            np.copyto(passage, starts[:, TIME], where=outside)
            np.copyto(weights, 1.0, where=outside)
            if keep_finals:
                np.copyto(finals, starts, where=np.reshape(outside, (-1, 1)))
        # The kernel marks a broken path by the sign of its time.
        return Paths(np.abs(passage), passage < 0, finals, trace, weights)
