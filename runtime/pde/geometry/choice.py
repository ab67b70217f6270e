"""Which chart a request is solved on. Charts are kept with their system."""

import numpy as np

from ...module.system import System
from ...process.safe_set import plain_set
from ...support.arrays import Array
from ...support.errors import SolveError
from .charts import Chart
from .domain import DomainMap


def safe_chart(system: System, starts: Array) -> Chart | None:
    """The connected part of the safe region that holds rest, or else the first safe start.

    None if there is no such part.
    """
    plain = system.once(plain_set)
    if not plain.barrier_count:
        raise SolveError("The model has no safe= region, so it cannot fail.")
    if system.has_state:
        if (chart := system.once(_chart_around_rest)) is not None:
            return chart
        if plain.state_barriers:
            raise SolveError("The state of rest lies outside the safe region.")
    safe = starts[plain.room(plain.to_chart(starts)) > 0]
    if not len(safe):
        return None
    # In one variable all starts of one interval share a chart.
    known = system.once(_known_intervals)
    for (low, high), chart in known:
        if low < safe[0, 0] < high:
            return chart
    inside = safe[np.abs(safe - np.median(safe, axis=0)).sum(axis=1).argmin()]
    chart = DomainMap(system, inside).chart()
    if plain.size == 1:
        known.append((chart.safe.to_variables(chart.limits.T)[:, 0], chart))
    return chart


def unexcited(system: System, starts: Array) -> Array:
    """Which of several energies are at rest in all the starts, and never leave it."""
    plain = system.once(plain_set)
    if not system.has_state or plain.size == 1:
        return np.zeros(plain.size, dtype=bool)
    resting: Array = np.asarray(~plain.to_chart(starts).any(axis=0))
    return resting & system.once(_kept_at_rest) if resting.any() else resting


def _kept_at_rest(system: System) -> Array:
    plain = system.once(plain_set)
    extents = plain.along_axes(np.zeros(plain.size))[:, 1]
    finite = extents[np.isfinite(extents) & (extents > 1e-25)]
    if not len(finite):
        return np.zeros(plain.size, dtype=bool)
    inside = np.random.default_rng(0).uniform(0.1, 0.5, (4, 1, plain.size)) * finite.min()
    squeezed = np.where(np.eye(plain.size), np.array([1e-7, 1])[:, None, None, None], 1)
    drift, diffusion = plain.coefficients(inside * squeezed, None)
    near, far = np.einsum(
        "lkii->lki", np.abs(drift) * finite.min() + np.einsum("...ii->...i", diffusion)
    )
    return np.asarray((near <= 1e-5 * far).all(axis=0))


def edge_chart(system: System, excited: int) -> Chart:
    """A thin box along the axis of the only energy that moves. It leaves out the rest of the
    barrier, where the noise does not act across it and the solution has jumps."""
    known = system.once(_known_edges)
    if excited not in known:
        plain = system.once(plain_set)
        known[excited] = DomainMap(system, plain.to_variables(np.zeros(plain.size))).edge(excited)
    return known[excited]


def _known_edges(_system: System) -> dict[int, Chart]:
    return {}


def domain_chart(system: System, inside: Array) -> Chart:
    """The whole domain around a point, whatever `safe` says."""
    return DomainMap(system, inside, barriers=False).chart()


def _known_intervals(_system: System) -> list[tuple[Array, Chart]]:
    return []


def _chart_around_rest(system: System) -> Chart | None:
    if not (system.margins("original", system.constant("rest")) > 0).all():
        return None
    plain = system.once(plain_set)
    return DomainMap(system, plain.to_variables(np.zeros(plain.size))).chart()
