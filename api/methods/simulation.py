"""Questions answered by simulation."""

from dataclasses import replace
from typing import Any

from numpy.typing import ArrayLike

from fpgen.runtime.results.curves import Simulation
from fpgen.runtime.simulation.simulate import simulate
from fpgen.runtime.solvers.request import Options

from ..validity.verification import Claim
from .base import Parametrised


class SimulationMethods(Parametrised):
    """Runs the generated simulators."""

    def simulate(
        self,
        times: ArrayLike,
        start: Any = None,
        *,
        paths: int = 100_000,
        dt: float | None = None,
        seed: int | None = None,
        system: str = "original",
        scheme: str | None = None,
        watch: float | None = None,
        grade: int | None = None,
        threads: int | None = None,
        executor: Any = None,
        keep_times: bool | None = None,
        verify: bool = True,
        peaks: bool = False,
    ) -> Simulation:
        """The share of `paths` that stay safe until each of `times`.

        `system` is "original" or "averaged". The default scheme has weak order two and watches
        the barriers continuously, unless `watch` gives an interval; "euler-maruyama" on the
        original system looks at each step. By default `dt` is refined until its measured
        bias, `.step_error`, is under the standard error.
        A seed gives the same result on any number of `threads` and on any `executor` (a Dask
        client, or one from `concurrent.futures`). `keep_times` keeps each path's passage time,
        by default up to 1e7 paths. `verify` is as in `reliability`, for the averaged system.
        `peaks` also runs each path past the barriers, and keeps the extreme of each limited
        response.
        """
        start = self._resolved(start, grade, original=system == "original")
        result = simulate(
            self._system,
            times,
            paths,
            threads,
            keep_times,
            executor,
            peaks,
            start=start,
            dt=dt,
            seed=seed,
            simulated=system,
            scheme=scheme,
            watch=watch,
            grade=grade,
        )
        if system != "averaged":
            return result
        error = result.failure_interval[:, 1] - result.failure
        claim = Claim.of_curve(start, Options(grade=grade), result.times, result.failure, error)
        claim = replace(claim, watch=result.settings["watch"])
        return self._judged(result, result.times.max(), claim, verify)
