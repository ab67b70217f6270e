"""Tests a step on the forces that paths really meet: a stop, a narrow damper, a steep wall.

Two steps that both pass over such a force agree with each other, so comparing them shows nothing.
Here the force itself is followed along one step, through the states that a few paths have visited,
and through each kink, jump and pulse that SymPy has marked between them. Its *kick* is the step
times its greatest distance from a straight line, as a share of the size of what it moves.
"""

import numpy as np

from ..mechanics.auxiliary import extended_scales
from ..mechanics.barriers import barrier_energy
from ..mechanics.energy_surface import excess_energy, state_scales
from ..module.layout import TIME
from ..module.system import System
from ..numerics.roots import first_change
from ..support import Array
from .initial import InitialStates
from .job import Job

# A stop has this kick at 20 steps to its period. With a narrow damper it leaves a bias that two
# steps can measure. Smooth forces have a tenth of it at the first guess.
MOST_KICK = 0.02
# An internal state stops at its yield point within a step, and two steps do measure that.
_INTERNAL_ALLOWANCE = 10
_PATHS, _LOOKS = 64, 16
_PILOT_FIRST = 2**41  # a pilot's paths are its own
_MOST_STEPS = 2**17
_MOST_NUMBERS = 2**16  # in the states that are tested
# The pilot's extreme is about 3 standard deviations. Adding 9 to the square of the barrier's
# distance reaches the states that are a hundredth as likely as a failure.
_BEYOND, _MOST_WIDENING = 1.0, 4.0
_UNWATCHED_WIDENING = 1.2
_CROSSINGS = 256
_NEAR_MARK = np.outer([-1, 1], 4.0 ** -np.arange(1, 12)).ravel()  # in steps


def visited(job: Job, initial: InitialStates) -> Array:
    """Rows by look and path, up to the horizon or as far as is cheap; NaN once a path has
    broken."""
    steps = min(job.steps, _MOST_STEPS)
    # The shares are no simple fractions, so the looks do not fall on whole periods.
    shares = np.linspace(0, 1, _LOOKS + 1)[1:] ** 1.5
    states = job.at_time_zero(initial(_PILOT_FIRST, _PATHS), _PILOT_FIRST, _PATHS)
    looks, job = [np.broadcast_to(states, (_PATHS, states.shape[1]))], job.unwatched
    for number, step in enumerate(np.unique(np.ceil(steps * shares))):
        first = _PILOT_FIRST + (number + 1) * _PATHS
        looks.append(job.advanced(looks[-1], first, step * job.dt))
    return np.array(looks)


class ForcesMet:
    """The states at which a step is tested."""

    def __init__(self, system: System, looks: Array) -> None:
        self._system, layout = system, system.layout
        self._watched = not system.focus.of_outputs and bool(system.original.rough)
        with np.errstate(all="ignore"):
            rows, self._energy = self._widened(
                looks[:, : max(_MOST_NUMBERS // looks[:, 0].size, 4)]
            )
            self._smooth, self._marked = (
                self._reachable(rows),
                self._reachable(self._at_marks(rows)),
            )
            scales = extended_scales(system, state_scales(system, self._energy or 1.0))
        # Between the size that a variable has, and the one that all the energy would give it.
        offsets = np.abs(self._smooth[:, layout.state] - system.rest).max(axis=0, initial=0)
        scales[layout.state] *= np.sqrt(np.clip(offsets / scales[layout.state], 1e-2, 1))
        scales[layout.size :] *= _INTERNAL_ALLOWANCE
        self._scales = scales[: layout.moving]

    def kick(self, dt: float) -> float:
        """The greatest one at this step."""
        with np.errstate(all="ignore"):
            smooth = self._kicks(self._smooth, dt, np.zeros(1))
            marked = self._kicks(self._marked, dt, np.append(0, _NEAR_MARK))
        kicks = np.append(smooth, marked)
        return float(kicks[np.isfinite(kicks)].max(initial=0))

    def longest_step(self, dt: float) -> float:
        """The longest up to `dt` whose kick is small enough. A kick falls as the step, or its
        square."""
        for _ in range(64):
            if (excess := self.kick(dt) / MOST_KICK) <= 1:
                break
            dt /= np.clip(excess ** (1 / 3), 1.15, 4)
        return dt

    def _kicks(self, rows: Array, dt: float, places: Array) -> Array:
        flow, moving = self._system.whole_flow.on_rows, self._system.layout.moving
        along = np.repeat(rows[:, None], 2 + len(places), axis=1)
        along[..., :moving] += np.append([-0.5, 0.5], places)[:, None] * dt * flow(rows)[:, None]
        before, after, inner = np.split(flow(along), [1, 2], axis=1)
        line = before + (places[:, None] + 0.5) * (after - before)
        return (dt * np.abs(inner - line) / self._scales).max(axis=(1, 2), initial=0)

    def _widened(self, looks: Array) -> tuple[Array, float]:
        """The rows, with copies as far out as paths go that matter; and the highest energy."""
        system, state = self._system, self._system.layout.state
        alive = np.isfinite(looks).all(axis=-1) & self._is_safe(looks)
        looks = np.where(alive[..., None], looks, 0)
        means = looks[..., state].sum(axis=1, keepdims=True) / alive.sum(axis=1)[:, None, None]
        rows, offsets = looks[alive], np.zeros_like(looks[alive])
        offsets[:, state] = (looks[..., state] - means)[alive]
        energy, factor = (
            float(excess_energy(system, rows[:, state]).max(initial=0)),
            _UNWATCHED_WIDENING,
        )
        if self._watched:
            factors = np.geomspace(1, _MOST_WIDENING, 16)
            failing = (x for x in factors if not self._is_safe(rows + (x - 1) * offsets).all())
            factor = np.sqrt(next(failing, _MOST_WIDENING) ** 2 + _BEYOND)
        copies = [rows, rows + (factor - 1) * offsets, rows - (factor + 1) * offsets]
        least = barrier_energy(system) if self._watched and factor < _MOST_WIDENING else 0.0
        return np.vstack(copies), max(factor**2 * energy, least if least < np.inf else 0.0)

    def _is_safe(self, rows: Array) -> Array:
        margins = self._system.margins.on_rows(rows) if self._watched else rows[..., :0]
        return np.asarray((margins > 0).all(axis=-1))

    def _reachable(self, rows: Array) -> Array:
        energies = excess_energy(self._system, rows[:, self._system.layout.state])
        return rows[(energies <= self._energy * 1.001) & self._is_safe(rows)]

    def _at_marks(self, rows: Array) -> Array:
        """Where the line from each row to another one crosses a mark."""
        if not self._system.has_kernel("force_marks"):
            return rows[:0]
        marks, random = self._system.force_marks.on_rows, np.random.default_rng(0)
        rows = random.permutation(rows)
        sides, chords = marks(rows) > 0, np.roll(rows, 1, axis=0) - rows
        chords[:, self._system.layout.extended : TIME] = 0
        crossed = sides != np.roll(sides, 1, axis=0)
        crossed &= np.cumsum(crossed, axis=0) <= max(_CROSSINGS // sides.shape[1], 4)
        chosen, columns = np.nonzero(crossed)
        rows, chords = rows[chosen], chords[chosen]

        def changed(shares: Array) -> Array:
            values = marks(rows[:, None] + shares[..., None] * chords[:, None])
            return (values[np.arange(len(rows)), :, columns] > 0) != sides[chosen, columns, None]

        shares = first_change(changed, np.zeros(len(rows)), np.ones(len(rows)), 2.0**-36, 4)[1]
        return rows + shares[:, None] * chords
