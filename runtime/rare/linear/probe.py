"""Finds out whether a system is linear for its parameter values, and what its matrices are."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ...loads.filters import filters
from ...loads.shaping_filter import Filter
from ...mechanics.barriers import typical_energy
from ...mechanics.energy_surface import rest_energies, state_scales
from ...module.system import StateField
from ...numerics.linear import jacobian
from ...numerics.roots import both_ways, first_exit
from ...process.slow import slow_domain
from ...support import Array
from ..sampling.request import RareRequest, Unfit

WHITE = Filter(np.zeros((0, 0)), np.zeros((0, 1)), np.zeros((1, 0)), np.ones((1, 1)))
_PROBES = 512
_SAMPLE_TIMES = 257
_TOLERANCE = 1e-7
_RANK = 1e-9


@dataclass(frozen=True)
class LinearSystem:
    """`x' = drift x + sum_c inputs[:, c] gains(t)[c] W[sources[c]]`, from `start`.

    W holds the outputs of the `noises`, which are stationary, and then 1 for a known force.
    The system is safe while `outputs x < limits(t)`.
    """

    drift: Array
    inputs: Array
    sources: Array
    noises: list[Filter]
    gains: Callable[[Array], Array] | None  # None if they are all 1
    outputs: Array
    limits: Callable[[Array], Array]
    start: Array


class Probe:
    """Evaluates a system at offsets from its centre, in units of the way to the barrier."""

    def __init__(self, request: RareRequest) -> None:
        self.system = system = request.system
        self.equations = system.equations()
        self.begin = request.begin
        if system.has_state:
            self.centre, self.scales = system.rest, state_scales(system, typical_energy(system))
        else:
            self.centre, size = self.begin.point, len(self.begin.point)
            reach = first_exit(
                lambda x: system.slow_margins(x).min(axis=-1), self.centre, both_ways(size)
            )
            reach = reach.reshape(2, size).min(axis=0)
            self.scales = np.where(np.isfinite(reach) & (reach > 1e-25), reach, 1.0)
        self.size = len(self.centre)
        random = np.random.default_rng(0)
        # Most probes lie near the barrier. Far ones find a stop, but forgive a tiny cubic term.
        octaves = np.append(np.linspace(-4, 2, _PROBES * 3 // 4), np.linspace(-8, 12, _PROBES // 4))
        self.points = 2 ** octaves[:, None] * random.standard_normal((_PROBES, self.size))
        timeline = request.timeline
        ends = np.concatenate([[0], timeline.breaks, [request.horizon]])
        self.sample_times = np.union1d(
            timeline.sample_times, (ends[1:] + ends[:-1])[:_SAMPLE_TIMES] / 2
        )
        self.times = request.horizon * random.random(_PROBES)
        self.times[::2] = np.resize(self.sample_times, _PROBES // 2)
        self._tolerance = _TOLERANCE * np.maximum(4 ** (octaves[:, None] - 2), 1)

    def at(self, field: StateField, points: Array, times: Array | float = 0.0) -> Array:
        """A field at scaled offsets."""
        return field(self.centre + points * self.scales, times)

    def at_centre(self, field: StateField, times: Array) -> Array:
        """A field at the centre, over time."""
        return self.at(field, np.zeros((len(times), self.size)), times)

    def agree(self, found: Array, expected: Array, size: Array) -> Array:
        """For each column, whether two values at the probes differ by far less than `size`."""
        return (np.abs(found - expected) <= self._tolerance * size).all(axis=0)

    def is_linear(self, change: Array, matrix: Array, base: Array) -> Array:
        """For each column, whether its `change` from `base` at the probes is the matrix's."""
        size = (np.abs(self.points) + 1e-6 * np.abs(self.centre / self.scales)) @ np.abs(matrix).T
        return self.agree(change, self.points @ matrix.T, size + 1e-6 * np.abs(base))

    def start(self, method: str) -> Array:
        """The scaled state at time zero, which must be certain."""
        begin = self.begin
        state = begin.state if self.system.has_state else begin.point
        if state is None and (begin.point == rest_energies(self.system)).all():
            state = self.centre
        if state is None or begin.law is not None:
            raise unfit(method, "the start is random; a dict of state values would do")
        return (state - self.centre) / self.scales


def unfit(method: str, reason: str) -> Unfit:
    """The refusal of a method for linear systems."""
    return Unfit(f'method="{method}" does not apply: {reason}. Use "guided", "subset" or "auto".')


def linear_system(request: RareRequest, method: str) -> LinearSystem:
    """The matrices of the system, in scaled offsets from rest or from a diffusion's start."""
    system = request.system
    if system.grades > 1:
        raise unfit(method, "switching noise is not Gaussian")
    if not system.has_state and np.isfinite(slow_domain(system)).any():
        raise unfit(method, "a diffusion that reflects at an end of its domain is not linear")
    probe = Probe(request)
    size = probe.size

    def rates(points: Array, times: Array | float = 0.0) -> Array:
        return probe.at(probe.equations.drift, points, times) / probe.scales

    drift, base = jacobian(rates, np.zeros(size), 1.0), rates(0 * probe.points, probe.times)
    if not probe.is_linear(rates(probe.points, probe.times) - base, drift, base).all():
        raise unfit(method, "the forces are not linear in the state, with constant coefficients")
    at_centre = _noise_columns(probe, 0 * probe.points, probe.times).reshape(_PROBES, -1)
    found = _noise_columns(probe, probe.points, probe.times).reshape(_PROBES, -1)
    if not probe.agree(found, at_centre, np.abs(at_centre).max(axis=0, initial=0)).all():
        raise unfit(method, "the noise's gain depends on the state")
    outputs, limits = linear_margins(probe, method)
    round_off = 1e-13 * np.abs(drift) @ (1 + np.abs(probe.centre / probe.scales))

    def columns(times: Array) -> Array:
        centre = np.zeros((len(times), size))
        force = rates(centre, times)
        force = np.where(np.abs(force) > round_off, force, 0)[:, None]
        return np.concatenate([_noise_columns(probe, centre, times), force], axis=1)

    even = np.linspace(0, request.horizon, _SAMPLE_TIMES * bool(system.manifest.time_parts))
    inputs, sources, gains = _channels(columns, np.union1d(probe.sample_times, even), method)
    colored = filters(system) if system.has_state else []
    noises = [WHITE] * (found.shape[1] // size - len(colored)) + colored
    return LinearSystem(drift, inputs, sources, noises, gains, outputs, limits, probe.start(method))


def _noise_columns(probe: Probe, points: Array, times: Array) -> Array:
    """For each point, one row of gains per noise: unit white noises, then the coloured ones."""
    size, count = probe.size, len(points)
    if not probe.system.has_state:
        diffusion = probe.at(probe.system.coefficients, points, times)[:, size:].reshape(
            count, size, size
        )
        scaled = np.nan_to_num(diffusion / probe.scales / probe.scales[:, None], posinf=0, neginf=0)
        variances, axes = np.linalg.eigh(scaled)
        # The symmetric root, because it changes smoothly with time.
        roots = np.sqrt(np.where(variances > 1e-14 * variances[:, -1:], variances, 0))
        return axes * roots[:, None] @ axes.transpose(0, 2, 1)
    masses = probe.system.layout.masses
    white = probe.at(probe.system.white_gains, points, times)
    gains = [white.reshape(count, white.shape[1] // masses, masses)]
    if probe.system.manifest.noises:
        colored = probe.at(probe.system.colored_gains, points, times).reshape(count, masses, -1)
        gains.append(colored.transpose(0, 2, 1))
    return np.pad(np.concatenate(gains, axis=1), ((0, 0), (0, 0), (masses, 0))) / probe.scales


def _channels(
    columns: Callable[[Array], Array], times: Array, method: str
) -> tuple[Array, Array, Callable[[Array], Array] | None]:
    """Splits columns that change with time into the fewest fixed shapes, and their gains."""
    samples = columns(times)
    if not np.isfinite(samples).all():
        raise unfit(method, "the loads are not finite at all times")
    if not samples[:, :-1].any():
        raise unfit(method, "there is no noise")
    if (samples == samples[0]).all():
        sources = np.flatnonzero(samples[0].any(axis=1))
        return samples[0, sources].T, sources, None
    shapes, duals, owners = [], [], []
    for source, column in enumerate(samples.transpose(1, 0, 2)):
        sizes = np.abs(column).max(axis=0)
        rows = np.flatnonzero(sizes)
        if rows.size:
            _, weights, axes = np.linalg.svd(column[:, rows] / sizes[rows], full_matrices=False)
            for axis in axes[weights > _RANK * weights[0]]:
                shape, dual = np.zeros((2, len(sizes)))
                shape[rows], dual[rows] = axis * sizes[rows], axis / sizes[rows]
                shapes.append(shape)
                duals.append(dual)
                owners.append(source)

    def gains(at: Array) -> Array:
        return np.einsum("tcn,cn->tc", columns(at)[:, owners], np.array(duals))

    return np.transpose(shapes), np.array(owners), gains


def linear_margins(probe: Probe, method: str) -> tuple[Array, Callable[[Array], Array]]:
    """The barriers as `outputs x < limits(t)`. A bound on `abs(c x)` or `(c x)**2` gives two."""
    margins, count = probe.equations.margins, len(probe.equations.info.rough)
    base = probe.at_centre(margins, probe.times)
    used = base - probe.at(margins, probe.points, probe.times)
    time = probe.times[np.isfinite(base).all(axis=1).argmax()]
    at_centre = probe.at_centre(margins, np.array([time]))

    def root(values: Array, power: int) -> Array:
        return np.sign(values) * np.abs(values) ** (1 / power)

    def slopes(power: int, around: Array, step: float) -> Array:
        def used_up(points: Array) -> Array:
            return root(at_centre - probe.at(margins, points, time), power)

        return jacobian(used_up, around, step)

    # Where a limit is infinite, there is nothing to compare.
    known = np.isfinite(base)
    base, outputs = np.where(known, base, 0), slopes(1, np.zeros(probe.size), 1.0)
    found = probe.is_linear(np.where(known, used, probe.points @ outputs.T), outputs, base)
    powers, mirrored = np.ones(count), ~found
    for power in (1, 2):
        matrix = slopes(power, probe.points[_PROBES // 2] * 4, 1e-4)
        expected = np.abs(probe.points @ matrix.T) ** power
        size = (np.abs(probe.points) @ np.abs(matrix).T) ** power + 1e-6 * np.abs(base)
        fits = ~found & probe.agree(np.where(known, used, expected), expected, size)
        outputs[fits], powers[fits], found = matrix[fits], power, found | fits
    if not found.all():
        raise unfit(method, "a barrier, such as one on the energy, is not linear in the state")

    def limits(times: Array) -> Array:
        margin = probe.at_centre(margins, times)
        margin = np.sign(margin) * np.abs(margin) ** (1 / powers)
        return np.hstack([margin, margin[:, mirrored]])

    return np.vstack([outputs, -outputs[mirrored]]), limits
