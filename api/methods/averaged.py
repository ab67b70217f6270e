"""Questions answered by the averaged equations."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fpgen.runtime.module.manifest import View
from fpgen.runtime.process.integrals import integral_coefficients
from fpgen.runtime.process.slow import require_averaged, slow_process
from fpgen.runtime.process.starts import within_domain
from fpgen.runtime.results.curves import Reliability
from fpgen.runtime.results.maps import MomentsMap, ReliabilityMap
from fpgen.runtime.results.passage import Moments
from fpgen.runtime.solvers import backward
from fpgen.runtime.solvers.request import Options
from fpgen.runtime.support import Array, SolveError, flag, numbers

from ..validity.verification import Claim
from .base import Parametrised


class AveragedMethods(Parametrised):
    """Solves the backward Kolmogorov and Pontryagin equations."""

    def drift(self, h: ArrayLike) -> Array:
        """The averaged drift: shape (k,) for `h` of shape (k,), and (k, n) for (k, n)."""
        return self._coefficients(h)[0]

    def diffusion(self, h: ArrayLike) -> Array:
        """The averaged diffusion: shape (k,) for `h` of shape (k,), and (k, n, n) for (k, n)."""
        return self._coefficients(h)[1]

    def _coefficients(self, h: ArrayLike) -> tuple[Array, Array]:
        require_averaged(system := self._system.averaged())
        points, size = numbers(h, "h"), len(self.variables)
        flat = size == 1 and points.ndim < 2
        points = points[..., None] if flat else points
        if points.shape[-1:] != (size,):
            raise SolveError(
                f"h has the shape {points.shape}, but needs a column for each of "
                f"{', '.join(self.variables)}."
            )
        if system.view is View.INTEGRALS:
            drift, diffusion = integral_coefficients(self._system, points.reshape(-1, size))
            return drift.reshape(points.shape), diffusion.reshape(*points.shape, size)
        if points.size:
            points = within_domain(system, points.reshape(-1, size)).reshape(points.shape)
        drift, diffusion = slow_process(system).coefficients(points)
        return (drift[..., 0], diffusion[..., 0, 0]) if flat else (drift, diffusion)

    def reliability(
        self,
        times: ArrayLike,
        start: Any = None,
        *,
        tol: float | None = None,
        scheme: str | None = None,
        cells: int | None = None,
        switching: str = "coupled",
        grade: int | None = None,
        barrier: str = "inscribed",
        verify: bool = True,
    ) -> Reliability:
        """The chance of staying safe until each of `times`, and the passage time's density.

        Solves Zhu 15 to the absolute tolerance `tol`: by default 1e-6, or 1e-4 with three slow
        variables. A small failure probability keeps its relative accuracy as well.
        `scheme` may be "crank-nicolson" or "peaceman-rachford", on `cells` per axis.
        `switching` is "coupled" (one equation per grade) or "weighted" (Sun's limit).

        For a limit on a displacement or a velocity, `barrier` is "inscribed" (the largest region
        of energies inside it) or "peaks" (the best estimate for the limit itself). `verify` tests
        the answer against a short run of the original system, and warns unless it passes.
        """
        options = Options(tol, scheme, cells, switching, grade, barrier)
        start = self._resolved(start, grade, switching)
        result = backward.reliability(self._system, times, start, options)
        horizon = result.times.max()

        def figure(peaks: Options) -> str:
            failure = backward.reliability(self._system, horizon, start, peaks).failure[0]
            return f"a failure probability of {failure:.3g} by t = {horizon:g}"

        claim = Claim.of_curve(start, options, result.times, result.failure, result.error)
        return self._judged(self._with_peaks(result, options, figure), horizon, claim, verify)

    def moments(
        self,
        order: int = 2,
        start: Any = None,
        *,
        tol: float | None = None,
        scheme: str | None = None,
        cells: int | None = None,
        conditional: bool = False,
        switching: str = "coupled",
        grade: int | None = None,
        barrier: str = "inscribed",
        verify: bool = True,
    ) -> Moments:
        """The first `order` moments of the passage time (Zhu 21), to the relative tolerance `tol`.

        They are infinite unless failure is certain; `conditional` takes the failing paths alone.
        `scheme="five-point"` uses the generated stencils, on `cells` per axis.
        `barrier` and `verify` are as in `reliability`.
        """
        options = Options(tol, scheme, cells, switching, grade, barrier)
        conditional = flag(conditional, "conditional")
        start = self._resolved(start, grade, switching)
        result = backward.moments(self._system, order, start, conditional, options)

        def figure(peaks: Options) -> str:
            mean = backward.moments(self._system, 1, start, conditional, peaks).mean
            return f"a mean time of {mean:.3g}"

        claim = Claim(start, options, passage_time=result.mean)
        result = self._with_peaks(result, options, figure)
        return self._judged(result, claim=claim, verify=verify)

    def reliability_map(
        self,
        times: ArrayLike,
        points: ArrayLike = 25,
        *,
        tol: float | None = None,
        scheme: str | None = None,
        cells: int | None = None,
        switching: str = "coupled",
        grade: int | None = None,
        verify: bool = True,
    ) -> ReliabilityMap:
        """`reliability` for many starts in one solve.

        `points` is one row per start, or a number per axis to cover the safe region with.
        `verify` tests the safest start that can fail.
        """
        options = Options(tol, scheme, cells, switching, grade)
        result = backward.reliability_map(self._system, times, points, options)
        last = result.failure[result.times.argmax()]
        safest = np.where((last > 0) & (last < 1), last, 2 - last).argmin()
        curve = (result.times, result.failure[:, safest], result.error[:, safest])
        claim = Claim.of_curve(result.points[safest], options, *curve)
        return self._judged(result, result.times.max(), claim, verify)

    def moments_map(
        self,
        order: int = 1,
        points: ArrayLike = 25,
        *,
        tol: float | None = None,
        scheme: str | None = None,
        cells: int | None = None,
        conditional: bool = False,
        switching: str = "coupled",
        grade: int | None = None,
        verify: bool = True,
    ) -> MomentsMap:
        """`moments` for many starts in one solve. `points` is as in `reliability_map`."""
        options = Options(tol, scheme, cells, switching, grade)
        conditional = flag(conditional, "conditional")
        result = backward.moments_map(self._system, order, points, conditional, options)
        means = result.values[0]
        safest = np.nan_to_num(means, posinf=0).argmax()
        claim = Claim(result.points[safest], options, passage_time=means[safest])
        return self._judged(result, claim=claim, verify=verify)
