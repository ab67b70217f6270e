"""Reliability and moments: checks the question, picks the solver and writes up the answer."""

from dataclasses import dataclass
from math import comb
from typing import Any

import numpy as np

from fpgen.errors import SolveError, check_choice
from fpgen.runtime.arrays import Array, numbers, positive, read_times, whole
from fpgen.runtime.notes import Notes
from fpgen.runtime.pde import spectral
from fpgen.runtime.pde.problem import Problem
from fpgen.runtime.pde.region import EnergyRegion
from fpgen.runtime.results.curves import Reliability
from fpgen.runtime.results.maps import MomentsMap, ReliabilityMap
from fpgen.runtime.results.moments import Moments
from fpgen.runtime.starts import read_start, within_domain
from fpgen.runtime.system import System
from fpgen.runtime.validity import warn_of_broken

_DEFAULT_TOL = {1: 1e-6, 2: 1e-6, 3: 1e-4}
_DEFAULT_CELLS = {1: 400, 2: 96}
_MOST_CELLS = {1: 10**5, 2: 1024}
_TIME_SCHEMES = ("chebyshev", "crank-nicolson", "peaceman-rachford")
_MOMENT_SCHEMES = (*_TIME_SCHEMES, "five-point")


@dataclass(frozen=True)
class Options:
    """How to solve, as the user gave it."""

    tol: Any = None
    scheme: Any = None
    cells: Any = None
    switching: Any = "coupled"
    grade: Any = None


class _Question:
    """A checked request, and the notes that answering it gathers."""

    def __init__(self, system: System, options: Options, schemes: tuple[str, ...]) -> None:
        system.require_averaged()
        size = len(system.variables)
        if size not in _DEFAULT_TOL:
            raise SolveError(
                f"The PDE solvers take up to three slow variables, and this model has {size}. "
                "Use simulate(..., system='averaged')."
            )
        if system.facts["slow"]["time_dependent"] or system.facts["original"]["moving_barriers"]:
            raise SolveError("The PDE solvers need a model that does not change with time.")
        self.system, self.notes = system, Notes()
        self.tol = _DEFAULT_TOL[size] if options.tol is None else positive(options.tol, "tol")
        default = schemes[0] if options.cells is None else schemes[-1 if size == 2 else 1]
        self.scheme = check_choice("scheme", options.scheme or default, schemes)
        self.cells = self._read_cells(options.cells, size)
        self._promised = self.cells is None or options.tol is not None
        region = system.once(EnergyRegion)
        if region.state_barriers:
            self.notes.add(
                "safe bounds the state, so the largest region of energies inside it was used. "
                "This errs on the safe side."
            )
        weights = system.grade_weights(options.grade)
        if check_choice("switching", options.switching, ("coupled", "weighted")) == "coupled":
            grades = tuple(range(system.grades))
            self.problem = Problem(system, region, grades, system.rates, weights)
        elif options.grade is None:
            self.problem = Problem(system, region, (None,), np.zeros((1, 1)), np.ones(1))
        else:
            raise SolveError("grade= needs switching='coupled': the weighted limit has no grades.")
        warn_of_broken(system, self.notes, options.switching)
        self._settings = {"tol": self.tol, "cells": self.cells}
        if system.grades > 1:
            self._settings |= {"switching": options.switching, "grade": options.grade}

    def _read_cells(self, cells: Any, size: int) -> int | None:
        if self.scheme == "chebyshev":
            if cells is not None:
                raise SolveError("scheme='chebyshev' picks its own grid: give tol=, not cells=.")
            return None
        if size not in _DEFAULT_CELLS:
            raise SolveError(f"scheme={self.scheme!r} takes one or two slow variables.")
        return whole(
            _DEFAULT_CELLS[size] if cells is None else cells, "cells", 8, _MOST_CELLS[size]
        )

    def points(self, points: Any) -> Array:
        """Starts in rows, from a count per axis or from an array."""
        size, array = self.problem.region.size, numbers(points, "points")
        if array.ndim == 0:
            return self.problem.region.cover(whole(points, "points", 2, int(2e4 ** (1 / size))))
        array = array[:, None] if size == 1 and array.ndim == 1 else array
        if array.ndim != 2 or array.shape[1] != size or not array.size:
            raise SolveError(f"points needs a row of {size} value(s) for each start.")
        return within_domain(self.system, array)

    def _safe_starts(self, points: Array) -> tuple[Any, Array]:
        region = self.problem.region
        u = region.to_amplitudes(points)
        safe = region.reach(u).min(axis=1) > 1 + 4e-15
        return safe, u[safe]

    def curves(self, times: Array, points: Array) -> dict[str, Array]:
        """The columns of a reliability result, with a row per time and a column per start."""
        safe, starts = self._safe_starts(points)
        distinct, rows = np.unique(times, return_inverse=True)
        values = np.tile(safe.astype(float), (len(distinct), 1))
        density, error = np.zeros_like(values), np.zeros_like(values)
        later = distinct > 0
        if safe.any() and later.any():
            if self.cells is None:
                found = spectral.survival(self.problem, starts, distinct[later], self.tol)
            else:
                from fpgen.runtime.pde import differences  # imports much of SciPy

                arguments = (distinct[later], self.scheme, self.cells)
                found = differences.survival(self.problem, starts, *arguments)
            if not np.isfinite(found.values).all() or not found.error.max() < 0.5:
                raise SolveError("The backward equation did not converge. Use simulate.")
            # The true curve lies in [0, 1] and never rises; any move towards that counts as error.
            proper = np.minimum.accumulate(np.clip(found.values, 0, 1), axis=0)
            block = np.ix_(later, safe)
            values[block], error[block] = proper, found.error + np.abs(proper - found.values)
            density[block] = np.maximum(np.negative(found.rates), 0)  # type: ignore[arg-type]
            self._check_tolerance(error.max())
        columns = {"reliability": values, "failure": 1 - values, "density": density, "error": error}
        return {name: column[rows] for name, column in columns.items()}

    def moments(self, order: int, points: Array) -> tuple[Array, Array]:
        """The moments and their errors, with a row per order and a column per start."""
        safe, starts = self._safe_starts(points)
        values, error = np.zeros((2, order, len(points)))
        if safe.any():
            if self.cells is None:
                found = spectral.moments(self.problem, starts, order, self.tol)
            else:
                from fpgen.runtime.pde import differences

                self.scheme = "five-point"
                found = differences.moments(self.problem, starts, order, self.cells)
            relative = found.error / found.values
            if not (found.values > 0).all() or not relative.max() < 0.5:
                raise SolveError("The equations for the moments did not converge.")
            values[:, safe], error[:, safe] = found.values, found.error
            self._check_tolerance(relative.max())
        return values, error

    def _check_tolerance(self, error: float) -> None:
        if self._promised and error > self.tol:
            self.notes.warn(f"tol={self.tol:g} was not met: the error is up to {error:.1e}.")

    def record(self, **settings: Any) -> dict[str, Any]:
        """The fields that every result has."""
        return {
            "parameters": self.system.parameters,
            "method": self.scheme,
            "settings": self._settings | settings,
            "notes": tuple(self.notes),
        }


def reliability(system: System, times: Any, start: Any, options: Options) -> Reliability:
    """Solves the backward Kolmogorov equation (Zhu 15-19) for one start."""
    question, times = _Question(system, options, _TIME_SCHEMES), read_times(times)
    point = read_start(system, start).point
    columns: dict[str, Any] = {
        name: x[:, 0] for name, x in question.curves(times, point[None]).items()
    }
    return Reliability(times=times, **columns, **question.record(start=point.tolist()))


def reliability_map(system: System, times: Any, points: Any, options: Options) -> ReliabilityMap:
    """As `reliability`, for many starts."""
    question, times = _Question(system, options, _TIME_SCHEMES), read_times(times)
    points = question.points(points)
    fields: dict[str, Any] = question.curves(times, points) | question.record()
    return ReliabilityMap(variables=system.variables, points=points, times=times, **fields)


def moments(system: System, order: Any, start: Any, options: Options) -> Moments:
    """Solves the generalised Pontryagin equations (Zhu 21-23) for one start."""
    question, order = _Question(system, options, _MOMENT_SCHEMES), whole(order, "order", 1, 100)
    point = read_start(system, start).point
    values, error = (x[:, 0] for x in question.moments(max(order, 2), point[None]))
    cumulants = to_cumulants(values)
    return Moments(
        values=values[:order],
        cumulants=cumulants[:order],
        mean=float(values[0]),
        std=float(np.sqrt(max(cumulants[1], 0))),
        error=error[:order],
        **question.record(start=point.tolist()),
    )


def moments_map(system: System, order: Any, points: Any, options: Options) -> MomentsMap:
    """As `moments`, for many starts."""
    question, order = _Question(system, options, _MOMENT_SCHEMES), whole(order, "order", 1, 100)
    points = question.points(points)
    values, error = question.moments(order, points)
    return MomentsMap(
        variables=system.variables, points=points, values=values, error=error, **question.record()
    )


def to_cumulants(raw: Array) -> Array:
    """Cumulants from the moments about zero."""
    cumulants = raw.copy()
    for n in range(1, len(raw)):
        cumulants[n] -= sum(comb(n, k) * cumulants[k] * raw[n - 1 - k] for k in range(n))
    return cumulants
