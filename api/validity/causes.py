"""What averaging leaves out of this model, to explain a gap that has been measured.

A threshold here only decides whether a cause is worth naming.
"""

from collections.abc import Iterator
from itertools import combinations

import numpy as np

from fpgen.runtime.mechanics.energy_surface import (
    free_flow,
    rest_energies,
    scaled_axes,
    surface_pool,
)
from fpgen.runtime.module.system import System
from fpgen.runtime.numerics.linear import jacobian
from fpgen.runtime.process.limit import limits
from fpgen.runtime.process.slow import slow_process
from fpgen.runtime.support import Array, SolveError

from . import ergodicity
from .measures import measures
from .time_scales import TimeScales, energy_ranges

_NO_NOISE = 1e-24  # of its size elsewhere: the square of the round-off in the place of rest
_FEWEST_PERIODS = 3
_FEWEST_EXCHANGES = 10  # of energy within a group, while the damping removes it once
_DAMPER_COUPLING = 0.05  # of the gap between two frequencies
_OFFSET = 0.01  # of the amplitude at the barrier
_BACKGROUND = 0.03  # of the resonant variance
_SELF_EXCITATION = 0.1  # the most power that comes in, over the most that goes out
_SWING = 1.0  # of the rise in energy that makes failure e times rarer


def likely_causes(system: System, horizon: float, switching: str = "coupled") -> list[str]:
    """Clauses that each name one. `horizon` is the time at which the gap was seen."""
    found = [
        f"the assumption on {x.name} does not hold"
        for x in measures(system, switching, horizon)
        if not x.holds
    ]
    if system.manifest.averaging == "nonintegrable":
        found.append("the averaging was forced to be non-integrable")
    if system.manifest.views:
        return found
    tests = (_weak_coupling, _coupling_damper, _mean_force, _background, _swing, _short_horizon)
    with np.errstate(all="ignore"):
        for test in tests:
            try:
                motion = TimeScales(system, horizon if system.manifest.time_parts else 0.0)
                found += test(motion, horizon)
            except (SolveError, np.linalg.LinAlgError):  # this model has no such measure
                continue
    return found


def is_unexcited(system: System, point: Array, times: Array) -> bool:
    """Whether the energies stay at this point for good, since no noise acts there."""
    with np.errstate(all="ignore"):
        heights = np.nan_to_num(energy_ranges(system), posinf=0)
    points = np.broadcast_to([point, point + heights / 2], (len(times), 2, len(point)))
    both = slow_process(system).held_coefficients(points, times[:, None])
    return all(np.abs(x[:, 0]).max() <= _NO_NOISE * np.abs(x[:, 1]).max() for x in both)


def _weak_coupling(motion: TimeScales, _: float) -> Iterator[str]:
    for group, height in enumerate(motion.heights):
        if motion.masses[group] > 1 and np.isfinite(height):
            coupling = ergodicity.weakest_exchange(motion.undamped, group, height / 2)[0]
            exchanges = coupling**2 * motion.frequency[group] / motion.decay[group]
            if exchanges < _FEWEST_EXCHANGES:
                yield (
                    f"the coupling within {motion.names[group]} ({coupling:.2g}) is too weak "
                    "against the damping for its modes to share their energy, "
                    "which averaging='modal' allows for"
                )


def _coupling_damper(motion: TimeScales, _: float) -> Iterator[str]:
    system, height = motion.system, motion.heights.min() / 2
    modes = [r for r, masses in enumerate(motion.masses) if masses == 1]
    if len(modes) < 2 or not np.isfinite(height):
        return
    basis = np.vstack([scaled_axes(system, r, height) for r in modes])
    sizes = np.maximum(np.abs(basis).max(axis=0), 1e-300)
    inverse = np.linalg.pinv(basis / sizes)

    def forces(y: Array) -> Array:
        states = system.rest + y @ basis
        return (system.flow(states) - free_flow(system, states)) / sizes @ inverse

    rates = jacobian(forces, np.zeros(len(basis)), 0.5).reshape(len(modes), 2, len(modes), 2)
    links, frequency = np.abs(rates).max(axis=(1, 3)), motion.frequency[modes]
    value, first, second = max(
        (links[r, s] / max(abs(frequency[r] - frequency[s]), links[r, s], 1e-300), r, s)
        for r, s in combinations(range(len(modes)), 2)
    )
    if value > _DAMPER_COUPLING:
        names = " and ".join(motion.names[modes[r]] for r in (first, second))
        yield (
            f"the damping couples the modes {names}, by {value:.2g} of their gap in frequency, "
            "which averaging='resonant' allows for"
        )


def _on_barriers(motion: TimeScales) -> Iterator[tuple[int, Array, Array]]:
    """For each group: states near its barrier, and the share of the time spent at each."""
    system = motion.system
    for group, height in enumerate(motion.heights):
        if np.isfinite(height):
            energy = rest_energies(system)[group] + 0.98 * height
            offsets, weights = surface_pool(system, group, energy, 0)
            yield group, system.rest + offsets, weights / weights.sum()


def _mean_force(motion: TimeScales, _: float) -> Iterator[str]:
    system, p, shares = motion.system, motion.system.layout.p, [0.0]
    for _group, states, weights in _on_barriers(motion):
        both = np.array([states, 2 * system.rest - states])  # so that odd forces cancel exactly
        restoring = free_flow(system, both)[..., p]
        mean = weights @ (system.flow(both)[..., p] - restoring).mean(axis=0)
        shares.append(float(np.abs(mean).max() / np.abs(restoring).max()))
    if max(shares) > _OFFSET:
        yield (
            f"a mean force outside H ({max(shares):.2g} of the restoring force at the barrier) "
            "moves the centre of the motion"
        )


def _background(motion: TimeScales, horizon: float) -> Iterator[str]:
    system = motion.system
    if not system.manifest.noises:
        return
    span = horizon if system.manifest.time_parts else 1.0
    onsets = [limit.onset(time, 0) for limit in limits(system, span) for time in motion.times]
    share = max((x.variance / x.resonant for x in onsets if x and x.variance), default=0.0)
    if share > _BACKGROUND:
        yield f"the response away from resonance has {share:.2g} times the resonant variance"


def _swing(motion: TimeScales, _: float) -> Iterator[str]:
    system = motion.system
    for group, states, weights in _on_barriers(motion):
        both = np.array([states, 2 * system.rest - states])  # so that a mean force cancels
        power = (system.energy_gradient(both) * system.flow(both)).sum(axis=-1).mean(axis=0)
        if not power.max() > _SELF_EXCITATION * -power.min():
            continue
        swing = np.sqrt(2 * weights @ (power - weights @ power) ** 2) / (
            2 * motion.frequency[group]
        )
        point = system.energies(states[0])
        drift, diffusion = slow_process(system).coefficients(point[None])
        if -2 * drift[0, group] * swing > _SWING * diffusion[0, group, group] > 0:
            share = swing / motion.heights[group]
            yield f"{motion.names[group]} swings by {share:.2g} of its range round each limit cycle"


def _short_horizon(motion: TimeScales, horizon: float) -> Iterator[str]:
    periods = horizon * motion.frequency.min() / (2 * np.pi)
    if periods < _FEWEST_PERIODS:
        yield f"the horizon is only {periods:.2g} periods, too short to average over"
