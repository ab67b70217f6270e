"""Questions about the original system's outputs, whatever `safe` says."""

from typing import Any

from numpy.typing import ArrayLike

from fpgen.runtime.results.responses import Fatigue, ResponseStatistics
from fpgen.runtime.support import SolveError, check_choice, positive, read_seed, read_times
from fpgen.runtime.support.parallel import worker_count

from .base import Parametrised


class ResponseMethods(Parametrised):
    """The outputs are the coordinates, the internal states, and those that the model names."""

    def response(
        self,
        times: ArrayLike | None = None,
        start: Any = None,
        *,
        cov: float = 0.005,
        seed: int | None = None,
        threads: int | None = None,
        executor: Any = None,
    ) -> ResponseStatistics:
        """Each output's mean, standard deviation and crossing rate: at `times`, or else in the
        steady state, with its spectrum.

        They are exact for a linear system. Any other is simulated, until the standard error of
        each standard deviation is `cov` times that.
        """
        from fpgen.runtime.responses.response import response  # slow SciPy imports

        if (
            times is None
            and start is not None
            and not (isinstance(start, str) and start == "steady")
        ):
            raise SolveError(
                "The steady state does not depend on a start. Give times, or no start."
            )
        worker_count(threads, executor)
        start = None if times is None else self._resolved(start, original=True)
        times = None if times is None else read_times(times)
        return response(
            self._system, times, start, positive(cov, "cov"), read_seed(seed), (threads, executor)
        )

    def fatigue(
        self,
        name: Any,
        exponent: float,
        coefficient: float,
        *,
        measure: str | None = None,
        cov: float = 0.01,
        seed: int | None = None,
        threads: int | None = None,
        executor: Any = None,
    ) -> Fatigue:
        """The life of the output `name` in the steady state, under `N S^exponent = coefficient`.

        `measure` says whether S is a cycle's "amplitude" or its "range". Rainflow cycles are
        counted as paths run, until the standard error is `cov` times the life.
        """
        from fpgen.runtime.responses.fatigue import MEASURES, fatigue

        if measure is None:
            raise SolveError(
                'Say what S is in the S-N curve: measure="amplitude" or measure="range". The lives '
                "differ by a factor of 2^exponent."
            )
        curve = (
            positive(exponent, "exponent"),
            positive(coefficient, "coefficient"),
            check_choice("measure", measure, MEASURES),
        )
        worker_count(threads, executor)
        name = str(getattr(name, "name", name))
        return fatigue(
            self._system, name, curve, positive(cov, "cov"), read_seed(seed), (threads, executor)
        )
