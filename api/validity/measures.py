"""How well the assumptions of averaging hold, for the parameter values in use.

Every measure is a pure number, taken halfway to the barrier, where paths spend their time. One
that holds does not vouch for an answer: that takes `verification`.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import combinations, combinations_with_replacement

import numpy as np

from fpgen.runtime.loads.spectrum import densities
from fpgen.runtime.loads.stand_ins import note_table
from fpgen.runtime.loads.switching import grade_law
from fpgen.runtime.mechanics.energy_surface import state_scales
from fpgen.runtime.module.system import System
from fpgen.runtime.process.slow import require_averaged
from fpgen.runtime.support import Array, Notes, SolveError, cached

from . import bandwidth, ergodicity
from .time_scales import TimeScales

_STATES = 64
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


@dataclass(frozen=True)
class _Assumption:
    name: str
    limit: float
    kept: str  # the message's heading where it holds
    broken: str
    advice: str = _REMEDY
    least: bool = False  # whether the limit is a lower one

    def judge(self, value: float, fact: str, cause: str = "") -> Measure:
        holds = value >= self.limit if self.least else value <= self.limit
        fact = f"{fact}, and the limit is {self.limit:g}."
        message = f"{self.kept}: {fact}" if holds else f"{self.broken}{cause}: {fact} {self.advice}"
        return Measure(self.name, value, self.limit, holds, message)


_DAMPING = _Assumption("damping", 0.15, "Light damping", "Strong damping")
_FORCES = _Assumption(
    "forces", 0.4, "Small forces", "Large forces", f"Springs belong in H. {_REMEDY}"
)
_NOISE = _Assumption("noise", 1.0, "Weak noise", "Strong noise")
_RESONANCE = _Assumption(
    "resonance",
    1.0,
    "Separate frequencies",
    "Internal resonance",
    f"Their phases are taken to be independent; averaging='resonant' keeps them. {_REMEDY}",
    least=True,
)
_MIXING = _Assumption(
    "mixing",
    0.01,
    "Mixing is possible",
    "The motion does not mix over its energy surface",
    f"Try averaging='integrable' or 'modal'. {_REMEDY}",
    least=True,
)
_BANDWIDTH = _Assumption(
    "bandwidth", 0.1, "Wide-band noise", "The spectrum is too narrow for wide-band averaging"
)
_SMOOTHNESS = _Assumption(
    "smoothness", 0.01, "Smooth spectrum", "The spectrum is too abrupt for wide-band averaging"
)
_MODULATION = _Assumption(
    "modulation",
    0.02,
    "Slow change with time",
    "Fast change with time",
    f"Averaging holds it still over a cycle; for a harmonic load use averaging='resonant'. "
    f"{_REMEDY}",
)
_SWITCHING = _Assumption(
    "switching",
    0.1,
    "Fast switching",
    "Slow switching",
    "Use switching='coupled' in place of 'weighted'.",
)


def measures(
    system: System, switching: str = "coupled", horizon: float = 0.0
) -> tuple[Measure, ...]:
    """The worst case of each assumption that applies; none if nothing is averaged.

    A load that changes with time is taken at its strongest up to `horizon`.
    """
    if not system.has_state or system.manifest.slow is None:
        return ()
    found = _all_measures(system, horizon if system.manifest.time_parts else 0.0)
    return tuple(x for x in found if x.name != "switching" or switching == "weighted")


def note_broken(
    system: System, notes: Notes, switching: str, horizon: float = 0.0, warn: bool = True
) -> None:
    """Turns each broken assumption into a note, and perhaps a warning."""
    for measure in measures(system, switching, horizon):
        if not measure.holds:
            (notes.warn if warn else notes.add)(measure.message)
    for density in densities(system):
        notes.add(
            "Under coloured noise, averaging errs by about the square root of the noise's "
            "strength, in either direction. check() measures it."
        )
        note_table(system, density, notes, averaged=True)


@cached
def _all_measures(system: System, horizon: float) -> tuple[Measure, ...]:
    checks = (_damping, _noise, _resonance, _mixing, _switching, _modulation, _bandwidth)
    with np.errstate(all="ignore"):
        try:
            require_averaged(system)
            motion = TimeScales(system, horizon)
        except SolveError:  # the solvers give the reason
            return ()
        return tuple(x for check in checks for x in check(motion) if np.isfinite(x.value))


def _worst(values: Array) -> int:
    return int(np.fmax(values, -1.0).argmax())  # NaN counts as the least


def _damping(motion: TimeScales) -> Iterator[Measure]:
    ratios = motion.decay / (2 * motion.frequency)
    worst = _worst(ratios)
    value, name = float(ratios[worst]), motion.names[worst]
    measure = _DAMPING.judge(value, f"the damping ratio of {name} is {value:.2g}")
    yield measure
    if measure.holds:
        yield from _forces(motion)


def _forces(motion: TimeScales) -> Iterator[Measure]:
    """A force that does no work on average, such as a spring left out of H, must be small too."""
    system, height = motion.system, motion.heights.min() / 2
    if not np.isfinite(height):
        return
    amplitudes, q, p = state_scales(motion.undamped, height), system.layout.q, system.layout.p
    states = system.rest + amplitudes * ergodicity.directions(_STATES, len(amplitudes))
    restoring = system.energy_gradient(states)[:, q] / amplitudes[p]
    states = np.broadcast_to(states, (len(motion.times), *states.shape))
    total = system.flow(states, motion.times[:, None])[..., p]
    others = np.linalg.norm(total / amplitudes[p] + restoring, axis=(1, 2))
    value = float(others.max() / np.linalg.norm(restoring))
    yield _FORCES.judge(value, f"those outside H are {value:.2g} times the restoring forces")


def _noise(motion: TimeScales) -> Iterator[Measure]:
    steps = np.sqrt(motion.diffusion.max(axis=(0, 1)) * 2 * np.pi / motion.frequency)
    worst = _worst(steps)
    value, name = float(steps[worst]), motion.names[worst]
    yield _NOISE.judge(value, f"in one period it moves {name} by {value:.2g} times its range")


def _is_linear(motion: TimeScales) -> bool:
    """Whether the forces are linear and the noise is additive. Then no term joins a frequency to
    a multiple or a sum of others."""
    system, height = motion.system, motion.heights.min() / 2
    if degrees := system.degrees():
        return degrees.is_affine("drift") and degrees.gains < 1
    # A stored module that does not know is probed.
    if not np.isfinite(height) or not all(info.linear for info in motion.groups):
        return False
    amplitudes = state_scales(motion.undamped, height)
    x, y = np.split(amplitudes * ergodicity.directions(_STATES, len(amplitudes)), 2)
    corners = system.rest + np.array([x + y, 0 * x, x, y])
    time = motion.times[len(motion.times) // 2]
    signs = [(system.flow, (1, 1, -1, -1)), (system.white_gains, (1, -1, 0, 0))]
    if system.manifest.noises:
        signs.append((system.colored_gains, (1, -1, 0, 0)))
    for field, weights in signs:
        values = field(corners, time)
        if not (
            np.abs(np.tensordot(weights, values, 1)) <= 1e-9 * np.abs(values).max((0, 1))
        ).all():
            return False
    return True


def _resonance(motion: TimeScales) -> Iterator[Measure]:
    """The closest relation of Zhu 4, in half-widths of the spectral lines that it joins.

    The median over the energies ignores a resonance that paths only pass through.
    """
    modes = [r for r, masses in enumerate(motion.masses) if masses == 1]
    relations: list[tuple[int, ...]] = list(combinations(modes, 2))
    if relations and not _is_linear(motion):
        few = len(modes) <= _MOST_MODES_IN_TRIPLES
        sums = combinations_with_replacement(modes, 2) if few else [(r, r) for r in modes]
        relations += [(r, *parts) for parts in sums for r in modes if r not in parts]
    if not relations:
        return
    orders = np.zeros((len(motion.names), len(relations)))
    for column, (first, *others) in enumerate(relations):
        orders[first, column] = 1
        np.subtract.at(orders[:, column], others, 1)
    gaps = np.median(np.abs(motion.frequencies() @ orders), axis=0)
    detuning = gaps / (motion.line_widths @ np.abs(orders))
    closest = int(np.argmin(np.nan_to_num(detuning, nan=np.inf)))
    value, members = float(detuning[closest]), sorted(set(relations[closest]))
    kind = "1:1" if len(relations[closest]) == 2 else "2:1" if len(members) == 2 else "combination"
    listed = " and ".join(
        f"{motion.names[r]} (frequency {motion.frequency[r]:.3g})" for r in members
    )
    yield _RESONANCE.judge(value, f"{listed} are {value:.2g} line widths from a {kind} resonance")


def _mixing(motion: TimeScales) -> Iterator[Measure]:
    found = [
        (*ergodicity.weakest_exchange(motion.undamped, group, height / 2), motion.names[group])
        for group, height in enumerate(motion.heights)
        if motion.masses[group] > 1 and np.isfinite(height)
    ]
    if not found:
        return
    value, reason, name = min(found)
    yield _MIXING.judge(value, f"the coupling within {name} is {value:.2g}", f", because {reason}")


def _bandwidth(motion: TimeScales) -> Iterator[Measure]:
    system, times = motion.system, motion.times
    if found := list(bandwidth.narrowness(system, motion.heights, motion.line_widths, times)):
        value, noise, group = max(found)
        fact = f"the power that {motion.names[group]} takes from {noise} changes by {value:.2g}"
        yield _BANDWIDTH.judge(value, f"{fact} across its resonance")
    if found := list(bandwidth.discontinuities(system, motion.heights)):
        value, noise, group = max(found)
        fact = f"as {motion.names[group]} rises, the power that it takes from {noise} jumps"
        yield _SMOOTHNESS.judge(value, f"{fact} by up to {value:.2g}")


def _modulation(motion: TimeScales) -> Iterator[Measure]:
    """The share of a function of time that is lost if it is held over each quarter period."""
    if motion.timeline is None or not np.isfinite(motion.frequency).all():
        return
    shares = motion.timeline.misfits(np.pi / 2 / motion.frequency.min(), about_usual=False)
    value, part = float(shares.max()), motion.system.manifest.time_parts[_worst(shares)]
    fact = f"within a quarter period {part} varies by {value:.2g} of its mean square"
    yield _MODULATION.judge(value, fact)


def _switching(motion: TimeScales) -> Iterator[Measure]:
    """The memory of the intensity (its integrated relative covariance) times the slow rate."""
    system = motion.system
    if system.grades == 1:
        return
    law, rates = grade_law(system), system.rates
    diffusion, drift = (np.tensordot(law, x, axes=1) for x in (motion.diffusion, motion.drift))
    # The drift varies through the noise alone, so it is compared with the noise's own push.
    changes = np.stack([motion.diffusion - diffusion, motion.drift - drift], axis=-1)
    changes = (changes / diffusion[..., None]).reshape(len(law), -1)
    fundamental = np.linalg.inv(np.abs(rates).max() * np.outer(np.ones(len(law)), law) - rates)
    memory = (law @ (changes * (fundamental @ changes))).reshape(*diffusion.shape, 2).max(axis=-1)
    value = float(np.nan_to_num(memory * (diffusion + 2 * drift**2 / diffusion)).max())
    relaxation = 1 / np.sort(-np.linalg.eigvals(rates).real)[1]
    fact = f"the grades relax in a time of {relaxation:.3g}, the intensity's memory is {value:.2g}"
    yield _SWITCHING.judge(value, f"{fact} of the energy's time scale")
