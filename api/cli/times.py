"""The times to report when the user names none."""

from typing import TYPE_CHECKING, Any

import numpy as np

from fpgen.runtime.support import FpgenError, Notes

if TYPE_CHECKING:
    from .. import CompiledModel


def default_times(model: "CompiledModel", start: Any, intervals: int = 20) -> list[float]:
    """Round, evenly spaced times that reach three standard deviations past the mean failure."""
    from ..studies.horizon import default_times as by_simulation  # --help needs no solver
    from ..validity.judgement import bare_answers

    try:
        with bare_answers():
            span = _span(model, start)
    except FpgenError:  # no averaged equations, or loads that change with time
        span = by_simulation(model, start, Notes())[-1]
    rough = (span or 1.0) / intervals
    rounded = np.array([1, 2, 2.5, 5, 10]) * 10.0 ** np.floor(np.log10(rough))
    step = rounded[np.searchsorted(rounded, rough * 0.8)]
    return [float(f"{step * index:.12g}") for index in range(intervals + 1)]


def _span(model: "CompiledModel", start: Any) -> float:
    """Of the paths that do fail; by a quantile where their moments are infinite."""
    moments = model.moments(2, start, tol=1e-2, conditional=True)
    if np.isfinite(moments.std):
        return moments.mean + 3 * moments.std
    level = 0.8 * model.exit_probability(start).value
    return float(model.quantiles(level, start, tol=1e-3).times[0])
