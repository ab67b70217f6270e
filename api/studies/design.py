"""The value of one parameter that meets a target."""

import math
from collections.abc import Mapping
from contextlib import suppress
from itertools import pairwise
from typing import Any

import numpy as np
import scipy

from fpgen.runtime.support import FpgenError, Notes, SolveError, numbers, positive, progress

from .points import parameter_name
from .questions import Answer, Query
from .records.design import Design

_DEFAULT_SPAN = 30.0
_SCAN = 8
_HALVINGS = 7  # towards a value at which the model has no answer
_RESOLVED = 0.25  # the largest relative error of an answer that can still be compared


class _Met(Exception):
    """Ends the search: the target is met within the answer's own error."""


class _DesignSearch:
    """The misfit `log(answer / target)` along u, which runs from 0 to 1 over the range."""

    def __init__(
        self, model: Any, name: str, question: Query, target: float, low: float, high: float
    ) -> None:
        self._model, self._name, self._question = model, name, question
        self._target, self._low, self._high = target, low, high
        self.answers: dict[float, Answer] = {}
        self.refusals: dict[float, str] = {}

    def value(self, u: float) -> float:
        """The parameter: spaced by ratios unless the range holds zero."""
        if self._low > 0 or self._high < 0:
            return self._low * (self._high / self._low) ** u
        return self._low + (self._high - self._low) * u

    def misfit(self, u: float) -> float:
        """Positive where the answer exceeds the target."""
        if u not in self.answers:
            progress.report("Searching", len(self.answers))
            changed = self._model.with_parameters({self._name: self.value(u)})
            self.answers[u] = self._question.answer(changed)
        return math.log(np.clip(self.answers[u].value[0] / self._target, 1e-30, 1e30))

    def noise(self, u: float) -> float:
        """The error of the misfit near the root."""
        return float(self.answers[u].error[0] / self._target)

    def _probe(self, u: float) -> None:
        try:
            self.misfit(u)
        except FpgenError as error:
            self.refusals[u] = str(error)

    def brackets(self, whole: bool) -> list[tuple[float, float]]:
        """Scans outward from the middle for changes of sign: the `whole` range, or to the first.

        If there is none, it closes in on the edges of what can be solved.
        """
        for step in sorted(range(_SCAN + 1), key=lambda step: abs(step - _SCAN / 2)):
            self._probe(step / _SCAN)
            if not whole and self._sign_changes():
                break
        for _ in range(_HALVINGS):
            if found := self._sign_changes():
                return found
            for a, b in pairwise(sorted([*self.answers, *self.refusals])):
                if (a in self.answers) != (b in self.answers):
                    self._probe((a + b) / 2)
        return self._sign_changes()

    def _sign_changes(self) -> list[tuple[float, float]]:
        pairs = pairwise(sorted(self.answers))
        return [(a, b) for a, b in pairs if self.misfit(a) * self.misfit(b) <= 0]

    def root(self, a: float, b: float) -> float:
        """The solved point nearest the target, after Brent's method has gone as far as it can."""

        def stopping(u: float) -> float:
            if abs(self.misfit(u)) <= self.noise(u) <= _RESOLVED:
                raise _Met
            return self.misfit(u)

        with suppress(_Met):
            scipy.optimize.brentq(
                stopping, a, b, xtol=1e-4 if self._question.random else 1e-13, disp=False
            )
        return min((u for u in self.answers if a <= u <= b), key=lambda u: abs(self.misfit(u)))

    def slope(self, u: float, a: float, b: float) -> float:
        """A secant at the root that is wide enough to stand clear of the noise."""
        rise = max(8 * self.noise(u), 1e-3)
        slope = (self.misfit(b) - self.misfit(a)) / (b - a)
        for _ in range(3):
            width = rise / abs(slope) if slope else 1.0
            left, right = max(u - width, min(self.answers)), min(u + width, max(self.answers))
            change = self.misfit(right) - self.misfit(left)
            slope = change / (right - left)
            if rise / 2 < abs(change) < 6 * rise:
                break
        return slope


def design(
    model: Any,
    parameter: Any,
    between: Any,
    targets: Mapping[str, Any],
    horizon: Any,
    start: Any,
    using: str | None,
    options: Mapping[str, Any],
) -> Design:
    """Finds the root nearest the parameter's present value."""
    name = parameter_name(parameter, model.parameters)
    present = model.parameters[name]
    low, high = _read_range(name, between, present)
    target, times = _read_target(targets, horizon)
    question = Query.read(model, using, times, start, options)
    if question.columns[0] not in ("failure", "mean"):
        raise SolveError(f"using={using!r} gives neither a failure probability nor a mean time.")
    wanted = "a mean time" if times is None else f"a failure probability by t = {times:g}"
    wanted += f" of {target:g}"

    search = _DesignSearch(model, name, question, target, low, high)
    brackets = search.brackets(whole=between is not None and not question.random)
    if not brackets:
        raise SolveError(_why_none(search, name, f"from {low:g} to {high:g} gives {wanted}"))
    a, b = min(brackets, key=lambda ends: abs(search.value(sum(ends) / 2) - present))
    u = search.root(a, b)
    answer, misfit, noise = search.answers[u], search.misfit(u), search.noise(u)
    if noise > _RESOLVED or abs(misfit) > max(4 * noise, 1e-6):
        raise SolveError(
            f"Near {name} = {search.value(u):g} the answer is {answer.value[0]:.3g} ± "
            f"{answer.error[0]:.1g}, which cannot be matched to {wanted}. Lower tol, raise the "
            "number of paths, or pass using='failure_probability'."
        )
    slope = search.slope(u, a, b)
    if not slope:
        raise SolveError(f"The answer does not change with {name}: choose another parameter.")
    best, spread = u - misfit / slope, abs((noise + (not question.random) * abs(misfit)) / slope)

    notes = Notes()
    if question.verify:
        answer = question.verified_answer(model.with_parameters({name: search.value(best)}))
    answer.tell(notes)
    for c, d in brackets:
        if d < a or c > b or (u not in (c, d) and (c, d) != (a, b)):
            notes.add(
                f"The target is also met between {name} = {search.value(c):g} and "
                f"{search.value(d):g}."
            )
    if not question.random and model._system.has_state:
        notes.add("This is the averaged system's value: check the model with it.")
    tried = sorted(search.answers)
    return Design(
        parameters=model.parameters | {name: search.value(best)},
        method=question.using,
        settings=question.settings | {"between": [low, high]},
        notes=tuple(notes),
        parameter=name,
        value=search.value(best),
        error=abs(search.value(best + spread) - search.value(best - spread)) / 2,
        quantity=question.columns[0],
        target=target,
        horizon=times,
        safe_side="above" if (slope > 0) == (times is None) else "below",
        tried=np.array([search.value(x) for x in tried]),
        answers=np.array([search.answers[x].value[0] for x in tried]),
    )


def _read_range(name: str, between: Any, present: float) -> tuple[float, float]:
    if between is None:
        if not present:
            raise SolveError(f"{name} is 0 now, which sets no scale: give between=(low, high).")
        between = (present / _DEFAULT_SPAN, present * _DEFAULT_SPAN)
    ends = numbers(between, "between")
    if ends.shape != (2,) or ends[0] == ends[1]:
        raise SolveError(f"between must be two different numbers, (low, high), not {between!r}.")
    return float(ends.min()), float(ends.max())


def _read_target(targets: Mapping[str, Any], horizon: Any) -> tuple[float, float | None]:
    given = {name: value for name, value in targets.items() if value is not None}
    if len(given) != 1 or ("failure" in given) == (horizon is None):
        raise SolveError("Give one target: failure= with horizon=, or mean= alone.")
    ((name, value),) = given.items()
    target = positive(value, name)
    if name == "failure" and target >= 1:
        raise SolveError(f"failure is a probability, and must be below 1, not {value!r}.")
    return target, None if horizon is None else positive(horizon, "horizon")


def _why_none(search: _DesignSearch, name: str, what: str) -> str:
    refusal = ""
    if search.refusals:
        u, reason = next(iter(search.refusals.items()))
        refusal = f" At {name} = {search.value(u):g} there is no answer: {reason}"
    if not search.answers:
        return f"No value of {name} {what}.{refusal}"
    ranked = sorted(search.answers, key=lambda u: search.answers[u].value[0])
    least, most = (
        f"{search.answers[u].value[0]:.4g} at {name} = {search.value(u):g}"
        for u in (ranked[0], ranked[-1])
    )
    return (
        f"No value of {name} {what}: the answers run from {least} to {most}. "
        f"Widen between=, or change another parameter.{refusal}"
    )
