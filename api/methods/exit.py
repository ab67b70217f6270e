"""The exit problem beyond the reliability curve: ends, long times and densities."""

import inspect
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fpgen.runtime.results.densities import Forward, Stationary, Wear
from fpgen.runtime.results.passage import (
    Boundaries,
    DecayRate,
    ExitProbability,
    Quantiles,
    Transform,
)
from fpgen.runtime.solvers import boundaries, forward, passage, stationary
from fpgen.runtime.solvers.forward import Penalty
from fpgen.runtime.solvers.request import Options
from fpgen.runtime.support import Array, SolveError, suggest

from ..validity.verification import Claim
from .base import Parametrised


class ExitMethods(Parametrised):
    """These solve the averaged equations. Options shared with `reliability` mean the same."""

    def boundaries(self) -> Boundaries:
        """Feller's class of each end of one slow variable; and, under purely parametric noise, the
        amplitude's largest Lyapunov exponent and whether rest is stable, for any energies."""
        result = boundaries.boundaries(self._system)
        return self._judged(result)

    def exit_probability(
        self,
        start: Any = None,
        *,
        tol: float | None = None,
        switching: str = "coupled",
        grade: int | None = None,
        verify: bool = True,
    ) -> ExitProbability:
        """The chance of ever failing, and that of doing so at each of two barriers."""
        options = Options(tol, switching=switching, grade=grade)
        start = self._resolved(start, grade, switching)
        result = passage.exit_probability(self._system, start, options)
        return self._judged(result, claim=Claim(start, options), verify=verify)

    def decay_rate(
        self,
        start: Any = None,
        *,
        tol: float | None = None,
        switching: str = "coupled",
        barrier: str = "inscribed",
        verify: bool = True,
    ) -> DecayRate:
        """The rate of the reliability's exponential decay at long times, to the relative `tol`.

        `start` only picks a part of a safe region that has several.
        """
        start = self._resolved(start, None, switching)
        options = Options(tol, switching=switching, barrier=barrier)
        result = passage.decay_rate(self._system, start, options)

        def figure(peaks: Options) -> str:
            return f"a rate of {passage.decay_rate(self._system, start, peaks).value:.3g}"

        claim = Claim(start, options, passage_time=1 / result.value if result.value else np.inf)
        result = self._with_peaks(result, options, figure)
        return self._judged(result, claim=claim, verify=verify)

    def quantiles(
        self,
        probabilities: ArrayLike,
        start: Any = None,
        *,
        tol: float | None = None,
        switching: str = "coupled",
        grade: int | None = None,
        barrier: str = "inscribed",
        verify: bool = True,
    ) -> Quantiles:
        """The times by which failure has these probabilities. `tol` is that of the probability."""
        options = Options(tol, switching=switching, grade=grade, barrier=barrier)
        start = self._resolved(start, grade, switching)
        result = passage.quantiles(self._system, probabilities, start, options)
        levels, reached = result.probabilities, np.isfinite(result.times)

        def figure(peaks: Options) -> str:
            time = passage.quantiles(self._system, levels[0], start, peaks).times[0]
            return f"a time of {time:.3g} for the probability {levels[0]:g}"

        claim = Claim(start, options)
        if reached.any():
            curve = (result.times[reached], levels[reached], 0 * levels[reached])
            claim = Claim.of_curve(start, options, *curve)
        result = self._with_peaks(result, options, figure)
        return self._judged(result, claim=claim, verify=verify)

    def laplace_transform(
        self,
        s: ArrayLike,
        start: Any = None,
        *,
        tol: float | None = None,
        switching: str = "coupled",
        grade: int | None = None,
        verify: bool = True,
    ) -> Transform:
        """E[exp(-s T)] of the passage time T, for real `s` that are not negative."""
        options = Options(tol, switching=switching, grade=grade)
        start = self._resolved(start, grade, switching)
        result = passage.transform(self._system, s, start, options)
        slowest = result.s[result.s > 0].min(initial=np.inf)
        claim = Claim(start, options, passage_time=1 / slowest or np.inf)
        return self._judged(result, claim=claim, verify=verify)

    def forward(
        self,
        times: ArrayLike,
        start: Any = None,
        *,
        points: ArrayLike | None = None,
        tol: float | None = None,
        switching: str = "coupled",
        grade: int | None = None,
        verify: bool = True,
    ) -> Forward:
        """The density of the paths that are still safe at each of `times`.

        `tol` bounds the integral of its absolute error: by default 1e-6, 1e-5 and 1e-3 with one,
        two and three slow variables. By default the `points` cover the mass.
        """
        options = Options(tol, switching=switching, grade=grade)
        start = self._resolved(start, grade, switching)
        result = forward.forward(self._system, times, start, points, options)
        horizon = result.times.max()
        return self._judged(result, horizon, Claim(start, options, until=horizon), verify)

    def stationary(
        self,
        points: ArrayLike | None = None,
        *,
        tol: float | None = None,
        switching: str = "coupled",
        verify: bool = True,
    ) -> Stationary:
        """The stationary density, whatever `safe` says; a SolveError says why if there is none.

        `points` and `tol` are as in `forward`, and `switching` as in `reliability`. `verify` starts
        paths of the original system from this law, and warns if their energies move away from it.
        """
        options = Options(tol, switching=switching)
        result, law = stationary.stationary(self._system, points, options)
        return self._judged(result, claim=Claim(law, options, stationary=True), verify=verify)

    def wear(
        self,
        penalty: Any,
        times: ArrayLike | None = None,
        start: Any = None,
        *,
        limit: float | None = None,
        tol: float | None = None,
        switching: str = "coupled",
        grade: int | None = None,
        verify: bool = True,
    ) -> Wear:
        """The expected wear at `times`, and the time at which it reaches `limit` (Roozen 8.3-8.5).

        `penalty` is a SymPy expression in the slow variables, the parameters and `fp.t`, or a
        function that takes an array for each slow variable and, if it needs it, the time.
        """
        options = Options(tol, switching=switching, grade=grade)
        start = self._resolved(start, grade, switching)
        result = forward.wear(self._system, self._penalty(penalty), times, start, limit, options)
        claim = Claim(start, options, until=None if times is None else result.times.max())
        return self._judged(result, claim=claim, verify=verify)

    def _penalty(self, penalty: Any) -> Penalty:
        function, timed = self._penalty_function(penalty)

        def values(points: Array, time: float) -> Array:
            found = np.asarray(function(*points.T, *[time] * timed))
            if found.dtype.kind not in "biuf" or found.shape not in ((), (len(points),)):
                raise SolveError("The penalty must give one real number for each point.")
            return np.broadcast_to(found.astype(float), len(points))

        return values

    def _penalty_function(self, penalty: Any) -> tuple[Callable[..., Any], bool]:
        """The function, and whether it takes the time."""
        names, size = [*self.variables, "t"], len(self.variables)
        if hasattr(penalty, "free_symbols"):
            import sympy as sp

            arguments = {name: sp.Dummy() for name in names}
            known = self.parameters | arguments
            for name in sorted({symbol.name for symbol in penalty.free_symbols} - known.keys()):
                raise SolveError(f"The penalty names {name!r}. {suggest(name, known)}")
            plain = penalty.xreplace({x: sp.S(known[x.name]) for x in penalty.free_symbols})
            try:
                function = sp.lambdify(list(arguments.values()), plain, ["scipy", "numpy"])
                function(*[np.empty(0)] * len(names))
            except (NameError, NotImplementedError, TypeError) as error:
                raise SolveError(f"The penalty {penalty} cannot be evaluated: {error}.") from None
            return function, True
        if isinstance(penalty, int | float):
            return lambda *_: penalty, False
        if isinstance(penalty, np.ufunc) and penalty.nin == size:
            return penalty, False
        for count in (size, size + 1) if callable(penalty) else ():
            try:
                inspect.signature(penalty).bind(*names[:count])
            except (TypeError, ValueError):
                continue
            return penalty, count > size
        raise SolveError(
            f"The penalty must be a SymPy expression, or a function of {', '.join(self.variables)} "
            "and perhaps the time."
        )
