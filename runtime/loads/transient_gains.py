"""How each limited response takes up a noise over a finite time, in the motion linearised at rest.

Its variance at the time T is the integral of the density times
`|c (i omega - A)^-1 (1 - exp((A - i omega) T)) b|^2`. A filter that is fitted to steady responses
alone can miss this.
"""

import numpy as np

from ..mechanics.barriers import typical_energy
from ..mechanics.energy_surface import state_scales
from ..module.system import System
from ..numerics.linear import jacobian
from ..support import Array
from .timeline import scan_time

_TIMES = np.arange(1, 5) / 4  # of the horizon
_MOST_RESPONSES = 6
_LEAST_DAMPING = 0.003


class TransientGains:
    """Of one coloured noise. A barrier that is level at rest, as one on energy, has every state."""

    def __init__(self, system: System, noise: int, horizon: float) -> None:
        rest, scales = system.rest, state_scales(system, typical_energy(system))
        times, origin = scan_time(system, horizon).sample_times, np.zeros(len(rest))
        gains = system.colored_gains(np.tile(rest, (len(times), 1)), times)
        gains = gains[:, noise :: len(system.manifest.noises)]
        strongest = np.abs(gains).sum(axis=1).argmax()
        drive, time = origin.copy(), times[strongest]
        drive[system.layout.p] = gains[strongest]
        with np.errstate(all="ignore"):
            drift = jacobian(lambda y: system.flow(rest + y * scales, time) / scales, origin, 0.02)
            slopes = jacobian(lambda y: system.margins(rest + y * scales, time), origin, 0.02)
            outputs = np.nan_to_num(
                slopes / system.margins(rest, time)[:, None], posinf=0, neginf=0
            )
        if not len(outputs) or (np.abs(outputs).max(axis=1) < 1e-9).any():
            outputs = np.vstack([outputs, np.eye(len(rest))])
        rates, modes = np.linalg.eig(np.nan_to_num(drift, posinf=0, neginf=0))
        damping = np.maximum(-rates.real, _LEAST_DAMPING * np.abs(rates))
        self._rates, self._times = 1j * rates.imag - damping, horizon * _TIMES
        self._residues = outputs @ modes * (np.linalg.pinv(modes) @ (drive / scales))

    def __call__(self, edges: Array, density: Array) -> Array:
        """The gain's integral over each cell of frequency, in a row for each response and time.

        Only the responses that this `density` takes nearest to their limits are kept.
        """
        omega, widths = (edges[1:] + edges[:-1]) / 2, np.diff(edges)
        poles = 1 / (1j * omega - self._rates[:, None])
        variances = np.abs(self._residues @ poles) ** 2 @ (density * widths)
        chosen = np.unique(np.round(np.log(variances + 1e-300), 6), return_index=True)[1]
        chosen = chosen[variances[chosen] > 1e-6 * variances.max()][-_MOST_RESPONSES:]
        steady, rows = self._residues[chosen] @ poles, []
        for time in self._times:
            free = (self._residues[chosen] * np.exp(self._rates * time)) @ poles
            # Their interference averages out where a cell spans many of its fringes.
            resolved = np.sinc(widths * time / (2 * np.pi))
            whole = np.abs(steady - free * np.exp(-1j * omega * time)) ** 2
            rows.append(
                resolved * whole + (1 - resolved) * (np.abs(steady) ** 2 + np.abs(free) ** 2)
            )
        return np.vstack(rows) * widths
