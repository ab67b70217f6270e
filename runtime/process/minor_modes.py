"""Among three or more modes, the minor ones join the Gaussian background of a response.

The mean energy of each follows `dh/dt = power(t) - decay h`. Their own clumping of peaks is lost,
so the rate of failure tends to Rice's, which is an upper bound.
"""

import numpy as np

from ..loads.switching import grade_law
from ..loads.timeline import scan_time
from ..module.system import System
from ..support import Array, cached_up_to
from .limit import limits
from .slow import slow_process

_SECOND_SHARE = 0.2  # of the variance, from which a second mode is worth a variable
_STEPS = 1000


class MeanEnergies:
    """Of every group, above rest: the steady ones, or from rest under a load that changes."""

    def __init__(self, system: System, horizon: float) -> None:
        process, size = slow_process(system), len(system.variables)
        self._times = np.linspace(0, horizon, _STEPS) if process.time_dependent else np.zeros(1)
        decays = np.full(size, np.inf)
        for limit in limits(system, horizon):
            decays[limit.groups] = np.minimum(decays[limit.groups], limit.decays)
        decays[np.isinf(decays)] = 1  # no response sees these
        rest = np.tile(process.domain[:, 0], (len(self._times), 1))
        powers = [process.coefficients(rest, self._times, x)[0] for x in range(system.grades)]
        # The mean given the present grade: a mode remembers the earlier ones as it decays.
        law = grade_law(system)
        backward = system.rates.T * law / law[:, None]
        memory = np.linalg.inv(decays[:, None, None] * np.eye(system.grades) - backward)
        steady = np.einsum("ruv,vtr->tur", memory, np.array(powers))
        self._means = steady
        if process.time_dependent:
            kept, self._means = np.exp(-decays * self._times[1]), np.zeros_like(steady)
            for step in range(1, _STEPS):
                inflow = (1 - kept) * (steady[step - 1] + steady[step]) / 2
                self._means[step] = kept * self._means[step - 1] + inflow

    def at(self, time: float, grade: int) -> Array:
        return np.array([np.interp(time, self._times, x) for x in self._means[:, grade].T])


@cached_up_to(8)
def major_groups(system: System, horizon: float) -> tuple[int, ...]:
    """Those that stay slow variables. A limit on the energies themselves needs them all."""
    size = len(system.variables)
    if size < 3 or len(system.original.state_barriers) < len(system.original.rough):
        return tuple(range(size))
    means, times = MeanEnergies(system, horizon), scan_time(system, horizon).sample_times
    strongest = np.max([means.at(t, u) for t in times for u in range(system.grades)], axis=0)
    variances = np.zeros((len(limits(system, horizon)), size))
    for row, limit in zip(variances, limits(system, horizon), strict=True):
        row[limit.groups] = limit.variances(strongest)
    totals = np.maximum(variances.sum(axis=1), 1e-300)
    weights = np.exp(0.5 / totals.max(initial=1e-300) - 0.5 / totals)  # how often each fails
    shares = weights @ (variances / totals[:, None])
    first, second = np.argsort(-shares, kind="stable")[:2].tolist()
    both = shares[second] > _SECOND_SHARE * shares.sum()
    return tuple(sorted((first, second))) if both else (first,)
