"""The linear system that is nearest to a model at its typical amplitude.

It is the model itself if that is linear. It gives no answer: it tells how much an error in a
stand-in, such as a fitted filter, changes the responses.
"""

from dataclasses import dataclass

import numpy as np

from ..mechanics.auxiliary import extended_scales
from ..mechanics.barriers import typical_energy
from ..mechanics.energy_surface import state_scales
from ..mechanics.linearisation import Formula, noise_gains, slopes
from ..module.system import System
from ..support import Array, cached
from .timeline import scan_time

# Of the typical amplitude, which is about three standard deviations. A cubic spring's secant over
# half of that is close to its stiffness by statistical linearisation.
_SECANT = 0.5


@dataclass(frozen=True)
class EquivalentSystem:
    """`x' = drift y + gains.T W`, in offsets from the `centre` in units of the `scales`.

    y is the extended state, and x its part that has equations. The rows of `gains` belong to the
    unit white noises and then the coloured ones. All hold at the `time` of the strongest load.
    """

    centre: Array
    scales: Array
    time: float
    drift: Array
    gains: Array
    outputs: Array
    margins: Array


@cached
def equivalent_system(system: System) -> EquivalentSystem:
    layout = system.layout
    scales = extended_scales(system, state_scales(system, typical_energy(system)))
    centre = np.pad(system.rest, (0, len(scales) - layout.size))
    steps = np.where(np.arange(len(scales)) < layout.moving, _SECANT, 1.0) * scales
    moving = scales[: layout.moving]
    times = scan_time(system, system.focus.horizon or 1.0).sample_times
    at_rest = np.tile(centre, (len(times), 1))

    def finite(values: Array) -> Array:
        return np.nan_to_num(values, posinf=0, neginf=0)

    def scaled_slopes(formula: Formula, time: float) -> Array:
        return finite(slopes(system, formula, centre, steps, time)) * scales

    with np.errstate(all="ignore"):
        gains = finite(noise_gains(system, at_rest, times)) / moving
        strengths = np.abs(gains).sum(axis=(1, 2))
        if layout.signals:
            loaded = centre + steps * (np.arange(len(steps)) >= layout.moving)
            changes = system.whole_flow(np.tile(loaded, (len(times), 1)), times)
            changes -= system.whole_flow(at_rest, times)
            strengths += np.abs(finite(changes) / moving).sum(axis=1)
        strongest = int(strengths.argmax())
        time = float(times[strongest])
        return EquivalentSystem(
            centre,
            scales,
            time,
            scaled_slopes("drift", time) / moving[:, None],
            gains[strongest],
            scaled_slopes("outputs", time),
            scaled_slopes("margins", time),
        )


def signal_columns(system: System, noise: int) -> slice:
    """The places of a coloured noise's signals in the extended state."""
    counts = [len(info.signals) for info in system.manifest.noises]
    first = system.layout.moving + sum(counts[:noise])
    return slice(first, first + counts[noise])


def signal_transfers(system: System, noise: int, omega: Array) -> Array:
    """From a coloured noise to each of its signals (rows)."""
    orders = np.array([order for order, _ in system.manifest.noises[noise].signals])
    return (1j * omega) ** orders[:, None] * np.exp(-1j * system.delays(noise)[:, None] * omega)
