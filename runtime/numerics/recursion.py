"""A linear recursion and its adjoint, a block of steps at a time, so that products do the work.

Over a block, `x_n = A^n x_0 + sum A^(n-1-k) B u_k`: the block realisation of Burrus (1972).
"""

import numpy as np

from ..support import Array


class BlockRecursion:
    """`y = C x + D u`, then `x = A x + B u`, with `length` steps to a block.

    Sequences have the axes block, sample, and step within the block times input or output.
    Time and memory are proportional to the number of steps.
    """

    def __init__(self, A: Array, B: Array, C: Array, D: Array, length: int) -> None:
        seen, driven = [C], [B]
        for _ in range(length - 1):
            seen.append(seen[-1] @ A)
            driven.append(A @ driven[-1])
        pulses = np.array([np.zeros_like(D), D, *(row @ B for row in seen[:-1])])
        lags = np.maximum(np.arange(length)[:, None] - np.arange(length) + 1, 0)
        self.state_to_output = np.vstack(seen)
        self.input_to_output = pulses[lags].transpose(0, 2, 1, 3).reshape(length * len(D), -1)
        self.state_to_state = np.linalg.matrix_power(A, length) if len(A) else A
        self.input_to_state = np.hstack(driven[::-1])

    def run(self, start: Array, inputs: Array) -> Array:
        """The outputs, from one row of `start` per sample."""
        outputs = _product(inputs, self.input_to_output.T)
        if start.shape[1]:
            states, state = _product(inputs, self.input_to_state.T), start
            for block, pushed in enumerate(states):
                state, states[block] = state @ self.state_to_state.T + pushed, state
            outputs += _product(states, self.state_to_output.T)
        return outputs

    def gradient(self, weights: Array) -> tuple[Array, Array]:
        """The gradient of `sum(weights * outputs)` by the start and by the inputs."""
        by_state = _product(weights, self.state_to_output)
        return self._carry_back(by_state, _product(weights, self.input_to_output))

    def gradient_of(self, blocks: Array, places: Array, count: int) -> tuple[Array, Array]:
        """That of one output per sample. The inputs have `count` blocks."""
        by_state = np.zeros((count, len(blocks), len(self.state_to_state)))
        by_input = np.zeros((count, len(blocks), self.input_to_output.shape[1]))
        where = (blocks, np.arange(len(blocks)))
        by_state[where], by_input[where] = (
            self.state_to_output[places],
            self.input_to_output[places],
        )
        return self._carry_back(by_state, by_input)

    def _carry_back(self, by_state: Array, by_input: Array) -> tuple[Array, Array]:
        later = np.zeros_like(by_state[0])
        if not later.size:
            return later, by_input
        for block in reversed(range(len(by_state))):
            later, by_state[block] = later @ self.state_to_state + by_state[block], later
        return later, by_input + _product(by_state, self.input_to_state)


def _product(sequence: Array, matrix: Array) -> Array:
    blocks, samples, width = sequence.shape
    flat = sequence.reshape(blocks * samples, width) @ matrix
    return flat.reshape(blocks, samples, matrix.shape[1])
