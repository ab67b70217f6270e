"""Microcanonical averages over one group's energy surface, along rays from rest (Sun 21-23).

With the momenta on their ellipsoid, the weight left on q is `sqrt(det M) K^(n/2 - 1)`, where
`K = H - U` is the kinetic energy of the n masses.
"""

from collections.abc import Callable

import numpy as np

from ..mechanics.energy_surface import well
from ..mechanics.well import Well
from ..mechanics.well_1d import Well1D
from ..mechanics.well_nd import WellND
from ..module.system import System
from ..numerics.adaptive import Estimate, Indices, integrate, normalised
from ..numerics.rules import REPLICATES, on_sphere, sobol_replicates
from ..support import EPS, Array, cached

# Maps rows of (q, p, K) to the integrands.
Integrands = Callable[[Array], Array]

_RAYS_PER_REPLICATE = 128
_ON_CIRCLE = 12  # to start with
_MOST_ON_CIRCLE = 192
_REFINED_RAYS = 32
_PHASES = 1024
_SECTORS = 4


def pooled(replicates: Estimate) -> Estimate:
    """The mean over the second axis, with three standard errors added to its error."""
    mean = replicates.mean(axis=1)
    mean[1] += 3 * replicates[0].std(axis=0, ddof=1) / np.sqrt(replicates.shape[1])
    return mean


class Surface:
    """Called with heights above rest, it gives the averages of the `integrands`.

    `momenta` says whether they depend on p other than through K, or else gives the means of their
    factors in p as a function of K. If they and the potential depend on one quadratic form alone,
    they are `radial`, and one ray stands for all.
    """

    def __init__(
        self,
        well: Well,
        integrands: Integrands,
        momenta: bool | Callable[[Array], Estimate],
        radial: bool,
    ) -> None:
        self._well, self._potential, self._integrands = well, well.potential, integrands
        self._momenta, self._radial = momenta, radial

    def __call__(self, heights: Array) -> Estimate:
        well = self._well
        with np.errstate(all="ignore"):
            if isinstance(well, Well1D):
                return normalised(self.round_orbits(well, heights))
            assert isinstance(well, WellND)
            seeing, heights = well.view(heights)
            if seeing is not well:
                return Surface(seeing, self._integrands, self._momenta, self._radial)(heights)
            if self._radial:
                rays = well.frames(heights)[:, 0]
                return normalised(self._to_surface(well, rays, heights, None, 1e-11, 40))
            if self._potential.size == 2:
                return normalised(self._round_circle(well, heights))
            return self._over_sphere(well, heights)

    def round_orbits(self, well: Well1D, heights: Array) -> Estimate:
        """The integrals with one mass; the first is `period / sqrt(2)`."""
        ends, pieces = well.turning(heights), []
        for side, marks in enumerate(well.marks):
            edges = np.minimum([0, *marks, np.inf], ends[:, side, None])
            energy = heights[:, None] - self._potential.rise(well.axes[side], 0.0, edges)[0]
            energy[edges == ends[:, side, None]] = 0
            rows, k = np.nonzero(edges[:, 1:] > edges[:, :-1])
            both = (rows[:, None], k[:, None] + np.arange(2))
            pieces.append(
                (rows, np.tile(well.axes[side], (len(rows), 1)), edges[both], energy[both])
            )
        owners, rays, spans, energies = (np.concatenate(x) for x in zip(*pieces, strict=True))
        return self._along(owners, rays, spans, energies, None, 1e-11, 40)

    def _round_circle(self, well: WellND, heights: Array) -> Estimate:
        frames = well.frames(heights)

        def sectors(pieces: Indices, t: Array) -> Estimate:
            rows, sector = np.divmod(pieces, _SECTORS)
            rays = on_sphere(((sector[:, None] + t) / _SECTORS)[..., None], 2) @ frames[rows]
            levels = np.repeat(heights[rows], t.shape[1])
            found = self._to_surface(well, rays.reshape(-1, 2), levels, None, 1e-9, 4)
            return found.reshape(3, *t.shape, -1)

        depth = 10 if self._potential.mechanical else 30
        return integrate(sectors, np.repeat(np.arange(len(heights)), _SECTORS), 1e-9, depth)

    def _over_sphere(self, well: WellND, heights: Array) -> Estimate:
        size = self._potential.size
        count = _RAYS_PER_REPLICATE * (1 if self._potential.mechanical else 16)
        cube = sobol_replicates(2 * size, count).reshape(-1, 2 * size)
        # Each ray with its opposite, so that what is odd in q cancels.
        units = np.stack([on_sphere(cube[:, :size], size), -on_sphere(cube[:, :size], size)], 1)
        kicks = np.repeat(on_sphere(cube[:, size:], size), 2, axis=0)
        means = []
        for height, frame in zip(heights, well.frames(heights), strict=True):
            rays = units.reshape(-1, size) @ frame
            found = self._to_surface(well, rays, np.full(len(rays), height), kicks, 0.0, 0)
            sums = found.reshape(3, REPLICATES, 2 * count, -1).sum(axis=2)
            mean = pooled(normalised(sums))
            # All the rays share the bias of their Gauss panels, so a few are refined to see it.
            few = slice(_REFINED_RAYS)
            finer = self._to_surface(
                well, rays[few], np.full(_REFINED_RAYS, height), kicks[few], 0.0, 2
            )
            both = normalised(np.stack([found[:, few], finer], axis=1).sum(axis=2))[0]
            mean[1] += 2 * np.abs(both[0] - both[1])
            means.append(mean)
        return np.stack(means, axis=1)

    def _to_surface(
        self, well: WellND, rays: Array, heights: Array, kicks: Array | None, tol: float, depth: int
    ) -> Estimate:
        """The integral along each ray, from rest to the surface."""
        potential, ends, zeros = self._potential, well.turning(rays, heights), np.zeros(len(rays))
        if potential.mechanical:
            spans, energies = np.column_stack([zeros, ends]), np.column_stack([heights, zeros])
            return self._along(np.arange(len(rays)), rays, spans, energies, kicks, tol, depth)
        values = self._integrands(np.column_stack([potential.rest + ends[:, None] * rays, zeros]))
        weights = (
            ends ** (potential.size - 1) / potential.along(rays, ends)[2]
        )  # the co-area formula
        return _weighted(values, np.abs(values), 0.0, weights)

    def _along(
        self,
        owners: Indices,
        rays: Array,
        spans: Array,
        energies: Array,
        kicks: Array | None,
        tol: float,
        depth: int,
    ) -> Estimate:
        """Integrals over `spans` of the rays, at whose two ends K is `energies`."""
        potential, size = self._potential, self._potential.size
        constant = potential.mobility(rays[0], np.zeros(())) if potential.constant_mass else None

        def integrand(pieces: Indices, t: Array) -> Estimate:
            # The map is flat at both ends, which takes out the root at a turning point. K is
            # measured from the end where it is less, so that it keeps its digits there.
            ray, span, energy = rays[pieces, None], spans[pieces], energies[pieces]
            far = (energy[:, 1] <= energy[:, 0])[:, None]
            length, s = span[:, 1:] - span[:, :1], np.where(far, 1 - t, t)
            anchor = np.where(far, span[:, 1:], span[:, :1])
            step = np.where(far, -length, length) * s * s * (3 - 2 * s)
            kinetic = np.maximum(
                energy.min(axis=1)[:, None] - potential.rise(ray, anchor, step)[0], 0
            )
            radii = anchor + step
            mobility = potential.mobility(ray, radii) if constant is None else constant
            weights = 6 * length * t * (1 - t) * radii ** (size - 1)
            weights /= np.sqrt(np.linalg.det(mobility))
            if size != 2:
                scale = 1.0 if size == 1 else energy.max(axis=1)[:, None]
                weights *= np.where(kinetic > 0, (kinetic / scale) ** (size / 2 - 1), 0)
            q = potential.rest + radii[..., None] * ray
            own = None if kicks is None else kicks[pieces]
            return _weighted(*self._over_momenta(q, kinetic, mobility, own), weights)

        # With many masses the weight is a peak, whose width falls as the root of their number.
        return integrate(integrand, owners, tol, depth, int(np.ceil(np.sqrt(size) / 2.5)))

    def _over_momenta(
        self, q: Array, kinetic: Array, mobility: Array, kicks: Array | None
    ) -> tuple[Array, Array, Array | float]:
        """The means of the integrands and of their sizes over the momenta, and their errors."""
        size = self._potential.size
        if self._momenta is not True:
            values = self._integrands(np.concatenate([q, 0 * q, kinetic[..., None]], axis=-1))
            if self._momenta is False:
                return values, np.abs(values), 0.0
            means, errors, sizes = self._momenta(kinetic.ravel()).reshape(3, *values.shape)
            return values * means, np.abs(values) * sizes, np.abs(values) * errors

        def over(units: Array) -> Array:
            p = WellND.momenta(mobility, kinetic, units)
            points = np.empty((*p.shape[:-1], 2 * size + 1))
            points[..., :size], points[..., size:-1] = q[..., None, :], p
            points[..., -1] = kinetic[..., None]
            values, shares = self._integrands(points), np.full(p.shape[-2], 1 / p.shape[-2])
            return np.stack([shares @ values, shares @ np.abs(values)])

        if size != 2:
            both_ways = np.array([[1.0], [-1.0]])
            means, sizes = over(both_ways if kicks is None else kicks[:, None, None] * both_ways)
            return means, sizes, 0.0
        count = _ON_CIRCLE
        found = over(on_sphere(np.arange(count)[:, None] / count + 0.01, 2))
        while True:  # the trapezoidal rule, doubled for as long as that pays
            between = over(on_sphere((np.arange(count)[:, None] + 0.5) / count + 0.01, 2))
            errors = np.abs(between[0] - found[0]) / 2
            found, count = (found + between) / 2, 2 * count
            shares = np.nan_to_num(errors.max(axis=(0, 1)) / found[1].max(axis=(0, 1)))
            worst = shares.max(initial=0)
            if worst < 1e-9 or count == _MOST_ON_CIRCLE or (worst > 1e-4 and count >= 48):
                return found[0], found[1], errors


def over_circle(well: Well, integrands: Integrands, kinetic: Array) -> Estimate:
    """The means over the momenta of two constant masses, at these kinetic energies."""
    mobility = well.potential.mobility(well.axes[0], np.zeros(()))

    def sectors(pieces: Indices, t: Array) -> Estimate:
        rows, sector = np.divmod(pieces, _SECTORS)
        units = on_sphere(((sector[:, None] + t) / _SECTORS)[..., None], 2)
        points = np.zeros((*t.shape, 5))
        points[..., 2:4] = WellND.momenta(mobility, kinetic[rows], units)
        values = integrands(points)
        return _weighted(values, np.abs(values), 0.0, np.ones(t.shape))

    return normalised(integrate(sectors, np.repeat(np.arange(len(kinetic)), _SECTORS), 1e-11, 40))


def _weighted(values: Array, sizes: Array, errors: Array | float, weights: Array) -> Estimate:
    """An estimate whose first column is the weight itself."""
    result = np.empty((3, *weights.shape, values.shape[-1] + 1))
    result[0, ..., 0], result[1, ..., 0], result[2, ..., 0] = weights, 0, weights
    weights = weights[..., None]
    result[0, ..., 1:], result[2, ..., 1:] = values * weights, sizes * weights
    result[1, ..., 1:] = errors * weights + 4 * EPS * result[2, ..., 1:]
    return result


@cached
def frequency(system: System, group: int, height: float) -> float:
    """The angular frequency of one mass or mode at this energy above rest; else NaN."""
    own = well(system, group)
    if own.potential.masses > 1 or not 0 <= height <= own.separatrix:
        return np.nan
    heights = own.inside(np.array([height]))
    if isinstance(own, Well1D):
        orbits = Surface(own, lambda points: points[..., :0], momenta=False, radial=False)
        with np.errstate(all="ignore"):
            return float(np.sqrt(2) * np.pi / orbits.round_orbits(own, heights)[0, 0, 0])
    assert isinstance(own, WellND)
    times = own.sample(heights, np.arange(_PHASES)[:, None] / _PHASES)[1]
    return float(1 / times.mean() / np.linalg.det(own.frames(heights)[0]))
