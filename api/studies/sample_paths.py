"""A few paths recorded step by step, and the barriers to draw beside them."""

from typing import Any

import numpy as np

from fpgen.runtime.loads.histories import noise_names, path_loads
from fpgen.runtime.mechanics.energy_surface import rest_energies
from fpgen.runtime.module.layout import GRADE, TIME
from fpgen.runtime.module.outputs import outputs_of
from fpgen.runtime.module.system import System
from fpgen.runtime.numerics.roots import first_exit
from fpgen.runtime.simulation.setup import set_up
from fpgen.runtime.simulation.steady import warn_of_start
from fpgen.runtime.support import Array, Notes, SolveError, positive, whole

from .records.paths import SamplePaths

_MOST_VALUES = 5 * 10**7
_SAMPLE_TIMES = 65
_RAYS = 12


def sample_paths(system: System, horizon: Any, paths: Any, **options: Any) -> SamplePaths:
    """The first `paths` paths that `simulate` runs with these `options`."""
    horizon, paths = positive(horizon, "horizon"), whole(paths, "paths")
    setup = set_up(system, horizon, **options)
    job, starts = setup.job, setup.initial(0, paths)
    system, steps = job.system, job.steps
    if paths * steps * starts.shape[1] > _MOST_VALUES:
        raise SolveError(
            f"{paths} paths of {steps} steps are too many to keep. Ask for fewer paths, or a "
            "shorter horizon; simulate keeps the passage times alone."
        )
    averaged = job.equations.averaged
    starts = job.at_time_zero(starts, 0, paths)
    run = job.run(starts, 0, paths, trace_rows=steps)
    first = np.broadcast_to(starts, (paths, starts.shape[1]))[:, None]
    rows = np.concatenate([first, run.trace], axis=1)
    rows[run.passage == 0, 1:] = np.nan
    names, values = _observed(system, averaged, rows)
    values[np.isnan(rows[..., TIME])] = np.nan

    other_names, others = _others(system, averaged, rows, setup.seed)

    notes = Notes(system.manifest.notes)
    warn_of_start(setup.begin, notes)
    if broken := int(run.broken.sum()):
        notes.warn(f"{broken} of {paths} paths turned to NaN or overflowed.")
    barrier_times = np.linspace(0, horizon, _SAMPLE_TIMES)
    return SamplePaths(
        parameters=system.parameters,
        method=setup.scheme,
        settings=setup.settings,
        notes=tuple(notes),
        variables=names,
        times=np.arange(steps + 1) * job.dt,
        values=values,
        passage_times=run.passage_times(horizon),
        barrier_times=barrier_times,
        barriers=_barriers(system, averaged, rows, barrier_times),
        dt=job.dt,
        seed=setup.seed,
        other_names=other_names,
        others=others,
    )


def _observed(system: System, averaged: bool, rows: Array) -> tuple[tuple[str, ...], Array]:
    """What a user can plot: the state if it is simulated, the slow variables, and their total."""
    names, slow = system.variables, rows[..., : len(system.variables)]
    columns = [slow]
    if not averaged:
        state = system.original.state
        slow = system.energies.on_rows(rows)
        names, columns = (*state, *names), [rows[..., : len(state)], slow]
    if system.has_state and len(system.variables) > 1:
        at_rest = system.hamiltonian(system.rest)
        names, columns = (*names, "H"), [*columns, slow.sum(axis=-1, keepdims=True) + at_rest]
    return names, np.concatenate(columns, axis=-1)


def _others(
    system: System, averaged: bool, rows: Array, seed: int
) -> tuple[tuple[str, ...], Array]:
    """The outputs that are no coordinates, the loads and the grade."""
    names, columns = [], [rows[..., :0]]
    if not averaged and system.manifest.observes:
        outputs, masses = outputs_of(system), system.layout.masses
        loads = np.full((*rows.shape[:2], len(noise_names(system))), np.nan)
        for number, (path, own) in enumerate(zip(rows, loads, strict=True)):
            kept = np.isfinite(path).all(axis=1)
            if kept.any():
                own[kept] = path_loads(system, path[kept], np.random.default_rng([seed, 4, number]))
        names += [*outputs.names[masses:], *noise_names(system)]
        columns += [outputs.on_rows(rows)[..., masses:], loads]
    if system.grades > 1:
        names, columns = [*names, "grade"], [*columns, rows[..., GRADE, None]]
    return tuple(names), np.where(
        np.isnan(rows[..., TIME, None]), np.nan, np.concatenate(columns, axis=-1)
    )


def _barriers(system: System, averaged: bool, rows: Array, times: Array) -> Array:
    """The levels, below and above, of each variable that has one value all along a barrier.

    Rays in general directions find points on each barrier, so no formula has to be inverted.
    """
    origin = rows[0, 0].copy()
    equations = system.equations(averaged)
    size, extended = equations.layout.size, equations.layout.extended
    if system.has_state:
        origin[:size] = rest_energies(system) if averaged else system.rest
        origin[size:extended], size = 0, extended
    seen = rows[..., :size].reshape(-1, size)
    span = np.abs(np.where(np.isfinite(seen), seen, origin[:size]) - origin[:size]).max(axis=0)
    random = np.random.default_rng(0).standard_normal((_RAYS, size))
    directions = np.zeros((2 * _RAYS, len(origin)))
    directions[:, :size] = np.vstack([random, -random]) * np.where(span > 0, span, 1.0)
    if system.has_state and averaged:
        directions = np.abs(directions)

    names, centre = _observed(system, averaged, origin)
    levels = np.full((len(names), 2, len(times)), np.nan)
    moving = equations.info.moving_barriers
    for column, time in enumerate(times if moving else times[:1]):
        origin[TIME] = time
        for index in range(len(equations.info.rough)):

            def margin(points: Array, index: int = index) -> Array:
                return equations.margins.on_rows(points)[..., index]

            radii = first_exit(margin, origin, directions)
            hit = np.isfinite(radii) & (margin(origin) > 0)
            offsets = (
                _observed(system, averaged, origin + radii[hit, None] * directions[hit])[1] - centre
            )
            for side, sign in enumerate((-1, 1)):
                distance = _common(sign * offsets)
                known = sign * (levels[:, side, column] - centre)
                levels[:, side, column] = centre + sign * np.fmin(known, distance)
    return levels if moving else np.repeat(levels[..., :1], len(times), axis=-1)


def _common(offsets: Array) -> Array:
    """For each column, the one value that its positive entries share, or nan."""
    ahead = offsets > 0
    low = np.where(ahead, offsets, np.inf).min(axis=0, initial=np.inf)
    high = np.where(ahead, offsets, 0).max(axis=0, initial=0)
    return np.where((ahead.sum(axis=0) >= 3) & (high <= low * (1 + 1e-6)), low, np.nan)
