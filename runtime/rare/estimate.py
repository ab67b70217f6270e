"""Runs a request, and says what the reader of the answer must know."""

from dataclasses import replace

import numpy as np
from scipy.special import ndtri

from ..loads.filters import fitted_for
from ..loads.histories import noise_names
from ..loads.stand_ins import note_filters, probability_errors
from ..mechanics.discontinuities import warn_of_discontinuities
from ..module.barrier_names import barrier_names
from ..module.methods import FAILURE_PROBABILITY
from ..results.rare import FailureProbability
from ..simulation.ends import warn_of_exits
from ..simulation.failures import note_sudden_start
from ..simulation.steady import warn_of_start
from ..simulation.step_bias import refinement
from ..support import MissedTolerance, Notes, SolveError, check_choice
from .choice import METHODS, automatic, by_name
from .linear.domains import RADIUS_LAWS
from .sampling.request import RareRequest
from .sampling.sampler import SampledEstimate

_COARSE = 2  # times the default step


def failure_probability(request: RareRequest, method: str, radius_law: str) -> FailureProbability:
    """The chance of failure by the horizon."""
    check_choice("method", method, METHODS)
    check_choice("radius_law", radius_law, RADIUS_LAWS)
    if radius_law != RADIUS_LAWS[0] and method not in ("domain-decomposition", "equivalent-linear"):
        raise SolveError(f'radius_law={radius_law!r} needs method="domain-decomposition".')
    FAILURE_PROBABILITY.require(request.system)
    return _result(*refined(request, method, radius_law))


def refined(
    request: RareRequest, method: str = "auto", radius_law: str = RADIUS_LAWS[0]
) -> tuple[RareRequest, SampledEstimate]:
    """Samples again with a shorter step until its measured bias is under the standard error."""
    system = fitted_for(request.system, request.horizon, bool(request.begin.steady))
    request = replace(request, system=system)
    while True:
        found = automatic(request) if method == "auto" else by_name(request, method, radius_law)
        excess = found.sums.step.excess(found.error)
        too_long = found.stopped_by == "step" or (excess > 1 and found.stopped_by != "budget")
        if not (too_long and request.may_refine):
            return request, found
        request = replace(
            request, refinement=request.refinement * refinement(excess), notes=Notes()
        )


def _result(request: RareRequest, estimate: SampledEstimate) -> FailureProbability:
    sampler, sums = estimate.sampler, estimate.sums
    probability, samples, error = estimate.probability, estimate.samples, estimate.error
    cov = error / probability if probability else np.inf
    _remark(request, estimate, samples, cov)
    names, totals = barrier_names(request.system), np.atleast_2d(sums.by_way).sum(axis=1)
    (stood_in,) = probability_errors(
        request.system,
        np.array([request.horizon]),
        bool(request.begin.steady),
        np.array([probability]),
        totals,
        request.notes,
    )
    interval = np.clip(estimate.interval + np.array([-stood_in, stood_in]), 0, max(probability, 1))
    shares = totals / totals.sum() if totals.any() else np.zeros(len(names.names))
    early = sums.early / (totals.sum() or 1)
    note_sudden_start(
        request.system, request.begin, probability, early, sums.effective, request.notes
    )
    times, loads = (
        sampler.design_point() if sampler.design_point and not sampler.approximate else (None, None)
    )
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
        notes=(*request.system.manifest.notes, *request.notes),
        horizon=request.horizon,
        probability=probability,
        error=float(np.hypot(error, stood_in)),
        step_error=estimate.step_error,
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
        barriers=names.names,
        by_barrier=names.listed(probability * shares),
        design_times=times,
        design_point=loads,
        loads=None if loads is None else noise_names(request.system),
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
    _remark_on_step(request, estimate, cov)
    warn_of_exits(request.system, notes)
    if request.dt is not None or not sampler.grid_bias:
        request.step_limits.warn_of_loads(sampler.dt, notes)
    if request.system.has_state:
        note_filters(request.system, notes)
        warn_of_start(request.begin, notes)
        if not sampler.grid_bias:
            request.pilot.warn_of_forces(notes, sampler.dt)
        warn_of_discontinuities(request.system, notes)


def _remark_on_step(request: RareRequest, estimate: SampledEstimate, cov: float) -> None:
    """Warns of a bias that is sure, or that a coarse given step leaves open."""
    sampler, sums, given = estimate.sampler, estimate.sums, request.dt is not None
    bias, noise = estimate.step_error, sums.step.main.noise.item()
    too_long = sums.step.excess(estimate.error, sure=True) > 1
    weighted = sampler.method != "monte-carlo"
    if not too_long and given and weighted and sampler.dt > _COARSE * request.default_step:
        # Weighted paths that part at the two steps give a difference that is mostly noise.
        too_long = max(bias, 2 * noise) > estimate.error
        bias += 2 * noise * too_long
    if too_long or (sums.cov > 0 and sampler.grid_bias > cov):
        share = bias / (estimate.probability or 1)
        # The least number of samples may beat the accuracy for which an exact step was chosen.
        minor = not given and sampler.grid_bias and share < request.accuracy / 2
        shorter = sampler.dt * np.sqrt(min(cov / (share + 1e-300), 1)) / 2
        (request.notes.add if minor else request.notes.warn)(
            MissedTolerance(
                f"The step dt={sampler.dt:.3g} may bias the probability by {100 * share:.2g} %, "
                f"more than its error. Use dt={shorter:.2g} or less."
            )
        )
