"""The averaged system under limits on its state, as a diffusion with killing (Feynman-Kac).

The energies diffuse freely, past the limits too, and paths fail at the rate k of `limit`:
`dF/dt = L F + k (1 - F)`. A failing face closes the domain where no live path gets.
"""

from copy import copy

import numpy as np

from ..loads.switching import grade_law
from ..loads.timeline import scan_time
from ..mechanics.barriers import StateBarrier, rest_is_safe
from ..module.system import System
from ..support import Array, SolveError, cached_up_to
from .limit import Limit, Onset, limits
from .minor_modes import MeanEnergies, major_groups
from .protocol import Energies, Process
from .slow import HELD, slow_process

# A face lies this many standard deviations of the background, and this many steps of the response,
# beyond its limit. Killing leaves exp(-1.7) of the paths with each step.
_BACKGROUNDS, _STEPS = 5, 7
_SPARE_ACTION = 25.0  # or nearer, where paths get this much less often than they fail
_MOST_ONSETS = 40
_LEAST_RESONANCE = 0.02  # of the background's size, so that the energies always have noise


class PeakEnergies(Energies):
    """No barrier on the state is left, and the coefficients are held beyond a separatrix."""

    def __init__(self, system: System, groups: list[int]) -> None:
        super().__init__(system)
        self._groups = groups

    def state_barriers(self, time: float) -> list[StateBarrier]:
        return []

    def require_closed(self, points: Array) -> None:
        pass

    def separatrix(self, group: int) -> float:
        return np.inf

    def breaks(self, group: int) -> Array:
        averages, group = self.averages, self._groups[group]
        held = averages.floors[group] + HELD * averages.separatrices[group]
        known = averages.breaks(group)
        return np.append(known[known < held], held) if np.isfinite(held) else known


class PeakProcess(Process):
    """Its variables are the major groups. It holds up to `horizon`, for starts up to `highest`."""

    kills = True

    def __init__(self, system: System, horizon: float, highest: tuple[float, ...]) -> None:
        if not rest_is_safe(system):
            raise SolveError("The state of rest lies outside the safe region.")
        self._system, self._slow = system, (slow := slow_process(system))
        self._major = major = list(major_groups(system, horizon))
        self.variables = tuple(slow.variables[group] for group in major)
        self.domain, self.rates = slow.domain[major], slow.rates
        self.time_dependent, self.energies = slow.time_dependent, PeakEnergies(system, major)
        self._floors, self._times = slow.domain[:, 0], scan_time(system, horizon).sample_times
        self._means = MeanEnergies(system, horizon) if len(major) < len(self._floors) else None
        self.limits = limits(system, horizon)
        self._onsets = [
            (limit, onset)
            for limit in self.limits
            for onset in {
                self._onset(limit, t, u) for t in self._times for u in range(system.grades)
            }
            if onset is not None
        ]
        least_noise = np.zeros(len(self._floors))
        for limit, onset in self._onsets:
            least = limit.decays * limit.reach(onset, _LEAST_RESONANCE * np.sqrt(onset.variance))
            resonant = onset.resonant + limit.step**2
            least *= resonant < _LEAST_RESONANCE**2 * onset.variance
            least_noise[limit.groups] = np.maximum(least_noise[limit.groups], least)
        self._least_noise = least_noise[major]
        self._faces = self._place_faces(np.array(highest) - self.domain[:, 0])
        self._closed = np.flatnonzero(np.isfinite(self._faces))
        self.barrier_count = slow.barrier_count + len(self._closed)
        self.flat = [*slow.flat, *range(slow.barrier_count, self.barrier_count)]

    def _onset(self, limit: Limit, time: float, grade: int) -> Onset | None:
        onset = limit.onset(time, grade)
        if onset is None or self._means is None:
            return onset
        minor = self._means.at(time, grade)
        minor[self._major] = 0
        return limit.blurred(onset, minor)

    def _among_all(self, points: Array) -> Array:
        """The points, with the minor groups at rest."""
        whole = np.tile(self._floors, (*points.shape[:-1], 1))
        whole[..., self._major] = points
        return whole

    def coefficients(
        self, points: Array, time: float | Array = 0.0, grade: int | None = None
    ) -> tuple[Array, Array]:
        drift, diffusion = self._slow.held_coefficients(self._among_all(points), time, grade)
        drift, diffusion = drift[..., self._major], diffusion[..., self._major, :][..., self._major]
        added = 2 * self._least_noise * (points - self.domain[:, 0])
        return drift + self._least_noise, diffusion + added[..., None] * np.eye(len(self._major))

    def margins(self, points: Array, time: float | Array = 0.0) -> Array:
        faces = 1 - (points - self.domain[:, 0])[..., self._closed] / self._faces[self._closed]
        return np.concatenate([self._slow.margins(self._among_all(points), time), faces], axis=-1)

    def killing(self, points: Array, time: float = 0.0, grade: int | None = None) -> Array:
        return self.killing_by_barrier(points, time, grade).sum(axis=1)

    def killing_by_barrier(self, points: Array, time: float, grade: int | None) -> Array:
        """A column for each barrier of the original system."""
        if grade is None and self._system.grades > 1:
            each = [
                self.killing_by_barrier(points, time, own) for own in range(self._system.grades)
            ]
            return np.tensordot(grade_law(self._system), each, 1)
        onsets = tuple(self._onset(limit, time, grade or 0) for limit in self.limits)
        return self._rates(onsets, self._among_all(points).tobytes())

    @cached_up_to(4)  # under an envelope, the onsets often stay as they are
    def _rates(self, onsets: tuple[Onset | None, ...], points: bytes) -> Array:
        heights = np.frombuffer(points).reshape(-1, len(self._floors)) - self._floors
        rates = np.zeros((len(heights), len(self._system.original.rough)))
        for limit, onset in zip(self.limits, onsets, strict=True):
            if onset is not None:
                rates[:, limit.barrier] += limit.rate(onset, heights)
        return rates

    def _reach(self, limit: Limit, onset: Onset, amplitude: float) -> Array:
        """For each variable, the height at which it alone gives this amplitude; inf if none."""
        heights = np.full(len(self._floors), np.inf)
        heights[limit.groups] = limit.reach(onset, amplitude)
        return heights[self._major]

    def layers(self, axis: int) -> list[tuple[float, float]]:
        found = []
        for limit in self.limits if len(self.variables) == 1 else ():
            spans = []
            for onset in (x for own, x in self._onsets if own is limit):
                width = np.sqrt(limit.width**2 + onset.variance)
                spans.append([self._reach(limit, onset, onset.level + x)[0] for x in (0, width)])
            places, beyond = np.reshape(spans, (-1, 2)).T
            if places.size and np.isfinite(places).all():
                width = (beyond - places).min()
                count = min(1 + int(np.ptp(places) / (6 * width)), _MOST_ONSETS)
                steps = np.linspace(places.min(), places.max(), count)
                found += [(self.domain[axis, 0] + place, width) for place in steps]
        return found

    def perturbed(self, points: Array) -> Process | None:
        if (raised := self._slow.perturbed(self._slow.held(self._among_all(points)))) is None:
            return None
        process = copy(self)
        process._slow = raised
        return process

    def _place_faces(self, starts: Array) -> Array:
        """For each energy, the height above rest of its face; inf if no limit depends on it."""
        faces = np.full(len(self.variables), np.inf)
        for limit in self.limits:
            spread = _STEPS * max(limit.step, limit.width)
            beyond = [
                self._reach(limit, onset, onset.level + _BACKGROUNDS * onset.variance**0.5 + spread)
                for own, onset in self._onsets
                if own is limit
            ]
            faces = np.minimum(faces, np.max(beyond, axis=0))
        closed = np.flatnonzero(faces < np.inf).tolist()
        lines = {axis: self._actions(axis, faces[axis]) for axis in closed}
        failing = (
            min((action - log_share).min() for _, action, log_share in lines.values())
            if lines
            else 0
        )
        for axis, (heights, action, _) in lines.items():
            enough = np.interp(starts[axis], heights, action) + failing + _SPARE_ACTION
            faces[axis] = heights[(action >= enough) & (heights > starts[axis])].min(
                initial=faces[axis]
            )
        return faces

    def _actions(self, axis: int, top: float) -> tuple[Array, Array, Array]:
        """Along one axis: heights, minus the logarithm of the chance to get there under the
        strongest noise, and the logarithm of the share of the peaks that fail there."""
        heights = top * np.geomspace(1e-4, 1, 160) ** 2
        points = self.domain[:, 0] + np.outer(heights, np.eye(len(self.variables))[axis])
        timed, cells = np.broadcast_to(points, (len(self._times), *points.shape)), []
        for grade in range(self._system.grades):
            drift, diffusion = self.coefficients(timed, self._times[:, None], grade)
            with np.errstate(all="ignore"):
                slopes = -2 * drift[..., axis] / diffusion[..., axis, axis]
            cells += list(np.nan_to_num(slopes, nan=np.inf, posinf=np.inf) * np.gradient(heights))
        action = np.cumsum(np.nan_to_num(np.maximum(np.min(cells, axis=0), 0), posinf=0))
        whole = self._among_all(points) - self._floors
        shares = [limit.rate(x, whole) * limit.period for limit, x in self._onsets]
        return heights, action, np.log(np.clip(np.max(shares, axis=0), 1e-300, 1))


@cached_up_to(8)
def peak_process(system: System, horizon: float, highest: tuple[float, ...]) -> PeakProcess:
    return PeakProcess(system, horizon, highest)
