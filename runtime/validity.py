"""How well the assumptions of averaging hold, for the parameter values in use.

Every measure is a pure number, taken halfway to the barrier, where paths spend their time.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from itertools import combinations, combinations_with_replacement

import numpy as np

from fpgen.errors import SolveError
from fpgen.runtime import mixing
from fpgen.runtime.arrays import Array
from fpgen.runtime.loads.timeline import Timeline, changes_with_time
from fpgen.runtime.notes import Notes
from fpgen.runtime.pde.region import EnergyRegion
from fpgen.runtime.phase_space import rest_energies, state_scales
from fpgen.runtime.rays import first_exit
from fpgen.runtime.system import System

_MOST_DAMPING = 0.15
_MOST_NOISE = 1.0
_LEAST_DETUNING = 1.0
_LEAST_MIXING = 0.01
_MOST_SWITCHING = 0.03
_MOST_MODULATION = 0.02
_LEVELS = 31
_MOST_MODES_IN_TRIPLES = 6  # among more, some sum of two frequencies always lies near a third
_REMEDY = "Compare with a simulation of the original system."


@dataclass(frozen=True)
class Measure:
    """One assumption of averaging: its `value`, and whether that is on the good side of `limit`."""

    name: str
    value: float
    limit: float
    holds: bool
    message: str


def measures(
    system: System, switching: str = "coupled", horizon: float = 0.0
) -> tuple[Measure, ...]:
    """The worst case of each assumption that applies; none if nothing is averaged.

    A load that changes with time is taken at its strongest up to `horizon`.
    """
    if not system.has_state or "slow" not in system.facts:
        return ()
    timed = horizon > 0 and changes_with_time(system)
    found = _all_measures(system, horizon) if timed else system.once(_all_measures)
    return tuple(x for x in found if x.name != "switching" or switching == "weighted")


def warn_of_broken(
    system: System, notes: Notes, switching: str = "coupled", horizon: float = 0.0
) -> None:
    """Turns each broken assumption into a note and a warning."""
    for measure in measures(system, switching, horizon):
        if not measure.holds:
            notes.warn(measure.message)


def _all_measures(system: System, horizon: float = 0.0) -> tuple[Measure, ...]:
    with np.errstate(all="ignore"):
        motion = _Motion(system, horizon)
        checks = (_damping, _noise, _resonance, _mixing, _switching, _modulation)
        return tuple(x for check in checks for x in check(motion) if np.isfinite(x.value))


class _Motion:
    """The fast and the slow rates of each energy, with the others at rest."""

    def __init__(self, system: System, horizon: float) -> None:
        self.system, self.names = system, system.variables
        self.floor = system.once(rest_energies)
        self.heights = _heights(system)
        size = len(self.floor)
        self.masses = [len(axes) // 2 for axes in system.facts["original"]["groups"]]

        # Just above rest, where a gain or a frequency may be singular.
        shares = 1e-9 + np.array([0.0, 0.5])[:, None, None] * np.eye(size)
        self.timeline = Timeline(system, horizon) if horizon else None
        times = (self.timeline.looks if self.timeline else np.zeros(1))[:, None, None]
        points = np.broadcast_to(self.floor + shares * self.heights, (len(times), *shares.shape))
        both = [system.coefficients(points, times, grade) for grade in range(system.grades)]
        # Indexed by grade, time and energy.
        drift = np.array([np.einsum("tlrr->ltr", a) for a, _ in both])
        self.drift = drift[:, 1] / self.heights
        self.spread = np.array([np.einsum("trrr->tr", b[:, 1]) for _, b in both]) / self.heights**2
        self.decay = np.abs(2 * (drift[:, 1] - drift[:, 0]) / self.heights).max(axis=(0, 1))

        self.frequencies = _frequencies(system, _shares(size) * self.heights)
        self.frequency = np.median(self.frequencies, axis=0)


def _heights(system: System) -> Array:
    """Each energy's barrier above rest. Without one, twice the level where its drift turns."""
    try:
        return system.once(EnergyRegion).extents ** 2
    except SolveError:
        floor = system.once(rest_energies)
        axes = np.eye(len(floor))

        def rising(points: Array) -> Array:
            return np.einsum("rkr->rk", system.coefficients(points)[0])

        levels = 2 * first_exit(rising, floor, axes)
        return np.where(np.isfinite(levels) & (levels > 1e-25), levels, np.nan)


@cache
def _shares(size: int) -> Array:
    """Points in the unit cube, one in each stratum of each axis."""
    random = np.random.default_rng(0)
    return (np.column_stack([random.permutation(_LEVELS) for _ in range(size)]) + 0.5) / _LEVELS


def _frequencies(system: System, heights: Array) -> Array:
    result = np.full(heights.shape, np.nan)
    for group, axes in enumerate(system.facts["original"]["groups"]):
        height = np.median(heights[:, group])
        if np.isfinite(height):
            q, p = state_scales(system, height)[axes].reshape(2, -1)
            result[:, group] = (2 * height / q / p).mean()
    return result


def _worst(values: Array) -> int:
    return int(np.argmax(np.nan_to_num(values, nan=-1.0)))


def _damping(motion: _Motion) -> Iterator[Measure]:
    ratios = motion.decay / (2 * motion.frequency)
    value, name = float(ratios[_worst(ratios)]), motion.names[_worst(ratios)]
    holds = value <= _MOST_DAMPING
    fact = f"the damping ratio of {name} is {value:.2g}, and the limit is {_MOST_DAMPING:g}."
    message = f"Light damping: {fact}" if holds else f"Strong damping: {fact} {_REMEDY}"
    yield Measure("damping", value, _MOST_DAMPING, holds, message)


def _noise(motion: _Motion) -> Iterator[Measure]:
    steps = np.sqrt(motion.spread.max(axis=(0, 1)) * 2 * np.pi / motion.frequency)
    value, name = float(steps[_worst(steps)]), motion.names[_worst(steps)]
    holds = value <= _MOST_NOISE
    fact = (
        f"in one period it moves {name} by {value:.2g} times its range, "
        f"and the limit is {_MOST_NOISE:g}."
    )
    message = f"Weak noise: {fact}" if holds else f"Strong noise: {fact} {_REMEDY}"
    yield Measure("noise", value, _MOST_NOISE, holds, message)


def _resonance(motion: _Motion) -> Iterator[Measure]:
    """The closest relation of Zhu 4, in half-widths of the spectral lines that it joins.

    The median over the energies ignores a resonance that paths only pass through.
    """
    modes = [r for r, masses in enumerate(motion.masses) if masses == 1]
    few = len(modes) <= _MOST_MODES_IN_TRIPLES
    sums = combinations_with_replacement(modes, 2) if few else [(r, r) for r in modes]
    relations: list[tuple[int, ...]] = list(combinations(modes, 2))
    relations += [(r, *parts) for parts in sums for r in modes if r not in parts]
    if not relations:
        return
    orders = np.zeros((len(motion.names), len(relations)))
    for column, (first, *others) in enumerate(relations):
        orders[first, column] = 1
        np.subtract.at(orders[:, column], others, 1)
    widths = np.maximum(motion.decay, motion.spread.max(axis=(0, 1))) / 2
    gaps = np.median(np.abs(motion.frequencies @ orders), axis=0)
    detuning = gaps / (widths @ np.abs(orders))
    closest = int(np.argmin(np.nan_to_num(detuning, nan=np.inf)))
    value, members = float(detuning[closest]), sorted(set(relations[closest]))
    kind = "1:1" if len(relations[closest]) == 2 else "2:1" if len(members) == 2 else "combination"
    listed = " and ".join(
        f"{motion.names[r]} (frequency {motion.frequency[r]:.3g})" for r in members
    )
    holds = value >= _LEAST_DETUNING
    fact = (
        f"{listed} are {value:.2g} line widths from a {kind} resonance, "
        f"and the limit is {_LEAST_DETUNING:g}."
    )
    message = (
        f"Separate frequencies: {fact}"
        if holds
        else f"Internal resonance: {fact} Averaging takes their phases to be independent. {_REMEDY}"
    )
    yield Measure("resonance", value, _LEAST_DETUNING, holds, message)


def _mixing(motion: _Motion) -> Iterator[Measure]:
    found = [
        (*mixing.weakest_exchange(motion.system, group, height / 2), motion.names[group])
        for group, height in enumerate(motion.heights)
        if motion.masses[group] > 1 and np.isfinite(height)
    ]
    if not found:
        return
    value, reason, name = min(found)
    holds = value >= _LEAST_MIXING
    fact = f"the coupling within {name} is {value:.2g}, and the limit is {_LEAST_MIXING:g}."
    message = (
        f"Mixing is possible: {fact}"
        if holds
        else f"The motion does not mix over its energy surface, because {reason}: {fact} {_REMEDY}"
    )
    yield Measure("mixing", value, _LEAST_MIXING, holds, message)


def _modulation(motion: _Motion) -> Iterator[Measure]:
    """The share of a function of time that is lost if it is held over each quarter period."""
    if motion.timeline is None or not np.isfinite(motion.frequency).all():
        return
    shares = motion.timeline.misfits(np.pi / 2 / motion.frequency.min(), about_usual=False)
    value, part = float(shares.max()), motion.system.facts["time_parts"][_worst(shares)]
    holds = value <= _MOST_MODULATION
    fact = (
        f"within a quarter period {part} varies by {value:.2g} of its mean square, "
        f"and the limit is {_MOST_MODULATION:g}."
    )
    message = (
        f"Slow change with time: {fact}"
        if holds
        else f"Fast change with time: {fact} Averaging holds it still over a cycle. {_REMEDY}"
    )
    yield Measure("modulation", value, _MOST_MODULATION, holds, message)


def _switching(motion: _Motion) -> Iterator[Measure]:
    """The memory of the intensity (its integrated relative covariance) times the slow rate."""
    system = motion.system
    if system.grades == 1:
        return
    law, rates = system.grade_weights(), system.rates
    spread, drift = (np.tensordot(law, x, axes=1) for x in (motion.spread, motion.drift))
    # The drift varies through the noise alone, so it is compared with the noise's own push.
    swings = np.stack([motion.spread - spread, motion.drift - drift], axis=-1) / spread[..., None]
    swings = swings.reshape(len(law), -1)
    fundamental = np.linalg.inv(np.abs(rates).max() * np.outer(np.ones(len(law)), law) - rates)
    memory = (law @ (swings * (fundamental @ swings))).reshape(*spread.shape, 2).max(axis=-1)
    value = float(np.nan_to_num(memory * (spread + 2 * drift**2 / spread)).max())
    relaxation = 1 / np.sort(-np.linalg.eigvals(rates).real)[1]
    holds = value <= _MOST_SWITCHING
    fact = (
        f"the grades relax in a time of {relaxation:.3g}, the intensity's memory is {value:.2g} "
        f"of the energy's time scale, and the limit is {_MOST_SWITCHING:g}."
    )
    message = (
        f"Fast switching: {fact}"
        if holds
        else f"Slow switching: {fact} Use switching='coupled' in place of 'weighted'."
    )
    yield Measure("switching", value, _MOST_SWITCHING, holds, message)
