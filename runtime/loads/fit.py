"""Fits a rational spectrum to any other, judged by the response of oscillators to both.

The fit is a product of sections `(sinh^2(x - a) + b^2) / (sinh^2(x - c) + d^2)` in
`x = log(omega)`, so it is positive and its filter is stable. Sections are added one at a time, and
fitted by trust-region least squares (Branch, Coleman and Li 1999).
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import scipy

from ..numerics.rules import subdivided
from ..support import Array, ModelError
from .shaping_filter import Filter, realise
from .spectrum import Density

_GOAL = 1e-3  # for the relative error in the modes' mean-square response
_BACKGROUND_DAMPING = 0.1
_BACKGROUND_WEIGHT = 0.03
_SCAN = np.linspace(-21, 21, 2**16)  # in x, about the modes
_SUBDIVISION = 6
_SAME_NODE = 1e-9  # in x; closer nodes would leave cells whose width is round-off
_SIGNAL_SHARES = np.array([0.01, 0.25, 0.5, 0.75, 0.99])
_WIDTHS = (0.01, 0.03, 0.1, 0.3, 1.0)
# From the edges of cells and the density in them, to a row of weights for each further response.
Gains = Callable[[Array, Array], Array]


@dataclass(frozen=True)
class Fit:
    """A filter, and its largest relative errors in the mean-square response of oscillators."""

    filter: Filter
    misfit: float  # of the structure's modes
    misfit_elsewhere: float  # of oscillators all over the noise's band
    shape: Array | None = None  # as `_evaluate` takes it; None if the filter is exact


class _Responses:
    """The mean-square responses of probing oscillators, as weighted sums of a density."""

    def __init__(
        self, density: Density, unit: float, modes: Array, damping: Array, further: Gains | None
    ) -> None:
        band = _power_quantiles(density, unit, modes)
        self.roll_off, self.corner = density.info.roll_off, 0.0
        # A signal's variance counts, and that of each of its derivatives, over their whole bands.
        signals = [_variance_quantiles(density, unit, order) for order in range(self.roll_off)]
        if signals:
            self.corner = max(signals[-1][-1], modes.max()) + np.log(2)
            band = np.sort(np.concatenate([band, *signals]))
        low, high = min(band[0], modes.min() - 1.5), max(band[-1], modes.max() + 1.5)
        self.background = np.linspace(low, high, min(int((high - low) / 0.1), 100))
        near_modes = np.unique(np.round(modes / 0.01)[:, None] + np.arange(-12, 13)) * 0.01
        far = np.arange(low - 9, high + 9, 0.25)
        nodes = np.sort([*far, *np.arange(low - 1, high + 1, 0.04), *near_modes, *band])
        self.nodes = nodes[np.diff(nodes, prepend=-np.inf) > _SAME_NODE]
        edges = subdivided(self.nodes, _SUBDIVISION)
        self.cells = (edges[1:] + edges[:-1]) / 2

        own = _energy_kernel(modes, damping, edges)
        displacement = own / (1 + np.exp(2 * (self.cells - modes[:, None])))
        # Before it settles, a mode responds to a wider band.
        early = _energy_kernel(modes, np.sqrt(damping * _BACKGROUND_DAMPING), edges)
        others = _energy_kernel(self.background, np.array([_BACKGROUND_DAMPING]), edges)
        means = _cell_means(density, unit, edges)
        asked = further(unit * np.exp(edges), means) if further else own[:0]
        variances = [
            np.diff(np.exp(edges))
            * np.exp(2 * order * self.cells)
            / (1 + np.exp(4 * (self.cells - cut)))
            for order, quantiles in enumerate(signals)
            for cut in (*quantiles[1:-1], np.inf)
        ]
        kernel = np.vstack([asked, *variances, own, displacement, early, others])
        self.is_asked = np.arange(len(kernel)) < len(asked)
        self.is_mode = np.arange(len(kernel)) < len(kernel) - len(others)
        self.weights = np.where(self.is_mode, self.is_mode.sum() ** -0.25, _BACKGROUND_WEIGHT)
        low_pass = (1 + np.exp(2 * (self.cells - self.corner))) ** -float(self.roll_off)
        self._fine = kernel * low_pass / (kernel @ means)[:, None]
        # The same sums from values at the nodes alone, interpolated linearly.
        share = (np.arange(_SUBDIVISION) + 0.5) / _SUBDIVISION
        grouped = self._fine.reshape(len(kernel), -1, _SUBDIVISION)
        self.coarse = np.pad(grouped @ (1 - share), ((0, 0), (0, 1)))
        self.coarse[:, 1:] += grouped @ share
        self.places = np.unique(np.round([*self.background, *modes, *band[::4]], 2))

    def ratios(self, shape: Array) -> Array:
        """Each response to the fit, over the response to the true density."""
        return self._fine @ _evaluate(shape, self.cells)[0]


def fit_filter(
    density: Density, frequencies: Array, damping: Array, order: int, further: Gains | None = None
) -> Fit:
    """The filter of at most `order` states for modes with these frequencies and damping ratios."""
    unit = float(np.exp(np.log(frequencies).mean()))
    if not density(np.append(unit * np.exp(_SCAN), density.knots)).any():
        return Fit(realise(np.empty(0), np.empty(0), 0.0), 0.0, 0.0)
    probes = _Responses(density, unit, np.log(frequencies / unit), damping, further)
    shape = np.array([-np.log(probes.ratios(np.zeros(1)))[probes.is_mode].mean()])
    found = []

    def linearised(trial: Array) -> tuple[Array, Array, Array]:
        values, slopes = _evaluate(trial, probes.nodes)
        shares = probes.coarse * values
        return shares.sum(axis=1), shares, slopes

    def residuals(trial: Array, defect: Array) -> Array:
        coarse = probes.coarse @ _evaluate(trial, probes.nodes)[0]
        return probes.weights * np.log(coarse * defect)

    def jacobian(trial: Array, _: Array) -> Array:
        total, shares, slopes = linearised(trial)
        return (probes.weights / total)[:, None] * (shares @ slopes)

    while True:
        ratios = probes.ratios(shape)
        errors = np.abs(ratios - 1)
        misfit, elsewhere = errors[probes.is_mode].max(), errors[~probes.is_mode].max()
        found.append((max(misfit, elsewhere * _BACKGROUND_WEIGHT), misfit, elsewhere, shape))
        if found[-1][0] < _GOAL or (len(shape) - 1) // 2 + 2 > order:
            break
        total, shares, slopes = linearised(shape)
        shares *= (probes.weights / total)[:, None]
        section = _best_section(probes, shares, slopes, probes.weights * np.log(ratios))
        shape = np.append(shape, [*section, *section])
        ends = [(probes.nodes[0], probes.nodes[-1]), (np.log(2e-3), np.log(1e3))]
        bounds = np.transpose([(-np.inf, np.inf), *ends * (len(shape) // 2)])
        # The coarse sums are corrected by their known defect at the starting point.
        shape = scipy.optimize.least_squares(
            residuals, shape, jacobian, bounds, ftol=1e-3, max_nfev=40, args=(ratios / total,)
        ).x
    _, misfit, elsewhere, shape = min(found, key=lambda entry: entry[0])
    return Fit(_as_filter(shape, unit, probes), float(misfit), float(elsewhere), shape)


def further_misfit(
    fit: Fit, density: Density, frequencies: Array, damping: Array, further: Gains
) -> float:
    """The largest relative error of a fit in the mean squares of further responses."""
    if fit.shape is None:
        return 0.0
    unit = float(np.exp(np.log(frequencies).mean()))
    probes = _Responses(density, unit, np.log(frequencies / unit), damping, further)
    return float(np.abs(probes.ratios(fit.shape) - 1)[probes.is_asked].max(initial=0))


def _power_quantiles(density: Density, unit: float, modes: Array) -> Array:
    """Values of x that cut the power which can reach the modes into equal parts."""
    edges = _with_knots(_SCAN, density, unit)
    middles = (edges[1:] + edges[:-1]) / 2
    reach = 1 / (1 + np.exp(2 * (middles - modes.max())))
    power = np.cumsum(density(unit * np.exp(middles)) * np.diff(np.exp(edges)) * reach)
    if not power[-1] > 0 or np.interp(_SCAN[0] + 3, middles, power) > 1e-3 * power[-1]:
        raise ModelError(
            f"The psd of {density.name} has no finite variance at low frequency, or lies wholly "
            "outside the model's frequencies. Limit its band, and check its units."
        )
    shares = np.concatenate([[1e-3, 4e-3], np.linspace(0.01, 0.99, 80), [0.996, 0.999]])
    return middles[np.searchsorted(power, shares * power[-1])]


def _variance_quantiles(density: Density, unit: float, order: int) -> Array:
    """Values of x below which set shares of the variance of a derivative lie."""
    edges = _with_knots(_SCAN, density, unit)
    middles = (edges[1:] + edges[:-1]) / 2
    cells = density(unit * np.exp(middles)) * np.diff(np.exp(edges)) * np.exp(2 * order * middles)
    variance = np.cumsum(cells)
    return middles[np.searchsorted(variance, _SIGNAL_SHARES * variance[-1])]


def _with_knots(edges: Array, density: Density, unit: float) -> Array:
    knots = np.log(density.knots[density.knots > 0] / unit)
    return np.union1d(edges, knots[(knots > edges[0]) & (knots < edges[-1])])


def _cell_means(density: Density, unit: float, edges: Array) -> Array:
    finer = _with_knots(subdivided(edges, 16), density, unit)
    middles, widths = (finer[1:] + finer[:-1]) / 2, np.diff(np.exp(finer))
    cell = np.minimum(np.searchsorted(edges, middles, side="right") - 1, len(edges) - 2)
    power = np.bincount(cell, density(unit * np.exp(middles)) * widths, len(edges) - 1)
    return power / np.diff(np.exp(edges))


def _energy_kernel(modes: Array, damping: Array, edges: Array) -> Array:
    """The integral over each cell of a mode's two resonance peaks, at plus and minus omega."""
    omega = np.exp(edges - modes[:, None])
    width, low, high = damping[:, None], omega[:, :-1], omega[:, 1:]
    rise = width * (high - low)
    return np.arctan2(rise, width**2 + (low - 1) * (high - 1)) + rise / (
        width**2 + (low + 1) * (high + 1)
    )


def _sections(places: Array, log_widths: Array, x: Array) -> tuple[Array, Array, Array]:
    """`log(sinh^2(x - place) + width^2)` by columns, and its slopes in place and log width."""
    grown, squares = np.exp(2 * x)[:, None] * np.exp(-2 * places), np.exp(2 * log_widths)
    value = (grown - 1) ** 2 / (4 * grown) + squares
    return np.log(value), (1 / grown - grown) / (2 * value), 2 * squares / value


def _evaluate(shape: Array, x: Array) -> tuple[Array, Array]:
    """The fit, and the slopes of its logarithm in `shape`.

    `shape` holds the log level, then the place and log width of each zero and its pole in turn.
    """
    logs, by_place, by_width = _sections(shape[1::2], shape[2::2], x)
    signs = (-1.0) ** np.arange(logs.shape[1])
    slopes = np.ones((len(x), len(shape)))
    slopes[:, 1::2], slopes[:, 2::2] = by_place * signs, by_width * signs
    return np.exp(np.clip(shape[0] + logs @ signs, -600, 600)), slopes


def _best_section(probes: _Responses, shares: Array, slopes: Array, residual: Array) -> Array:
    """The place and log width at which splitting a zero from a pole promises the most."""
    candidates = np.array([(x, np.log(width)) for x in probes.places for width in _WIDTHS])
    _, by_place, by_width = _sections(candidates[:, 0], candidates[:, 1], probes.nodes)
    known = np.linalg.qr(shares @ slopes)[0]
    residual = residual - known @ (known.T @ residual)
    promise = np.zeros(len(candidates))
    for slope in (by_place * np.exp(candidates[:, 1]), by_width):
        effect = shares @ slope
        effect -= known @ (known.T @ effect)
        # The last term keeps out sections that would have to move far to help.
        promise += (residual @ effect) ** 2 / ((effect**2).sum(axis=0) + residual @ residual / 4)
    return candidates[np.argmax(np.nan_to_num(promise))]


def _as_filter(shape: Array, unit: float, probes: _Responses) -> Filter:
    places, widths = shape[1::2], np.exp(shape[2::2])
    centres = unit * np.exp(places)
    outer = -centres * (widths + np.sqrt(widths**2 - 1 + 0j))
    roots = np.column_stack([outer, np.where(widths < 1, outer.conj(), centres**2 / outer)])
    level = shape[0] + 2 * (places[1::2] - places[::2]).sum()
    low_pass = np.full(probes.roll_off, -unit * np.exp(probes.corner))
    gain = np.sqrt(2 * np.pi) * np.exp(level / 2) * np.prod(-low_pass)
    return realise(roots[::2].ravel(), np.append(roots[1::2], low_pass), gain)
