"""Maps the domain: finds a chart of the safe region around a point, and its boundary conditions."""

from contextlib import suppress
from dataclasses import replace
from itertools import product

import numpy as np

from ...numerics.roots import first_change
from ...numerics.rules import tensor
from ...process.coordinates import Coordinate, power_for
from ...process.feller import End, classify
from ...process.protocol import Process
from ...process.safe_set import SafeSet, plain_set
from ...support import Array, SolveError, cached_up_to
from .charts import UNCHARTED, Chart, Condition, Face, Faces
from .hidden_barriers import UnsafePoints, unsafe_points
from .ruled import Band, RuledChart, Sector

_PROBES = 48


class DomainMap:
    """What can be seen from one point: the barriers along each axis, and the ends behind them."""

    def __init__(self, process: Process, inside: Array, barriers: bool = True) -> None:
        self.process, self.size, self.barriers = process, len(inside), barriers
        self.safe = plain = plain_set(process)
        self.origin = plain.to_chart(inside)
        self.hits = np.tile([-np.inf, np.inf], (self.size, 1))
        if barriers:
            self.hits = plain.along_axes(self.origin)
            if self.size == 1:
                self._meet_narrow_gaps()
        domain = np.array([(c.low, c.high) for c in plain.coordinates])
        hit = np.isfinite(self.hits)
        span = np.where(hit, plain.to_variables(np.where(hit, self.hits, 0).T).T, domain)
        if process.energies:
            process.energies.require_closed(np.where(hit[:, 1], span[:, 1], inside))
        gaps = np.abs(span - inside[:, None])
        self.sizes = np.where(np.isfinite(gaps) & (gaps > 0), gaps, -1).max(axis=1)
        self.sizes[self.sizes < 0] = np.inf
        # A point off the walls, where no coefficient is singular or vanishes.
        nudge = 0.3 * np.where(np.isfinite(self.sizes), self.sizes, 1.0)
        self.through = inside + nudge * ((inside == span[:, 0]) * 1.0 - (inside == span[:, 1]))
        if self.size == 1 and not process.energies:
            domain = self._cut_where_noise_dies(domain, span[0], hit[0])
        # An end behind a barrier does not matter, and its coefficients may be anything.
        met = ~hit | (span == domain) | (self.size > 1) & np.isfinite(domain)
        self.ends = [
            [self._end(axis, side, domain[axis, side], met[axis, side]) for side in (0, 1)]
            for axis in range(self.size)
        ]
        if not process.energies:
            pairs = zip(domain, self.ends, strict=True)
            self.safe = SafeSet(process, [Coordinate(*d, *map(power_for, e)) for d, e in pairs])
            self.origin = self.safe.to_chart(inside)
            self.hits = np.where(hit, self.safe.to_chart(span.T).T, self.hits)

    def _unsafe_points(self) -> UnsafePoints:
        ends = np.where(np.isfinite(self.hits), self.hits, self.safe.bounds)
        gaps = np.abs(ends - self.origin[:, None])
        sizes = np.where(np.isfinite(gaps), gaps, 0).max(axis=1)
        fallback = sizes.max() or np.abs(self.origin).max() or 1.0
        return unsafe_points(self.safe, self.origin, np.where(sizes > 0, sizes, fallback))

    def _meet_narrow_gaps(self) -> None:
        """With one variable, moves each barrier to the nearest unsafe point that was missed."""
        places, origin = self._unsafe_points().witnesses[:, 0], self.origin[0]
        for side, way in enumerate((-1, 1)):
            missed = places[
                (way * (places - origin) > 0) & (way * (places - self.hits[0, side]) < 0)
            ]
            if missed.size:
                nearest = missed[np.abs(missed - origin).argmin()]
                self.hits[0, side] = first_change(
                    lambda u: self.safe.least_margin(u[..., None]) <= 0, origin, nearest
                )[1][0]

    def _end(self, axis: int, side: int, position: float, met: bool) -> End | None:
        if not met:
            return None
        try:
            return classify(self.process, self.through, axis, side, position, self.sizes[axis])
        except SolveError:
            if np.isfinite(position) and self.size == 1:
                raise
            return None  # paths may never get that far; the grid says so if they do

    def _cut_where_noise_dies(self, domain: Array, span: Array, hit: Array) -> Array:
        """A barrier at which the diffusion vanishes is an end. So is a zero that paths stay at,
        or are pushed back from."""
        places = np.array([*np.where(hit, span, self.through), 0.0, *self.through])
        drift, diffusion = (x.ravel() for x in self.process.coefficients(places[:, None]))
        cut = np.where(hit & (np.abs(diffusion[:2]) <= 1e-13 * diffusion[3]), span, domain[0])
        if span[0] < 0 < span[1] and diffusion[2] == 0 and diffusion[3] > 0:
            side = int(self.through[0] < 0)
            if drift[2] * self.through[0] >= 0:
                cut[side], hit[side], self.hits[0, side] = 0.0, False, (-np.inf, np.inf)[side]
        return np.asarray(cut[None])

    def chart(self) -> Chart:
        """The simplest chart that fits. A sector serves all processes that have its barriers."""
        if self.size == 1 or not self.barriers:
            return Chart(self.safe, self._box_faces())
        if self.process.geometry is None:
            return self._searched()
        kinds = tuple(end and end.kind for pair in self.ends for end in pair)
        kept = _kept_sector(self.process.geometry, self.origin.tobytes(), kinds)
        if (
            kept
            and self._pole(kept[0], kept[0].faces[0][0].condition is Condition.REFLECTING)
            == kept[0].pole
        ):
            return replace(kept[0], safe=self.safe, original=kept[0])
        if isinstance(chart := self._searched(), Sector) and not chart.hole:
            kept[:] = [chart]
        return chart

    def _searched(self) -> Chart:
        witnesses, holes = self._unsafe_points()
        box_ends = np.where(np.isfinite(self.hits), self.hits, self.safe.bounds)
        in_box = (np.clip(witnesses, *box_ends.T) == witnesses) & (
            witnesses[..., None] != self.hits
        ).all(axis=-1)
        if self._is_box() and not in_box.all(axis=1).any():
            return Chart(self.safe, self._box_faces())
        corners = [np.array(corner) for corner in product(*self.safe.bounds)]
        centres = [corner for corner in corners if np.isfinite(corner).all()]
        for axis, side in np.argwhere(np.isfinite(self.safe.bounds)) if self.size == 2 else ():
            centres.append(self._middle(axis, self.safe.bounds[axis, side]))
        if not self.safe.state_barriers:
            centres += [self._middle(), np.zeros(self.size), *holes]
        sectors = (self._sector(centre, hole) for hole in (False, True) for centre in centres)
        bands = (self._band(axis) for axis in range(self.size) if not self.safe.state_barriers)
        for charts in (sectors, bands):
            for chart in charts:
                if chart is not None and self._fits(chart) and not _holds_any(chart, witnesses):
                    return chart
        raise SolveError(UNCHARTED)

    def edge(self, excited: int) -> Chart:
        """A box that is thin in every energy but one."""
        width = 1e-9 * np.min(self.hits[:, 1])
        faces = [(Face(0.0, Condition.REFLECTING), Face(width, Condition.REFLECTING))] * self.size
        faces[excited] = (self._face(excited, 0, True), self._face(excited, 1, True))
        return Chart(self.safe, tuple(faces), flat=tuple({*range(self.size)} - {excited}))

    def _is_box(self) -> bool:
        random = np.random.default_rng(0)
        gaps = np.where(np.isfinite(self.hits), self.hits, self.safe.bounds) - self.origin[:, None]
        unit = np.where(np.isfinite(gaps) & (gaps != 0), np.abs(gaps), np.nan)
        unit = np.nan_to_num(np.fmax.reduce(unit, axis=1), nan=1.0)
        towards = np.array(list(product(*gaps))).repeat(_PROBES // 2**self.size, axis=0)
        far = np.sign(towards) * unit * 10 ** random.uniform(-9, 9, towards.shape)
        rays = np.where(np.isfinite(towards), towards, far)
        rays[1::2] *= random.random(rays[1::2].shape)
        with np.errstate(divide="ignore", invalid="ignore"):
            ahead = np.where(rays > 0, self.hits[:, 1], self.hits[:, 0]) - self.origin
            expected = np.where(rays == 0, np.inf, ahead / rays).min(axis=1)
        seen = (expected < self.safe.bound_distance(self.origin, rays)) & (expected < 1e20)
        found = self.safe.reach(self.origin, rays).min(axis=1)
        agree = np.isclose(found, expected, rtol=1e-9, atol=0)
        return bool(np.where(seen, agree, agree | (found > 1e20)).all())

    def _face(self, axis: int, side: int, decisive: bool) -> Face:
        """`decisive`: failure depends on this variable alone, so an end can hold paths for good."""
        end, wall = self.ends[axis][side], self.safe.bounds[axis, side]
        hit = self.hits[axis, side]
        if np.isfinite(hit) and (hit != wall or end is None or end.kind in ("regular", "exit")):
            return Face(
                hit, Condition.FAILURE if hit == wall else self._barrier_condition(axis, side)
            )
        if end is None:
            return Face(wall, Condition.REFLECTING, bool(np.isinf(wall)))
        if np.isinf(wall) or (end.kind == "natural" and decisive):
            # With more variables one line cannot tell, but a trap far enough away is always right.
            traps = decisive and (end.attracting or self.size > 1)
            return Face(wall, Condition.ABSORBING if traps else Condition.REFLECTING, True, end)
        if end.kind == "natural":
            return Face(
                wall, Condition.REFLECTING if self.process.energies else Condition.NONE, end=end
            )
        return Face(
            wall, Condition.ABSORBING if end.kind == "exit" else Condition.REFLECTING, end=end
        )

    def _barrier_condition(self, axis: int, side: int) -> Condition:
        point = self.safe.to_chart(self.through)
        point[axis] = self.hits[axis, side]
        drift, diffusion = self.safe.coefficients(point, None)
        if diffusion[axis, axis] != 0:
            return Condition.FAILURE
        if self.process.energies and drift[axis] * (side - 0.5) <= 0:
            return Condition.NONE
        raise SolveError(
            f"No noise acts on {self.process.variables[axis]} at its barrier, which the PDE "
            "solvers need. Use simulate."
        )

    def _box_faces(self) -> Faces:
        barred = np.isfinite(self.hits).any(axis=1)
        alone = [self.size == 1 or (barred[a] and barred.sum() == 1) for a in range(self.size)]
        return tuple((self._face(a, 0, x), self._face(a, 1, x)) for a, x in enumerate(alone))

    def _middle(self, axis: int = -1, value: float = 0.0) -> Array:
        """A point far from the barriers, with one coordinate held at a value if `axis` is one."""
        point, free = self.origin.copy(), np.arange(self.size) != axis
        point[~free] = value
        for moved in np.tile(np.flatnonzero(free), 3):
            if self.safe.state_barriers or not self.safe.least_margin(point) > 0:
                break
            chord = np.clip(self.safe.along_axes(point)[moved], *self.safe.bounds[moved])
            point[moved] = chord.mean() if np.isfinite(chord).all() else point[moved]
        return point

    def _sector(self, centre: Array, hole: bool) -> RuledChart | None:
        walls = self.safe.bounds
        if (self.safe.least_margin(centre) > 0) == hole or (
            np.clip(centre, *walls.T) != centre
        ).any():
            return None
        inward = (centre == walls[:, 0]) * 1.0 - (centre == walls[:, 1])
        if self.size == 3 and not (inward == 1).all():
            return None
        if inward.any():
            middle = np.arctan2(inward[1], inward[0])
            half = np.pi / 4 if inward.all() else np.pi / 2
            angle = (
                Face(middle - half, Condition.REFLECTING),
                Face(middle + half, Condition.REFLECTING),
            )
        else:
            angle = (Face(-np.pi, Condition.PERIODIC), Face(np.pi, Condition.PERIODIC))
        ends = [self.ends[a][int(inward[a] < 0)] for a in np.flatnonzero(inward)]
        if any(end is not None and end.kind == "exit" for end in ends):
            return None
        radial = (Face(0.0, Condition.FAILURE), Face(1.0, Condition.FAILURE))
        faces = (radial, *[angle] * (self.size - 1))
        unit = np.linalg.norm(self.origin - centre) if hole else 1.0
        sector = Sector(self.safe, faces, centre, np.where(inward < 0, -unit, unit), hole)
        axes = np.pi / 2 * np.eye(self.size)[:, 1:]
        inner, outer = sector.radii(axes)
        scales = inner if hole else outer.min(axis=1)
        if not np.isfinite(scales).all():
            return None
        sector = replace(sector, scales=scales)
        if hole and np.isinf(outer).all() and np.isinf(walls[inward <= 0, 0]).all():
            # A trap far away is right in the limit whether or not paths come back.
            radial = (radial[0], Face(np.inf, Condition.ABSORBING, True))
        elif not hole:
            radial = (self._pole(sector, bool(inward.all())), radial[1])
        return replace(sector, faces=(radial, *faces[1:]))

    def _pole(self, sector: Sector, corner: bool) -> Face:
        """Paths never reach or leave a centre at which the drift and the noise both vanish."""
        direction = sector.directions(sector.limits[1:].mean(axis=1)[None])
        points = sector.centre + np.array([[1e-5], [0.3]]) * direction
        drift, diffusion = self.safe.coefficients(points, None)
        rate = np.abs(drift / sector.scales).sum(axis=1)
        rate += (np.einsum("kii->ki", diffusion) / sector.scales**2).sum(axis=1)
        if rate[0] < 1e-3 * rate[1]:
            return Face(0.0, Condition.ABSORBING, True)
        return Face(0.0, Condition.REFLECTING if corner else Condition.NONE)

    def _band(self, axis: int) -> RuledChart | None:
        ways = np.outer([-1.0, 1.0], np.eye(self.size)[axis])
        origin = self.safe.to_chart(self.through)
        origin = origin if self.safe.least_margin(origin) > 0 else self.origin
        below, above = np.isfinite(self.safe.reach(origin, ways))
        if (below & above).any() or not (below | above).any():
            return None
        # Barriers that no line along the axis crosses bound the other variables.
        rays = np.kron(np.eye(self.size), [[-1.0], [1.0]])
        others = self.safe.reach(origin, rays)[:, ~(below | above)].min(axis=1, initial=np.inf)
        hits = self.hits
        self.hits = origin[:, None] + others.reshape(-1, 2) * [-1, 1]
        faces = [(self._face(a, 0, False), self._face(a, 1, False)) for a in range(self.size)]
        self.hits = hits
        low, high = faces.pop(axis)
        low, high = (
            Face(0, Condition.FAILURE) if x.any() else f for x, f in ((below, low), (above, high))
        )
        if low.open or high.open:
            low, high = (
                replace(f, condition=Condition.ABSORBING) if f.open else f for f in (low, high)
            )
        else:
            low, high = replace(low, position=0.0), replace(high, position=1.0)
        return Band(self.safe, ((low, high), *faces), axis, origin, above * 1 - below)

    def _fits(self, chart: RuledChart) -> bool:
        """Whether the chart holds the origin, is safe inside, and fails on barriers only."""
        try:
            place = chart.locate(self.origin[None])[0]
            low, high = chart.limits.T
            reach = 3 * np.maximum(np.abs(place), 1e-3 * np.abs(place).max() + 1e-300)
            low, high = np.where(np.isinf(low), -reach, low), np.where(np.isinf(high), reach, high)
            shares = np.random.default_rng(0).uniform(0.01, 0.99, (_PROBES // 2, self.size))
            shares[::2, 0] = 1 - 1e-6
            shares[1::4, 0] = 1e-6
            probes = chart.points(low + shares * (high - low))
            if self._leaps(chart, low[1], high[1]) or self._fails_elsewhere(chart, low, high):
                return False
        except SolveError:
            return False
        within = (np.clip(probes, *self.safe.bounds.T) == probes).all()
        holds = (place >= low - 1e-12).all() and (place <= high + 1e-12).all()
        return bool(within and holds and (self.safe.least_margin(probes) > 0).all())

    def _fails_elsewhere(self, chart: RuledChart, low: Array, high: Array) -> bool:
        """Whether a face on which paths fail runs along a wall for some of its way."""
        if self.safe.state_barriers:
            return False
        shares = (np.arange(_PROBES) + 0.5) / _PROBES
        others = tensor(
            [a + shares[:: self.size - 1] * (b - a) for a, b in zip(low[1:], high[1:], strict=True)]
        )

        def margins(place: float) -> Array:
            return self.safe.margins(chart.points(np.insert(others, 0, place, axis=1)))

        inside = np.abs(margins((low[0] + high[0]) / 2)).max(axis=0)
        return any(
            (margins(face.position) > 1e-6 * inside).all(axis=1).any()
            for face in chart.faces[0]
            if face.condition is Condition.FAILURE and not face.open
        )

    def _leaps(self, chart: RuledChart, low: float, high: float) -> bool:
        """Whether the barrier leaps as the second coordinate changes, hiding part of the region."""
        if self.size != 2 or self.safe.state_barriers:
            return False
        leaps: list[float] = []
        for count in (97, 17, 17):
            places = np.linspace(low, high, count)
            frames = chart.frame(places[:, None])
            if not leaps:
                units = np.abs(frames).max(axis=(0, 1)) + 1e-300
            steps = (np.abs(np.diff(frames, axis=0)) / units).sum(axis=(1, 2))
            low, high = places[steps.argmax() :][:2]
            leaps.append(steps.max())
        return bool(leaps[2] > 0.5 * leaps[1] > 1e-9)


@cached_up_to(4)
def _kept_sector(_geometry: object, _origin: bytes, _ends: tuple[object, ...]) -> list[Sector]:
    return []


def _holds_any(chart: RuledChart, points: Array) -> bool:
    """Whether one of the points lies within the chart, and not on a face where paths fail."""
    slack = [[1e-6 * (x.condition is Condition.FAILURE) for x in pair] for pair in chart.faces]
    low, high = (chart.limits + (np.array(slack) - 1e-12) * [1, -1]).T
    for point in points:
        with suppress(SolveError), np.errstate(all="ignore"):  # the chart does not reach that far
            place = chart.locate(point[None])[0]
            if ((low <= place) & (place <= high)).all():
                return True
    return False
