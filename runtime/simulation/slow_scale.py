"""The shortest time scale of slow variables, where their paths spend time."""

import numpy as np

from ..loads.timeline import Timeline
from ..mechanics.barriers import with_state_barriers
from ..module.layout import TIME
from ..module.manifest import Scheme
from ..module.system import System
from ..numerics.linear import jacobian
from ..numerics.roots import both_ways, first_exit
from ..process.slow import SlowProcess, slow_domain, slow_process
from ..process.starts import Start
from ..support import Array
from .ends import ends_table
from .job import Job

STEPS_PER_SCALE = 200
_DRIFT_WEIGHT = 1 / 8  # the drift is integrated to second order
_PILOT_PATHS, _PILOT_STEPS, _PILOT_POINTS = 16, 400, 200
_QUANTILE = 0.9
_LEVELS = (np.arange(8) + 0.5) / 8


def slow_scale(system: System, start: Start, timeline: Timeline) -> float:
    """Energies are looked at all along their ranges, and a Diffusion along a few pilot paths."""
    process = slow_process(with_state_barriers(system))
    reach = _reach(process, start.point, timeline)
    widths = reach.sum(axis=0)
    if system.has_state:
        offsets = np.diag(widths) * _LEVELS[:, None, None] - np.diag(reach[1])
        points = start.point + offsets.reshape(-1, len(widths))
        return 1 / _rates(process, points, timeline, widths).max(initial=1e-300)
    at_start = _rates(process, start.point[None], timeline, widths).max(initial=1e-300)
    dt = min(1 / (at_start * STEPS_PER_SCALE), timeline.horizon / 64)
    points = _visited(system, start.point, dt, min(timeline.horizon, _PILOT_STEPS * dt))
    rates = _rates(process, points, timeline, widths)
    # Near a pole the rates have no bound, and the simulator has a step of its own there.
    share = 0.5 if (ends_table(system)[1::2] == 2).any() else _QUANTILE
    return 1 / max(np.quantile(rates, share), 1e-300)


def _reach(process: SlowProcess, point: Array, timeline: Timeline) -> Array:
    """How far paths can go up (first row) and down each axis: to a barrier, or by the horizon."""
    lows, highs = process.domain.T

    def margin(points: Array) -> Array:
        inside = ((points >= lows) & (points <= highs)).all(axis=-1)
        return np.where(inside, process.margins(points).min(axis=-1, initial=1.0), -1.0)

    reach = first_exit(margin, point, both_ways(len(point))).reshape(2, -1)
    times = timeline.sample_times
    at_start = process.coefficients(np.tile(point, (len(times), 1)), times)
    drift, diffusion = (np.nan_to_num(np.abs(x), posinf=0).mean(axis=0) for x in at_start)
    roaming = drift * timeline.horizon + 4 * np.sqrt(diffusion.diagonal() * timeline.horizon)
    finite = np.where(np.isfinite(reach), reach, 0).max(axis=0)
    return np.where(np.isfinite(reach), reach, np.where(finite > 0, finite, roaming))


def _visited(system: System, point: Array, dt: float, horizon: float) -> Array:
    """The start, and points evenly spaced in time on paths from it while they are safe."""
    job = Job.of(system, Scheme.TRAPEZOIDAL, dt, horizon, 0)
    paths = job.run(system.slow_layout.rows(point[None]), 0, _PILOT_PATHS, trace_rows=_PILOT_STEPS)
    rows = paths.trace[paths.trace[..., TIME] < paths.passage[:, None]]
    gaps = np.abs(rows[:, : len(point), None] - slow_domain(system))
    caught = (gaps < 1e-9 * np.abs(point[:, None] - slow_domain(system))) & np.isfinite(gaps)
    rows = rows[~caught.any(axis=(1, 2))]  # at an end, where they need no step
    return np.vstack([point, rows[:: len(rows) // _PILOT_POINTS + 1, : len(point)]])


def _rates(process: SlowProcess, points: Array, timeline: Timeline, widths: Array) -> Array:
    """At each point, the fastest of the drift's eigenvalues and of the crossings of a width."""
    steps = 1e-4 * np.where(widths > 0, widths, np.abs(points).max(axis=0))
    steps = np.minimum(np.maximum(steps, 1e-100), np.ptp(process.domain, axis=1) / 4)
    points = np.clip(points, process.domain[:, 0] + steps, process.domain[:, 1] - steps)
    inverse = np.divide(1, widths, out=np.zeros_like(widths), where=widths > 1e-25)
    fastest = np.zeros(len(points))
    for time in timeline.extremes[:5]:
        for grade in range(len(process.rates)):

            def drift(x: Array, time: float = time, grade: int = grade) -> Array:
                return process.held_coefficients(x, time, grade)[0]

            with np.errstate(all="ignore"):
                slopes = np.nan_to_num(jacobian(drift, points, steps), posinf=0, neginf=0)
                speed, diffusion = process.held_coefficients(points, time, grade)
                rates = [
                    _DRIFT_WEIGHT * np.abs(np.linalg.eigvals(slopes)),
                    _DRIFT_WEIGHT * np.abs(speed) * inverse,
                    np.einsum("nii->ni", diffusion) * inverse**2,
                ]
            fastest = np.maximum(fastest, np.nan_to_num(rates, posinf=0).max(axis=(0, 2)))
    return fastest
