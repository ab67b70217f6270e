"""Inverts a Laplace transform whose poles are real and negative, by the trapezoidal rule on a
hyperbola (Weideman and Trefethen 2007). Each node gains about a factor of e."""

from functools import cache

import numpy as np

from ..support import Array

SPAN = 10.0  # the ratio of the times that one hyperbola serves
_ANGLE = 1.0236  # the best for that ratio


@cache
def hyperbola(count: int) -> tuple[Array, Array]:
    """Nodes s and weights w, for `f(t) = Re sum w exp(s t) F(s)` from `t = 1 / SPAN` to 1."""
    gap = 4 * _ANGLE - np.pi
    length = np.arccosh(((np.pi - 2 * _ANGLE) * SPAN + gap) / (gap * np.sin(_ANGLE)))
    size, step = np.pi * gap * count / length, length / count
    places = 1j * step * (np.arange(count) + 0.5) - _ANGLE
    return size * (1 + np.sin(places)), step * size * np.cos(places) / np.pi
