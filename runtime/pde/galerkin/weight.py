"""The Gaussian density of the modes that is nearest to stationary, with reflecting barriers.

Its exponents follow the Fokker-Planck equation projected on the Gaussian family, `d<f>/dt = <L f>`
for each quadratic f (Brigo, Hanzon and LeGland 1998).
"""

from dataclasses import dataclass

import numpy as np
import scipy

from ...support import Array, cached
from ..geometry.charts import Chart
from ..geometry.ruled import Band
from .quadrature import Quadrature

_COUNTS = (24, 24, 20)
_MOST_ACTION = 150.0  # across the chart: the rules resolve no narrower density
_RELAXATION_TIMES = 200.0
_SPARE_ACTION = 10.0  # at the cut of an open face, beyond that at the barrier
_MOST_CUTS, _GROWTH = 40, 1.4


@dataclass(frozen=True)
class Weight:
    """The density is `exp(-exponents . quadratics)`. The second coordinate ends at `cut`."""

    exponents: Array
    cut: float
    actions: Array  # the most by which the exponent varies along each axis


@cached
def stationary_weight(chart: Chart) -> Weight:
    cut = chart.limits[1, 1]
    if isinstance(chart, Band):
        cut = chart.points(np.array([[1.0, 0, 0]]))[0, chart.axis]
    for _ in range(_MOST_CUTS):
        rule = Quadrature(chart, np.array([0, cut]), _COUNTS)
        exponents = _relaxed(rule)
        action = (rule.quadratics @ exponents).reshape(_COUNTS)
        weight = Weight(exponents, cut, np.array([np.ptp(action, a).max() for a in range(3)]))
        reached = action.min(axis=(0, 2)) < action[-1].min() + _SPARE_ACTION
        share = rule.rules[1].points[reached].max() / cut
        unresolved = reached[-1] and np.ptp(action) > 0.99 * _MOST_ACTION
        if not isinstance(chart, Band) or unresolved or (share > 0.7 and not reached[-1]):
            break
        cut *= _GROWTH if reached[-1] else 1.15 * share
    return weight


def _relaxed(rule: Quadrature) -> Array:
    current, spread = rule.coefficients(None)
    units = np.abs(rule.quadratics).max(axis=0)
    values, slopes = rule.quadratics / units, rule.quadratic_slopes / units[:, None]
    carried = np.einsum("kia,ka->ki", slopes, current)
    diffused = np.einsum("kia,kab,kjb->kij", slopes, spread, slopes)

    def rate(_time: float, exponents: Array) -> Array:
        masses = rule.masses(exponents / units)
        centred = values - masses @ values
        change = masses @ carried + np.tensordot(masses, diffused, 1) @ exponents
        return -np.linalg.lstsq(centred.T * masses @ centred, change)[0]

    def too_narrow(_time: float, exponents: Array) -> float:
        return float(np.ptp(values @ exponents) - _MOST_ACTION)

    too_narrow.terminal = True  # type: ignore[attr-defined]
    even = rule.masses(np.zeros(len(units)))
    pace = np.abs(even @ carried).max() + np.tensordot(even, diffused, 1).max()
    span = (0, _RELAXATION_TIMES / pace)
    path = scipy.integrate.solve_ivp(
        rate, span, 0 * units, "BDF", events=too_narrow, rtol=1e-2, atol=1e-2
    )
    return path.y[:, -1] / units
