"""A module together with one set of parameter values."""

from collections.abc import Callable, Mapping
from copy import copy
from typing import Any, TypeVar

import numpy as np

from ..averaging.averages import Averages
from ..mechanics.equilibrium import missing_rest
from ..process.constants import PROVIDERS
from ..support.arguments import whole
from ..support.arrays import Array
from ..support.checks import check_intensity, check_rates
from ..support.errors import DerivationError, SolveError
from .loader import Module

T = TypeVar("T")


class System:
    """Evaluates the kernels. It never changes, so what is computed from it can be kept."""

    def __init__(self, module: Module, parameters: Mapping[str, float]) -> None:
        self.module, self.facts = module, module.manifest
        self.parameters = {name: parameters[name] for name in self.facts["parameters"]}
        self.grades: int = self.facts["grades"]
        self.values = np.full(module.value_count, np.nan)
        self.values[: len(self.parameters)] = list(self.parameters.values())
        self.tables: dict[str, Array] = dict(module.tables)
        self._epoch, self._shifted = 0.0, False
        self._with_named = frozenset(self.facts.get("fields_with_named", ()))
        self._kept: dict[Any, Any] = {}
        if "rates" in module.fields:
            self._check_noise()
        for slot, (provider, index) in enumerate(self.facts["constants"], len(self.parameters)):
            self.values[slot] = self.once(PROVIDERS[provider])[index]

    def __reduce__(self) -> tuple[Any, ...]:
        return System, (self.module, self.parameters)

    def __copy__(self) -> "System":
        twin = object.__new__(type(self))
        twin.__dict__.update(self.__dict__, _kept=dict(self._kept))
        return twin

    def _check_noise(self) -> None:
        check_rates(self.rates)
        formulas = self.facts["intensities"]
        for grade, row in enumerate(self.field("intensity", np.arange(self.grades)[:, None])):
            where = f" in grade {grade}" if self.grades > 1 else ""
            check_intensity(row.reshape(len(formulas), -1), formulas, where)

    def with_inputs(self, values: Array, tables: Mapping[str, Array]) -> "System":
        """A copy whose kernels get these constants and extra tables, for use within one call."""
        changed = copy(self)
        changed.values, changed.tables = values, {**self.tables, **tables}
        return changed

    def seen_from(self, time: float) -> "System":
        """A copy whose clock starts at `time`, for what is found at time zero."""
        if time == 0:
            return self
        later = copy(self)
        later._epoch, later._kept = self._epoch + time, {}
        return later

    def shifted(self) -> "System":
        """A copy whose drift and diffusion are raised by the error of their quadrature."""
        raised = copy(self)
        raised._shifted, raised._kept = True, {Averages: self.once(Averages)}
        return raised

    def once(self, compute: Callable[["System"], T]) -> T:
        """`compute(self)`, computed at the first call only."""
        if compute not in self._kept:
            self._kept[compute] = compute(self)
        result: T = self._kept[compute]
        return result

    def table_list(self, extra: Mapping[str, Array] | None = None) -> list[Array | None]:
        """The tables in the order that the kernels expect."""
        known = {**self.tables, **(extra or {})}
        return [known.get(name) for name in self.facts["tables"]]

    def field(self, name: str, points: Any) -> Array:
        """A field at `points`, whose last axis holds its inputs."""
        points = np.ascontiguousarray(points, dtype=float)
        if name not in self._with_named:
            return self._evaluate(name, points)
        slow = points[..., : len(self.variables)].reshape(-1, len(self.variables))
        means = self.once(Averages)
        named, errors, _ = means(slow).reshape(3, *points.shape[:-1], means.count)
        result = self._evaluate(name, np.concatenate([points, named], axis=-1))
        if not (self._shifted and name == "coefficients"):
            return result
        moved = (np.concatenate([points, named + errors * x], -1) for x in np.eye(means.count))
        return result + sum(np.abs(self._evaluate(name, x) - result) for x in moved)

    def _evaluate(self, name: str, points: Array) -> Array:
        kernel, leading = self.module.fields[name], points.shape[:-1]
        rows = points.reshape(-1, points.shape[-1]) if kernel.inputs else np.empty((1, 0))
        return kernel(self.values, self.table_list(), rows).reshape(*leading, kernel.outputs)

    def constant(self, name: str) -> Array:
        """A field that depends on the parameters alone."""
        return self.field(name, np.empty(0))

    def at(self, name: str, states: Array, time: float | Array = 0.0, grade: int = 0) -> Array:
        """A field of the state (last axis), the grade and the time.

        The states of coloured noises' filters, which follow the momenta, may be left out.
        """
        return self.field(name, self._points(name, states, time, grade))

    def _points(self, name: str, states: Array, time: float | Array, grade: int) -> Array:
        given = states.shape[-1]
        short = self.has_state and given == len(self.facts["original"]["state"])
        spare = self.module.fields[name].inputs - given if short else 2
        points = np.zeros((*states.shape[:-1], given + spare))
        points[..., :given], points[..., -2], points[..., -1] = states, grade, time
        points[..., -1] += self._epoch
        return points

    def margins(self, which: str, states: Array, time: float | Array = 0.0) -> Array:
        """The margins of the "original" or "slow" system, all positive while it is safe."""
        name = f"{which}_barriers"
        points = self._points(name, states, time, 0)
        if name in self._with_named:  # only the margins' paces need those
            unused = self.module.fields[name].inputs - points.shape[-1]
            points = np.concatenate([points, np.zeros((*points.shape[:-1], unused))], axis=-1)
        return self._evaluate(name, points)[..., : self.barrier_count(which)]

    def barrier_count(self, which: str) -> int:
        """The number of margins of the "original" or "slow" system."""
        return len(self.facts["rough_barriers"][which])

    @property
    def has_state(self) -> bool:
        """True for a Hamiltonian model, False for a diffusion given directly."""
        return "original" in self.facts

    @property
    def variables(self) -> tuple[str, ...]:
        """The names of the slow variables."""
        return tuple(self.facts["original" if self.has_state else "slow"]["variables"])

    @property
    def rates(self) -> Array:
        """The rates of jumps between grades."""
        if "rates" not in self.module.fields:
            return np.zeros((1, 1))
        return self.constant("rates").reshape(self.grades, self.grades)

    def grade_weights(self, grade: Any = None) -> Array:
        """The law of the grade at the start: stationary, unless one is given."""
        if grade is None:
            return self.once(PROVIDERS["grade_law"])
        return np.eye(self.grades)[whole(grade, "grade", 0, self.grades - 1)]

    def require_averaged(self) -> None:
        """Raises the reason if the averaged equations do not hold for these values."""
        if "slow" not in self.facts:
            raise DerivationError(
                f"{self.facts['refusal']} Use simulate, which needs no averaging."
            )
        if missing := missing_rest(self):
            raise SolveError(f"{missing} Use simulate with a start, which needs no averaging.")
        messages = self.facts["slow"]["conditions"]
        for value, message in zip(self.constant("conditions"), messages, strict=True):
            if not value > 0:
                raise SolveError(f"The system cannot be averaged: {message}, but is {value:g}.")

    def coefficients(
        self, points: Array, time: float | Array = 0.0, grade: int | None = None
    ) -> tuple[Array, Array]:
        """The averaged drift and diffusion in one grade, or weighted over all (Sun 42).

        Raises the reason at energies whose orbits do not close round rest.
        """
        if self._with_named:
            self.once(Averages).require_closed(points)
        size = points.shape[-1]
        if grade is not None or self.grades == 1:
            both = self.at("coefficients", points, time, grade or 0)
        else:
            each = [self.at("coefficients", points, time, u) for u in range(self.grades)]
            both = np.tensordot(self.grade_weights(), np.array(each), axes=1)
        return both[..., :size], both[..., size:].reshape(*points.shape, size)
