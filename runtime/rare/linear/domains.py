"""Importance sampling on the elementary failure regions of a linear system (Ren 5-10).

A region is drawn by its probability, and a point from within it. Au and Beck weigh that point by
one over the number of regions that hold it. Domain decomposition averages this weight along the
point's ray, over the law of its radius. In both, a region counts by its share.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import chdtrc, log_ndtr, ndtr, ndtri_exp

from ...support import Array
from ...support.parallel import StopFlag
from ..sampling.request import RareRequest
from ..sampling.sampler import Block, Sampler, Sums
from .probe import LinearSystem
from .regions import elementary_regions
from .response import Response

RADIUS_LAWS = ("chi-square", "normal")
_STREAM = 103
_BATCH_ENTRIES = 2**19
_BUDGET = 3e9  # normals and responses, over all samples
_LEAST = 200


@dataclass(frozen=True)
class _RegionSamples:
    response: Response
    stride: int
    nearness: Array
    shares: Array
    cumulative: Array  # of the regions' probabilities, up to 1
    radius_law: str | None  # None for Au and Beck's weight
    seed: int
    batch: int
    counts: bool = False  # draws from the plain law instead, and counts the failures

    def __call__(self, block: Block, stop: StopFlag) -> Sums:
        random = np.random.default_rng([self.seed, _STREAM, block.first])
        weights = np.zeros((block.count, 2))
        for first in range(0, block.count, self.batch):
            if not stop[0]:
                part = weights[first : first + self.batch]
                part[:] = self._weights(random, len(part))
        return Sums.of(weights[:, 0], rival=float(weights[:, 1].sum()))

    def _weights(self, random: np.random.Generator, count: int) -> list[tuple[float, float]]:
        """Each sample's weight, and the one that the exact law of the radius gives it."""
        if self.counts:
            reach, _ = self._reach(random.standard_normal((count, self.response.dimension)))
            return [(x >= 1, x >= 1) for x in reach.max(axis=(1, 2))]
        regions = np.searchsorted(self.cumulative, random.random(count), side="right")
        sides, times, outputs = np.unravel_index(regions, self.nearness.shape)
        directions = self.response.gradients((times + 1) * self.stride - 1, outputs)
        deviations = np.linalg.norm(directions, axis=1)
        directions *= ((1 - 2 * sides) / deviations)[:, None]
        indices = 1 / (self.nearness[sides, times, outputs] * deviations)
        # Ren 8: beyond the design point along its direction, and unchanged across it.
        along = -ndtri_exp(log_ndtr(-indices) - random.standard_exponential(count))
        normals = random.standard_normal(directions.shape)
        normals += (along - np.einsum("ij,ij->i", normals, directions))[:, None] * directions
        reach, shares = self._reach(normals)
        reach[range(count), times, outputs] = own = np.maximum(along / indices, 1)
        if self.radius_law is None:
            return [(1 / x, 1 / x) for x in (shares * (reach >= 1)).sum(axis=(1, 2))]
        squares = np.einsum("ij,ij->i", normals, normals)
        return [self._along_ray(*x) for x in zip(reach, shares, own, squares, strict=True)]

    def _reach(self, normals: Array) -> tuple[Array, Array]:
        """How far each response is on the way to a barrier at each time; that region's share."""
        responses = self.response(normals)[:, self.stride - 1 :: self.stride]
        above, below = responses * self.nearness[0], -responses * self.nearness[1]
        return np.maximum(above, below), np.where(above > below, self.shares[0], self.shares[1])

    def _along_ray(
        self, reach: Array, shares: Array, own: float, square: float
    ) -> tuple[float, float]:
        """Ren 10. The ray enters each region at the point's radius over its `reach`."""
        size = self.response.dimension
        farthest = max(square, size) + 8 * np.sqrt(2 * size) + 60  # no mass lies beyond
        later = (reach > np.sqrt(square / farthest)) & (reach < own)
        order = np.argsort(-reach[later])
        entries = square / np.append(own, reach[later][order]) ** 2
        holding = np.append(shares[reach >= own].sum(), shares[later][order]).cumsum()

        def mean_weight(beyond: Array) -> float:
            if not beyond[0] > 0:
                return float(1 / holding[0])
            return float((-np.diff(beyond, append=0) / holding).sum() / beyond[0])

        exact = mean_weight(chdtrc(size, entries))
        if self.radius_law == "normal":
            return mean_weight(ndtr((size - entries) / np.sqrt(2 * size))), exact
        return exact, exact


def region_sampler(
    request: RareRequest, system: LinearSystem, method: str, radius_law: str = RADIUS_LAWS[0]
) -> Sampler | None:
    """The sampler of a method for linear systems; None if failure is not rare or cannot happen."""
    regions = elementary_regions(request, system)
    if regions is None:
        return None
    response, cumulative = regions.response, np.cumsum(regions.chances * regions.shares)
    entries = response.dimension + response.steps * regions.chances.shape[2]
    batch = int(np.clip(_BATCH_ENTRIES // entries, 1, 50))
    work = _RegionSamples(
        response,
        regions.stride,
        regions.nearness,
        regions.shares,
        cumulative / cumulative[-1],
        None if method == "au-beck" else radius_law,
        request.seed,
        batch,
    )
    return Sampler(
        method=method,
        work=work,
        dt=regions.dt,
        least=_LEAST,
        budget=int(_BUDGET / (entries + 4096)),
        block_sizes=(min(8 * batch, 50), 32 * batch),
        scale=float(cumulative[-1]),
        least_effective=_LEAST / 2,
        grid_bias=max(regions.bias, 1e-12),
        approximate=radius_law == "normal",
        settings={
            "radius_law": work.radius_law,
            "union_bound": float(regions.chances.sum()),
            "design_point_index": float(-ndtri_exp(np.log(regions.chances.max()))),
        },
    )


def counting(sampler: Sampler) -> Sampler:
    """Plain Monte Carlo with the exact steps of a `region_sampler`, for a common failure."""
    assert isinstance(sampler.work, _RegionSamples)
    work = replace(sampler.work, counts=True)
    return replace(
        sampler, method="monte-carlo", work=work, scale=1.0, least_effective=10, settings={}
    )
