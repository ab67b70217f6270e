"""Measures how soon the paths of a nonlinear model forget their start.

Paths from rest run beside paths that were kicked hard, or that start in other wells, on the same
noise (after Gelman and Rubin 1992). A plateau alone proves nothing: a slow drift, a ringing mode or
a second well leaves one too. But then the two groups differ, and the gap between them closes at the
slowest rate that the model has.
"""

from dataclasses import dataclass

import numpy as np

from ..mechanics.energy_surface import surface_sample
from ..module.system import Focus, System
from ..support import Array, SolveError, cached, progress
from .amplitude import high_energy, slowest_period, trial_run
from .job import Job
from .other_starts import disturbed, has_motion_out_of_reach, within_one_period
from .windows import Windows

_PATHS, _FEWEST_PATHS = 512, 128  # in each group
_THINNED_FROM = 2e7  # steps of one oscillator in a window, over which paths are dropped
_BUDGET = 4e9  # such steps: some ten seconds
_LOOKS = 6  # in a window. Each window ends at the root of two times its start
_LEAST_DECAYS = 4  # of the linearised motion, for which the test runs
_MOST_LINEARISED = 2**15  # steps; a slower rate may be round-off, and must show in the paths
_HOPELESS = 1 / 8  # of the budget: a gap that is not closing by then will not close within it
# An offset counts in full from this many deviations, so that a few large ones cannot drown the rest
# in their scatter; and its variance is measured against this share of a full one.
_FULL_OFFSET, _OFFSET_FLOOR = 0.3, 0.1
_OTHER_WELL = (
    "The model has another well, another lasting motion or a slow drift, so its motion depends on "
    "the start for longer than can be simulated. The answer is for paths that have settled from "
    "rest, and the true steady state may be far from it."
)


@dataclass(frozen=True)
class Settling:
    """Paths from rest are within a third of the steady variances by the time `near`, and what is
    left fades by a factor of e in each `decay`. `doubt` says why it may not."""

    near: float
    decay: float
    energy: float  # a high one
    doubt: str


@cached
def settling(system: System) -> Settling:
    """Refuses a model whose paths from rest run away, or are still changing when the budget
    ends."""
    setup, looks = trial_run(system, Focus(0.0, (np.inf,), True), None)
    job, system = setup.job.unwatched, setup.job.system
    if not np.isfinite(looks).all():
        raise _runs_away(job.horizon)
    states, watched = _two_groups(job, setup.initial(0, _PATHS), looks), _Watched(system, looks)
    random, doubt = np.random.default_rng(0), _OTHER_WELL * has_motion_out_of_reach(system)
    # No measured decay time counts as less than the slowest of the linearised motion.
    decays = -surface_sample(system, system.focus.energy).modes().real
    least = min(1 / (2 * decays[decays > 0].min(initial=np.inf)), _MOST_LINEARISED * job.dt)
    windows, done, work, runs, plateau = Windows(watched.floors), 0, 0.0, 0, 0.0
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
            states[1] = within_one_period(system, states[1])
            seen.append(watched(states))
        windows.add(float(steps.mean() * job.dt), np.array(seen))
        done, end, work = int(steps[-1]), end * np.sqrt(2), work + cost * states.shape[1]
        if windows.is_level():
            near = windows.near()
            # If the groups never meet, a lead-in should not wait for the slow leak between them.
            plateau = near if not plateau or near < _MOST_LINEARISED * job.dt else plateau
            if done * job.dt >= _LEAST_DECAYS * least and windows.have_met():
                # A start that rings is many decay times from steady, and seldom over six.
                decay = max(windows.decay(), near / 6, least)
                energy = high_energy(system, states[0]) or system.focus.energy
                return Settling(near, decay, energy, doubt)
        if work > _HOPELESS * _BUDGET and windows.stay_apart():
            break
    if not plateau:
        raise SolveError(
            f"The motion is still changing at t = {done * job.dt:.3g}, which is as far as steps of "
            f"{job.dt:.2g} allow, so the system has no steady state or is too slow to reach it. "
            "Check that every mode is damped and held, or start from rest and give times."
        )
    doubt = doubt if windows.is_level() and windows.have_met() else _OTHER_WELL
    return Settling(plateau, max(plateau / 2, least), system.focus.energy, doubt)


def _two_groups(job: Job, starts: Array, looks: Array) -> Array:
    """The rows from rest, and the disturbed ones. Each pair has the same state of its loads."""
    at_rest = np.resize(starts, (_PATHS, looks.shape[-1]))
    others, moving = disturbed(job, at_rest, looks, 0), job.system.layout.moving
    others = np.where(np.isfinite(others).all(axis=1, keepdims=True), others, at_rest)
    at_rest[:, moving:] = others[:, moving:]
    return np.array([at_rest, others])


class _Watched:
    """The variables that the groups are compared in: the moving ones, and then their offsets.

    With an internal state, a combination such as `x - z` may stand still for long, as a plastic
    offset does between two yields. It is the direction in which the pilot's paths spread least.
    """

    def __init__(self, system: System, looks: Array) -> None:
        layout = system.layout
        self._rest = np.pad(system.rest, (0, layout.internal))
        late = looks[len(looks) // 2 :, :, : layout.moving].reshape(-1, layout.moving)
        self._mean, sizes = (
            late.mean(axis=0),
            np.where(late.std(axis=0) > 0, late.std(axis=0), np.inf),
        )
        self._offsets = np.zeros((layout.moving, 0))
        if layout.internal:
            scaled = (late - self._mean) / sizes
            axes = np.linalg.eigh(scaled.T @ scaled)[1][:, : layout.internal]
            self._offsets = axes / sizes[:, None] / _FULL_OFFSET
        self.floors = np.append(np.zeros(layout.moving), np.full(layout.internal, _OFFSET_FLOOR))

    def __call__(self, rows: Array) -> Array:
        states = rows[..., : len(self._rest)]
        offsets = np.tanh((states - self._mean) @ self._offsets)
        return np.concatenate([states - self._rest, offsets], axis=-1)


def _runs_away(time: float) -> SolveError:
    return SolveError(
        f"The system has no steady state: by t = {time:.3g} its motion has run away. Check that "
        "every mode is damped and held, or start from rest and give times."
    )
