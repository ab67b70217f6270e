"""What the families of methods share."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any, Self, TypeVar

from fpgen.runtime.loads.switching import read_grade
from fpgen.runtime.mechanics.barriers import INSCRIBED
from fpgen.runtime.module.system import System
from fpgen.runtime.process.constants import bind
from fpgen.runtime.results.base import Result
from fpgen.runtime.simulation.steady import steady_start
from fpgen.runtime.solvers.request import Options
from fpgen.runtime.solvers.stationary import stationary_law
from fpgen.runtime.support import (
    FpgenError,
    ModelError,
    Notes,
    SolveError,
    check_choice,
    flag,
    suggest,
)
from fpgen.runtime.support.checks import parameter_value
from fpgen.runtime.support.notes import withheld

from ..validity.judgement import PASSED, answers_are_bare, judge
from ..validity.measures import note_broken
from ..validity.verification import Claim

R = TypeVar("R", bound=Result)


class Parametrised:
    """A built module with one set of parameter values."""

    def __init__(self, system: System) -> None:
        self._system = system

    @property
    def parameters(self) -> dict[str, float]:
        """The parameter values in use, by name."""
        return dict(self._system.parameters)

    @property
    def variables(self) -> tuple[str, ...]:
        """The names of the slow variables."""
        return self._system.averaged().variables

    def with_parameters(self, values: Mapping[Any, Any] | None = None, /, **by_name: Any) -> Self:
        """A new model with other values. It shares this one's code, and never recompiles."""
        if values is not None and not isinstance(values, Mapping):
            raise ModelError("with_parameters takes NAME=VALUE, or a dict of symbols or names.")
        changed = self.parameters
        for key, value in {**(values or {}), **by_name}.items():
            name = str(getattr(key, "name", key))
            if name not in changed:
                raise ModelError(f"The model has no parameter {name!r}. {suggest(name, changed)}")
            changed[name] = parameter_value(name, value)
        return type(self)(bind(self._system.module, changed))

    def _resolved(
        self, start: Any, grade: Any = None, switching: Any = "coupled", original: bool = False
    ) -> Any:
        """`start`, with "stationary" solved for, or "steady" measured for the `original` system."""
        if not isinstance(start, str):
            return start
        if check_choice("start", start, ["stationary", "steady"]) == "steady":
            if not original:
                raise SolveError(
                    'start="steady" is for the original system. Use "stationary" for the averaged.'
                )
            return steady_start(self._system)
        grade = read_grade(self._system, grade)
        law = stationary_law(self._system, grade, switching != "weighted")
        note_broken(self._system, Notes(), switching)
        return law

    def _judged(
        self, result: R, horizon: float = 0.0, claim: Claim | None = None, verify: Any = False
    ) -> R:
        """An averaged result, with the test of its `claim` and its broken assumptions."""
        switching = result.settings.get("switching", "coupled")
        notes = judge(self._system, switching, horizon, claim, flag(verify, "verify"))
        passed = [note for note in notes if note.startswith(PASSED)]  # the least urgent
        ordered = (*(note for note in notes if note not in passed), *result.notes, *passed)
        return replace(result, notes=ordered) if notes else result

    def _with_peaks(self, result: R, options: Options, figure: Callable[[Options], str]) -> R:
        """With one slow variable, the note on the inscribed region gives the "peaks" figure."""
        if INSCRIBED not in result.notes or len(self.variables) > 1 or answers_are_bare():
            return result
        try:
            with withheld():
                found = figure(replace(options, barrier="peaks", tol=1e-3, scheme=None, cells=None))
        except FpgenError:
            return result
        note = f"{INSCRIBED} It gives {found}."
        return replace(result, notes=tuple(note if x == INSCRIBED else x for x in result.notes))
