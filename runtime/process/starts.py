"""Reads the `start` argument."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..averaging.averages import numeric_averages
from ..averaging.tori import states_with
from ..mechanics.energy_surface import heights_to_reach, rest_energies
from ..mechanics.equilibrium import missing_rest
from ..mechanics.velocities import split_velocities, with_velocities
from ..module.manifest import View
from ..module.system import System
from ..module.traits import Trait
from ..support import Array, SolveError, numbers, suggest
from .distributions import Law, is_distribution, read_law
from .slow import slow_domain


@dataclass(frozen=True)
class Start:
    """The slow variables at time zero, and the whole state if that is known.

    If they are drawn from a `law`, `point` is a typical one.
    """

    point: Array
    state: Array | None = None
    law: Law | None = None
    internal: tuple[float, ...] = ()  # the internal states, if any is not zero
    steady: "Steady | None" = None

    @property
    def label(self) -> Any:
        """How a result records it."""
        return self.point.tolist() if self.law is None else self.law.label

    @property
    def traits(self) -> list[Trait]:
        return (
            [Trait.STEADY_START] if self.steady else [Trait.RANDOM_START] * (self.law is not None)
        )

    @property
    def settings(self) -> dict[str, Any]:
        """How a simulated result records it."""
        if self.steady:
            return {"start": "steady", "state": None}
        state = None if self.state is None else [*self.state.tolist(), *self.internal]
        return {"start": self.label, "state": state}


@dataclass(frozen=True)
class Steady:
    """The stationary state of the original system: its `gaussian` law, or that of paths from
    rest."""

    lead: float = 0.0  # for how long before time zero paths are already under way
    decay: float = 0.0  # the time in which the slowest variance forgets a factor of e
    energy: float = 0.0  # a high one of the motion
    gaussian: bool = False
    doubt: str = ""  # why the lead may not reach it


def read_start(system: System, start: Any) -> Start:
    """Rest by default; else one value or distribution per slow variable, a dict of values by
    name, or a `Law`."""
    if isinstance(start, Steady):
        return replace(read_start(system, None), steady=start)
    if system.layout.internal and isinstance(start, Mapping):
        names = system.original.internal
        given = {str(getattr(key, "name", key)): value for key, value in start.items()}
        if own := {name: given.pop(name) for name in names if name in given}:
            return replace(
                read_start(system, given),
                internal=tuple(_by_name(own, names, np.zeros(len(names))).tolist()),
            )
    if system.manifest.views:
        start = _as_state(system, start)
    if (law := _law(system, start)) is not None:
        return Start(np.median(law.samples(), axis=0), law=law)
    if start is None:
        if not system.has_state:
            raise SolveError("A Diffusion has no state of rest: give start=.")
        start = {}
    if isinstance(start, Mapping):
        given = {str(getattr(key, "name", key)): value for key, value in start.items()}
        if system.has_state and not given.keys() & set(system.variables):
            if not given and (missing := missing_rest(system)):
                raise SolveError(f"{missing} Give start as a dict of state values.")
            given, velocities = split_velocities(system, given)
            state = _by_name(given, system.original.state, system.rest)
            state = with_velocities(system, state, velocities)
            return Start(_slow_variables(system, state), state)
        defaults = rest_energies(system) if system.has_state else None
        start = _by_name(given, list(system.variables), defaults)
    if system.has_state and (missing := missing_rest(system)):
        raise SolveError(f"{missing} Give start as a dict of state values.")
    point = np.atleast_1d(numbers(start, "start"))
    if (reference := system.manifest.reference) and point.shape == (reference.kept,):
        point = np.append(point, rest_energies(system)[reference.kept :])  # of attachment modes
    if point.shape != (len(system.variables),):
        raise SolveError(
            f"start needs one value for each of {', '.join(system.variables)}, not {start!r}."
        )
    return Start(within_domain(system, point[None])[0])


def read_slow_start(system: System, view: System, start: Any) -> Start:
    """The start of the averaged system, which is `system` itself or a `view` of it."""
    if view is system or (view.view is View.REDUCED and _law(view, start)):
        return read_start(view, start)
    state = read_start(system, start).state
    assert state is not None
    return Start(np.nan_to_num(view.of_state(state))[: len(view.variables)], state)


def _as_state(system: System, start: Any) -> Any:
    """Where the slow variables are no energies: a start in them, as one state that has them."""
    view = system.averaged()
    names = (
        {str(getattr(key, "name", key)) for key in start} if isinstance(start, Mapping) else None
    )
    if start is None or (names is not None and not names & {*view.variables, *system.variables}):
        return start
    if isinstance(start, Law) or any(
        map(is_distribution, start.values() if names else _parts(start))
    ):
        raise SolveError(f"With averaging={system.manifest.averaging!r}, paths need a fixed start.")
    point = view.of_state(system.rest)[: len(view.variables)]
    if names:
        given = {str(getattr(key, "name", key)): value for key, value in start.items()}
        point = _by_name(given, list(view.variables), np.nan_to_num(point))
    elif (point := np.atleast_1d(numbers(start, "start"))).shape != (len(view.variables),):
        raise SolveError(
            f"start needs one value for each of {', '.join(view.variables)}, not {start!r}."
        )
    if view.view is View.INTEGRALS:
        state = states_with(system, point[None], list(range(len(point))))[0]
    else:
        # A phase is undefined where an amplitude is zero, and any will do.
        nudged = within_domain(view, point[None])[0] + 1e-7 * (np.abs(point).max() or 1e-140) * (
            point == 0
        )
        state = view.to_state(point)
        state = state if np.isfinite(state).all() else view.to_state(nudged)
    return dict(zip(system.original.state, state, strict=True))


def _slow_variables(system: System, state: Array) -> Array:
    """The energies of a state. One that a saddle cuts off from rest counts as just above that."""
    lowest = rest_energies(system)
    energies = np.maximum(system.energies(state), lowest)
    if all(info.one_valley for info in system.original.groups) or missing_rest(system):
        return energies
    needed = lowest + heights_to_reach(system, state) * (1 + 1e-10)
    outside = (system.margins(state) <= 0).any() | (needed >= numeric_averages(system).tops)
    return np.where(outside, np.maximum(energies, needed), energies)


def _parts(start: Any) -> Any:
    return start if isinstance(start, list | tuple) else [start]


def _law(system: System, start: Any) -> Law | None:
    if isinstance(start, Law):
        return start
    parts = _parts(start)
    if isinstance(start, Mapping) and any(map(is_distribution, start.values())):
        given = {str(getattr(key, "name", key)): value for key, value in start.items()}
        if given.keys() != set(system.variables):
            raise SolveError(
                f"With a distribution, start must name {', '.join(system.variables)} and no more."
            )
        parts = [given[name] for name in system.variables]
    if not any(map(is_distribution, parts)):
        return None
    return read_law(parts, system.variables, slow_domain(system))


def within_domain(system: System, points: Array) -> Array:
    """The points, if each lies in the domain of the slow variables, round-off aside."""
    domain = slow_domain(system)
    for name, values, (low, high) in zip(system.variables, points.T, domain, strict=True):
        if values.min() < low - 1e-14 * abs(low):
            what = "the lowest energy" if system.has_state else "the low end of its domain"
            raise SolveError(f"The start {name} = {values.min():g} is below {what}, {low:g}.")
        if values.max() > high + 1e-14 * abs(high):
            raise SolveError(f"The start {name} = {values.max():g} is above its domain, {high:g}.")
    return np.clip(points, domain[:, 0], domain[:, 1])


def _by_name(given: Mapping[str, Any], names: list[str], defaults: Array | None) -> Array:
    for name in given:
        if name not in names:
            raise SolveError(f"start names {name!r}, which it cannot set. {suggest(name, names)}")
    values = np.zeros(len(names)) if defaults is None else defaults.copy()
    for index, name in enumerate(names):
        if name in given:
            value = numbers(given[name], f"The start of {name}")
            if value.size != 1:
                raise SolveError(f"The start of {name} must be one number, not {given[name]!r}.")
            values[index] = value.item()
        elif defaults is None:
            raise SolveError(f"start gives no value for {name!r}.")
    return values
