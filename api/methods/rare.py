"""Questions about rare failures of the original system."""

from typing import Any

from fpgen.runtime.loads.switching import read_grade
from fpgen.runtime.rare.sampling.request import RareRequest
from fpgen.runtime.results.rare import FailureProbability
from fpgen.runtime.support import SolveError, positive, read_seed, whole
from fpgen.runtime.support.parallel import worker_count

from .base import Parametrised


class RareMethods(Parametrised):
    """Samples in ways that meet a rare failure often."""

    def failure_probability(
        self,
        horizon: float,
        method: str = "auto",
        cov: float | None = 0.05,
        *,
        samples: int | None = None,
        dt: float | None = None,
        watch: float | None = None,
        seed: int | None = None,
        start: Any = None,
        grade: int | None = None,
        radius_law: str = "chi-square",
        threads: int | None = None,
        executor: Any = None,
    ) -> FailureProbability:
        """The chance that the original system leaves its safe region by `horizon`.

        `method` is "domain-decomposition" or "au-beck" for a linear system, "guided" for one that
        can be averaged, "subset" or "monte-carlo" for any, or "auto", which picks one of these.
        All are unbiased. "equivalent-linear" is Ren and Xu's approximation for one mass, and
        `radius_law="normal"` their approximation within domain decomposition.

        Sampling stops at the coefficient of variation `cov`, or when `samples` are used up; with
        `cov=None`, all of them are. Without `samples`, there is a budget of about a minute of one
        core. Barriers are watched continuously, unless `watch` gives an interval. The default
        `dt` keeps the step's bias well under the error. A seed gives the same result on any
        number of `threads` and on any `executor`.
        """
        if cov is None and samples is None:
            raise SolveError("cov=None samples until samples= is used up, so give samples.")
        worker_count(threads, executor)
        request = RareRequest(
            self._system,
            positive(horizon, "horizon"),
            cov=None if cov is None else positive(cov, "cov"),
            samples=None if samples is None else whole(samples, "samples", 2),
            seed=read_seed(seed),
            start=self._resolved(start, grade, original=True),
            dt=None if dt is None else positive(dt, "dt"),
            watch=None if watch is None else positive(watch, "watch"),
            grade=read_grade(self._system, grade),
            threads=threads,
            executor=executor,
        )
        from fpgen.runtime.rare.estimate import failure_probability  # slow SciPy imports

        return failure_probability(request, method, radius_law)
