"""Reaches the tails of what a start leaves to chance, which may hold most of a rare failure.

Neither a guide nor splitting can change a start, so it is drawn from a defensive mixture
(Hesterberg 1995), whose weights are bounded.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...averaging.averages import numeric_averages
from ...loads.filters import filters
from ...module.layout import GRADE
from ...module.system import System
from ...process.distributions import Law
from ...process.slow import slow_domain
from ...support import Array

_WIDENING = 1.5  # of the law's own box, about its median
_WIDE_SHARE, _WIDE_SPREAD = 0.25, 3.0  # of the paths, and of the noise's value and slope in those
_STREAM = 104


class WidenedLaw(Law):
    """Half a law, and half the uniform law on a box that reaches far into its tails."""

    def __init__(self, system: System, law: Law) -> None:
        self._system, self._law, self.label = system, law, law.label
        middle, (lows, highs) = np.median(law.samples(), axis=0), slow_domain(system).T
        if system.has_state:
            highs = lows + 0.999 * numeric_averages(system).separatrices
        widening = 1 if law.error else _WIDENING  # a computed density ends with its box
        self._box = np.clip(middle + widening * (law.extremes() - middle), lows, highs)
        self.volume = float(np.prod(self._box[1] - self._box[0]))

    def draw(self, random: np.random.Generator, count: int) -> tuple[Array, Array | None]:
        points, grades = self._law.draw(random, count)
        lows, highs = self._box
        far = random.random(count) < 0.5
        points = np.where(far[:, None], random.uniform(lows, highs, points.shape), points)
        if grades is not None:
            sums = np.cumsum(self.density(points), axis=0)
            grades = np.where(far, (sums < random.random(count) * sums[-1]).sum(axis=0), grades)
        return points, grades

    def weights(self, states: Array) -> Array:
        """The likelihood ratio of each simulator row that was drawn."""
        system = self._system
        points = system.energies.on_rows(states) if system.has_state else states[:, :GRADE]
        inside = ((points >= self._box[0]) & (points <= self._box[1])).all(axis=1)
        density = self.density(points).sum(axis=0)
        with np.errstate(divide="ignore", over="ignore", invalid="ignore"):
            return np.where(inside, 2 / (1 + 1 / (density * self.volume)), 2.0)

    def density(self, points: Array) -> Array:
        """That of the law itself, as are `rule`, `extremes` and `samples`."""
        return np.maximum(self._law.density(points), 0)

    def rule(self, edges: Sequence[Array], degree: int) -> tuple[Array, Array]:
        return self._law.rule(edges, degree)

    def extremes(self) -> Array:
        return self._law.extremes()

    def samples(self) -> Array:
        return self._law.samples()


@dataclass(frozen=True)
class StartTails:
    """A widened law of the slow variables, if there is one, and widened coloured noises.

    `planes` has, for each noise, orthonormal rows that span its value and slope in a path's row.
    """

    law: WidenedLaw | None
    planes: tuple[Array, ...]
    seed: int

    @classmethod
    def of(cls, system: System, law: WidenedLaw | None, seed: int) -> "StartTails":
        planes, first = [], system.layout.extended
        for info, part in zip(system.manifest.noises, filters(system), strict=True):
            if part.C.any():
                basis = np.linalg.qr(np.vstack([part.C, part.C @ part.A]).T)[0].T
                after = system.layout.width - first - len(part.A)
                planes.append(np.pad(basis, ((0, 0), (first, after))))
            first += info.order
        return cls(law, tuple(planes), seed)

    def widened(self, starts: Array, first: int) -> tuple[Array, Array]:
        """The rows of the paths from number `first` on, and their likelihood ratios."""
        weights = np.ones(len(starts)) if self.law is None else self.law.weights(starts)
        if not self.planes:
            return starts, weights
        chances = np.random.default_rng([self.seed, _STREAM, first]).random(len(starts))
        chosen, ratios = (chances / _WIDE_SHARE * len(self.planes)).astype(int), []
        for number, plane in enumerate(self.planes):
            parts = starts @ plane.T
            added = (_WIDE_SPREAD - 1) * parts * (chosen == number)[:, None]
            starts, squares = starts + added @ plane, ((parts + added) ** 2).sum(axis=1)
            ratios.append(np.exp(squares / 2 * (1 - _WIDE_SPREAD**-2)) / _WIDE_SPREAD ** len(plane))
        return starts, weights / (1 - _WIDE_SHARE + _WIDE_SHARE * np.mean(ratios, axis=0))
