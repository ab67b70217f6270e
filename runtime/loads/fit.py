"""Fits a shaping filter to a spectral matrix: its causal factor first, then vector fitting of that.

Any stable filter gives a valid spectrum. The fit is weighted by the responses that matter, and is
judged by the error that it gives their variances.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import block_diag

from ..numerics.causal_factor import adjoint, causal_factor
from ..numerics.rules import equidistributed, gauss_rule
from ..numerics.vector_fit import VectorFit
from ..support import Array
from .frequency_grid import around_poles
from .shaping_filter import Filter, constant_gain

# A relative error in a variance. It changes a probability of 1e-6 by about 2 %.
_GOAL = 1e-3
# The share of a response's variance by which the filter may differ from a true factor. It holds the
# shape of the spectrum to about a tenth, which the variances alone would not.
_SHAPE_GOAL = 4e-3
_FLOOR = 1e-6  # the share of any response, per unit of log(omega), that makes the matrix regular
_NODES = 400
_ROUNDS, _FREE_ROUNDS = 3, 3  # of moving the poles: towards the causal factor, and with free phases
_STIFFNESS = 1e-3  # the cost of a relative change of the filter, beside that of a misfit
_WORTH_STATES = 0.8  # more states must cut the misfit to this share


@dataclass(frozen=True)
class Target:
    """A two-sided spectral matrix as its `means` on the cells between `edges`.

    A change of it changes a response's variance by the share `sum(trace(kernel @ change))`, summed
    over the cells, for each of the `kernels`. Those in `wishes` weigh too, but do not judge.
    """

    edges: Array
    means: Array  # by cell, load and load
    kernels: Array  # by response, cell, load and load
    wishes: Array

    def misfits(self, means: Array) -> Array:
        """The signed error of each response under another spectral matrix."""
        return np.tensordot(self.kernels, (means - self.means).swapaxes(-1, -2), 3).real


def cell_means(found: Filter, edges: Array) -> Array:
    """Those of the two-sided spectral matrix of a filter's outputs, however sharp its peaks."""
    near = around_poles(found.poles, 3)
    finer = np.union1d(edges, near[(near > edges[0]) & (near < edges[-1])])
    powers = (
        _cell_means(found.transfer(gauss_rule(finer, 2).points)) * np.diff(finer)[:, None, None]
    )
    return (
        np.add.reduceat(powers, np.searchsorted(finer, edges[:-1])) / np.diff(edges)[:, None, None]
    )


def _cell_means(transfer: Array) -> Array:
    products = transfer @ adjoint(transfer)
    return (products[::2] + products[1::2]) / (4 * np.pi)


def fit_filter(target: Target, most_states: int, roll_off: int) -> Filter:
    """The filter with the fewest states for each of its inputs that meets the goals, or the best.

    Its gain falls as `omega^-roll_off`.
    """
    if not target.means.any():
        return constant_gain(0.0, target.means.shape[-1])
    nodes = _Nodes(target)
    poles = [np.empty(0, complex)] * nodes.factor.shape[-1]
    residuals, best, least = nodes.factor, constant_gain(0.0, target.means.shape[-1]), np.inf
    for order in range(2, most_states + 1, 2):
        poles = [nodes.with_pair(own, residuals[..., k]) for k, own in enumerate(poles)]
        if order <= roll_off:
            continue
        fits, residuals = nodes.fitted(poles, roll_off)
        poles = [fit.chain.poles for fit in fits]
        found, misfit = _balanced(fits, nodes.weights, target)
        excess = np.array([misfit / _GOAL, nodes.share(residuals) / _SHAPE_GOAL])
        if excess.max() <= 1:
            return found
        # No filter has the shape of a jagged table or a sharp edge, and that matters least.
        if (score := excess[0] + np.sqrt(excess[1])) < _WORTH_STATES * least:
            best, least = found, score
    return best


class _Nodes:
    """A few frequencies that resolve the weighted spectrum, with its causal `factor` at them."""

    def __init__(self, target: Target) -> None:
        edges, widths = target.edges, np.diff(target.edges)
        kernels = np.concatenate([target.kernels, target.wishes])
        gains = np.einsum("kwii->wi", kernels).real + 1e-300
        densities = np.einsum("wii->wi", target.means).real
        spans = np.diff(np.log(edges))[:, None]
        power = (gains * densities).sum(axis=1)
        gains, shares = gains / power.sum(), np.cumsum(power) / power.sum()
        floor = np.minimum(_FLOOR / len(kernels) * spans / gains, _FLOOR * densities.max(axis=0))
        self._band = edges[np.searchsorted(shares, [1e-6, 1 - 1e-6]) + np.array([0, 1])] * [0.1, 10]
        inside = (edges[1:] > self._band[0]) & (edges[:-1] < self._band[1])
        floor += 1e-300

        def changes(values: Array) -> Array:
            return np.abs(np.gradient(np.log(values), axis=0)).sum(axis=1) * inside

        monitors = [spans[:, 0] * (inside + 0.1), power, changes(densities + floor)]
        firsts = equidistributed([*monitors, changes(gains / widths[:, None])], _NODES)
        ends = edges[np.append(firsts, len(widths))]
        self.omega, self._spacing = np.sqrt(ends[1:] * ends[:-1]), np.diff(np.log(ends))
        self.weights = np.sqrt(np.add.reduceat(gains, firsts) / (2 * np.pi))
        regular = target.means * (1 + _FLOOR * (unit := np.eye(gains.shape[1])))
        regular = (regular + floor[..., None] * unit) * widths[:, None, None]
        spectrum = 2 * np.pi * np.add.reduceat(regular, firsts) / np.diff(ends)[:, None, None]
        self.factor = self._without_idle_inputs(causal_factor(self.omega, spectrum))

    def _without_idle_inputs(self, factor: Array) -> Array:
        """A singular matrix has inputs that carry the floor alone."""
        weights = self.weights[..., None] + 1e-150
        weighted = weights * factor
        shapes, sizes, _ = np.linalg.svd(weighted)
        rank = int(((sizes**2).sum(axis=0) > 100 * _FLOOR * (sizes**2).sum()).sum())
        if rank == factor.shape[-1]:
            return factor
        axes = np.linalg.eigh((adjoint(weighted) @ weighted).real.sum(axis=0))[1][:, -rank:]
        root = (shapes * sizes[:, None])[..., :rank]
        return root @ _nearest_unitary(adjoint(root) @ weighted @ axes) / weights

    def share(self, residuals: Array) -> float:
        return float((np.abs(self.weights[..., None] * residuals) ** 2).sum())

    def with_pair(self, poles: Array, residuals: Array) -> Array:
        """With two more where the weighted residual of an input is strongest for its width."""
        power = (np.abs(self.weights * residuals) ** 2).sum(axis=1)
        shares = np.cumsum(power) / power.sum()
        ends = np.minimum(np.searchsorted(shares, shares + 0.25), len(shares) - 1)
        spans = np.where(shares < 0.75, np.log(self.omega[ends] / self.omega), np.inf)
        low, high = self.omega[[spans.argmin(), ends[spans.argmin()]]]
        pole = (high + low) / 2 * 1j - (high - low)
        return self._resolved(np.append(poles, [pole, pole.conjugate()]))

    def _resolved(self, poles: Array) -> Array:
        """No pole may hide between the nodes, or lie where nothing tests it."""
        sizes = np.clip(np.abs(poles), *self._band)
        least = np.interp(np.log(sizes), np.log(self.omega), self._spacing).clip(max=1) / 2
        ratios = np.clip(-poles.real / (np.abs(poles) + 1e-300), least, 1)
        ratios[poles.imag == 0] = 1
        return sizes * (1j * np.sign(poles.imag) * np.sqrt(1 - ratios**2) - ratios)

    def fitted(self, poles: list[Array], roll_off: int) -> tuple[list[VectorFit], Array]:
        """The best fit of each input's column from these poles, and the residuals.

        The last rounds turn the factor, at each frequency, to the one that is nearest to the fit.
        That leaves its spectrum as it is, and spares the poles that a sharp edge's phase would
        take.
        """
        factor, found = self.factor, []
        for number in range(_ROUNDS + _FREE_ROUNDS + 1):
            fits = [
                VectorFit(own, self.omega, factor[..., k], self.weights, roll_off)
                for k, own in enumerate(poles)
            ]
            if number >= _ROUNDS:
                values = np.stack([x.basis @ x.coefficients.T for x in fits], axis=-1)
                factor = factor @ _nearest_unitary(
                    adjoint(factor) * self.weights[:, None] ** 2 @ values
                )
                found.append((fits, factor - values))
            if number < _ROUNDS + _FREE_ROUNDS:
                poles = [self._resolved(fit.relocated()) for fit in fits]
        return min(found, key=lambda entry: self.share(entry[1]))


def _nearest_unitary(matrices: Array) -> Array:
    if matrices.shape[-1] == 1:
        return np.exp(1j * np.angle(matrices))
    left, _, right = np.linalg.svd(matrices)
    return left @ right


def _balanced(fits: list[VectorFit], weights: Array, target: Target) -> tuple[Filter, float]:
    """The filter after the least change that evens out its misfits, and the largest of those.

    Least squares always leaves a variance too low, by the square of its residual.
    """
    omega, loads = gauss_rule(target.edges, 2).points, weights.shape[1]
    bases = [fit.chain(omega) @ fit.allowed for fit in fits]
    size = bases[0].shape[1]
    coefficients = np.array([fit.coefficients for fit in fits])  # by input, load and function
    weighted = [weight[:, None] * fit.basis for fit in fits for weight in weights.T]
    change = block_diag(*(np.linalg.qr(np.vstack([x.real, x.imag]), "r") for x in weighted))
    found, moved = [], np.zeros(coefficients.size)
    for _ in range(3):
        own = coefficients + moved.reshape(coefficients.shape)
        transfer = np.stack([x @ c.T for x, c in zip(bases, own, strict=True)], axis=-1)
        misfits = target.misfits(_cell_means(transfer))
        found.append((np.abs(misfits).max(initial=0), own))
        slopes = []
        for column, basis in zip(transfer.transpose(2, 0, 1), bases, strict=True):
            pairs = (column.conj()[..., None] * basis[:, None]).reshape(-1, 2, loads, size).sum(1)
            slopes += [
                np.tensordot(target.kernels[..., load], pairs, 2).real / (2 * np.pi)
                for load in range(loads)
            ]
        rows = np.vstack([np.hstack(slopes), np.sqrt(_STIFFNESS) * change])
        wanted = np.append(-misfits, -np.sqrt(_STIFFNESS) * change @ moved)
        sizes = np.linalg.norm(rows, axis=0)
        moved = moved + np.linalg.lstsq(rows / sizes, wanted, rcond=1e-12)[0] / sizes
    misfit, best = min(found, key=lambda entry: entry[0])
    outputs = [own @ fit.allowed.T for own, fit in zip(best, fits, strict=True)]
    return Filter.of([fit.chain for fit in fits], outputs), float(misfit)
