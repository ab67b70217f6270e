"""Questions about rare failures of the original system."""

from typing import Any

from fpgen.runtime.results.rare import FailureProbability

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
        from fpgen.runtime.rare.estimate import failure_probability  # slow SciPy imports

        return failure_probability(
            self._system,
            horizon,
            method,
            radius_law,
            cov=cov,
            samples=samples,
            dt=dt,
            watch=watch,
            seed=seed,
            start=self._resolved(start, grade),
            grade=grade,
            threads=threads,
            executor=executor,
        )
