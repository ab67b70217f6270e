"""The stationary motion of one mass, as far as equivalent linearisation needs it (Ren 13)."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.integrate import cumulative_trapezoid, trapezoid

from ...linear.frame import Frame
from ...mechanics.energy_surface import excess_energy, rest_energies, surface_radii, well
from ...mechanics.well_1d import Well1D
from ...module.layout import TIME
from ...module.methods import EQUIVALENT_LINEAR
from ...numerics.roots import first_exit
from ...process.slow import require_averaged, slow_process
from ...simulation.setup import set_up
from ...support import Array, FpgenError, progress
from ..sampling.request import RareRequest

_SIDES = np.array([[1.0, 0.0], [-1.0, 0.0]])
_DEEPEST = 60.0  # the potential, in mean energies, at which the density has ended
_PHASES = 96
_PATHS = 512
_TRACE_STEPS = 1024
_MOST_TRACES = 128  # in the last and longest round
_WANTED_CROSSINGS = 4000
_LEAST_CROSSINGS = 400


@dataclass(frozen=True)
class Motion:
    """The mean rate of outward crossings, the mean-square velocity and the damping per mass."""

    rate: float
    velocity_square: float
    damping: float
    source: str


def nearby_points() -> Array:
    """Scaled offsets of one mass, within its barrier."""
    return np.random.default_rng(0).uniform(-1, 1, (256, 2))


class Oscillator:
    """One mass, in offsets from rest. `levels` has a row of barriers on q for each time."""

    def __init__(self, request: RareRequest, frame: Frame, mass: float, levels: Array) -> None:
        self._question, self._frame, self._system = request, frame, request.system
        self._mass, self._levels = mass, levels

    def motion(self) -> Motion:
        """From the exact density if there is one, else the averaged one, else by simulation."""
        with np.errstate(all="ignore"):
            return self._exact() or self._averaged() or self._simulated()

    def _potential(self, offsets: Array) -> Array:
        return excess_energy(self._system, self._frame.centre + offsets[..., None] * _SIDES[0])

    def _drag(self, states: Array) -> Array:
        """The force that is not conservative, in Ito's sense."""
        restoring = self._system.energy_gradient(states)[..., 0]
        return -self._system.flow(states)[..., 1] - restoring

    def _exact(self) -> Motion | None:
        """Linear damping c and additive white noise K give the density exp(-2 c H / K)."""
        frame, system = self._frame, self._system
        if system.grades > 1 or system.manifest.noises:
            return None
        points = 4 * nearby_points()
        speeds = points[:, 1] * frame.scales[1] / self._mass
        drag = self._drag(frame.centre + points * frame.scales)
        intensities = (frame.at(system.white_gains, points) ** 2).sum(axis=1)
        damping = drag @ speeds / (speeds @ speeds)
        linear = np.abs(drag - damping * speeds).max() <= 1e-7 * np.abs(drag).max()
        if not (linear and damping > 0 and np.ptp(intensities) < 1e-9 * intensities[0]):
            return None
        mean_energy = intensities[0] / (2 * damping)
        deepest, centre = _DEEPEST * mean_energy, frame.centre
        reach = first_exit(lambda x: deepest - excess_energy(system, x), centre, _SIDES)
        to_top = surface_radii(system, deepest, _SIDES)
        ends = np.where(np.isfinite(reach), reach, to_top)
        tops = np.where(np.isfinite(reach), np.inf, to_top)
        if self._levels.max() > tops[0] or self._levels.min() < -tops[1]:
            raise EQUIVALENT_LINEAR.refusal("the barrier lies beyond the top of the potential well")
        offsets = np.linspace(-ends[1], ends[0], 4001)
        width = trapezoid(np.exp(-self._potential(offsets) / mean_energy), offsets)
        heights = np.exp(-self._potential(self._levels) / mean_energy).sum(axis=1).mean()
        square = mean_energy / self._mass
        rate = heights / width * np.sqrt(square / (2 * np.pi))
        return Motion(rate, square, damping / self._mass, "the exact stationary density")

    def _averaged(self) -> Motion | None:
        """Each orbit above a barrier's energy crosses it once a period."""
        system = self._system
        try:
            require_averaged(system)
            slow_process(system).held_coefficients(rest_energies(system))
        except FpgenError:
            return None
        barriers = self._potential(self._levels)
        logs = np.log(barriers.min()) + np.linspace(-12, 4, 1601)
        heights, floor = np.exp(logs), rest_energies(system)
        drift, diffusion = (
            x.ravel() for x in slow_process(system).held_coefficients(floor + heights[:, None])
        )
        exponent = cumulative_trapezoid(2 * drift / diffusion * heights, logs, initial=0)
        exponent += np.log(heights / diffusion)

        own = well(system, 0)
        top = own.saddle.height if own.saddle else own.separatrix
        usable = np.logical_and.accumulate((heights < top) & np.isfinite(exponent))
        count = int(usable.sum())
        if count < 2 or heights[count - 1] <= barriers.min() or not isinstance(own, Well1D):
            return None
        logs, heights = logs[:count], heights[:count]
        density = np.exp(exponent[:count] - exponent[:count].max())  # in the logarithm of H
        if density[0] > 0.01 or (usable.all() and density[-1] > 0.01):
            raise EQUIVALENT_LINEAR.refusal("the energy has no stationary density")
        density /= trapezoid(density, logs)

        states, stays = own.sample(heights[::8], (np.arange(_PHASES)[:, None] + 0.5) / _PHASES)
        speeds, periods = states[..., 1] / self._mass, stays.mean(axis=1)
        weights = density[::8, None] * stays / periods[:, None]
        square = np.average(speeds**2, weights=weights)
        damping = np.average(speeds * self._drag(states), weights=weights) / square / self._mass
        flux = density / np.interp(logs, logs[::8], periods)
        above = -cumulative_trapezoid(flux[::-1], logs[::-1], initial=0)[::-1]
        rates = np.exp(np.interp(np.log(barriers), logs, np.log(above + 1e-300)))
        return Motion(rates.sum(axis=1).mean(), square, damping, "the averaged stationary density")

    def _simulated(self) -> Motion:
        """Counts crossings in rounds of doubling length. Earlier rounds let the paths settle."""
        request, dt = self._question, self._question.dt or self._question.default_step
        setup = set_up(self._system, dt * _TRACE_STEPS, dt=dt, seed=request.seed)
        job = replace(setup.job.unwatched, seed=(request.seed, 104))
        states = np.broadcast_to(start := setup.initial(0, _PATHS), (_PATHS, start.shape[1])).copy()
        levels, counts = np.unique(self._levels, return_counts=True)
        traces, done, settled = 2, 0, np.nan
        while traces <= _MOST_TRACES:
            crossings = square = power = 0.0
            for _ in range(traces):
                progress.report("Counting crossings", done, 2 * _MOST_TRACES)
                states[:, TIME] = 0
                paths = job.run(states, done * _PATHS, _PATHS, None, True, _TRACE_STEPS)
                if not np.isfinite(paths.finals).all():
                    raise EQUIVALENT_LINEAR.refusal(
                        "the simulated motion runs away, so it is not stationary"
                    )
                offsets = paths.trace[..., :2] - self._frame.centre
                for level, count in zip(levels, counts / len(self._levels), strict=True):
                    outside = offsets[..., 0] / level >= 1
                    crossings += count * (outside[:, 1:] > outside[:, :-1]).sum()
                speeds = offsets[:, ::8, 1] / self._mass
                square += (speeds**2).mean() / traces
                power += (speeds * self._drag(paths.trace[:, ::8, :2])).mean() / traces
                states, done = paths.finals, done + 1
            enough = _WANTED_CROSSINGS if traces < _MOST_TRACES else _LEAST_CROSSINGS
            if crossings >= enough and abs(square / settled - 1) < 0.02:
                rate = crossings / (traces * _PATHS * (_TRACE_STEPS - 1) * dt)
                source = f"{crossings:.0f} simulated crossings"
                return Motion(rate, square, power / square / self._mass, source)
            traces, settled = 2 * traces, square
        raise EQUIVALENT_LINEAR.refusal(
            "crossings are too rare to count, or the motion does not settle"
        )
