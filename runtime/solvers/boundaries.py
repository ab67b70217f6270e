"""The ends of a diffusion in one variable (Roozen 4, 5)."""

import numpy as np

from ..mechanics.barriers import typical_energy
from ..mechanics.discontinuities import warn_of_discontinuities
from ..module.methods import STEADY_SOLVER
from ..module.system import System
from ..process.feller import End, classify
from ..process.lyapunov import largest_exponent
from ..process.safe_set import plain_set
from ..process.slow import require_averaged, slow_domain, slow_process
from ..results.passage import Boundaries
from ..support import Notes, SolveError

_SMALL = 1e-16  # of the barrier's energy


def boundaries(system: System) -> Boundaries:
    """Feller's class of both ends, and the stability of one that paths can stay at."""
    system = system.averaged()
    require_averaged(system)
    STEADY_SOLVER.require(system)
    if len(system.variables) != 1:
        if system.has_state and (result := _of_several_energies(system)):
            return result
        raise SolveError(
            f"Feller's classes are for one slow variable, and this model has "
            f"{len(system.variables)}. For a Model, build it with averaging='nonintegrable'. "
            "Several energies have a Lyapunov exponent if the noise is purely parametric."
        )
    notes, domain = Notes(), slow_domain(system)[0]
    warn_of_discontinuities(system, notes, averaged=True)
    if system.grades > 1:
        notes.add("The classes are those of the coefficients weighted over the grades.")
    size = _size(system)
    ends: list[End | None] = []
    for side, position in enumerate(domain):
        try:
            ends.append(classify(slow_process(system), np.zeros(1), 0, side, position, size))
        except SolveError as error:
            notes.add(str(error))
            ends.append(None)
    fixed = next((end for end in ends if end is not None and end.exponent is not None), None)
    exponent = stable = None
    if fixed is not None and fixed.exponent is not None:
        # The amplitude is the square root of an energy.
        exponent = fixed.exponent / (2 if system.variables == ("H",) else 1)
        stable = fixed.attracting
    return Boundaries(
        variable=system.variables[0],
        ends=domain.copy(),
        low="unknown" if ends[0] is None else ends[0].kind,
        high="unknown" if ends[1] is None else ends[1].kind,
        attracting=tuple(end is not None and end.attracting for end in ends),
        lyapunov_exponent=exponent,
        stable=stable,
        parameters=system.parameters,
        method="Feller's test",
        notes=tuple(notes),
    )


def _of_several_energies(system: System) -> Boundaries | None:
    found = largest_exponent(slow_process(system), _SMALL * typical_energy(system))
    if found is None:
        return None
    exponent, error = found[0] / 2, found[1] / 2  # of an amplitude
    notes = Notes([f"The largest Lyapunov exponent of the averaged system is good to {error:.1g}."])
    warn_of_discontinuities(system, notes, averaged=True)
    return Boundaries(
        variable="H",
        ends=np.array([0, np.inf]),
        low="natural",
        high="unknown",
        attracting=(exponent < 0, False),
        lyapunov_exponent=exponent,
        stable=exponent < 0 if abs(exponent) > error else None,
        parameters=system.parameters,
        method="Khasminskii's formula",
        notes=tuple(notes),
    )


def _size(system: System) -> float:
    """A typical distance: the domain's width, or else from its end to a barrier."""
    plain, (low, high) = plain_set(slow_process(system)), slow_domain(system)[0]
    if np.isfinite(high - low) or not np.isfinite([low, high]).any():
        return float(high - low)
    end = np.array([low if np.isfinite(low) else high])
    if plain.least_margin(origin := plain.to_chart(end)) > 0:
        hits = plain.along_axes(origin)[0]
        if np.isfinite(hits).any():
            return float(np.abs(plain.to_variables(hits[np.isfinite(hits)][:1]) - end)[0])
    return np.inf
