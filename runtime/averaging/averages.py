"""The numeric averages of the averaged equations, such as `A_1(H)`, at any energies."""

from collections.abc import Callable
from functools import partial

import numpy as np

from ..mechanics.energy_surface import rest_energies, well
from ..mechanics.potential import NEAREST
from ..mechanics.well import Saddle
from ..mechanics.well_nd import WellND
from ..module.manifest import AverageInfo, AverageKind
from ..module.system import System
from ..numerics.adaptive import Estimate
from ..numerics.panel_table import PanelTable
from ..numerics.polar_table import PolarTable
from ..support import Array, SolveError, cached, cached_up_to
from .one_group import Surface, over_circle
from .several_groups import Sampled, Torus
from .wide_band import Orbits

# Maps one row of heights per point, with a column for each group of the batch, to an estimate.
Method = Callable[[Array], Estimate]

_PROBES = 32
_TOUCHING = 1e-9  # a barrier this close to a separatrix is on it


def _surface(system: System, batch: AverageInfo) -> Method:
    own = well(system, batch.groups[0])
    integrands = partial(system.integrands, batch)
    momenta: bool | Method = batch.momenta
    if batch.separable:
        in_p = partial(system.integrands, batch, part="_in_p")
        means = PanelTable(
            partial(over_circle, own, in_p), own.edges, own.resolution, len(batch.columns)
        )
        integrands, momenta = partial(system.integrands, batch, part="_in_q"), means
    surface = Surface(own, integrands, momenta, batch.kind is AverageKind.RADIAL)
    table = PanelTable(surface, own.edges, own.resolution, len(batch.columns))
    return lambda heights: table(heights[:, 0])


def _joint(system: System, batch: AverageInfo) -> Method:
    wells = [well(system, group) for group in batch.groups]
    integrands = partial(system.integrands, batch)
    if sum(own.phases for own in wells) > 2:
        method: Method = Sampled(wells, integrands)
    else:
        method = Torus(wells, integrands, partial(system.integrands, batch, part="_kinks"))
    if len(wells) > 2:
        return method
    smooth = np.array(
        [min(own.separatrix, own.saddle.height if own.saddle else np.inf) for own in wells]
    )
    return PolarTable(method, smooth, len(batch.columns))


def _turning(system: System, batch: AverageInfo) -> Method:
    """The expressions where the first coordinate's axis meets the energy surface."""
    own = well(system, batch.groups[0])
    potential, limit = own.potential, own.limits[0]

    def at_turning_point(heights: Array) -> Estimate:
        points = np.tile([*potential.centre, 0.0], (len(heights), 1))
        rows = heights[:, 0] > 0
        levels, guess = np.minimum(heights[rows, 0], own.separatrix), min(limit / 2, 1.0)
        if rows.any():
            points[rows, 0] += potential.turning(own.axes[0], levels, guess, (NEAREST, limit))
        values = system.integrands(batch, points)
        return np.stack([values, 0 * values, np.abs(values)])

    return at_turning_point


@cached
def _method(system: System, batch: AverageInfo) -> Method:
    match batch.kind:
        case AverageKind.SURFACE | AverageKind.RADIAL:
            return _surface(system, batch)
        case AverageKind.JOINT:
            return _joint(system, batch)
        case AverageKind.TURNING:
            return _turning(system, batch)
        case AverageKind.ORBIT_DIFFUSION:
            return Orbits(system, batch).diffusion
        case AverageKind.ORBIT_DRIFT:
            return Orbits(system, batch).drift


def _estimate(system: System, batch: AverageInfo, heights: bytes) -> Estimate:
    with np.errstate(all="ignore"):
        return _method(system, batch)(np.frombuffer(heights).reshape(-1, len(batch.groups)))


_kept_estimate = cached_up_to(8)(_estimate)


class Averages:
    """All the numeric averages of a system. They exist up to the `separatrices` above `floors`."""

    def __init__(self, system: System) -> None:
        self._system, self._batches = system, system.manifest.averages
        self.count = sum(len(batch.columns) for batch in self._batches)
        size = len(system.variables)
        self.floors, self.separatrices, self._reasons = np.zeros(size), np.full(size, np.inf), {}
        self.groups = sorted({group for batch in self._batches for group in batch.groups})
        if self.groups:
            self.floors = rest_energies(system)
        for group in self.groups:
            self.separatrices[group], self._reasons[group] = self._separatrix(group)

    def _separatrix(self, group: int) -> tuple[float, str]:
        own = well(self._system, group)
        batches = [batch for batch in self._batches if group in batch.groups]
        radial = any(batch.kind in (AverageKind.RADIAL, AverageKind.TURNING) for batch in batches)
        if isinstance(own, WellND) and radial and own.potential.rest.any():
            return 0.0, "the potential has a ring of minima, and not one"
        if own.saddle and not all(self._mirrored(batch, group, own.saddle) for batch in batches):
            return own.saddle.height, "it reaches a second well, with other damping or noise"
        return own.separatrix, own.reason

    def _mirrored(self, batch: AverageInfo, group: int, saddle: Saddle) -> bool:
        """Whether the integrands take the same values in both halves of a double well."""
        random, height, parts = np.random.default_rng(0), np.array([0.9 * saddle.height]), []
        for other in (well(self._system, r) for r in batch.groups):
            parts.append(other.sample(height, random.random((_PROBES, other.phases)))[0][0])
        first = sum(part.shape[1] for part in parts[: batch.groups.index(group)])
        q, p = (first + len(saddle.flips) * k + np.arange(len(saddle.flips)) for k in range(2))
        # By half of the well, then by the way of the motion.
        points = np.tile(np.column_stack([*parts, np.repeat(height, _PROBES)]), (2, 2, 1, 1))
        top = well(self._system, group).potential.rest + saddle.offset
        points[1][..., q] = top + (points[0][..., q] - top) * saddle.flips
        points[1][..., p] *= saddle.flips
        points[:, 1][..., p] *= -1
        here, there = np.sort(self._system.integrands(batch, points), axis=1)
        return bool((np.abs(here - there) <= 1e-8 * np.abs(here).max(axis=(0, 1))).all())

    def require_closed(self, points: Array) -> None:
        """Raises the reason if one energy does not describe the motion at these slow variables."""
        for group in self.groups:
            heights = points[..., group] - self.floors[group]
            if self.separatrices[group] <= 0 or (heights > self._highest(group)).any():
                raise self.refusal(group, "Keep safe within that energy")

    def refusal(self, group: int, remedy: str) -> SolveError:
        """The error for a question that needs one group's energies beyond its separatrix."""
        top = f"{self._system.variables[group]} = {self.tops[group]:.9g}"
        return SolveError(
            f"One energy cannot describe the motion above {top}, because there "
            f"{self._reasons[group]}. {remedy}, or use simulate, which needs no averaging."
        )

    def _highest(self, group: int) -> float:
        return float(self.separatrices[group] * (1 + _TOUCHING) + 1e-15 * abs(self.floors[group]))

    def __call__(self, points: Array) -> Estimate:
        """The averages at slow variables in rows; NaN where they do not exist."""
        return self._at(np.asarray(points, dtype=float).tobytes())

    @cached_up_to(1)  # each grade asks for the same points
    def _at(self, points: bytes) -> Estimate:
        heights = np.frombuffer(points).reshape(-1, len(self.floors)) - self.floors
        result = np.full((3, len(heights), self.count), np.nan)
        for batch in self._batches:
            result[..., batch.columns] = self.batch(batch, heights[:, batch.groups])
        return result

    def batch(self, batch: AverageInfo, heights: Array, keep: bool = False) -> Estimate:
        """One batch, with a column of heights above rest for each of its groups.

        With `keep`, the result is cached for all the systems that it holds for.
        """
        groups = batch.groups
        result = np.full((3, len(heights), len(batch.columns)), np.nan)
        valid = (heights <= [self._highest(r) for r in groups]).all(axis=1)
        valid &= np.isfinite(heights).all(axis=1) & (self.separatrices[groups] > 0).all()
        if self._system.is_idle(batch):
            result[:, valid] = 0
        elif valid.any():
            within = np.clip(heights[valid], 0, self.separatrices[groups]).tobytes()
            estimate = _kept_estimate if keep else _estimate
            result[:, valid] = estimate(self._system.restricted_to(batch.slots), batch, within)
        return result

    @property
    def tops(self) -> Array:
        """The highest value of each slow variable at which the averaged equations hold."""
        return self.floors + self.separatrices

    def breaks(self, group: int) -> Array:
        """The values of one slow variable at which the coefficients are not smooth."""
        if group not in self.groups:
            return np.empty(0)
        heights = np.unique([*well(self._system, group).breaks, self.separatrices[group]])
        return (
            self.floors[group]
            + heights[np.isfinite(heights) & (heights <= self.separatrices[group])]
        )

    def relative_error(self, points: Array) -> float:
        """The largest relative error of an average at these slow variables; 0 if there is none."""
        if not self.count:
            return 0.0
        _, errors, sizes = self(points)
        return float((errors[sizes > 0] / sizes[sizes > 0]).max(initial=0))


@cached
def numeric_averages(system: System) -> Averages:
    """The averages of a system that have no closed form."""
    return Averages(system)
