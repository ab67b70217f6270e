"""How long paths from rest take to reach the stationary state, measured on a pilot run."""

import numpy as np

from ..mechanics.barriers import typical_energy
from ..mechanics.energy_surface import surface_sample
from ..module.system import System
from ..process.starts import Steady
from ..support import Array, SolveError, cached
from .setup import set_up

_PATHS = 1024
_LOOKS = 8  # over the second half of each span
_CHANGE = 0.2  # of a variance, and of a mean in standard deviations, from one span to its double
_MARGIN = 2.5  # two doublings with so little change leave over three decay times; this makes eight
_MOST_WORK = 2**20  # steps of one oscillator in a path
_STILL = 1e-6  # of the fastest rate


def rates_at_rest(system: System) -> Array:
    """The eigenvalues of the motion there, without those that vanish."""
    rates = surface_sample(system, typical_energy(system)).rates()[0]
    return rates[np.abs(rates) > _STILL * np.abs(rates).max()]


def require_steady_loads(system: System) -> None:
    if not system.has_state:
        raise SolveError('A Diffusion has no original system. Use start="stationary".')
    changing = system.original.changing_loads
    if system.manifest.time_parts and (changing or changing is None):
        raise SolveError(
            f"The loads change with time, as {system.manifest.time_parts[0]}, so there is no "
            "steady state. Start from rest, and give times."
        )


@cached
def steady_start(system: System) -> Steady:
    """Doubles the time until the means and the variances have twice stayed as they were."""
    require_steady_loads(system)
    rates = rates_at_rest(system)
    span = 4 * np.pi / np.abs(rates).min(initial=np.inf) or 1.0
    setup = set_up(system, span, seed=0)
    job, states = setup.job.unwatched, setup.initial(0, _PATHS)
    before, calm, runs = None, 0, 0
    while span / job.dt * job.step_cost < _MOST_WORK:
        looks = []
        for time in span * np.linspace(0.5, 1, _LOOKS + 1)[1:]:
            runs += 1
            states = job.run(states, runs * _PATHS, _PATHS, keep_finals=True, until=time).finals
            looks.append(states[:, : system.layout.moving])
        with np.errstate(all="ignore"):
            mean, variance = np.mean(looks, axis=(0, 1)), np.var(looks, axis=(0, 1))
        if not np.isfinite(variance).all():
            break
        if before is not None:
            changes = np.maximum(np.abs(variance - before[1]), (mean - before[0]) ** 2 / _CHANGE)
            calm = (calm + 1) * (changes <= _CHANGE * before[1] + 1e-18 * mean**2).all()
        if calm == 2:
            return Steady(_MARGIN * span)
        before, span = (mean, variance), 2 * span
    if span / job.dt * job.step_cost >= _MOST_WORK and (rates.real < -_STILL * np.abs(rates)).all():
        raise SolveError(
            f"No steady state was reached by t = {span / 2:.3g}, which is as far as steps of "
            f"{job.dt:.2g} allow. Drop a structure's fastest modes with modes=, or start from rest."
        )
    raise SolveError(
        f"The system has no steady state: by t = {span:.3g} its motion has run away or is still "
        "growing. Check that every mode is damped and held, or start from rest and give times."
    )
