"""Measures how soon the paths of a nonlinear model forget their start.

Paths from rest run beside paths that were kicked hard, or that start in other wells, on the same
noise (after Gelman and Rubin 1992). A plateau alone proves nothing: a slow drift, a ringing mode or
a second well leaves one too. But then the two groups differ, and the gap between them closes at the
slowest rate that the model has.
"""

from dataclasses import dataclass

import numpy as np

from ..mechanics.energy_surface import excess_energy, surface_sample
from ..module.layout import TIME
from ..module.system import Focus, System
from ..process.other_wells import humps
from ..support import Array, SolveError, cached, progress
from .amplitude import high_energy, slowest_period, trial_run

_PATHS, _FEWEST_PATHS = 512, 128  # in each group
_THINNED_FROM = 2e7  # steps of one oscillator in a window, over which paths are dropped
_BUDGET = 4e9  # such steps: some ten seconds
_LOOKS = 6  # in a window. Each window ends at the root of two times its start
_BACK = 3  # windows, against which a trend is measured
_CALM, _SURE = 0.05, 3.0  # a gap is closed within this share of a variance and so many errors
_LEAST_DECAYS = 4  # of the linearised motion, for which the test runs
_MOST_LINEARISED = 2**15  # steps; a slower rate may be round-off, and must show in the paths
_KICK = 1.5  # the mean energy of a kick, over a high one of the motion
_SHUT_OFF = 4.0  # high energies, some 25 times the mean: no path crosses such a saddle
# A gap that has not fallen by a fifth lately, with this share of the budget spent, will not close.
_HOPELESS, _CLOSING = 1 / 8, 0.8
_OTHER_WELL = (
    "The model has another well, or a slow drift, so its motion depends on the start for longer "
    "than can be simulated. The answer is for paths that have settled from rest, and the true "
    "steady state may be far from it."
)


@dataclass(frozen=True)
class Settling:
    """Paths from rest are within a third of the steady variances by the time `near`, and what is
    left fades by a factor of e in each `decay`. `doubt` says why it may not."""

    near: float
    decay: float
    energy: float  # a high one
    doubt: str


class _Windows:
    """Each path's first and second moments, averaged over each window of time."""

    def __init__(self) -> None:
        self.times: list[float] = []  # their middles
        self.moments: list[Array] = []  # by group, path, power and variable

    def compare(self, first: Array, second: Array) -> tuple[Array, Array]:
        """The size of the mean difference, and its error, in the last window's deviations."""
        mean, square = self.moments[-1][0].mean(axis=0)
        variance = np.maximum(square - mean**2, 1e-12 * square + 1e-300)
        count = min(len(first), len(second))
        changes = (first[:count] - second[:count]) / np.array([np.sqrt(variance), square + 1e-300])
        return np.abs(changes.mean(axis=0)).ravel(), changes.std(axis=0).ravel() / np.sqrt(count)

    def gap(self, window: int) -> tuple[Array, Array]:
        return self.compare(*self.moments[window])

    def trend(self, window: int, since: int) -> tuple[Array, Array]:
        return self.compare(self.moments[window][0], self.moments[since][0])

    def is_level(self) -> bool:
        enough = len(self.times) > _BACK + 1
        return enough and all(_is_calm(*self.trend(k, k - _BACK)) for k in (-1, -2))

    def have_met(self) -> bool:
        return len(self.times) > 1 and all(_is_calm(*self.gap(k)) for k in (-1, -2))

    def stay_apart(self) -> bool:
        now, before = (self.gap(k)[0].max() for k in (-1, max(len(self.times) - 1 - _BACK, 0)))
        return now > _CLOSING * before and not self.have_met()

    def near(self) -> float:
        """From when on the paths from rest are as they are at the end."""
        apart = [k for k in range(len(self.times)) if not _is_calm(*self.trend(-1, k))]
        return self.times[max(apart, default=-1) + 1]

    def decay(self) -> float:
        """The time in which the last gap to close fell by a factor of e."""
        gaps, errors = np.swapaxes([self.gap(k) for k in range(len(self.times))], 0, 1)
        excess = gaps - _CALM - _SURE * errors
        if not (apart := np.flatnonzero(excess.max(axis=1) > 0)).size:
            return self.times[0]
        closed, moment = apart[-1] + 1, excess[apart[-1]].argmax()
        left = max(gaps[closed, moment], errors[closed, moment], _CALM / 5)
        wide = max(np.flatnonzero(gaps[:closed, moment] > 5 * left), default=0)
        fall = np.log(max(gaps[wide, moment] / left, np.e))
        return float((self.times[closed] - self.times[wide]) / fall)


def _is_calm(changes: Array, errors: Array) -> bool:
    return bool((changes <= _CALM + _SURE * errors).all())


@cached
def settling(system: System) -> Settling:
    """Refuses a model whose paths from rest run away, or are still changing when the budget
    ends."""
    setup, looks = trial_run(system, Focus(0.0, (np.inf,), True), None)
    job, system, moving = setup.job.unwatched, setup.job.system, system.layout.moving
    if not np.isfinite(looks).all():
        raise _runs_away(job.horizon)
    cold = np.resize(setup.initial(0, _PATHS), (_PATHS, looks.shape[-1]))
    wells, shut_off = _other_wells(system)
    states = np.array([cold, _disturbed(system, cold, looks, wells)])
    centre, random = looks[-1, :, :moving].mean(axis=0), np.random.default_rng(0)
    # No measured decay time counts as less than the slowest of the linearised motion.
    decays = -surface_sample(system, system.focus.energy).modes().real
    least = min(1 / (2 * decays[decays > 0].min(initial=np.inf)), _MOST_LINEARISED * job.dt)
    windows, done, work, runs, plateau = _Windows(), 0, 0.0, 0, 0.0
    end = max(slowest_period(system) / job.dt, 4 * _LOOKS)
    while work < _BUDGET:
        progress.report("Seeking the steady state", int(work), None)
        cost = 2 * (end - done) * job.step_cost
        states = states[:, : int(np.clip(_THINNED_FROM / cost, _FEWEST_PATHS, _PATHS))]
        shares = (np.arange(_LOOKS) + random.uniform(0.3, 1, _LOOKS)) / _LOOKS
        steps, seen = np.unique(np.ceil(done + (end - done) * shares)), []
        for step in steps:
            runs += 1
            states = np.array([job.advanced(x, runs * _PATHS, step * job.dt) for x in states])
            if not (np.abs(states[0]) < 1e100).all():
                raise _runs_away(step * job.dt)
            # A kick may throw a path out of the only well. That says nothing of those within it.
            lost = ~(np.abs(states[1]) < 1e60).all(axis=1)
            states[1, lost] = states[0, lost]
            seen.append(states[..., :moving] - centre)
        windows.times.append(float(steps.mean() * job.dt))
        windows.moments.append(
            np.stack([np.mean(seen, axis=0), np.mean(np.square(seen), axis=0)], 2)
        )
        done, end, work = int(steps[-1]), end * np.sqrt(2), work + cost * states.shape[1]
        if windows.is_level():
            plateau = plateau or windows.near()
            if done * job.dt >= _LEAST_DECAYS * least and windows.have_met():
                # A start that rings is many decay times from steady, and seldom over six.
                near, energy = windows.near(), high_energy(system, states[0]) or system.focus.energy
                return Settling(
                    near, max(windows.decay(), near / 6, least), energy, _OTHER_WELL * shut_off
                )
        if work > _HOPELESS * _BUDGET and windows.stay_apart():
            break
    if not plateau:
        raise SolveError(
            f"The motion is still changing at t = {done * job.dt:.3g}, which is as far as steps of "
            f"{job.dt:.2g} allow, so the system has no steady state or is too slow to reach it. "
            "Check that every mode is damped and held, or start from rest and give times."
        )
    doubt = "" if windows.is_level() and windows.have_met() and not shut_off else _OTHER_WELL
    return Settling(plateau, max(plateau, least), system.focus.energy, doubt)


def _runs_away(time: float) -> SolveError:
    return SolveError(
        f"The system has no steady state: by t = {time:.3g} its motion has run away. Check that "
        "every mode is damped and held, or start from rest and give times."
    )


def _disturbed(system: System, cold: Array, looks: Array, wells: Array) -> Array:
    """The rows from rest, with large momenta in the shapes that the motion has. Every other one
    starts in another well instead, if there is any."""
    layout, rest = system.layout, system.rest
    late = looks[len(looks) // 2 :, :, layout.p].reshape(-1, layout.masses) - rest[layout.p]
    kicked = np.tile(rest, (len(cold), 1))
    kicked[:, layout.p] += np.resize(late, (len(cold), layout.masses))
    kinetic = excess_energy(system, kicked).mean()
    factor = np.sqrt(_KICK * system.focus.energy / kinetic) if kinetic > 0 else 0.0
    rows = cold.copy()
    rows[:, layout.state] = rest + factor * (kicked - rest)
    if len(wells):
        rows[::2, layout.state] = np.resize(wells, (len(rows[::2]), layout.size))
    rows[:, TIME] = 0
    return rows


def _other_wells(system: System) -> tuple[Array, bool]:
    """The wells that are low enough to hold paths, and whether a further one is shut off."""
    energy = system.focus.energy
    low = [(x, hump) for x, hump in humps(system) if excess_energy(system, x) < energy]
    wells = [bottom for bottom, hump in low if hump <= _SHUT_OFF * energy]
    return np.reshape(wells, (-1, system.layout.size)), len(wells) < len(low)
