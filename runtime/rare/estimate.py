"""Runs a request, and says what the reader of the answer must know."""

import numpy as np
from scipy.special import ndtri

from ..loads.filters import note_filters
from ..mechanics.discontinuities import warn_of_discontinuities
from ..results.rare import FailureProbability
from ..support import MissedTolerance, SolveError, check_choice
from .choice import METHODS, automatic, by_name
from .linear.domains import RADIUS_LAWS
from .sampling.request import RareRequest
from .sampling.sampler import SampledEstimate


def failure_probability(request: RareRequest, method: str, radius_law: str) -> FailureProbability:
    """The chance of failure by the horizon."""
    check_choice("method", method, METHODS)
    check_choice("radius_law", radius_law, RADIUS_LAWS)
    if radius_law != RADIUS_LAWS[0] and method not in ("domain-decomposition", "equivalent-linear"):
        raise SolveError(f'radius_law={radius_law!r} needs method="domain-decomposition".')
    if not request.system.equations().info.rough:
        raise SolveError("The model has no safe= region, so it cannot fail.")
    estimate = automatic(request) if method == "auto" else by_name(request, method, radius_law)
    return _result(request, estimate)


def _result(request: RareRequest, estimate: SampledEstimate) -> FailureProbability:
    sampler, sums = estimate.sampler, estimate.sums
    probability, interval = estimate.probability, estimate.interval
    samples = sums.draws * sampler.samples_per_draw
    # With no failure, or no survivor, the error is that of a single one.
    error = probability * sums.cov if 0 < sums.cov < np.inf else sampler.scale / samples
    cov = error / probability if probability else np.inf
    _remark(request, estimate, samples, cov)
    return FailureProbability(
        parameters=request.system.parameters,
        method=sampler.method,
        settings={
            **request.begin.settings,
            "watch": request.watch,
            "grade": request.grade,
            "cov": request.cov,
            **sampler.settings,
        },
        notes=tuple(request.notes),
        horizon=request.horizon,
        probability=probability,
        error=error,
        cov=cov,
        interval=interval,
        reliability_index=float(-ndtri(min(probability or interval[1], 1))),
        approximate=sampler.approximate,
        samples=samples,
        effective_samples=sums.effective,
        stopped_by=estimate.stopped_by,
        dt=sampler.dt,
        seed=request.seed,
        equivalent_frequency=sampler.settings.get("equivalent_frequency"),
        history=np.array(estimate.history),
    )


def _remark(request: RareRequest, estimate: SampledEstimate, samples: int, cov: float) -> None:
    notes, sampler, sums = request.notes, estimate.sampler, estimate.sums
    missed = f", with cov {cov:.2g} instead of {request.cov:g}" if request.cov else ""
    if estimate.stopped_by == "cov":
        notes.add(f"Sampling met the target cov of {request.cov:g} after {samples} samples.")
    elif estimate.stopped_by == "samples":
        notes.add(f"Sampling used up the {samples} samples that were allowed{missed}.")
    else:
        fact = f"Sampling used up its budget of {samples} samples{missed}."
        notes.warn(MissedTolerance(f"{fact} Give a larger samples= to go on."))
    if not sums.hits:
        notes.add(
            "No failure was seen: with 95 % confidence the probability is below the upper bound "
            f"{estimate.interval[1]:.2g}. The reliability index is that of this bound."
        )
    if sums.broken:
        notes.warn(
            f"{sums.broken} paths turned to NaN or overflowed, and count as failures. "
            "Check that the model is defined all over the safe region, or lower dt."
        )
    if estimate.probability > 1:
        notes.warn('The estimate is above 1, so failure is not rare: use method="monte-carlo".')
    if estimate.degenerate:
        notes.warn(
            f"The weights are degenerate: {samples} samples count as {sums.effective:.0f}, and the "
            "probability may be larger than its interval shows. Use more samples"
            + (', or method="subset".' if sampler.method == "guided" else ".")
        )
    if sampler.settings.get("radius_law") == "normal":
        notes.add(
            "The normal law of the radius changes the probability by "
            f"{100 * (sums.total / sums.rival - 1):+.2g} % against the exact chi-square law, "
            "on the same samples."
        )
    bias = sampler.grid_bias or request.step_bias(sampler.dt, estimate.probability)
    if sums.cov > 0 and bias > cov:
        # The least number of samples may beat the accuracy for which the step was chosen.
        (notes.add if request.dt is None and bias < request.accuracy / 2 else notes.warn)(
            f"The step dt={sampler.dt:.3g} may bias the probability by {100 * bias:.2g} %, "
            f"more than its error. Use dt={sampler.dt * np.sqrt(cov / bias) / 2:.2g} or less."
        )
    if request.dt is not None or not sampler.grid_bias:
        request.step_limits.warn_of_loads(sampler.dt, notes)
    if request.system.has_state:
        note_filters(request.system, notes)
        warn_of_discontinuities(request.system, notes)
