"""What a structure's reduction leaves out of each response, by comparison with a richer basis."""

from collections.abc import Sequence

import numpy as np

from ..module.outputs import outputs_of
from ..module.system import System
from ..numerics.frequency_response import FrequencyResponse
from ..support import Array, cached
from .frequency_grid import frequency_cells
from .reference_structure import Linearised, LinearStructure, ReferenceStructure
from .spectrum import densities
from .switching import grade_law
from .timeline import scan_time

# Over the measured gap: for the quadrature; and for a force that is linearised, or a load whose
# envelope is taken to change slowly.
_MARGIN, _WIDE_MARGIN = 1.1, 1.3
_LEAST_DAMPING = 1e-6  # a ratio that keeps an undamped mode's steady variance finite
_LAGS = np.geomspace(1e-3, 1, 16)  # of the horizon, over which an envelope is weighed
_TAIL, _DIVERGENT = 10, 1e-2  # a variance is infinite if its last cells hold this share of it
_STILL = 1e-16  # of the variance that a response could have: any less is round-off
_MOST_ROUNDS, _SETTLED = 40, 0.02  # of statistical linearisation
_LARGEST = 1e6


@cached
def left_out(system: System) -> Array:
    """Bounds on `abs(full / reduced - 1)`, by time of the focus, kind and response.

    The kinds are the variance of a response, and that of its rate: zero if that is infinite. An
    error of d standard deviations in the mean adds 2 d to the first. The responses are the outputs
    or the barriers, as the focus says. The motion starts from rest. For a barrier, a load has its
    greatest strength all along; for an output it follows its envelope.
    """
    focus, info = system.focus, system.manifest.reference
    if not system.has_state:
        return np.zeros((len(focus.times), 2, 0 if focus.of_outputs else len(system.slow.rough)))
    count = len(outputs_of(system).names if focus.of_outputs else system.original.rough)
    bounds = np.zeros((len(focus.times), 2, count))
    if info is None or not bounds.size:
        return bounds
    responses = info.outputs if focus.of_outputs else info.barriers
    if forms := sorted({form for own in responses for form in own}):
        gaps = _Comparison(system).gaps(forms)
        for index, own in enumerate(responses):
            bounds[..., index] = gaps[..., np.searchsorted(forms, own)].max(axis=-1, initial=0)
    return bounds


class _Comparison:
    """The variances of linear forms in each basis, by the same frequency integrals."""

    def __init__(self, system: System) -> None:
        self._system, self._structure = system, ReferenceStructure(system)
        self._arguments = list(range(self._structure.info.arguments))
        law = grade_law(system)
        intensity = sum(weight * system.intensity(grade) for grade, weight in enumerate(law))
        white = np.ones(len(intensity), bool)
        white[[noise.column for noise in system.manifest.noises]] = False
        # Each source is an independent noise: its weight in each column, and its density.
        sizes = np.sqrt(np.abs(np.diagonal(intensity))) * white
        scaled = np.divide(intensity, square := np.outer(sizes, sizes), where=square > 0, out=0 * square)
        powers, mixtures = np.linalg.eigh(scaled)
        roots = sizes[:, None] * mixtures * np.sqrt(np.maximum(powers, 0) / (2 * np.pi))
        self._sources = [(x, None) for x in roots.T[powers > 1e-12]] + [
            (np.eye(len(white))[x.info.column], x) for x in densities(system)
        ]

    def gaps(self, forms: list[int]) -> Array:
        """By time, kind and form."""
        structure, focus = self._structure, self._system.focus
        terms = self._settled()
        lags, weights = self._envelopes()
        margin = _MARGIN if weights is None else _WIDE_MARGIN
        linear = [structure.in_basis(basis, terms) for basis in structure.bases]
        degrees = self._system.degrees()
        if self._arguments and not (degrees and degrees.is_affine("drift") and degrees.gains < 1):
            # The forces' slopes are not the same for the motion of the whole structure.
            own = structure.linearised(*self._motion(linear[1]))
            between = Linearised(*((x + y) / 2 for x, y in zip(terms, own, strict=True)))
            linear.append(structure.in_basis(structure.bases[1], between))
            margin = _WIDE_MARGIN
        variances = self._variances(linear, forms, lags, weights)
        centres = np.array([x.means()[forms] for x in linear])
        reduced = variances[0]

        def distance(one: int, other: int) -> Array:
            with np.errstate(all="ignore"):
                gap = np.abs(variances[one] - variances[other]) / reduced
                gap[:, 0] += 2 * np.abs(centres[one] - centres[other]) / np.sqrt(reduced[:, 0])
            finite = np.isfinite(variances[one] + variances[other] + reduced)
            return np.where(finite, np.minimum(np.nan_to_num(gap), _LARGEST), 0.0)

        gaps = distance(0, 1)
        if len(linear) > len(structure.bases):
            gaps = np.maximum(gaps, distance(0, -1))
        gaps *= margin
        if len(structure.bases) > 2:  # the second half of the modes holds more than all the rest
            gaps += distance(1, 2)
        gaps[np.array(focus.times) == 0] = 0
        return gaps

    def _settled(self) -> Linearised:
        """The terms linearised for the reduced model's own motion, by relaxed iteration."""
        structure, count = self._structure, len(self._arguments)
        means, deviations = np.zeros(count), np.zeros(count)
        terms, relaxation, last = structure.linearised(means, deviations), 0.5, np.zeros(count)
        for number in range(_MOST_ROUNDS if count else 0):
            centres, found = self._motion(structure.in_basis(structure.bases[0], terms))
            # An internal state that nothing drives yet needs some size, to be given its slopes.
            found = np.where(found > 0, found, found[found > 0].min(initial=1.0))
            if number == 0:
                means, deviations = centres, found
            else:
                steps = np.log(found / deviations)
                if np.abs([steps, (centres - means) / found]).max() < _SETTLED:
                    break
                relaxation *= 0.7 if steps @ last < 0 else 1
                means = means + relaxation * (centres - means)
                deviations, last = deviations * np.exp(relaxation * np.clip(steps, -3, 3)), steps
            terms = structure.linearised(means, deviations)
        return terms

    def _motion(self, linear: LinearStructure) -> tuple[Array, Array]:
        """The means and the deviations of the forces' arguments, at the last time of the focus."""
        last = [max(self._system.focus.times)]
        variances = self._variances([linear], self._arguments, last, None)[0, 0, 0]
        return linear.means()[self._arguments], np.sqrt(np.nan_to_num(variances, posinf=0))

    def _envelopes(self) -> tuple[Sequence[float], Array | None]:
        """Times since a sudden start, and the weights that turn the variances then into those at
        the times of the focus: by noise, time and lag. None if the times are those of the focus.

        This is exact for white noise, and holds for any noise under a slow envelope.
        """
        system, structure, focus = self._system, self._structure, self._system.focus
        if not (focus.of_outputs and focus.horizon and system.manifest.time_parts):
            return focus.times, None
        edges = scan_time(system, focus.horizon).edges
        peaks = structure.strengths(structure.peak_times).diagonal()[:, None]
        squares = structure.strengths((edges[1:] + edges[:-1]) / 2) ** 2
        squares = np.divide(squares, peaks**2, out=np.ones_like(squares), where=peaks > 0)
        if np.allclose(squares, 1):
            return focus.times, None
        energies = np.cumsum(np.pad(squares * np.diff(edges), ((0, 0), (1, 0))), axis=1)
        lags, times = np.append(0, focus.horizon * _LAGS), np.array(focus.times)
        before = np.minimum(times, focus.horizon)[:, None] - lags
        means = -np.diff([np.interp(before, edges, x) for x in energies]) / np.diff(lags)
        weights = -np.diff(means, append=0)  # the variance is a sum of means times increments
        weights = np.pad(weights * np.isfinite(times)[:, None], ((0, 0), (0, 0), (0, 1)))
        weights[:, np.isinf(times), -1] = 1
        return [*lags[1:], np.inf], weights

    def _variances(
        self,
        linear: Sequence[LinearStructure],
        forms: list[int],
        lags: Sequence[float],
        weights: Array | None,
    ) -> Array:
        """By structure, time, kind and form. All share their cells, so errors of quadrature cancel."""
        responses = [FrequencyResponse(x.drift, _LEAST_DAMPING) for x in linear]
        poles = np.concatenate([x.poles for x in responses[:2]])
        count = len(lags) if weights is None else weights.shape[1]
        totals, tails = np.zeros((2, len(linear), count, 2 * len(forms)))
        floors = np.zeros_like(totals)
        for mixture, density in self._sources:
            edges = frequency_cells(poles, density)
            levels = np.ones(len(edges) - 1) if density is None else density.means(edges)
            for index, (structure, response) in enumerate(zip(linear, responses, strict=True)):
                rows, drive = structure.forms[forms], (mixture @ structure.drives)[:, None]
                direct = np.vstack([0 * rows @ drive, rows @ drive, 0])
                loaded = drive.T / (np.linalg.norm(drive) or 1)  # the motion that the load drives
                rows = np.vstack([rows, rows @ structure.drift, loaded])
                gains = response.squared_gains(edges, drive, rows, direct, lags)
                variances, tail = gains @ levels, gains[..., -_TAIL:] @ levels[-_TAIL:]
                if weights is not None:
                    own = weights[np.abs(mixture).argmax()]
                    variances, tail = (own @ np.maximum.accumulate(x) for x in (variances, tail))
                totals[index] += variances[:, :-1]
                tails[index] += tail[:, :-1]
                floors[index] += _STILL * np.outer(variances[:, -1], (rows[:-1] ** 2).sum(axis=1))
        totals += floors.max(axis=0) * (len(linear) > 1)
        totals = np.where(tails > _DIVERGENT * totals, np.inf, totals)
        return totals.reshape(len(linear), count, 2, len(forms))
