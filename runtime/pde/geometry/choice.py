"""Which chart a question is solved on."""

import numpy as np

from ...numerics.rules import tensor
from ...process.protocol import Process
from ...process.safe_set import extents, plain_set
from ...support import Array, SolveError, cached, cached_up_to
from .charts import Chart, Condition
from .domain import DomainMap
from .phases import phase_chart


def safe_chart(process: Process, starts: Array) -> Chart | None:
    """The connected part of the safe region that holds rest, or else the first safe start.

    None if there is no such part.
    """
    plain = plain_set(process)
    if not plain.barrier_count:
        raise SolveError("The model has no safe= region, so it cannot fail.")
    if process.has_phase:
        return phase_chart(process)
    if process.energies:
        if process.energies.holds_rest:
            return _chart_around(process, tuple(process.domain[:, 0]))
        if plain.state_barriers:
            raise SolveError("The state of rest lies outside the safe region.")
    safe = starts[plain.least_margin(plain.to_chart(starts)) > 0]
    if not len(safe):
        return None
    inside = safe[np.abs(safe - np.median(safe, axis=0)).sum(axis=1).argmin()]
    return _chart_around(process, tuple(inside))


@cached_up_to(8)
def _chart_around(process: Process, inside: tuple[float, ...]) -> Chart:
    return DomainMap(process, np.array(inside)).chart()


def unexcited(process: Process, starts: Array) -> Array:
    """Which of several energies are at rest in all the starts, and never leave it."""
    plain = plain_set(process)
    if not process.energies or plain.size == 1:
        return np.zeros(plain.size, dtype=bool)
    resting: Array = np.asarray(~plain.to_chart(starts).any(axis=0))
    return resting & _kept_at_rest(process) if resting.any() else resting


@cached
def _kept_at_rest(process: Process) -> Array:
    plain = plain_set(process)
    reach = extents(process)
    finite = reach[np.isfinite(reach) & (reach > 1e-25)]
    if not len(finite):
        return np.zeros(plain.size, dtype=bool)
    inside = np.random.default_rng(0).uniform(0.1, 0.5, (4, 1, plain.size)) * finite.min()
    squeezed = np.where(np.eye(plain.size), np.array([1e-7, 1])[:, None, None, None], 1)
    drift, diffusion = plain.coefficients(inside * squeezed, None)
    near, far = np.einsum(
        "lkii->lki", np.abs(drift) * finite.min() + np.einsum("...ii->...i", diffusion)
    )
    return np.asarray((near <= 1e-5 * far).all(axis=0))


@cached
def edge_chart(process: Process, excited: int) -> Chart:
    """A thin box along the axis of the only energy that moves. It leaves out the rest of the
    barrier, where the noise does not act across it and the solution has jumps."""
    return DomainMap(process, process.domain[:, 0]).edge(excited)


def domain_chart(process: Process, inside: Array) -> Chart:
    """The whole domain around a point, whatever `safe` says."""
    return DomainMap(process, inside, barriers=False).chart()


def covering(chart: Chart, count: int) -> Array:
    """Slow variables all over a bounded chart, about evenly spaced."""
    steps, safe = np.linspace(0, 1, count), chart.safe
    if chart.is_box:
        low, high = safe.to_variables(chart.limits.T)
        return tensor(list(np.linspace(low, high, count).T))
    shares = [steps] * chart.size
    if safe.energies and chart.faces[0][0].condition is not Condition.FAILURE:
        shares = [np.sqrt(steps), *[np.arcsin(np.sqrt(steps)) * 2 / np.pi] * (chart.size - 1)]
    axes = [
        low + share * (high - low) for share, (low, high) in zip(shares, chart.limits, strict=True)
    ]
    return np.unique(safe.to_variables(chart.points(tensor(axes))), axis=0)
