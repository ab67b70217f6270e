"""The linear oscillator that crosses the barrier as often as the nonlinear one (Ren 12-16)."""

from dataclasses import replace

import numpy as np
from scipy.optimize import brentq
from scipy.special import logsumexp

from ...linear.barriers import flat_barriers
from ...linear.frame import Frame
from ...linear.system import WHITE, LinearSystem
from ...module.methods import EQUIVALENT_LINEAR
from ...module.traits import Trait
from ...support import Array
from ..sampling.request import RareRequest
from ..sampling.sampler import Sampler
from .crossing_rate import Motion, Oscillator, nearby_points
from .domains import region_sampler
from .regions import LinearProblem

_SAMPLE_TIMES = 33


def equivalent_sampler(request: RareRequest, radius_law: str) -> Sampler:
    """Domain decomposition of the equivalent oscillator."""
    frame = Frame(request.system, request.begin, request.horizon)
    start = frame.start
    EQUIVALENT_LINEAR.require(
        request.system, [*request.begin.traits, *[Trait.RANDOM_START] * (start is None)]
    )
    outputs, limits, barriers = flat_barriers(frame, EQUIVALENT_LINEAR)
    if outputs[:, 1].any() or not outputs[:, 0].all():
        raise EQUIVALENT_LINEAR.refusal("it needs barriers on the displacement alone")
    mass = _steady_mass(frame)
    levels = limits(np.linspace(0, request.horizon, _SAMPLE_TIMES))
    if not ((levels > 0) & np.isfinite(levels)).all():
        raise EQUIVALENT_LINEAR.refusal("the barriers must be finite, and hold rest between them")
    levels = levels / outputs[:, 0] * frame.scales[0]
    sides = [
        way * np.abs(levels[:, way * outputs[:, 0] > 0]).min(axis=1, initial=np.inf)
        for way in (1, -1)
    ]
    levels = np.column_stack([side for side in sides if np.isfinite(side).all()])
    motion = Oscillator(request, frame, mass, levels).motion()
    frequency = _matching_frequency(motion, levels)

    # Ren 14. The velocity's unit is the displacement's times the frequency.
    unit = frame.scales[0] * frequency
    linear = LinearSystem(
        drift=np.array([[0, frequency], [-frequency, -motion.damping]]),
        inputs=np.array([[0], [np.sqrt(2 * motion.damping * motion.velocity_square) / unit]]),
        sources=np.zeros(1, int),
        noises=[WHITE],
        gains=None,
        start=np.asarray(start) * [1, frame.scales[1] / mass / unit],
        spread=np.zeros((2, 0)),
        lift=np.eye(2),
        folded={},
    )
    sampler = region_sampler(
        request, LinearProblem(linear, outputs, limits, barriers), "equivalent-linear", radius_law
    )
    if sampler is None:
        raise EQUIVALENT_LINEAR.refusal(
            "failure of the equivalent oscillator is not rare, or is out of reach"
        )
    request.notes.add(
        f"The equivalent oscillator has the frequency {frequency:.7g} rad per unit of time, and "
        f"crosses the barrier at the rate {motion.rate:.4g}, found from {motion.source}."
    )
    request.notes.add(
        "Equivalent linearisation is an approximation that can err on the unsafe side: it is up to "
        "three times too low for Duffing oscillators. The error given is that of sampling alone."
    )
    settings = sampler.settings | {"equivalent_frequency": frequency, "crossing_rate": motion.rate}
    return replace(sampler, approximate=True, settings=settings)


def _steady_mass(frame: Frame) -> float:
    """The mass, if it is constant and the loads do not change with time."""
    near = nearby_points()
    system = frame.system
    colored = [system.colored_gains] if system.manifest.noises else []
    for field in (system.flow, system.white_gains, *colored):
        now, later = (
            frame.at(field, near),
            frame.at(field, near, np.resize(frame.sample_times, len(near))),
        )
        if not np.array_equal(now, later, equal_nan=True):
            raise EQUIVALENT_LINEAR.refusal(
                "loads that change with time have no stationary crossing rate"
            )
    masses = near[:, 1] * frame.scales[1] / frame.at(system.flow, near)[:, 0]
    if not np.allclose(masses, masses[0], rtol=1e-7, atol=0):
        raise EQUIVALENT_LINEAR.refusal("the mass depends on the state")
    return float(masses[0])


def _matching_frequency(motion: Motion, levels: Array) -> float:
    """The larger root of Ren 16; the smaller is a spring so soft that it seldom returns."""
    slowest = np.sqrt(motion.velocity_square) / np.abs(levels).min()

    def excess(ratio: float) -> float:
        exponents = -((ratio * levels / np.abs(levels).min()) ** 2) / 2
        rate = np.log(ratio * slowest / (2 * np.pi * len(levels))) + logsumexp(exponents)
        return float(rate - np.log(motion.rate))

    if not (motion.rate > 1e-290 and motion.damping > 0 and excess(1) > 0):
        raise EQUIVALENT_LINEAR.refusal(
            "no damped linear oscillator crosses the barrier at the same rate"
        )
    return float(slowest * brentq(excess, 1, 64, xtol=1e-14))
