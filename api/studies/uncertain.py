"""The failure probability, averaged over the laws of parameters by adaptive importance sampling.

Pilot rounds only shape the proposal. The answer comes from fresh points in independent batches, so
it is unbiased, and their scatter is its error.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from fpgen.runtime.numerics.roots import both_ways
from fpgen.runtime.support import (
    Array,
    MissedTolerance,
    ModelError,
    Notes,
    SolveError,
    check_choice,
    progress,
    suggest,
)
from fpgen.runtime.support.parallel import StopFlag

from .proposal import FARTHEST, Proposal
from .questions import Query, described
from .records.uncertain import Uncertain
from .sweep import Outcome, Solver, solved

# What one of many random answers needs, since their errors average out.
_CHEAPER: dict[str, dict[str, Any]] = {
    "reliability": {},
    "simulate": {"paths": 4096, "keep_times": False},
    "failure_probability": {"cov": 0.3, "samples": 20_000},
}
_ON_AXES = np.array([2.0, 4.0, 6.0])
_PILOT_ROUNDS, _PILOT_POINTS = 3, 32
_BATCH, _FEWEST_BATCHES = 16, 10
_MOST_UNANSWERED = 0.01  # of the laws' probability


@dataclass(frozen=True)
class _Seeded:
    solver: Solver

    def __call__(self, item: tuple[dict[str, float], int], stop: StopFlag) -> Outcome:
        values, seed = item
        question = self.solver.question
        if question.random:
            question = replace(question, arguments={**question.arguments, "seed": seed})
        return replace(self.solver, question=question)(values, stop)


class _Points(NamedTuple):
    u: Array
    ratios: Array  # the laws' density over the proposal's
    failure: Array  # a column for each time; NaN where there is no answer
    error: Array

    def __add__(self, other: Any) -> "_Points":
        return _Points(*map(np.concatenate, zip(self, other, strict=True)))

    @property
    def terms(self) -> Array:
        return self.ratios[:, None] * np.nan_to_num(self.failure)

    @property
    def importance(self) -> Array:
        """Each point's part in the answers, with all times counting alike."""
        return (self.terms / (self.terms.sum(axis=0) + 1e-300)).sum(axis=1)


class _Study:
    def __init__(
        self,
        model: Any,
        laws: Mapping[str, Any],
        question: Query,
        seed: int,
        workers: tuple[Any, Any],
    ) -> None:
        self._laws, self._work, self._workers = laws, _Seeded(Solver(model, question)), workers
        self._times = 1 if question.times is None else len(question.times)
        self.random = np.random.default_rng([seed, 1])
        self.solved, self.reason = 0, ""

    def values(self, u: Array) -> dict[str, float]:
        """Each tail from its own end, so that it keeps its digits."""
        pairs = zip(self._laws.items(), np.clip(u, -FARTHEST, FARTHEST), strict=True)
        return {
            name: float(law.isf(ndtr(-x)) if x > 0 else law.ppf(ndtr(x)))
            for (name, law), x in pairs
        }

    def solve(self, u: Array, proposal: Proposal) -> _Points:
        items = [(self.values(x), int(self.random.integers(2**62))) for x in u]
        failure, error = np.full((2, len(u), self._times), np.nan)
        random = self._work.solver.question.random
        for row, outcome in enumerate(solved(self._work, items, random, *self._workers)):
            if isinstance(outcome, str):
                self.reason = self.reason or f"At {items[row][0]}: {outcome}"
            else:
                failure[row], error[row] = outcome.value, outcome.error
            self.solved += 1
            progress.report("Sampling the parameters", self.solved, None)
        return _Points(u, proposal.ratios(u), failure, error)

    def adapted(self) -> Proposal:
        size = len(self._laws)
        proposal, on_axes = Proposal.defensive(size), np.kron(_ON_AXES[:, None], both_ways(size))
        seen, used = self.solve(np.vstack([np.zeros(size), on_axes]), proposal), [proposal]
        if np.isnan(seen.failure[0]).any():
            raise SolveError(f"The medians of the laws have no answer. {self.reason}")
        for _ in range(_PILOT_ROUNDS + size // 3):
            seen += self.solve(proposal.draw(_PILOT_POINTS, self.random), proposal)
            # As if all had been drawn from the mixture of the proposals so far.
            ratios = 1 / np.mean([1 / (x.ratios(seen.u) + 1e-300) for x in used], axis=0)
            used.append(
                proposal := Proposal.around(seen.u, seen._replace(ratios=ratios).importance)
            )
        return proposal


def uncertain(
    model: Any,
    laws: Any,
    asked: tuple[str, Any, Any, Mapping[str, Any]],
    seed: int,
    effort: tuple[float, int],
    workers: tuple[Any, Any],
) -> Uncertain:
    """`asked` holds the method, times, start and options; `effort` the error and the samples."""
    using, times, start, options = asked
    laws, notes = _read_laws(laws, model.parameters), Notes()
    cheaper = _CHEAPER[check_choice("using", using, _CHEAPER)]
    question = Query.read(model, using, times, start, {**cheaper, **options, "seed": seed})
    assert question.times is not None
    study = _Study(model, laws, question, seed, workers)
    proposal = study.adapted()

    def batches(count: int) -> _Points:
        return study.solve(
            np.vstack([proposal.draw(_BATCH, study.random) for _ in range(count)]), proposal
        )

    points, most = batches(min(_FEWEST_BATCHES, effort[1] // _BATCH)), effort[1] // _BATCH
    while True:
        means = points.terms.reshape(-1, _BATCH, len(question.times)).mean(axis=1)
        failure, error = means.mean(axis=0), means.std(axis=0, ddof=1) / np.sqrt(len(means))
        enough = (error <= effort[0] * failure).all()
        if enough or len(means) >= most:
            break
        points += batches(min(len(means) // 2, most - len(means)))
    if not enough:
        notes.warn(
            MissedTolerance(
                f"error={effort[0]:g}, the relative error of the failure probability, was not met "
                f"with {len(points.u)} samples. Raise samples."
            )
        )
    if not question.random:  # else the scatter holds it already
        error = error + points.ratios @ np.nan_to_num(points.error) / len(points.u)
    unanswered = (points.ratios * np.isnan(points.failure[:, 0])).mean()
    if unanswered > _MOST_UNANSWERED:
        raise SolveError(
            f"{unanswered:.0%} of the laws' probability has no answer. Use laws that stay within "
            f"the model's range. {study.reason}"
        )
    if unanswered > 0.1 * error.min():
        notes.warn(
            f"Values with a probability of {unanswered:.1g} have no answer, and the error "
            f"includes that. {study.reason}"
        )
    if not failure.all():
        notes.add("Where no failure was seen, the error is that of a single answer.")
        error = np.where(failure > 0, error, np.nanmedian(points.error, axis=0))

    last = question.times.argmax()
    weights = points.terms[:, last] if failure[last] else points.ratios
    typical = points.u[_medoid(points.u, weights)]
    question.verified_answer(model.with_parameters(study.values(typical))).tell(notes)
    return Uncertain(
        parameters={name: x for name, x in model.parameters.items() if name not in laws},
        method=using,
        settings=question.settings | {"laws": {k: str(x) for k, x in described(laws).items()}},
        notes=tuple(notes),
        times=question.times,
        failure=failure,
        error=error + unanswered,
        names=tuple(laws),
        shares=_shares(points.u, points.failure[:, last], weights),
        critical=np.array([*study.values(typical).values()]),
        samples=study.solved,
        seed=seed,
    )


def _read_laws(laws: Any, parameters: Mapping[str, float]) -> dict[str, Any]:
    if not isinstance(laws, Mapping) or not laws:
        raise SolveError("Give a dict from parameters to frozen scipy.stats distributions.")
    named = {str(getattr(key, "name", key)): law for key, law in laws.items()}
    for name, law in named.items():
        if name not in parameters:
            raise ModelError(f"The model has no parameter {name!r}. {suggest(name, parameters)}")
        if not (
            hasattr(law, "dist")
            and hasattr(law, "isf")
            and np.isfinite(law.ppf(0.5)).all()
            and not np.ndim(law.ppf(0.5))
        ):
            raise SolveError(
                f"The law of {name} must be a frozen scipy.stats distribution of one number, such "
                f"as stats.lognorm(0.2, scale=0.05), not {law!r}."
            )
    return named


def _medoid(u: Array, weights: Array) -> int:
    return int(
        (
            np.linalg.norm(u[:, None] - u, axis=2) @ weights + np.where(weights > 0, 0, np.inf)
        ).argmin()
    )


def _shares(u: Array, failure: Array, weights: Array) -> Array:
    """The mean squared slopes of the reliability index, from a quadratic fit in each parameter."""
    known = (failure > 0) & (failure < 1)
    u, weights = u[known], np.sqrt(weights[known])  # flattened, so that many points count
    size = u.shape[1]
    if size == 1 or len(u) <= 2 * size + 1:
        return np.full(size, 1 / size if size == 1 else np.nan)
    features = np.column_stack([np.ones(len(u)), u, u**2 / 2]) * np.sqrt(weights)[:, None]
    fit = np.linalg.lstsq(features, ndtri(failure[known]) * np.sqrt(weights))[0]
    squares = weights**2 @ (fit[1 : size + 1] + fit[size + 1 :] * u) ** 2
    return squares / (squares.sum() or 1)
