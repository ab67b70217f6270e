"""One question, put to a model at many parameter values."""

import inspect
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from fpgen.runtime.solvers.request import BARRIERS
from fpgen.runtime.support import (
    Array,
    Notes,
    SolveError,
    check_choice,
    flag,
    positive,
    read_seed,
    read_times,
    suggest,
)
from fpgen.runtime.support.checks import check_count
from fpgen.runtime.support.notes import withheld

from ..validity.judgement import bare_answers

_CURVE = ("failure", "reliability", "error")
# The columns that each method of a model gives. The first is the quantity that `error` is of.
COLUMNS = {
    "reliability": _CURVE,
    "simulate": _CURVE,
    "failure_probability": _CURVE,
    "moments": ("mean", "std", "error"),
    "decay_rate": ("rate", "error"),
    "exit_probability": ("probability", "error"),
}
_POSITIVE = ("tol", "dt", "cov", "watch")
_RANDOM = ("simulate", "failure_probability")


class Answer(NamedTuple):
    """A row for each time, or one row, in the question's columns."""

    rows: Array
    notes: tuple[str, ...]
    warned: tuple[str, ...]  # those of the notes that are warnings

    def tell(self, notes: Notes) -> None:
        """Passes the notes on, and raises the warnings that were held back."""
        for note in self.notes:
            (notes.warn if note in self.warned else notes.add)(note)

    @property
    def value(self) -> Array:
        """The quantity asked for."""
        return self.rows[:, 0]

    @property
    def error(self) -> Array:
        """Its numerical error, or its standard error."""
        return self.rows[:, -1]


@dataclass(frozen=True)
class Query:
    """The name of a model's method, and what to call it with."""

    using: str
    times: Array | None
    arguments: Mapping[str, Any]
    verify: bool = False  # whether the answers that matter are to be verified

    @classmethod
    def read(
        cls, model: Any, using: str | None, times: Any, start: Any, options: Mapping[str, Any]
    ) -> "Query":
        """Checks what does not depend on the parameters, and fixes the seed."""
        if using is None:
            using = "moments" if times is None else "reliability"
        check_choice("using", using, COLUMNS)
        if (COLUMNS[using] is _CURVE) == (times is None):
            raise SolveError(f"using={using!r} {'needs' if times is None else 'takes no'} times.")
        arguments = dict(options) if start is None else {**options, "start": start}
        accepted = inspect.signature(getattr(model, using)).parameters
        known = accepted.keys() - {"times", "horizon", "order", "executor"}
        averaged = using not in _RANDOM or arguments.get("system") == "averaged"
        verify = flag(arguments.pop("verify", True), "verify") and averaged
        if "barrier" in arguments:
            check_choice("barrier", arguments["barrier"], BARRIERS)
        if using not in _RANDOM:
            arguments.pop("seed", None)
        for name in arguments.keys() - known:
            raise SolveError(f"{using} has no option {name!r} here. {suggest(name, known)}")
        for name, value in arguments.items():
            check_count(value, name, SolveError)
        for name in _POSITIVE:  # a slip here would fail at every point
            if arguments.get(name) is not None:
                arguments[name] = positive(arguments[name], name)
        if using in _RANDOM:
            # One seed for all values, so that differences between them hold less noise.
            arguments["seed"] = read_seed(arguments.get("seed"))
        times = None if times is None else read_times(times)
        return cls(using, times, arguments, verify and model._system.has_state)

    @property
    def columns(self) -> tuple[str, ...]:
        """The names of an answer's columns."""
        return COLUMNS[self.using]

    @property
    def random(self) -> bool:
        """Whether the answers come from simulation."""
        return self.using in _RANDOM

    @property
    def settings(self) -> dict[str, Any]:
        """The question in plain values, for a record."""
        return {"using": self.using, **{k: described(v) for k, v in self.arguments.items()}}

    def answer(self, model: Any, threads: int | None = None) -> Answer:
        """One of many answers, with no verification."""
        with bare_answers():
            return self._ask(model, threads)

    def verified_answer(self, model: Any) -> Answer:
        """An answer that the study's result rests on."""
        return self._ask(model, None) if self.verify else self.answer(model)

    def _ask(self, model: Any, threads: int | None) -> Answer:
        """Warnings stay in the notes, for the study to raise those that matter."""
        method, arguments = getattr(model, self.using), dict(self.arguments)
        if self.random and threads is not None:
            arguments["threads"] = threads
        with withheld() as warned:
            if self.times is None:
                results = [method(**arguments)]
            elif self.using == "failure_probability":
                results = [method(time, **arguments) for time in self.times]
            else:
                results = [method(self.times, **arguments)]
        said = dict.fromkeys(note for result in results for note in result.notes)
        rows = np.vstack([self._rows(result) for result in results])
        return Answer(rows, tuple(said), tuple(warned))

    def _rows(self, result: Any) -> Array:
        if self.using == "failure_probability":
            chance = result.probability
            error = result.error if chance else result.interval[1]
            return np.array([[chance, 1 - chance, error]])
        if self.using == "moments":
            return np.array([[result.mean, result.std, result.error[0]]])
        if self.times is None:
            return np.column_stack([np.ravel(result.value), np.ravel(result.error)])
        return np.column_stack([getattr(result, name) for name in self.columns])


class _Code(str):
    """Python that makes an argument, shown without quotes."""

    def __repr__(self) -> str:
        return str(self)


def described(value: Any) -> Any:
    """An argument in the types of JSON, such that equal arguments are described alike."""
    if isinstance(value, Mapping):
        return {str(getattr(key, "name", key)): described(item) for key, item in value.items()}
    if isinstance(value, np.ndarray | np.generic):
        return described(value.tolist())
    if isinstance(value, list | tuple):
        return [described(item) for item in value]
    if value is None or isinstance(value, str | int | float):
        return value
    if hasattr(value, "dist") and hasattr(value, "kwds"):  # a frozen scipy.stats distribution
        if type(value.dist).__module__.startswith("scipy.") and value.dist.name != "Distribution":
            named = [f"{key}={described(x)!r}" for key, x in sorted(value.kwds.items())]
            listed = ", ".join([*map(repr, described(value.args)), *named])
            return _Code(f"scipy.stats.{value.dist.name}({listed})")
    elif hasattr(value, "to_dict"):
        return described(value.to_dict())
    return repr(value)  # holds an address unless it is faithful, so it matches no other run
