"""What a structure's reduction leaves out of each response, by comparison with a richer basis."""

from collections.abc import Sequence

import numpy as np

from ..module.outputs import outputs_of
from ..module.system import System
from ..numerics.frequency_response import FrequencyResponse
from ..numerics.modulated_response import ModulatedResponse
from ..support import Array, cached
from .frequency_grid import frequency_cells
from .reference_structure import LinearStructure, ReferenceStructure
from .spectrum import densities
from .switching import grade_law
from .timeline import scan_time

# Over the measured gap: for the quadrature, and for a force that is linearised.
_MARGIN, _WIDE_MARGIN = 1.1, 1.5
_LEAST_DAMPING = 1e-6  # a ratio that keeps an undamped mode's steady variance finite
_MOST_TIMES = 16  # any others take the worse of their neighbours
_STEPS = 200  # that stand for an envelope
_LOOKS = 12  # at a barrier's variance under an envelope
_NEAR_PEAK = 0.75  # of that variance: at less, a limit of 4 deviations is met 14 times less often
_TAIL, _DIVERGENT = 10, 1e-2  # a variance is infinite if its last cells hold this share of it
_STILL = 1e-16  # of the variance that a response could have: any less is round-off
_MOST_ROUNDS, _SETTLED = 40, 0.02  # of statistical linearisation
_LARGEST = 1e12  # stands for a response that the reduced model does not move at all


@cached
def left_out(system: System) -> Array:
    """Bounds on `abs(full / reduced - 1)`, by time of the focus, kind and response.

    The kinds are the variance of a response, and that of its rate: zero if that is infinite. An
    error of d standard deviations in the mean adds 2 d to the first. The responses are the outputs
    or the barriers, as the focus says. The motion starts from rest. Under an envelope, a barrier
    takes the worst of the times so far at which its response is near its peak.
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


def _thinned(times: Sequence[float]) -> Array:
    """In order. Of many, only some are kept, and more of the early ones, where gaps change fast."""
    ordered = np.unique(times)
    if len(ordered) <= _MOST_TIMES:
        return ordered
    last = np.isfinite(ordered).sum() - 1
    places = np.rint(last * np.linspace(0, 1, _MOST_TIMES) ** 2).astype(int)
    return np.union1d(ordered[places], ordered[[1, -1]])


def _at_peaks(gaps: Array, variances: Array, times: Array, index: int) -> Array:
    """The worst gaps up to one of the times, among those at which each form is near its peak."""
    earlier = times <= times[index] if np.isfinite(times[index]) else times == np.inf
    near = variances[earlier] >= _NEAR_PEAK * variances[earlier].max(axis=0)
    return np.asarray((gaps[earlier] * near[:, None]).max(axis=0))


class _Comparison:
    """The variances of linear forms in each basis, by the same frequency integrals."""

    def __init__(self, system: System) -> None:
        self._system, self._structure = system, ReferenceStructure(system)
        self._arguments = list(range(self._structure.info.arguments))
        law = grade_law(system)
        intensity = np.tensordot(law, [system.intensity(x) for x in range(len(law))], 1)
        white = np.ones(len(intensity), bool)
        white[[noise.column for noise in system.manifest.noises]] = False
        # Each source is an independent noise: its weight in each column, and its density.
        sizes = np.sqrt(np.abs(np.diagonal(intensity))) * white
        scaled = np.divide(
            intensity, square := np.outer(sizes, sizes), where=square > 0, out=0 * square
        )
        powers, mixtures = np.linalg.eigh(scaled)
        roots = sizes[:, None] * mixtures * np.sqrt(np.maximum(powers, 0) / (2 * np.pi))
        self._sources = [(x, None) for x in roots.T[powers > 1e-12]] + [
            (np.eye(len(white))[x.info.column], x) for x in densities(system)
        ]

    def gaps(self, forms: list[int]) -> Array:
        """By time, kind and form."""
        structure, focus = self._structure, self._system.focus
        means, deviations = self._settled()
        terms = structure.linearised(means, deviations)
        times, steps, margin = _thinned(focus.times), self._steps(), _MARGIN
        if peaks := bool(steps and not focus.of_outputs):
            times = np.union1d(times, focus.horizon * np.arange(1, _LOOKS) / _LOOKS)
        linear = [structure.in_basis(basis, terms) for basis in structure.bases]
        degrees = self._system.degrees()
        if self._arguments and not (degrees and degrees.is_affine("drift") and degrees.gains < 1):
            # The forces' slopes follow the motion. This goes half of the way to the reference's.
            (low, narrow), (high, wide) = (self._motion(x) for x in linear[:2])
            growth = np.sqrt(np.divide(wide, narrow, out=np.ones_like(wide), where=narrow > 0))
            between = structure.linearised(means + (high - low) / 2, deviations * growth)
            linear.append(structure.in_basis(structure.bases[1], between))
            margin = _WIDE_MARGIN
        variances = self._variances(linear, forms, times, steps)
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
        if len(structure.bases) > 2:
            # The reference's second half holds more than all that it lacks. That fails for a
            # response that lies mostly in the modes left out, whose gap is therefore squared.
            gaps += distance(1, 2)
            gaps *= np.maximum(gaps, 1)
        gaps = np.minimum(gaps, _LARGEST) * (times > 0)[:, None, None]
        if peaks:
            gaps = np.array([_at_peaks(gaps, reduced[:, 0], times, x) for x in range(len(times))])
        before = np.searchsorted(times, focus.times, side="right") - 1
        return np.asarray(np.maximum(gaps[before], gaps[np.searchsorted(times, focus.times)]))

    def _settled(self) -> tuple[Array, Array]:
        """The arguments' means and deviations in the reduced model, by relaxed iteration."""
        structure, count, relaxation = self._structure, len(self._arguments), 0.5
        means, deviations, last = np.zeros((3, count))
        for number in range(_MOST_ROUNDS if count else 0):
            terms = structure.linearised(means, deviations)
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
        return means, deviations

    def _motion(self, linear: LinearStructure) -> tuple[Array, Array]:
        """The means and the deviations of the forces' arguments, at the last time of the focus."""
        last = np.max(self._system.focus.times, keepdims=True)
        variances = self._variances([linear], self._arguments, last)[0, 0, 0]
        return linear.means()[self._arguments], np.sqrt(np.nan_to_num(variances, posinf=0))

    def _steps(self) -> tuple[Array, Array] | None:
        """The loads' envelopes, as the starts and levels of steps. None if none changes."""
        system, horizon = self._system, self._system.focus.horizon
        if not (horizon and system.manifest.time_parts):
            return None
        timeline = scan_time(system, horizon)
        # Closest where the envelopes change fastest.
        progress = timeline.variation(timeline.edges) + timeline.edges / horizon
        starts = np.interp(np.linspace(0, progress[-1], _STEPS + 1), progress, timeline.edges)
        edges = np.unique([0, *starts, *timeline.breaks[:_STEPS], *system.focus.times])
        edges = edges[edges <= horizon]
        levels = self._structure.envelopes((edges[1:] + edges[:-1]) / 2)
        return None if np.allclose(levels, 1) else (edges[:-1], levels)

    def _variances(
        self,
        linear: Sequence[LinearStructure],
        forms: list[int],
        times: Array,
        steps: tuple[Array, Array] | None = None,
    ) -> Array:
        """By structure, time, kind and form. All share their cells, whose errors then cancel."""
        motions = [_Motion(x, forms, steps) for x in linear]
        poles = np.concatenate([x.poles for x in motions[:2]])
        totals, tails, floors = np.zeros((3, len(linear), len(times), 2 * len(forms)))
        for mixture, density in self._sources:
            edges = frequency_cells(poles, density)
            levels = np.ones(len(edges) - 1) if density is None else density.means(edges)
            for index, motion in enumerate(motions):
                gains, sizes = motion.squared_gains(edges, levels > 0, mixture, times)
                variances = gains @ levels
                totals[index] += variances[:, :-1]
                tails[index] += gains[:, :-1, -_TAIL:] @ levels[-_TAIL:]
                floors[index] += _STILL * np.outer(variances[:, -1], sizes)
        totals += floors.max(axis=0) * (len(linear) > 1)
        totals = np.where(tails > _DIVERGENT * totals, np.inf, totals)
        return totals.reshape(len(linear), len(times), 2, len(forms))


class _Motion:
    """Some forms of one linear structure, and their rates."""

    def __init__(
        self, linear: LinearStructure, forms: list[int], steps: tuple[Array, Array] | None
    ) -> None:
        self._linear, self._rows, self._steps = linear, linear.forms[forms], steps
        self._sudden = FrequencyResponse(linear.drift, _LEAST_DAMPING)
        self._modulated = steps and ModulatedResponse(linear.drift, _LEAST_DAMPING)
        self.poles = self._sudden.poles

    def squared_gains(
        self, edges: Array, wanted: Array, mixture: Array, times: Array
    ) -> tuple[Array, Array]:
        """By time, row and cell, for this `mixture` of the noises; and the rows' squared sizes.

        The rows are the forms, their rates, and last the motion that the load itself drives.
        """
        forms, drives = self._rows, self._linear.drives
        drive = mixture @ drives
        rows = np.vstack([forms, forms @ self._linear.drift, drive / (np.linalg.norm(drive) or 1)])
        direct = np.vstack([0 * forms, forms, 0 * drive]) @ drives.T
        gains = np.zeros((len(times), len(rows), len(wanted)))
        if (sudden := np.isinf(times) | (self._steps is None)).any():
            inputs = drive[:, None], rows, (direct @ mixture)[:, None]
            gains[sudden] = self._sudden.squared_gains(edges, *inputs, times[sudden].tolist())
        omega, widths = (edges[1:] + edges[:-1])[wanted] / 2, np.diff(edges)[wanted]
        for index in np.flatnonzero(~sudden):
            assert self._steps and self._modulated
            (starts, envelopes), time, total = self._steps, times[index], 0j * omega
            for noise in np.flatnonzero(mixture):
                levels = mixture[noise] * envelopes[noise]
                now = levels[np.searchsorted(starts, time) - 1]
                own = self._modulated(omega, drives[noise], rows, starts, levels, time)
                total = total + own + now * direct[:, [noise]]
            gains[index][:, wanted] = 2 * np.abs(total) ** 2 * widths
        return gains, (rows[:-1] ** 2).sum(axis=1)
