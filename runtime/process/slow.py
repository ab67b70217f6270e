"""The `Process` of a built module: its averaged system (Zhu 7), or the diffusion that was given."""

from functools import partial
from typing import Any

import numpy as np

from ..averaging.averages import numeric_averages
from ..loads.switching import grade_law, grade_weights
from ..mechanics.energy_surface import rest_energies
from ..mechanics.equilibrium import missing_rest
from ..module.manifest import View
from ..module.system import System
from ..numerics.adaptive import Estimate
from ..support import Array, DerivationError, SolveError, cached
from .protocol import Energies, Process

HELD = 0.99  # of a separatrix's energy
_NEGLIGIBLE_ERROR = 1e-10  # of an average, relative: the tolerance of its own quadrature


class SlowProcess(Process):
    """Feeds the numeric averages to the kernels of the slow variables."""

    def __init__(self, system: System, raised: bool = False) -> None:
        self._system, self._raised, self._averages = system, raised, numeric_averages(system)
        self.variables, self.domain, self.rates = (
            system.variables,
            slow_domain(system),
            system.rates,
        )
        self.barrier_count = len(system.slow.rough)
        self.time_dependent, self.flat = system.slow.time_dependent, system.slow.flat
        self.energies = Energies(system) if system.has_state else None
        if (
            self.energies
            and system.slow.barrier_slots is not None
            and not system.original.state_barriers
        ):
            self.geometry = system.restricted_to(system.slow.barrier_slots)
        if system.view is View.REDUCED and len(self.variables) == 3:
            self.has_phase = bool(np.isinf(self.domain[0]).all())

    def __reduce__(self) -> tuple[Any, ...]:
        return SlowProcess, (self._system, self._raised)

    def coefficients(
        self, points: Array, time: float | Array = 0.0, grade: int | None = None
    ) -> tuple[Array, Array]:
        """The weighted ones are Sun 42. Raises the reason where orbits do not close round rest."""
        self._averages.require_closed(points)
        system, size = self._system, len(self.variables)
        if grade is not None or system.grades == 1:
            both = self._in_grade(points, time, grade or 0)
        else:
            each = [self._in_grade(points, time, own) for own in range(system.grades)]
            both = np.tensordot(grade_law(system), np.array(each), axes=1)
        return both[..., :size], both[..., size:].reshape(*points.shape, size)

    def held(self, points: Array) -> Array:
        """The points, kept just below any separatrix."""
        if not self.energies:
            return points
        return np.minimum(points, self.domain[:, 0] + HELD * self._averages.separatrices)

    def held_coefficients(
        self, points: Array, time: float | Array = 0.0, grade: int | None = None
    ) -> tuple[Array, Array]:
        """As `coefficients`, held at their last values where orbits stop closing."""
        return self.coefficients(self.held(points), time, grade)

    def margins(self, points: Array, time: float | Array = 0.0) -> Array:
        return self._system.slow_margins(points, time)

    def exits(self, origin: Array, directions: Array, time: float) -> Array | None:
        if self.energies:
            return self._system.slow_margins.exits(origin, directions, time, self.domain[:, 0])
        unbounded = np.isinf(self.domain).all()
        return self._system.slow_margins.exits(origin, directions, time) if unbounded else None

    def landmarks(self) -> Array:
        return self._system.barrier_landmarks()

    def perturbed(self, points: Array) -> "SlowProcess | None":
        if self._averages.relative_error(points) < _NEGLIGIBLE_ERROR:
            return None
        return SlowProcess(self._system, raised=True)

    def stencil(self, points: Array, arms: Array, grade: int | None) -> Array:
        """The weights of finite differences whose arms have these lengths, behind then ahead."""
        system, averages = self._system, self._averages_at(points)[0]
        rows = [system.slow_layout.rows(points, grade=own) for own in range(system.grades)]
        each = [system.stencil(own, arms, averages) for own in rows]
        return np.tensordot(grade_weights(system, grade), each, axes=1)

    def lines(self, point: Array, times: Array) -> Array:
        """The weights and the frequencies (rows) of the spectral lines, as means over `times`."""
        points = np.tile(point, (len(times), 1))
        rows = self._system.slow_layout.rows(points, times)
        found = self._system.lines.on_rows(rows, self._averages_at(points)[0])
        return found.mean(axis=0).reshape(2, -1)

    def _averages_at(self, points: Array) -> Estimate:
        if not self._averages.count:
            return np.empty((3, *points.shape[:-1], 0))
        return self._averages(points).reshape(3, *points.shape[:-1], self._averages.count)

    def _in_grade(self, points: Array, time: float | Array, grade: int) -> Array:
        rows = self._system.slow_layout.rows(points, time, grade)
        kernel = partial(self._system.coefficients.on_rows, rows)
        averages, errors, _ = self._averages_at(points)
        found = kernel(averages)
        if not self._raised:
            return found
        units = np.eye(self._averages.count)
        return found + sum(np.abs(kernel(averages + errors * unit) - found) for unit in units)


@cached
def slow_process(system: System) -> SlowProcess:
    """Call `require_averaged` first."""
    return SlowProcess(system)


@cached
def slow_domain(system: System) -> Array:
    """The low and the high end of each slow variable, one row each."""
    if not system.has_state:
        return system.domain()
    lows = rest_energies(system)
    return np.column_stack([lows, np.full_like(lows, np.inf)])


def require_averaged(system: System) -> None:
    """Raises the reason if the averaged equations do not hold for these values."""
    if system.manifest.slow is None:
        refusal = system.manifest.refusal or "The averaged equations are not in energies."
        raise DerivationError(f"{refusal} Use simulate, which needs no averaging.")
    if missing := missing_rest(system):
        raise SolveError(f"{missing} Use simulate with a start, which needs no averaging.")
    for value, message in zip(system.conditions(), system.slow.conditions, strict=True):
        if not value > 0:
            raise SolveError(f"The system cannot be averaged: {message}, but is {value:g}.")
