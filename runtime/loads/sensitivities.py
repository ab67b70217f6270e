"""How much each frequency of a noise matters to the responses that a question is about.

To first order, a change of the density changes a variance by its integral against a kernel. That
is the squared gain of the equivalent linear system. Where a load enters through a nonlinear term,
such as its square or a drag force, the even and the odd part of that term have the spectra `S * S`
and `S * S * S`, as the first terms of their Hermite series do, and add kernels of their own.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from ..mechanics.barriers import typical_energy
from ..mechanics.energy_surface import surface_sample
from ..module.outputs import outputs_of
from ..module.system import System
from ..numerics.frequency_response import FrequencyResponse
from ..numerics.rules import equidistributed
from ..support import Array, cached
from .equivalent import equivalent_system, signal_columns, signal_transfers
from .frequency_grid import frequency_cells
from .spectrum import Density, densities

_DAMPING_RANGE = (0.003, 0.2)
_PROBE_SPACING = 0.03  # in the logarithm of the frequency
_SAME_FREQUENCY = 0.005
_BLUR = 1 / 16
_MOST_MODES_IN_PAIRS = 6
_EARLIEST = 0.01  # radians of the fastest mode; before that, a gain is a difference of equals
# Times the fastest mode. Beyond it a rate's variance may be infinite, and changes no failure.
_FASTEST_RATE = 30
_ROUND_OFF = 1e-18  # of the largest variance
_SAMPLES = 128
_CONVOLVED_CELLS = 300


class Responses:
    """The outputs or the limited responses of a system's focus, in the equivalent linear system.

    One that is level at rest, as the energy is, stands for the worst of the state variables.
    """

    def __init__(self, system: System) -> None:
        self.system, self.linear = system, (linear := equivalent_system(system))
        self.field = outputs_of(system) if system.focus.of_outputs else system.margins
        rows = linear.outputs if system.focus.of_outputs else linear.margins
        self.sizes = np.linalg.norm(rows, axis=1)
        self.level = self.sizes <= 1e-9 * np.abs(self.field(linear.centre, linear.time))
        self.sizes[self.level] = np.inf
        self.rows = rows / self.sizes[:, None]
        if self.level.any() or not len(rows):
            self.rows = np.vstack([self.rows, np.eye(system.layout.size, rows.shape[1])])
        drift, focus = linear.drift[:, : system.layout.moving], system.focus
        exact = is_linear(system) and focus.times
        self._motion = FrequencyResponse(drift, 1e-9 if exact else _DAMPING_RANGE[0])
        self.poles = self._motion.poles
        self.fastest = float(np.abs(self.poles).max()) or 1 / (focus.horizon or 1.0)
        self.times = np.maximum(focus.times or [np.inf], _EARLIEST / self.fastest)
        # A load that rises smoothly lacks the jolt of a sudden start, which could hide a misfit.
        self._smooth = None
        if system.manifest.time_parts and focus.horizon:
            self._smooth = FrequencyResponse(drift - np.eye(len(drift)) / focus.horizon)
        if focus.horizon:
            self.poles = self.poles - 1 / focus.horizon  # no resonance is sharper by then

    def gains(self, edges: Array, drive: Array, direct: Array) -> Array:
        """By time, derivative (none or one), row and cell: the variance from a unit density."""
        rows = self.rows[:, : len(drive)]
        squares = self._motion.squared_gains(edges, drive, rows, direct, self.times.tolist())
        if self._smooth:
            squares = np.vstack(
                [squares, self._smooth.squared_gains(edges, drive, rows, direct, [np.inf])]
            )
        ratios = ((edges[1:] + edges[:-1]) / (2 * self.fastest)) ** 2
        cut = np.where(self._follows_load[:, None], 1, (1 + ratios / _FASTEST_RATE**2) ** 2)
        return np.stack([squares, squares * ratios / cut], axis=1)

    @cached_property
    def _follows_load(self) -> Array:
        """The outputs that hold a signal, whose crossing rate is finite and needs its whole
        band."""
        noises = self.system.manifest.noises
        smooth = [order + 1 < info.roll_off for info in noises for order, _ in info.signals]
        held = self.rows[:, self.system.layout.moving :] != 0
        return held.any(axis=1) & (held <= smooth).all(axis=1) & self.system.focus.of_outputs

    def worst(self, errors: Array) -> Array:
        """From those of the rows, the error of each response at each of the focus's times."""
        if self._smooth:
            errors = np.maximum(errors[:-1], errors[-1])
        count = len(self.level)
        of_state = errors[..., count:].max(axis=-1, keepdims=True, initial=0)
        return np.where(self.level, of_state, errors[..., :count])


@cached
def responses_of(system: System) -> Responses:
    return Responses(system)


def is_linear(system: System) -> bool:
    """Whether the forces are known to be linear, and the noises additive."""
    degrees = system.degrees()
    return degrees is not None and degrees.drift <= 1 and degrees.gains < 1


class Sensitivity:
    """That to one coloured noise, on the cells between `edges`."""

    def __init__(self, system: System, noise: int) -> None:
        self._system, self._noise, self._responses = system, noise, responses_of(system)
        self.density: Density = densities(system)[noise]
        poles = self._responses.poles
        if not is_linear(system):
            frequencies, widths, _ = probes(system)
            narrow = widths < _PROBE_SPACING / 2
            poles = np.append(poles, frequencies * np.where(narrow, 1j - widths, -1))
        self.edges = frequency_cells(poles, self.density)
        self.omega, self._widths = (self.edges[1:] + self.edges[:-1]) / 2, np.diff(self.edges)
        self.means = self.density.means(self.edges)
        gains = self.linear_gains(signal_transfers(system, noise, self.omega))
        self.variances = self.linear_variances = gains @ self.means
        for order, further in self._nonlinear_gains():
            self.variances = self.variances + further @ self.means
            gains += order * further
        self._gains = gains

    def linear_gains(self, transfers: Array) -> Array:
        """For these transfer functions from the noise to its signals."""
        linear, own = self._responses.linear, signal_columns(self._system, self._noise)
        gain = linear.gains[self._noise - len(self._system.manifest.noises)]
        scaled = transfers / linear.scales[own, None]
        drive = gain[:, None] + linear.drift[:, own] @ scaled
        return self._responses.gains(self.edges, drive, self._responses.rows[:, own] @ scaled)

    @cached_property
    def of_responses(self) -> Array:
        """By time, derivative, row and cell: the relative change of a variance."""
        return self._gains / total_variances(self._system)[..., None]

    @cached_property
    def of_nonlinearity(self) -> list[Array]:
        """Groups of further rows, which bear on every response of a model that is not linear. The
        misfit of a group is the root of the sum of the squares of its rows' misfits.

        They are the variances of the signals in the nonlinear terms, and the mean over each band
        of the probes' displacements and energies.
        """
        groups = [self.of_variance(order)[None] for order in self._nonlinear_orders]
        if not is_linear(self._system):
            frequencies, widths, bands = probes(self._system)
            ratios = (self.omega / frequencies[:, None]) ** 2
            displacements = self._widths / ((1 - ratios) ** 2 + 4 * widths[:, None] ** 2 * ratios)
            for rows in map(self._relative, (displacements, displacements * (1 + ratios))):
                groups += [rows[bands == x] / np.sqrt((bands == x).sum()) for x in np.unique(bands)]
        return groups

    def of_variance(self, order: int, highest: float = np.inf) -> Array:
        """That of a derivative of the noise itself, up to about the `highest` frequency."""
        return self._relative(
            self._widths * self.omega ** (2 * order) / (1 + (self.omega / highest) ** 2)
        )

    def _relative(self, gains: Array) -> Array:
        return gains / (gains @ self.means + 1e-300)[..., None]

    @cached_property
    def _nonlinear_orders(self) -> list[int]:
        """Those of the derivatives of the noise that stand in a nonlinear term."""
        degrees, info = self._system.degrees(), self.density.info
        curved = (
            not degrees
            or (degrees.outputs if self._system.focus.of_outputs else degrees.sides) >= 2
        )
        # A signal that is watched has a finite variance, so its order is under the roll-off.
        orders = {k for k, linear in info.signals if not linear or (curved and k < info.roll_off)}
        return sorted(orders)

    def _nonlinear_gains(self) -> list[tuple[int, Array]]:
        """The even and the odd remainder's power of the density, and its gains per unit of that."""
        if not self._nonlinear_orders or not self.means.any():
            return []
        found = []
        for power, remainder in zip((2, 3), self._remainders(), strict=True):
            if not remainder.any():
                continue
            drive, direct = np.split(remainder[:, None], [self._system.layout.moving])
            gains = self._responses.gains(self.edges, drive, direct)
            for order in self._nonlinear_orders:
                shape = self.omega ** (2 * order) / (
                    2 * self._widths * self.omega ** (2 * order) @ self.means
                )
                found.append(
                    (power, shape * _convolved(gains, self.edges, shape * self.means, power - 1))
                )
        return found

    def _remainders(self) -> list[Array]:
        """What a line leaves of the rates and the responses, over Gaussian values of the signals:
        the main direction of its even part and of its odd part, each as long as its deviation."""
        system, responses, linear = self._system, self._responses, self._responses.linear
        own = signal_columns(system, self._noise)
        orders = np.array([order for order, _ in self.density.info.signals])
        deviations = np.sqrt(2 * self.omega ** (2 * orders[:, None]) @ (self.means * self._widths))
        levels = np.tile(ndtri((np.arange(_SAMPLES) + 0.5) / _SAMPLES), (len(orders), 1))
        normals = np.random.default_rng(0).permuted(levels, axis=1).T
        states = np.tile(linear.centre, (2, _SAMPLES, 1))
        states[..., own] = np.array([normals, -normals]) * np.minimum(
            deviations, 10 * linear.scales[own]
        )
        with np.errstate(all="ignore"):
            rates = system.whole_flow(states, linear.time) / linear.scales[: system.layout.moving]
            values = np.concatenate(
                [rates, responses.field(states, linear.time) / responses.sizes], -1
            )
        values = np.nan_to_num(values, posinf=0, neginf=0)
        even, odd = (values[0] + values[1]) / 2, (values[0] - values[1]) / 2
        found = []
        for part in (
            even - even.mean(axis=0),
            odd - normals @ np.linalg.lstsq(normals, odd, rcond=None)[0],
        ):
            part = np.where(np.abs(part) > 1e-10 * np.abs(values).max(axis=(0, 1)), part, 0)
            _, sizes, axes = np.linalg.svd(part, full_matrices=False)
            main = axes[0] * sizes[0] / np.sqrt(_SAMPLES)
            found.append(np.pad(main, (0, len(responses.rows) - len(responses.sizes))))
        return found


@cached
def sensitivity(system: System, noise: int) -> Sensitivity:
    return Sensitivity(system, noise)


@cached
def total_variances(system: System) -> Array:
    """By time, derivative and row, under all the noises; inf where that is round-off."""
    responses, count = responses_of(system), len(system.manifest.noises)
    edges, whites = frequency_cells(responses.poles), responses.linear.gains[: -count or None]
    parts = [sensitivity(system, noise).variances for noise in range(count)]
    parts += [
        responses.gains(edges, x[:, None], np.zeros(1)).sum(axis=-1) / (2 * np.pi) for x in whites
    ]
    total = np.sum(parts, axis=0)
    return np.where(total > _ROUND_OFF * total.max(axis=-1, keepdims=True), total, np.inf)


def _convolved(gains: Array, edges: Array, shape: Array, times: int) -> Array:
    """The gains that a noise has through its product with so many others of the density `shape`."""
    widths, flat = np.diff(edges), gains.reshape(-1, len(shape))
    resonant = (flat / (flat.sum(axis=1, keepdims=True) + 1e-300)).sum(axis=0)
    firsts = equidistributed([np.ones(len(shape)), shape * widths, resonant], _CONVOLVED_CELLS)
    ends = edges[np.append(firsts, len(shape))]
    omega, power = (ends[1:] + ends[:-1]) / 2, np.append(0, np.cumsum(shape * widths))
    shifted = ends + np.array([-omega, omega])[..., None]
    below = (np.sign(shifted) * np.interp(np.abs(shifted), edges, power)).sum(axis=0)
    spread = np.maximum(np.diff(below), 0) / np.diff(ends)
    coarse = np.add.reduceat(flat, firsts, axis=1)
    for _ in range(times):
        coarse = coarse @ spread.T * np.diff(ends)
    middles = (edges[1:] + edges[:-1]) / 2
    fine = [np.interp(middles, omega, row) for row in coarse / np.diff(ends)]
    return (np.array(fine) * widths).reshape(gains.shape)


class Probes(NamedTuple):
    """Oscillators at the frequencies at which the model takes up noise. Those of one of the `bands`
    stand together for a mode whose frequency changes with its amplitude."""

    frequencies: Array
    damping: Array
    bands: Array


@cached
def probes(system: System) -> Probes:
    """A gain that follows the state adds the sums and differences of the modes' frequencies."""
    rates = surface_sample(system, typical_energy(system)).rates()
    rates = np.take_along_axis(rates, np.argsort(np.abs(rates), axis=1), axis=1)
    speeds = np.maximum(np.abs(rates), 1e-300)
    highs, damping = speeds.max(axis=0), np.median(np.abs(rates.real) / speeds, axis=0)
    lows = np.maximum(speeds.min(axis=0), highs / 10)
    still = max(1e-7 * highs.max(), 1e-290)
    found = np.array([lows, highs, damping]).T[highs > still]
    found = found if len(found) else np.ones((1, 3))
    if any(info.parametric for info in system.manifest.noises):
        lowest = speeds[0, ::2][:_MOST_MODES_IN_PAIRS]
        pairs = np.abs(lowest[:, None] + np.concatenate([lowest, -lowest])).ravel()
        pairs = [(x, x, found[:, 2].min()) for x in pairs[pairs > max(0.01 * lowest.max(), still)]]
        found = np.vstack([found, found * [2, 2, 1], *pairs])
    ends = np.round(np.log(found[:, :2]) / _SAME_FREQUENCY)
    rows = []
    for band, (low, high, ratio) in enumerate(found[np.unique(ends, axis=0, return_index=True)[1]]):
        span = np.log(high / low)
        # A mode that wanders over a range has a resonance as wide as a share of that.
        ratio = np.clip(max(ratio, min(span, _PROBE_SPACING) / 2, _BLUR * span), *_DAMPING_RANGE)
        count = 1 + int(np.ceil(span / max(_PROBE_SPACING, ratio) - 0.01))
        rows += [(x, ratio, band) for x in np.geomspace(low, high, count)]
    return Probes(*np.transpose(rows))
