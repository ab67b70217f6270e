"""The times to report when the user names none."""

from typing import TYPE_CHECKING, Any

import click
import numpy as np

from fpgen.errors import FpgenError

if TYPE_CHECKING:
    from fpgen import CompiledModel


def default_times(model: "CompiledModel", start: Any, intervals: int = 20) -> list[float]:
    """Round, evenly spaced times that reach three standard deviations past the mean failure."""
    try:
        moments = model.moments(2, start, tol=1e-2)
    except FpgenError as error:
        raise click.UsageError(f"Give --times, as no range could be chosen. {error}") from None
    rough = (moments.mean + 3 * moments.std or 1.0) / intervals
    rounded = np.array([1, 2, 2.5, 5, 10]) * 10.0 ** np.floor(np.log10(rough))
    step = rounded[np.searchsorted(rounded, rough * 0.8)]
    return [float(f"{step * index:.12g}") for index in range(intervals + 1)]
