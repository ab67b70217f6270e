"""The named quantities of the averaged equations, such as `A_1(H)`, at any energies."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from ..mechanics.potential import NEAREST
from ..mechanics.well import Saddle
from ..mechanics.well_nd import WellND
from ..mechanics.wells import shared, well
from ..numerics.adaptive import Estimate
from ..numerics.panel_table import PanelTable
from ..numerics.polar_table import PolarTable
from ..support.arrays import Array
from ..support.errors import SolveError
from .one_group import Surface, over_circle
from .several_groups import Sampled, Torus
from .wide_band import Orbits

if TYPE_CHECKING:
    from ..module.system import System

# A batch is the manifest's record of the quantities of one kind on the same `groups`. Its `field`
# maps their states, then a kinetic energy, to the expressions; `columns` number the results.
Batch = Mapping[str, Any]
# Maps one row of heights per point, with a column for each group of the batch, to an estimate.
Method = Callable[[Array], Estimate]

_PROBES = 32
_TOUCHING = 1e-9  # a barrier this close to a separatrix is on it


def _surface(system: "System", batch: Batch) -> Method:
    own = well(system, batch["groups"][0])
    integrands = partial(system.field, batch["field"])
    momenta = batch["momenta"]
    if batch.get("split"):
        in_p = partial(system.field, f"{batch['field']}_in_p")
        means = PanelTable(partial(over_circle, own, in_p), own, len(batch["columns"]))
        integrands, momenta = partial(system.field, f"{batch['field']}_in_q"), means
    surface = Surface(own, integrands, momenta, batch["kind"] == "radial")
    table = PanelTable(surface, own, len(batch["columns"]))
    return lambda heights: table(heights[:, 0])


def _joint(system: "System", batch: Batch) -> Method:
    wells, integrands = (
        [well(system, r) for r in batch["groups"]],
        partial(system.field, batch["field"]),
    )
    if sum(own.phases for own in wells) > 2:
        method: Method = Sampled(wells, integrands)
    else:
        method = Torus(wells, integrands, partial(system.field, f"{batch['field']}_kinks"))
    if len(wells) > 2:
        return method
    smooth = np.array([min(own.ceiling, own.hump.height if own.hump else np.inf) for own in wells])
    return PolarTable(method, smooth, len(batch["columns"]))


def _turning(system: "System", batch: Batch) -> Method:
    """The expressions where the first coordinate's axis meets the energy surface."""
    own = well(system, batch["groups"][0])
    land, limit = own.land, own.limits[0]

    def at_turning_point(heights: Array) -> Estimate:
        points = np.tile([*land.centre, 0.0], (len(heights), 1))
        rows = heights[:, 0] > 0
        levels, guess = np.minimum(heights[rows, 0], own.ceiling), min(limit / 2, 1.0)
        if rows.any():
            points[rows, 0] += land.turning(own.axes[0], levels, guess, (NEAREST, limit))
        values = system.field(batch["field"], points)
        return np.stack([values, 0 * values, np.abs(values)])

    return at_turning_point


# Manifests name these, so a name keeps its meaning in every release.
KINDS: dict[str, Callable[["System", Batch], Method]] = {
    "surface": _surface,
    "radial": _surface,
    "joint": _joint,
    "turning": _turning,
    "orbit_diffusion": lambda system, batch: Orbits(system, batch).diffusion,
    "orbit_drift": lambda system, batch: Orbits(system, batch).drift,
}


class Averages:
    """All the named quantities of a system. They exist up to the `ceilings` above `floors`."""

    def __init__(self, system: "System") -> None:
        self._system, self._batches = system, system.facts.get("named", [])
        self.count = sum(len(batch["columns"]) for batch in self._batches)
        size = len(system.variables)
        self.floors, self.ceilings, self._reasons = np.zeros(size), np.full(size, np.inf), {}
        self.groups = sorted({group for batch in self._batches for group in batch["groups"]})
        self._last: tuple[bytes, Estimate] | None = None
        if self.groups:
            self.floors = system.at("energies", system.constant("rest"))
        for group in self.groups:
            self.ceilings[group], self._reasons[group] = self._ceiling(group)

    def _ceiling(self, group: int) -> tuple[float, str]:
        own = well(self._system, group)
        batches = [batch for batch in self._batches if group in batch["groups"]]
        radial = any(batch["kind"] in ("radial", "turning") for batch in batches)
        if isinstance(own, WellND) and radial and own.land.rest.any():
            return 0.0, "the potential has a ring of minima, and not one"
        if own.hump and not all(self._mirrored(batch, group, own.hump) for batch in batches):
            return own.hump.height, "it reaches a second well, with other damping or noise"
        return own.ceiling, own.reason

    def _mirrored(self, batch: Batch, group: int, hump: Saddle) -> bool:
        """Whether the integrands take the same values in both halves of a double well."""
        random, height, parts = np.random.default_rng(0), np.array([0.9 * hump.height]), []
        for other in (well(self._system, r) for r in batch["groups"]):
            parts.append(other.sample(height, random.random((_PROBES, other.phases)))[0][0])
        first = sum(part.shape[1] for part in parts[: batch["groups"].index(group)])
        q, p = (first + len(hump.flips) * k + np.arange(len(hump.flips)) for k in range(2))
        # By half of the well, then by the way of the motion.
        points = np.tile(np.column_stack([*parts, np.repeat(height, _PROBES)]), (2, 2, 1, 1))
        top = well(self._system, group).land.rest + hump.offset
        points[1][..., q] = top + (points[0][..., q] - top) * hump.flips
        points[1][..., p] *= hump.flips
        points[:, 1][..., p] *= -1
        here, there = np.sort(self._system.field(batch["field"], points), axis=1)
        return bool((np.abs(here - there) <= 1e-8 * np.abs(here).max(axis=(0, 1))).all())

    def require_closed(self, points: Array) -> None:
        """Raises the reason if one energy does not describe the motion at these slow variables."""
        for group in self.groups:
            name, ceiling = self._system.variables[group], self.ceilings[group]
            heights = points[..., group] - self.floors[group]
            beyond = heights[heights > self._highest(group)]
            if ceiling <= 0 or beyond.size:
                top = f"{name} = {self.floors[group] + ceiling:.9g}"
                raise SolveError(
                    f"One energy cannot describe the motion above {top}, because there "
                    f"{self._reasons[group]}. Keep safe within that energy, or use simulate, "
                    "which needs no averaging."
                )

    def _highest(self, group: int) -> float:
        return float(self.ceilings[group] * (1 + _TOUCHING) + 1e-15 * abs(self.floors[group]))

    def __call__(self, points: Array) -> Estimate:
        """The quantities at slow variables in rows; NaN where they do not exist."""
        last, key = self._last, points.tobytes()
        if last is not None and last[0] == key:  # each grade asks for the same points
            return last[1]
        result = np.full((3, len(points), self.count), np.nan)
        for batch in self._batches:
            result[..., batch["columns"]] = self.batch(
                batch, (points - self.floors)[:, batch["groups"]]
            )
        self._last = key, result
        return result

    def is_idle(self, batch: Batch) -> bool:
        """Whether the equations multiply all of a batch by zero, so that zeros stand in for it."""
        return "weights" in batch and not self._system.constant(batch["weights"]).any()

    def batch(self, batch: Batch, heights: Array) -> Estimate:
        """One batch, with a column of heights above rest for each of its groups."""
        system, groups = self._system, batch["groups"]
        result = np.full((3, len(heights), len(batch["columns"])), np.nan)
        valid = (heights <= [self._highest(r) for r in groups]).all(axis=1)
        valid &= np.isfinite(heights).all(axis=1) & (self.ceilings[groups] > 0).all()
        if self.is_idle(batch):
            result[:, valid] = 0
        elif valid.any():
            make = partial(KINDS[batch["kind"]], system, batch)
            method = shared(system, batch["field"], batch["slots"], make)
            with np.errstate(all="ignore"):
                result[:, valid] = method(np.clip(heights[valid], 0, self.ceilings[groups]))
        return result


def ceilings(system: "System") -> Array:
    """The highest value of each slow variable at which the averaged equations hold."""
    means = system.once(Averages)
    return means.floors + means.ceilings


def breaks_of(system: "System") -> list[Array]:
    """For each slow variable, the values at which the coefficients are not smooth."""
    means = system.once(Averages)
    found = [np.empty(0)] * len(means.floors)
    for group in means.groups:
        heights = np.unique([*well(system, group).breaks, means.ceilings[group]])
        keep = np.isfinite(heights) & (heights <= means.ceilings[group])
        found[group] = means.floors[group] + heights[keep]
    return found


def relative_error(system: "System", points: Array) -> float:
    """The largest relative error of a named quantity at these slow variables; 0 if none is used."""
    means = system.once(Averages)
    if not means.count:
        return 0.0
    _, errors, sizes = means(np.ascontiguousarray(points, float).reshape(-1, len(means.floors)))
    return float((errors[sizes > 0] / sizes[sizes > 0]).max(initial=0))
