"""The decay rate of one variable under a strong drift, by the Rayleigh-Ritz method.

A drift carries the mode u and its adjoint apart, by a factor of `exp(rate * transit time)`. The
eigenvalue of a matrix for u is that much more sensitive than its entries. In
`phi = u exp(int a / b dx)` the problem is symmetric, and nothing is magnified:

    rate = min  int (phi' - phi a / b)^2 / 2 dx  /  int phi^2 / b dx
"""

from functools import lru_cache

import numpy as np
from numpy.polynomial import legendre
from scipy.linalg import cho_solve_banded, lapack

from ..numerics.rules import gauss, subdivided
from ..process.feller import peclet
from ..support import Array
from .adaptivity.values import ROUND_OFF, SAFETY, SHORT
from .geometry.charts import Condition
from .geometry.mesh import Mesh

_DEGREE, _LOWER_DEGREE = 16, 10
_NODES, _WEIGHTS = gauss(24)
_MOST_ROUNDS, _MOST_ELEMENTS = 40, 2000
_BISECTIONS = 60  # of the logarithm, which take 600 decades down to round-off
_STRONG = 70.0  # the Peclet number at which u and phi differ by all of double precision
# A mode can lie only where `a^2 / 2b` is below its rate. With this much room, such an element must
# be able to hold one: the range of `(width a / b)^2` in it is at most about the degree squared.
_ROOM, _MOST_VARIATION = 1.5, 200.0


def is_swept(mesh: Mesh) -> bool:
    """Whether the drift is strong, and holds paths in no well: where this method is the best."""
    edges = subdivided(mesh.breaks[0], len(_NODES))
    drift, diffusion = mesh.chart.along(mesh.through, 0, (edges[1:] + edges[:-1]) / 2)
    well = ((drift[:-1] > 0) & (drift[1:] <= 0)).any()
    return bool(not well and np.abs(peclet(drift, diffusion, np.diff(edges))).sum() > _STRONG)


def least_rate(mesh: Mesh, tol: float) -> tuple[float, float]:
    """The rate and its error, refined from this mesh to the relative tolerance."""
    rate, error = np.nan, np.inf
    for _ in range(_MOST_ROUNDS):
        breaks = mesh.breaks[0]
        with np.errstate(all="ignore"):
            form = _Form(mesh, breaks, _DEGREE)
            rate, mode = form.lowest()
            if not np.isfinite(rate):
                break
            change = SAFETY * abs(_Form(mesh, breaks, _LOWER_DEGREE).lowest()[0] - rate)
            cut_off = {side: _cut_off(mesh, side, rate) for _, side in mesh.open_faces()}
            hiding = form.could_hide_a_mode(rate)
        error = np.inf if hiding.any() else change + sum(cut_off.values()) + ROUND_OFF * rate
        if error <= tol * rate or len(breaks) > _MOST_ELEMENTS:
            break
        scores = form.roughness(mode)
        marked = hiding | (scores > scores.max() / 100) & (change > SHORT * tol * rate)
        mesh = mesh.with_breaks(0, ((breaks[:-1] + breaks[1:]) / 2)[marked])
        for side in (side for side, loss in cut_off.items() if not loss < SHORT * tol * rate):
            mesh = mesh.extended(0, side)
        if len(mesh.breaks[0]) == len(breaks):
            break
    return rate, error


def _cut_off(mesh: Mesh, side: int, rate: float) -> float:
    """How much the rate changes without the last element towards an open face."""
    breaks = mesh.breaks[0][:-1] if side else mesh.breaks[0][1:]
    return abs(_Form(mesh, breaks, _DEGREE).lowest()[0] - rate) if len(breaks) > 1 else np.inf


@lru_cache
def _basis(degree: int) -> tuple[Array, Array]:
    """Values and slopes at the nodes of [0, 1]: a hat, the integrated Legendre polynomials, and
    the other hat."""
    bubbles = legendre.legint(np.eye(degree)[:, 1:], lbnd=-1)
    hats = np.pad([[0.5, 0.5], [-0.5, 0.5]], ((0, degree - 1), (0, 0)))
    series, places = np.column_stack([hats[:, 0], bubbles, hats[:, 1]]), 2 * _NODES - 1
    return legendre.legval(places, series).T, 2 * legendre.legval(places, legendre.legder(series)).T


class _Form:
    """Both integrals on finite elements. `phi` is zero on every face that does not reflect."""

    def __init__(self, mesh: Mesh, breaks: Array, degree: int) -> None:
        widths = np.diff(breaks)[:, None]
        places = breaks[:-1, None] + widths * _NODES
        both = mesh.chart.along(mesh.through, 0, places.ravel())
        drift, diffusion = np.reshape(both, (2, *places.shape))
        self._peclet, self._potential = widths * drift / diffusion, drift**2 / (2 * diffusion)
        values, slopes = _basis(degree)
        # Each integral is the sum of the squares of these, by element, node and basis function.
        fluxes = slopes - self._peclet[..., None] * values
        self._fluxes = fluxes * np.sqrt(_WEIGHTS / (2 * widths))[..., None]
        self._values = values * np.sqrt(_WEIGHTS * widths / diffusion)[..., None]
        self._unknowns = degree * np.arange(len(widths))[:, None] + np.arange(degree + 1)
        self._held = []
        for side, face in enumerate(mesh.faces[0]):
            if face.open or face.condition in (Condition.FAILURE, Condition.ABSORBING):
                self._fluxes[-side, :, -side] = self._values[-side, :, -side] = 0
                self._held.append(-side)

    def _banded(self, factors: Array) -> Array:
        """The matrix of an integral, in LAPACK's lower band storage."""
        rows, columns = np.tril_indices(factors.shape[-1])
        blocks = factors.transpose(0, 2, 1) @ factors
        band = np.zeros((factors.shape[-1], self._unknowns.max() + 1))
        np.add.at(band, (rows - columns, self._unknowns[:, columns]), blocks[:, rows, columns])
        return band

    def lowest(self) -> tuple[float, Array]:
        """The least eigenvalue and its mode. It is the shift from which on Cholesky's method
        fails, and bisection finds that however close the next eigenvalue lies."""
        stiffness, mass = self._banded(self._fluxes), self._banded(self._values)
        stiffness[0, self._held] = 1
        low, high, factor, mode = 1e-300, 1e300, None, np.ones(mass.shape[1])
        for _ in range(_BISECTIONS if np.isfinite(stiffness + mass).all() else 0):
            shift = np.sqrt(low) * np.sqrt(high)
            found, failed = lapack.dpbtrf(stiffness - shift * mass, lower=True)
            if failed or not np.isfinite(found).all():
                high = shift
            else:
                low, factor = shift, found
        if factor is None:
            return np.nan, mode
        for _ in range(3):  # inverse iteration
            mode = cho_solve_banded((factor, True), mode * mass[0], check_finite=False)
            mode /= np.abs(mode).max()
        return float(low), mode

    def roughness(self, mode: Array) -> Array:
        """Each element's part in the upper integral, from the terms that the lower degree lacks."""
        highest = np.s_[..., _LOWER_DEGREE:-1]
        terms = self._fluxes[highest] @ mode[self._unknowns][highest][..., None]
        return np.asarray((terms**2).sum(axis=(1, 2)))

    def could_hide_a_mode(self, rate: float) -> Array:
        """The elements that are too coarse to show a slower mode, if they had one."""
        turns = self._peclet.min(axis=1) * self._peclet.max(axis=1) < 0
        slow = turns | (self._potential.min(axis=1) < _ROOM * rate)
        return np.asarray(slow & (np.ptp(self._peclet**2, axis=1) > _MOST_VARIATION))
