"""The responses of a linear system. In the steady state `psd = |H(omega)|^2 S(omega)`, and Rice's
rate of crossing the mean upwards is `sqrt(m2 / m0) / 2 pi` in that spectrum's moments.
"""

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.linalg import schur

from ..linear.frame import Frame
from ..linear.probe import Probe
from ..linear.response import Response
from ..linear.system import LinearMotion, is_stable
from ..loads.filters import output_misfit
from ..loads.spectrum import densities
from ..mechanics.linearisation import slopes
from ..module.methods import EXACT_RESPONSE
from ..module.outputs import outputs_of
from ..module.system import System
from ..module.traits import Trait
from ..numerics.adaptive import integrate
from ..numerics.rules import subdivided
from ..process.starts import Start
from ..simulation.step import StepLimits
from ..support import Array, SolveError
from .statistics import Statistics

_METHOD = "linear"
_REACH = np.log(1e9)  # beyond the modes, in the logarithm of the frequency
_TOL, _DEPTH = 1e-9, 24
_DIVERGENT = 1e-3  # the share of a moment in the last unit of that logarithm
_AROUND = np.array([0.5, 1.5, 4, 12, 40])  # a mode, in its half-widths
_SHOWN = 1e-5  # the share of a variance that the listed spectrum may leave out at each end
_MOST_STEPS = 2**16
_AT_ONCE = 2**21  # numbers


class LinearResponses:
    """Raises `Unfit` unless the equations and all the outputs are linear."""

    def __init__(self, system: System, begin: Start, horizon: float) -> None:
        self._system, self._probe = system, (frame := Frame(system, begin, horizon))
        self._motion, self._outputs = LinearMotion(frame, EXACT_RESPONSE), outputs_of(system)
        self._slopes = slopes(system, "outputs", frame.centre, frame.scales) * frame.scales

        def outputs(points: Array, times: Array) -> Array:
            return self._outputs(frame.centre + points * frame.scales, times)

        if system.degrees() is None and not Probe(frame).is_linear(outputs, self._slopes):
            raise EXACT_RESPONSE.refusal(Trait.NONLINEAR_OUTPUTS.clause)

    def steady(self) -> Statistics:
        motion, moving = self._motion, self._probe.moving
        drift = motion.drift[:, :moving]
        if not is_stable(drift):
            raise SolveError(
                "The system has no steady state: a mode is not damped, or not held. Give times."
            )
        *gains, force = motion.columns(np.zeros(1))[0]
        self._gains, (self._triangle, self._basis) = np.array(gains), schur(drift, "complex")
        mean = self._outputs(self._probe.centre) - self._slopes[:, :moving] @ np.linalg.solve(
            drift, force
        )
        breaks = self._breaks()
        lows, widths = breaks[:-1], np.diff(breaks)

        def moments(omega: Array) -> Array:
            weighted = self._psd(omega) * omega[:, None]
            return np.hstack([weighted, weighted * omega[:, None] ** 2])

        def integrand(pieces: Array, nodes: Array) -> Array:
            omega = np.exp(lows[pieces, None] + widths[pieces, None] * nodes)
            values = moments(omega.ravel()).reshape(*nodes.shape, -1) * widths[pieces, None, None]
            return np.array([values, 0 * values, values])

        totals, errors, _ = integrate(integrand, np.zeros(len(lows), int), _TOL, _DEPTH)[:, 0]
        ends = moments(np.exp(breaks[[0, -1]])).sum(axis=0)
        variance, speed = np.split(np.where(ends > _DIVERGENT * totals, np.inf, totals), 2)
        std = np.sqrt(variance)
        with np.errstate(invalid="ignore", divide="ignore"):
            error = np.nan_to_num(np.split(errors + 2 * ends + 1e-13 * totals, 2)[0] / (2 * std))
            rate = np.nan_to_num(np.sqrt(speed / variance) / (2 * np.pi), posinf=np.inf)
        return Statistics(mean, std, error, rate, *self._listed(breaks))

    def _breaks(self) -> Array:
        """In the logarithm of the frequency."""
        poles = self._triangle.diagonal()
        sizes = np.log(np.abs(poles))
        offsets = np.append(_AROUND, -_AROUND) * (poles.real / np.abs(poles))[:, None]
        near = (sizes[:, None] + offsets)[(np.abs(offsets) < 0.5) & (poles.imag > 0)[:, None]]
        knots = np.concatenate([np.empty(0), *(x.knots for x in densities(self._system))])
        far = np.arange(sizes.min() - _REACH, sizes.max() + _REACH, 0.25)
        return np.unique([*far, *near, *np.log(knots[knots > 0])])

    def _psd(self, omega: Array) -> Array:
        """One-sided, in rad/s, with a column for each output."""
        parts = np.array_split(omega, 1 + len(omega) * len(self._triangle) // _AT_ONCE)
        return np.vstack([self._densities_at(x) for x in parts])

    def _densities_at(self, omega: Array) -> Array:
        motion, probe, place = self._motion, self._probe, self._probe.moving
        total = np.zeros((len(self._slopes), len(omega)))
        for gain in self._gains[: motion.whites]:
            total += np.abs(self._transfer(omega, gain[:, None])) ** 2 / np.pi
        for index, density in enumerate(densities(self._system)):
            orders = np.array([order for order, _ in density.info.signals])[:, None]
            own = slice(place, place := place + len(orders))
            signals = (1j * omega) ** orders * np.exp(
                -1j * omega * self._system.delays(index)[:, None]
            )
            signals /= probe.scales[own, None]
            drive = self._gains[motion.whites + index, :, None] + motion.drift[:, own] @ signals
            total += (
                2
                * density(omega)
                * np.abs(self._transfer(omega, drive) + self._slopes[:, own] @ signals) ** 2
            )
        return total.T

    def _transfer(self, omega: Array, drive: Array) -> Array:
        """By back substitution in Schur's form, which also holds for repeated modes."""
        triangle = self._triangle
        state = self._basis.conj().T @ drive + np.zeros(len(omega))
        for row in reversed(range(len(triangle))):
            state[row] += triangle[row, row + 1 :] @ state[row + 1 :]
            state[row] /= 1j * omega - triangle[row, row]
        return self._slopes[:, : len(triangle)] @ self._basis @ state

    def _listed(self, breaks: Array) -> tuple[Array, Array]:
        """The spectrum where it holds the variance, densely enough to be integrated."""
        omega = np.exp(subdivided(breaks, 8))
        psd = self._psd(omega)
        sums = np.cumsum(psd * np.gradient(omega)[:, None], axis=0)
        inside = np.flatnonzero(
            ((sums > _SHOWN * sums[-1]) & (sums < (1 - _SHOWN) * sums[-1])).any(axis=1)
        )
        kept = slice(max(inside[0] - 1, 0), inside[-1] + 3) if inside.size else slice(None)
        return omega[kept], psd[kept]

    def at_times(self, times: Array) -> Statistics:
        """From exact steps. The error is the change from steps twice as long, and the filters'."""
        system, probe = self._system, self._probe
        step = StepLimits(system, False, probe.begin, probe.horizon).choose()
        steps = int(np.clip(2 * probe.horizon / step, 128, _MOST_STEPS)) // 2 * 2
        linear, found = self._motion.system(), []
        rows = self._slopes @ linear.lift
        for count in (steps // 2, steps):
            response = Response(linear, rows, probe.horizon / count, count)
            grid = np.linspace(0, probe.horizon, count + 1)
            means = np.vstack([rows @ linear.start, response.mean])
            variances = np.vstack([((rows @ linear.spread) ** 2).sum(axis=1), response.variances()])
            std = np.sqrt(np.maximum(CubicSpline(grid, variances)(times), 0))
            found.append(np.array([CubicSpline(grid, means)(times), std]))
        mean, std = found[1]
        error = (
            np.abs(found[1] - found[0]).max(axis=0)
            + (output_misfit(system, probe.horizon) + 1e-12) * std
        )
        mean = mean + self._outputs(np.tile(probe.centre, (len(times), 1)), times)
        places = np.clip(np.rint(times / grid[1] - 0.5).astype(int), 1, steps - 1)
        rates = np.array([_crossing_rates(response, x, len(rows)) for x in places]) / grid[1]
        return Statistics(mean, std, error, rates)


def _crossing_rates(response: Response, step: int, count: int) -> Array:
    """Per step, from the angle between the values before and after it (Sheppard's formula)."""
    before, after = (
        response.gradients(np.full(count, x), np.arange(count)) for x in (step - 1, step)
    )
    sizes = np.linalg.norm([before, after], axis=2, keepdims=True) + 1e-300
    angles = 2 * np.arcsin(
        np.minimum(np.linalg.norm(after / sizes[1] - before / sizes[0], axis=1) / 2, 1)
    )
    increments = ((after - before) ** 2).sum(axis=1)
    return np.where(response.roughness[step] > 0.5 * increments, np.inf, angles / (2 * np.pi))
