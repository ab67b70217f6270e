"""Derivatives of an answer with respect to the parameters, by extrapolated differences."""

from typing import Any

import numpy as np

from fpgen.runtime.support import Array, FpgenError, Notes, SolveError, progress

from .points import parameter_name
from .questions import Answer, Query
from .records.derivatives import Derivatives

# Offsets in steps, then the weights of a difference and of a coarser one to compare it with.
_CENTRAL = ((-2, -1, 1, 2), np.array([1, -8, 8, -1]) / 12, np.array([0, -1, 1, 0]) / 2)
_CENTRAL_NOISY = ((-2, -1, 1, 2), np.array([-1, -2, 2, 1]) / 8, np.array([-1, 0, 0, 1]) / 4)
_ONE_SIDED = ((0, 1, 2, 3), np.array([-11, 18, -9, 2]) / 6, np.array([-3, 4, -1, 0]) / 2)
_TRIALS = 14


class _Line:
    """The answers along one parameter."""

    def __init__(self, model: Any, name: str, question: Query, centre: Answer) -> None:
        self._model, self._name, self._question = model, name, question
        self._origin: float = model.parameters[name]
        self._known = {0.0: centre}
        # A probability near 1 changes on the scale of what is left.
        size = np.abs(centre.value) if question.times is None else centre.rows[:, :2].min(axis=1)
        self._scale = np.maximum(np.maximum(size, 10 * centre.error), 1e-300)
        # The change that balances the differences' own error against the answers'.
        accuracy = (centre.error / self._scale).min()
        self._aim = float(np.clip(accuracy ** (1 / 3), 2e-3, 0.3))

    def at(self, offset: float) -> Answer:
        """The answer with the parameter moved by `offset`."""
        if offset not in self._known:
            changed = self._model.with_parameters({self._name: self._origin + offset})
            self._known[offset] = self._question.answer(changed)
        return self._known[offset]

    def _change(self, step: float) -> float:
        for offset in (step, -step):
            try:
                moved = self.at(offset).value - self.at(0.0).value
            except FpgenError:
                continue
            return float((np.abs(moved) / self._scale).max())
        return np.inf

    def step(self) -> float:
        """A step that changes the answer by about the aim, so that units play no part.

        It stays under a quarter of the value, as a zero is often singular, unless the value is
        too small to matter: then, as at zero, only the answer sets the scale.
        """
        size = abs(self._origin)
        step, largest = (size or 1e-6) * self._aim / 2, size / 4 or np.inf
        for _ in range(_TRIALS):
            change = self._change(step)
            if self._aim / 4 <= change <= 2 * self._aim:
                break
            if step == largest and change < self._aim:
                if change > 1e-3 * self._aim or self._question.random:
                    break
                largest = np.inf
            if np.isinf(change):
                largest = step / 30
            factor = np.clip(self._aim / max(change, 1e-300), 1e-3, 1e3)
            step = min(step * float(factor), largest)
            if not change and step > 1e9 * (size or 1.0):
                break
        return step

    def derivative(self) -> tuple[Array, Array]:
        """The derivative and its error. One-sided where the model has no answer on the other."""
        step = self.step()
        central = _CENTRAL_NOISY if self._question.random else _CENTRAL
        choices = [(central, step), (_ONE_SIDED, step), (_ONE_SIDED, -step)]
        if 2 * step > abs(self._origin):  # the model may change its kind across zero
            choices = choices[1:] if self._origin >= 0 else choices[:0:-1]
        for (offsets, fine, coarse), h in choices:
            try:
                answers = [self.at(offset * h) for offset in offsets]
            except FpgenError as error:
                refusal = error
                continue
            values = np.array([answer.value for answer in answers]) - self.at(0.0).value
            errors = np.array([answer.error for answer in answers])
            noise = np.sqrt(fine**2 @ errors**2) if self._question.random else np.abs(fine) @ errors
            return fine @ values / h, (noise + np.abs((fine - coarse) @ values)) / abs(h)
        raise refusal


def derivatives(model: Any, question: Query, parameters: Any) -> Derivatives:
    """Differentiates with respect to `parameters`, or to all of them."""
    if parameters is None:
        parameters = list(model.parameters)
    elif isinstance(parameters, str) or not np.iterable(parameters):
        parameters = [parameters]
    names = tuple(parameter_name(key, model.parameters) for key in parameters)
    if not names:
        raise SolveError("There is no parameter to differentiate with respect to.")
    centre, notes = question.verified_answer(model), Notes()
    if not np.isfinite(centre.value).all():
        raise SolveError(f"The {question.columns[0]} is not finite, so it has no derivatives.")
    centre.tell(notes)
    slopes, errors = np.full((2, len(names), len(centre.value)), np.nan)
    for row, name in enumerate(names):
        progress.report("Differentiating", row, len(names))
        try:
            slopes[row], errors[row] = _Line(model, name, question, centre).derivative()
        except FpgenError as error:
            notes.warn(f"There is no derivative with respect to {name}: {error}")
    values = np.array([model.parameters[name] for name in names])
    with np.errstate(divide="ignore", invalid="ignore"):
        elasticity = slopes * values[:, None] / centre.value + 0.0
    return Derivatives(
        parameters=model.parameters,
        method=question.using,
        settings=question.settings,
        notes=tuple(notes),
        names=names,
        quantity=question.columns[0],
        times=question.times,
        value=centre.value,
        derivative=slopes,
        elasticity=elasticity,
        error=errors,
    )
