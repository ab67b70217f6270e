"""Charts in two amplitudes and a phase. The phase is their last coordinate, and is periodic."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import null_space

from ...numerics.roots import first_exit
from ...numerics.rules import gauss_rule, tensor_rule
from ...process.polar import PolarSet
from ...process.protocol import Process
from ...process.safe_set import plain_set
from ...support import Array, SolveError, cached
from .charts import UNCHARTED, Chart, Condition, Face
from .ruled import Band, RuledChart, nearest_barrier

_PHASE = (Face(-np.pi, Condition.PERIODIC), Face(np.pi, Condition.PERIODIC))
_MIXTURE = (Face(0.0, Condition.REFLECTING), Face(np.pi / 2, Condition.REFLECTING))
_TO_BARRIER = (Face(0.0, Condition.REFLECTING), Face(1.0, Condition.FAILURE))
_OPEN = (Face(0.0, Condition.REFLECTING), Face(np.inf, Condition.REFLECTING, True))
_SLENDER = 30.0  # the ratio of a region's length to its width from which it counts as unbounded


@dataclass(frozen=True, eq=False)
class Wedge(RuledChart):
    """At each phase, a radius and an angle in the quadrant of the amplitudes. The radius is 1 on
    the barrier."""

    scales: Array

    @property
    def pole(self) -> Face:
        return self.faces[0][0]

    def _rays(self, others: Array) -> tuple[Array, Array]:
        angle, phase = others.T
        directions = np.column_stack([np.cos(angle), np.sin(angle), 0 * angle])
        return np.outer(phase, [0, 0, 1]), np.where(directions > 1e-15, directions, 0) * self.scales

    def radii(self, others: Array) -> Array:
        """Where each ray (row) meets each barrier (column)."""
        feet, directions = self._rays(others)
        return np.column_stack(
            [
                first_exit(lambda u, k=k: self.safe.margins(u)[..., k], feet, directions)  # type: ignore[misc]
                for k in range(self.safe.barrier_count)
            ]
        )

    def _frame(self, others: Array) -> Array:
        feet, directions = self._rays(others)
        depth = self.radii(others).min(axis=1, keepdims=True)
        with np.errstate(invalid="ignore"):
            return np.stack([feet, depth * directions], axis=1)

    def _others(self, u: Array) -> Array:
        first, second = (u / self.scales).T[:2]
        others = np.column_stack([np.arctan2(second, first), u[:, 2]])
        return np.where(u[:, :2].any(axis=1, keepdims=True), others, self.limits[1:].mean(axis=1))

    def _barrier_numbers(self, others: Array) -> Array:
        return nearest_barrier(self.radii(others))


@cached
def phase_chart(process: Process) -> Chart:
    """A wedge for a bounded region. A band where only one amplitude is limited."""
    safe = PolarSet(process)
    if not safe.least_margin(np.zeros(3)) > 0:
        raise SolveError(UNCHARTED)
    if safe.stokes and not np.isfinite(_extents(turned := _turned(process))).all():
        safe = turned
    extents = _extents(safe)
    if np.isfinite(extents).all():
        return Wedge(safe, (_TO_BARRIER, _MIXTURE, _PHASE), np.append(extents, 1))
    if np.isinf(extents).all():
        raise SolveError(UNCHARTED)
    axis = int(extents.argmin())
    sides = np.isfinite(safe.reach(np.zeros(3), np.eye(3)[axis, None])[0]).astype(int)
    return Band(safe, (_TO_BARRIER, _OPEN, _PHASE), axis, np.zeros(3), sides)


def _extents(safe: PolarSet) -> Array:
    """The largest safe value of each amplitude, with the other at zero."""
    found = safe.reach(np.zeros(3), np.eye(3)[:2]).min(axis=1)
    return np.where(safe.stokes & (found > _SLENDER * found.min()), np.inf, found)


def _turned(process: Process) -> PolarSet:
    """With r1 as the mixture of the modes that meets a barrier first.

    A limit on one response is a paraboloid in Stokes's variables, `|S| + n . S < c`. Its axis n is
    the dipole moment of the inverse distance to it.
    """
    heights, phases = (
        gauss_rule(np.array([-1.0, 1.0]), 8),
        gauss_rule(np.linspace(-np.pi, np.pi, 17), 1),
    )
    nodes, weights = tensor_rule([heights, phases])
    height, phase = nodes.T
    width = np.sqrt(1 - height**2)
    rays = np.column_stack([width * np.cos(phase), width * np.sin(phase), height])
    closeness = weights / plain_set(process).reach(np.zeros(3), rays).min(axis=1)
    moment = closeness @ rays
    if not np.linalg.norm(moment) > 1e-9 * closeness.sum():
        return PolarSet(process)
    axis = moment / np.linalg.norm(moment)
    return PolarSet(process, np.vstack([null_space(axis[None]).T, axis]))
