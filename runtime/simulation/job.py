"""One simulation, cut into chunks of paths that can run anywhere and in any order."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.linalg import expm

from ..mechanics.barriers import with_state_barriers
from ..module.layout import TIME
from ..module.manifest import Scheme
from ..module.system import Equations, System, Tables
from ..process.feller import finite_end
from ..process.slow import slow_domain, slow_process
from ..support import Array, cached
from ..support.parallel import StopFlag
from .colored import stepped
from .lookup import lane_table


class Paths(NamedTuple):
    """What a chunk of paths did. States are rows that end with the grade and the time."""

    passage: Array  # the time at which each failed or broke; inf for a survivor
    broken: Array  # whether it turned to NaN or overflowed
    finals: Array
    trace: Array
    weights: Array  # likelihood ratios; 1 unless a guide steers the paths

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
    ) -> "Job":
        """Prepares the job. Its paths are steered if there is a `guide` table."""
        tables = Tables(np.cumsum(expm(system.rates * dt), axis=1).ravel(), guide=guide)
        if scheme is Scheme.TRAPEZOIDAL:
            stepping = with_state_barriers(system)
            averages = lane_table(stepping, horizon) if system.manifest.averages else None
            tables = tables._replace(ends=_ends(system), averages=averages)
        else:
            guided_until = 0.0 if guide is None else max(horizon, dt)
            stepping, filters = stepped(system, dt, scheme is Scheme.SPLITTING, guided_until)
            tables = tables._replace(filters=filters)
        return cls(system, scheme, dt, horizon, seed, watch_stride, stepping, tables)

    def guided(self, guide: Array) -> "Job":
        """This job, steered by a table."""
        job = Job.of(self.system, self.scheme, self.dt, self.horizon, 0, self.watch_stride, guide)
        return replace(job, seed=self.seed)

    @property
    def equations(self) -> Equations:
        """Those that the scheme steps."""
        return self.stepping.equations(averaged=self.scheme is Scheme.TRAPEZOIDAL)

    def run(
        self,
        starts: Array,
        first: int,
        count: int,
        stop: StopFlag | None = None,
        keep_finals: bool = False,
        trace_rows: int = 0,
        until: float | None = None,
    ) -> Paths:
        """Paths `first` to `first + count`, from one row of `starts` each or from a shared row.

        They stop at the horizon, or at `until`, from where their `finals` can be resumed.
        """
        passage, finals, trace, weights = self.stepping.simulate(
            self.scheme,
            self.tables,
            starts,
            first_path=first,
            paths=count,
            key=np.random.SeedSequence(self.seed).generate_state(4, np.uint64),
            dt=self.dt,
            horizon=self.horizon if until is None else until,
            watch_stride=self.watch_stride,
            keep_finals=keep_finals,
            trace_rows=trace_rows,
            stop=np.zeros(1, np.intc) if stop is None else stop,
        )
        outside = (self.equations.margins.on_rows(starts) <= 0).any(axis=1)
        if self.watch_stride:  # a path that resumes between two monitoring times is not seen
            outside &= np.rint(starts[:, TIME] / self.dt) % self.watch_stride == 0
        np.copyto(passage, starts[:, TIME], where=outside)
        np.copyto(weights, 1.0, where=outside)
        # The kernel marks a broken path by the sign of its time.
        return Paths(np.abs(passage), passage < 0, finals, trace, weights)


@cached
def _ends(system: System) -> Array:
    """Each end of each slow variable, followed by its kind: 0 if the noise dies out there, 2 if
    the drift has a pole, and otherwise 1, a mirror."""
    domain = slow_domain(system)
    kinds = np.zeros_like(domain)
    for axis, side in () if system.has_state else np.ndindex(domain.shape):
        end = finite_end(slow_process(system), axis, side)
        if end is not None and end.noisy:
            kinds[axis, side] = 2 if end.pole else 1
    return np.stack([domain, kinds], axis=-1).ravel()
