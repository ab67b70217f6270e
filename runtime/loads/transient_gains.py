"""How each limited response takes up a noise over a finite time, in the motion linearised at rest.

Its variance at the time T is the integral of the density times
`|c (i omega - A)^-1 (1 - exp((A - i omega) T)) b|^2`. A filter that is fitted to steady responses
alone can miss this.
"""

from collections.abc import Callable

import numpy as np

from ..mechanics.auxiliary import extended_scales
from ..mechanics.barriers import typical_energy
from ..mechanics.energy_surface import state_scales
from ..module.outputs import outputs_of
from ..module.system import System
from ..numerics.linear import jacobian
from ..support import Array
from .timeline import scan_time

_TIMES = np.arange(1, 5) / 4  # of the horizon
_MOST_RESPONSES, _MOST_OUTPUTS = 6, 24
_LEAST_DAMPING = 0.003


class TransientGains:
    """Of one coloured noise. A barrier that is level at rest, as one on energy, has every state."""

    def __init__(
        self, system: System, noise: int, horizon: float, of_outputs: bool = False
    ) -> None:
        """The responses are the model's outputs, or else those that are limited."""
        self._of_outputs = of_outputs
        layout, noises = system.layout, system.manifest.noises
        scales = extended_scales(system, state_scales(system, typical_energy(system)))
        rest, origin = np.pad(system.rest, (0, len(scales) - layout.size)), np.zeros(len(scales))
        times, moving = scan_time(system, horizon).sample_times, layout.moving
        first = moving + sum(len(info.signals) for info in noises[:noise])
        own = slice(first, first + len(noises[noise].signals))
        self._orders = np.array([order for order, _ in noises[noise].signals])
        self._delays = system.delays(noise)

        gains = system.colored_gains(np.tile(rest, (len(times), 1)), times)[:, noise :: len(noises)]
        strongest = np.abs(gains).sum(axis=1).argmax() if gains.any() else len(times) // 2
        drive, time = origin[:moving].copy(), times[strongest]
        drive[layout.driven] = gains[strongest]
        steps = np.where(np.arange(len(rest)) < moving, 0.02, 1.0)

        def slopes(field: Callable[[Array, float], Array]) -> Array:
            return jacobian(lambda y: field(rest + y * scales, time), origin, steps)

        with np.errstate(all="ignore"):
            drift = np.nan_to_num(
                slopes(system.whole_flow) / scales[:moving, None], posinf=0, neginf=0
            )
            outputs = slopes(system.margins) / system.margins(rest, time)[:, None]
            outputs = slopes(outputs_of(system)) if of_outputs else outputs
            outputs = np.nan_to_num(outputs, posinf=0, neginf=0)
        if not len(outputs) or (np.abs(outputs).max(axis=1) < 1e-9).any():
            outputs = np.vstack([outputs, np.eye(layout.size, len(rest))])
        rates, modes = np.linalg.eig(drift[:, :moving])
        damping = np.maximum(-rates.real, _LEAST_DAMPING * np.abs(rates))
        self._rates, self._times = 1j * rates.imag - damping, horizon * _TIMES
        # By reading (the noise itself, then its signals), response and mode.
        drives = np.column_stack([drive / scales[:moving], drift[:, own] / scales[own]])
        self._residues = outputs[:, :moving] @ modes * (np.linalg.pinv(modes) @ drives).T[:, None]
        self._direct = outputs[:, own] / scales[own]

    def _readings(self, omega: Array) -> Array:
        return (1j * omega) ** self._orders[:, None] * np.exp(-1j * self._delays[:, None] * omega)

    def _through_modes(self, omega: Array, readings: Array, residues: Array) -> Array:
        each = residues @ (1 / (1j * omega - self._rates[:, None]))
        return each[0] + (each[1:] * readings[:, None]).sum(axis=0)

    def _amplitudes(self, omega: Array, readings: Array) -> Array:
        return self._through_modes(omega, readings, self._residues) + self._direct @ readings

    def steady(self, omega: Array, readings: Array | None) -> Array:
        """Each response's squared gain. `readings` replace the signals' exact transfer
        functions."""
        return (
            np.abs(self._amplitudes(omega, self._readings(omega) if readings is None else readings))
            ** 2
        )

    def __call__(self, edges: Array, density: Array) -> Array:
        """The gain's integral over each cell of frequency, in a row for each response and time.

        Only the responses that this `density` takes nearest to their limits are kept.
        """
        omega, widths = (edges[1:] + edges[:-1]) / 2, np.diff(edges)
        readings = self._readings(omega)
        steady = self._amplitudes(omega, readings)
        variances = np.abs(steady) ** 2 @ (density * widths)
        chosen = np.unique(np.round(np.log(variances + 1e-300), 6), return_index=True)[1]
        chosen = chosen[variances[chosen] > 1e-6 * variances.max()][-_MOST_RESPONSES:]
        chosen = np.flatnonzero(variances)[-_MOST_OUTPUTS:] if self._of_outputs else chosen
        steady, rows = steady[chosen], []
        for time in self._times:
            decayed = self._residues[:, chosen] * np.exp(self._rates * time)
            free = self._through_modes(omega, readings, decayed)
            # Their interference averages out where a cell spans many of its fringes.
            resolved = np.sinc(widths * time / (2 * np.pi))
            whole = np.abs(steady - free * np.exp(-1j * omega * time)) ** 2
            rows.append(
                resolved * whole + (1 - resolved) * (np.abs(steady) ** 2 + np.abs(free) ** 2)
            )
        return np.vstack(rows) * widths
