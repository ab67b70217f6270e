"""Runs the method that was named, or picks an unbiased one that fits."""

from collections.abc import Callable
from dataclasses import replace
from functools import cache

from fpgen.runtime.rare.domains import counting, region_sampler
from fpgen.runtime.rare.equivalent import equivalent_sampler
from fpgen.runtime.rare.guide import guide_table
from fpgen.runtime.rare.linear import linear_system
from fpgen.runtime.rare.paths import monte_carlo, path_sampler, pilot_paths
from fpgen.runtime.rare.question import Question, Unfit, path_cost
from fpgen.runtime.rare.sampling import Estimate, Sampler, Sums, sample
from fpgen.runtime.rare.splitting import pilot_ensembles, subset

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
_BOUND_PATHS = 10**5
_LEAST_PILOT_SHARE = 0.002  # of the guided paths that are effective
_WORST_PATH_COV = 20.0  # beyond this, splitting does as well and is safer
_MANY_PERIODS = 2000  # in steps
_MOST_SHORTFALL = 3.0  # of the guided estimate, against a pilot of splitting


def by_name(question: Question, method: str, radius_law: str) -> Estimate:
    """The estimate of one method. Where that finds nothing to sample, plain paths take over."""
    sampler: Sampler | None
    if method == "monte-carlo":
        return sample(question, monte_carlo(question))
    if method == "equivalent-linear":
        return sample(question, equivalent_sampler(question, radius_law))
    if method == "guided":
        table = guide_table(question)
        sampler = path_sampler(
            question, question.setup(pilot_paths(question, table).mean or 1), table
        )
    elif method == "subset":
        sampler = subset(question, pilot_ensembles(question).mean)
    else:
        sampler = region_sampler(question, linear_system(question, method), method, radius_law)
    return _or_counted(question, method, sampler)


def _or_counted(question: Question, method: str, sampler: Sampler | None) -> Estimate:
    estimate = None if sampler is None else sample(question, sampler)
    if estimate is not None and estimate.sums.hits:
        return estimate
    question.notes.add(
        f'method="{method}" found failure to be either out of reach or not rare, so plain paths '
        "were counted instead."
    )
    plain = monte_carlo(question)
    if not pilot_paths(question).hits:
        plain = replace(plain, budget=min(plain.budget, _BOUND_PATHS))
    return sample(question, plain)


def automatic(question: Question) -> Estimate:
    """The first of the unbiased methods that fits, and whose weights can be trusted."""

    def chosen(estimate: Estimate, reason: str) -> Estimate:
        question.notes.add(f'method="auto" chose "{estimate.sampler.method}": {reason}.')
        return estimate

    if estimate := _if_linear(question):
        common = " and failure is not rare" * (estimate.sampler.method == "monte-carlo")
        return chosen(estimate, f"the system is linear{common}")
    if pilot_paths(question).mean >= _COMMON:
        return chosen(sample(question, monte_carlo(question)), "failure is not rare")
    rough = cache(lambda: pilot_ensembles(question))
    try:
        if estimate := _if_guided(question, rough):
            return chosen(estimate, "the averaged equations steer the paths well")
        reason = "the averaged equations steer the paths poorly"
    except Unfit:
        reason = "the paths cannot be steered by averaged equations"
    try:
        return chosen(_or_counted(question, "subset", subset(question, rough().mean)), reason)
    except Unfit:
        return chosen(sample(question, monte_carlo(question)), "too few samples are allowed")


def _if_linear(question: Question) -> Estimate | None:
    method = "domain-decomposition"
    try:
        sampler = region_sampler(question, linear_system(question, method), method)
    except Unfit:
        return None
    if sampler is None or (question.dt is None and sampler.grid_bias > question.accuracy):
        return None
    rough = sample(replace(question, cov=0.5, samples=32), sampler).probability
    return sample(question, sampler if rough < _COMMON_IF_LINEAR else counting(sampler))


def _if_guided(question: Question, rough: Callable[[], Sums]) -> Estimate | None:
    """A guide that misses a way to fail has healthy weights, so splitting must agree with it."""
    table = guide_table(question)
    pilot = pilot_paths(question, table)
    if pilot.effective < max(_LEAST_PILOT_SHARE * pilot.draws, 2):
        return None
    sampler = path_sampler(question, question.setup(pilot.mean), table)
    patience = int((_WORST_PATH_COV / question.accuracy) ** 2)
    estimate = sample(question, replace(sampler, budget=min(sampler.budget, patience)))
    if estimate.stopped_by == "budget" and patience < sampler.budget:
        return None
    if estimate.degenerate:
        return None
    one_mass = len(question.system.facts["original"]["state"]) == 2
    if one_mass and path_cost(question.pilot) > _MANY_PERIODS:  # one energy tells all
        return estimate
    higher = (rough().largest > _MOST_SHORTFALL * estimate.probability).sum()
    return estimate if higher < rough().draws / 2 else None
