"""Importance sampling on the elementary failure regions of a linear system (Ren 5-10).

A region is drawn by its probability, and a point from within it. Au and Beck weigh that point by
one over the number of regions that hold it. Domain decomposition averages this weight along the
point's ray, over the law of its radius. In both, a region counts by its share.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc, log_ndtr, ndtr, ndtri_exp

from ...linear.response import Response
from ...linear.system import LinearSystem
from ...loads.histories import white_loads
from ...module.system import System
from ...simulation.failures import EARLY
from ...support import Array
from ...support.parallel import StopFlag
from ..sampling.request import RareRequest
from ..sampling.sampler import Block, Sampler, Sums
from .regions import LinearProblem, elementary_regions

RADIUS_LAWS = ("chi-square", "normal")
_STREAM = 103
_BATCH_ENTRIES = 2**22
_BUDGET = 3e9  # normals and responses, over all samples
_LEAST = 200


class _Approaches(NamedTuple):
    """One entry for each sample and each region that it comes near."""

    samples: Array
    regions: Array  # as flat indices
    reach: Array  # the share of the way to the region that the sample has come

    def where(self, chosen: Array) -> "_Approaches":
        return _Approaches(*(x[chosen] for x in self))


@dataclass(frozen=True)
class _RegionSamples:
    response: Response
    stride: int
    nearness: Array
    nearest: Array  # the largest at each time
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
            part[:], at_point, crossed = self._weights(random, len(part))
            times = np.unravel_index(crossed, self.nearness.shape)[1]
            barriers = self.barriers.flat[crossed]
            by_barrier += np.bincount(barriers, at_point, self.barrier_count)
            early += at_point[times < EARLY * self.nearness.shape[1]].sum()
        rival = float(weights[:, 1].sum())
        return Sums.of(weights[:, 0], rival=rival, by_way=by_barrier[:, None], early=early)

    def _weights(self, random: np.random.Generator, count: int) -> tuple[Array, Array, Array]:
        """Each sample's weight beside the one that the exact law of the radius gives it; the weight
        of its own point alone; and the region of its first failure."""
        if self.counts:
            responses = self._responses(random.standard_normal((count, self.response.dimension)))
            near = self._near(responses, np.ones(count))
            failed = 1.0 * (np.bincount(near.samples, minlength=count) > 0)
            return failed[:, None], failed, self._first_crossings(near, count)
        regions = np.searchsorted(self.cumulative, random.random(count), side="right")
        sides, times, outputs = np.unravel_index(regions, self.nearness.shape)
        directions, indices = self.design_directions(sides, times, outputs)
        # Ren 8: beyond the design point along its direction, and unchanged across it.
        along = -ndtri_exp(log_ndtr(-indices) - random.standard_exponential(count))
        normals = random.standard_normal(directions.shape)
        normals += (along - np.einsum("ij,ij->i", normals, directions))[:, None] * directions
        squares, size = np.einsum("ij,ij->i", normals, normals), self.response.dimension
        farthest = np.maximum(squares, size) + 8 * np.sqrt(2 * size) + 60  # no mass lies beyond
        least = np.sqrt(squares / farthest) if self.radius_law else np.ones(count)
        others = self._near(self._responses(normals), least)
        others = others.where(others.regions != regions[others.samples])
        # A sample's own region holds it, whatever the rounding.
        own = _Approaches(np.arange(count), regions, np.maximum(along / indices, 1))
        holding = _joined(own, others.where(others.reach >= 1))
        at_point = 1 / np.bincount(holding.samples, self.shares.flat[holding.regions])
        weights = self._along_rays(own, others, squares) if self.radius_law else at_point[:, None]
        return weights, at_point, self._first_crossings(holding, count)

    def design_directions(self, sides: Array, times: Array, outputs: Array) -> tuple[Array, Array]:
        """The unit vector towards the design point of each of these regions, and its distance."""
        directions = self.response.gradients((times + 1) * self.stride - 1, outputs)
        deviations = np.linalg.norm(directions, axis=1)
        directions *= ((1 - 2 * sides) / deviations)[:, None]
        return directions, 1 / (self.nearness[sides, times, outputs] * deviations)

    def _responses(self, normals: Array) -> Array:
        return self.response(normals)[:, self.stride - 1 :: self.stride]

    def _near(self, responses: Array, least: Array) -> _Approaches:
        """The regions to which each sample has come at least its `least` share of the way."""
        samples, times = np.nonzero(np.abs(responses).max(axis=2) * self.nearest >= least[:, None])
        both = self.nearness.take(times, axis=1)
        both *= responses[samples, times]
        both[1] *= -1
        sides, rows, outputs = np.nonzero(both >= least[samples, None])
        regions = np.ravel_multi_index((sides, times[rows], outputs), self.nearness.shape)
        return _Approaches(samples[rows], regions, both[sides, rows, outputs])

    def _first_crossings(self, holding: _Approaches, count: int) -> Array:
        """For each sample, the region of its first failure; any region if it has none."""
        times = np.unravel_index(holding.regions, self.nearness.shape)[1]
        earliest = np.full(count, self.nearness.shape[1])
        np.minimum.at(earliest, holding.samples, times)
        rivals = holding.where(times == earliest[holding.samples])
        ordered = rivals.where(np.lexsort((-rivals.reach, rivals.samples)))
        first = ordered.where(np.diff(ordered.samples, prepend=-1) > 0)
        regions = np.zeros(count, int)
        regions[first.samples] = first.regions
        return regions

    def _along_rays(self, own: _Approaches, others: _Approaches, squares: Array) -> Array:
        """Ren 10. A ray enters each region at the point's radius over its `reach`.

        The columns are by the chosen law of the radius, and by the exact one.
        """
        earlier = others.reach >= own.reach[others.samples]
        inner, later = _joined(own, others.where(earlier)), others.where(~earlier)
        at_entry = np.bincount(inner.samples, self.shares.flat[inner.regions])
        samples, _, reach = _joined(own, later)
        order = np.argsort(samples - 0.5 * reach / own.reach[samples])  # by ray, then outwards
        samples, reach = samples[order], reach[order]
        shares = np.append(at_entry, self.shares.flat[later.regions])[order]
        firsts = np.searchsorted(samples, own.samples)
        holding = shares.cumsum()
        holding -= (holding - shares)[firsts][samples]

        def mean_weights(beyond: Array) -> Array:
            following = np.roll(beyond, -1)
            following[firsts - 1] = 0
            totals = np.bincount(samples, (beyond - following) / holding)
            return np.divide(totals, beyond[firsts], out=1 / at_entry, where=beyond[firsts] > 0)

        size, entries = self.response.dimension, squares[samples] / reach**2
        chosen = exact = mean_weights(chdtrc(size, entries))
        if self.radius_law == "normal":
            chosen = mean_weights(ndtr((size - entries) / np.sqrt(2 * size)))
        return np.column_stack([chosen, exact])


def _joined(first: _Approaches, second: _Approaches) -> _Approaches:
    return _Approaches(*map(np.append, first, second))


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
        regions.nearness.max(axis=(0, 2)),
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
