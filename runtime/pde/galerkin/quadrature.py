"""A tensor rule on a chart with a phase, and the generator's coefficients at its nodes."""

import numpy as np

from ...numerics.linear import jacobian
from ...numerics.rules import Rule, gauss_rule, tensor_rule
from ...process.polar import PolarSet
from ...support import Array, cached
from ..geometry.charts import Chart

_STEP = 1e-6  # of a central difference, as a share of an axis


class Quadrature:
    """Gauss's rules, split at the second coordinate's `breaks`; midpoints in the phase."""

    def __init__(self, chart: Chart, breaks: Array, counts: tuple[int, ...]) -> None:
        assert isinstance(chart.safe, PolarSet)
        self._safe = chart.safe
        self.rules: list[Rule] = [
            gauss_rule(chart.limits[0], counts[0]),
            gauss_rule(breaks, counts[1]),
            gauss_rule(np.linspace(-np.pi, np.pi, counts[2] + 1), 1),
        ]
        self.coordinates, weights = tensor_rule(self.rules)
        self.points = chart.points(self.coordinates)

        def points_and_quadratics(coordinates: Array) -> Array:
            points = chart.points(coordinates.reshape(-1, 3))
            both = np.hstack([points, self._safe.quadratics(points)])
            return both.reshape(*coordinates.shape[:-1], -1)

        steps = _STEP * np.array([1, breaks[-1], 1])
        both = jacobian(points_and_quadratics, self.coordinates, steps)
        slopes, self.quadratic_slopes = both[:, :3], both[:, 3:]
        self._inverse = np.linalg.inv(slopes)
        self.volumes = (
            weights * np.abs(np.linalg.det(slopes)) * self._safe.phase_volume(self.points)
        )
        self.quadratics = self._safe.quadratics(self.points)

    @cached
    def coefficients(self, grade: int | None) -> tuple[Array, Array]:
        """The current and half the diffusion, of the chart's coordinates."""
        diffusion = self._safe.checked_coefficients(self.points, grade)[1]
        current = self._inverse @ self._safe.current(self.points, grade)[..., None]
        return current[..., 0], self._inverse @ diffusion @ self._inverse.transpose(0, 2, 1) / 2

    def masses(self, exponents: Array) -> Array:
        """The share of each node in the density `exp(-exponents . quadratics)`."""
        actions = self.quadratics @ exponents
        masses = self.volumes * np.exp(actions.min() - actions)
        return masses / masses.sum()
