"""A structure's linear equations in any part of its reference basis.

Nonlinear forces are replaced by statistical linearisation: their mean slopes, for Gaussian motion.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag, matrix_balance
from scipy.special import ndtri

from ..module.manifest import Band
from ..module.system import System
from ..support import Array
from .timeline import scan_time

_SAMPLES = 256  # of each argument of the forces: they reach 2.9 standard deviations


class Basis(NamedTuple):
    """Shapes in the reference's modes (columns), and their squared frequencies."""

    squares: Array
    shapes: Array


class Linearised(NamedTuple):
    """The terms as `constants + slopes @ arguments`, and the pattern of each noise (rows)."""

    constants: Array
    slopes: Array
    loads: Array


class LinearStructure(NamedTuple):
    """`y' = drift y + force + drives.T W`. The linear forms are `forms @ y`."""

    drift: Array
    force: Array
    drives: Array
    forms: Array

    def means(self) -> Array:
        """Those of the forms, once the constant force is in balance."""
        if not self.force.any():
            return np.zeros(len(self.forms))
        return np.asarray(self.forms @ np.linalg.lstsq(self.drift, -self.force, rcond=1e-13)[0])


class ReferenceStructure:
    """Its `bases` are the model's, the whole reference, and perhaps one half as rich."""

    def __init__(self, system: System) -> None:
        assert system.manifest.reference is not None
        self._system, self.info = system, (info := system.manifest.reference)
        squares, kept = np.array(info.squares), info.kept
        self._size = size = len(squares)
        self.bases = []
        for stored in info.bases:
            table = np.reshape(stored, (-1, 1 + size - kept))
            shapes = block_diag(np.eye(kept), table[:, 1:].T)
            self.bases.append(Basis(np.append(squares[:kept], table[:, 0]), shapes))
        self.bases.insert(1, Basis(squares, np.eye(size)))

        times = scan_time(system, system.focus.horizon or 1.0).sample_times
        strengths = np.linalg.norm(self._patterns_at(times), axis=-1)
        self._peak_times = times[strengths.argmax(axis=1)]
        self._time = float(times[strengths.sum(axis=0).argmax()])
        self._patterns = np.reshape([pattern for _, pattern in info.forces], (-1, size))
        self._forces = [term for term, _ in info.forces]
        # A force that changes with time counts as a constant one at its largest.
        at_rest = self._at_rest(times)
        pushes = np.linalg.norm(at_rest[:, self._forces] @ self._patterns, axis=1)
        factors = self._at_rest(np.array([self._time]))[0]
        self._push = at_rest[pushes.argmax()] - factors

        self._damping = np.zeros((size, size))
        for term, rows in info.dampers:
            self._damping += factors[term] * np.array([_row(band, size) for band in rows])
        self._forms = np.zeros((len(info.forms), width := 2 * size + len(info.rates)))
        for row, form in zip(self._forms, info.forms, strict=True):
            row += sum(factors[term] * _row(band, width) for term, band in form)

    def envelopes(self, times: Array) -> Array:
        """The size of each noise's force (rows) at these times, against that at its peak."""
        patterns, peaks = self._patterns_at(times), self._patterns_at(self._peak_times)
        peaks = peaks[np.diag_indices(len(peaks))]
        sizes = np.copysign(
            np.linalg.norm(patterns, axis=-1), np.einsum("ntm,nm->nt", patterns, peaks)
        )
        largest = np.linalg.norm(peaks, axis=-1)[:, None]
        return np.asarray(np.divide(sizes, largest, out=np.ones_like(sizes), where=largest > 0))

    def linearised(self, means: Array, deviations: Array) -> Linearised:
        """For independent Gaussian arguments, by Stein's lemma. Where a deviation is zero, the
        terms are taken not to depend on that argument."""
        count, random = len(means), np.random.default_rng(0)
        normals = ndtri((np.arange(_SAMPLES) + 0.5) / _SAMPLES)
        draws = random.permuted(np.tile(normals / normals.std(), (count, 1)), axis=1).T
        draws = np.vstack([draws, -draws])  # so that an odd force has no mean
        points = means + deviations * draws
        values = self._terms(points, self._time)
        slopes = np.zeros((values.shape[1], count))
        for axis in np.flatnonzero(deviations):
            mirrored = points.copy()
            mirrored[:, axis] -= 2 * deviations[axis] * draws[:, axis]
            changes = values - self._terms(mirrored, self._time)
            slopes[:, axis] = draws[:, axis] @ changes / (2 * deviations[axis] * len(draws))
        loads = []
        for load, time in zip(self.info.loads, self._peak_times, strict=True):
            gains = self._terms(points, time)
            sizes = np.copysign(np.sqrt((gains**2).mean(axis=0)), gains.mean(axis=0))
            loads.append(self._load(sizes, load))
        constants = (values[:_SAMPLES] + values[_SAMPLES:]).mean(axis=0) / 2 - slopes @ means
        return Linearised(constants + self._push, slopes, np.array(loads))

    def in_basis(self, basis: Basis, terms: Linearised) -> LinearStructure:
        """The state is the modes' displacements times their frequencies, their velocities, and the
        internal states, all balanced by powers of two."""
        info, shapes, frequencies = self.info, basis.shapes, np.sqrt(basis.squares)
        count, internal = len(frequencies), len(info.rates)
        forms = self._forms @ block_diag(shapes / frequencies, shapes, np.eye(internal))
        moved, driven = slice(count), slice(count, 2 * count)
        effects = np.zeros((2 * count + internal, len(terms.constants)))  # of each term on y'
        np.add.at(effects[driven].T, self._forces, -self._patterns @ shapes)
        effects[2 * count + np.arange(internal), info.rates] = 1
        drift = effects @ terms.slopes @ forms[: info.arguments]
        drift[moved, driven] += np.diag(frequencies)
        drift[driven, moved] -= np.diag(frequencies)
        drift[driven, driven] -= shapes.T @ self._damping @ shapes
        drives = np.zeros((len(terms.loads), len(drift)))
        drives[:, driven] = terms.loads @ shapes
        drift, (scales, _) = matrix_balance(drift, permute=False, separate=True)
        force = effects @ terms.constants
        return LinearStructure(drift, force / scales, drives / scales, forms * scales)

    def _load(self, terms: Array, load: list[tuple[int, list[float]]]) -> Array:
        patterns = np.reshape([pattern for _, pattern in load], (-1, self._size))
        return np.asarray(terms[..., [term for term, _ in load]] @ patterns)

    def _patterns_at(self, times: Array) -> Array:
        terms = self._at_rest(times)
        return np.array([self._load(terms, load) for load in self.info.loads])

    def _at_rest(self, times: Array) -> Array:
        return self._terms(np.zeros((len(times), self.info.arguments)), times)

    def _terms(self, arguments: Array, time: float | Array) -> Array:
        return np.nan_to_num(self._system.reference_terms(arguments, time), posinf=0, neginf=0)


def _row(band: Band, width: int) -> Array:
    first, entries = band
    row = np.zeros(width)
    row[first : first + len(entries)] = entries
    return row
