"""What every solver checks and records about a request."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from types import ModuleType
from typing import Any

import numpy as np

from ..loads.switching import grade_weights, read_grade
from ..loads.timeline import scan_time
from ..mechanics.barriers import INSCRIBED
from ..mechanics.discontinuities import warn_of_discontinuities
from ..module.barrier_names import BarrierNames, barrier_names
from ..module.manifest import View
from ..module.methods import (
    DENSITY,
    FINITE_DIFFERENCES,
    MAP,
    PDE_IN_TIME,
    PDE_SOLVER,
    STEADY_SOLVER,
)
from ..module.system import System
from ..module.traits import Trait, size_traits
from ..pde import steady
from ..pde.collocation.grid import Problem
from ..pde.collocation.initial import Distributed, InitialCondition, Points
from ..pde.galerkin import backward as galerkin
from ..pde.geometry.charts import Chart
from ..pde.geometry.choice import covering, edge_chart, safe_chart, unexcited
from ..process.attractors import scattered_points
from ..process.attribution import Attribution
from ..process.distributions import Law
from ..process.integrals import IntegralProcess, integral_process
from ..process.minor_modes import major_groups
from ..process.moving_frame import MovingFrame
from ..process.peaks import peak_process
from ..process.protocol import Process
from ..process.slow import require_averaged, slow_process
from ..process.starts import Start, read_slow_start, within_domain
from ..support import (
    Array,
    MissedTolerance,
    Notes,
    SolveError,
    check_choice,
    numbers,
    positive,
    whole,
)

SPECTRAL = "spectral"
_DEFAULT_TOL = {1: 1e-6, 2: 1e-6, 3: 1e-4}
# With several variables no mesh can follow the onset of killing, and the estimate is rough anyway.
_PEAKS_TOL = {1: 1e-6, 2: 1e-3, 3: 1e-2}
_PHASE_TOL = 5e-3  # three variables with a phase: the solution is seldom smooth
BARRIERS = ("inscribed", "peaks")
_DEFAULT_CELLS = {1: 400, 2: 96}
_MOST_CELLS = {1: 10**5, 2: 512}
_ROUND_OFF = 1e-14  # refining for less only fills the memory
_LEAST_SPLIT_ERROR = 1e-5
_MOST_POINTS = 10**5


@dataclass(frozen=True)
class Options:
    """How to solve, as the user gave it."""

    tol: Any = None
    scheme: Any = None
    cells: Any = None
    switching: Any = "coupled"
    grade: Any = None
    barrier: Any = "inscribed"


@dataclass(frozen=True)
class PosedProblem:
    """Starts sorted into the `live` ones, which `initial` holds, those that have `failed` already,
    and the rest, which can never fail."""

    live: Array
    failed: Array
    problem: Problem
    initial: InitialCondition


class PdeRequest:
    """A checked request, and the notes that answering it gathers."""

    def __init__(
        self,
        system: System,
        options: Options,
        schemes: tuple[str, ...] = (SPECTRAL,),
        tolerances: Mapping[int, float] = _DEFAULT_TOL,
        horizon: float | None = None,
    ) -> None:
        """A solver that can follow a model through time gives the `horizon`."""
        self._on_state = system.has_state and bool(system.original.state_barriers)
        peaks = check_choice("barrier", options.barrier, BARRIERS) == "peaks" and self._on_state
        self._whole, system = system, system.averaged(False, peaks)
        require_averaged(system)
        self.peaks = peaks and system.view is None  # a view has that in its margins
        self.timed, self._horizon = not _is_constant(system), horizon or 1.0
        self._peaks_horizon = self._horizon if self.timed else 1.0
        self._solved_for = list(range(len(system.variables)))
        if self.peaks:
            self._solved_for = list(major_groups(system, self._peaks_horizon))
        self.size = size = len(self._solved_for)
        self._traits = size_traits(size)
        PDE_SOLVER.require(system, self._traits)
        if horizon is None:
            STEADY_SOLVER.require(system)
        self.system, self.notes = system, Notes(system.manifest.notes)
        self.process: Process
        if system.view is View.INTEGRALS:
            self.process, tolerances = self._over_tori(options), _PEAKS_TOL
        else:
            self.process = slow_process(system)
        if self.process.has_phase:
            tolerances = {size: _PHASE_TOL}
        self._inscribed = system.view is View.REDUCED and self._on_state and not peaks
        if size < len(system.variables):
            names = " and ".join(system.variables[group] for group in self._solved_for)
            self.notes.add(f"The modes other than {names} count as a Gaussian background.")
        tolerances = _PEAKS_TOL if self.peaks else tolerances
        self.frame: MovingFrame | None = None  # made around the first starts that are charted
        if self.timed:
            PDE_IN_TIME.require(system, self._traits)
        self._asked = tolerances[size] if options.tol is None else positive(options.tol, "tol")
        self.tol = max(self._asked, _ROUND_OFF)
        default = schemes[0] if options.cells is None else schemes[-1 if size == 2 else 1]
        self.scheme = check_choice(
            "scheme", default if options.scheme is None else options.scheme, schemes
        )
        self.cells = self._read_cells(options.cells)
        self._promised = self.cells is None or options.tol is not None
        grade = read_grade(system, options.grade)
        self._weights = grade_weights(system, grade)
        self.coupled = (
            check_choice("switching", options.switching, ("coupled", "weighted")) == "coupled"
        )
        if not self.coupled and options.grade is not None:
            raise SolveError("grade= needs switching='coupled': the weighted limit has no grades.")
        warn_of_discontinuities(system, self.notes, averaged=True)
        self.settings: dict[str, Any] = {"tol": self._asked, "cells": self.cells}
        if self._on_state:
            self.settings["barrier"] = options.barrier
        if system.grades > 1:
            self.settings |= {"switching": options.switching, "grade": grade}

    def _over_tori(self, options: Options) -> Process:
        on_state = len(self.system.slow.rough) < len(self._whole.original.rough)
        if on_state and options.barrier == "peaks":
            raise SolveError("With first integrals, leave out barrier=.")
        if on_state:
            self.notes.add(
                "safe limits the state, and the tori that lie inside that limit were used."
            )
        return integral_process(self._whole)

    def require_densities(self) -> None:
        DENSITY.require(self.system)

    def _read_cells(self, cells: Any) -> int | None:
        if self.scheme == SPECTRAL:
            if cells is not None:
                raise SolveError(f"scheme={SPECTRAL!r} picks its own grid: give tol=, not cells=.")
            return None
        if self.peaks:
            raise SolveError(
                'barrier="peaks" needs the default scheme. Leave out scheme= and cells=.'
            )
        FINITE_DIFFERENCES.require(self.system, self._traits)
        cells = _DEFAULT_CELLS[self.size] if cells is None else cells
        return whole(cells, "cells", 8, _MOST_CELLS[self.size])

    @property
    def steady(self) -> ModuleType:
        """The solver of the problems without time."""
        return galerkin if self.process.has_phase else steady

    def problem(self, chart: Chart) -> Problem:
        """The equations on a chart."""
        if self.coupled:
            grades = tuple(range(self.system.grades))
            return Problem(chart, grades, self.system.rates, self._weights)
        return Problem(chart, (None,), np.zeros((1, 1)), np.ones(1))

    @property
    def barriers(self) -> BarrierNames:
        return barrier_names(self._whole)

    def attribution(self) -> Attribution | None:
        """None where there is nothing to split, or the process has other barriers than the
        model."""
        if len(self.barriers.names) < 2 or self.system.view or self.cells:
            return None
        return Attribution(self.system, self.process, self.frame)

    def note_split(self, error: float) -> None:
        if error > max(self._asked, _LEAST_SPLIT_ERROR):
            self.notes.add(f"The parts by barrier are known to within {error:.1g}.")

    def start(self, start: Any) -> Start:
        """Reads and records the start."""
        begin = read_slow_start(self._whole, self.system, start)
        self.settings["start"] = begin.label
        if isinstance(self.process, IntegralProcess) and begin.state is not None:
            return replace(begin, point=self.process.point_of(begin.state))
        if self.size == len(begin.point):
            return begin
        if begin.law is not None:
            raise SolveError('With three or more modes, barrier="peaks" needs a fixed start.')
        return replace(begin, point=begin.point[self._solved_for])

    def charted(self, starts: Array) -> Process:
        """The process that charts are made of: its barriers stand still around these starts."""
        if self.peaks and not self.process.kills:
            self.process = peak_process(self.system, self._peaks_horizon, tuple(starts.max(axis=0)))
        if self.timed and self.frame is None:
            moving = self.system.slow.moving_barriers if self.peaks else _barriers_move(self.system)
            timeline = scan_time(self.system, self._horizon)
            self.frame = MovingFrame(self.process, timeline, moving, starts)
        return self.frame or self.process

    def chart(self, points: Array) -> Chart | None:
        """The chart of the safe region that holds rest, or else the safe ones of these points."""
        chart = safe_chart(self.charted(points), points)
        if chart is not None and (chart.safe.state_barriers or self._inscribed):
            self.notes.add(INSCRIBED)
        return chart

    def pose(self, starts: Start | Array, neighbours: bool = True) -> PosedProblem | None:
        """None if every start lies outside the safe region."""
        if isinstance(starts, Start) and starts.law is not None:
            return self._pose_law(starts.law)
        points = starts.point[None] if isinstance(starts, Start) else starts
        chart = self.chart(points)
        if chart is None or (self.peaks and isinstance(starts, Start) and self._outside(starts)):
            return None
        if self.size > 1 and self.cells is None and not self.timed:
            excited = np.flatnonzero(~unexcited(self.process, points))
            if len(excited) == 1 and chart.safe.least_margin(np.zeros(self.size)) > 0:
                chart = edge_chart(self.process, int(excited[0]))
        u = chart.safe.to_chart(points)
        coordinates = chart.locate(u)
        safe = (chart.safe.margins(u) > 0).all(axis=1)
        failed = chart.beyond(coordinates) | ~safe
        if (
            len(points) > 1
            and not self.system.has_state
            and (chart.beyond(coordinates, -1e-9) & safe).any()
        ):
            raise SolveError("The points lie in separate parts of the safe region. Split them.")
        live = ~failed & ~chart.holds_for_good(coordinates)
        initial = Points(np.clip(coordinates[live], *chart.limits.T), neighbours)
        return PosedProblem(live, failed, self.problem(chart), initial)

    def _outside(self, start: Start) -> bool:
        """Whether a start at a known state is past a limit, which its energies cannot tell."""
        return start.state is not None and bool((self.system.margins(start.state) <= 0).any())

    def _pose_law(self, law: Law) -> PosedProblem | None:
        if self.process.has_phase:
            raise SolveError("With three variables and a phase, the solvers need a fixed start.")
        if self.cells is not None:
            FINITE_DIFFERENCES.require(self.system, [Trait.RANDOM_START])
        chart = self.chart(np.vstack([law.samples(), law.extremes()]))
        if chart is None:
            return None
        return PosedProblem(
            np.ones(1, bool), np.zeros(1, bool), self.problem(chart), Distributed(chart, law)
        )

    def points(self, points: Any) -> Array:
        """Values of the slow variables in rows."""
        array = numbers(points, "points")
        array = array[:, None] if self.size == 1 and array.ndim == 1 else array
        if array.ndim != 2 or array.shape[1] != self.size or not 0 < len(array) <= _MOST_POINTS:
            raise SolveError(f"points needs 1 to {_MOST_POINTS} rows of {self.size} value(s).")
        return within_domain(self.system, array)

    def starts(self, points: Any) -> Array:
        """As `points`; or a count per axis, to cover the safe region and its edge with."""
        MAP.require(self.system)
        if numbers(points, "points").ndim:
            return self.points(points)
        count = whole(points, "points", 2, int(2e4 ** (1 / self.size)))
        chart = self.chart(scattered_points(self.process))
        if chart is None or not np.isfinite(chart.limits).all():
            raise SolveError("The safe region is unbounded: give the points themselves.")
        return covering(chart, count)

    def check_tolerance(self, error: float, subject: str) -> None:
        """Says so if the tolerance was not met. `subject` says which error this is."""
        if self._promised and error > self._asked:
            fact = f"The solver's tol={self._asked:g} was not met"
            self.notes.warn(MissedTolerance(f"{fact}: {subject} is up to {error:.1e}."))

    def record(self, **settings: Any) -> dict[str, Any]:
        """The fields that every result has."""
        return {
            "parameters": self.system.parameters,
            "method": self.scheme,
            "settings": self.settings | settings,
            "notes": tuple(self.notes),
        }


def _barriers_move(system: System) -> bool:
    return system.equations().info.moving_barriers


def _is_constant(system: System) -> bool:
    return not (_barriers_move(system) or system.slow.time_dependent)
