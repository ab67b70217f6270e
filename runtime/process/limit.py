"""The rate at which the peaks of a response pass a limit, given the energies.

A response sees an energy only when the orbit passes its peak, once a period. Watching a diffusion
at intervals T is, to second order in its step (Siegmund 1985), the same as killing it beyond the
barrier at the rate `c / T`. The factor c falls from 1.47 to 1 as successive peaks become
independent. Rice's formula, which gives `1 / T` there, extends this to several modes and to a
background. A mean force, and white noise on the response itself, lower the limit.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..averaging.averages import numeric_averages
from ..averaging.one_group import frequency
from ..loads.background import Background
from ..loads.spectrum import densities
from ..loads.timeline import scan_time
from ..mechanics.design_points import DesignPoint, design_points
from ..mechanics.energy_surface import (
    free_flow,
    heights_to_reach,
    rest_energies,
    scaled_axes,
    state_scales,
)
from ..module.system import System
from ..numerics.rice import PLATEAU, SIEGMUND, upcrossing_rate
from ..numerics.roots import first_exit
from ..support import Array, cached_up_to
from .slow import HELD, slow_process

_MOST_FACTOR = 0.5 / SIEGMUND**2
_CHERNOFF = 0.9962  # the mean of max(W(t) - t^2 / 2), by Janson, Louchard and Martin-Lof (2010)
_POWERS = (0.3, 3.0)  # of an amplitude in the root of its energy
_SMOOTHING = (0.12, 0.3)  # if a mesh can be graded towards the onset, and if it cannot
_IDLE = 1e-8  # a share of the response that is not worth a variable
_PHASES = 2 * np.pi * (np.arange(16)[:, None] + 0.5) / 16


class Onset(NamedTuple):
    """A limit at one time, in units of the response at the design point."""

    level: float
    amplitudes: tuple[float, ...]  # of each group, at the energies `heights` above rest
    heights: tuple[float, ...]
    variance: float  # of the background
    speed: float  # the variance of its rate
    resonant: float  # the variance that coloured noise gives the modes, in a steady state


class Limit:
    """The tangent plane at one design point, which was found at the time `when`.

    The step of the rate at the onset is smoothed over `smoothing` times the response's random
    change in one period, so that polynomials can follow it.
    """

    def __init__(
        self, system: System, point: DesignPoint, when: float, times: Array, smoothing: float
    ) -> None:
        self._system, self._point, self._when = system, point, when
        self.barrier = point.barrier
        active = point.parts @ point.normal > _IDLE
        self.groups, self._parts = np.array(point.groups)[active], point.parts[active]
        self._shares = self._parts @ point.normal
        self._masses = np.array([system.original.groups[r].masses for r in self.groups])
        self._heights = heights = self._heights_at(1.0)
        self.energies = rest_energies(system).copy()
        self.energies[self.groups] += heights
        numeric_averages(system).require_closed(self.energies)
        steepness = (system.energy_gradient(system.rest + self._parts) * self._parts).sum(axis=1)
        self.powers = np.clip(
            2 * heights / np.where(steepness > 0, steepness, 2 * heights), *_POWERS
        )
        self._frequencies = np.array([self._frequency(k) for k in range(len(self.groups))])
        self.period = 2 * np.pi / (self._shares @ self._frequencies)
        self._calibrate(times, smoothing)

    def _heights_at(self, scale: float) -> Array:
        heights = heights_to_reach(self._system, self._system.rest + scale * self._parts)
        return np.maximum(heights[np.arange(len(self.groups)), self.groups], 1e-300)

    def _curvature(self, offset: Array, time: float) -> float:
        """Minus the response's second derivative at a peak, as a secant over twice this time."""
        system, state = self._system, self._system.rest + offset
        nearby = state + np.outer([-time, time], free_flow(system, state))
        before, after = free_flow(system, nearby) @ self._point.normal
        return float(before - after) / (2 * time)

    def _frequency(self, number: int) -> float:
        system, group, part = self._system, int(self.groups[number]), self._parts[number]
        if self._masses[number] > 1:
            speed = np.abs(
                free_flow(system, system.rest + part) / state_scales(system, self._heights[number])
            )
            return np.sqrt(abs(self._curvature(part, 0.1 / speed.max())) / self._shares[number])
        height = min(self._heights[number], HELD * numeric_averages(system).separatrices[group])
        return frequency(system.restricted_to(system.original.groups[group].slots), group, height)

    def _calibrate(self, times: Array, smoothing: float) -> None:
        """From the drift and diffusion of the summed amplitudes, when the noise is strongest."""
        system, process, own = self._system, slow_process(self._system), self.groups
        places = np.broadcast_to(
            [self.energies, rest_energies(system)], (len(times), 2, len(self.energies))
        )
        drifts, diffusions = process.held_coefficients(places, times[:, None])
        slopes = self._shares * self.powers / (2 * self._heights)
        variances = diffusions[:, 0][:, own][:, :, own] @ slopes @ slopes
        drift, at_rest = drifts[variances.argmax()][:, own]
        self.step = float(np.sqrt(variances.max() * self.period))
        decays = np.maximum((at_rest - drift) / self._heights, 1e-3 * self._frequencies)
        self.decays = decays
        # The drift over a period, in steps: how nearly independent successive peaks are.
        independence = min(2 * max(-drift @ slopes, 0) * self.period / max(self.step, 1e-300), 1e3)
        self._factor = 1 + (_MOST_FACTOR - 1) / (1 + independence**2 / 12)
        self.width = max(self.step * smoothing / np.hypot(1, smoothing * independence / 0.5), 1e-5)
        # Smoothing adds failures, as a level lower by its variance times this slope would.
        self._tilt = np.sqrt(independence**2 / 4 + 3 * self._factor) / max(self.step, 1e-300)

    @cached_property
    def _backgrounds(self) -> tuple[list[Background], Array]:
        """For each coloured noise; and each mode's impulse response per unit of force on a mass."""
        system, layout = self._system, self._system.layout
        impulses = np.zeros((len(self.groups), layout.masses), dtype=complex)
        for row in np.flatnonzero(self._masses == 1):
            x, y = scaled_axes(system, int(self.groups[row]), self._heights.sum())
            action = x[layout.q] @ y[layout.p] - x[layout.p] @ y[layout.q]
            kick = (1j * x[layout.q] - y[layout.q]) / action
            impulses[row] = (x - 1j * y) @ self._point.normal * kick
        modes = (self._frequencies, self.decays / 2)
        return [Background(density, *modes) for density in densities(system)], impulses

    def _scale(self, time: float) -> float:
        """How far along the design point's ray the barrier has moved by this time."""
        system, offset = self._system, self._point.offset
        if not system.original.moving_barriers or time == self._when:
            return 1.0

        def margin(states: Array) -> Array:
            return system.margins(states, time)[..., self._point.barrier]

        at_rest, at_point = margin(system.rest + np.outer([0, 1], offset))
        if not at_rest > 0:
            return 1e-6
        with np.errstate(all="ignore"):
            scale = at_rest / (at_rest - at_point)  # exact for a flat barrier
            if not (scale > 0 and abs(margin(system.rest + scale * offset)) < 1e-12 * at_rest):
                scale = first_exit(margin, system.rest, offset[None])[0]
        return float(scale)

    def mean_work(self, scale: float, time: float, grade: int) -> float:
        """What the mean of the forces outside H does on the way to the barrier."""
        system, layout, offset = self._system, self._system.layout, scale * self._point.offset
        # Each group swings on the ellipse through its part, a quarter period behind its velocity.
        across = free_flow(system, system.rest + scale * self._parts) / self._frequencies[:, None]
        states = system.rest + np.cos(_PHASES) * offset + np.sin(_PHASES) * across.sum(axis=0)
        forces = system.flow(states, time, grade) - free_flow(system, states)
        return float(np.nan_to_num(forces[:, layout.p].mean(axis=0)) @ offset[layout.q])

    def onset(self, time: float, grade: int) -> Onset | None:
        """None while there is no limit."""
        system, point = self._system, self._point
        if np.isinf(scale := self._scale(time)):
            return None
        heights = self._heights if scale == 1 else self._heights_at(scale)
        # The modes of a linearised system leave part of the energy out.
        whole = np.ptp(system.hamiltonian(system.rest + np.outer([0, scale], point.offset)))
        whole = whole if system.manifest.averaging in ("modal", "resonant") else heights.sum()
        kept = max((whole - self.mean_work(scale, time, grade) / 2) / heights.sum(), 1e-3)
        level = scale * kept ** (self._shares @ self.powers)
        if system.original.rough[point.barrier]:
            state = system.rest + scale * point.offset
            intensity = system.margin_rates(state, time, grade)[point.barrier] / point.slope**2
            curvature = abs(self._curvature(scale * point.offset, self.period / 12)) + 1e-300
            level -= min(_CHERNOFF * np.cbrt(intensity**2 / curvature), level / 2)
        resonant = variance = speed = 0.0
        if system.manifest.noises:
            backgrounds, impulses = self._backgrounds
            gains = system.colored_gains(system.rest, time, grade).reshape(-1, len(backgrounds))
            each = map(Background.variances, backgrounds, (impulses @ gains).T)
            resonant, variance, speed = np.sum(list(each), axis=0)
        if variance < 0:  # the modes are overstated, which a higher level makes up for
            level /= np.sqrt(max(1 + variance / resonant, 0.25))
        amplitudes = tuple(scale * self._shares)
        return Onset(level, amplitudes, tuple(heights), max(variance, 0), max(speed, 0), resonant)

    def variances(self, means: Array) -> Array:
        """What each of the limit's groups gives the response, from all groups' mean energies."""
        return (
            self._shares**2
            * (means[self.groups] / self._heights) ** self.powers
            / (2 * self._masses)
        )

    def blurred(self, onset: Onset, means: Array) -> Onset:
        """With groups of these mean energies added to the background."""
        variances = self.variances(means)
        speed = onset.speed + variances @ self._frequencies**2
        return onset._replace(variance=onset.variance + variances.sum(), speed=speed)

    def reach(self, onset: Onset, amplitude: float) -> Array:
        """The energy above rest at which each group alone has this amplitude."""
        return onset.heights * (amplitude / np.array(onset.amplitudes)) ** (2 / self.powers)

    def rate(self, onset: Onset, heights: Array) -> Array:
        """At the energies above rest of all the groups, on the last axis."""
        ratios = np.maximum(heights[..., self.groups], 0) / onset.heights
        amplitudes = onset.amplitudes * ratios ** (self.powers / 2)
        added = self.width**4 / (self.width**2 + onset.variance)  # a background smooths it already
        level = onset.level + min(added * self._tilt, self.width)
        motion = (self._frequencies, self._masses)
        rice = upcrossing_rate(amplitudes, *motion, level, onset.variance + added, onset.speed)
        # The factor acts in full where every peak passes the limit, and not where few do.
        share = np.expm1(-rice * self.period) / np.expm1(-PLATEAU)
        return rice * (1 + (self._factor / PLATEAU - 1) * share)


@cached_up_to(8)
def limits(system: System, horizon: float) -> list[Limit]:
    """A limit for each design point. Each barrier's are found when it is at its median place."""
    times, found = scan_time(system, horizon).sample_times, []
    margins = system.margins(np.tile(system.rest, (len(times), 1)), times)
    graded = len(system.variables) == 1 and not system.original.moving_barriers
    for barrier, groups in system.original.state_barriers:
        own = margins[:, barrier]
        present = np.flatnonzero((own > 0) & np.isfinite(own))
        if not present.size:
            continue
        when = float(times[present[np.argsort(own[present], kind="stable")[len(present) // 2]]])
        for point in design_points(system.seen_from(when), barrier, groups):
            found.append(Limit(system, point, when, times, _SMOOTHING[not graded]))
    return found
