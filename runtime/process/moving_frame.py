"""The front-fixing transformation (Landau 1950): a moving frame in which barriers stand still.

Each variable is `offset(t) + scale(t) y`, with y equal to it at time zero.
"""

from bisect import bisect_right
from copy import copy
from functools import cache
from itertools import pairwise

import numpy as np
from numpy.polynomial import chebyshev

from ..loads.timeline import Timeline
from ..numerics.chebyshev import Chebyshev, panels, tail
from ..numerics.pattern_search import descend
from ..numerics.roots import first_change, log_grid
from ..support import Array, SolveError
from .protocol import Process
from .safe_set import SafeSet, plain_set

_BASIS = Chebyshev(12)
_TOL = 2e-9  # of the frame, relative; far below any tolerance on a probability
_MOST_HALVINGS = 16
_MOST_PANELS = 2000
_REMEDY = "Use simulate."


class MovingFrame(Process):
    """Its barriers are those of time zero, and its clock starts at `reference`.

    That is when the noise is strongest, so charts and meshes are chosen for that moment.
    """

    def __init__(self, process: Process, timeline: Timeline, moving: bool, starts: Array) -> None:
        """Follows the barriers that enclose these starts, if they are `moving`."""
        self.variables, self.domain, self.rates = process.variables, process.domain, process.rates
        self.barrier_count, self.energies = process.barrier_count, process.energies
        self.time_dependent, self.kills = process.time_dependent, process.kills
        self._process, self.timeline, self.moving = process, timeline, moving
        self.closing, self.flat = np.inf, process.flat
        self.reference = 0.0
        self._starts: list[float] = []
        self._panels: list[tuple[float, Array, Array]] = []
        safe = plain_set(process)
        self._inside = starts[safe.least_margin(safe.to_chart(starts)).argmax()]
        if self.energies:
            self._inside = process.domain[:, 0]
        if safe.least_margin(safe.to_chart(self._inside)) > 0:
            self._first_span = self._span(0.0)
            self.closing = self._closing()
            if len(self._inside) > 1 and np.isfinite(self.closing) and not self.energies:
                # The region shrinks onto this point, so its spans can be measured from there.
                self._inside = self._safest(np.array([self.closing * (1 - 1e-6)]), True)[0][0]
                self._first_span = self._span(0.0)
            self._track()

    def margins(self, points: Array, time: float | Array = 0.0) -> Array:
        return self._process.margins(points)

    def killing(self, points: Array, time: float = 0.0, grade: int | None = None) -> Array:
        return self._process.killing(*self.unmoved(points, time), grade)

    def unmoved(self, points: Array, time: float) -> tuple[Array, float]:
        """The variables and the time of the process itself."""
        now = self.reference + time
        offset, scale = self.frame(now, now)[0] if self._panels else (0.0, 1.0)
        return offset + scale * points, now

    def landmarks(self) -> Array:
        return self._process.landmarks()

    def layers(self, axis: int) -> list[tuple[float, float]]:
        return self._process.layers(axis)

    def perturbed(self, points: Array) -> Process | None:
        if (raised := self._process.perturbed(points)) is None:
            return None
        frame = copy(self)
        frame._process = raised
        return frame

    def _closing(self) -> float:
        """The first time at which no point is safe, or not even rest: every path has failed."""
        if not (self.moving or self.energies):
            return np.inf
        times = self.timeline.edges if self.energies else self.timeline.sample_times
        closed = np.flatnonzero(self._is_closed(times))
        if not closed.size or not closed[0]:
            return np.inf
        near, far = times[closed[0] - 1 : closed[0] + 1]
        return float(
            first_change(self._is_closed, near, far, sections=16 if self.energies else 2)[1][0]
        )

    def _is_closed(self, times: Array) -> Array:
        if self.energies:
            return ~self.energies.rest_is_safe(times)
        return (self._safest(times.ravel(), False)[1] <= 0).reshape(times.shape)

    def _safest(self, times: Array, exactly: bool) -> tuple[Array, Array]:
        """At each time a point and its margin: the largest if `exactly`, or else any safe one."""

        def shortfall(points: Array) -> Array:
            each = map(self._process.margins, points, times)
            return -np.array(list(each)).min(axis=-1)

        gaps = np.abs(self._first_span - self._inside[:, None])
        steps = np.where(np.isfinite(gaps), gaps, 0).max(axis=1)
        starts = np.tile(self._inside, (len(times), 1))
        for found in descend(shortfall, starts, steps, self.domain):
            if not exactly and (found[1] < 0).all():
                break
        return found[0], -found[1]

    def _track(self) -> None:
        """Finds the frame at all times, and the `reference`."""
        inside, span = self._inside, self._first_span
        end = min(self.timeline.horizon, self.closing * (1 - 1e-9))
        times = self.timeline.sample_times[self.timeline.sample_times <= end]
        if self.moving:
            breaks = self.timeline.breaks
            for low, high in pairwise([0.0, *breaks[breaks < end], end]):
                self._follow(low, high)
            if len(inside) > 1:
                for time in {*self.timeline.extremes[1:5], *times[-1::-12]} & {*times}:
                    self._check_shape(time)
        probe = inside + 0.3 * np.where(np.isfinite(span), span - inside[:, None], 0).sum(axis=1)
        probes = np.array([probe, inside])
        variances = [np.einsum("kii->i", self.coefficients(probes, time)[1]) for time in times]
        strength = np.nan_to_num(variances, posinf=0)
        self.reference = times[(strength / (strength.max(axis=0) + 1e-300)).min(axis=1).argmax()]

    def _span(self, time: float) -> Array:
        """The low and the high end of the safe region along each axis, at one time."""
        safe = SafeSet(self._process, time=time)
        origin = safe.to_chart(self._inside)
        if not safe.least_margin(origin) > 0:
            origin = _safe_point(safe, origin, time)
        hits = safe.along_axes(origin)
        return safe.to_variables(np.clip(hits.T, *safe.bounds.T)).T

    def exact_frame(self, time: float) -> Array:
        """The offset and the scale (rows) of each variable."""
        first, now = self._first_span, self._span(time)
        finite = np.isfinite(first)
        if (finite != np.isfinite(now)).any():
            raise SolveError(f"A barrier appears or vanishes by t = {time:g}. {_REMEDY}")
        with np.errstate(invalid="ignore"):
            scale = np.where(finite.all(axis=1), np.diff(now)[:, 0] / np.diff(first)[:, 0], 1.0)
            moves = np.where(finite, now - scale[:, None] * first, 0)
        return np.array([np.where(finite[:, 0], moves[:, 0], moves[:, 1]), scale])

    def _follow(self, low: float, high: float) -> None:
        """Adds the Chebyshev panels of the frame between two breaks."""
        lengths = np.diff(self._first_span)[:, 0]
        ends = np.where(np.isfinite(self._first_span), self._first_span, 0)

        @cache
        def fit(level: int, number: int) -> tuple[float, float, Array, bool]:
            if len(self._panels) > _MOST_PANELS:
                raise SolveError(f"The barrier moves too fast for the PDE solver. {_REMEDY}")
            half = (high - low) / 2 ** (level + 1)
            start = low + 2 * half * number
            frames = np.array([self.exact_frame(x) for x in start + half * (1 + _BASIS.nodes)])
            series = _BASIS.series(frames)
            unit = np.abs(frames[:, 0]).max(axis=0) + np.abs(ends).max(axis=1)
            sizes = np.array([np.minimum(lengths, unit), np.ones(len(unit))])
            return start, half, series, bool((tail(series) <= _TOL * sizes).all())

        for panel in panels(lambda *at: fit(*at)[-1], _MOST_HALVINGS):
            start, half, series, _ = fit(*panel)
            self._starts.append(start)
            self._panels.append((half, series, chebyshev.chebder(series) / half))

    def _check_shape(self, time: float) -> None:
        first, now = plain_set(self._process), SafeSet(self._process, time=time)
        origin, (offset, scale) = first.to_chart(self._inside), self.exact_frame(time)
        gaps = first.to_chart(self._first_span.T).T - origin[:, None]
        widths = np.where(np.isfinite(gaps), np.abs(gaps), 0).max(axis=1)
        rays = np.random.default_rng(0).standard_normal((8, first.size))
        rays = (np.abs(rays) if self.energies else rays) * np.where(widths > 0, widths, 1)
        radii = first.reach(origin, rays).min(axis=1)
        offsets = (radii[:, None] * rays)[np.isfinite(radii)]
        for share in (1 - 1e-6, 1 + 1e-6):
            moved = now.to_chart(offset + scale * first.to_variables(origin + share * offsets))
            if ((now.least_margin(moved) > 0) != (share < 1)).any():
                raise SolveError(
                    "The PDE solver follows a safe region that is stretched along its axes, but "
                    f"this one has changed its shape by t = {time:g}. {_REMEDY}"
                )

    @property
    def joints(self) -> Array:
        """The times at which the frame may not be smooth."""
        return np.array(self._starts[1:])

    def may_jump(self, time: float) -> bool:
        """Whether the barriers move, and the model has a break or its horizon at this time."""
        breaks = np.append(self.timeline.breaks, self.timeline.horizon)
        return bool(self._panels) and bool((np.abs(breaks - time) < 1e-11 * time).any())

    def frame(self, time: float, side: float) -> tuple[Array, Array]:
        """As `exact_frame`, by the series that holds at the time `side`; and its rate of change."""
        index = max(bisect_right(self._starts, side) - 1, 0)
        half, series, slopes = self._panels[index]
        place = np.clip((time - self._starts[index]) / half - 1, -1, 1)
        values = np.cos(np.arange(len(series)) * np.arccos(place))
        return np.tensordot(values, series, axes=1), np.tensordot(values[:-1], slopes, axes=1)

    def coefficients(
        self, points: Array, time: float | Array = 0.0, grade: int | None = None
    ) -> tuple[Array, Array]:
        """Those of y, at one `time` after the reference."""
        now = self.reference + float(time)
        if not self._panels:
            return self._process.coefficients(points, now, grade)
        (offset, scale), (speed, growth) = self.frame(now, now)
        drift, diffusion = self._process.coefficients(offset + scale * points, now, grade)
        return (drift - speed - growth * points) / scale, diffusion / scale / scale[:, None]


def _safe_point(safe: SafeSet, origin: Array, time: float) -> Array:
    """A point of a single variable's safe interval, after that has moved off the start."""
    if safe.size == 1:
        places = np.unique(origin + np.append(log_grid(4, 60), -log_grid(4, 60)))
        for _ in range(8):
            margin = np.nan_to_num(safe.least_margin(places[:, None]), nan=-np.inf)
            if (margin > 0).any():
                found = places[margin > 0]
                return found[np.abs(found - origin).argmin(), None]
            best = int(np.clip(margin.argmax(), 1, len(places) - 2))
            places = np.linspace(places[best - 1], places[best + 1], 33)
    raise SolveError(f"The PDE solver has lost the safe region at t = {time:g}. {_REMEDY}")
