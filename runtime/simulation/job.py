"""One simulation, cut into chunks of paths that can run anywhere and in any order."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg import expm

from ..mechanics.barriers import with_state_barriers
from ..module.system import System
from ..process.starts import slow_domain
from ..support.arrays import Array
from ..support.parallel import StopFlag
from .filter_step import stepped
from .lookup import lane_table


class Paths(NamedTuple):
    """What a chunk of paths did. States are rows that end with the grade and the time."""

    passage: Array  # the time of failure, inf for a survivor, minus the time for a broken path
    finals: Array
    trace: Array
    weights: Array  # likelihood ratios; 1 unless a "guide" table steers the paths


@dataclass(frozen=True)
class Job:
    """A kernel with its step and horizon. A path's noise depends on `seed` and its number alone."""

    system: System
    kernel: str
    dt: float
    horizon: float
    seed: int | tuple[int, ...]
    watch_stride: int = 0
    tables: Mapping[str, Array] = field(default_factory=dict)

    @property
    def which(self) -> str:
        """The system that the kernel steps: "original" or "slow"."""
        return self.kernel.split("_")[0]

    @cached_property
    def _inputs(self) -> tuple[Array, Mapping[str, Array]]:
        """The values and the tables at this step. A worker gets them, so it fits no filter."""
        system = self.system
        if self.which == "slow":
            system = system.once(with_state_barriers)
            if "named" in system.facts["tables"]:
                return system.values, {"named": lane_table(system, self.horizon)}
        if self.which == "original":
            guided_until = max(self.horizon, self.dt) if "guide" in self.tables else 0.0
            system = stepped(system, self.dt, self.kernel != "original_euler", guided_until)
        return system.values, {k: v for k, v in system.tables.items() if k.startswith("filter")}

    def __post_init__(self) -> None:
        _ = self._inputs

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
        system, (values, given) = self.system, self._inputs
        tables = {"jumps": np.cumsum(expm(system.rates * self.dt), axis=1).ravel(), **self.tables}
        if self.which == "slow":
            tables["ends"] = system.once(_ends)
        paths = Paths(
            *system.module.simulators[self.kernel](
                values,
                system.table_list({**given, **tables}),
                np.ascontiguousarray(starts, dtype=float),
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
        )
        margins = system.with_inputs(values, {}).field(f"{self.which}_barriers", starts)
        outside = (margins[:, : system.barrier_count(self.which)] <= 0).any(axis=1)
        if self.watch_stride:  # a path that resumes between two looks is not seen
            outside &= np.rint(starts[:, -1] / self.dt) % self.watch_stride == 0
        np.copyto(paths.passage, starts[:, -1], where=outside)
        np.copyto(paths.weights, 1.0, where=outside)
        return paths


def _ends(system: System) -> Array:
    """Each end of each slow variable, followed by its kind: 0 if the noise dies out there, 2 if
    the drift has a pole, and otherwise 1, a mirror."""
    domain = system.once(slow_domain)
    kinds = np.zeros_like(domain)
    inner = np.array([_inside(low, high) for low, high in domain])
    for axis, side in () if system.has_state else np.argwhere(np.isfinite(domain)):
        end, gap = domain[axis, side], inner[axis] - domain[axis, side]
        closest = max(1e-40, 1e-11 * abs(end / gap))
        points = np.tile(inner, (2, 1))
        points[:, axis] = end + gap * closest * np.array([1, 1e3])
        with np.errstate(all="ignore"):
            drift, diffusion = system.coefficients(points)
        (push, further), spread = np.abs(drift[:, axis]), diffusion[:, axis, axis]
        if spread[0] > spread[1] / 2:
            kinds[axis, side] = 2 if push > 10 * further else 1
    return np.stack([domain, kinds], axis=-1).ravel()


def _inside(low: float, high: float) -> float:
    if np.isfinite(low) and np.isfinite(high):
        return (low + high) / 2
    return low + 1 if np.isfinite(low) else high - 1 if np.isfinite(high) else 0.0
