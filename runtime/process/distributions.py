"""Distributions of the slow variables at the start."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ..numerics.rules import Rule, gauss_rule, tensor_rule
from ..support import Array, SolveError, numbers

_NEGLIGIBLE = 1e-10
_SAMPLES = 4096


class Law(ABC):
    """Weights and densities have a row per grade, or one row if the grade is independent."""

    label: Any
    error = 0.0  # the integral of the absolute error of its density
    smooth = True  # whether the density has no jump inside the domain

    @abstractmethod
    def draw(self, random: np.random.Generator, count: int) -> tuple[Array, Array | None]:
        """Points in rows, and their grades if the law decides those."""

    @abstractmethod
    def density(self, points: Array) -> Array:
        """The density at points in rows."""

    @abstractmethod
    def rule(self, edges: Sequence[Array], degree: int) -> tuple[Array, Array]:
        """Points and weights for means of functions that are smooth between `edges`, per axis."""

    @abstractmethod
    def extremes(self) -> Array:
        """Two corners of a box that holds all but a negligible share of the mass."""

    def samples(self) -> Array:
        """The same few points each time."""
        return self.draw(np.random.default_rng(0), 255)[0]


def is_distribution(value: Any) -> bool:
    """Whether this looks like one of SciPy's distributions."""
    return hasattr(value, "rvs")


def read_law(parts: Sequence[Any], names: Sequence[str], domain: Array) -> Law:
    """One distribution of all the variables, or a distribution or a number for each."""
    for part in filter(is_distribution, parts):
        if callable(part) or not hasattr(part, "pdf"):
            raise SolveError(
                "A distribution as start must be continuous and frozen with its parameters, "
                "such as scipy.stats.uniform(0, 0.5)."
            )
    joint = len(parts) == 1 and not hasattr(parts[0], "ppf")
    law = _Joint(parts[0]) if joint else Independent(parts, domain)
    corners = law.extremes()
    if corners.shape[1] != len(names) or not np.isfinite(corners).all():
        raise SolveError(
            f"start needs a valid distribution, or a number, for each of {', '.join(names)}."
        )
    seen = law.samples() if joint else corners
    for name, values, (low, high) in zip(names, seen.T, domain, strict=True):
        if values.min() < low - 1e-14 * abs(low) or values.max() > high + 1e-14 * abs(high):
            raise SolveError(
                f"The start's distribution has mass outside the domain of {name}, which is from "
                f"{low:g} to {high:g}. Truncate it."
            )
    return law


class Independent(Law):
    """A distribution or a number for each variable."""

    def __init__(self, parts: Sequence[Any], domain: Array) -> None:
        self._parts = [x if is_distribution(x) else _one_number(x) for x in parts]
        self.label = [x if isinstance(x, float) else _describe(x) for x in self._parts]
        self.smooth = all(
            not isinstance(x, float) and x.support()[0] <= low and x.support()[1] >= high
            for x, (low, high) in zip(self._parts, domain, strict=False)
        )

    def draw(self, random: np.random.Generator, count: int) -> tuple[Array, None]:
        columns = [
            np.full(count, x) if isinstance(x, float) else x.rvs(count, random) for x in self._parts
        ]
        return np.column_stack(columns), None

    def density(self, points: Array) -> Array:
        factors = [
            np.zeros(len(points)) if isinstance(x, float) else x.pdf(column)
            for x, column in zip(self._parts, points.T, strict=True)
        ]
        return np.prod(factors, axis=0)[None]

    def extremes(self) -> Array:
        ends = [
            (x, x) if isinstance(x, float) else (x.ppf(_NEGLIGIBLE), x.isf(_NEGLIGIBLE))
            for x in self._parts
        ]
        if any(np.ndim(end) for pair in ends for end in pair):
            raise SolveError("Each distribution in start must be that of one number.")
        return np.array(ends).T

    def rule(self, edges: Sequence[Array], degree: int) -> tuple[Array, Array]:
        rules = [_flat_rule(x, own, degree) for x, own in zip(self._parts, edges, strict=True)]
        points, weights = tensor_rule(rules)
        return points, weights[None]

    def nested_rule(
        self, crossings: Callable[[int, Array], Array], span: Array, degree: int
    ) -> tuple[Array, Array]:
        """As `rule`, for two variables and a curved edge that has this `span` in the second.

        `crossings(axis, others)` gives a row of the edge's places for each line along the axis.
        """
        first, second = self._parts
        ends = np.array([first] if isinstance(first, float) else first.support(), dtype=float)
        turns: Any = (
            crossings(1, ends[np.isfinite(ends)]).ravel() if np.isfinite(ends).any() else []
        )
        outer, shares = _flat_rule(second, np.append(span, turns), degree)
        inner, weights = _by_quantiles(first, crossings(0, outer), degree)
        points = np.stack(np.broadcast_arrays(inner, outer[:, None]), axis=-1)
        weights = weights * shares[:, None]
        return points[weights > 0], weights[weights > 0][None]


def _one_number(value: Any) -> float:
    number = numbers(value, "start")
    if number.size != 1:
        raise SolveError(f"start needs one number or distribution per variable, not {value!r}.")
    return float(number.item())


def _describe(frozen: Any) -> str:
    if not hasattr(frozen, "dist"):
        return type(frozen).__name__.removesuffix("_frozen")
    arguments = [*map(str, frozen.args), *(f"{k}={value}" for k, value in frozen.kwds.items())]
    return f"{frozen.dist.name}({', '.join(arguments)})"


def _by_quantiles(part: Any, edges: Array, degree: int) -> tuple[Array, Array]:
    """The tanh-sinh rule (Takahasi and Mori 1974) in the probability.

    It suits narrow, singular and long-tailed laws. Each tail is measured from its own end, to keep
    its relative accuracy. Every row of `edges` gets a row of points, some of no weight.
    """
    if isinstance(part, float):
        return np.full((len(edges), 1), part), np.ones((len(edges), 1))
    steps = np.linspace(-3.1, 3.1, 2 * degree + 9)
    shares = 1 / (1 + np.exp(-np.pi * np.sinh(steps)))
    unit = np.cosh(steps) * shares * shares[::-1]
    points, weights = [], []
    for chance, quantile in ((part.cdf, part.ppf), (part.sf, part.isf)):
        ends = np.tile([0, 0.5], (len(edges), 1))
        levels = np.sort(np.hstack([ends, np.minimum(chance(edges), 0.5)]))[..., None]
        widths = np.diff(levels, axis=1)
        points.append(quantile(levels[:, :-1] + widths * shares).reshape(len(edges), -1))
        weights.append((widths * unit / unit.sum()).reshape(len(edges), -1))
    found = np.hstack(points)
    return found, np.where(np.isfinite(found), np.hstack(weights), 0)


def _flat_rule(part: Any, edges: Array, degree: int) -> Rule:
    points, weights = _by_quantiles(part, edges[None], degree)
    return Rule(points[weights > 0], weights[weights > 0])


class _Joint(Law):
    def __init__(self, frozen: Any) -> None:
        self._frozen, self.label = frozen, _describe(frozen)
        drawn = self.draw(np.random.default_rng(0), _SAMPLES)[0]
        reach = 0.6 * np.ptp(drawn, axis=0)
        self._corners = np.array([drawn.min(axis=0) - reach, drawn.max(axis=0) + reach])

    def draw(self, random: np.random.Generator, count: int) -> tuple[Array, None]:
        return np.reshape(self._frozen.rvs(size=count, random_state=random), (count, -1)), None

    def density(self, points: Array) -> Array:
        return np.reshape(self._frozen.pdf(points), (1, -1))

    def extremes(self) -> Array:
        return self._corners

    def rule(self, edges: Sequence[Array], degree: int) -> tuple[Array, Array]:
        rules = [
            gauss_rule(np.union1d(np.linspace(low, high, 7), np.clip(own, low, high)), degree)
            for own, (low, high) in zip(edges, self._corners.T, strict=True)
        ]
        points, weights = tensor_rule(rules)
        weights = weights * self.density(points)
        if abs(weights.sum() - 1) > 1e-4:
            raise SolveError(
                "The start's joint density is too narrow or has too long tails to integrate. "
                "Give a distribution for each variable, or use simulate."
            )
        return points, weights
