"""Studies that put many questions to a model."""

import os
from collections.abc import Mapping
from typing import Any

from numpy.typing import ArrayLike

from fpgen.runtime.support import positive, read_seed, whole

from ..studies.check import check
from ..studies.derivatives import derivatives
from ..studies.design import design
from ..studies.questions import Query
from ..studies.records.check import Check
from ..studies.records.derivatives import Derivatives
from ..studies.records.design import Design
from ..studies.records.paths import SamplePaths
from ..studies.records.sweep import Sweep
from ..studies.records.uncertain import Uncertain
from ..studies.sample_paths import sample_paths
from ..studies.sweep import sweep
from .base import Parametrised


class StudyMethods(Parametrised):
    """Checks, sweeps, designs and reports."""

    def check(
        self,
        times: ArrayLike | None = None,
        start: Any = None,
        *,
        error: float = 1e-3,
        paths: int | None = None,
        dt: float | None = None,
        seed: int | None = None,
        switching: str = "coupled",
        grade: int | None = None,
        threads: int | None = None,
        executor: Any = None,
        barrier: str = "inscribed",
    ) -> Check:
        """The averaged reliability beside a simulation of the original system, with a verdict.

        Enough paths run to bring the gap's standard error under `error`, unless `paths` is given.
        Where few of them fail, `failure_probability` takes over. `times` default to the range in
        which most failures fall. `barrier` is as in `reliability`.
        """
        options: dict[str, Any] = {"dt": dt, "seed": seed, "grade": grade}
        options |= {"threads": threads, "executor": executor}
        options |= {"error": error, "paths": paths, "switching": switching, "barrier": barrier}
        return check(self, times, start, **options)

    def report(
        self,
        path: str | os.PathLike[str],
        times: ArrayLike | None = None,
        start: Any = None,
        *,
        title: str = "Reliability report",
        **options: Any,
    ) -> Check:
        """Writes one HTML file: the original system's failure probability, the model, its modes,
        loads and responses, and averaging beside them. Returns the `check` that it ran.

        `options` are those of `check`, but `barrier` is "peaks" by default. An averaged solve that
        takes over 20 s is left out.
        """
        from ..report import findings, page  # imports Matplotlib

        destination = page.check_destination(path)
        found = findings.investigate(self, times, start, **options)
        page.write(destination, self._system, found, start, page.Origin(title))
        return found.check

    def sweep(
        self,
        points: Any,
        times: ArrayLike | None = None,
        start: Any = None,
        *,
        using: str | None = None,
        resume: str | os.PathLike[str] | None = None,
        threads: int | None = None,
        executor: Any = None,
        **options: Any,
    ) -> Sweep:
        """One question at many parameter values, as a tidy table.

        `points` is a dict of lists (a grid), or a list of dicts, a DataFrame or a file.
        `using` names the method to call with `options`: by default "reliability" if there are
        `times`, else "moments"; also "simulate", "failure_probability", "decay_rate" and
        "exit_probability". A point that fails is recorded with its reason. Finished points are
        kept in the file `resume`, and are not solved again. Of averaged answers, the lowest, the
        median and the highest are verified.
        """
        question = Query.read(self, using, times, start, options)
        seeded = options.get("seed") is not None
        return sweep(self, points, question, seeded, resume, threads, executor)

    def derivatives(
        self,
        times: ArrayLike | None = None,
        start: Any = None,
        *,
        parameters: Any = None,
        using: str | None = None,
        **options: Any,
    ) -> Derivatives:
        """Derivatives of the failure probability by `times`, or else of the mean passage time.

        They are taken with respect to each of `parameters`, by default all.
        `using` and `options` are as in `sweep`.
        """
        return derivatives(self, Query.read(self, using, times, start, options), parameters)

    def design(
        self,
        parameter: Any,
        between: ArrayLike | None = None,
        *,
        failure: float | None = None,
        horizon: float | None = None,
        mean: float | None = None,
        start: Any = None,
        using: str | None = None,
        **options: Any,
    ) -> Design:
        """The value of `parameter` that gives the probability `failure` by `horizon`, or a `mean`.

        `between` defaults to 1/30 to 30 times the present value. The averaged equations are used,
        unless `using` is "failure_probability" or "simulate"; `options` go to that method.
        """
        targets = {"failure": failure, "mean": mean}
        return design(self, parameter, between, targets, horizon, start, using, options)

    def uncertain(
        self,
        laws: Mapping[Any, Any],
        times: ArrayLike,
        start: Any = None,
        *,
        using: str = "reliability",
        seed: int | None = None,
        error: float = 0.03,
        samples: int = 1024,
        threads: int | None = None,
        executor: Any = None,
        **options: Any,
    ) -> Uncertain:
        """The failure probability by `times`, averaged over independent laws of some parameters.

        `laws` gives each a frozen `scipy.stats` distribution. Values that make failure likely are
        sought out, however far in a tail. Sampling ends when the standard error is `error` times
        the answer, or after `samples` sets of values. `using` is "reliability", "simulate" or
        "failure_probability", and `options` go to that method.
        """
        from ..studies.uncertain import uncertain  # slow SciPy imports

        effort = positive(error, "error"), whole(samples, "samples", 32)
        return uncertain(
            self, laws, (using, times, start, options), read_seed(seed), effort, (threads, executor)
        )

    def sample_paths(
        self,
        horizon: float,
        start: Any = None,
        *,
        paths: int = 5,
        dt: float | None = None,
        seed: int | None = None,
        system: str = "original",
        scheme: str | None = None,
        watch: float | None = None,
        grade: int | None = None,
    ) -> SamplePaths:
        """The state, energies, outputs, loads and grade at every step, until failure or `horizon`.

        These are the first paths that `simulate` runs with the same arguments and `dt`.
        """
        options = {"dt": dt, "seed": seed, "scheme": scheme, "watch": watch, "grade": grade}
        start = self._resolved(start, grade, original=system == "original")
        return sample_paths(self._system, horizon, paths, start=start, simulated=system, **options)
