"""The model's own noises along a path. A simulator draws only the forces that they add up to."""

import numpy as np

from ..module.layout import GRADE, TIME
from ..module.system import System
from ..support import Array
from .filters import filters


def noise_names(system: System) -> tuple[str, ...]:
    count = len(system.manifest.intensities)
    numbered = ["W"] if count == 1 else [f"W{k + 1}" for k in range(count)]
    return tuple(system.manifest.noise_names or numbered)


def white_loads(system: System, rows: Array, forces: Array, draws: Array | None = None) -> Array:
    """The white noises that give these `forces` at a simulator's rows; zero for the coloured ones.

    They are the most likely ones, plus whatever part of unit noises `draws` the forces leave open.
    """
    roots = []
    for grade in range(system.grades):
        intensity = system.intensity(grade).copy()
        intensity[[info.column for info in system.manifest.noises]] = 0
        intensity[:, [info.column for info in system.manifest.noises]] = 0
        variances, axes = np.linalg.eigh(intensity)
        roots.append(axes * np.sqrt(np.maximum(variances, 0)))
    root = np.array(roots)[rows[:, GRADE].astype(int)]
    gains = system.excitation.on_rows(rows).reshape(len(rows), forces.shape[1], -1) @ root
    sizes = np.abs(gains).max(axis=(0, 2), initial=0)[:, None] + 1e-300
    draws = np.zeros(root.shape[:2]) if draws is None else draws
    missing = (forces[..., None] - gains @ draws[..., None]) / sizes
    return (root @ (draws[..., None] + np.linalg.pinv(gains / sizes, 1e-10) @ missing))[..., 0]


def path_loads(system: System, rows: Array, random: np.random.Generator) -> Array:
    """At the successive rows of one path: each coloured noise's value, and each white one's mean
    over the step that follows, which the change of the momenta tells."""
    layout, noises = system.layout, system.manifest.noises
    loads, first = np.zeros((len(rows), len(system.manifest.intensities))), layout.extended
    for info, part in zip(noises, filters(system), strict=True):
        loads[:, info.column] = rows[:, first : first + len(part.A)] @ part.C[0]
        first += info.order
    white = np.setdiff1d(range(loads.shape[1]), [info.column for info in noises])
    if white.size and len(rows) > 1:
        gains = system.excitation.on_rows(rows).reshape(len(rows), -1, loads.shape[1])
        known = (
            system.whole_flow.on_rows(rows)[:, layout.driven] + (gains @ loads[..., None])[..., 0]
        )
        steps = np.diff(rows[:, TIME])[:, None]
        forces = np.diff(rows[:, layout.driven], axis=0) / steps - (known[1:] + known[:-1]) / 2
        middles = (rows[1:] + rows[:-1]) / 2
        middles[:, GRADE] = rows[:-1, GRADE]
        draws = random.standard_normal((len(steps), loads.shape[1])) / np.sqrt(steps)
        loads[:-1] += white_loads(system, middles, forces, draws)
    loads[-1, white] = np.nan
    return loads
