"""What an engineer asks of a model before its reliability: its modes, loads and responses."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from fpgen.runtime.loads.histories import noise_names
from fpgen.runtime.loads.spectrum import Density, densities
from fpgen.runtime.mechanics import linearisation
from fpgen.runtime.mechanics.auxiliary import extended_scales
from fpgen.runtime.mechanics.barriers import typical_energy
from fpgen.runtime.mechanics.energy_surface import state_scales
from fpgen.runtime.mechanics.equilibrium import missing_rest
from fpgen.runtime.module.methods import RESPONSE
from fpgen.runtime.module.outputs import outputs_of
from fpgen.runtime.module.system import System
from fpgen.runtime.responses.response import require_outputs
from fpgen.runtime.results.curves import Simulation
from fpgen.runtime.results.responses import ResponseStatistics
from fpgen.runtime.support import Array, SolveError

from ..studies.records.paths import SamplePaths

_STEPS = (1e-6, 1e-5)  # of the state's scales: a true linearisation is the same with both
_AGREEMENT = 1e-3
_RESPONSE_COV = 0.02
_RESPONSE_TIMES = 40
_SCAN = np.geomspace(1e-6, 1e8, 1401)  # rad/s
_FAINT = 0.03  # of a spectrum's peak, below which its tails need not be plotted
_LEFT_OUT = 0.01  # the share of a load's variance, at low frequencies, that need not be either
_SAFE_PATHS, _SAFE_STEPS = 100, 8000


class NaturalMode(NamedTuple):
    """`damping` is the ratio to critical, and None where the damping has no linear part to tell."""

    omega: float
    damping: float | None


class LoadSpectrum(NamedTuple):
    """A one-sided density per rad/s, and the frequencies that a plot of it must show."""

    name: str
    density: Callable[[Array], Array]
    frequencies: Array


def natural_modes(system: System) -> list[NaturalMode]:
    """Those of small motions about rest, the lowest first. An internal state adds its stiffness."""
    if not system.has_state:
        return []
    if reason := missing_rest(system):
        raise SolveError(reason)
    layout = system.layout
    scales = extended_scales(system, state_scales(system, typical_energy(system)))[: layout.moving]
    rest = np.pad(system.rest, (0, layout.internal))

    with np.errstate(all="ignore"):
        slopes = np.array([linearisation.slopes(system, "drift", rest, x * scales) for x in _STEPS])
    slopes *= scales / scales[:, None]
    poles = _oscillating_poles(slopes)
    if len(poles) >= layout.masses:
        return [NaturalMode(abs(x), round(-x.real / abs(x), 9) + 0.0) for x in poles]
    # Friction or overdamping hides a mode, so only the skew, gyroscopic part of the damping stays.
    block = slopes[:, layout.p, layout.p]
    mobility = slopes[0, layout.q, layout.p] * (scales[layout.q] * scales[layout.p])[:, None]
    slopes[:, layout.p, layout.p] = (
        block - np.linalg.pinv(mobility) @ block.transpose(0, 2, 1) @ mobility
    ) / 2
    if not (poles := _oscillating_poles(slopes)):
        raise SolveError("The system has no linear stiffness at rest.")
    return [NaturalMode(abs(x), None) for x in poles]


def _oscillating_poles(slopes: Array) -> list[complex]:
    """The complex eigenvalues that both linearisations have, by rising size."""
    if not np.isfinite(slopes).all():
        return []
    poles, others = np.linalg.eigvals(slopes)
    poles = poles[poles.imag > _AGREEMENT * np.abs(poles) + 1e-9 * np.abs(poles.imag).max()]
    kept = [complex(x) for x in poles if np.abs(others - x).min() < _AGREEMENT * abs(x)]
    return sorted(kept, key=abs)


def load_spectra(system: System) -> list[LoadSpectrum]:
    """Each noise's; a switching one has a spectrum for each grade."""
    if not system.has_state:
        return []
    colored, found = {x.info.column: x for x in densities(system)}, []
    for column, name in enumerate(noise_names(system)):
        if column in colored:
            found.append(_colored(name, colored[column]))
            continue
        for grade in range(system.grades):
            level = system.intensity(grade)[column, column] / np.pi
            title = f"{name}, grade {grade}" if system.grades > 1 else name
            found.append(_white(title, level))
    return found


def _white(name: str, level: float) -> LoadSpectrum:
    return LoadSpectrum(name, lambda omega: np.full(len(omega), level), np.empty(0))


def _colored(name: str, density: Density) -> LoadSpectrum:
    frequencies = density.knots[density.knots > 0]
    if not frequencies.size:
        values = density(_SCAN)
        values = np.abs(values - values[-1])  # a white part has no band
        strong = values > _FAINT * values.max()
        sums = np.cumsum(values * _SCAN * strong)
        frequencies = _SCAN[strong & (sums > _LEFT_OUT * sums[-1])]
    return LoadSpectrum(name, lambda omega: 2 * density(omega), frequencies)


def responses(
    model: Any, run: Simulation, start: Any, options: Mapping[str, Any]
) -> ResponseStatistics:
    """In the steady state; where there is none, over the run's time, or else until failure."""
    horizon = float(run.times.max())
    require_outputs(model._system, RESPONSE)
    with suppress(SolveError):
        return model.response(cov=_RESPONSE_COV, **options)
    with suppress(SolveError):
        times = np.linspace(0, horizon, _RESPONSE_TIMES + 1)[1:]
        return model.response(times, start, cov=_RESPONSE_COV, **options)
    horizon = min(horizon, _SAFE_STEPS * run.dt)
    paths = model.sample_paths(horizon, start, paths=_SAFE_PATHS, dt=run.dt, seed=run.seed)
    return _while_safe(paths, outputs_of(model._system).names)


def _while_safe(paths: SamplePaths, names: tuple[str, ...]) -> ResponseStatistics:
    """Time averages for a system that runs away past its limits, as a ship that capsizes."""
    values = np.array([paths[name] for name in names])  # by name, path and step; NaN once failed
    steps = np.isfinite(values).sum(axis=2)
    if not steps.all() or steps.max() < 2:
        raise SolveError("The paths fail at once.")
    mean, total = np.nanmean(values, axis=(1, 2)), steps.sum(axis=1)
    values -= mean[:, None, None]
    squares = np.nansum(values**2, axis=2)
    variance = squares.sum(axis=1) / total
    # The paths are independent, so the standard error is that of a ratio of two sums over them.
    spread = np.linalg.norm(squares - variance[:, None] * steps, axis=1) / total
    upcrossings = ((values[..., :-1] < 0) & (values[..., 1:] >= 0)).sum(axis=(1, 2))
    return ResponseStatistics(
        parameters=paths.parameters,
        method="until failure",
        settings={"paths": len(paths.values), "horizon": paths.times[-1]},
        names=names,
        mean=mean,
        std=np.sqrt(variance),
        error=spread / (2 * np.sqrt(variance) + 1e-300),
        crossing_rate=upcrossings / (total * paths.dt),
    )
