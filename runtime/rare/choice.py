"""Runs the method that was named, or picks an unbiased one that fits."""

from contextlib import closing
from dataclasses import replace

import numpy as np

from ..module.methods import AU_BECK, DOMAIN_DECOMPOSITION
from ..support import Unfit
from .guided.importance import guide_table
from .linear.domains import counting, region_sampler
from .linear.equivalent import equivalent_sampler
from .linear.regions import LinearProblem
from .sampling.paths import affordable_paths, monte_carlo, path_sampler, pilot_paths
from .sampling.request import RareRequest, path_cost
from .sampling.sampler import SampledEstimate, Sampler, Sums, sample
from .splitting.ensemble import ensembles_by_way, pilot_ensembles, subset

METHODS = (
    "auto",
    "domain-decomposition",
    "au-beck",
    "equivalent-linear",
    "guided",
    "subset",
    "monte-carlo",
)
_COMMON = 0.02  # above this probability, counting is as quick as anything
_COMMON_IF_LINEAR = 0.2
# The plain paths that take as long as a guide with its check, and as splitting.
_WORTH_A_GUIDE, _WORTH_SPLITTING = 1.5e5, 2e6
_SPLITTING_COV = 0.05  # at which that holds
_COMMON_IF_UNGUIDED = 0.0015
_LEAST_HITS = 3  # of a pilot, for its probability to count
_LONGER_PILOT = 8
_BOUND_PATHS = 10**5
_LEAST_PILOT_SHARE = 0.002  # of the guided paths that are effective
_WORST_PATH_COV = 20.0  # beyond this, splitting does as well and is safer
_MANY_PERIODS = 2000  # in steps
_SEVERAL_PERIODS = 4
_HEALTHY_SHARE = 0.1  # of the guided paths that are effective
_CHECK_COV = 0.15  # to which guided paths are sampled before splitting checks them
_CHECK_ENSEMBLES, _CHECK_MAJORITY = 6, 4
_LEAST_SHORTFALL = 1.5  # of the guided estimate of one way to fail, that counts as a miss


def by_name(request: RareRequest, method: str, radius_law: str) -> SampledEstimate:
    """The estimate of one method. Where that finds nothing to sample, plain paths take over."""
    sampler: Sampler | None
    if method == "monte-carlo":
        return sample(request, monte_carlo(request))
    if method == "equivalent-linear":
        return sample(request, equivalent_sampler(request, radius_law))
    if method == "guided":
        table = guide_table(request)
        pilot = pilot_paths(request, table)
        sampler = path_sampler(request, request.setup(pilot.mean or 1), table)
        checked = pilot.hits and not _energy_tells_all(request, pilot)
        if checked and _misses_a_way(request, sample(_briefly(request), sampler)):
            request.notes.add('The guide misses a way to fail, so method="subset" was used.')
            return by_name(request, "subset", radius_law)
    elif method == "subset":
        sampler = subset(request, pilot_ensembles(request).mean)
    else:
        problem = LinearProblem.of(
            request, AU_BECK if method == "au-beck" else DOMAIN_DECOMPOSITION
        )
        sampler = region_sampler(request, problem, method, radius_law)
    return _or_counted(request, method, sampler)


def _or_counted(request: RareRequest, method: str, sampler: Sampler | None) -> SampledEstimate:
    estimate = None if sampler is None else sample(request, sampler)
    if estimate is not None and estimate.sums.hits:
        return estimate
    request.notes.add(
        f'method="{method}" found failure to be either out of reach or not rare, so plain paths '
        "were counted instead."
    )
    plain = monte_carlo(request)
    if not pilot_paths(request).hits:
        plain = replace(plain, budget=min(plain.budget, _BOUND_PATHS))
    return sample(request, plain)


def automatic(request: RareRequest) -> SampledEstimate:
    """The first of the unbiased methods that fits, and whose weights can be trusted."""

    def chosen(estimate: SampledEstimate, reason: str) -> SampledEstimate:
        request.notes.add(f'method="auto" chose "{estimate.sampler.method}": {reason}.')
        return estimate

    if estimate := _if_linear(request):
        common = " and failure is not rare" * (estimate.sampler.method == "monte-carlo")
        return chosen(estimate, f"the system is linear{common}")
    pilot = pilot_paths(request)
    if pilot.mean >= _COMMON or _counting_is_quicker(request, pilot, _WORTH_A_GUIDE):
        return chosen(sample(request, monte_carlo(request, pilot)), "failure is not rare")
    try:
        if estimate := _if_guided(request):
            return chosen(estimate, "the averaged equations steer the paths well")
        reason = "the averaged equations steer the paths poorly"
    except Unfit:
        reason = "the paths cannot be steered by averaged equations"
    if pilot.hits < _LEAST_HITS:
        pilot = pilot_paths(request, longer=_LONGER_PILOT)
    splitting = _WORTH_SPLITTING * (_SPLITTING_COV / request.accuracy) ** 2
    if pilot.mean >= _COMMON_IF_UNGUIDED or _counting_is_quicker(request, pilot, splitting):
        counted = sample(request, monte_carlo(request, pilot))
        return chosen(counted, f"{reason}, and failure is not rare")
    try:
        return chosen(by_name(request, "subset", ""), reason)
    except Unfit:
        return chosen(sample(request, monte_carlo(request)), "too few samples are allowed")


def _counting_is_quicker(request: RareRequest, pilot: Sums, rival: float) -> bool:
    """Whether fewer plain paths than `rival` meet the target, within the budget."""
    if pilot.hits < _LEAST_HITS:
        return False
    needed = 1 / (pilot.mean * (request.cov or request.accuracy) ** 2)
    return needed <= min(rival, affordable_paths(request))


def _if_linear(request: RareRequest) -> SampledEstimate | None:
    method = "domain-decomposition"
    try:
        sampler = region_sampler(request, LinearProblem.of(request, DOMAIN_DECOMPOSITION), method)
    except Unfit:
        return None
    if sampler is None or (request.dt is None and sampler.grid_bias > request.accuracy):
        return None
    rough = sample(replace(request, cov=0.5, samples=32), sampler).probability
    return sample(request, sampler if rough < _COMMON_IF_LINEAR else counting(sampler))


def _if_guided(request: RareRequest) -> SampledEstimate | None:
    """A short run must converge and agree with splitting, before the whole run is made."""
    table = guide_table(request)
    pilot = pilot_paths(request, table)
    if pilot.effective < max(_LEAST_PILOT_SHARE * pilot.draws, 2):
        return None
    sampler = path_sampler(request, request.setup(pilot.mean), table)
    if not _energy_tells_all(request, pilot):
        first = sample(_briefly(request), sampler)
        if first.sums.cov > _CHECK_COV or first.degenerate or _misses_a_way(request, first):
            return None
        met = first.stopped_by == "cov" and first.sums.cov <= (request.cov or 0)
        if met and request.samples is None:
            return first
    patience = int((_WORST_PATH_COV / request.accuracy) ** 2)
    estimate = sample(request, replace(sampler, budget=min(sampler.budget, patience)))
    if estimate.stopped_by == "budget" and patience < sampler.budget:
        return None
    return None if estimate.degenerate and estimate.stopped_by != "step" else estimate


def _briefly(request: RareRequest) -> RareRequest:
    samples = int((_WORST_PATH_COV / _CHECK_COV) ** 2)
    return replace(request, cov=_CHECK_COV, samples=samples, dt=request.pilot.job.dt)


def _energy_tells_all(request: RareRequest, pilot: Sums) -> bool:
    """For one mass under white noise over many periods, the guide knows every way to fail.

    Several periods will do if no averaged term changes with time and the pilot's weights are even.
    """
    manifest = request.system.manifest
    if request.system.layout.masses > 1 or manifest.noises:
        return False
    changing = request.system.averaged(True).manifest.time_parts
    steady = not changing and pilot.effective >= _HEALTHY_SHARE * pilot.draws
    several = request.horizon >= _SEVERAL_PERIODS * request.step_limits.period
    return (steady and several) or path_cost(request.pilot) > _MANY_PERIODS


def _misses_a_way(request: RareRequest, guided: SampledEstimate) -> bool:
    """A guide that misses a way to fail has healthy weights, so splitting must agree on each."""
    if not guided.probability:
        return False
    steered = np.append(guided.sums.by_way / guided.sums.draws, guided.probability)
    # A way that the guide has hardly sampled is uncertain by a share of the whole.
    bound = _LEAST_SHORTFALL * steered + 0.3 * request.accuracy * guided.probability
    votes, left = np.zeros(len(bound), int), _CHECK_ENSEMBLES
    with closing(ensembles_by_way(request, guided.probability, left)) as ensembles:
        for found in ensembles:
            votes += np.append(found, found.sum()) > bound
            left -= 1
            if not votes.max() < _CHECK_MAJORITY <= votes.max() + left:
                break  # the others cannot change the verdict
    return bool(votes.max() >= _CHECK_MAJORITY)
