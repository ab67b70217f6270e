"""The response away from resonance, which averaging leaves out: Davenport's background (1961).

Averaging gives mode r the variance `integral |G_r|^2 S(omega_r)`, as if the spectrum were flat. The
background is what `integral |sum G_r|^2 S(omega)` has beyond the sum of those.
"""

import numpy as np

from ..numerics.rules import gauss_rule
from ..support import Array
from .spectrum import Density

_DECADES = (-5, 1.5)  # of frequency, below the slowest mode and above the fastest
_PER_DECADE = 100
_ACROSS_PEAK = np.tan(np.linspace(-1.55, 1.55, 201))  # in half-widths


class Background:
    """For a response whose modes answer a unit impulse with `Re(C exp(-(width + i omega) t))`."""

    def __init__(self, density: Density, frequencies: Array, widths: Array) -> None:
        low, high = np.log10([frequencies.min(), frequencies.max()]) + _DECADES
        peaks = frequencies[:, None] + widths[:, None] * _ACROSS_PEAK
        edges = np.logspace(low, high, int(_PER_DECADE * (high - low)))
        edges = np.unique(np.clip([*edges, *peaks.flat, *density.knots], edges[0], edges[-1]))
        omega, weights = gauss_rule(edges, 2)
        below, above = (
            0.5 / (widths[:, None] + 1j * (omega + way * frequencies[:, None])) for way in (-1, 1)
        )
        gains = np.vstack([above + below, 1j * (above - below)])  # per unit of Re C, then of Im C
        mode = np.tile(np.arange(len(frequencies)), 2)
        flat = (mode[:, None] == mode) * density(frequencies)[mode]

        def gram(spectrum: Array) -> Array:
            return 2 * ((gains * weights * spectrum) @ gains.conj().T).real

        whole = density(omega)
        resonant = [flat * gram(omega**order) for order in (0, 2)]
        beyond = [gram(whole) - resonant[0], gram(whole * omega**2) - resonant[1]]
        self._forms = np.array([resonant[0], *beyond])

    def variances(self, impulses: Array) -> Array:
        """For each mode's C: the resonant variance, the background's, and that of its rate.

        The last two are negative if the spectrum is highest at the resonances.
        """
        parts = np.concatenate([impulses.real, impulses.imag])
        return self._forms @ parts @ parts
