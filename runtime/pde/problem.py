"""A backward equation on a region, before it is discretised."""

from dataclasses import dataclass

import numpy as np

from fpgen.errors import SolveError
from fpgen.runtime.arrays import Array
from fpgen.runtime.pde.region import EnergyRegion
from fpgen.runtime.system import System


@dataclass(frozen=True)
class Problem:
    """One equation per entry of `grades`, coupled by `rates`; None is the weighted equation."""

    system: System
    region: EnergyRegion
    grades: tuple[int | None, ...]
    rates: Array
    start_weights: Array

    def coefficients(self, u: Array, grade: int | None, time: float = 0.0) -> tuple[Array, Array]:
        """The drift and the diffusion of `u = sqrt(H - H_rest)`, by Ito's rule."""
        energies = self.region.to_energies(u)
        drift, diffusion = self.system.coefficients(energies, time, grade)
        broken = ~(np.isfinite(drift).all(axis=-1) & np.isfinite(diffusion).all(axis=(-1, -2)))
        if broken.any():
            raise SolveError(
                f"The averaged coefficients are not finite at {energies[broken][0].tolist()}, "
                "inside the safe region."
            )
        slope = 0.5 / u
        drift = drift * slope - np.diagonal(diffusion, axis1=-2, axis2=-1) * slope**3
        return drift, diffusion * slope[..., :, None] * slope[..., None, :]
