"""Regularising coordinates u, in which the noise does not die out at the ends of a variable.

Near an end this is Lamperti's transformation; for an energy, `u = sqrt(H - H_rest)`. Solutions are
smooth in u even where they have terms in sqrt(H), and zero flux at the end is a zero slope.
"""

from dataclasses import dataclass

import numpy as np

from ..support import Array
from .feller import End


def power_for(end: End | None) -> float:
    """The power of u that the distance to this end should be."""
    if end is None or np.isinf(end.position) or end.kind == "natural" or end.order <= 0:
        return 1.0
    return 2 / (2 - end.order) if end.kind == "regular" and end.order < 1.9 else 2.0


@dataclass(frozen=True)
class Coordinate:
    """Near `low` the distance to it goes as u to the power `below`; likewise `high` and `above`."""

    low: float
    high: float
    below: float = 1.0
    above: float = 1.0

    def value(self, u: Array) -> Array:
        """The variable at u."""
        if self.above == 1:
            return u if self.below == 1 else self.low + u**self.below
        if self.below == 1:
            return self.high - (-u) ** self.above
        rising, falling = u**self.below, (1 - u) ** self.above
        return self.low + (self.high - self.low) * rising / (rising + falling)

    def inverse(self, x: Array) -> Array:
        """The u at which the variable is x."""
        if self.above == 1:
            return x if self.below == 1 else (x - self.low) ** (1 / self.below)
        if self.below == 1:
            return -((self.high - x) ** (1 / self.above))
        with np.errstate(divide="ignore"):
            odds = np.log(x - self.low) - np.log(self.high - x)
        logit = np.clip(odds, -1e3, 1e3) / min(self.below, self.above)
        for _ in range(40):  # Newton's method; the function is monotone, and convex or concave
            log_u, log_rest = -np.logaddexp(0, -logit), -np.logaddexp(0, logit)
            gap = self.below * log_u - self.above * log_rest - np.clip(odds, -1e3, 1e3)
            logit = logit - gap / (self.below * np.exp(log_rest) + self.above * np.exp(log_u))
        return np.where(np.isinf(odds), odds > 0, np.exp(-np.logaddexp(0, -logit)))

    def slopes(self, u: Array) -> tuple[Array, Array]:
        """dx/du, and the derivative of its logarithm."""
        if self.above == 1 and self.below == 1:
            return np.ones_like(u), np.zeros_like(u)
        if self.above == 1 or self.below == 1:
            power = self.below * self.above
            return power * np.abs(u) ** (power - 1), (power - 1) / u
        rising, falling = u**self.below, (1 - u) ** self.above
        share, rest = rising / (rising + falling), falling / (rising + falling)
        rate = self.below / u + self.above / (1 - u)
        curvature = (self.above / (1 - u) ** 2 - self.below / u**2) / rate
        return (self.high - self.low) * share * rest * rate, (rest - share) * rate + curvature
