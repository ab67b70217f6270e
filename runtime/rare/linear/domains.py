"""Importance sampling on the elementary failure regions of a linear system (Ren 5-10).

A region is drawn by its probability, and a point from within it. Au and Beck weigh that point by
one over the number of regions that hold it. Domain decomposition averages this weight along the
point's ray, over the law of its radius. In both, a region counts by its share.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import chdtrc, log_ndtr, ndtr, ndtri_exp

from ...loads.histories import white_loads
from ...module.system import System
from ...simulation.failures import EARLY
from ...support import Array
from ...support.parallel import StopFlag
from ..sampling.request import RareRequest
from ..sampling.sampler import Block, Sampler, Sums
from .regions import LinearProblem, elementary_regions
from .response import Response
from .system import LinearSystem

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
    barriers: Array  # the one that bounds each region
    barrier_count: int
    cumulative: Array  # of the regions' probabilities, up to 1
    radius_law: str | None  # None for Au and Beck's weight
    seed: int
    batch: int
    counts: bool = False  # draws from the plain law instead, and counts the failures

    def __call__(self, block: Block, stop: StopFlag) -> Sums:
        random = np.random.default_rng([self.seed, _STREAM, block.first])
        weights, by_barrier, early = np.zeros((block.count, 2)), np.zeros(self.barrier_count), 0.0
        for first in range(0, block.count, self.batch):
            if stop[0]:
                break
            part = weights[first : first + self.batch]
            part[:], at_point, responses = self._weights(random, len(part))
            times, barriers = self._first_crossings(responses)
            by_barrier += np.bincount(barriers, at_point, self.barrier_count)
            early += at_point[times < EARLY * self.nearness.shape[1]].sum()
        rival = float(weights[:, 1].sum())
        return Sums.of(weights[:, 0], rival=rival, by_way=by_barrier[:, None], early=early)

    def _weights(self, random: np.random.Generator, count: int) -> tuple[Array, Array, Array]:
        """Each sample's weight beside the one that the exact law of the radius gives it; the weight
        of its own point alone; and its responses."""
        if self.counts:
            responses = self._responses(random.standard_normal((count, self.response.dimension)))
            failed = 1.0 * (self._reach(responses)[0].max(axis=(1, 2)) >= 1)
            return failed[:, None], failed, responses
        regions = np.searchsorted(self.cumulative, random.random(count), side="right")
        sides, times, outputs = np.unravel_index(regions, self.nearness.shape)
        directions, indices = self.design_directions(sides, times, outputs)
        # Ren 8: beyond the design point along its direction, and unchanged across it.
        along = -ndtri_exp(log_ndtr(-indices) - random.standard_exponential(count))
        normals = random.standard_normal(directions.shape)
        normals += (along - np.einsum("ij,ij->i", normals, directions))[:, None] * directions
        reach, shares = self._reach(responses := self._responses(normals))
        reach[range(count), times, outputs] = own = np.maximum(along / indices, 1)
        at_point = 1 / (shares * (reach >= 1)).sum(axis=(1, 2))
        if self.radius_law is None:
            return at_point[:, None], at_point, responses
        squares = np.einsum("ij,ij->i", normals, normals)
        along_rays = [self._along_ray(*x) for x in zip(reach, shares, own, squares, strict=True)]
        return np.array(along_rays), at_point, responses

    def design_directions(self, sides: Array, times: Array, outputs: Array) -> tuple[Array, Array]:
        """The unit vector towards the design point of each of these regions, and its distance."""
        directions = self.response.gradients((times + 1) * self.stride - 1, outputs)
        deviations = np.linalg.norm(directions, axis=1)
        directions *= ((1 - 2 * sides) / deviations)[:, None]
        return directions, 1 / (self.nearness[sides, times, outputs] * deviations)

    def _responses(self, normals: Array) -> Array:
        return self.response(normals)[:, self.stride - 1 :: self.stride]

    def _reach(self, responses: Array) -> tuple[Array, Array]:
        """How far each response is on the way to a barrier at each time; that region's share."""
        above, below = responses * self.nearness[0], -responses * self.nearness[1]
        return np.maximum(above, below), np.where(above > below, self.shares[0], self.shares[1])

    def _first_crossings(self, responses: Array) -> tuple[Array, Array]:
        """For each sample, the place in time and the barrier of its first failure."""
        reach = np.maximum(responses * self.nearness[0], -responses * self.nearness[1])
        times = (reach.max(axis=2) >= 1 - 1e-9).argmax(axis=1)
        rows = np.arange(len(times))
        outputs = reach[rows, times].argmax(axis=1)
        return times, self.barriers[1 * (responses[rows, times, outputs] < 0), times, outputs]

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
    request: RareRequest, problem: LinearProblem, method: str, radius_law: str = RADIUS_LAWS[0]
) -> Sampler | None:
    """The sampler of a method for linear systems; None if failure is not rare or cannot happen."""
    regions = elementary_regions(request, problem)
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
        regions.barriers,
        len(request.system.equations().info.rough),
        cumulative / cumulative[-1],
        None if method == "au-beck" else radius_law,
        request.seed,
        batch,
    )

    def design_point() -> tuple[Array, Array]:
        likeliest = np.unravel_index([regions.chances.argmax()], regions.chances.shape)
        directions, indices = work.design_directions(*likeliest)
        steps = (likeliest[1][0] + 1) * regions.stride
        times = regions.dt * (np.arange(steps) + 0.5)
        return times, design_loads(
            request.system, problem.system, response, indices * directions[0], times
        )

    return Sampler(
        design_point=design_point
        if request.system.has_state and request.system.manifest.observes
        else None,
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


def design_loads(
    system: System, linear: LinearSystem, response: Response, normals: Array, times: Array
) -> Array:
    """Each of the model's noises (columns) at the middles of the first steps, for one sample."""
    rows = np.vstack([*linear.folded.values(), linear.lift[0]])
    means, values = (x[: len(times)] for x in response.history(normals, rows))
    for column, at_ends in zip(linear.folded, values.T, strict=False):
        means[:, column] = np.interp(times, times + times[0], at_ends)
    whites = means.shape[1] - len(system.manifest.noises)
    states = system.layout.rows(np.tile(system.rest, (len(times), 1)), times)
    gains = system.white_gains.on_rows(states).reshape(
        len(times), whites, system.layout.moving - system.layout.masses
    )
    loads = white_loads(system, states, np.einsum("tk,tkd->td", means[:, :whites], gains))
    loads[:, [info.column for info in system.manifest.noises]] = means[:, whites:]
    return loads


def counting(sampler: Sampler) -> Sampler:
    """Plain Monte Carlo with the exact steps of a `region_sampler`, for a common failure."""
    assert isinstance(sampler.work, _RegionSamples)
    work = replace(sampler.work, counts=True)
    return replace(
        sampler, method="monte-carlo", work=work, scale=1.0, least_effective=10, settings={}
    )
