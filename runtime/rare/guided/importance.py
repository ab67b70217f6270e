"""Doob's h-transform: the control is the slope of log F, for the averaged failure probability F.

The simulator shifts its noise by that, and weighs each path by Girsanov's likelihood ratio
(Milstein 1995), so errors in F add variance and never bias. F solves the backward equation on a
coarse grid, with Scharfetter-Gummel rates and implicit Euler steps. That never subtracts, so a
tiny F keeps its digits. Cross terms are left out.
"""

from itertools import pairwise

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu
from scipy.special import exprel

from ...mechanics.energy_surface import rest_energies
from ...module.methods import GUIDED
from ...module.system import System
from ...process.slow import require_averaged, slow_process
from ...support import Array, FpgenError, progress
from ..sampling.request import RareRequest
from .grid import GuideGrid
from .plane import PhasePlane

_ROWS = 192  # evenly spaced in the square root of the time that is left
_ROWS_PER_MATRIX = {False: 16, True: 4}  # by whether anything changes with time
_STEPS_PER_ROW = 2
_SHARE_FOR_FULL_RATE = 0.125
_FEW_TIMES = 8
_CAUTION = 0.9  # steering too hard gives the weights a heavy tail; too little costs a few paths
_LEAST_FAVOUR = 0.01  # of a grade, so that none is shut out


def guide_table(request: RareRequest) -> Array:
    """The table that fpgen_guide.h reads."""
    system, horizon = request.system, request.horizon
    GUIDED.require(system, request.begin.traits)
    _require_guide(system)
    progress.report("Solving for the guide")
    with np.errstate(all="ignore"):
        times = request.timeline.sample_times
        grid = (
            PhasePlane(system, horizon, times)
            if _turns(system)
            else GuideGrid(system, request.begin.point, times)
        )
        logs = np.log(np.maximum(_failure(request, grid), 1e-300))
    logs = logs.reshape(_ROWS, *(grid.cells,) * grid.axes, system.grades)
    entries = np.empty((*logs.shape, grid.axes + 1))
    for axis in range(grid.axes):
        entries[..., axis] = _CAUTION * np.gradient(logs, grid.coordinates, axis=1 + axis)
    entries[..., -1] = np.maximum(np.exp(logs - logs.max(axis=-1, keepdims=True)), _LEAST_FAVOUR)
    return np.concatenate([[horizon, _ROWS, grid.cells], grid.header(), entries.ravel()])


def _turns(system: System) -> bool:
    """Whether the guide is in A and B of one mass. It then steers white noises only."""
    manifest = system.manifest
    return bool(manifest.views and manifest.guide_axes and not manifest.noises)


def _require_guide(system: System) -> None:
    try:
        if _turns(system):
            require_averaged(system.averaged(True))
        else:
            require_averaged(system)
            slow_process(system).held_coefficients(rest_energies(system))
    except FpgenError as error:
        raise GUIDED.refusal(f"it needs the averaged equations. {error}".rstrip(".")) from None
    if not system.manifest.guide_axes:
        raise GUIDED.refusal("it finds no noise in this model that it can steer")


def _failure(request: RareRequest, grid: GuideGrid | PhasePlane) -> Array:
    """F in each row of time, cell and grade, solved back from the horizon."""
    system, horizon = request.system, request.horizon
    loads_change = grid.loads_change
    rows = _ROWS_PER_MATRIX[loads_change or grid.moving]
    edges = horizon * np.linspace(0, 1, _ROWS // rows + 1) ** 2
    wanted = horizon * ((np.arange(_ROWS) + 0.5) / _ROWS) ** 2
    monitored = _few_monitoring_times(request)
    failure = np.zeros(len(grid.places) * system.grades)
    identity, table = sparse.identity(len(failure), format="csc"), []
    for block, (near, far) in enumerate(pairwise(edges)):
        times = horizon - near - (far - near) * (np.arange(4) + 0.5) / 4
        if not block or loads_change:
            generator, undefined = _generator(system, grid, times if loads_change else times[:1])
        if not block or grid.moving:
            share = grid.unsafe_share(float(times.mean()))
        killing = _killing(request, np.where(undefined, 1, share)).repeat(system.grades)
        killing *= not monitored.size
        step = (far - near) / (rows * _STEPS_PER_ROW)
        matrix = identity + step * (sparse.diags(killing) - generator)
        solve = splu(matrix.tocsc(), "MMD_AT_PLUS_A", diag_pivot_thresh=0).solve
        caught, states = np.where(undefined, 1, share).repeat(system.grades), []
        for left in near + step * np.arange(rows * _STEPS_PER_ROW):
            if ((left <= monitored) & (monitored < left + step)).any():
                failure = caught + (1 - caught) * failure
            states.append(failure := solve(failure + step * killing))
        nearest = np.rint((wanted[block * rows :][:rows] - near) / step - 1).astype(int)
        table += [states[i] for i in np.clip(nearest, 0, len(states) - 1)]
    return np.array(table)


def _few_monitoring_times(request: RareRequest) -> Array:
    """The time that is left at each monitoring time, if they are too few to act as a rate."""
    horizon, watch = request.horizon, request.watch
    if not watch or horizon / watch > _FEW_TIMES:
        return np.empty(0)
    return np.maximum(horizon - watch * np.arange(1, horizon / watch + 1e-9), 0)


def _killing(request: RareRequest, share: Array) -> Array:
    """The rate of failure: at once outside, and twice a period on an orbit that crosses."""
    dt, period = request.default_step, min(request.step_limits.period, request.horizon)
    crossing = 2 / period * np.minimum(share / _SHARE_FOR_FULL_RATE, 1)
    rate = np.where(share < 1, crossing, 1e3 / dt)
    return np.minimum(rate, share / request.watch) if request.watch else rate


def _generator(
    system: System, grid: GuideGrid | PhasePlane, times: Array
) -> tuple[sparse.csc_matrix, Array]:
    """The chain's rates between cells and grades, and the cells where the averages do not exist."""
    count, grades = len(grid.places), system.grades
    rates = sparse.kron(sparse.identity(count), system.rates - np.diag(system.rates.diagonal()))
    undefined = np.zeros(count, bool)
    for grade in range(grades):
        speed, variance = grid.motion(times, grade)
        undefined |= ~np.isfinite(speed + variance).all(axis=1)
        variance = np.maximum(variance, 1e-3 * np.abs(speed) + 1e-300)
        for axis in range(grid.axes):
            for way in (1, -1):
                ahead = grid.places[:, axis] + way
                cells = np.flatnonzero((ahead >= 0) & (ahead < grid.cells) & ~undefined)
                rate = variance[cells, axis] / exprel(-way * (speed / variance)[cells, axis])
                others = cells + way * grid.cells ** (grid.axes - 1 - axis)
                where = (cells * grades + grade, others * grades + grade)
                rates = rates + sparse.coo_matrix((rate, where), shape=rates.shape)
    return (rates - sparse.diags(np.ravel(rates.sum(axis=1)))).tocsc(), undefined
