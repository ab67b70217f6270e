"""The responses of a linear system on a time grid, as a linear map of standard normals (Ren 3).

The normals drive the noises' filters, whose outputs are scaled by the gains and drive the
structure. Both recursions are exact, and no matrix of steps by steps is formed.
"""

import numpy as np
from numpy.polynomial import legendre
from scipy.linalg import block_diag, expm

from ..loads.filter_step import FilterStep, legendre_slopes
from ..loads.shaping_filter import Filter
from ..numerics.recursion import BlockRecursion
from ..numerics.rules import gauss
from ..support import Array
from .system import LinearSystem

_NODES = 12  # per step, for loads that change with time
_TIMES_AT_ONCE = 2**12
_NEGLIGIBLE_SHARE = 1e-5  # of a response's variance
_PULSE_STEPS = 128
_BLOCK_ENTRIES = 2**21
_MOST_ORDERS = 5  # of the Legendre polynomials in which a noise is expanded over a step
_RANK = 1e-9


class Response:
    """The values of `outputs x` after each of `steps` steps, in arrays of steps by outputs.

    `unresolved` is the share of the variance that changes too fast within a step to be followed.
    """

    def __init__(self, system: LinearSystem, outputs: Array, dt: float, steps: int) -> None:
        self.steps, self._outputs = steps, len(outputs)
        transition, pulses = _structure_step(system.drift, system.inputs, dt)
        tails = _tail_shares(transition, pulses, outputs)
        orders = max(int((tails > _NEGLIGIBLE_SHARE).sum()), 1)
        self._orders = orders
        pulses = pulses[..., :orders].reshape(len(transition), -1)
        parts = zip(*(_noise_step(noise, dt, orders) for noise in system.noises), strict=True)
        noise = [block_diag(*matrices) for matrices in parts]
        widest = max(len(outputs), len(noise[3])) * max(pulses.shape[1], noise[3].shape[1])
        self._length = length = int(np.clip(np.sqrt(_BLOCK_ENTRIES / widest) / 4, 2, 48))
        self._blocks = -(-steps // length)
        self._noise = BlockRecursion(noise[0], noise[1], noise[2], noise[3], length)
        self._structure = BlockRecursion(
            transition, pulses, outputs @ transition, outputs @ pulses, length
        )
        self._step, self._spread = (transition, pulses), system.spread
        self._filter_states = len(noise[0])
        self._initial = self._filter_states + system.spread.shape[1]  # normals that fix the start
        self.dimension: int = self._initial + self._blocks * length * noise[3].shape[1]

        gains, forces, blurred = _step_gains(system, dt, steps, orders)
        self.unresolved = float(tails[-1] + blurred)
        padding = (0, self._blocks * length - steps)
        self._gains = np.pad(gains, (padding, (0, 0))).reshape(self._blocks, 1, length, -1, 1)
        self._wiring = system.sources[:, None] == np.arange(len(system.noises))
        self._sources = self._wiring.argmax(axis=1)
        forces = np.pad(forces, (padding, (0, 0), (0, 0))).reshape(self._blocks, 1, -1)
        self.mean = self._by_step(self._structure.run(system.start[None], forces))[0]

        # The variance per step of the part of each output that is a Brownian motion.
        direct = np.array([x.D.item() for x in system.noises]) * self._wiring
        self.roughness = np.zeros((steps, len(outputs)))
        for column in direct.T:
            self.roughness += dt * ((gains * column) @ (outputs @ system.inputs).T) ** 2

    def __call__(self, normals: Array) -> Array:
        """The random part of the responses, for each row of `normals`."""
        return self._by_step(self._driven(self._structure, normals))

    def _noises(self, normals: Array) -> Array:
        drive = normals[:, self._initial :].reshape(len(normals), self._blocks, -1)
        return self._noise.run(normals[:, : self._filter_states], drive.transpose(1, 0, 2))

    def _driven(self, structure: BlockRecursion, normals: Array) -> Array:
        start = normals[:, self._filter_states : self._initial] @ self._spread.T
        return structure.run(start, self._scaled(self._noises(normals), self._gains))

    def history(self, normals: Array, rows: Array) -> tuple[Array, Array]:
        """For one sample: each noise's mean over each step, and the random part of `rows x`."""
        transition, pulses = self._step
        means = self._noises(normals[None]).reshape(self._blocks * self._length, -1, self._orders)
        other = BlockRecursion(transition, pulses, rows @ transition, rows @ pulses, self._length)
        values = self._driven(other, normals[None]).reshape(len(means), len(rows))
        return means[: self.steps, :, 0], values[: self.steps]

    def gradients(self, steps: Array, outputs: Array) -> Array:
        """For each pair of a step and an output, the row whose product with the normals it is."""
        blocks, within = np.divmod(steps, self._length)
        by_state, by_input = self._structure.gradient_of(
            blocks, within * self._outputs + outputs, self._blocks
        )
        by_input = (
            by_input.reshape(*by_input.shape[:2], self._length, -1, self._orders) * self._gains
        )
        by_noise = np.zeros((*by_input.shape[:3], self._wiring.shape[1], self._orders))
        for channel, source in enumerate(self._sources):
            by_noise[..., source, :] += by_input[..., channel, :]
        by_start, by_drive = self._noise.gradient(by_noise.reshape(*by_noise.shape[:2], -1))
        return np.hstack(
            [by_start, by_state @ self._spread, by_drive.transpose(1, 0, 2).reshape(len(steps), -1)]
        )

    def variances(self) -> Array:
        """The variance of each response, from the covariance of the state between blocks."""
        structure, noise = self._structure, self._noise
        size, states = len(structure.state_to_state), self._filter_states
        # Rows: the structure's state after a block, then its outputs. Columns: what they depend on.
        by_state = np.vstack([structure.state_to_state, structure.state_to_output])
        by_input = np.vstack([structure.input_to_state, structure.input_to_output])
        noises = np.hstack([noise.state_to_output, noise.input_to_output]).T[None]
        carried = np.hstack([np.zeros((states, size)), noise.state_to_state])
        covariance = block_diag(self._spread @ self._spread.T, np.eye(states))
        variances = np.empty((self._blocks, len(by_state) - size))
        for block, gains in enumerate(self._gains):
            if not block or (gains != self._gains[block - 1]).any():
                driven = by_input @ self._scaled(noises, gains[None])[0].T
                old, new = np.hstack([by_state, driven[:, :states]]), driven[:, states:]
                transition = np.vstack([old[:size], carried])
                factor = np.vstack([new[:size], noise.input_to_state])
                added, own = factor @ factor.T, np.einsum("ij,ij->i", new[size:], new[size:])
            variances[block] = own + np.einsum("ij,ij->i", old[size:] @ covariance, old[size:])
            covariance = transition @ covariance @ transition.T + added
        return np.maximum(self._by_step(variances[:, None])[0], 0)

    def _scaled(self, noises: Array, gains: Array) -> Array:
        """The structure's inputs, from the noises."""
        leading = noises.shape[:2]
        noises = noises.reshape(*leading, self._length, -1, self._orders)
        return (noises[..., self._sources, :] * gains).reshape(*leading, -1)

    def _by_step(self, sequence: Array) -> Array:
        by_sample = sequence.transpose(1, 0, 2).reshape(sequence.shape[1], -1, self._outputs)
        return by_sample[:, : self.steps]


def _structure_step(drift: Array, inputs: Array, dt: float) -> tuple[Array, Array]:
    """The transition, and the state's change per unit of each input (axis 1) and polynomial."""
    size, channels = inputs.shape
    units = np.abs(inputs).max(axis=0)
    joint = block_diag(drift * dt, np.kron(np.eye(channels), np.eye(_MOST_ORDERS, k=1)))
    joint[:size, size::_MOST_ORDERS] = inputs / units
    both = expm(joint)
    by_power = both[:size, size:].reshape(size, channels, _MOST_ORDERS)
    return both[:size, :size], by_power @ legendre_slopes(_MOST_ORDERS).T * (dt * units[:, None])


def _noise_step(noise: Filter, dt: float, orders: int) -> tuple[Array, Array, Array, Array]:
    """A, B, C, D of the recursion from standard normals to a noise's coefficients in each step."""
    step, size = FilterStep.of(noise, dt, orders, _RANK), len(noise.A)
    return step.transition[:size], step.factor[:size], step.transition[size:], step.factor[size:]


def _tail_shares(transition: Array, pulses: Array, outputs: Array) -> Array:
    """The share of the responses' variance that comes from each polynomial and those above it."""
    state, energy = pulses.reshape(len(pulses), -1), np.zeros(pulses.shape[1:])
    for _ in range(_PULSE_STEPS):
        energy += ((outputs @ state) ** 2).sum(axis=0).reshape(energy.shape)
        state = transition @ state
    tails = np.cumsum(energy[:, ::-1], axis=1)[:, ::-1]
    return (tails / (tails[:, :1] + 1e-300)).max(axis=0)


def _step_gains(
    system: LinearSystem, dt: float, steps: int, orders: int
) -> tuple[Array, Array, float]:
    """The noises' gains and the forces' coefficients in each step, and the share that is blurred.

    A step holds a noise's gain at the level that keeps its variance.
    """
    known = system.sources == len(system.noises)
    means, forces = np.ones((steps, len(known))), np.zeros((steps, len(known), orders))
    if system.gains is None:
        forces[..., 0] = known
        return means * ~known, forces, 0.0
    (places, weights), squares = gauss(_NODES), means.copy()
    polynomials = legendre.legvander(2 * places - 1, orders - 1) * np.sqrt(
        2 * np.arange(orders) + 1
    )
    for first in range(0, steps, _TIMES_AT_ONCE // _NODES):
        chunk = np.arange(first, min(first + _TIMES_AT_ONCE // _NODES, steps))
        gains = system.gains(dt * (chunk[:, None] + places).ravel()).reshape(len(chunk), _NODES, -1)
        forces[chunk] = gains.transpose(0, 2, 1) @ (weights[:, None] * polynomials)
        squares[chunk] = weights @ gains**2
    means, same = forces[..., 0] * ~known, system.sources[:, None] == system.sources
    kept, whole = means**2 @ same, (squares * ~known) @ same
    blurred = ((whole - kept).sum(axis=0) / (whole.sum(axis=0) + 1e-300)).max()
    return means * np.sqrt(whole / (kept + 1e-300)), forces * known[:, None], float(blurred)
