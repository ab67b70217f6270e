"""The matrices of a linear system, in scaled offsets from rest or from a diffusion's start."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.linalg import block_diag

from ..loads.filters import readings
from ..loads.shaping_filter import Filter, constant_gain
from ..mechanics.linearisation import noise_gains, slopes
from ..module.methods import Method
from ..module.traits import Trait
from ..numerics.linear import exact_step, joined_roots
from ..support import Array, SolveError
from .frame import Frame
from .probe import Probe

WHITE = constant_gain(1.0)
_SAMPLE_TIMES = 257
_RANK = 1e-9
_UNDAMPED = 1e-13  # of the fastest rate: a decay that is round-off
_FORGOTTEN = 40  # decay times


@dataclass(frozen=True)
class LinearSystem:
    """`x' = drift x + sum_c inputs[:, c] gains(t)[c] W[sources[c]]`, from `start + spread normals`.

    W holds the outputs of the `noises`, which are stationary, and then 1 for a known force. `lift`
    gives the extended state from x. A filter that signals or the start depend on is part of x, and
    then has a white noise in its place and its output as a row of `folded`.
    """

    drift: Array
    inputs: Array
    sources: Array
    noises: list[Filter]
    gains: Callable[[Array], Array] | None  # None if they are all 1
    start: Array
    spread: Array
    lift: Array
    folded: dict[int, Array]


class LinearMotion:
    """`drift` has a column for each part of the extended state. The `method` refuses a model that
    is not linear."""

    def __init__(self, frame: Frame, method: Method) -> None:
        self._frame, self._method, system = frame, method, frame.system
        method.require(system, [Trait.RANDOM_START] * (frame.start is None))
        self.drift = slopes(system, "drift", frame.centre, frame.scales) * frame.scales
        self.drift /= frame.scales[: frame.moving, None]
        if system.degrees() is None:
            probe = Probe(frame)
            if not probe.is_linear(self._rates, self.drift):
                raise method.refusal(Trait.NONLINEAR_FORCES.clause)
            if not probe.is_constant(partial(_noise_columns, frame)):
                raise method.refusal(Trait.PARAMETRIC_NOISE.clause)
        self.whites = self.columns(np.zeros(1)).shape[1] - 1 - len(system.manifest.noises)

    def _rates(self, points: Array, times: Array | float = 0.0) -> Array:
        frame = self._frame
        return frame.at(frame.equations.drift, points, times) / frame.scales[: frame.moving]

    def columns(self, times: Array) -> Array:
        """For each time, a row for each unit white noise, each coloured one, and the known
        force."""
        frame = self._frame
        centre = np.zeros((len(times), frame.size))
        force = self._rates(centre, times)
        round_off = 1e-13 * np.abs(self.drift) @ np.abs(frame.centre / frame.scales)
        force = np.where(np.abs(force) > round_off, force, 0)[:, None]
        return np.concatenate([_noise_columns(frame, centre, times), force], axis=1)

    def system(self, fold: bool = False) -> LinearSystem:
        """With `fold`, x also holds the filter of each noise whose gain is constant."""
        frame, method, moving = self._frame, self._method, self._frame.moving
        even = np.linspace(0, frame.horizon, _SAMPLE_TIMES * bool(frame.system.manifest.time_parts))
        times = np.union1d(frame.sample_times, even)
        colored, sampled = dict(enumerate(readings(frame.system), self.whites)), self.columns(times)
        wanted = (sampled == sampled[0]).all(axis=(0, 2)) & bool(fold or frame.begin.steady)
        folded = {k: x for k, x in colored.items() if x.signals or wanted[k]}
        drift = block_diag(self.drift[:, :moving], *(x.noise.A for x in folded.values()))
        lift, drives, outputs = np.eye(frame.size, len(drift)), {}, {}
        lift[moving:], first, place = 0, moving, moving
        for k, own in folded.items():
            if (sampled[:, k] != sampled[0, k]).any():
                raise method.refusal(
                    "the gain of a noise that is read as a signal changes with time"
                )
            states = slice(first, first := first + len(own.noise.A))
            signals = slice(place, place := place + len(own.signals))
            lift[signals, states] = own.values / frame.scales[signals, None]
            outputs[k], drives[k] = np.zeros((2, len(drift)))
            outputs[k][states], drives[k][states] = own.noise.C[0], own.noise.B[:, 0]
            direct = np.array([x.D.item() for x in own.signals]) / frame.scales[signals]
            drives[k][:moving] = (
                sampled[0, k] * own.noise.D.item() + self.drift[:, signals] @ direct
            )
            drift[:moving] += (
                np.outer(sampled[0, k], outputs[k]) + self.drift[:, signals] @ lift[signals]
            )

        def columns(times: Array) -> Array:
            found = np.pad(self.columns(times), ((0, 0), (0, 0), (0, len(drift) - moving)))
            for k, drive in drives.items():
                found[:, k] = drive
            return found

        assert frame.start is not None
        start = np.pad(frame.start, (0, len(drift) - moving))
        spread = np.eye(len(drift))[:, moving:]
        if frame.begin.steady:
            start, spread = _stationary(drift, columns(np.zeros(1))[0], start, spread)
        noises = [WHITE] * self.whites + [
            WHITE if k in folded else x.noise for k, x in colored.items()
        ]
        inputs, sources, gains = _channels(columns, times, method)
        return LinearSystem(drift, inputs, sources, noises, gains, start, spread, lift, outputs)


def is_stable(drift: Array) -> bool:
    rates = np.linalg.eigvals(drift)
    return bool(rates.real.max() < -_UNDAMPED * np.abs(rates).max())


def slowest_decay(drift: Array) -> float:
    """The least rate among the modes that decay."""
    rates = np.linalg.eigvals(drift)
    decays = -rates.real[rates.real < -_UNDAMPED * np.abs(rates).max()]
    return float(decays.min(initial=np.abs(rates).max()) or 1.0)


class ExactStep:
    """Carries a Gaussian law over a span of time. `columns` are the gains of unit white noises, in
    rows, and then a constant force."""

    def __init__(self, drift: Array, columns: Array, span: float) -> None:
        size = np.abs(columns[-1]).max() * span or 1.0
        joint = np.pad(np.column_stack([drift, columns[-1] / size]), ((0, 1), (0, 0))) * span
        drive = np.pad(columns[:-1].T, ((0, 1), (0, 0))) * np.sqrt(span)
        transition, root = exact_step(joint, drive)
        self._transition, self._shift = transition[:-1, :-1], transition[:-1, -1] * size
        self._root = root[:-1]

    def __call__(self, mean: Array, root: Array) -> tuple[Array, Array]:
        """From the mean and a root of the covariance, to the later ones."""
        later = self._transition @ mean + self._shift
        return later, joined_roots(self._transition @ root, self._root)


def _stationary(drift: Array, columns: Array, mean: Array, root: Array) -> tuple[Array, Array]:
    """The law long after the start. A mode that is not damped does no harm if nothing drives it."""
    span = _FORGOTTEN / slowest_decay(drift)
    with np.errstate(all="ignore"):
        mean, root = ExactStep(drift, columns, span)(mean, root)
        sizes = np.linalg.norm(root, axis=1)
        if not is_stable(drift):
            later, wider = ExactStep(drift, columns, span / np.sqrt(2))(mean, root)
            changes = np.abs(later - mean) + np.abs(np.linalg.norm(wider, axis=1) - sizes)
            if not (changes <= 1e-6 * (sizes + np.abs(mean)) + 1e-12 * sizes.max()).all():
                raise SolveError(
                    "The system has no steady state: a mode is not damped, or not held. Start from "
                    "rest, and give times."
                )
    _, weights, axes = np.linalg.svd(
        root / np.maximum(sizes, 1e-12 * sizes.max() + 1e-300)[:, None], False
    )
    return mean, root @ axes[weights > 1e-7 * weights[0]].T


def _noise_columns(frame: Frame, points: Array, times: Array) -> Array:
    """For each point, one row of gains per noise: unit white noises, then the coloured ones."""
    size, count = frame.moving, len(points)
    if not frame.system.has_state:
        diffusion = frame.at(frame.system.coefficients, points, times)[:, size:].reshape(
            count, size, size
        )
        scaled = np.nan_to_num(diffusion / frame.scales / frame.scales[:, None], posinf=0, neginf=0)
        variances, axes = np.linalg.eigh(scaled)
        # The symmetric root, because it changes smoothly with time.
        roots = np.sqrt(np.where(variances > 1e-14 * variances[:, -1:], variances, 0))
        return axes * roots[:, None] @ axes.transpose(0, 2, 1)
    states = frame.centre + points * frame.scales
    return noise_gains(frame.system, states, times) / frame.scales[:size]


def _channels(
    columns: Callable[[Array], Array], times: Array, method: Method
) -> tuple[Array, Array, Callable[[Array], Array] | None]:
    """Splits columns that change with time into the fewest fixed shapes, and their gains."""
    samples = columns(times)
    if not np.isfinite(samples).all():
        raise method.refusal("the loads are not finite at all times")
    if not samples[:, :-1].any():
        raise method.refusal("there is no noise")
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
