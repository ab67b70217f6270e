"""The ends of a diffusion in one variable (Roozen 4, 5)."""

import numpy as np

from ..mechanics.discontinuities import warn_of_discontinuities
from ..module.system import System
from ..process.feller import End, classify
from ..process.safe_set import plain_set
from ..process.slow import require_averaged, slow_domain, slow_process
from ..results.passage import Boundaries
from ..support import Notes, SolveError
from .request import require_constant


def boundaries(system: System) -> Boundaries:
    """Feller's class of both ends, and the stability of one that paths can stay at."""
    require_averaged(system)
    require_constant(system)
    if len(system.variables) != 1:
        raise SolveError(
            f"Feller's classes are for one slow variable, and this model has "
            f"{len(system.variables)}. For a Model, build it with averaging='nonintegrable'."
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
