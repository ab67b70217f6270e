"""Truths that need no simulation: frequency integrals, Lyapunov's equation and Gibbs's density."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import sympy as sp
from audit_families import Colored, Family, Values, White, omega, slope, w, x
from audit_noise import density_function
from audit_truth import first_order
from numpy.typing import NDArray
from scipy import linalg, signal

Array = NDArray[np.float64]
_ROUND_OFF = 1e-7  # of a closed form, relative: above the tails that the integrals leave out


class Estimate(NamedTuple):
    value: float
    error: float


Estimates = dict[str, Estimate]


def compared(fine: dict[str, float], coarse: dict[str, float]) -> Estimates:
    return {
        name: Estimate(float(value), float(abs(value - coarse[name]) + _ROUND_OFF * abs(value)))
        for name, value in fine.items()
    }


def _linear(family: Family, values: Values) -> tuple[Array, Array, Array]:
    """A, b and C of `state' = A state + b w`, `outputs = C state`."""
    state, rates = first_order(family)
    rates, outputs = sp.Matrix(rates), sp.Matrix(list(family.outputs.values()))
    parts = rates.jacobian(state), rates.diff(w), outputs.jacobian(state)
    matrix, column, rows = (np.array(part.xreplace(dict(values)), float) for part in parts)
    return matrix, column[:, 0], rows


def _transfer(linear: tuple[Array, Array, Array], frequencies: Array) -> NDArray[np.complex128]:
    """A row for each output."""
    matrix, column, rows = linear
    poles, shapes = np.linalg.eig(matrix)
    residues = rows @ shapes * np.linalg.solve(shapes, column)
    return sum(
        residue[:, None] / (1j * frequencies - pole)
        for residue, pole in zip(residues.T, poles, strict=True)
    )


def _statistics(family: Family, means: Array, variances: Array, rate: float) -> dict[str, float]:
    """`rate` is the variance of the displacement's rate, and Rice's formula takes it."""
    found = {"crossing rate": np.sqrt(rate / variances[0]) / (2 * np.pi)}
    for name, mean, variance in zip(family.outputs, means, variances, strict=True):
        found |= {f"mean {name}": mean, f"std {name}": np.sqrt(variance)}
    return found


def lyapunov(family: Family, values: Values, strength: float) -> Estimates:
    """The steady state under `strength` times a white noise, at its mean intensity."""
    (noise,), (matrix, column, rows) = family.noises, _linear(family, values)
    intensity = noise.intensity
    if noise.rates:
        up, down = noise.rates
        intensity = (down * intensity + up * noise.other) / (up + down)
    source = float(intensity.subs(values)) * strength**2 * np.outer(column, column)
    covariance = linalg.solve_continuous_lyapunov(matrix, -source)
    variances = np.diag(rows @ covariance @ rows.T)
    found = _statistics(family, 0 * variances, variances, variances[1])
    if noise.rates:
        del found["crossing rate"]  # the response is not Gaussian
    return compared(found, found)


def density(noise: White | Colored, values: Values) -> Callable[[Array], Array]:
    """Two-sided. That of a switching noise is the one of its stronger grade."""
    if isinstance(noise, Colored):
        return density_function(noise.density.subs(values))
    level = float((noise.other or noise.intensity).subs(values)) / (2 * np.pi)
    return lambda frequencies: np.full_like(frequencies, level)


def _panels(noise: Colored, values: Values, order: int) -> tuple[Array, Array, Array]:
    """Edges, and a row of Gauss's nodes and of the power at them for each panel.

    Panels are 0.1 % wide where lines and resonances lie, and end at each jump and kink.
    """
    conditions = noise.density.subs(values).atoms(sp.core.relational.Relational)
    knots = [float(sp.solve(one.lhs - one.rhs, omega)[0]) for one in conditions]
    ranges = np.geomspace(1e-8, 1e12, 2000), np.geomspace(0.01, 100, 9200)
    edges = np.unique(np.concatenate([[0], *ranges, knots]))
    nodes, weights = np.polynomial.legendre.leggauss(order)
    halves = np.diff(edges)[:, None] / 2
    frequencies = edges[:-1, None] + halves * (1 + nodes)
    return edges, frequencies, density(noise, values)(frequencies) * halves * weights


def band_powers(noise: Colored, values: Values, spacing: float, count: int) -> tuple[Array, float]:
    """The density's integral round each multiple of `spacing`, and from there on to infinity."""
    edges, _, powers = _panels(noise, values, 4)
    above = np.append(np.cumsum(powers.sum(axis=1)[::-1])[::-1], 0)
    left = np.interp((np.arange(count) + 0.5) * spacing, edges, above)
    bands = np.maximum(-np.diff(left, prepend=above[0]), 0)
    bands[0] *= 2  # it reaches as far below zero
    return bands, float(left[-1])


def _square_density(noise: Colored, values: Values, spacing: float, top: float) -> Array:
    """The power of the noise's square, less its mean, at the multiples of `spacing` up to `top`."""
    bands, _ = band_powers(noise, values, spacing, int(top / spacing))
    both = np.concatenate([bands[:0:-1], bands])
    return 2 * signal.fftconvolve(both, both)[len(both) - 1 :][: len(bands)]


def frequency_integral(family: Family, values: Values, load: sp.Expr) -> Estimates:
    """The steady state when `load`, a quadratic in `w` plus a multiple of `slope`, replaces `w`."""
    (noise,), linear = family.noises, _linear(family, values)
    terms = sp.Poly(load.subs(values), w, slope)
    constant, plain, inertia, square = (float(terms.coeff_monomial(m)) for m in (1, w, slope, w**2))
    static = _transfer(linear, np.zeros(1))[:, 0].real

    def integral(order: int) -> dict[str, float]:
        frequencies, powers = (part.ravel() for part in _panels(noise, values, order)[1:])
        gains = np.abs(_transfer(linear, frequencies) * (plain + 1j * inertia * frequencies)) ** 2
        variances, load_variance = 2 * gains @ powers, 2 * powers.sum()
        if square:
            spacing = -np.linalg.eigvals(linear[0]).real.max() / 3**order * 10
            spacing = min(spacing, 0.02 / 2**order)
            # Power above `top` could beat down to the resonance only with power as high.
            median = frequencies[np.searchsorted(np.cumsum(powers), powers.sum() / 2)]
            top = 5 * order * max(1, median)
            beats = square**2 * _square_density(noise, values, spacing, top)[: int(50 / spacing)]
            beats[1:] *= 2
            variances += np.abs(_transfer(linear, spacing * np.arange(len(beats)))) ** 2 @ beats
        means = static * (constant + square * load_variance)
        found = _statistics(family, means, variances, variances[1])
        if square:
            del found["crossing rate"]  # the response is not Gaussian
        return found

    found = compared(integral(4), integral(3))
    for name in family.outputs:  # a mean of zero has the round-off of its output
        mean, std = found[f"mean {name}"], found[f"std {name}"]
        found[f"mean {name}"] = Estimate(mean.value, mean.error + _ROUND_OFF * std.value)
    return found


def gibbs(potential: sp.Expr, temperature: float) -> Estimates:
    """The steady state of one mass with linear damping under additive white noise.

    Its density is `exp(-(v**2 / 2 + potential) / temperature)`.
    """
    height = sp.lambdify(x, potential)

    def integral(points: int) -> dict[str, float]:
        places = np.linspace(-30, 30, points)
        weights = np.exp(-height(places) / temperature)
        weights /= weights.sum()
        mean = weights @ places
        at_mean = np.interp(mean, places, weights) / (places[1] - places[0])
        return {
            "mean displacement": mean,
            "std displacement": np.sqrt(weights @ (places - mean) ** 2),
            "mean velocity": 0.0,
            "std velocity": np.sqrt(temperature),
            "crossing rate": at_mean * np.sqrt(temperature / (2 * np.pi)),
            "mean energy": temperature / 2 + weights @ height(places),
        }

    found = compared(integral(240_001), integral(60_001))
    return {name: Estimate(value, error + _ROUND_OFF) for name, (value, error) in found.items()}
