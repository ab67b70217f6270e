"""A sample of the states that the original system passes through, and its rates there."""

import numpy as np

from fpgen.runtime.arrays import Array
from fpgen.runtime.phase_space import both_ways, excess_energy, state_scales, surface_radii
from fpgen.runtime.system import System


class Swing:
    """Rest, then states on the surface of one energy above rest."""

    def __init__(self, system: System, energy: float) -> None:
        rest = system.constant("rest")
        self._system, self._scales = system, state_scales(system, energy)
        count = max(4, 512 // len(rest))
        random = np.random.default_rng(0).standard_normal((count, len(rest)))
        directions = np.vstack([random, both_ways(len(rest))[: 2 * count]]) * self._scales
        radii = surface_radii(system, energy, directions)
        reached = np.isfinite(radii)
        states = np.vstack([rest, rest + radii[reached, None] * directions[reached]])
        self.states = states[excess_energy(system, states) <= energy * 1.001]

    def rates(self, time: float = 0.0) -> Array:
        """The eigenvalues of the linearised motion, in a row for each state where it is finite."""
        size = len(self._scales)
        # Secants over a few per cent of the swing, so that friction's jump counts as a finite rate.
        nudges = 0.02 * both_ways(size) * self._scales
        flows = self._system.at("original_flow", self.states[:, None] + nudges, time) / self._scales
        jacobians = (flows[:, :size] - flows[:, size:]) / 0.04
        return np.linalg.eigvals(jacobians[np.isfinite(jacobians).all(axis=(1, 2))])
