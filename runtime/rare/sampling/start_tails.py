"""Reaches the tail of a distribution of starts, which may hold most of a rare failure."""

from collections.abc import Sequence

import numpy as np

from ...averaging.averages import numeric_averages
from ...module.layout import GRADE
from ...module.system import System
from ...process.distributions import Law
from ...process.slow import slow_domain
from ...support import Array

_WIDENING = 1.5  # of the law's own box, about its median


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
